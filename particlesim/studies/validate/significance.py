"""Tests of counts against their exact moments, which stay valid when events are rare.

Runs in which a rare event did not happen show too small a mean and too small a spread at once,
and a plain Student or Hotelling test takes that for proof. So a deviation δ is compared with the
variance seen plus ⅔ b |δ|, for missing events of size b. With ⅔, z² follows the likelihood ratio
of Poisson counts from below, and it tends to that of the plain test as events become many.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.numerics.propagator import Propagator

_TIME_BINS = 20
_LEAST_COUNTS = 200  # over all runs; with fewer, passing would say nothing
_LAGS = 64


def longest_stay(grid: Grid, frame: Frame) -> float:
    """The samples that one molecule adds to, if it stays long: about twice the mean, once seen."""
    samples = frame.block_count * frame.samples_per_symbol
    lags = min(samples, _LAGS)
    again = Propagator(grid.chain()).returns(frame.steps_per_sample(grid.dt), lags).sum(axis=2)
    mean = (again.sum(axis=0) + (samples - lags) * again[-1]).max()
    return float(np.clip(2 * mean - 1, 1, samples))


def square_step(variance: Floats | float) -> Floats:
    """A large squared residual of a count: two standard deviations and one more molecule."""
    return np.asarray((1 + 2 * np.sqrt(np.abs(variance))) ** 2)


def mean_test(
    residuals: Floats,
    mean: Floats,
    stay: float,
    molecules: int = 0,
    period: int = 1,
    slopes: Sequence[Floats] = (),
) -> float:
    """The p-value of Hotelling's T² test that `residuals` (runs, samples) average zero.

    They are summed in p time bins. With the mean x̄ and the covariance S of those over n runs,

        T² = n x̄ᵀ S⁻¹ x̄,    and (n − p) T² / (p (n − 1)) follows F(p, n − p).

    H. Hotelling, "The generalization of Student's ratio", Annals of Mathematical Statistics 2,
    1931.

    `molecules` is the size of a release; leave it out for the difference of two engines.
    With a `period`, samples are binned first by their place in it, so that a wrong delay shows.
    Each of `slopes` is a shape of error to test on its own too, which takes far fewer molecules.
    The p-values are then combined by Bonferroni's correction.
    """
    runs = len(residuals)
    if mean.sum() * runs < _LEAST_COUNTS:
        return math.nan
    starts = np.unique(np.linspace(0, mean.size, _TIME_BINS, endpoint=False).astype(int))
    order, bins = np.arange(mean.size).reshape(-1, period).T.ravel(), starts.size
    bin_of_sample = np.searchsorted(starts, order.argsort(), side="right") - 1
    binned = np.add.reduceat(residuals[:, order], starts, axis=1)
    excess, spread = binned.sum(axis=0), runs * np.atleast_2d(np.cov(binned.T))

    def along(weights: Floats) -> float:
        # Only events that lower the sum can be missing from too high a one: a molecule's stay
        # where the weights are negative, or its failure to add what most molecules add.
        each = weights[bin_of_sample]
        up, down = _largest_gain(each, stay), _largest_gain(-each, stay)
        usual = float(np.maximum(each, 0) @ mean) / molecules if molecules else math.inf
        step = min(down + usual, max(up, down))
        return _z_squared(weights @ excess, weights @ spread @ weights, step)

    def best(shape: Floats) -> float:
        # The weights Σ⁻¹ shape favour the bins, or their differences, that hardly vary, and
        # these prove little. Ridges try the others too.
        ridges = np.geomspace(1, 1 + spread.trace(), 20) + 1e-12 * spread.trace()
        weights = (np.linalg.solve(spread + ridge * np.eye(bins), shape) for ridge in ridges)
        return max(along(each * np.sign(each @ excess)) for each in weights)

    # T² is the largest z² of any weighted sum of the bins.
    t_squared, shrink = best(excess), (runs - bins) / (runs - 1)
    overall = float(stats.f.sf(shrink * t_squared / bins, bins, runs - bins))
    if not slopes:
        return overall
    # Rao's test of one shape, which allows for weights taken from the same runs.
    z_squared = max(best(np.add.reduceat(slope[order], starts)) for slope in slopes)
    rest = max(t_squared - z_squared, 0) / (runs - 1)
    directed = len(slopes) * float(stats.f.sf(shrink * z_squared / (1 + rest), 1, runs - bins))
    return min(2 * overall, 2 * directed, 1.0)


def covariance_test(
    residuals: Floats, mean: Floats, covariance: Floats, lag: int, stay: float
) -> float:
    """Student's test of Σ_i (z_i − μ_i)(z_{i+lag} − μ_{i+lag}); `covariance` is (lags, samples)."""
    runs, last = len(residuals), mean.size - lag
    if mean.sum() * runs < _LEAST_COUNTS:
        return math.nan
    sums = (residuals[:, lag:] * residuals[:, :last]).sum(axis=1)
    excess = sums.sum() - runs * covariance[lag, :last].sum()
    step = stay * float(square_step(covariance[0].max()))
    return float(stats.f.sf(_z_squared(excess, runs * sums.var(ddof=1), step), 1, runs - 1))


def _largest_gain(weights: Floats, stay: float) -> float:
    """The most that one molecule adds to a weighted sum of samples, in one unbroken stay."""
    added = np.cumsum(np.append(0, weights))
    return float(min((added - np.minimum.accumulate(added)).max(), stay * max(weights.max(), 0)))


def _z_squared(excess: float, variance: float, step: float) -> float:
    return float(excess**2 / (max(variance, 0) + 2 / 3 * step * abs(excess))) if excess else 0.0
