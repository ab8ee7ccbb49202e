"""Continuous estimates of the channel, with standard errors, together with the symbols."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats
from analytic.bounds import standard_deviations
from analytic.channel import Channel
from analytic.convolution import superpose
from analytic.frame import Frame
from particlesim.receiver.dfe import decide
from particlesim.receiver.interface import Detection, checked_blocks
from particlesim.receiver.likelihood import Noise, measure_noise
from particlesim.receiver.search import Fit, acquire, climb, scoring
from particlesim.receiver.sequence import DETECTORS, wary
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.surface import FINE, shared_surface

LARGEST_ERROR = 0.25  # in u: about a quarter of the value


class SensingReceiver:
    """Finds the likeliest parameters and symbols, then detects by `kind` on that channel."""

    def __init__(self, channel: Channel, frame: Frame, settings: ReceiverSettings) -> None:
        self._frame, self._settings = frame, settings
        self._surface = shared_surface(channel, frame, settings)
        self._pilots = np.array(frame.pilots, dtype=np.uint8)
        self._known = Noise(channel.background)

    def __call__(self, blocks: ArrayLike) -> Detection:
        blocks = checked_blocks(blocks, self._frame)
        surface, pilots, kind = self._surface, self._pilots, self._settings.kind
        fit = acquire(surface, blocks, pilots, self._known)
        noise = wary(self._known, surface.taps(fit.u, FINE)[0])
        for _ in range(2):
            fit = climb(surface, fit.u, blocks, pilots, noise, FINE)
            expected = superpose(surface.taps(fit.u, FINE)[0], fit.symbols)
            noise = measure_noise(blocks, expected, self._known)

        channel, molecules = surface.physics(fit.u)
        detector = DETECTORS.get(kind, DETECTORS["sequence"])(channel, self._frame, molecules)
        path = detector.search(blocks, pilots, noise)
        noise = measure_noise(blocks, superpose(detector.trellis.taps, path.symbols), self._known)
        # The last blocks hold the faint start of pulses that come too late to be detected.
        usable = max(len(blocks) - detector.trellis.delay, pilots.size)
        fit = climb(surface, fit.u, blocks[:usable], path.symbols[:usable], noise, None)

        symbols: Bits = path.symbols
        if kind == "dfe":
            averaged = detector.trellis.taps[: self._settings.memory + 1].mean(axis=1)
            symbols = decide(blocks - self._known.baseline, pilots, averaged)
        errors = self._errors(fit, blocks[:usable], noise)
        resolved = errors < LARGEST_ERROR
        values = np.where(resolved, surface.values(fit.u), np.nan)
        return Detection(
            symbols=symbols,
            estimates=dict(zip(surface.names, values.tolist(), strict=True)),
            errors=dict(zip(surface.names, (errors * np.exp(fit.u)).tolist(), strict=True)),
            unresolved=tuple(np.array(surface.names)[~resolved].tolist()),
            probabilities=None if kind == "dfe" else path.probabilities(),
        )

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
        pressed = (fit.u <= surface.low + 1e-9) & (push < -4) | (fit.u >= surface.high - 1e-9) & (
            push > 4
        )
        return np.where(pressed, np.inf, errors)
