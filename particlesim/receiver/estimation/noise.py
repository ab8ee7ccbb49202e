"""Find a baseline or extra noise in the samples, beyond what the molecules cause."""

import math

from analytic.aliases import Floats
from analytic.numerics.convolution import total_of
from analytic.numerics.jit import brief, inline
from particlesim.receiver.trellis.metrics import FLOOR, Noise

NOISE_SYMBOLS = 200  # enough to see a baseline or extra noise


def generous_noise(baseline: Floats, peak: float) -> Noise:
    """So large, for a pulse of that `peak`, that a wrong baseline or template does little harm."""
    return Noise(baseline, peak / 2)


@brief
def measure_noise(blocks: Floats, expected: Floats, known: Noise) -> Noise:
    """The noise seen where the fewest molecules are expected; `known` unless clearly more."""
    level = _lower_quartile(expected.ravel()[:5000])
    size = negatives = 0
    quiet = background = everywhere = excess = squares = negative_squares = 0.0
    for m in range(len(blocks)):
        for w, baseline in enumerate(known.baseline):
            sample, mean = blocks[m, w], expected[m, w]
            everywhere += mean
            if mean <= level:
                residual = sample - mean - baseline
                size, quiet, background = size + 1, quiet + mean, background + baseline
                excess, squares = excess + residual, squares + residual**2
            if sample < 0:
                negatives, negative_squares = negatives + 1, negative_squares + sample**2
    typical = (quiet + background) / size + FLOOR
    if quiet / size > 0.1 * everywhere / blocks.size:  # never quiet: the counts' own noise rules
        size, excess, squares = 1, 0.0, 0.0
    offset, variance = excess / size, squares / size - (excess / size) ** 2
    stray = 0.02 + 10 / size  # a few counts from wrongly decided symbols prove nothing
    if abs(offset) < stray + 5 * math.sqrt(max(variance, typical) / size):
        offset, variance = 0.0, squares / size
    variance -= max(typical + offset, 0)
    if variance < 2 * stray + typical * (0.5 + 10 / math.sqrt(size)):
        variance = 0.0
    # Counts are never negative, so any negative sample shows noise of about its size.
    baselines = known.baseline.copy()
    for w in range(baselines.size):
        baselines[w] += offset
    return Noise(baselines, max(variance, negative_squares / max(negatives, 1)))


@brief
def mean_signal(blocks: Floats, baseline: Floats) -> float:
    return max(total_of(blocks.ravel()) / blocks.size - total_of(baseline) / baseline.size, 1e-3)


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
