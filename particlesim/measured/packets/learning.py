"""Improve a model, given a belief about the symbols: the M step of expectation maximisation."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from analytic.aliases import Floats
from particlesim.measured.packets.detection import Belief
from particlesim.measured.packets.model import Model, Sender
from particlesim.measured.packets.noise import Noise, lagged
from particlesim.measured.packets.track import MOST_DELAY

_GAINS = (-0.8, 4.0)  # the limits of a gain less 1, which keep a response's sign


def with_noise(model: Model, belief: Belief) -> Model:
    """The noise is what the symbols leave unexplained, on average over their doubt."""
    parts = model.residual(belief.pumpings), model.signal(belief.doubts)
    return replace(model, noise=model.noise.refitted(*parts))


def with_senders(model: Model, belief: Belief) -> Model:
    """One Gauss–Newton step in all the responses and tracks, and the baseline."""
    centred = tuple(replace(sender, response=sender.pulse.mean) for sender in model.senders)
    prior = replace(model, senders=centred)
    gram, match = _equations(model, belief.pumpings, prior.residual(belief.pumpings), level=1)
    # Without the doubt, an uncertain symbol's shrunken mean would inflate its response.
    more_gram, more_match = _equations(model, belief.doubts, -prior.signal(belief.doubts), level=0)

    precisions, current = [], []
    for sender in model.senders:
        modes = sender.pulse.modes.shape[1]
        precisions += [np.eye(modes), sender.track.precision()]
        current += [np.zeros(modes), sender.track.knots.ravel()]
    precision, values = block_diag(*precisions, 1e-6), np.concatenate([*current, [0]])
    values += np.linalg.solve(gram + more_gram + precision, match + more_match - precision @ values)

    *parts, rise = np.split(values, np.cumsum([each.size for each in current]))
    senders = map(_updated, model.senders, parts[::2], parts[1::2])
    return replace(model, senders=tuple(senders), baseline=model.baseline + float(rise[0]))


def _updated(sender: Sender, weights: Floats, knots: Floats) -> Sender:
    delays, gains = knots.reshape(2, -1)
    knots = np.array([delays.clip(-MOST_DELAY, MOST_DELAY), gains.clip(*_GAINS)])
    response = sender.pulse.mean + sender.pulse.modes @ weights
    return Sender(replace(sender.track, knots=knots), sender.pulse, response)


def _equations(
    model: Model, pumpings: list[Floats], target: Floats, level: float
) -> tuple[Floats, Floats]:
    """The normal equations, whose last unknown raises the baseline by `level`."""
    pairs = zip(model.senders, pumpings, strict=True)
    blocks = [(sender.track.first, _slopes(sender, each, model.noise)) for sender, each in pairs]
    blocks.append((0, model.noise.whitened(np.full(target.size, level))[:, None]))
    target = model.noise.whitened(target)
    gram = [[np.empty(0)] * len(blocks) for _ in blocks]
    for i, j in itertools.combinations_with_replacement(range(len(blocks)), 2):
        gram[i][j] = _product(*blocks[i], *blocks[j])
        gram[j][i] = gram[i][j].T
    return np.block(gram), np.concatenate([_product(*block, 0, target) for block in blocks])


def _product(first: int, left: Floats, other: int, right: Floats) -> Floats:
    """leftᵀ right, for matrices whose rows start at the bins `first` and `other`."""
    left, right = left[max(other - first, 0) :], right[max(first - other, 0) :]
    shared = min(len(left), len(right))
    return left[:shared].T @ right[:shared]


def _slopes(sender: Sender, pumping: Floats, noise: Noise) -> Floats:
    """The whitened signal's derivatives in the pulse's modes, the delays and the gains."""
    track = sender.track
    filtered = np.convolve(track.spread @ pumping, noise.taps)
    by_mode = lagged(filtered, sender.response.size).copy() @ sender.pulse.modes
    response = np.convolve(sender.response, noise.taps)

    def by_knot(slots: Floats) -> Floats:
        parts = track.spread @ (slots[:, None] * track.hats)
        return np.column_stack([np.convolve(part, response) for part in parts.T])

    by_delay = -np.gradient(by_knot(pumping), axis=0)
    slopes = np.hstack([by_mode, by_delay, by_knot(pumping / track.gains)])
    return slopes * noise.weights[track.first : track.first + len(slopes), None]
