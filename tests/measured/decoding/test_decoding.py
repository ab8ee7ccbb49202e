"""Decoding traces whose start, response, gain and clock are unknown."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analytic import Channel, Frame, InputError, InputWarning
from particlesim import load_scenario, observe, record
from particlesim.measured.decoding import clocks, segments, synchronising
from particlesim.measured.decoding.symbols import Decoding, decode
from particlesim.measured.recording import Recording
from particlesim.plots.decode import decoding_figure
from particlesim.plots.style import render

from helpers import ROOT, outside_data

PILOTS = [1, 0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 1, 1, 0, 0, 1, 0, 0, 1, 1]
INTERVAL = 2.0
LATE_PULSE = """
[channel]
diffusion = "7.94e-11 m^2/s"
velocity = "100 um/s"
distance = "500 um"
length = "600 um"
advection = "central"
[frame]
symbol_interval = "2 s"
sampling_interval = "0.2 s"
molecules = 500
data_symbols = 30
"""


def drifting(*, count=80, delay=0.0, rate=0.0, wander=0.0, growth=1.0, samples=8, noise=0.03):
    """Times, signal, bits and true starts, for a pulse with a tail of several symbols."""
    rng = np.random.default_rng(count)
    sent = np.concatenate([PILOTS, rng.integers(0, 2, count - len(PILOTS))])
    index = np.arange(count)
    starts = delay + index * (1 + rate) + wander * np.sin(index / 25)
    time = np.arange(-5, starts[-1] + 5, 1 / samples)
    time += rng.uniform(-0.2, 0.2, time.size) / samples
    age = np.maximum(time[:, None] - starts, 0)
    pulses = (age / 0.6) ** 2 * np.exp(2 - age / 0.3) + 0.2 * age * np.exp(-age / 1.5)
    gain = growth ** ((time - delay).clip(0) / count)
    signal = 3 + gain * (pulses @ sent + noise * rng.standard_normal(time.size))
    return INTERVAL * time, signal, sent, INTERVAL * starts


def decoded(time, signal, sent, **changes):
    options = {"symbol_interval": INTERVAL, "pilots": sent[:20], "symbols": len(sent)} | changes
    return decode(Recording(time=time, signal=signal), **options)


def distrusted(decoding):
    return any("Do not trust" in warning for warning in decoding.warnings)


@pytest.fixture
def few_hypotheses(monkeypatch):
    """Try fewer starts and clocks, where finding them is not the point."""
    monkeypatch.setattr(synchronising, "_NEARBY", np.array([-4.0, -1.5, -1.0, -0.5, 0.0, 3.0]))
    monkeypatch.setattr(clocks, "_HYPOTHESES", 2)


@pytest.mark.parametrize(
    ("name", "truth", "interval", "pilots"),
    [
        ("saltwater/ook-438ms.csv", "ook-438ms.bits", 0.438, 20),
        ("gas/ook-5s.csv", "ook.bits", 5, 32),
    ],
)
def test_testbed_recordings(name, truth, interval, pilots):
    """The fastest of each testbed. scripts/decoding_errors.py --testbeds decodes all."""
    path = outside_data(name)
    time, signal = pd.read_csv(path).dropna().to_numpy().T
    sent = np.array(list(path.with_name(truth).read_text().strip()), dtype=int)
    decoding = decoded(time, signal, sent, symbol_interval=interval, pilots=sent[:pilots])
    assert decoding.symbols.tolist() == sent.tolist()
    assert not decoding.warnings


@pytest.mark.parametrize(
    "case",
    [
        {"delay": -2, "rate": 0.02, "growth": 5},
        {"delay": 2, "rate": -0.02, "growth": 1 / 5},
        {"count": 140, "wander": 0.5},
        {"count": 60, "samples": 3, "rate": 0.01},
        {"count": 30, "noise": 0},
    ],
    ids=str,
)
def test_follows_gain_and_clock(case):
    time, signal, sent, starts = drifting(**case)
    decoding = decoded(time, signal, sent)
    assert decoding.symbols.dtype == np.uint8
    assert decoding.symbols.tolist() == sent.tolist()
    assert (decoding.pilots, decoding.notes) == (20, ())
    assert np.abs(decoding.starts - starts).max() < 0.4 * INTERVAL
    table = decoding.table
    assert (table["signal"] - table["fit"]).std() < 0.25 * table["signal"].std()


@pytest.mark.parametrize("molecules", [2400, 6000])
def test_simulated_counts_that_end_with_the_last_symbol(molecules, few_hypotheses):
    sent = np.array([*drifting(count=39)[2], 1])
    counts = observe(Channel(), Frame(molecules=molecules), sent, seed=1).ravel()
    decoding = decoded(2.4 * np.arange(1, counts.size + 1), counts, sent, symbol_interval=12)
    assert decoding.symbols.tolist() == sent.tolist()
    assert decoding.notes == ()


def test_a_frame_of_few_symbols_starts_where_its_pulses_do():
    pilots = [1, 0, 1, 1, 0, 0, 1, 0]
    recording, sent = record(
        load_scenario("base", {"frame.pilots": pilots, "frame.data_symbols": 8})
    )
    decoding = decode(recording, symbol_interval=12, pilots=pilots, symbols=16)
    assert decoding.symbols.tolist() == sent.tolist()
    assert 0 < decoding.starts[0] < 12


def test_unit_and_polarity_have_no_effect(few_hypotheses):
    time, signal, sent, _ = drifting(count=24)
    tiny, huge = (decoded(time, scale * (signal + 100), sent) for scale in (1e-200, -1e9))
    assert tiny.symbols.tolist() == huge.symbols.tolist() == sent.tolist()
    np.testing.assert_allclose(tiny.table["fit"] / 1e-200, huge.table["fit"] / -1e9, atol=1e-3)


@pytest.mark.parametrize(
    ("shift", "start", "notes"), [(0, None, 1), (0, 140.0, 0), (0, -900.0, 1), (1.7e9, None, 0)]
)
def test_finds_a_late_frame(shift, start, notes, few_hypotheses):
    time, signal, sent, starts = drifting(count=24, delay=70)
    decoding = decoded(time + shift, signal, sent, start=start)
    assert decoding.symbols.tolist() == sent.tolist()
    assert decoding.starts[0] - shift == pytest.approx(starts[0], abs=0.5 * INTERVAL)
    assert ["were found at" in note for note in decoding.notes] == [True] * notes


def test_finds_pilots_amid_other_data(few_hypotheses):
    time, signal, sent, _ = drifting(count=120)
    assert decoded(time, signal, sent[90:]).symbols.tolist() == sent[90:].tolist()


def test_pilots_may_fill_the_frame(few_hypotheses):
    time, signal, sent, starts = drifting(count=60, rate=0.02)
    assert np.abs(decoded(time, signal, sent, pilots=sent).starts - starts).max() < INTERVAL / 2


@pytest.mark.parametrize("overload", [None, 9999, 4.8, 2.3])
def test_a_gap_or_overload_costs_only_its_own_symbols_and_is_noted(overload, few_hypotheses):
    time, signal, sent, starts = drifting(rate=0.01)
    kept = (time < starts[50]) | (time > starts[60])
    if overload:
        decoding = decoded(time, np.where(kept, signal, overload), sent)
    else:
        decoding = decoded(time[kept], signal[kept], sent)
    assert set(np.flatnonzero(decoding.symbols != sent)) <= set(range(49, 61))
    assert decoding.probabilities[50:60] == pytest.approx(0.5, abs=0.1)
    assert any("wrong bits" in warning for warning in decoding.warnings)
    before, after = time[time < starts[50]][-1], time[time > starts[60]][0]
    assert f"no samples from {before:.10g} to {after:.10g} s." in decoding.warnings[-1]


def test_an_overload_that_returns_costs_only_its_own_symbols(few_hypotheses):
    time, signal, sent, starts = drifting(rate=0.01)
    firsts = np.array([28, 38, 49, 60, 71])
    for first in firsts:
        rows = np.flatnonzero((starts[first] < time) & (time < starts[first + 4]))
        signal[rows] = [4000 + first, *[9999] * (rows.size - 1)]
    decoding = decoded(time, signal, sent)
    covered = (firsts[:, None] + np.arange(-1, 4)).ravel()
    assert np.delete(decoding.symbols, covered).tolist() == np.delete(sent, covered).tolist()


def test_a_clock_that_jumps_is_warned_of(few_hypotheses):
    time, signal, sent, _ = drifting()
    with pytest.warns(InputWarning, match="The clock jumps"):
        (warning,) = decoded(time + 0.7 * INTERVAL * (time > 90), signal, sent).warnings
    assert float(warning.split("jumps near ")[1].split()[0]) == pytest.approx(90, abs=10 * INTERVAL)


def test_outliers_are_left_out_and_named(few_hypotheses):
    time, signal, sent, _ = drifting(count=50)
    signal[[100, 250, 251, 330]] = -999, 1e30, 1e30, signal[330] + 1.5
    decoding = decoded(time, signal, sent)
    assert decoding.symbols.tolist() == sent.tolist()
    named = ", ".join(f"{each:g}" for each in time[[100, 250, 251, 330]].round(3))
    assert (decoding.notes, decoding.warnings) == ((f"Left out outliers at {named} s.",), ())
    assert decoding.table.query("spike")["time"].tolist() == time[[100, 250, 251, 330]].tolist()
    low, high = decoding_figure(decoding.tables).axes[0].get_ylim()
    assert 2 < low < high < 6


def test_an_outlier_lower_than_the_pulses_is_found_by_the_model(few_hypotheses):
    time, signal, sent, _ = drifting(count=50, samples=4)
    signal[165] += 0.8
    assert decoded(time, signal, sent).table.query("spike")["time"].tolist() == [time[165]]


def tube(count, noise):
    """3 samples a symbol of pulses that fall as 1 / t, with a wandering gain and a bent sensor."""
    rng = np.random.default_rng(0)
    sent = np.concatenate([PILOTS, rng.integers(0, 2, count - len(PILOTS))])
    time = np.arange(-5, 1.01 * count + 5, 1 / 3)
    age = (time[:, None] - 1.01 * np.arange(count)).clip(0)
    level = (3 * age.clip(max=1) / (2 + age)) @ sent * (1 + 0.15 * np.sin(time / 20))
    signal = level / (1 + 0.2 * level / level.max()) + noise * rng.standard_normal(time.size)
    return INTERVAL * time, signal, sent


def test_a_long_tail_over_a_frame_of_several_segments(monkeypatch, few_hypotheses):
    monkeypatch.setattr(segments, "_LONGEST", 160)
    time, signal, sent = tube(165, 0.04)
    decoding = decoded(time, signal, sent)
    assert decoding.symbols.tolist() == sent.tolist()
    assert np.diff(decoding.starts) == pytest.approx(1.01 * INTERVAL, rel=0.2)
    assert decoding.notes == ()


@pytest.mark.parametrize(("seed", "kind"), [(36, "dispersion"), (74, "tanks"), (94, "two paths")])
def test_wide_pulses_are_read_as_well_as_by_a_trained_linear_detector(seed, kind):
    """On each of these, a fit alone settles on a wrong gain or baseline for dozens of symbols."""
    script = runpy.run_path(ROOT / "scripts/decoding_errors.py")
    case = script["simulate"](seed, kind)
    found = decode(case.recording, symbol_interval=1, pilots=case.sent[:32], symbols=400)
    assert (found.symbols != case.sent).sum() <= script["linear_errors"](case) / 2


def test_a_clock_that_a_weak_frame_loses_at_first_is_found_again():
    script = runpy.run_path(ROOT / "scripts/decoding_errors.py")
    case = script["simulate"](34, "two paths")
    found = decode(case.recording, symbol_interval=1, pilots=case.sent[:32], symbols=400)
    assert (found.symbols != case.sent).sum() <= script["linear_errors"](case)


def test_probabilities_predict_the_errors():
    time, signal, sent = tube(160, 0.33)
    decoding = decoded(time, signal, sent)
    wrong, ones = decoding.symbols != sent, decoding.probabilities
    assert ones[:20].tolist() == PILOTS
    assert decoding.symbols.tolist() == (ones > 0.5).tolist()
    assert 4 < decoding.expected_errors < 20
    # Errors come in pairs, which doubles the variance of their number.
    assert abs(wrong.sum() - decoding.expected_errors) < 2 * np.sqrt(2 * decoding.expected_errors)
    assert abs(ones - 0.5)[wrong].mean() < 0.4 < abs(ones - 0.5)[~wrong].mean()


def test_the_command_reads_a_late_pulse_and_stores_probabilities(cli, few_hypotheses):
    """Most counts are exactly 0, which must not be taken for freedom from noise."""
    known = np.random.default_rng(3).integers(0, 2, 20).tolist()
    pilots = "".join(map(str, known))
    Path("late.toml").write_text(LATE_PULSE)
    cli("record", "late.toml", f"--set=frame.pilots={known}", "--out", "r")
    options = ["--symbol-interval=2 s", "--symbols=50", "--truth=r/sent.txt", "--out=d"]
    status, printed, warned = cli("decode", "r/trace.csv", f"--pilots={pilots}", *options)
    assert status == 0
    assert "Warning" not in warned
    decisions = pd.read_csv("d/decisions.csv")
    expected = (decisions["probability"] - decisions["sent"]).abs().sum()
    assert expected < 0.5
    assert f"Expected errors: {expected:.1f}\nErrors after the pilots: 0 of 30" in printed
    assert Path("d/bits.txt").read_text() == Path("r/sent.txt").read_text()
    assert Path("d/decoding.png").exists()


def test_warns_of_noise():
    time, _, sent, _ = drifting(count=24, samples=4)
    assert distrusted(decoded(time, np.random.default_rng(0).normal(size=time.size), sent))


def test_warns_of_wrong_pilots_and_a_wrong_interval(few_hypotheses):
    time, signal, sent, _ = drifting(count=24, samples=4)
    assert distrusted(decoded(time, signal, sent, pilots=np.tile([1, 1, 1, 0, 0, 0, 1, 0], 3)))
    assert distrusted(decoded(time, signal, sent, symbol_interval=0.7 * INTERVAL))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pilots": [1, 0, 1]}, "--pilots has 3 symbols, too few"),
        ({"pilots": [1] * 20}, "--pilots are all 1"),
        ({"pilots": [2] * 20}, "--pilots must be"),
        ({"symbols": 10}, "Count the pilots in --symbols"),
        ({"symbols": 500}, "too short for 500 symbols"),
        ({"symbols": 34}, "The recording ends 2. symbols after"),
        ({"symbols": 10**12}, "--symbols is"),
        ({"symbol_interval": 0}, "--symbol-interval is 0"),
        ({"symbol_interval": 1e-320}, "samples per symbol"),
        ({"symbol_interval": 1e308}, "too short"),
        ({"start": np.nan}, "--start is nan"),
    ],
)
def test_refuses_unusable_options(changes, message, few_hypotheses):
    with pytest.raises(InputError, match=message):
        decoded(*drifting(count=24)[:3], **changes)


def test_refuses_unusable_recordings():
    time, signal, sent, _ = drifting()
    with pytest.raises(InputError, match="never changes"):
        decoded(time, 0 * signal, sent)
    with pytest.raises(InputError, match="too short"):
        decoded([], [], sent)
    several = Recording(time=time, signal=signal, distance=np.arange(time.size) % 2)
    with pytest.raises(InputError, match="several distances"):
        decode(several, symbol_interval=INTERVAL, pilots=PILOTS, symbols=80)
    for other in ("trace.csv", pd.DataFrame({"time": time, "signal": signal})):
        with pytest.raises(InputError, match="must be a Recording"):
            decode(other, symbol_interval=INTERVAL, pilots=PILOTS, symbols=80)


def test_figure_shows_every_decision_and_marks_errors():
    time, signal, sent, starts = drifting(count=101)
    signal /= 1e9
    table = pd.DataFrame({"time": time, "signal": signal, "fit": signal, "spike": False})
    decoding = Decoding(sent.copy(), 20, starts, table, probabilities=sent.astype(float))
    sent[[30, 100]] ^= 1
    tables = decoding.tables
    tables["decisions"]["sent"] = sent
    figure = decoding_figure(tables)
    digits = [int(text.get_text()) for axes in figure.axes for text in axes.texts]
    assert digits == decoding.symbols.tolist()
    assert sum(line.get_marker() == "x" for axes in figure.axes for line in axes.lines) == 2
    for axes in figure.axes:
        assert axes.get_ylabel() == "Signal / $10^{-9}$"
        assert 2 < axes.get_ylim()[0] < axes.get_ylim()[1] < 6
    assert render(figure, "png", dpi=50)
    assert len(decoding_figure(decoding.tables).axes) == 3
