"""All the packets' symbols at once, given a model, by expectation propagation.

A symbol is a point with D coordinates, and the recording is linear in all of them. Each
coordinate's discrete prior is stood in for by a Gaussian "site", which is refined until the joint
Gaussian has the moments that the alphabet implies. In order of time the joint precision is banded,
so the cost is linear in the packets' length, and polynomial in their number.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

from analytic.aliases import Floats, Integers
from particlesim.measured.packets.banded import inverse_band, overlaps
from particlesim.measured.packets.model import Model
from particlesim.measured.packets.noise import lagged

_STEP = 0.6  # the share of each update that is taken
_LEAST_VARIANCE, _LEAST_PRECISION = 1e-3, 0.05  # of a coordinate; of a site


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of the symbols. Each list has an entry for each packet.

    Attributes:
        chances: The probability of each word, shape (symbols, M).
        pumpings: The expected pumping, shape (slots,).
        doubts: One draw of its error, shape (slots,), which stands for the whole covariance.
        evidence: The logarithm of the recording's likelihood, less a term in the noise alone.
    """

    chances: list[Floats]
    pumpings: list[Floats]
    doubts: list[Floats]
    evidence: float


class _Likelihood(NamedTuple):
    """log p(y | z) = constant + match · z − zᵀ gram z / 2, with z in order of time."""

    constant: float
    match: Floats
    gram: Floats  # banded
    places: list[Integers]  # for each packet, where its coordinates are in z: (symbols, D)


def detect(model: Model, rounds: int, seed: int = 0) -> Belief:
    """One round is the linear detector of least squared error. `seed` draws the doubts."""
    packets = [sender.packet for sender in model.senders]
    likelihood = _likelihood(model)
    size = likelihood.match.size
    precision, pull = np.ones(size), np.zeros(size)  # a site is exp(pull z − precision z² / 2)
    for _ in range(rounds):
        band = np.vstack([likelihood.gram[0] + precision, likelihood.gram[1:]])
        factor = cholesky_banded(band, lower=True, check_finite=False)
        mean = cho_solve_banded((factor, True), likelihood.match + pull, check_finite=False)
        covariance = inverse_band(factor)
        evidence = mean @ (likelihood.match + pull) / 2 - np.log(factor[0]).sum()

        chances, true_mean, true_variance = [], np.empty(size), np.empty(size)
        for packet, places in zip(packets, likelihood.places, strict=True):
            sites = precision[places], pull[places]
            chance, gain = _weigh(packet.points, mean[places], _blocks(covariance, places), *sites)
            chances.append(chance)
            evidence += gain
            true_mean[places] = chance @ packet.points
            true_variance[places] = chance @ packet.points**2 - true_mean[places] ** 2
        true_variance = np.maximum(true_variance, _LEAST_VARIANCE)

        others = 1 / covariance[0] - precision
        wanted = np.maximum(1 / true_variance - others, _LEAST_PRECISION)
        wanted_pull = true_mean * (wanted + others) - (mean / covariance[0] - pull)
        # Damped in the sites' means and variances, so that certainty comes gradually.
        centre = _STEP * wanted_pull / wanted + (1 - _STEP) * pull / precision
        precision = 1 / (_STEP / wanted + (1 - _STEP) / precision)
        pull = centre * precision

    signs = np.random.default_rng(seed).choice([-1.0, 1.0], size)
    error = lapack.dtbtrs(factor, signs, uplo="L", trans="T")[0]
    error *= (true_variance / covariance[0]) ** 0.5
    pairs = list(zip(packets, likelihood.places, strict=True))
    return Belief(
        chances,
        [packet.known + packet.varying(true_mean[places]) for packet, places in pairs],
        [packet.varying(error[places]) for packet, places in pairs],
        float(likelihood.constant + evidence),
    )


def _likelihood(model: Model) -> _Likelihood:
    echoes, starts = [], []  # of each coordinate: what it adds to the filtered signal, and where
    for sender in model.senders:
        firsts, words = sender.track.words
        response = np.convolve(sender.response, model.noise.taps)
        width = words.shape[2]
        echoes.append(words.reshape(-1, width) @ lagged(response, width).T.copy())
        starts.append(firsts.repeat(words.shape[1]))
    order = np.argsort(np.concatenate(starts), kind="stable")
    firsts = np.concatenate(starts)[order]
    parts = np.split(np.argsort(order), np.cumsum([each.size for each in starts])[:-1])
    length = max(each.shape[1] for each in echoes)
    rows = np.zeros((firsts.size, length))
    for part, echo in zip(parts, echoes, strict=True):
        rows[part, : echo.shape[1]] = echo
    rows *= sliding_window_view(model.noise.weights, length)[firsts]

    rest = model.noise.whitened(model.residual_of_known())
    match = np.einsum("ij,ij->i", rows, sliding_window_view(rest, length)[firsts])
    places = [p.reshape(s.packet.symbols, -1) for p, s in zip(parts, model.senders, strict=True)]
    return _Likelihood(float(-rest @ rest / 2), match, overlaps(rows, firsts), places)


def _blocks(band: Floats, places: Integers) -> Floats:
    """Each symbol's own covariance, shape (symbols, D, D)."""
    rows, columns = places[:, :, None], places[:, None, :]
    return np.asarray(band[abs(rows - columns), np.minimum(rows, columns)])


def _weigh(
    points: Floats, mean: Floats, covariance: Floats, precision: Floats, pull: Floats
) -> tuple[Floats, float]:
    """Put the alphabet in the place of each symbol's sites.

    Returns the words' probabilities, shape (symbols, M), and what the log evidence gains.
    """
    apart = points - mean[:, None]
    joint = -(apart @ np.linalg.inv(covariance) * apart).sum(axis=2) / 2
    scores = joint - (pull @ points.T - precision @ points.T**2 / 2)
    best = scores.max(axis=1, keepdims=True)
    odds = np.exp(scores - best)
    gain = best.sum() + np.log(odds.mean(axis=1)).sum() - np.linalg.slogdet(covariance)[1].sum() / 2
    return odds / odds.sum(axis=1, keepdims=True), float(gain)
