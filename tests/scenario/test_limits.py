"""A size past a limit is refused before the work that it would take."""

import tracemalloc

import numpy as np
import pytest

from analytic import Channel, Frame, InputError, Pipe, Sphere
from analytic.geometry.duct import sizing as duct_sizing
from analytic.geometry.pipe import sizing as pipe_sizing
from analytic.response import varying
from analytic.setup import setup_of
from particlesim import ReceiverSettings, load_scenario, trace
from particlesim.engine.choose import counting_sizes
from particlesim.engine.cloud import Cloud
from particlesim.engine.plan import frame_plan
from particlesim.engine.trajectories import MAX_ROWS
from particlesim.scenario.loading import read_scenario
from particlesim.studies.common import check_trials
from particlesim.studies.trace import follow

CELL = {"channel.dx": "1 um"}


def checked(name, overrides):
    return read_scenario(name, overrides, lambda scenario: check_trials(scenario.points))


def forbidden(*_):
    pytest.fail("Work came before the refusal.")


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("base", CELL | {"channel.length": "2000001 um"}, "2,000,001 cells"),
        ("base", CELL | {"channel.length": "2000001 mm"}, "2,000,001,000 cells"),
        ("base", CELL | {"channel.height": "6667 um", "channel.dy": "1 um"}, "2,000,100 cells"),
        ("pipe", CELL | {"channel.length": "2000001 um"}, "8,000,004 cells"),
        ("pipe", {"channel.dy": "1e-15 m"}, "5,000,000,000 rings"),
        ("base", CELL | {"channel.length": "1999 mm", "run.source": "stride"}, "4,094 states"),
        ("base", CELL | {"channel.length": "1960 mm", "run.source": "step"}, "too large a table"),
        (
            "base",
            {"frame.data_symbols": 9_000_000, "frame.molecules": 10**9, "run.source": "step"},
            "in a release",
        ),
    ],
)
def test_a_refusal_follows_no_pulse_and_holds_nothing_large(name, overrides, words, monkeypatch):
    for module in (duct_sizing, pipe_sizing):
        monkeypatch.setattr(module, "gaps", forbidden)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=words):
            checked(name, overrides)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["base", "pipe"])
def test_advice_for_a_channel_too_long_for_any_cell_leads_to_a_refined_grid(name):
    overrides = CELL | {"channel.length": "2000 m"}
    with pytest.raises(InputError) as refused:
        checked(name, overrides)
    assert refused.value.fix["channel.length"] == "auto"
    assert checked(name, overrides | refused.value.fix).points[0].grid.grid_error() < 0.02


@pytest.mark.parametrize(
    ("channel", "frame"),
    [
        (Channel(distance=150.5e-6, receptors=50), Frame(data_symbols=9)),
        (Channel(height=3e-6, sensor="passive"), Frame(modulation="ppm", order=4, data_symbols=9)),
        (Pipe(), Frame(release_duration=4.0, data_symbols=9)),
        (Sphere(sensor="passive"), Frame(data_symbols=9)),
    ],
    ids=["between cells", "lumped lanes and slots", "long release", "sphere"],
)
def test_sizes_from_arithmetic_are_those_of_the_plan(channel, frame):
    part = setup_of(channel, frame)
    plan = frame_plan(part)
    ours, built = counting_sizes(part), plan.sizes(part.frames[0].table.max())
    assert ours[:-1] == built[:-1]  # the last is a function
    assert part.grid.load().states == part.grid.chain().size
    assert part.grid.load().observed == part.grid.chain().observed.size


def test_a_long_list_is_counted_before_its_entries_are_checked():
    with pytest.raises(InputError, match="10,000 distances"):
        ReceiverSettings(candidates=["no distance"] * 10_001)
    with pytest.raises(InputError, match="4,096"):
        Frame(alphabet=[["no share"] * 4097] * 2)
    with pytest.raises(InputError, match="over 100,000 molecules"):
        trace(load_scenario("base", {"frame.molecules": 10**6}), follow=[*range(100_001), -1])


def test_too_many_taps_are_refused_before_a_release_is_followed_through_an_event(monkeypatch):
    monkeypatch.setattr(varying, "expected_counts", forbidden)
    part = load_scenario("pump-surge", {"frame.data_symbols": 201_000}).points[0].setup
    with pytest.raises(InputError, match="too long for the analytic model"):
        varying.response_matrix(part, 0, part.block_count)


def test_too_many_rows_are_refused_before_any_molecule_moves(monkeypatch):
    monkeypatch.setattr(Cloud, "walk", forbidden)
    with pytest.raises(InputError, match=f"{MAX_ROWS:,} rows"):
        trace(load_scenario("base", {"frame.molecules": 100_000}), follow=100_000)


@pytest.mark.filterwarnings("ignore::analytic.InputWarning")
@pytest.mark.parametrize(
    ("name", "overrides"),
    [("base", {}), ("base", {"frame.release_duration": "6 s"}), ("sphere", {})],
)
def test_the_rows_foreseen_are_a_little_fewer_than_those_recorded(name, overrides, monkeypatch):
    foreseen = []
    monkeypatch.setattr(follow, "MAX_ROWS", 0)
    monkeypatch.setattr(follow, "require_rows", foreseen.append)
    scenario = load_scenario(name, overrides | {"frame.molecules": 1000})
    rows = len(trace(scenario, follow=1000, symbols=np.array([1, 1])).tables["trajectories"])
    assert 0.4 * rows < foreseen[0] < rows
