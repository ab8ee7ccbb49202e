"""Decode on-off keying from a recording, knowing only the pilots and the nominal timing."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.inputs.checks import bits, plain, whole
from analytic.inputs.errors import InputError
from analytic.inputs.units import in_unit, measure
from particlesim.measured.decoding.rebuilding import POOR_FIT, rebuild
from particlesim.measured.decoding.samples import Samples
from particlesim.measured.decoding.stretches import SHARED, Stretch, hear_frame
from particlesim.measured.decoding.synchronising import (
    CLOCK_TOLERANCE,
    POOR_MATCH,
    agreement,
    find_frame,
)
from particlesim.measured.recording import Recording, is_moment

MAX_SYMBOLS = 20_000
MIN_PILOTS = 8
_ADVISED_PILOTS = 16
_LONGEST_RUN = 64  # of equal pilots at the start
_MIN_SAMPLES = 2  # per symbol
_NEAR = 6  # symbols: a frame further from the rough start is worth a note
_MANY_ERRORS = 0.025  # of the data bits, expected: four times as many are still only a tenth
_JUMP = 0.2  # symbols by which the clock bends at one knot; a wandering one stays below
_LIKELY_SLIP = 0.02  # the chance of one, from which it is warned of
_GAP = 2  # symbols without a sample
_NAMED_SPIKES = 5


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    """The symbols found in a recording.

    Attributes:
        symbols: 0 or 1, pilots included, shape (K,).
        pilots: How many of them were given.
        starts: When each symbol starts at the sensor, in s, shape (K,). The travel time cannot
            be told from a late start, so it is part of these times.
        table: The samples within the frame: `time` in s, `signal`, the `fit` to it that follows
            from the symbols, and whether the sample was passed over as a `spike`.
        notes: What a user should know, such as the spikes that were passed over.
        probabilities: The probability that each symbol is 1, shape (K,).
        warnings: Those of the notes that say why the symbols may mislead.
    """

    symbols: Bits
    pilots: int
    starts: Floats
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    probabilities: Floats = field(default_factory=lambda: np.empty(0))
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        digits = "".join(map(str, self.symbols[:60])) + "..." * (self.symbols.size > 60)
        lines = [f"Decoding of {self.symbols.size:,} symbols: {digits}"]
        return "\n".join([*lines, f"Expected errors: {self.expected_errors:.1f}", *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{self.tables['decisions'].to_html(max_rows=10)}"

    @property
    def expected_errors(self) -> float:
        """How many symbols are wrong on average, by their probabilities."""
        return _expected_errors(self.probabilities)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`table` as "decoding", and "decisions" with one row a symbol."""
        pilot = np.arange(self.symbols.size) < self.pilots
        decisions = pd.DataFrame({"start": self.starts, "symbol": self.symbols, "pilot": pilot})
        decisions["probability"] = pd.Series(self.probabilities)
        return {"decoding": self.table, "decisions": decisions}


def _expected_errors(ones: Floats) -> float:
    """Of decisions for the likelier symbol, given the probability that each is 1."""
    return float(np.minimum(ones, 1 - ones).sum())


class _Frame(NamedTuple):
    """The stretches, joined. Times are in nominal symbol intervals."""

    ones: Floats  # (K,), the probability that each symbol is 1
    starts: Floats  # (K,)
    times: Floats  # (N,), of the samples
    fit: Floats  # (N,), in the samples' unit
    explained: float  # the share of the variance, on average over the stretches
    jumps: Floats  # the times at which the clock changes abruptly


