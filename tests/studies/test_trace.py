from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from analytic import Channel, Frame, InputError, Pipe, Sphere
from particlesim import Scenario, observe, trace
from particlesim.engine import trajectories

from helpers import Z_LIMIT, assert_mean

FEW = Scenario(frame=Frame(molecules=60))


@pytest.fixture(scope="module")
def tables():
    return trace(Scenario(), follow=2400, symbols=[1]).tables


def test_paths_drift_with_the_flow(tables):
    places = tables["trajectories"].pivot(index="molecule", columns="time", values="position")
    early, late = (places.iloc[:, abs(places.columns - t).argmin()] for t in (3.6, 7.2))
    assert_mean((late - early) / 3.6, 10e-6)  # clear of both the inlet and the receiver


def test_dwell_and_stay_match_theory(tables):
    events = tables["events"]
    assert_mean(events.time.diff()[events.event == "unbind"], 1 / 3)
    assert (events.event == "exit").sum() == 2400
    assert_mean(events.step[events.event == "exit"] - 1, 37_125)


@pytest.mark.parametrize("name", ["times", "cloud"])
def test_histograms_match_their_theory(tables, name):
    bins = tables[name].query("expected > 20")
    assert len(bins) > 30
    assert (abs(bins.molecules - bins.expected) < Z_LIMIT * np.sqrt(bins.expected)).all()


def test_the_recorded_molecules_are_the_counted_ones(tables):
    bound = tables["trajectories"].query("state == 'bound'").time.round(6).value_counts()
    counts = tables["counts"]
    assert bound.reindex(counts.time.round(6), fill_value=0).tolist() == counts["count"].tolist()


def test_recording_changes_no_count():
    counts = trace(FEW, follow=[3, 70], symbols=[1, 0, 1]).tables["counts"]["count"]
    plain = observe(FEW.channel, FEW.frame, [1, 0, 1] + [0] * 7, source="step", seed=1)
    assert counts.tolist() == plain.ravel().tolist()


def test_events_keep_their_exact_times_at_any_stride():
    fine, coarse = (trace(FEW, follow=20, symbols=1, every=t).tables for t in (0.8e-3, 7.2))
    pd.testing.assert_frame_equal(fine["events"], coarse["events"])
    paths = fine["trajectories"]
    by_molecule = paths.groupby("molecule")
    changed = paths[by_molecule.state.shift().fillna("free") != paths.state]
    assert changed.time.tolist() == fine["events"].query("event != 'release'").time.tolist()
    assert by_molecule.position.diff().abs().max() == pytest.approx(1e-6)


def test_molecules_that_never_unbind_stay_in_the_record():
    tables = trace(Scenario(channel=Channel(k_off=0), frame=FEW.frame), symbols=1).tables
    last = tables["trajectories"].groupby("molecule").state.last()
    assert (last == "bound").sum() == tables["counts"]["count"].iloc[-1] > 0


def test_too_large_a_recording_is_refused(monkeypatch):
    monkeypatch.setattr(trajectories, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="--every"):
        trace(FEW)


@pytest.mark.pdf
def test_the_command_writes_tables_figures_and_an_animation(cli):
    assert cli("trace", "--set", "frame.molecules=50", "--every", "1.2 s", "--out", "t")[0] == 0
    columns = pd.read_csv("t/trajectories.csv").columns
    assert list(columns) == ["molecule", "time", "position", "state"]
    assert len(list(Path("t").glob("*.png"))) == 4
    assert Image.open("t/molecules.gif").n_frames > 20
    assert "<h1>Molecules of base</h1>" in Path("t/viewer.html").read_text("utf-8")
    status, _, message = cli("trace", "--every", "1 ms")
    assert (status, "800 us" in message) == (2, True)


SHORT = {"length": 12e-6, "distance": 6e-6}
RINGS = {"radius": 3e-6, "flow": "poiseuille", "dx": 1e-6, "dy": 1e-6, "receiver_length": 3e-6}
OTHERS = {
    "absorbing plane": Channel(**SHORT, sensor="absorbing", degradation=1.0),
    "passive patch": Channel(
        **SHORT, sensor="passive", height=2e-6, width=3e-6, receiver_width=1e-6
    ),
    "absorbing pipe": Pipe(**SHORT, **RINGS, sensor="absorbing"),
    "absorbing sphere": Sphere(degradation=1.0),
    "binding sphere": Sphere(sensor="binding"),
}


@pytest.mark.parametrize("channel", OTHERS.values(), ids=OTHERS)
def test_any_channel_is_traced_true_to_its_count_its_outline_and_its_theory(channel):
    frame = Frame(symbol_interval=0.08, sampling_interval=0.04, molecules=500)
    result = trace(Scenario(channel=channel, frame=frame), symbols=[1], every=0.04)
    paths, counts, events = (result.tables[n] for n in ("trajectories", "counts", "events"))
    seen = paths[paths.get("inside", paths.state.isin(["bound", "absorbed"]))]
    tally = seen.time.round(6).value_counts().reindex(counts.time.round(6), fill_value=0)
    assert tally.tolist() == counts["count"].tolist() and len(seen) > 20
    grid = result.scenario.points[0].channel
    outline = grid.outline()
    for each in (outline.along, *outline.across * (channel.sensor == "passive")):
        assert seen[each.column].between(each.receiver[0] - 1e-12, each.receiver[1] + 1e-12).all()
    assert set(events.position[events.event == "release"]) == {outline.source}
    first = result.tables["cloud"].query("time == time.min()")
    free = paths.position[(paths.time == first.time.iloc[0]) & (paths.state == "free")]
    assert first.molecules.tolist() == [
        free.between(*bin).sum() for bin in zip(first.start, first.stop, strict=True)
    ]
    for name in ("times", "cloud"):
        bins = result.tables[name].query("expected > 10")
        assert len(bins) > 2
        assert (abs(bins.molecules - bins.expected) < Z_LIMIT * np.sqrt(bins.expected)).all()


@pytest.mark.parametrize("every", [0.004, 0.12])
def test_an_absorbed_molecule_has_one_last_row_at_any_stride(every):
    frame = Frame(symbol_interval=0.08, sampling_interval=0.04, molecules=50)
    scenario = Scenario(channel=OTHERS["absorbing plane"], frame=frame)
    tables = trace(scenario, symbols=[1], every=every).tables
    hits = tables["events"].query("event == 'absorb'").set_index("molecule")
    last = tables["trajectories"].query("state == 'absorbed'").set_index("molecule")
    assert last.index.tolist() == hits.index.tolist()
    assert len(last) == tables["counts"]["count"].sum() > 0
    assert (last.time - hits.time).between(-1e-9, every - 1e-9).all()
    assert np.allclose(hits.position, 6e-6, atol=0)
    assert (tables["trajectories"].groupby("molecule").time.max()[last.index] == last.time).all()
