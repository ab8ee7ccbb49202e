"""Quantities that change slowly along a recording: straight lines between knots."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats

SPACING = 10  # nominal symbol intervals from one knot to the next
_TREND_LIFE = 200  # symbols
_RESTLESS = 3.0  # an unrest that few clocks exceed


class Drift(NamedTuple):
    """A Gaussian prior, as standard deviations: a straight line, and wander around it."""

    level: float  # of the mean over the anchors
    slope: float  # per symbol
    walk: float  # of a random walk, per √symbol
    trend: float  # of a slope that itself changes, per symbol
    anchors: range  # knots


# The taps can undo a change of clock or gain that is the same everywhere, so their level is held.
# That of the gain is held a little way in, since the first pulses may be weak or missing.
CLOCK = Drift(0.01, 0.02, 0.004, 0.004, range(1))  # in symbols
GAIN = Drift(0.01, 0.005, 0.02, 0.004, range(1, 3))  # in its logarithm
BASELINE = Drift(100.0, 0.003, 0.02, 0.002, range(1))  # in the pulse's size
DRIFTS = (CLOCK, GAIN, BASELINE)


@lru_cache(maxsize=256)
def wander(drift: Drift, knots: int) -> Floats:
    """The covariance of the knots' departures from the straight line."""
    index = np.arange(knots)
    alike = np.exp(-SPACING * abs(index[:, None] - index) / _TREND_LIFE)
    steps = (drift.trend * SPACING) ** 2 * alike + drift.walk**2 * SPACING * np.eye(knots)
    sums = np.tri(knots) - np.tri(knots)[drift.anchors].mean(axis=0)
    return np.asarray(sums @ steps @ sums.T)


@lru_cache(maxsize=256)
def line(drift: Drift, knots: int) -> Floats:
    """The covariance of the straight line at the knots."""
    rise = drift.slope * SPACING * (np.arange(knots) - np.mean(drift.anchors))
    return np.asarray(drift.level**2 + np.outer(rise, rise))


def covariance(drift: Drift, unrest: float, knots: int) -> Floats:
    """Of the values at the knots, if they wander `unrest` times as much as `drift` says."""
    return line(drift, knots) + unrest**2 * wander(drift, knots)


def continued(drift: Drift, unrest: float, values: Floats, knots: int) -> Floats:
    """`values`, followed by their likeliest continuation up to `knots`."""
    joint = covariance(drift, unrest, knots)[:, : values.size]
    return np.asarray(joint @ np.linalg.solve(joint[: values.size], values))


def smoothed(drift: Drift, values: Floats, error: float) -> Floats:
    """The likeliest curve, given `values` that each have a standard deviation of `error`."""
    prior = covariance(drift, _RESTLESS, values.size)
    return np.asarray(prior @ np.linalg.solve(prior + error**2 * np.eye(values.size), values))


def cost(drift: Drift, unrest: float, values: Floats) -> float:
    """The prior's negative logarithm, up to a constant."""
    return float(values @ np.linalg.solve(covariance(drift, unrest, values.size), values) / 2)


def between(values: Floats, ages: Floats) -> Floats:
    """The curve through `values` at `ages`, the times since the first knot."""
    return np.asarray(np.interp(ages / SPACING, np.arange(values.size), values))


def shares(ages: Floats, knots: int) -> Floats:
    """How much each knot adds to the curve at each age; shape (ages, knots)."""
    return np.asarray(np.maximum(1 - abs(ages[:, None] / SPACING - np.arange(knots)), 0))
