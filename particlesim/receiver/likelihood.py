"""How likely counts are, given their expected values.

Counts are taken as Poisson. A variance s on top of the counts' own gives the shifted form
(z + s) log(μ + s) − μ, which also takes negative and fractional input and tends to least
squares as s grows. Where molecules linger from one sample to the next, a count is instead the
previous one's survivors, Binomial(z_prev, ρ), plus Poisson arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.numerics.jit import inline, kernel
from analytic.numerics.logarithm import log

FLOOR = 1e-3  # counts: keeps a stray count where none is expected from being impossible
NOISE_SYMBOLS = 200  # enough to see a baseline or extra noise


class Noise(NamedTuple):
    """What the samples hold besides the molecules sent."""

    baseline: float = 0.0
    variance: float = 0.0  # s


class Evidence(NamedTuple):
    """Samples, shape (K, X), ready to be compared with what the symbols add to them."""

    counts: Floats
    known: Floats  # the expected arrivals that do not depend on the unknown symbols
    previous: Floats  # the count one sample earlier
    survival: float  # ρ; 0 for independent counts


@inline
def floor_of(noise: Noise) -> float:
    """What to add to an expected count, beside the samples of `independent`."""
    return max(noise.baseline + noise.variance, 0.0) + FLOOR


@kernel
def independent(blocks: Floats, noise: Noise) -> Evidence:
    counts = np.empty(blocks.shape)
    samples, shifted = blocks.ravel(), counts.ravel()
    for i in range(samples.size):
        shifted[i] = max(samples[i] + noise.variance, 0.0)
    return Evidence(counts, np.full(blocks.shape, floor_of(noise)), counts, 0.0)


def wary(known: Noise, taps: Floats) -> Noise:
    """Noise large enough that an unknown baseline or a wrong template does little harm."""
    return Noise(known.baseline, float(taps.max()) / 2)


@kernel
def measure_noise(blocks: Floats, expected: Floats, known: Noise) -> Noise:
    """The noise seen where the fewest molecules are expected; `known` unless clearly more."""
    samples, means = blocks.ravel(), expected.ravel()
    level = _lower_quartile(means[:5000])
    size = negatives = 0
    quiet = everywhere = excess = squares = negative_squares = 0.0
    for i in range(samples.size):
        everywhere += means[i]
        if means[i] <= level:
            residual = samples[i] - means[i] - known.baseline
            size, quiet = size + 1, quiet + means[i]
            excess, squares = excess + residual, squares + residual**2
        if samples[i] < 0:
            negatives, negative_squares = negatives + 1, negative_squares + samples[i] ** 2
    typical = quiet / size + known.baseline + FLOOR
    if quiet / size > 0.1 * everywhere / samples.size:  # never quiet: the counts' own noise rules
        size, excess, squares = 1, 0.0, 0.0
    offset, variance = excess / size, squares / size - (excess / size) ** 2
    stray = 0.02 + 10 / size  # a few counts from wrongly decided symbols prove nothing
    if abs(offset) < stray + 5 * math.sqrt(max(variance, typical) / size):
        offset, variance = 0.0, squares / size
    variance -= max(typical + offset, 0)
    if variance < 2 * stray + typical * (0.5 + 10 / math.sqrt(size)):
        variance = 0.0
    # Counts are never negative, so any negative sample shows noise of about its size.
    return Noise(known.baseline + offset, max(variance, negative_squares / max(negatives, 1)))


@inline
def _lower_quartile(values: Floats) -> float:
    """By bisection, to 1e-7 of the largest value. None is negative."""
    low = high = 0.0
    for value in values:
        high = max(high, value)
    for _ in range(24):
        middle, below = (low + high) / 2, 0
        for i in range(values.size):
            below += values[i] <= middle
        low, high = (low, middle) if 4 * below >= values.size else (middle, high)
    return high


@kernel
def log_likelihood(evidence: Evidence, expected: Floats) -> float:
    """Of independent counts, up to a constant; the symbols add `expected` (K, X) to them."""
    counts, known, added = evidence.counts.ravel(), evidence.known.ravel(), expected.ravel()
    terms = np.empty(added.size)
    for i in range(added.size):
        terms[i] = counts[i] * log(known[i] + added[i]) - (known[i] + added[i])
    return float(terms.sum())


@inline
def add_log_likelihoods(
    totals: Floats, count: float, arrivals: Floats, previous: float, survival: float
) -> None:
    """Add that of one count under each of the expected `arrivals`, up to a constant."""
    if count < 1e-9:
        for i in range(totals.size):
            totals[i] -= arrivals[i]
    elif survival == 0:
        for i in range(totals.size):
            totals[i] += count * log(arrivals[i]) - arrivals[i]
    else:
        for i in range(totals.size):
            totals[i] += _saddle_point(count, arrivals[i], previous, survival)


@inline
def _saddle_point(count: float, arrivals: float, previous: float, survival: float) -> float:
    """With K the cumulant generating function, u = eˢ solves K'(s) = count, a quadratic.

    The ½ keeps it right where all but no molecules change.
    """
    leaving = 1 - survival
    b = survival * (previous - count) + arrivals * leaving
    root = math.sqrt(b * b + 4 * arrivals * survival * count * leaving)
    above, below = (2 * count * leaving, b + root) if b > 0 else (root - b, 2 * arrivals * survival)
    u = above / below
    tilted = leaving + survival * u
    curvature = previous * survival * u * leaving / tilted**2 + arrivals * u
    exponent = previous * log(tilted) + arrivals * (u - 1) - count * log(u)
    return exponent - 0.5 * log(curvature + 0.5)
