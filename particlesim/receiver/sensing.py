"""Continuous estimates of the channel, with standard errors, together with the symbols."""

import math
from dataclasses import replace

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.bounds import standard_deviations
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import superpose
from particlesim.receiver.detectors import NO_PREDICTOR, detect
from particlesim.receiver.estimation.lattice import FINE
from particlesim.receiver.estimation.newton import bounded_step
from particlesim.receiver.estimation.search import acquire, climb
from particlesim.receiver.estimation.surface import Surface, shared_surface
from particlesim.receiver.estimation.weighting import weighted_scoring
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.likelihood import Noise, measure_noise, wary
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import MAX_MEMORY, Path, trellis_for

LARGEST_ERROR = 0.25  # in u: about a quarter of the value
_MOST_STEPS = 6


class SensingReceiver(BuiltIn):
    """Finds the likeliest parameters and symbols, then detects on that channel."""

    def __init__(
        self, channel: Geometry, frame: Frame, settings: ReceiverSettings, predicts: bool
    ) -> None:
        super().__init__(channel, frame, settings)
        self.surface, self._predicts = shared_surface(channel, frame, settings), predicts
        self._known = Noise(channel.background)

    def receive(self, blocks: Floats) -> Detection:
        detection, path = self._sense(blocks)
        return replace(detection, probabilities=self.probabilities(path))

    def receive_many(self, frames: Floats) -> list[Detection]:
        return [self._sense(blocks)[0] for blocks in frames]

    def decisions(self, blocks: Floats, u: Floats, taps: Floats, path: Path) -> Bits:
        """The final symbols, on the channel that was found."""
        return path.symbols[: self.frame.symbol_count]

    def probabilities(self, path: Path) -> Floats | None:
        return path.probabilities()[: self.frame.symbol_count]

    def _sense(self, blocks: Floats) -> tuple[Detection, Path]:
        surface = self.surface
        fit = acquire(surface, blocks, self.pilots, self._known)
        noise = wary(self._known, surface.taps(fit.u, FINE)[0])
        for _ in range(2):
            fit = surface.run(climb, fit.u, blocks, self.given, noise, FINE)
            noise = measure_noise(blocks, fit.expected, self._known)

        spacing = close_spacing(fit.information)
        taps = surface.taps(fit.u, spacing)[0]
        predictor = surface.correlation(fit.u, FINE).predictor if self._predicts else NO_PREDICTOR
        path = detect(taps, predictor, blocks, self.given, noise)[0]
        noise = measure_noise(blocks, superpose(taps, path.symbols), self._known)
        # The last blocks hold the faint start of pulses that come too late to be detected.
        unheard = max(trellis_for(taps, MAX_MEMORY).delay - (self.frame.guard_symbols or 0), 0)
        usable = max(len(blocks) - unheard, self.pilots.size)
        u, errors = self._estimate(fit.u, spacing, blocks[:usable], path.symbols[:usable], noise)

        return sensed(self.decisions(blocks, fit.u, taps, path), surface, u, errors), path

    def _estimate(
        self, u: Floats, spacing: float, blocks: Floats, symbols: Bits, noise: Noise
    ) -> tuple[Floats, Floats]:
        """u and its standard errors, with the counts weighted by their exact covariance."""
        surface = self.surface
        for _ in range(_MOST_STEPS):
            release, tangent = surface.correlation(u, spacing), surface.taps(u, spacing)
            score, information, spread = weighted_scoring(release, tangent, symbols, blocks, noise)
            # Weights that fall short of the best leave the slope a little unsymmetric.
            information = (information + information.T) / 2
            step = bounded_step(u, score, information, surface.low, surface.high)
            u = u + step
            if abs(step).max() < spacing or step @ score < 0.01:
                break
        # A parameter that the data push hard against a bound lies somewhere beyond it.
        push = (score - information @ step) / np.sqrt(spread.diagonal() + 1e-300)
        pressed = (u <= surface.low + 1e-9) & (push < -4) | (u >= surface.high - 1e-9) & (push > 4)
        return u, np.where(pressed, np.inf, standard_deviations(information, spread))


def sensed(symbols: Bits, surface: Surface, u: Floats, errors: Floats) -> Detection:
    """`errors` are the standard errors of u; where they are large, a parameter is unresolved."""
    resolved = errors < LARGEST_ERROR
    values = np.where(resolved, surface.values(u), np.nan)
    return Detection(
        symbols=symbols,
        estimates=dict(zip(surface.names, values.tolist(), strict=True)),
        errors=dict(zip(surface.names, (errors * np.exp(u)).tolist(), strict=True)),
        unresolved=tuple(np.array(surface.names)[~resolved].tolist()),
    )


def close_spacing(information: Floats) -> float:
    """So close that a tangent's error is a small part of the least standard error, σ in u."""
    error = (information.diagonal().max() + 1e-300) ** -0.5
    halvings = math.ceil(math.log2(FINE / min(4 * error, 0.3 * math.sqrt(error))))
    return FINE / 2.0 ** max(halvings, 1)
