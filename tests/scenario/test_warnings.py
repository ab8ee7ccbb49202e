import json
import re
import tomllib
from pathlib import Path

import pytest

from analytic import InputWarning
from particlesim import load_result, load_scenario, preview
from particlesim.scenario.loading import built_in_scenarios

FIRST_TRY = """
channel = { diffusion = "7.94e-11 m^2/s", velocity = "100 um/s", distance = "500 um" }
frame = { symbol_interval = "2 s", molecules = 5000 }
"""
STILL = {"channel.velocity": "0 um/s", "channel.distance": "20 um", "receiver.candidates": "known"}
CASES = {
    "too faint": {"frame.molecules": 10},
    "over a background": {"channel.background": 5000},
    "between the samples": {"channel.velocity": "1 mm/s"},
    "too late for the receiver dfe": {"channel.velocity": "5 um/s"},
    "too late for the receiver tracking": {"receiver.kind": "tracking", "receiver.delay": 0},
    "after the frame's end": {
        "channel.velocity": "5 um/s",
        "receiver.kind": "sequence",
        "frame.guard_symbols": 0,
    },
    "spreads over": {
        "receiver.kind": "sequence",
        "frame.symbol_interval": "1.2 s",
        "frame.sampling_interval": "0.4 s",
    },
    "outside receiver.candidates": {"channel.distance": "20 um"},
    "grid distorts": {"channel.velocity": "40 um/s"},
    "at its limit": STILL | {"channel.k_on": "1e7 1/(M*s)", "channel.dt": "9.6 ms"},
    "too large": {"channel.dx": "20 nm", "channel.dt": "2 us", "channel.advection": "central"},
}


def warnings_of(overrides):
    return preview(load_scenario("base", overrides)).warnings


@pytest.mark.parametrize("words", CASES)
def test_each_cause_is_warned_of_and_its_fix_ends_the_warning(words):
    with pytest.warns(InputWarning, match=words):
        (line,) = (each for each in warnings_of(CASES[words]) if words in each)
    advice = re.search(r"Set (.*)\.$", line)[1].replace(" and ", "\n")
    fix = {f"{t}.{k}": v for t, keys in tomllib.loads(advice).items() for k, v in keys.items()}
    assert [each for each in warnings_of(CASES[words] | fix) if words in each] == []


@pytest.mark.parametrize("name", sorted(built_in_scenarios().keys() - {"tracer-column"}))
def test_no_built_in_scenario_raises_one(name):
    assert preview(load_scenario(name)).warnings == ()


def test_a_sweep_gets_one_line_for_each_kind():
    sweep = {
        "sweep.channel.distance": ["20 um", "60 um", "150 um"],
        "sweep.frame.molecules": [5, 900],
    }
    faint, outside = warnings_of(sweep)
    assert faint.startswith("At 3 of 6 points")
    assert outside.startswith("At 4 of 6 points, such as channel.distance = 20 um")


def test_a_first_try_runs_at_once_and_its_warnings_are_kept(cli):
    Path("s.toml").write_text(FIRST_TRY)
    status, _, printed = cli("run", "s.toml", "--set", "run.trials=2", "--out", "r")
    lines = [line for line in printed.splitlines() if line.startswith("Warning: ")]
    assert (status, len(lines)) == (0, 2)
    assert "too late" in lines[0]
    assert "outside receiver.candidates" in lines[1]
    assert [f"Warning: {each}" for each in load_result("r").warnings] == lines
    assert lines[0] in cli("plot", "r")[2]
    manifest = json.loads(Path("r/run.json").read_text())
    assert manifest["scenario"]["channel"]["dx"] == f"{manifest['chosen'][0]['channel.dx']} m"
    assert cli("rerun", "r", "--out", "again")[0] == 0
    assert Path("r/results.csv").read_bytes() == Path("again/results.csv").read_bytes()


def test_an_empty_file_is_warned_of(cli):
    Path("s.toml").write_text("# nothing\n[channel]\n")
    assert cli("preview", "s.toml", "--out", "r")[2].count("Warning: s.toml sets nothing") == 1
    assert len(load_result("r").warnings) == 1


def test_the_effective_diffusion_of_a_sweep_is_a_range():
    scenario = load_scenario("base", {"sweep.channel.velocity": ["10 um/s", "15 um/s"]})
    assert "5.496e-11 m^2/s to 5.741e-11 m^2/s, not 5e-11" in scenario.notes()[0]
