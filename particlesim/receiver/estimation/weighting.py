"""Weights for the counts that allow for their exact covariance C.

With μ_o the expected count in observed state o, R_o(k) the chance that a molecule there is seen k
samples later, and g_m the response to release m,

    C[t, t + k] = Σ_o μ_o(t) R_o(k) − Σ_m a_m N_tx g_m(t) g_m(t + k).

C is never formed. The best weights, C⁻¹ ∂μ/∂u, come from conjugate gradients, which need only its
products. They are preconditioned by the predictor φ of `detectors`, which all but whitens counts.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.correlation import return_length
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import add_scaled, dot, filtered, superpose
from analytic.numerics.jit import kernel
from analytic.response import TAIL_TOLERANCE, returns, sightings, whole_response
from particlesim.receiver.detectors import predictor_of
from particlesim.receiver.likelihood import Noise, floor_of

_MOST_ITERATIONS = 40
_WORTH_AN_ITERATION = 2e-3  # the share of information that it adds


class Correlation(NamedTuple):
    """One release's part of C. Observed states that are left alike are merged into *modes*."""

    taps: Floats  # N_tx g, shape (lags, X)
    molecules: float
    seen: Floats  # (modes, lags, X)
    again: Floats  # (modes, sample lags from 1)
    predictor: Floats

    @property
    def dispersion(self) -> float:
        """The variance of a long sum of counts, over that of independent ones; at least 1."""
        total = self.taps.sum()
        later = self.seen.sum(axis=(1, 2)) @ self.again.sum(axis=1)
        alone = total - (self.taps**2).sum() / self.molecules
        return max(float((total + 2 * later - total**2 / self.molecules) / (alone + 1e-300)), 1.0)


class _Covariance(NamedTuple):
    release: Correlation
    symbols: Bits
    modes: list[Floats]  # μ of each
    variances: Floats  # μ and the floor
    surprises: Floats  # the variance of a count given the earlier ones


def correlation_of(channel: Geometry, frame: Frame, molecules: float) -> Correlation:
    taps = molecules * whole_response(channel, frame, frame.block_count)
    samples = frame.block_count * frame.samples_per_symbol
    seen = molecules * sightings(channel, frame, samples, TAIL_TOLERANCE)[: taps.size]
    seen = np.pad(seen, ((0, taps.size - len(seen)), (0, 0)))
    again = returns(channel, frame, return_length(channel, frame, samples) + 1)[1:]
    _, strengths, modes = np.linalg.svd(again, full_matrices=False)
    modes = modes[: max((strengths > 1e-7).sum(), 1)]
    by_mode = np.ascontiguousarray(modes @ seen.T).reshape(-1, *taps.shape)
    again = np.ascontiguousarray(modes @ again.T)
    return Correlation(taps, float(molecules), by_mode, again, predictor_of(channel, frame))


@kernel
def weighted_scoring(
    release: Correlation, tangent: Floats, symbols: Bits, blocks: Floats, noise: Noise
) -> tuple[Floats, Floats, Floats]:
    """With the weights W: W (z − μ), its expected slope W ∂μ/∂u, and its covariance W C Wᵀ."""
    covariance, count = _covariance(release, symbols, floor_of(noise)), len(tangent) - 1
    residuals = blocks.ravel().copy()
    expected = superpose(tangent[0], symbols).ravel()
    for i in range(residuals.size):
        residuals[i] -= noise.baseline + expected[i]
    # Samples that are far less correlated than molecules would make them, as the Gaussian
    # source's are, would only gain noise from whitening.
    plain = _divided(residuals, covariance.variances)
    is_white = dot(_whitened(covariance, residuals), residuals) > 1.5 * dot(plain, residuals)
    slopes = [superpose(tangent[p + 1], symbols).ravel() for p in range(count)]
    solved = [_solve(covariance, slope, is_white) for slope in slopes]
    score, information, spread = np.empty(count), np.empty((count, count)), np.empty((count, count))
    for p in range(count):
        weights = solved[p][0]
        score[p] = dot(weights, residuals)
        for other in range(count):
            information[p, other] = dot(weights, slopes[other])
            spread[p, other] = dot(weights, solved[other][1])
    return score, information, spread


@kernel
def _covariance(release: Correlation, symbols: Bits, floor: float) -> _Covariance:
    means, squares = superpose(release.taps, symbols).ravel(), release.predictor.copy()
    for k in range(squares.size):
        squares[k] *= squares[k]
    surprises, of_floor = filtered(means, squares), floor * (1 + squares.sum())
    for i in range(means.size):
        surprises[i] = max(surprises[i], 1e-6 * means[i]) + of_floor
        means[i] += floor
    modes = [superpose(release.seen[mode], symbols).ravel() for mode in range(len(release.seen))]
    return _Covariance(release, symbols, modes, means, surprises)


@kernel
def _solve(covariance: _Covariance, slope: Floats, is_white: bool) -> tuple[Floats, Floats]:
    """The weights w for one parameter, and C w."""
    if is_white:
        weights = _divided(slope, covariance.variances)
        return weights, _times(covariance, weights)
    weights, product, rest = np.zeros(slope.size), np.zeros(slope.size), slope.copy()
    direction, before, information = np.zeros(slope.size), 1.0, 0.0
    for _ in range(_MOST_ITERATIONS):
        guess = _whitened(covariance, rest)
        size = dot(guess, rest)
        if size <= _WORTH_AN_ITERATION * information:
            break
        add_scaled(guess, size / before, direction)
        direction, before, pushed = guess, size, _times(covariance, guess)
        length = size / dot(direction, pushed)
        add_scaled(weights, length, direction)
        add_scaled(product, length, pushed)
        add_scaled(rest, -length, pushed)
        information += length * size
    return weights, product


@kernel
def _times(covariance: _Covariance, weights: Floats) -> Floats:
    """C w."""
    release, size = covariance.release, weights.size
    product, weighted = np.empty(size), np.empty(size)
    for i in range(size):
        product[i] = covariance.variances[i] * weights[i]
    for mode, means in enumerate(covariance.modes):
        ahead = np.zeros(size)
        for i in range(size):
            weighted[i] = means[i] * weights[i]
        for k, chance in enumerate(release.again[mode]):
            add_scaled(product[k + 1 :], chance, weighted)
            add_scaled(ahead, chance, weights[k + 1 :])
        for i in range(size):
            product[i] += means[i] * ahead[i]
    taps, width = release.taps.ravel(), release.taps.shape[1]
    for m in range(covariance.symbols.size):
        if covariance.symbols[m]:
            share = dot(taps, weights[m * width :]) / release.molecules
            add_scaled(product[m * width :], -share, taps)
    return product


@kernel
def _whitened(covariance: _Covariance, values: Floats) -> Floats:
    """Roughly C⁻¹ x: the filter 1 − φ, a division by what variance is left, and the filter back."""
    predictor = covariance.release.predictor
    scaled = _divided(filtered(values, predictor), covariance.surprises)
    result = scaled.copy()
    for k in range(predictor.size):
        add_scaled(result, -predictor[k], scaled[k + 1 :])
    return result


@kernel
def _divided(values: Floats, by: Floats) -> Floats:
    quotients = np.empty(values.size)
    for i in range(values.size):
        quotients[i] = values[i] / by[i]
    return quotients
