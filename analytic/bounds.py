"""Fisher information and Cramér–Rao bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from analytic.aliases import Bits, Floats
from analytic.alphabet import symbols_of
from analytic.correlation import block_covariance, correlation_length
from analytic.demands import on_grid
from analytic.frame import Frame, chances_of
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.moments import block_mean, require_independence
from analytic.numerics.convolution import superpose_symbols
from analytic.parameters import checked_parameters, value_of, with_values
from analytic.parts import by_species
from analytic.response import symbol_responses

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
    sent = symbols_of("symbols", symbols, len(frame.shares))
    channel = on_grid(channel, frame, symbols=sent.size + (frame.guard_symbols or 0))
    names = checked_parameters("parameters", parameters)
    if not names or not sent.size:
        raise InputError("parameters and symbols must each hold at least one value.")
    return joint_information([(channel, frame, sent)], names, correlated)


def joint_information(
    senders: Sequence[tuple[Geometry, Frame, Bits]], names: Sequence[str], correlated: bool = True
) -> Floats:
    """For each sender's own parameters in turn, all heard at once; shape (T P, T P)."""
    count = senders[0][2].size + (senders[0][1].guard_symbols or 0)
    slopes = []
    for channel, frame, sent in senders:
        require_independence(channel)
        own = replace(frame, pilots=(), data_symbols=sent.size)
        lags = len(symbol_responses(channel, own))
        tangent = tap_slopes(channel, own, lags, names, frame.molecules)
        slopes += [superpose_symbols(each, chances_of(frame, sent)) for each in tangent[1:]]
    information = np.zeros((len(slopes), len(slopes)))
    for species in range(max(each.shape[-1] for each in slopes)):
        heard = [
            (*parts[species][:2], sent)
            for c, f, sent in senders
            if species < len(parts := by_species(c, f))
        ]
        factor = linalg.cholesky_banded(_band(heard, count, correlated), lower=True)
        gradient = np.array([each[..., species : species + 1].sum(-1).ravel() for each in slopes]).T
        information += gradient.T @ linalg.cho_solve_banded((factor, True), gradient)
    return information


def _band(heard: Sequence[tuple[Geometry, Frame, Bits]], count: int, correlated: bool) -> Floats:
    """The covariance of one species' counts, shape (lags, samples)."""
    if correlated:
        lags = max(correlation_length(channel, frame, count) for channel, frame, _ in heard)
        if lags * count * heard[0][1].samples_per_symbol > _MAX_BAND_ENTRIES:
            raise InputError("The covariance is too large. Use fewer symbols, or correlated=False.")
        band = np.sum([block_covariance(*each, lags).reshape(lags, -1) for each in heard], axis=0)
    else:
        band = np.sum([block_mean(*each).reshape(1, -1) for each in heard], axis=0)
    band[0] -= (len(heard) - 1) * heard[0][0].background  # each has counted it
    # The ridge outweighs the correlations beyond the band, and the tail that a response leaves out.
    band[0] = band[0] * (1 + 1e-4 * correlated) + 1e-9 * max(band[0].max(), 1)
    return np.asarray(band)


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
    channel: Geometry,
    frame: Frame,
    lags: int,
    names: Sequence[str],
    molecules: float,
    response: Callable[[Geometry, Frame, int], Floats] = symbol_responses,
) -> Floats:
    """N_tx g, then its derivative by each parameter; shape (1 + P, *that of `response`)."""
    base = response(channel, frame, lags)
    nudges = [_nudged(channel, frame, name) for name in names if name != "molecules"]
    # Where the response is as small as a reduced model's error, its difference would be noise.
    weight = molecules * (base > 1e-8 * base.max())
    slopes = [weight * (response(c, frame, lags) - base) / step for c, step in nudges]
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
