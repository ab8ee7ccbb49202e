"""Quantities by name, in units that suit them."""

import pytest

from particlesim import load_result
from particlesim.plots.cells import swept_cells
from particlesim.plots.wording import quantity_name, shown
from particlesim.scenario.keys import KEYS

from helpers import ROOT


def test_every_key_has_a_plain_name_of_its_own():
    names = [quantity_name(key) for key in KEYS]
    assert len(set(names)) == len(names)
    assert [name for name in names if set(name) & set("._$\\") or len(name) < 5] == []
    assert quantity_name("receiver.k_off_bounds") == "Bounds on unbinding rate"
    assert quantity_name("channel.some_new_key") == "Some new key"


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (150e-6, "m", "150 µm"),
        (1e-3, "m", "1 mm"),
        (0.1, "m", "10 cm"),
        (2, "m", "2 m"),  # a CSV gives whole numbers back as integers
        (0, "m/s", "0 µm/s"),
        (2e-3, "m/s", "2 mm/s"),
        (8e-4, "s", "0.8 ms"),
        (2e-9, "m^2/s", "2000 µm²/s"),
        ("5e-07", "m", "0.5 µm"),
        ("auto", "m", "auto"),
        ("known", "m", "known"),
        ("none", "m", "none"),
        ("[]", "m", "none"),
        ("[0.001, 0.002]", "m", "1, 2 mm"),
        ("[1, 0, 1]", None, "101"),
        ('["distance", "k_off"]', None, "distance, unbinding rate"),
        (2**63 - 1, None, str(2**63 - 1)),
    ],
)
def test_a_cell_is_shown_as_a_reader_would_write_it(value, unit, text):
    assert shown(value, unit) == text


def test_tables_are_headed_by_names():
    result = load_result(ROOT / "tests/stored/format-1/validate")
    assert list(swept_cells(result, "validation")) == list(map(quantity_name, result.swept_units))
