"""How the transmitter chooses its release from the receiver's reports."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from scipy import special

from analytic.aliases import Floats
from analytic.alphabet import bit_errors
from analytic.numerics.convolution import superpose
from particlesim.link.settings import LinkSettings
from particlesim.receiver.estimation.lattice import FINE
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.estimation.weighting import correlations_of
from particlesim.receiver.tracking import TrackingReceiver
from particlesim.receiver.trellis.signalling import symbol_taps

_LONGEST_BURST = 3
_CONTEXTS = 512
_PAIRS = 64  # of symbols: those that are closest, and so make nearly all errors
_MARGIN = 1.1  # the tracker decides early, on an estimate, and so needs more than an ideal search


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the receiver feeds back: its estimates and their standard errors, by name, in SI.

    Each of several transmitters gets reports of its own, with its number in `transmitter`.

    >>> report = Report(time=60.0, estimates={"distance": 1.5e-4}, errors={"distance": 2e-6})
    >>> report.estimates["distance"]
    0.00015
    """

    time: float  # when it was sent, in s
    estimates: Mapping[str, float]
    errors: Mapping[str, float]
    transmitter: int = 0


Policy = Callable[[Report], int]


def hold_target(receiver: TrackingReceiver, settings: LinkSettings) -> Policy:
    """The policy "adaptive": enough for the worse end of each estimate's 95% interval.

    Like the receiver, it is not told the true values. The other transmitters' mean counts, at
    their latest reports and releases, count as background.
    """
    surface, frames = receiver.surface, [response.frame for response in receiver.responses]
    interference, each = [0.0] * len(frames), np.eye(len(surface.names))
    directions = 1.96 * np.vstack([each, -each])

    def policy(report: Report) -> int:
        t, own = report.transmitter, surface.indices[report.transmitter]
        values = [report.estimates[name] for name in surface.names] + surface.offset[own]
        margins = directions * [report.errors[name] for name in surface.names] / values
        nodes = surface.nearest(np.log(values) + margins, FINE, own).tolist()
        others = float(f"{sum(interference) - interference[t]:.2g}")  # so that few values occur
        gain, mean = max(
            _needed_gain(surface, t, tuple(n), others, settings.target_ber) for n in nodes
        )
        level = math.ceil(min(_MARGIN * gain * frames[t].molecules, settings.max_molecules))
        interference[t] = mean * level / frames[t].molecules
        return level

    return policy


@lru_cache(maxsize=4096)
def _needed_gain(
    surface: Surface, transmitter: int, node: tuple[float, ...], others: float, target: float
) -> tuple[float, float]:
    """The factor on the frame's release that gives the BER `target`; and its mean count at 1."""
    own = surface.own_taps(transmitter, np.array(node), FINE)
    taps = symbol_taps(own, surface.signalling, transmitter)
    # A molecule that is counted again adds no new evidence. The margin covers a little of that.
    correlations = correlations_of([surface.response(transmitter, np.array(node))])
    repeats = np.ones(surface.species)
    repeats[: len(correlations)] = [
        max(each.variance_inflation / _MARGIN, 1) for each in correlations
    ]
    means, weights = _error_events(taps / np.resize(repeats, taps.shape[2]))
    extra = np.maximum(means - means[:, ::-1], 0).sum(axis=2).max(axis=1)

    def excess(log_gain: float) -> float:
        roots = np.sqrt(
            math.exp(log_gain) * means + np.resize(surface.baseline, means.shape[2]) + others
        )
        distances = np.linalg.norm(roots[:, 0] - roots[:, 1], axis=1)
        # With few molecules, that none of the extra ones is counted is likelier than Q says.
        chances = np.maximum(special.ndtr(-distances), np.exp(-math.exp(log_gain) * extra) / 2)
        return float(weights @ chances) - target

    gain = math.inf
    if excess(40) < 0:
        gain = math.exp(scipy.optimize.brentq(excess, -40, 40)) if excess(-40) > 0 else 1e-17
    return gain, float(taps.sum(axis=0).mean())


def _error_events(taps: Floats) -> tuple[Floats, Floats]:
    """The terms of the union bound BER ≈ Σ w Q(‖√μ − √μ′‖): (μ, μ′) as (terms, 2, samples), and w.

    `taps` (lags, M, W) is what each symbol adds. The sum runs over single errors and short
    alternating bursts between two symbols, in random contexts. The square root gives Poisson
    counts the variance ¼ (Anscombe, Biometrika 35, 1948). `_needed_gain` keeps each term
    above e^(−n) / 2, the chance that none of the n counts which tell the two apart is seen.
    """
    (lags, order, _), rng = taps.shape, np.random.default_rng(0)
    by_symbol = np.ascontiguousarray(taps.swapaxes(0, 1))
    pairs = np.column_stack(np.triu_indices(order, 1))
    roots = np.sqrt(by_symbol + taps.sum(axis=0).mean(axis=0)).reshape(order, -1)
    gaps = [np.linalg.norm(roots[one] - roots[other]) for one, other in pairs]
    pairs = pairs[np.argsort(gaps, kind="stable")[:_PAIRS]]
    wrong = bit_errors(*pairs.T.astype(np.uint8)) / math.log2(order)

    def expected(symbols: Floats) -> Floats:
        each = (superpose(by_symbol[a], 1.0 * (symbols == a)) for a in np.unique(symbols))
        return np.asarray(sum(each))[lags:].ravel()

    means, weights = [], []
    for burst in range(1, _LONGEST_BURST + 1):
        rounds = math.ceil((_CONTEXTS >> burst) / len(pairs))
        contexts = rng.integers(0, order, (rounds * len(pairs), 2 * lags + _LONGEST_BURST))
        for index, context in enumerate(contexts):
            for first in (0, 1):
                context[lags : lags + burst] = pairs[index % len(pairs)][
                    (first + np.arange(burst)) % 2
                ]
                means.append(expected(context))
            # An error that begins in one pair of symbols can go on in any pair as close.
            chance = 2 / order * (len(pairs) / order) ** (burst - 1)
            weights.append(burst * wrong[index % len(pairs)] * min(chance, 2 / order) / rounds)
    return np.reshape(means, (len(weights), 2, -1)), np.array(weights)
