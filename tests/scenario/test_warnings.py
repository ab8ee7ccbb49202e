import json
import re
import tomllib
from pathlib import Path

import pytest

from analytic import Channel, Frame, InputError, InputWarning
from particlesim import build_receiver, load_result, load_scenario, preview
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
    "outlasts the receiver's memory": STILL,
    "left by earlier ones": STILL
    | {"receiver.kind": "sequence", "channel.length": "auto", "frame.molecules": 40},
    "channel.length was left out": STILL
    | {"channel.distance": "250 um", "frame.symbol_interval": "1200 s", "frame.data_symbols": 9},
    "chosen at other points": {"sweep.frame.symbol_interval": ["12 s", "13 s"]},
    "changes its size too": {"sweep.channel.dx": ["1 um", "0.5 um"]},
    "at its limit": STILL | {"channel.k_on": "1e7 1/(M*s)", "channel.dt": "9.6 ms"},
    "too large": {
        "channel.dx": "20 nm",
        "channel.dt": "2 us",
        "channel.advection": "central",
        "run.source": "step",
    },
}


def warnings_of(overrides):
    """`paper` leaves the channel's and the frame's keys out."""
    one_point = {} if "sweep.frame.molecules" in overrides else {"frame.molecules": 2400}
    return preview(load_scenario("paper", one_point | overrides)).warnings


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
    assert outside.startswith(
        "At 4 of 6 points, such as frame.molecules = 5, channel.distance = 20"
    )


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


def test_a_known_distance_gives_way_to_its_estimate():
    scenario = load_scenario("own-channel", {"receiver.estimate": ["distance"]})
    assert scenario.channel.distance not in scenario.points[0].receiver.candidates
    (line,) = preview(scenario).warnings
    assert '"known" is not used' in line


def test_a_receiver_built_with_the_papers_candidates_warns_of_another_distance():
    with pytest.warns(InputWarning, match="outside receiver.candidates"):
        build_receiver(Channel(distance=60e-6), Frame())


def test_the_stand_in_for_a_fine_upwind_grid_keeps_its_diffusion():
    fine = Channel(dx=0.5e-6, dt=0.2e-3)
    assert fine.coarser().dx == 2 * fine.dx
    assert fine.coarser().effective_diffusion == fine.effective_diffusion


def test_a_sampling_interval_that_fails_part_of_a_sweep_is_one_problem():
    with pytest.raises(InputError, match=r'^frame.symbol_interval = 13 s .* = "auto"\.$'):
        load_scenario("base", {"sweep.frame.symbol_interval": ["12 s", "13 s"]})
