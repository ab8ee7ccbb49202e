"""Decode on-off keying from a recording, knowing only the pilots and the nominal timing."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.inputs.checks import bits, plain, whole
from analytic.inputs.errors import InputError, warn
from analytic.inputs.units import in_unit, measure
from particlesim.measured.decoding import diagnostics
from particlesim.measured.decoding.joining import Joined, join
from particlesim.measured.decoding.reconstruction import POOR_FIT
from particlesim.measured.decoding.samples import Samples
from particlesim.measured.decoding.segments import decode_frame
from particlesim.measured.decoding.synchronising import (
    CLOCK_TOLERANCE,
    POOR_MATCH,
    agreement,
    find_frame,
)
from particlesim.measured.outliers import guessed, outlier_note
from particlesim.measured.recording import Recording, is_moment, on_clock, require_one_sensor

MAX_SYMBOLS = 20_000
MIN_PILOTS = 8
_LONGEST_RUN = 64  # of equal pilots at the start
_MIN_SAMPLES = 2  # per symbol


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    """The symbols found in a recording.

    Attributes:
        symbols: 0 or 1, pilots included, shape (K,).
        pilots: How many of them were given.
        starts: When each symbol starts at the sensor, in s, shape (K,). The travel time cannot
            be told from a late start, so it is part of these times.
        table: The samples within the frame: `time` in s, `signal`, the `fit` to it that follows
            from the symbols, and whether the sample is an outlier that was left out (`spike`).
        notes: What a user should know, such as the outliers that were left out.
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
        digits = "".join(map(str, self.symbols[:60])) + ("..." if self.symbols.size > 60 else "")
        lines = [f"Decoding of {self.symbols.size:,} symbols: {digits}"]
        return "\n".join([*lines, f"Expected errors: {self.expected_errors:.1f}", *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{self.tables['decisions'].to_html(max_rows=10)}"

    @property
    def expected_errors(self) -> float:
        """How many symbols are wrong on average, by their probabilities."""
        return diagnostics.expected_errors(self.probabilities)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`table` as "decoding", and "decisions" with one row a symbol."""
        pilot = np.arange(self.symbols.size) < self.pilots
        decisions = pd.DataFrame({"start": self.starts, "symbol": self.symbols, "pilot": pilot})
        decisions["probability"] = pd.Series(self.probabilities)
        return {"decoding": self.table, "decisions": decisions}


def decode(
    recording: Recording,
    *,
    symbol_interval: float,
    pilots: ArrayLike,
    symbols: int,
    start: float | None = None,
) -> Decoding:
    """Find a frame, learn its response from the pilots, and follow gain, baseline and clock.

    This is symbol-by-symbol MAP detection under intersymbol interference (ISI), by the BCJR
    algorithm, with the channel estimated by expectation–maximisation. See docs/decoding.md.

    Args:
        recording: The recording, in any unit and of either polarity.
        symbol_interval: The nominal one, in s.
        pilots: The 0s and 1s that open the frame.
        symbols: K, the length of the frame, pilots included.
        start: Roughly when the first symbol arrives, in s; by default 0. If the pilots are not
            within a few symbols of it, the whole recording is searched.

    Symbols that may mislead get an `InputWarning`.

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
    _check_recording(recording, interval, count)
    start = None if start is None else _checked_start(start, recording)

    origin = float(recording.time[0])  # clock times would cost the slots their precision
    time = (recording.time - origin) / interval
    near = ((start or 0.0) - origin) / interval
    samples = Samples(time, recording.signal, known)
    segments = list(decode_frame(find_frame(samples, known, count, near), known, count))
    mismatch, _ = agreement(segments[0].model, known)
    frame = join(segments, count)
    if mismatch <= POOR_MATCH and frame.explained >= POOR_FIT:
        _require_whole_frame(frame.starts, known.size, time[-1])

    starts = origin + frame.starts * interval
    is_kept = ~np.isin(time, samples.outliers)
    is_kept[[0, -1]] = True  # so that outliers at either end make a gap too
    is_in_gap = diagnostics.in_gaps(recording.time[is_kept], starts, interval)
    is_in_gap[: known.size] = False
    frame = frame._replace(ones=guessed(frame.ones, is_in_gap))
    warnings = (
        *diagnostics.of_fit(frame, known.size, mismatch),
        *diagnostics.of_slips(frame.slips, starts),
        *diagnostics.of_gaps(recording.time[is_kept], starts, interval),
        *diagnostics.of_jumps(origin + np.array(frame.jumps) * interval),
        *diagnostics.of_start(recording.time, starts[0], start, interval),
    )
    for warning in warnings:
        warn(warning)
    is_in_frame = (frame.starts[0] <= samples.outliers) & (samples.outliers <= frame.times[-1])
    outliers = samples.outliers[is_in_frame]
    notes = [outlier_note(origin + outliers * interval)] if outliers.size else []
    return Decoding(
        symbols=(frame.ones > 0.5).astype(np.uint8),
        pilots=known.size,
        starts=starts,
        table=_table(recording, time, samples, frame, outliers),
        notes=(*warnings, *notes),
        probabilities=frame.ones,
        warnings=warnings,
    )


def _table(
    recording: Recording, time: Floats, samples: Samples, frame: Joined, outliers: Floats
) -> pd.DataFrame:
    """`time` is the recording's in nominal symbol intervals, as are the times of the `outliers`."""
    inside = (time >= frame.times[0]) & (time <= frame.times[-1])
    columns = {
        "time": recording.time[inside],
        "signal": recording.signal[inside],
        "fit": samples.offset + samples.scale * np.interp(time[inside], frame.times, frame.fit),
        "spike": np.isin(time[inside], time[np.searchsorted(time, outliers)]),
    }
    return pd.DataFrame(columns)


def _require_whole_frame(starts: Floats, pilots: int, end: float) -> None:
    """Unless even the pilots are cut off, when the start that was found means little."""
    recorded = int((starts <= end).sum())
    if pilots <= recorded < starts.size - 1:
        raise InputError(
            f"The recording ends {recorded:,} symbols after the start of the pilots, but "
            f"--symbols is {starts.size:,}. Use --symbols {recorded}, or check --symbol-interval."
        )


def _checked_start(start: Any, recording: Recording) -> float:
    if is_moment(start) and recording.origin is not None:
        with suppress(TypeError):  # only one of them has a time zone: refused below
            start = pd.Timestamp(start) - recording.origin
    seconds = plain("--start", in_unit("--start", start, "s"))
    if not (isinstance(seconds, Real) and math.isfinite(seconds)):
        raise InputError(f"--start is {start!r}. Give a finite time.")
    return on_clock(recording, float(seconds))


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
    require_one_sensor(recording)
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
