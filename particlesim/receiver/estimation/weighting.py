"""Generalised least squares (GLS): weights for the counts that allow for their exact covariance C.

With μ_o the expected count in observed state o, R_o(k) the chance that a molecule there is counted
k samples later, and g_m the response to a release of N_m molecules,

    C[t, t + k] = Σ_o μ_o(t) R_o(k) − Σ_m N_m g_m(t) g_m(t + k).

C is never formed. The best weights, C⁻¹ ∂μ/∂u, come from conjugate gradients (Hestenes and Stiefel,
1952), which need only its products. They are preconditioned by the linear predictor φ of
`trellis.metrics`, which all but whitens the counts. Species are independent, so each has its own C.
Sensors are not: their samples form one sequence, as in `Response`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.correlation import return_length
from analytic.numerics.convolution import add_scaled, dot
from analytic.numerics.jit import kernel
from analytic.response.interface import TAIL_TOLERANCE, Response
from particlesim.receiver.trellis.metrics import FLOOR, Noise, floors_of, predictors_of
from particlesim.receiver.trellis.signalling import (
    Signalling,
    Symbols,
    input_amounts,
    joined,
    species_count,
    stacked_amounts,
)
from particlesim.receiver.trellis.tail import superposed

_MOST_ITERATIONS = 40
_NEGLIGIBLE = 1e-12  # a chance to be counted again, as by a sensor that lies upstream
_WORTH_AN_ITERATION = 2e-3  # the share of information that it adds


class Correlation(NamedTuple):
    """What one species' C is made of, by release: each slot of each transmitter.

    Observed states that molecules leave alike are merged into *modes*, by an SVD of R_o(k).
    """

    taps: Floats  # N_tx g, shape (releases, lags, width)
    molecules: Floats  # N_tx, (releases,)
    amounts: Floats  # (releases, M), and their `owners`, as in `Signalling`
    owners: Integers
    seen: Floats  # N_tx g in each mode, (modes, releases, lags, width)
    again: Floats  # R, (modes, sample lags from 1)
    sensors: Integers  # (modes,), the one in which each is seen
    predictors: Floats  # φ of each sensor
    variance_inflation: float  # the variance of a long sum of counts, over that of independent ones


class _Covariance(NamedTuple):
    release: Correlation
    amounts: Floats  # (releases, K)
    modes: list[Floats]  # μ of each
    variances: Floats  # μ and the floor
    innovations: Floats  # the variance of a count given the earlier ones


def correlations_of(responses: Sequence[Response]) -> list[Correlation]:
    """One for each species."""
    count = species_count(responses)
    predictors = predictors_of(responses, count)
    return [_correlation(responses, s, predictors[s::count].copy()) for s in range(count)]


def _correlation(responses: Sequence[Response], species: int, predictors: Floats) -> Correlation:
    transmitters = [t for t, each in enumerate(responses) if species < each.frame.shares.shape[2]]
    responses, frame = [responses[t] for t in transmitters], responses[0].frame
    samples = frame.block_count * responses[0].width
    lags = max(return_length(each, species, samples) for each in responses)
    again = [each.returns(species, lags + 1)[1:] for each in responses]
    modes, sensors = _modes(np.hstack(again), _sensors_of_states(responses, species, samples))
    own_modes = np.split(modes, np.cumsum([each.shape[1] for each in again])[:-1], axis=1)

    taps = joined([each.molecules * each.whole_taps()[..., species] for each in responses])
    seen, size = [], taps[0].size
    for response, own in zip(responses, own_modes, strict=True):
        for slot in range(response.frame.shares.shape[1]):
            by_state = response.observed(slot, species, samples, TAIL_TOLERANCE)[:size]
            seen.append(np.zeros((len(modes), size)))
            seen[-1][:, : len(by_state)] = response.molecules * own @ by_state.T
    shares = [each.frame.table[:, :, species].T / each.frame.molecules for each in responses]
    amounts, owners = stacked_amounts(shares)
    molecules = np.array([float(responses[owner].molecules) for owner in owners])
    by_mode = np.stack(seen, axis=1).reshape(len(modes), *taps.shape)
    returns = np.ascontiguousarray(modes @ np.hstack(again).T)
    return Correlation(
        taps=taps,
        molecules=molecules,
        amounts=amounts,
        owners=np.array(transmitters)[owners],
        seen=by_mode,
        again=returns,
        sensors=sensors,
        predictors=predictors,
        variance_inflation=_inflation(taps, molecules, by_mode, returns),
    )


def _sensors_of_states(responses: Sequence[Response], species: int, samples: int) -> Integers:
    each = (one.observed(0, species, samples, TAIL_TOLERANCE).argmax(axis=0) for one in responses)
    return np.asarray(np.concatenate(list(each)) % responses[0].sensors)


def _modes(again: Floats, sensors: Integers) -> tuple[Floats, Integers]:
    """Singular vectors of `again`, shape (modes, states), each within one sensor; and which."""
    modes, owners = [], []
    for sensor in np.unique(sensors):
        _, strengths, own = np.linalg.svd(again[:, sensors == sensor], full_matrices=False)
        for vector in own[: max((strengths > 1e-7).sum(), 1)]:
            modes.append(np.zeros(sensors.size))
            modes[-1][sensors == sensor] = vector
            owners.append(sensor)
    return np.array(modes), np.array(owners)


def _inflation(taps: Floats, molecules: Floats, seen: Floats, again: Floats) -> float:
    """At least 1. The arguments are as in `Correlation`."""
    totals, later = taps.sum(axis=(1, 2)), seen.sum(axis=(1, 2, 3)) @ again.sum(axis=1)
    alone = (totals - (taps**2).sum(axis=(1, 2)) / molecules).sum()
    whole = totals.sum() + 2 * later - (totals**2 / molecules).sum()
    return max(float(whole / (alone + 1e-300)), 1.0)


def weighted_score(
    correlations: Sequence[Correlation],
    signalling: Signalling,
    symbols: Symbols,
    slopes: Floats,
    residuals: Floats,
    noise: Noise,
    is_whole: bool,
) -> tuple[Floats, Floats, Floats]:
    """With the weights W: W (z − μ), its expected slope W ∂μ/∂u, and its covariance W C Wᵀ.

    `slopes` is ∂μ/∂u, shape (size of u, K × W), and `residuals` is z − μ, shape (K, W). `is_whole`
    says whether all z are whole numbers.
    """
    parts, count = [], len(correlations)
    for species, release in enumerate(correlations):
        by_release = signalling._replace(amounts=release.amounts, owners=release.owners)
        amounts = input_amounts(by_release, symbols, len(residuals))
        own_slopes = np.ascontiguousarray(slopes[:, species::count])
        own_residuals = np.ascontiguousarray(residuals.ravel()[species::count])
        own = Noise(noise.baseline[species::count].copy(), noise.variance) if count > 1 else noise
        parts.append(_weighted(release, amounts, own_slopes, own_residuals, own, is_whole))
    score, information, spread = (sum(each[1:], each[0]) for each in zip(*parts, strict=True))
    # Weights that fall short of the best leave the slope a little unsymmetric.
    return score, (information + information.T) / 2, spread


@kernel
def _weighted(
    release: Correlation,
    amounts: Floats,
    slopes: Floats,
    residuals: Floats,
    noise: Noise,
    is_whole: bool,
) -> tuple[Floats, Floats, Floats]:
    covariance, count = _covariance(release, amounts, noise), len(slopes)
    # Independent samples would only gain noise from whitening. Whole counts are those of molecules
    # unless they plainly differ; other samples, such as the Gaussian source's, must show that.
    if is_whole:
        variances = covariance.variances
        plain = dot(_divided(residuals, variances), residuals)
        is_white = dot(_whitened(covariance, residuals), residuals) > 1.5 * plain
    else:
        variances = _diagonal(covariance)
        is_white = _is_independent(covariance, variances, residuals)
    score, information, spread = np.empty(count), np.empty((count, count)), np.empty((count, count))
    solved = [
        (_divided(slopes[p], variances), slopes[p].copy())
        if is_white
        else _solve(covariance, slopes[p])
        for p in range(count)
    ]
    for p in range(count):
        weights = solved[p][0]
        score[p] = dot(weights, residuals)
        for other in range(count):
            information[p, other] = dot(weights, slopes[other])
            spread[p, other] = dot(weights, solved[other][1])
    return score, information, spread


@kernel
def _diagonal(covariance: _Covariance) -> Floats:
    """The variance of each count, μ − Σ_m N_m g_m², with the floor."""
    release, variances = covariance.release, covariance.variances.copy()
    squares = release.taps.copy()
    for r in range(len(squares)):
        own = squares[r].ravel()
        for i in range(own.size):
            own[i] *= own[i] / release.molecules[r]
    binomial = superposed(squares, covariance.amounts).ravel()
    for i in range(variances.size):
        variances[i] = max(variances[i] - binomial[i], 1e-3 * variances[i])
    return variances


@kernel
def _is_independent(covariance: _Covariance, variances: Floats, residuals: Floats) -> bool:
    """A score test for the off-diagonal part A of C, with D its diagonal and x = D⁻¹ r.

    For independent samples, xᵀ A x has the mean 0 and about the variance 2 (A x)ᵀ D⁻¹ (A x). They
    count as independent unless it is over three standard deviations, or they hold no noise.
    """
    scaled = _divided(residuals, variances)
    pushed, noisy = _times(covariance, scaled), 0
    add_scaled(pushed, -1.0, residuals)
    for variance in variances:
        noisy += variance > 10 * FLOOR
    spread = np.sqrt(2 * dot(pushed, _divided(pushed, variances)))
    return bool(dot(scaled, residuals) > 0.1 * noisy and dot(scaled, pushed) < 3 * spread)


@kernel
def _covariance(release: Correlation, amounts: Floats, noise: Noise) -> _Covariance:
    means, squares = superposed(release.taps, amounts).ravel(), release.predictors.copy()
    floors, sensors = floors_of(noise, amounts.shape[1]).ravel(), len(squares)
    for sensor in range(sensors):
        for k in range(squares.shape[1]):
            squares[sensor, k] *= squares[sensor, k]
    innovations = _filtered(means, squares, False)
    for sensor in range(sensors):
        gain = 1 + squares[sensor].sum()
        for i in range(sensor, means.size, sensors):
            innovations[i] = max(innovations[i], 1e-6 * means[i]) + floors[i] * gain
            means[i] += floors[i]
    modes = [superposed(release.seen[mode], amounts).ravel() for mode in range(len(release.seen))]
    return _Covariance(release, amounts, modes, means, innovations)


@kernel
def _solve(covariance: _Covariance, slope: Floats) -> tuple[Floats, Floats]:
    """The weights w for one parameter, and C w."""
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
    count, product = len(release.predictors), np.empty(size)
    for i in range(size):
        product[i] = covariance.variances[i] * weights[i]
    # Sensor by sensor, since a mode is seen in one alone.
    rows, sums = _transposed(weights, count), _transposed(product, count)
    for mode, all_means in enumerate(covariance.modes):
        s = release.sensors[mode]
        means, own, total = _transposed(all_means, count)[s], rows[s], sums[s]
        weighted, ahead = np.empty(own.size), np.zeros(own.size)
        for t in range(own.size):
            weighted[t] = means[t] * own[t]
        for k, chance in enumerate(release.again[mode]):
            if abs(chance) < _NEGLIGIBLE:
                continue
            lag, later = divmod(s + k + 1, count)
            add_scaled(sums[later, lag:], chance, weighted)
            add_scaled(ahead, chance, rows[later, lag:])
        for t in range(own.size):
            total[t] += means[t] * ahead[t]
    product = _transposed(sums.ravel(), size // count).ravel()
    width = release.taps.shape[2]
    for r, amounts in enumerate(covariance.amounts):
        taps = release.taps[r].ravel()
        for m in range(amounts.size):
            if amounts[m]:
                share = amounts[m] * dot(taps, weights[m * width :]) / release.molecules[r]
                add_scaled(product[m * width :], -share, taps)
    return product


@kernel
def _transposed(values: Floats, columns: int) -> Floats:
    """Of the matrix with so many columns that `values` holds row by row; a view, if it can be."""
    rows = values.size // columns
    if min(rows, columns) == 1:
        return values.reshape(columns, rows)
    return values.reshape(rows, columns).T.copy()


@kernel
def _whitened(covariance: _Covariance, values: Floats) -> Floats:
    """Roughly C⁻¹ x: the filter 1 − φ, a division by what variance is left, and the filter back."""
    predictors = covariance.release.predictors
    scaled = _divided(_filtered(values, predictors, False), covariance.innovations)
    return _filtered(scaled, predictors, True)


@kernel
def _filtered(values: Floats, predictors: Floats, is_backwards: bool) -> Floats:
    """Each sensor's samples through its own filter 1 − φ, or through the transpose of that."""
    rest, sensors = values.copy(), len(predictors)
    for sensor, predictor in enumerate(predictors):
        own = values if sensors == 1 else values[sensor::sensors].copy()
        total = rest if sensors == 1 else own.copy()
        for k in range(predictor.size):
            if is_backwards:
                add_scaled(total, -predictor[k], own[k + 1 :])
            else:
                add_scaled(total[k + 1 :], -predictor[k], own)
        for i in range(total.size if sensors > 1 else 0):
            rest[i * sensors + sensor] = total[i]
    return rest


@kernel
def _divided(values: Floats, by: Floats) -> Floats:
    quotients = np.empty(values.size)
    for i in range(values.size):
        quotients[i] = values[i] / by[i]
    return quotients
