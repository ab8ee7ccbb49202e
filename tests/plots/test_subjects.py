"""Figures and summaries say whose signal they show, and show only what is there."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from analytic import Channel, Event, Frame, Species, Transmitter
from particlesim import (
    Link,
    ReceiverSettings,
    Result,
    RunSettings,
    Scenario,
    draw,
    load_result,
    preview,
    run,
    trace,
    view,
)
from particlesim.cli.summary import print_summary
from particlesim.studies.validate import counts
from particlesim.trials.batch import trial_generator
from particlesim.trials.rows import swept_columns

from helpers import ROOT

CHANNEL = Channel(distance=6e-6, length=16e-6, k_off=6, advection="central", dt=2e-3)
FRAME = Frame(symbol_interval=0.96, sampling_interval=0.32, pilots=[1], data_symbols=5)
PAIR = [
    Transmitter(distance=5e-6, molecules=300),
    Transmitter(distance=8e-6, start=1.28, modulation="ppm", order=4, molecules=400),
]
TOLD = ReceiverSettings(kind="sequence", candidates="known")
TWO = Scenario(channel=CHANNEL, frame=FRAME, transmitters=PAIR, receiver=TOLD)
ONE = replace(TWO, transmitters=())

pytestmark = pytest.mark.filterwarnings("ignore::analytic.InputWarning")


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def tradeoff(scenario, sweep):
    """With made-up scores, and rates that also differ as chosen guards would make them."""
    scenario = replace(scenario, sweep=sweep)
    table = pd.DataFrame(swept_columns(point, scenario.axes) for point in scenario.points)
    interval = {"": 0.1, "_low": 0.05, "_high": 0.2}
    scores = {name + end: interval[end] for name in ("ber", "distance_rmse") for end in interval}
    table = table.assign(**scores, distance_accuracy=np.nan, bit_rate=1 + table.index / 100)
    return draw(Result(command="run", scenario=scenario, tables={"results": table})).get("tradeoff")


def test_rates_that_differ_by_guard_or_transmitter_make_no_tradeoff():
    assert tradeoff(ONE, {"frame.modulation": ["csk", "ppm"]}) is None
    assert tradeoff(TWO, {"transmitters.1.distance": [7e-6, 8e-6]}) is None


@pytest.mark.parametrize(
    ("scenario", "sweep", "names"),
    [
        (TWO, {"frame.symbol_interval": [0.96, 1.92]}, ["0", "1"]),
        (ONE, {"frame.pilots": [[1], [1, 0]]}, ["1", "10"]),
        (ONE, {"frame.guard_symbols": [0, 5], "frame.molecules": [7, 8, 9]}, ["7", "8", "9"]),
    ],
)
def test_a_tradeoff_tells_its_curves_apart(scenario, sweep, names):
    figure = tradeoff(scenario, sweep)
    assert legend_of(figure) == names
    assert len({line.get_marker() for line in figure.axes[0].lines}) == len(names)


def test_a_run_with_events_gives_each_transmitter_its_timeline(tmp_path):
    events, one = [Event(at=1.92, set={"channel.k_off": 5})], RunSettings(trials=1, source="step")
    scenario = replace(TWO, events=events, run=one, sweep={"transmitters.1.molecules": [500]})
    run(scenario, out=tmp_path)
    result, rng = load_result(tmp_path), trial_generator(one.seed, 0)
    timeline, figures = result.tables["timeline"], draw(result)
    for point, (number, rows) in zip(scenario.points, timeline.groupby("transmitter"), strict=True):
        assert rows.sent.tolist() == point.frame.random_symbols(rng).tolist()
        assert rows.time.iloc[0] == PAIR[number].start and rows.release.max() == (300, 500)[number]
        assert set(rows.distance_estimate) == {PAIR[number].distance}
        title = figures[f"timeline_{number}"].get_suptitle()
        assert title.startswith(
            f"Transmitter {number}. Molecules per release of transmitter 1: 500"
        )
    assert set(result.tables["log"].agent) == {"transmitter 0", "transmitter 1", "environment"}


def test_a_timeline_shows_the_symbols_and_no_estimate_of_what_was_told():
    sent = [[1, 0, 1], [1, 3, 0, 2]]
    done = Link(CHANNEL, FRAME, transmitters=PAIR, symbols=sent, receiver=TOLD, seed=1).run()
    figure = draw(done.transmitters[1])["timeline"]
    symbols, peaks = figure.axes
    assert figure.get_suptitle() == "Transmitter 1. The receiver used the true distance, 8 µm"
    assert symbols.lines[0].get_ydata().tolist() == sent[1]
    assert "all transmitters" in peaks.get_ylabel() and "Estimate" not in legend_of(figure)

    moved = [Event(at=1.92, set={"channel.distance": 7e-6})]
    figure = draw(Link(CHANNEL, FRAME, receiver=TOLD, events=moved, seed=1).run())["timeline"]
    assert legend_of(figure)[:2] == ["Truth", "Used by the receiver"] and not figure.get_suptitle()


def test_the_count_figures_name_their_signal_and_mark_every_sample(monkeypatch, capsys):
    repeat = counts.repeat
    monkeypatch.setattr(counts, "repeat", lambda s, sent, _, *rest: repeat(s, sent, 20, *rest))
    frame = replace(FRAME, sampling_interval=0.08)
    scenario = replace(TWO, frame=frame, sweep={"frame.molecules": [100]})
    stored = load_result(ROOT / "tests/stored/format-2/validate")
    result = replace(
        stored,
        scenario=scenario,
        details=stored.details | {"shown": {"frame.molecules": 100, "transmitter": 1}},
        tables=stored.tables
        | counts.count_tables(scenario.points[1], 1)
        | {"validation": stored.table.assign(transmitter=1)},
    )
    figures, samples = draw(result), len(result.tables["moments"])
    print_summary(result)
    titles = [figures[name].get_suptitle() for name in ("moments", "histogram", "correlation")]
    for text in (*titles, capsys.readouterr().out):
        assert "Transmitter 1 alone" in text
        assert "Molecules per release: 100" not in text  # it releases its own 400
        assert "Symbols 0 0 0 1, sent from 0.32 s" in text
    assert [len(line.get_xdata()) for line in figures["moments"].axes[0].lines] == [samples] * 2
    assert samples > 80


def test_a_preview_names_its_transmitter_and_point():
    title = draw(preview(TWO))["response"].get_suptitle()
    assert title == "One release of 300 molecules. Transmitter 0 alone"
    mosk = replace(ONE, frame=replace(FRAME, modulation="mosk"), sweep={"channel.k_off": [5.0]})
    assert (
        "Species 0 alone. Unbinding rate: 5 1/s" in draw(preview(mosk))["response"].get_suptitle()
    )


@pytest.mark.parametrize(("own", "named"), [({"k_off": 9.0}, False), ({"diffusion": 1e-10}, True)])
def test_a_swept_value_is_named_only_where_it_holds_for_the_species(own, named):
    frame = replace(FRAME, modulation="mosk", species=[Species(**own), Species()])
    result = preview(replace(ONE, frame=frame, sweep={"channel.k_off": [5.0]}))
    assert ("Unbinding rate" in draw(result)["response"].get_suptitle()) == named


def test_a_trace_says_whose_molecules_it_shows():
    both = replace(TWO, transmitters=[PAIR[0], replace(PAIR[1], modulation="mosk", order=2)])
    result = trace(both, symbols=[1, 0], follow=5, transmitter=1, species=1)
    titles = [figure.get_suptitle() for figure in draw(result).values()]
    for text in (*titles, view(result).html):
        assert "The transmitter at 8 µm, species 1 alone" in text
    assert not draw(trace(ONE, symbols=[1], follow=5))["paths"].get_suptitle()


def test_a_trace_keeps_the_grid_of_all_transmitters_and_lists_its_symbols(capsys):
    scenario = replace(TWO, channel=Channel(k_off=6, length="auto"), sweep={"channel.dx": ["auto"]})
    result = trace(scenario, symbols=[1, 0, 1], follow=1)
    assert result.scenario.points[0].channel == scenario.points[0].channel
    assert not [line for line in result.warnings if "channel.distance" in line]
    alone = replace(scenario, transmitters=PAIR[:1])
    assert alone.points[0].channel != scenario.points[0].channel
    print_summary(result)
    assert "Sent 3 symbols (1, 0, 1), and then silence." in capsys.readouterr().out
