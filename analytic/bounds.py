"""Fisher information and Cramér–Rao bounds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import linalg

from analytic.aliases import Bits, Floats
from analytic.alphabet import symbols_of
from analytic.correlation import (
    MAX_BAND_ENTRIES,
    SampleCovariance,
    correlation_length,
    covariance_of,
)
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError, warn
from analytic.moments import require_linear
from analytic.numerics.convolution import superpose, superpose_long
from analytic.parameters import (
    checked_parameters,
    parameter_indices,
    require_one_rate,
    require_parameters,
)
from analytic.pulse import cut_off_bits
from analytic.response.interface import Response
from analytic.setup import setup_of

_TAPERED_LAGS, _MOST_ITERATIONS = 128, 5000
Signals = Sequence[tuple[Response, Bits]]
NoiseModel = Literal["exact", "independent", "poisson"]


def fisher_information(
    channel: Geometry,
    frame: Frame,
    symbols: ArrayLike,
    parameters: Sequence[str],
    *,
    correlated: bool = True,
) -> Floats:
    """J = (∂μ/∂θ)ᵀ C⁻¹ (∂μ/∂θ), for one frame of known symbols; shape (P, P), in SI units.

    C is the exact covariance of the counts. Their full law has no closed form, so this is the
    information in the mean, which a linear estimator can reach. With `correlated=False` the
    counts are taken as independent Poisson, C = diag μ, for which J is the full information.

    `parameters` names any of distance, velocity, diffusion, k_on, k_off,
    receptor_concentration, molecules and the transmitter's position; or a value of one sensor,
    segment or port, such as "segments.3.radius".

    >>> from analytic import Channel
    >>> J = fisher_information(Channel(), Frame(), [1, 0, 1], ["distance"])
    >>> f"{J[0, 0] ** -0.5:.1e} m"
    '2.4e-06 m'
    """
    sent = symbols_of("symbols", symbols, len(frame.shares))
    setup = setup_of(channel, frame, symbols=sent.size + (frame.guard_symbols or 0))
    names = checked_parameters("parameters", parameters)
    if not names or not sent.size:
        raise InputError("parameters and symbols must each hold at least one value.")
    require_parameters(setup.grid.channel, names, "parameters")
    require_one_rate(setup.grid.channel, frame, names)
    if frame.guard_symbols is None and (late := cut_off_bits(setup.grid, frame)):
        cause = "The last pulses come after the frame's end, so they add no information."
        warn(Diagnostic(cause, fix=late.fix))
    return information_of(setup.responses, [sent], names, "exact" if correlated else "poisson")


def information_of(
    responses: Sequence[Response],
    sent: Sequence[Bits],
    names: Sequence[str],
    noise: NoiseModel = "exact",
) -> Floats:
    """`fisher_information` for all transmitters at once, ordered as `parameter_indices` has it.

    The "independent" `noise` is the Gaussian source's: the exact variance, and no covariance.
    """
    indices = parameter_indices(names, len(responses))
    released = [each.releases(symbols) for each, symbols in zip(responses, sent, strict=True)]
    blocks, species_count = len(released[0]), max(each.shape[2] for each in released)
    width = responses[0].width
    slopes = np.zeros((species_count, indices.max() + 1, blocks, width))
    for response, molecules, own in zip(responses, released, indices, strict=True):
        require_linear(response)
        tangent = response.tangent(names, response.whole_taps(blocks).shape[1])
        amounts = molecules / response.frame.molecules
        for p, slot, species in np.ndindex(len(names), *amounts.shape[1:]):
            taps = tangent[1 + p, slot, :, :, species].copy()
            slopes[species, own[p]] += superpose(taps, amounts[:, slot, species].copy())
    information = np.zeros((slopes.shape[1],) * 2)
    for species, gradient in enumerate(slopes.reshape(*slopes.shape[:2], -1)):
        transmitters = [t for t, each in enumerate(released) if species < each.shape[2]]
        signals = [(responses[t], sent[t]) for t in transmitters]
        information += _information(gradient, signals, species, blocks, noise)
    return information


def _information(
    gradient: Floats, signals: Signals, species: int, blocks: int, noise: NoiseModel
) -> Floats:
    """J from one species, by a band of C; or, where that will not do, by all of C."""
    width, is_exact = signals[0][0].width, noise == "exact"
    lags = max(correlation_length(each, species, blocks) for each, _ in signals) if is_exact else 1
    kept = lags if lags <= 2 * _TAPERED_LAGS else _TAPERED_LAGS
    if kept * blocks * width > MAX_BAND_ENTRIES:
        raise InputError("The covariance is too large. Use fewer symbols, or correlated=False.")
    if noise == "poisson":
        band = np.sum([_mean(*each, species).reshape(1, -1) for each in signals], axis=0)
    else:
        band = np.sum([covariance_of(*s, species, kept).reshape(kept, -1) for s in signals], axis=0)
    band[0] -= (len(signals) - 1) * np.tile(signals[0][0].baseline, blocks)  # each has counted it
    if kept < lags:  # Bartlett's window, which keeps it positive definite
        band *= 1 - np.arange(kept)[:, None] / kept
    # The ridge outweighs the correlations beyond the band, and the tail that a response leaves out.
    ridge = 1e-4 * is_exact * band[0] + 1e-9 * max(band[0].max(), 1)
    band[0] += ridge
    solve = partial(linalg.cho_solve_banded, (linalg.cholesky_banded(band, lower=True), True))
    if kept < lags:
        weights, information = _by_whole_covariance(gradient, signals, species, ridge, solve)
    else:
        weights = solve(gradient.T)
        information = gradient @ weights
    # The ridge can rule where a sum of counts is all but exact, as if every molecule is absorbed.
    of_ridge = (weights.T * ridge) @ weights
    if is_exact and (of_ridge.diagonal() > 0.01 * information.diagonal()).any():
        return _without_ridge(information, of_ridge)
    return np.asarray(information)


def _without_ridge(information: Floats, of_ridge: Floats) -> Floats:
    """J (J − S)⁻¹ J, the information of the same weights once the ridge's part S is taken off."""
    steady = information + np.diag(1e-12 * information.diagonal() + 1e-300)
    shares, directions = linalg.eigh(of_ridge, steady)
    scaled = information @ directions
    return np.asarray(scaled / np.maximum(1 - shares, 1e-9) @ scaled.T)


