"""A recording."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.checks import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """A sensor's signal at any times, in SI units. Rows are sorted by distance, then by time.

    Attributes:
        time: In s, shape (n,).
        signal: In the sensor's own unit, shape (n,).
        distance: In m, shape (n,), if the rows come from known distances.
        notes: What the reader did that a user should know, such as rows left out.

    >>> Recording(time=[2, 0, 1], signal=[0.3, 0.1, 0.9]).signal
    array([0.1, 0.9, 0.3])
    """

    time: Floats
    signal: Floats
    distance: Floats | None
    notes: tuple[str, ...]

    def __init__(
        self,
        *,
        time: ArrayLike,
        signal: ArrayLike,
        distance: ArrayLike | None = None,
        notes: tuple[str, ...] = (),
    ) -> None:
        given = {"signal": signal, "time": time, "distance": distance}
        columns = {k: np.asarray(v, dtype=float) for k, v in given.items() if v is not None}
        for name, column in columns.items():
            if column.shape != (columns["time"].size,) or not np.isfinite(column).all():
                raise InputError(
                    f"{name} must be a flat list of finite numbers, one for each time."
                )
        order = np.lexsort(list(columns.values())[1:])
        for name in given:
            object.__setattr__(self, name, columns[name][order] if name in columns else None)
        object.__setattr__(self, "notes", notes)

    def __repr__(self) -> str:
        span = f" from {self.time.min():g} s to {self.time.max():g} s" if self.time.size else ""
        return "\n".join([f"Recording of {self.time.size:,} samples{span}", *self.notes])


def digest(recording: Recording) -> str:
    columns = (recording.time, recording.signal, recording.distance)
    return hashlib.sha256(b"".join(c.tobytes() for c in columns if c is not None)).hexdigest()
