"""The exact error rate of the paper's DFE under the Gaussian model."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from analytic.aliases import Floats
from analytic.frame import Frame, later_symbols
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import real, whole
from analytic.inputs.errors import refusal
from analytic.inputs.fields import AUTO
from analytic.inputs.units import in_unit, measure
from analytic.moments import require_linear
from analytic.response.interface import Response
from analytic.setup import setup_of

_MAX_STATE_BITS = 20
# The variance of the interference from bits older than the chain's state, over that of the noise.
_NEGLIGIBLE_TAIL = 1e-10
_LARGEST_TAIL = 1e-3


def exact_ber(
    channel: Geometry,
    frame: Frame,
    *,
    assumed_distance: float | None = None,
    memory: int = 2,
    offset: float = 0.0,
) -> float:
    """The DFE's long-run BER, error propagation included, without Monte Carlo.

    The recent bits and the last L decisions form a Markov chain, whose stationary law gives
    the BER. Bits too old for its 2²⁰ states enter by their mean and variance. If they hold
    over 0.1% of the noise power, the result would not be exact, and InputError is raised.

    Args:
        channel: The true channel.
        frame: The timing and N_tx.
        assumed_distance: The distance that the DFE assumes, in m; by default the true one.
        memory: L.
        offset: How long after a release its window opens, in s; a multiple of T_s. Later bits
            then reach into the window, and the DFE takes off their mean.

    >>> from analytic import Channel
    >>> round(exact_ber(Channel(), Frame()), 5)
    0.0227
    """
    memory = whole("memory", memory, 0, 100_000)
    given = channel.distance if assumed_distance is None else assumed_distance
    distance = measure("assumed_distance", given, "m")
    if isinstance(offset, str) and offset == AUTO:
        advice = 'Give a time. The notes of preview name the one that "auto" chooses.'
        raise refusal("exact_ber cannot choose the offset.", advice=advice)
    samples = frame.samples_in("offset", real("offset", in_unit("offset", offset, "s")))
    (response,) = setup_of(channel, frame, values={"distance": [distance]}).responses
    return dfe_ber(response, response.at({"distance": distance}), memory, samples)


def dfe_ber(response: Response, assumed: Response, memory: int, offset: int = 0) -> float:
    """`exact_ber`, for the true response and the assumed one, with the offset in samples."""
    require_linear(response)
    frame = response.frame
    if not frame.is_on_off:
        raise refusal("The exact BER serves on-off keying only.", advice="Run trials instead.")
    taps, own = _by_window(response, offset), later_symbols(frame, offset)
    templates, weights = frame.molecules * _by_window(assumed, offset), np.ones(1)
    if response.sensors > 1:
        isi = templates.reshape(len(templates), -1, response.sensors).sum(axis=1)
        by_symbol = np.stack([0 * isi, isi], axis=1)
        background = frame.samples_per_symbol * response.background
        weights = isi[own] / combining_variances(by_symbol, own, memory, background)
    weights = np.resize(weights / weights.sum(), response.width) / frame.samples_per_symbol
    means, expected = frame.molecules * taps @ weights, templates @ weights
    variances = frame.molecules * (taps * (1 - taps)) @ weights**2
    feedback, threshold = expected[own + 1 :][:memory], expected[: own + 1].sum() / 2

    # The latest bits may not have arrived yet; they then need no place in the state.
    first = min(_first_lag(means, variances), own)
    means, variances, own = means[first:], variances[first:], own - first
    kept = _lags_to_keep(means, variances, own, _MAX_STATE_BITS - feedback.size)
    mean = _subset_sums(means[:kept]) + means[kept:].sum() / 2
    variance = _subset_sums(variances[:kept]) + (variances[kept:] / 2 + means[kept:] ** 2 / 4).sum()
    variance += response.baseline @ weights**2  # the DFE subtracts its mean
    margin = mean[:, None] - _subset_sums(feedback) - threshold
    with np.errstate(divide="ignore", invalid="ignore"):
        score = margin / np.sqrt(np.maximum(variance, 0))[:, None]
    score[np.isnan(score)] = np.inf  # no noise and exactly on the threshold: a 1
    return _stationary_error(np.stack([special.ndtr(-score), special.ndtr(score)], axis=-1), own)


def combining_variances(isi: Floats, own: int, memory: int, background: Floats) -> Floats:
    """The noise in each of a window's C sums, by which maximal-ratio combining divides them.

    `isi` (lags, M, C) is what each symbol adds to them, and `own` the lag of the window's own. The
    noise is that of Poisson counts, plus the ISI that a DFE with this `memory` leaves.
    """
    left = np.delete(isi, slice(own, own + memory + 1), axis=0)
    return np.asarray(
        isi.mean(axis=1).sum(axis=0) + left.var(axis=1).sum(axis=0) + background + 0.25
    )


def _by_window(response: Response, offset: int) -> Floats:
    """g in each window, from that of the latest bit which reaches it; shape (lags, width)."""
    width = response.width
    taps = response.whole_taps(
        response.frame.block_count + later_symbols(response.frame, offset)
    ).ravel()
    offset *= response.sensors
    lead = -offset % width
    size = width * math.ceil(max(lead + taps.size, lead + offset + width) / width)
    return np.pad(taps, (lead, size - lead - taps.size)).reshape(-1, width)


def _first_lag(means: Floats, variances: Floats) -> int:
    """Before it, the taps are below rounding error."""
    return int(np.argmax(np.cumsum(means) > 1e-12 * np.sqrt(variances.sum())))


def _lags_to_keep(means: Floats, variances: Floats, own: int, room: int) -> int:
    tails = np.append(np.cumsum(means[::-1] ** 2 / 4)[::-1], 0)
    noise = variances.sum() / 2
    kept = min(max(int(np.argmax(tails <= _NEGLIGIBLE_TAIL * noise)), own + 1), room)
    if kept <= own or tails[kept] > _LARGEST_TAIL * noise:
        raise refusal(
            "An exact BER would need over 2^{bits} states: the response or the DFE's memory spans "
            "too many symbols.",
            bits=_MAX_STATE_BITS,
            advice='Run trials with {run.source} = "gaussian" instead.',
        )
    return kept


def _subset_sums(values: Floats) -> Floats:
    """Σ_ℓ a_ℓ values[ℓ] for every bit pattern a, with a_0 as the index's lowest bit."""
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums


def _stationary_error(decide: Floats, own: int) -> float:
    """`decide[bits, decisions, â]` is P(â), given the bits up to now and the past decisions.

    The bit that is decided has the lag `own`.
    """
    patterns, histories, _ = decide.shape
    is_one = (np.arange(patterns) >> own & 1).astype(bool)
    law = np.zeros((patterns // 2, histories))
    law[0, 0] = 1
    previous = np.nan
    for _ in range(10_000):
        joint = np.repeat(law, 2, axis=0)[:, :, None] * decide / 2
        error = float(joint[~is_one, :, 1].sum() + joint[is_one, :, 0].sum())
        # The oldest bit and the oldest decision are the highest index bits; sum them out.
        law, earlier = joint.reshape(2, patterns // 2, 2, histories).sum(axis=(0, 2)), law
        if np.abs(law - earlier).sum() < 1e-12 and abs(error - previous) <= 1e-10 * error:
            return error
        previous = error
    raise refusal(
        "The DFE's errors settle too slowly for an exact BER.", advice="Run trials instead."
    )
