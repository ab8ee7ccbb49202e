"""Branch metrics: the log-likelihood of the counts z, given their expected values μ.

The **Poisson metric** is z log μ − μ. A variance s on top of the counts' own gives the shifted
Poisson form (z + s) log(μ + s) − μ, which also takes negative and fractional input and tends to
least squares as s grows.

The **covariance metric** allows for molecules that are counted more than once. With R_k the chance
that one counted now is counted k samples later, the renewal equation R_k = Σ_j φ_j R_{k−j} gives
the linear predictor φ_k, the chance that this is its next count. So a count is the previous one's
survivors, Binomial(z_{t−1}, φ_1), plus Poisson arrivals: the Σ_{k>1} φ_k z_{t−k} molecules that
return, and the symbols' response filtered by 1 − φ. This is an integer-valued autoregressive (INAR)
model; Al-Osh and Alzaid, J. Time Ser. Anal. 8, 1987.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.numerics.convolution import filtered, total_of
from analytic.numerics.jit import fused, inline, kernel
from analytic.numerics.logarithm import log
from analytic.response.interface import TAIL_TOLERANCE, Response

FLOOR = 1e-3  # counts: keeps a stray count where none is expected from being impossible
INDEPENDENT = np.empty((0, 0))  # in place of the predictors, for the Poisson metric
_PREDICTOR_ORDER = 8
_VECTOR = 8  # numbers that the widest processors take at once


class Noise(NamedTuple):
    """What the samples hold besides the molecules sent."""

    baseline: Floats  # (W,)
    variance: float = 0.0  # s


class Observations(NamedTuple):
    """Samples, shape (K, W), ready to be compared with what the symbols add to them."""

    counts: Floats
    known: Floats  # the expected arrivals that do not depend on the symbols searched
    previous: Floats  # the count one sample earlier
    survival: Floats  # φ_1 for each of the W samples; empty for the Poisson metric


def predictors_of(responses: Sequence[Response], species: int) -> Floats:
    """φ_1, φ_2, ... for each stream, with R averaged over where molecules are counted.

    A count of the background never returns, so R is scaled by the signal's share of all counts.
    """
    sensors = responses[0].sensors
    predictors = np.zeros((sensors, species, _PREDICTOR_ORDER))
    for sensor, kind in np.ndindex(sensors, species):
        again, total, signal = np.zeros(_PREDICTOR_ORDER + 1), 0.0, 1e-300
        for each in (r for r in responses if kind < r.frame.shares.shape[2]):
            seen = each.observed(0, kind, each.frame.block_count * each.width, TAIL_TOLERANCE)
            visits = seen[sensor::sensors].sum(axis=0) + 1e-300
            again += each.returns(kind, _PREDICTOR_ORDER * sensors + 1)[::sensors] @ visits
            total += visits.sum()
            released = each.molecules * each.frame.shares[:, :, kind].sum(axis=1).mean()
            signal += released * visits.sum() / each.frame.samples_per_symbol
        again *= signal / (signal + responses[0].background[sensor]) / total
        predictor = predictors[sensor, kind]
        for k in range(_PREDICTOR_ORDER):
            predictor[k] = again[k + 1] - predictor[:k] @ again[k:0:-1]
    return np.clip(predictors.reshape(-1, _PREDICTOR_ORDER), 1e-12, 1 - 1e-9)


@inline
def floor_of(noise: Noise, w: int) -> float:
    """What to add to the expected count of a block's sample w, beside those of `independent`."""
    return float(max(noise.baseline[w] + noise.variance, 0.0) + FLOOR)


@kernel
def floors_of(noise: Noise, blocks: int) -> Floats:
    """The same for all samples, shape (blocks, W)."""
    floors = np.full((blocks, noise.baseline.size), floor_of(noise, 0))
    for w in range(1, noise.baseline.size):
        if noise.baseline[w] != noise.baseline[0]:
            floors[:, w] = floor_of(noise, w)
    return floors


@kernel
def independent(blocks: Floats, noise: Noise) -> Observations:
    """For the Poisson metric."""
    counts = np.empty(blocks.shape)
    samples, shifted = blocks.ravel(), counts.ravel()
    for i in range(samples.size):
        shifted[i] = max(samples[i] + noise.variance, 0.0)
    return Observations(counts, floors_of(noise, len(blocks)), counts, np.empty(0))