def decode(
    recording: Recording,
    *,
    symbol_interval: float,
    pilots: ArrayLike,
    symbols: int,
    start: float | None = None,
) -> Decoding:
    """Find a frame, learn its response from the pilots, and follow gain, baseline and clock.

    Args:
        recording: The recording, in any unit and of either polarity.
        symbol_interval: The nominal one, in s.
        pilots: The 0s and 1s that open the frame.
        symbols: K, the length of the frame, pilots included.
        start: Roughly when the first symbol arrives, in s; by default 0. If the pilots are not
            within a few symbols of it, the whole recording is searched.

    >>> from particlesim import load_scenario, record
    >>> pilots = [1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0]
    >>> frame = {"frame.pilots": pilots, "frame.data_symbols": 24}
    >>> recording, sent = record(load_scenario("base", frame))
    >>> found = decode(recording, symbol_interval=12.0, pilots=pilots, symbols=40)
    >>> int((found.symbols != sent).sum())
    0
    """
    interval = measure("--symbol-interval", symbol_interval, "s", positive=True)
    count = whole("--symbols", symbols, 1, MAX_SYMBOLS)
    known = _checked_pilots(pilots, count)
    start = None if start is None else _checked_start(start, recording)
    _check_recording(recording, interval, count)

    origin = float(recording.time[0])  # clock times would cost the slots their precision
    time = (recording.time - origin) / interval
    near = ((start or 0.0) - origin) / interval
    samples = Samples(time, recording.signal)
    stretches = list(hear_frame(find_frame(samples, known, count, near), known, count))
    mismatch, _ = agreement(stretches[0].model, known)
    frame = _joined(stretches, count)
    starts = frame.starts

    unseen = int((starts > time[-1]).sum())
    if unseen > 1 and mismatch <= POOR_MATCH and frame.explained >= POOR_FIT:
        raise InputError(
            f"The recording ends {count - unseen:,} symbols after the start of the pilots, but "
            f"--symbols is {count:,}. Use --symbols {count - unseen}, or check --symbol-interval."
        )
    warnings = _doubts(known.size, mismatch, frame)
    warnings += _slip_warning(stretches, origin + starts * interval)
    warnings += _gap_warning(recording.time, origin + starts[[0, -1]] * interval, interval)
    if frame.jumps.size:
        warnings.append(
            f"The clock jumps near {origin + frame.jumps[0] * interval:.6g} s, so the later bits "
            "may be shifted by one. Check the recording's times there."
        )
    if abs(starts[0] - near) > _NEAR and (start is not None or 0 <= near <= time[-1]):
        warnings.append(
            f"The pilots were found at {origin + starts[0] * interval:.6g} s, "
            f"not near {start or 0:.6g} s. If that is wrong, give --start."
        )
    spikes = samples.spikes[(starts[0] <= samples.spikes) & (samples.spikes <= frame.times[-1])]
    notes = [*warnings, _spike_note(origin + spikes * interval)] if spikes.size else warnings
    inside = (time >= frame.times[0]) & (time <= frame.times[-1])
    fit = samples.in_sensor_units(np.interp(time[inside], frame.times, frame.fit))
    table = pd.DataFrame(
        {"time": recording.time[inside], "signal": recording.signal[inside], "fit": fit}
    )
    table["spike"] = np.isin(time[inside], time[np.searchsorted(time, spikes)])
    return Decoding(
        symbols=(frame.ones > 0.5).astype(np.uint8),
        pilots=known.size,
        starts=origin + starts * interval,
        table=table,
        notes=tuple(notes),
        probabilities=frame.ones,
        warnings=tuple(warnings),
    )


def _joined(stretches: list[Stretch], count: int) -> _Frame:
    ones, starts, times, fit, jumps = np.empty((5, 0))
    explained = []
    for model, first, own, _ in stretches:
        rebuilt = rebuild(model, (own > 0.5).astype(np.uint8))
        explained.append(rebuilt.explained)
        # A later stretch takes over once the pulses that it does not know have faded.
        skipped = SHARED if first else 0
        own_starts = model.times(np.arange(skipped, own.size, dtype=float) + rebuilt.onset)
        ones = np.append(ones[: first + skipped], own[skipped:])
        starts = np.append(starts[: first + skipped], own_starts)
        since = own_starts[0] if first else -np.inf
        fit = np.append(fit[times < since], rebuilt.fit[rebuilt.times >= since])
        times = np.append(times[times < since], rebuilt.times[rebuilt.times >= since])
        bends = abs(np.diff(model.curves[0, 1:-2], 2))  # few pulses tell of the outer knots
        if bends.max(initial=0) > _JUMP:
            jumps = np.append(jumps, model.knots[2 + bends.argmax()])
    return _Frame(ones[:count], starts[:count], times, fit, float(np.mean(explained)), jumps)


def _checked_start(start: Any, recording: Recording) -> float:
    if is_moment(start) and recording.origin is not None:
        with suppress(TypeError):  # only one of them has a time zone: refused below
            start = pd.Timestamp(start) - recording.origin
    seconds = plain("--start", in_unit("--start", start, "s"))
    if not (isinstance(seconds, Real) and math.isfinite(seconds)):
        raise InputError(f"--start is {start!r}. Give a finite time.")
    return float(seconds)