def _by_whole_covariance(
    gradient: Floats, signals: Signals, species: int, ridge: Floats, preconditioner: Any
) -> tuple[Floats, Floats]:
    """The weights C⁻¹ ∂μ/∂θ, by conjugate gradients; and J."""
    parts = [SampleCovariance(*each, species) for each in signals]
    diagonal = ridge + np.resize(signals[0][0].background, ridge.size)

    def times(vector: Floats) -> Floats:
        products = (each.times(vector[:, None])[:, 0] for each in parts)
        return np.asarray(diagonal * vector + sum(products))

    operator = partial(scipy.sparse.linalg.LinearOperator, (ridge.size,) * 2, dtype=float)
    solve = partial(scipy.sparse.linalg.cg, operator(times), M=operator(preconditioner), rtol=1e-5)
    rows, failures = zip(*(solve(row, maxiter=_MOST_ITERATIONS) for row in gradient), strict=True)
    if any(failures):
        raise InputError("The covariance is all but singular. Use correlated=False.")
    # In this form, an error in the weights enters only by its square.
    half = np.array(rows) @ (gradient - np.array(list(map(times, rows))) / 2).T
    return np.array(rows).T, half + half.T


def _mean(response: Response, symbols: Bits, species: int) -> Floats:
    slots = response.releases(symbols)[:, :, species].T.astype(float, order="C")
    taps = np.ascontiguousarray(response.whole_taps(slots.shape[1])[..., species])
    return np.asarray(sum(map(superpose_long, taps, slots)) + response.baseline)


def cramer_rao_bound(
    channel: Geometry,
    frame: Frame,
    symbols: ArrayLike,
    parameters: Sequence[str],
    *,
    correlated: bool = True,
) -> dict[str, float]:
    """The least standard deviation √(J⁻¹)_ii of each parameter, all being unknown together.

    It is infinite for parameters that cannot be told apart. See `fisher_information`.

    >>> from analytic import Channel
    >>> cramer_rao_bound(Channel(), Frame(), [1, 0, 1], ["k_on", "receptor_concentration"])
    {'k_on': inf, 'receptor_concentration': inf}
    """
    information = fisher_information(channel, frame, symbols, parameters, correlated=correlated)
    names = checked_parameters("parameters", parameters)
    return dict(zip(names, standard_deviations(information).tolist(), strict=True))


def standard_deviations(information: Floats, spread: Floats | None = None) -> Floats:
    """√diag(J⁻¹ S J⁻¹), with S = J by default; infinite along any direction that J cannot see."""
    if information.size == 1:  # the usual case, in a tenth of the time
        own, other = information.item(), (information if spread is None else spread).item()
        return np.array([abs(other) ** 0.5 / own if own > 0 else np.inf])
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    strengths, directions = np.linalg.eigh(information / np.outer(scale, scale))
    seen = strengths > 1e-9
    visible = directions[:, seen]
    inverse = (visible / strengths[seen]) @ visible.T / np.outer(scale, scale)
    variances = (inverse if spread is None else inverse @ spread @ inverse).diagonal()
    blind = (np.abs(directions[:, ~seen]) > 1e-3).any(axis=1)
    return np.where(blind, np.inf, np.sqrt(np.abs(variances)))
