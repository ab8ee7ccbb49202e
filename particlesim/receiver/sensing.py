"""Continuous estimates of the channel, with standard errors, together with the symbols."""

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.bounds import standard_deviations
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import superpose
from particlesim.receiver.detectors import Detector
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.likelihood import Noise, measure_noise, wary
from particlesim.receiver.search import Fit, acquire, climb, scoring
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.surface import FINE, shared_surface
from particlesim.receiver.trellis import Path

LARGEST_ERROR = 0.25  # in u: about a quarter of the value


class SensingReceiver(BuiltIn):
    """Finds the likeliest parameters and symbols, then detects on that channel."""

    def __init__(
        self, channel: Geometry, frame: Frame, settings: ReceiverSettings, detector: type[Detector]
    ) -> None:
        super().__init__(channel, frame, settings)
        self._surface, self._detector = shared_surface(channel, frame, settings), detector
        self._known = Noise(channel.background)

    def receive(self, blocks: Floats) -> Detection:
        surface, pilots = self._surface, self.pilots
        fit = acquire(surface, blocks, pilots, self._known)
        noise = wary(self._known, surface.taps(fit.u, FINE)[0])
        for _ in range(2):
            fit = climb(surface, fit.u, blocks, self.given, noise, FINE)
            expected = superpose(surface.taps(fit.u, FINE)[0], fit.symbols)
            noise = measure_noise(blocks, expected, self._known)

        channel, molecules = surface.physics(fit.u)
        detector = self._detector(channel, self.frame, molecules)
        path = detector.search(blocks, self.given, noise)
        noise = measure_noise(blocks, superpose(detector.trellis.taps, path.symbols), self._known)
        # The last blocks hold the faint start of pulses that come too late to be detected.
        unheard = max(detector.trellis.delay - (self.frame.guard_symbols or 0), 0)
        usable = max(len(blocks) - unheard, pilots.size)
        fit = climb(surface, fit.u, blocks[:usable], path.symbols[:usable], noise, None)

        symbols, probabilities = self.decisions(blocks, detector.trellis.taps, path)
        errors = self._errors(fit, blocks[:usable], noise)
        resolved = errors < LARGEST_ERROR
        values = np.where(resolved, surface.values(fit.u), np.nan)
        return Detection(
            symbols=symbols,
            estimates=dict(zip(surface.names, values.tolist(), strict=True)),
            errors=dict(zip(surface.names, (errors * np.exp(fit.u)).tolist(), strict=True)),
            unresolved=tuple(np.array(surface.names)[~resolved].tolist()),
            probabilities=probabilities,
        )

    def decisions(self, blocks: Floats, taps: Floats, path: Path) -> tuple[Bits, Floats | None]:
        """The final symbols and their probabilities, on the channel that was found."""
        count = self.frame.symbol_count
        return path.symbols[:count], path.probabilities()[:count]

    def _errors(self, fit: Fit, blocks: Floats, noise: Noise) -> Floats:
        """Standard errors in u. The fit takes the counts as independent; these do not."""
        surface = self._surface
        local = scoring(surface.taps(fit.u, FINE), fit.symbols, blocks, noise)
        weights = local.weights
        spread = noise.floor * np.einsum("pi,qi", weights, weights)
        for lag, taps in enumerate(surface.covariance(fit.u)[: blocks.size]):
            last = weights.shape[1] - lag
            covariance = superpose(taps, fit.symbols).ravel()[:last]
            cross = np.einsum("pi,qi", weights[:, :last] * covariance, weights[:, lag:])
            spread += cross + cross.T if lag else cross
        errors = standard_deviations(local.information, spread)
        # A parameter that the data push hard against a bound lies somewhere beyond it.
        push = local.gradient / np.sqrt(spread.diagonal() + 1e-300)
        is_low, is_high = fit.u <= surface.low + 1e-9, fit.u >= surface.high - 1e-9
        pressed = is_low & (push < -4) | is_high & (push > 4)
        return np.where(pressed, np.inf, errors)
