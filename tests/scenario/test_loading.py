import re
import tomllib
from dataclasses import replace
from operator import attrgetter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import Channel, InputError
from analytic.inputs.units import to_si
from particlesim import Scenario, load_scenario
from particlesim.scenario.document import from_document
from particlesim.scenario.loading import built_in_scenarios
from particlesim.scenario.writing import to_document

TEXT = '# café\n[channel]\ndistance = "140 µm"\n[sweep]\n"frame.molecules" = [800, 2400]\n'


def test_base_holds_the_defaults():
    assert load_scenario("base").points == Scenario().points


@pytest.mark.parametrize("name", built_in_scenarios())
def test_built_in_scenarios_survive_their_document(name):
    scenario = load_scenario(name)
    assert scenario.description
    stored = from_document(to_document(scenario), {})
    # A document holds the offset that "auto" chose.
    one, other = ([replace(p, settings=p.receiver) for p in s.points] for s in (scenario, stored))
    assert one == other


@given(st.floats(0, 1e-10), st.floats(0, 1e-4))
def test_documents_keep_every_digit(diffusion, velocity):
    scenario = Scenario(channel=Channel(diffusion=diffusion, velocity=velocity))
    assert from_document(to_document(scenario), {}) == scenario


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"],
)
def test_files_open_however_they_were_saved(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario.channel.distance == 140e-6
    assert scenario.sweep == {"frame.molecules": (800, 2400)}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("150 um", "m", 150e-6),
        ("150μm", "m", 150e-6),
        ("150\u00a0µm", "m", 150e-6),
        ("0.15 mm", "m", 150e-6),
        ("50 µm²/s", "m^2/s", 5e-11),
        ("5E-7 cm**2/s", "m^2/s", 5e-11),
        ("180 /min", "1/s", 3),
        ("6e8 M^-1 s^-1", "1/(M*s)", 6e8),
        ("10 nmol/L", "M", 1e-8),
    ],
)
def test_units_convert_exactly(text, unit, value):
    assert to_si("key", text, unit) == value


@pytest.mark.parametrize(
    "text", [150, "150", "1,5 um", "1 500 um", "1 s", "nan um", "um", "2*75 um", "1 m^9^9^9", True]
)
def test_doubtful_quantities_are_refused(text):
    with pytest.raises(InputError, match=r"channel\.distance"):
        to_si("channel.distance", text, "m")


def test_setting_a_swept_key_narrows_its_sweep():
    assert load_scenario("paper", {"frame.molecules": 123}).sweep == {"frame.molecules": (123,)}


def test_a_swept_key_need_not_have_a_valid_default():
    changes = {"channel.length": "50 um", "sweep.channel.distance": ["10 um", "20 um"]}
    assert [p.channel.distance for p in load_scenario("base", changes).points] == [10e-6, 20e-6]


def advice_on(overrides, pattern):
    with pytest.raises(InputError) as refusal:
        load_scenario("base", overrides)
    assert len(str(refusal.value)) < 160
    return re.search(pattern, str(refusal.value))[1]


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("frame.molecules", "2400", 2400),
        ("frame.molecules", "2\u00a0400", 2400),
        ("run.target_width", ".5", 0.5),
        ("channel.length", "1\u00a0500 um", 1.5e-3),
        ("channel.length", "1\u202f500.0\u00a0µm", 1.5e-3),
    ],
)
def test_a_number_loads_when_it_is_written_as_advised(key, text, value):
    written = advice_on({key: text}, r"Write (.*?)(?:, without quotes)?\.$")
    scenario = load_scenario("base", tomllib.loads(f"{key} = {written}"))
    assert attrgetter(key)(scenario) == value


def test_a_space_of_no_width_is_no_part_of_a_unit():
    assert to_si("key", "\ufeff150\u200b um", "m") == 150e-6


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("simulation.trials", 3, "run.trials"),
        ("simulation.trails", 3, "run.trials"),
        ("reciever.knid", "dfe", "receiver.kind"),
        ("channel.geomtry", "duct", "channel.geometry"),
        ("swep.frame.molecules", [800], "sweep.frame.molecules"),
        ("noise.level", "9 um/s", "channel.velocity"),
    ],
)
def test_an_unknown_key_names_one_that_can_be_set(key, value, meant):
    assert advice_on({key: value}, r"(?:mean|nearest key is) ([\w.]+)[?.]$") == meant
    assert load_scenario("base", {meant: value}).points


def test_the_nearest_key_comes_with_the_geometry_that_it_needs():
    pattern = r'mean channel.radius\? It needs channel.geometry = "(\w+)"'
    geometry = advice_on({"channel.radus": "5 um"}, pattern)
    changes = {"channel.radius": "5 um", "channel.geometry": geometry}
    assert load_scenario("base", changes).channel.radius == 5e-6