@kernel
def correlated(
    counts: Floats, predictors: Floats, noise: Noise
) -> tuple[Observations, Observations]:
    """For the covariance metric; and the innovations, which are linear in the counts.

    Those are for comparing channels, which they do without bias.
    """
    shape, streams = counts.shape, len(predictors)
    known, previous = np.empty(shape), np.empty(shape)
    innovations, quiet, survival = np.empty(shape), np.empty(shape), np.empty(shape[1])
    for stream in range(streams):
        own, predictor = counts.ravel()[stream::streams].copy(), predictors[stream]
        floor = floor_of(noise, stream)
        rest, again = filtered(own, predictor), predictor.sum()
        spread = FLOOR + own.sum() / own.size * (again - predictor[0] ** 2)
        for w in range(stream, shape[1], streams):
            survival[w] = predictor[0]
        for i in range(own.size):
            place, before = i * streams + stream, own[i - 1] if i else floor
            returning = own[i] - rest[i] - predictor[0] * before if i else 0.0
            previous.flat[place] = before
            known.flat[place] = max(returning, 0.0) + floor * max(1 - again, 0.1)
            innovations.flat[place] = own[i] - predictor[0] * before - returning + spread
            quiet.flat[place] = max(floor * (1 - again), 0.0) + spread
    return (
        Observations(counts, known, previous, survival),
        Observations(innovations, quiet, quiet, np.empty(0)),
    )


@kernel
def arrival_taps(taps: Floats, predictors: Floats) -> Floats:
    """The taps filtered by 1 − φ: the molecules that are counted for the first time."""
    arrivals, streams = np.empty(taps.shape), len(predictors)
    for r in range(len(taps)):
        flat = arrivals[r].ravel()
        for stream in range(streams):
            own = filtered(taps[r].ravel()[stream::streams].copy(), predictors[stream])
            for i in range(own.size):
                flat[i * streams + stream] = max(own[i], 0.0)
    return arrivals


@kernel
def log_likelihood(observed: Observations, expected: Floats) -> float:
    """By the Poisson metric, up to a constant; the symbols add `expected` (K, W) to the counts."""
    counts, known, added = observed.counts.ravel(), observed.known.ravel(), expected.ravel()
    terms = np.empty(added.size)
    for i in range(added.size):
        terms[i] = counts[i] * log(known[i] + added[i]) - (known[i] + added[i])
    return total_of(terms)


@inline
def padded(size: int) -> int:
    """Up to whole vectors, since what a loop has left over takes six times as long a branch."""
    return (size + _VECTOR - 1) // _VECTOR * _VECTOR


@fused
def add_log_likelihoods(
    totals: Floats, size: int, arrivals: Floats, observed: Observations, m: int, w: int
) -> None:
    """Add that of one count under each of `size` expected `arrivals`, up to a constant."""
    count = observed.counts[m, w]
    if count < 1e-9:
        for i in range(size):
            totals[i] -= arrivals[i]
    elif not (observed.survival.size and observed.previous[m, w]):  # none can have stayed
        for i in range(size):
            totals[i] += count * log(arrivals[i]) - arrivals[i]
    else:
        previous, survival = observed.previous[m, w], observed.survival[w]
        for i in range(size):
            totals[i] += _saddle_point(count, arrivals[i], previous, survival)


@fused
def _saddle_point(count: float, arrivals: float, previous: float, survival: float) -> float:
    """The saddle-point approximation log p ≈ K(s) − s z − ½ log K″(s), for binomial plus Poisson.

    K is the cumulant generating function, and u = eˢ solves K′(s) = z, a quadratic. Adding ½ to K″
    keeps it right where almost no molecules change. Daniels, Ann. Math. Statist. 25, 1954.
    """
    leaving = 1 - survival
    b = survival * (previous - count) + arrivals * leaving
    root = math.sqrt(b * b + 4 * arrivals * survival * count * leaving)
    above, below = (2 * count * leaving, b + root) if b > 0 else (root - b, 2 * arrivals * survival)
    u = above / below
    tilted = leaving + survival * u
    # K″ + ½, times tilted², which saves a division.
    curvature = previous * survival * u * leaving + (arrivals * u + 0.5) * tilted**2
    exponent = (previous + 1) * log(tilted) + arrivals * (u - 1) - count * log(u)
    return exponent - 0.5 * log(curvature)