def _checked_pilots(pilots: ArrayLike, count: int) -> Bits:
    known = bits("--pilots", pilots)
    if known.size < MIN_PILOTS:
        raise InputError(
            f"--pilots has {known.size} symbols, too few to learn the response. "
            f"Give at least {MIN_PILOTS}; 20 or more are safer."
        )
    if (known[:_LONGEST_RUN] == known[0]).all():
        raise InputError(
            f"The first {min(known.size, _LONGEST_RUN)} --pilots are all {known[0]}, so pulse and "
            "baseline look alike. Begin with a mix of 0s and 1s."
        )
    if known.size > count:
        raise InputError(
            f"--pilots has {known.size:,} symbols, but --symbols is {count:,}. "
            "Count the pilots in --symbols."
        )
    return known


def _check_recording(recording: Recording, interval: float, count: int) -> None:
    if recording.distance is not None and np.unique(recording.distance).size > 1:
        raise InputError("The recording holds several distances. Decode one sensor at a time.")
    times = np.unique(recording.time)
    span = float(times[-1] - times[0]) if times.size else 0.0
    if span < (count - 1) * interval * (1 - CLOCK_TOLERANCE):
        raise InputError(
            f"The recording lasts {span:.4g} s, too short for {count:,} symbols of "
            f"{interval:.4g} s. Check --symbols and --symbol-interval."
        )
    samples = interval / float(np.median(np.diff(times)))
    if samples < _MIN_SAMPLES * (1 - CLOCK_TOLERANCE):
        raise InputError(
            f"The recording has {samples:.2g} samples per symbol, and decoding needs "
            f"{_MIN_SAMPLES}. Check --symbol-interval and its unit, or sample faster."
        )
    if recording.signal.min() == recording.signal.max():
        raise InputError("The signal never changes. Check that this is the sensor's column.")


def _spike_note(times: Floats) -> str:
    named = ", ".join(f"{time:.10g}" for time in times[:_NAMED_SPIKES].round(3))
    more = f" and {times.size - _NAMED_SPIKES:,} more" * (times.size > _NAMED_SPIKES)
    return f"Passed over {'spikes' if times.size > 1 else 'a spike'} at {named} s{more}."


def _slip_warning(stretches: list[Stretch], starts: Floats) -> list[str]:
    """A slip costs half of the later bits or none, which their expected number hides."""
    slips = [slip for stretch in stretches for slip in stretch.slips]
    if (chance := sum(slip.chance for slip in slips)) < _LIKELY_SLIP:
        return []
    return [
        f"Another clock fits nearly as well. With a chance of about {min(chance, 1):.0%}, the bits "
        f"from near {starts[max(slips).symbol]:.6g} s on are shifted, and far more are wrong than "
        "expected. Check them against any bits that you know."
    ]


def _gap_warning(times: Floats, span: Floats, interval: float) -> list[str]:
    """Of the longest gap within `span`. All are in s."""
    lengths = np.diff(times.clip(*span))
    if not (count := int((lengths > _GAP * interval).sum())):
        return []
    before, after = times[lengths.argmax() :][:2]
    others = f", the longest of {count:,} gaps" * (count > 1)
    return [
        f"There are no samples from {before:.10g} to {after:.10g} s{others}. "
        "The bits there are guesses."
    ]


def _doubts(pilots: int, mismatch: float, frame: _Frame) -> list[str]:
    notes = []
    explained, errors = frame.explained, _expected_errors(frame.ones)
    if mismatch > POOR_MATCH:
        notes.append(
            f"The recording contradicts {mismatch:.0%} of the pilots. Do not trust the bits; "
            "check --pilots and --symbol-interval."
        )
    if explained < POOR_FIT:
        notes.append(
            f"The fit explains only {max(explained, 0):.0%} of the recording's variance. "
            "Do not trust the bits; look at the figure."
        )
    if errors > max(_MANY_ERRORS * (frame.ones.size - pilots), 0.5):
        notes.append(
            f"Many decisions are close: expect about {max(errors, 1):,.0f} wrong bits, and more "
            "if the clock has slipped. Each bit's probability tells how sure it is."
        )
    if pilots < _ADVISED_PILOTS:
        notes.append(f"With only {pilots} pilots the start may be wrong. 20 or more are safer.")
    return notes
