"""A recording."""

from __future__ import annotations

import datetime
import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.inputs.checks import is_listing, unwrapped
from analytic.inputs.errors import InputError
from analytic.inputs.fields import settle
from analytic.inputs.units import array_in


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """A sensor's signal at any times, in SI units. Rows are sorted by distance, then by time.

    Quantities and time spans are converted, and masked samples are left out.

    Attributes:
        time: In s, shape (n,).
        signal: In the sensor's own unit, shape (n,).
        distance: In m, shape (n,), if the rows come from known distances. One value serves all.
        notes: What the reader did that a user should know, such as rows left out.
        origin: If the times were given as timestamps, the earliest, which is time 0.

    >>> Recording(time=[2, 0, 1], signal=[0.3, 0.1, 0.9]).signal
    array([0.1, 0.9, 0.3])
    """

    time: Floats
    signal: Floats
    distance: Floats | None
    notes: tuple[str, ...]
    origin: pd.Timestamp | None

    def __init__(
        self,
        *,
        time: ArrayLike,
        signal: ArrayLike,
        distance: ArrayLike | None = None,
        notes: tuple[str, ...] = (),
        origin: pd.Timestamp | None = None,
    ) -> None:
        time, signal = _kept(time), _kept(signal)
        if is_moment(_first(time)):
            time, origin = _since_earliest(time)
            notes = (*notes, f"Time 0 is {origin}, the earliest time.")
        if signal_unit := _unit_of(signal):
            notes = (*notes, f"The signal is in {signal_unit}.")
        given = {"signal": (signal, signal_unit), "time": (time, "s"), "distance": (distance, "m")}
        columns = {
            k: array_in(k, values, unit)
            for k, (values, unit) in given.items()
            if values is not None
        }
        if "distance" in columns and columns["distance"].ndim == 0:
            columns["distance"] = columns["distance"].repeat(columns["time"].size)
        for name, column in columns.items():
            wanted = f"{name} must be a flat list of finite numbers, one for each time."
            if column.shape != (columns["time"].size,):
                raise InputError(wanted)
            if not np.isfinite(np.ma.filled(column, 0)).all():
                raise InputError(f"{wanted} Drop the samples that lack one, or mask them.")
        masked = np.any([np.ma.getmaskarray(column) for column in columns.values()], axis=0)
        if masked.any():
            notes = (*notes, f"Left out {masked.sum():,} masked of {masked.size:,} samples.")
        columns = {name: np.asarray(column)[~masked] for name, column in columns.items()}
        order = np.lexsort(list(columns.values())[1:])
        settle(self, **{name: columns[name][order] if name in columns else None for name in given})
        settle(self, notes=tuple(notes), origin=origin)

    def __repr__(self) -> str:
        span = f" from {self.time.min():g} s to {self.time.max():g} s" if self.time.size else ""
        return "\n".join([f"Recording of {self.time.size:,} samples{span}", *self.notes])


def is_moment(value: object) -> bool:
    return isinstance(value, datetime.date | np.datetime64)


def _kept(values: Any) -> Any:
    """Looking at an iterator's first value would use it up."""
    return list(values) if isinstance(values, Iterator) else values


def _first(values: Any) -> Any:
    held = unwrapped(values)
    return next((e for e in held if e is not np.ma.masked), None) if is_listing(held) else None


def _since_earliest(times: Any) -> tuple[Any, Any]:
    """Timestamps as spans from the earliest, and that one."""
    is_masked = np.ma.isMaskedArray(times)
    try:
        stamps = pd.DatetimeIndex(times.filled(np.datetime64("NaT", "s")) if is_masked else times)
    except (TypeError, ValueError):
        raise InputError("time mixes kinds of timestamp or time zones. Give it in one.") from None
    spans = (stamps - stamps.min()).to_numpy()
    return np.ma.masked_array(spans, times.mask) if is_masked else spans, stamps.min()


def _unit_of(signal: Any) -> str:
    """The sensor's own unit, which is that of its first sample."""
    holders = (unwrapped(signal), _first(signal))
    return next(
        (
            str(u)
            for each in holders
            for n in ("units", "unit")
            if (u := getattr(each, n, None)) is not None
        ),
        "",
    )


def digest(recording: Recording) -> str:
    columns = (recording.time, recording.signal, recording.distance)
    return hashlib.sha256(b"".join(c.tobytes() for c in columns if c is not None)).hexdigest()
