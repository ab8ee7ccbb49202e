"""Quantities that change slowly along a frame: straight lines between knots."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from analytic.aliases import Floats

SPACING = 8  # symbols from one knot to the next
_TREND_LIFE = 300  # symbols
_STRETCH = _TREND_LIFE // SPACING  # knots


class Drift(NamedTuple):
    """A prior: a random walk on top of a trend that itself changes slowly."""

    walk: float  # standard deviation per √symbol
    trend: float  # standard deviation per symbol


CLOCK = Drift(0.008, 0.02)  # in symbols
GAIN = Drift(0.04, 0.008)  # in its logarithm
BASELINE = Drift(0.03, 0.003)  # in units of the largest tap


@lru_cache(maxsize=256)
def precision(drift: Drift, knots: int) -> Floats:
    """The inverse covariance of the values at the knots, leaving their common level free."""
    apart = SPACING * np.arange(knots - 1)
    steps = (drift.trend * SPACING) ** 2 * toeplitz(np.exp(-apart / _TREND_LIFE))
    steps += drift.walk**2 * SPACING * np.eye(knots - 1)
    difference = np.diff(np.eye(knots), axis=0)
    return np.asarray(difference.T @ np.linalg.solve(steps, difference))


def between(values: Floats, positions: Floats) -> Floats:
    """The curve through `values` at `positions`, in symbols from the first knot."""
    return np.asarray(np.interp(positions / SPACING, np.arange(values.size), values))


def shares(positions: Floats, knots: int) -> Floats:
    """How much each knot adds to the curve at each position; shape (positions, knots)."""
    return np.asarray(np.maximum(1 - abs(positions[:, None] / SPACING - np.arange(knots)), 0))


def cost(drift: Drift, values: Floats) -> float:
    """The prior's negative logarithm, up to a constant. Distant stretches count as independent."""
    stretches = (values[i : i + _STRETCH + 1] for i in range(0, values.size - 1, _STRETCH))
    rises = (stretch - stretch[0] for stretch in stretches)
    return float(sum(rise @ precision(drift, rise.size) @ rise for rise in rises) / 2)
