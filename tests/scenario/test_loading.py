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
    assert from_document(to_document(scenario), {}).points == scenario.points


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
