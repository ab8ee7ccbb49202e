"""Figures of recorded molecules."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from analytic import Channel, Event, Frame
from particlesim import Scenario, draw, trace
from particlesim.plots.trace.figures import BOUND, RECEIVER

SHORT = {"length": 8e-6, "distance": 4e-6}
FRAME = Frame(symbol_interval=0.8, sampling_interval=0.16, molecules=50)


@pytest.fixture(scope="module")
def planar():
    return trace(Scenario(channel=Channel(**SHORT, height=2e-6), frame=FRAME), symbols=[1])


def counts_figure(result, *events):
    """As if the trace had lasted 800 s."""
    time = FRAME.sampling_interval * np.arange(1, 5001)
    counts = pd.DataFrame({"time": time, "count": 1, "mean": 1, "variance": 1, "distance": 4e-6})
    events = [Event(at=at, over=over, set={"channel.velocity": 13e-6}) for at, over in events]
    scenario = replace(result.scenario, events=events)
    tables = result.tables | {"counts": counts}
    return draw(replace(result, scenario=scenario, tables=tables))["counts"]


def test_bound_molecules_sit_on_the_wall_and_paths_do_not_look_like_the_receiver(planar):
    figures = draw(planar)
    *paths, receiver, bound = figures["plane"].axes[0].lines
    assert (receiver.get_color(), bound.get_color()) == (RECEIVER["color"], BOUND["color"])
    assert set(bound.get_ydata()) == {0}
    assert {path.get_linestyle() for path in paths} == {"-"}
    assert not {path.get_color() for path in paths} & {RECEIVER["color"], BOUND["color"]}
    assert figures["times"].axes[0].get_xlabel() == "Release to first binding (s)"


def test_a_fast_millimetre_channel_with_a_passive_sensor():
    sizes = {"length": 4e-3, "distance": 2e-3, "dx": 1e-4, "dt": 1e-4}
    channel = Channel(**sizes, velocity=0.2, sensor="passive")
    frame = Frame(symbol_interval=0.02, sampling_interval=0.004, molecules=20)
    figures = draw(trace(Scenario(channel=channel, frame=frame), symbols=[1]))
    paths = figures["paths"].axes[0]
    assert (paths.get_xlabel(), paths.get_ylabel()) == ("Time (ms)", "Position (mm)")
    assert paths.get_ylim() == pytest.approx((0, 4))
    assert figures["times"].axes[0].get_xlabel() == "Release to first entry (ms)"
    assert "Bind" not in str([text.get_text() for text in figures["paths"].legends[0].texts])


def test_counts_show_and_mark_each_event(planar):
    figure = counts_figure(planar, (240, 0), (500, 100))
    jump, start, end = figure.axes
    for axes, time in [(jump, 240), (start, 500), (end, 600)]:
        assert axes.get_xlim()[0] < time < axes.get_xlim()[1]
    assert list(jump.lines[-1].get_xdata()) == [240, 240]
    assert jump.get_title() == "240 s: flow velocity jumps to 13 µm/s"
    assert (start.patches[0].get_x(), end.patches[0].get_width()) == (500, 100)
    assert not figure.get_suptitle()


def test_counts_say_how_many_events_they_leave_out(planar):
    figure = counts_figure(planar, *((at, 0) for at in range(80, 900, 100)))
    assert figure.get_suptitle() == "Not shown: 3 of 9 events (1 after the trace's end)"
