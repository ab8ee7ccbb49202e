"""Release schedules."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Integers
from analytic.checks import InputError, whole

MAX_MOLECULES = 1_000_000_000  # in one release
MAX_STEP = 2**60


class Releases:
    """`counts[i]` molecules released at Markov step `steps[i]`, in any order.

    A molecule released at step k is in the inlet at step k + 1. `counts` may be one number.
    With a `spread`, each molecule is released at a random one of that many steps from k on.

    >>> Releases(steps=[30, 0], counts=100)
    Releases(steps=[0, 30], counts=[100, 100], spread=1)
    """

    def __init__(self, *, steps: ArrayLike, counts: ArrayLike, spread: int = 1) -> None:
        self.spread = whole("spread", spread, 1, MAX_STEP)
        steps = _whole_numbers("steps", steps, MAX_STEP)
        counts = _whole_numbers("counts", counts, MAX_MOLECULES)
        if steps.ndim != 1 or counts.shape not in ((), steps.shape):
            raise InputError("steps must be a flat list, and counts one number or one per step.")
        order = np.argsort(steps, kind="stable")
        self.steps: Integers = steps[order]
        self.counts: Integers = np.broadcast_to(counts, steps.shape)[order]

    def __repr__(self) -> str:
        steps, counts = self.steps.tolist(), self.counts.tolist()
        return f"Releases({steps=}, {counts=}, spread={self.spread})"


def _whole_numbers(key: str, values: ArrayLike, most: int) -> Integers:
    array = np.asarray(values)
    in_range = array.dtype.kind in "iuf" and ((array >= 0) & (array <= most)).all()
    if not in_range or (array % 1).any():
        raise InputError(f"{key} must hold whole numbers from 0 to {most:,}.")
    return array.astype(np.int64)
