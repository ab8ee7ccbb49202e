"""Decision-directed maximum likelihood: sequence detection and Fisher scoring, in turns.

With the counts z taken as independent Poisson, of mean μ(u) under the symbols just detected,

    u ← u + J⁻¹ g,   g = Σ (z − μ) μ′ / μ,   J = Σ μ′ μ′ᵀ / μ,   μ′ = ∂μ/∂u.

Kay, Fundamentals of Statistical Signal Processing: Estimation Theory, 1993, chapter 7.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled, dot
from analytic.numerics.jit import kernel
from particlesim.receiver.estimation.lattice import Lattice, tangent_at
from particlesim.receiver.estimation.newton import bounded_step
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.trellis.detection import FULL, Effort, Path, detect, expected_counts
from particlesim.receiver.trellis.metrics import Noise, floors_of, independent, log_likelihood
from particlesim.receiver.trellis.signalling import Signalling, input_amounts
from particlesim.receiver.trellis.tail import superposed

_MOST_STEPS = 30
_SHARES = (1.0, 1 / 3, 1 / 10)  # of a step, tried in turn until the likelihood rises
_STARTS, _STEPS, _FAILURES = range(3)  # in `_Progress.tried`


class Fit(NamedTuple):
    u: Floats
    path: Path  # before the last small step, but with its gain in the score
    information: Floats  # J


class _Progress(NamedTuple):
    """Where the iteration stands, so that it can go on once a missing node has been added."""

    tried: Integers  # the starts done, this one's steps, and that step's failures by `_SHARES`
    step: Floats
    fit: Fit  # of this start
    best: Fit  # of those done


def maximise(
    surface: Surface,
    starts: Floats,
    blocks: Floats,
    noise: Noise,
    spacing: float,
    effort: Effort = FULL,
) -> Fit:
    """The highest of the likelihood's local maxima next to the `starts`, one u or a row for each.

    It uses the nodes of that `spacing`.
    """
    signalling, starts = surface.signalling, starts.reshape(-1, starts.shape[-1])
    none = Fit(starts[0], Path(signalling.known, blocks, -np.inf), np.empty((0, 0)))
    progress = _Progress(np.zeros(3, np.int64), np.zeros(starts.shape[1]), none, none)

    def resume(lattice: Lattice) -> Fit:
        nonlocal progress
        fit, best = _iterate(lattice, progress, starts, blocks, signalling, noise, spacing, effort)
        progress = _Progress(progress.tried, progress.step, fit, best)
        return best

    return surface.run(resume)


@kernel
def _iterate(
    lattice: Lattice,
    progress: _Progress,
    starts: Floats,
    blocks: Floats,
    signalling: Signalling,
    noise: Noise,
    spacing: float,
    effort: Effort,
) -> tuple[Fit, Fit]:
    """The new `fit` and `best`; the rest of `progress` changes in place."""
    tried, step, fit, best = progress
    while tried[_STARTS] < len(starts):
        done, steps, failures = tried[_STARTS], tried[_STEPS], tried[_FAILURES]
        u = _moved(fit.u, _SHARES[failures], step) if steps else starts[done]
        tangent = tangent_at(lattice, u, spacing)
        if not tangent.size:
            break
        is_worse = False
        if steps:
            expected = expected_counts(tangent[0], signalling, fit.path.symbols)
            is_worse = log_likelihood(independent(blocks, noise), expected) <= fit.path.score
        if is_worse:
            tried[_FAILURES] += 1
            is_done = tried[_FAILURES] == len(_SHARES)
        else:
            path = detect(tangent[0], np.empty((0, 0)), blocks, signalling, noise, effort)
            amounts = input_amounts(signalling, path.symbols, len(blocks))
            slopes = slopes_of(tangent, amounts, lattice.indices, lattice.owners, u.size)
            gradient, information = _score(slopes, path.expected, blocks, noise)
            step[:] = 0.0
            add_scaled(step, 1.0, bounded_step(u, gradient, information, lattice.low, lattice.high))
            gain = dot(step, gradient) / 2
            if gain < 0.5:  # within one standard error, where the tangent is as good as exact
                u, path = _moved(u, 1.0, step), Path(path.symbols, path.expected, path.score + gain)
            fit, tried[_STEPS], tried[_FAILURES] = Fit(u, path, information), steps + 1, 0
            is_done = gain < 0.5 or tried[_STEPS] == _MOST_STEPS
        if is_done:
            if not done or fit.path.score > best.path.score:
                best = fit
            tried[_STARTS], tried[_STEPS], tried[_FAILURES] = done + 1, 0, 0
    return fit, best


@kernel
def slopes_of(
    tangent: Floats, amounts: Floats, indices: Integers, owners: Integers, size: int
) -> Floats:
    """∂μ/∂u, for the inputs' `amounts` (R, K); shape (size of u, K × W)."""
    slopes = np.zeros((size, amounts.shape[1] * tangent.shape[3]))
    for r, owner in enumerate(owners):
        for p, index in enumerate(indices[owner]):
            own = superposed(tangent[p + 1, r : r + 1], amounts[r : r + 1])
            add_scaled(slopes[index], 1.0, own.ravel())
    return slopes


@kernel
def residuals_of(blocks: Floats, baseline: Floats, expected: Floats) -> Floats:
    """z − μ, shape (K, W), where the symbols add `expected` to the baseline."""
    residuals = np.empty(blocks.shape)
    for m in range(len(blocks)):
        for w in range(baseline.size):
            residuals[m, w] = blocks[m, w] - baseline[w] - expected[m, w]
    return residuals


@kernel
def _moved(u: Floats, share: float, step: Floats) -> Floats:
    moved = u.copy()
    add_scaled(moved, share, step)
    return moved


@kernel
def _score(slopes: Floats, expected: Floats, blocks: Floats, noise: Noise) -> tuple[Floats, Floats]:
    """g and J."""
    count, means, floors = len(slopes), expected.ravel(), floors_of(noise, len(blocks)).ravel()
    gradient, information = np.zeros(count), np.zeros((count, count))
    weights, residuals = (
        np.empty(means.size),
        residuals_of(blocks, noise.baseline, expected).ravel(),
    )
    for p in range(count):
        slope = slopes[p]
        for i in range(means.size):
            weights[i] = slope[i] / (means[i] + floors[i])
        gradient[p] = dot(weights, residuals)
        for other in range(p + 1):
            information[p, other] = information[other, p] = dot(weights, slopes[other])
    return gradient, information
