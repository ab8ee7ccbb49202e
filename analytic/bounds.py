"""Fisher information and Cramér–Rao bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from analytic.aliases import Floats
from analytic.correlation import block_covariance, correlation_length
from analytic.demands import on_grid
from analytic.frame import Frame, guarded
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.moments import block_mean, require_independence
from analytic.numerics.convolution import superpose
from analytic.parameters import checked_parameters, value_of, with_values
from analytic.response import block_response, whole_response

_MAX_BAND_ENTRIES = 30_000_000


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
    receptor_concentration and molecules.

    >>> from analytic import Channel
    >>> J = fisher_information(Channel(), Frame(), [1, 0, 1], ["distance"])
    >>> f"{J[0, 0] ** -0.5:.1e} m"
    '2.4e-06 m'
    """
    sent = guarded(frame, symbols)
    channel = on_grid(channel, frame, symbols=sent.size)
    frame = replace(frame, guard_symbols=None)  # they are in `sent` now
    names = checked_parameters("parameters", parameters)
    require_independence(channel)
    if not names or not sent.size:
        raise InputError("parameters and symbols must each hold at least one value.")
    length = len(whole_response(channel, frame, sent.size))
    slopes = tap_slopes(channel, frame, length, names, frame.molecules)[1:]
    gradient = np.array([superpose(each, sent).ravel() for each in slopes]).T
    if correlated:
        lags = correlation_length(channel, frame, sent.size)
        if lags * len(gradient) > _MAX_BAND_ENTRIES:
            raise InputError("The covariance is too large. Use fewer symbols, or correlated=False.")
        band = block_covariance(channel, frame, sent, lags).reshape(lags, -1)
    else:
        band = block_mean(channel, frame, sent).reshape(1, -1)
    # The ridge outweighs the correlations beyond the band, and covers samples that are always 0.
    band[0] = band[0] * (1 + 1e-4 * correlated) + 1e-9
    factor = linalg.cholesky_banded(band, lower=True)
    return np.asarray(gradient.T @ linalg.cho_solve_banded((factor, True), gradient))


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
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1.0))
    strengths, directions = np.linalg.eigh(information / np.outer(scale, scale))
    seen = strengths > 1e-9
    visible = directions[:, seen]
    inverse = (visible / strengths[seen]) @ visible.T / np.outer(scale, scale)
    variances = (inverse if spread is None else inverse @ spread @ inverse).diagonal()
    blind = (np.abs(directions[:, ~seen]) > 1e-3).any(axis=1)
    return np.where(blind, np.inf, np.sqrt(np.abs(variances)))


def tap_slopes(
    channel: Geometry, frame: Frame, lags: int, names: Sequence[str], molecules: float
) -> Floats:
    """N_tx g, then its derivative by each parameter; shape (1 + P, lags, X)."""
    base = block_response(channel, frame, lags)
    nudges = [_nudged(channel, frame, name) for name in names if name != "molecules"]
    # Where the response is as small as a reduced model's error, its difference would be noise.
    weight = molecules * (base > 1e-8 * base.max())
    slopes = [weight * (block_response(c, frame, lags) - base) / step for c, step in nudges]
    if "molecules" in names:
        slopes.insert(names.index("molecules"), base)
    return np.array([molecules * base, *slopes])


def _nudged(channel: Geometry, frame: Frame, name: str) -> tuple[Geometry, float]:
    """The channel after a tiny step in one parameter, and that step."""
    value = value_of(name, channel, frame)
    scale = value or getattr(type(channel), name)
    size = 1e-4 * channel.dx if name == "distance" else 1e-6 * scale
    try:
        return with_values(channel, {name: value + size}), size
    except InputError:  # at the channel's end, or at the limit of the time step
        return with_values(channel, {name: value - size}), -size
