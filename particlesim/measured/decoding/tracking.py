"""Find the clock that the pulses themselves keep. Times are in nominal symbol intervals."""

import numpy as np

from analytic.aliases import Floats, Integers
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.model import Model, hear

_TRIALS = 6  # clocks that are heard, spread over one symbol
_FINE = 16  # offsets in a symbol, among which the path is sought
_REACH = 4  # symbols from a steady clock
_STEP = 0.1  # symbols: the usual change of the offset from knot to knot


def tracked(model: Model) -> Floats:
    """The change at each knot that leads to the likeliest clock, however far that wanders.

    A fit moves the clock only to the nearest optimum, and so keeps a slip. But the likelihood
    around each knot repeats with every symbol of offset. A few trial clocks therefore give it for
    all offsets, and the best unbroken path through those has no slip.
    """
    clock = model.curves[0]
    steady = np.median(np.diff(clock)) * np.arange(clock.size)
    offsets = np.arange(-_REACH * _FINE, _REACH * _FINE + 1) / _FINE
    trials = np.arange(_TRIALS) / _TRIALS - 0.5
    heard = np.column_stack([_by_knot(model, trial) for trial in trials])
    scores = [
        np.interp(offsets + away, trials, row, period=1)
        for away, row in zip(steady - clock, heard, strict=True)
    ]
    path = offsets[_best_path(scores, offsets)]
    return np.asarray(drift.smoothed(drift.CLOCK, steady + path, _STEP / 2) - clock)


def _by_knot(model: Model, delay: float) -> Floats:
    """The log-likelihood of the samples around each knot, if all symbols come `delay` later."""
    hearing = hear(model.retimed(np.full(model.knots.size, delay)))
    ages = model.samples.time[hearing.rows] - model.origin
    return np.asarray(hearing.gains @ drift.shares(ages, model.knots.size))


def _best_path(scores: list[Floats], offsets: Floats) -> Integers:
    """By dynamic programming, from the offset 0 at the first knot."""
    moves = ((offsets[:, None] - offsets) / _STEP) ** 2 / 2
    totals, origins = np.where(offsets == 0, 0.0, -np.inf), []
    for score in scores[1:]:
        arrivals = totals - moves
        origins.append(arrivals.argmax(axis=1))
        totals = arrivals.max(axis=1) + score
    path = [totals.argmax()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])
