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

FLOOR = 1e-3  # counts: keeps a stray count where none is expected from being impossible


class Noise(NamedTuple):
    """What the samples hold besides the molecules sent."""

    baseline: float = 0.0
    variance: float = 0.0  # s

    @property
    def floor(self) -> float:
        """What to add to an expected count, beside `shifted` samples."""
        return max(self.baseline + self.variance, 0.0) + FLOOR

    def shifted(self, blocks: Floats) -> Floats:
        return np.maximum(blocks + self.variance, 0)


class Evidence(NamedTuple):
    """Samples, shape (K, X), ready to be compared with what the symbols add to them."""

    counts: Floats
    known: Floats  # the expected arrivals that do not depend on the unknown symbols
    previous: Floats  # the count one sample earlier
    survival: float  # ρ; 0 for independent counts


def independent(blocks: Floats, noise: Noise) -> Evidence:
    counts = noise.shifted(blocks)
    return Evidence(counts, np.full(counts.shape, noise.floor), counts, 0.0)


def wary(known: Noise, taps: Floats) -> Noise:
    """Noise large enough that an unknown baseline or a wrong template does little harm."""
    return Noise(known.baseline, float(taps.max()) / 2)


def measure_noise(blocks: Floats, expected: Floats, known: Noise) -> Noise:
    """The noise seen where the fewest molecules are expected; `known` unless clearly more."""
    quiet = expected <= np.quantile(expected.ravel()[:5000], 0.25)
    own = expected[quiet] + known.baseline
    excess, typical = blocks[quiet] - own, own.mean() + FLOOR
    if expected[quiet].mean() > 0.1 * expected.mean():  # never quiet: the counts' own noise rules
        excess = np.zeros(1)
    offset = float(excess.mean())
    stray = 0.02 + 10 / excess.size  # a few counts from wrongly decided symbols prove nothing
    if abs(offset) < stray + 5 * math.sqrt(max(excess.var(), typical) / excess.size):
        offset = 0.0
    variance = float(((excess - offset) ** 2).mean()) - max(typical + offset, 0)
    if variance < 2 * stray + typical * (0.5 + 10 / math.sqrt(excess.size)):
        variance = 0.0
    # Counts are never negative, so any negative sample shows noise of about its size.
    negative = blocks[blocks < 0]
    variance = max(variance, float(np.mean(negative**2)) if negative.size else 0.0)
    return Noise(known.baseline + offset, variance)


@kernel
def log_likelihood(evidence: Evidence, expected: Floats) -> float:
    """Up to a constant, where the symbols add `expected` (K, X) to the known arrivals."""
    total = 0.0
    for m in range(expected.shape[0]):
        for q in range(expected.shape[1]):
            arrivals = evidence.known[m, q] + expected[m, q]
            total += sample_log_likelihood(
                evidence.counts[m, q], arrivals, evidence.previous[m, q], evidence.survival
            )
    return total


@inline
def sample_log_likelihood(count: float, arrivals: float, previous: float, survival: float) -> float:
    if survival == 0:
        return count * math.log(arrivals) - arrivals if count else -arrivals
    leaving = 1 - survival
    if count < 1e-9:
        return previous * math.log(leaving) - arrivals
    # The saddle-point approximation. With K the cumulant generating function, u = eˢ solves
    # K'(s) = count, a quadratic. The ½ keeps it right where all but no molecules change.
    b = survival * (previous - count) + arrivals * leaving
    root = math.sqrt(b * b + 4 * arrivals * survival * count * leaving)
    u = 2 * count * leaving / (b + root) if b > 0 else (root - b) / (2 * arrivals * survival)
    tilted = leaving + survival * u
    curvature = previous * survival * u * leaving / tilted**2 + arrivals * u
    exponent = previous * math.log(tilted) + arrivals * (u - 1) - count * math.log(u)
    return exponent - 0.5 * math.log(curvature + 0.5)
