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
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import superpose
from particlesim.link.settings import LinkSettings
from particlesim.receiver.estimation.lattice import FINE
from particlesim.receiver.estimation.surface import Surface, shared_surface
from particlesim.receiver.settings import ReceiverSettings

_LONGEST_BURST = 3
_CONTEXTS = 512
_MARGIN = 1.1  # the tracker decides early, on an estimate, and so needs more than an ideal search


@dataclass(frozen=True, kw_only=True)
class Report:
    """What the receiver feeds back: its estimates and their standard errors, by name, in SI.

    >>> report = Report(time=60.0, estimates={"distance": 1.5e-4}, errors={"distance": 2e-6})
    >>> report.estimates["distance"]
    0.00015
    """

    time: float  # when it was sent, in s
    estimates: Mapping[str, float]
    errors: Mapping[str, float]


Policy = Callable[[Report], int]


def hold_target(
    channel: Geometry, frame: Frame, receiver: ReceiverSettings, settings: LinkSettings
) -> Policy:
    """The policy "adaptive": enough for the worse end of each estimate's 95% interval.

    Like the receiver, it is not told the true values.
    """
    surface = shared_surface(*receiver.conceal(channel, frame))

    def policy(report: Report) -> int:
        values = np.array([report.estimates[name] for name in surface.names]) + surface.offset
        margins = np.diag(1.96 * np.array([report.errors[name] for name in surface.names]) / values)
        ends = np.log(values) + np.vstack([margins, -margins])
        gain = max(_needed_gain(surface, surface.node(u, FINE), settings.target_ber) for u in ends)
        return math.ceil(min(_MARGIN * gain * frame.molecules, settings.max_molecules))

    return policy


@lru_cache(maxsize=4096)
def _needed_gain(surface: Surface, node: tuple[float, ...], target: float) -> float:
    means, weights = _error_events(surface.taps(np.array(node), FINE)[0])

    def excess(log_gain: float) -> float:
        roots = np.sqrt(math.exp(log_gain) * means + surface.channel.background)
        distances = np.linalg.norm(roots[:, 0] - roots[:, 1], axis=1)
        return float(weights @ special.ndtr(-distances)) - target

    return math.exp(scipy.optimize.brentq(excess, -40, 40)) if excess(40) < 0 else math.inf


def _error_events(taps: Floats) -> tuple[Floats, Floats]:
    """The terms of the union bound BER ≈ Σ w Q(‖√μ − √μ′‖): (μ, μ′) as (terms, 2, samples), and w.

    It runs over single errors and short alternating bursts, in random contexts.
    """
    lags, rng = len(taps), np.random.default_rng(0)
    means, weights = [], []
    for burst in range(1, _LONGEST_BURST + 1):
        shape = (_CONTEXTS >> burst, 2 * lags + _LONGEST_BURST)
        for context in rng.integers(0, 2, shape).astype(np.uint8):
            for first in (0, 1):
                context[lags : lags + burst] = (first + np.arange(burst)) % 2
                means.append(superpose(taps, context)[lags:].ravel())
            weights.append(burst / 2 ** (burst - 1) / shape[0])
    return np.reshape(means, (len(weights), 2, -1)), np.array(weights)
