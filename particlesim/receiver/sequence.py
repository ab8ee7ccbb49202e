"""Joint maximum-likelihood distance and sequence detection on whole blocks."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from analytic.aliases import Bits, Floats
from analytic.channel import Channel
from analytic.frame import Frame
from analytic.propagator import Propagator
from analytic.response import TAIL_TOLERANCE, block_response, sightings
from particlesim.receiver.interface import Detection, checked_blocks
from particlesim.receiver.likelihood import (
    FLOOR,
    Evidence,
    Noise,
    independent,
    log_likelihood,
    measure_noise,
)
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import Path, Trellis

_PREDICTOR_ORDER = 8
_NOISE_SYMBOLS = 200  # enough to see a baseline or extra noise


class Detector:
    """Sequence detection on one known channel, taking the counts as independent."""

    def __init__(self, channel: Channel, frame: Frame, molecules: float) -> None:
        self.trellis = Trellis(molecules * block_response(channel, frame))

    def search(self, blocks: Floats, pilots: Bits, noise: Noise) -> Path:
        return self.trellis.search(independent(blocks, noise), pilots)


class CovarianceDetector(Detector):
    """Takes each count given the earlier ones, so that a lingering molecule counts once.

    The exact covariance rests on R_k, the chance that a molecule seen now is seen k samples
    later. The renewal equation R_k = Σ_j φ_j R_{k−j} gives φ_k, the chance that this is its next
    sighting. So a share φ_1 of the last count survives, Σ_{k>1} φ_k z_{t−k} molecules return,
    and what the symbols add is the response filtered by 1 − φ.
    """

    def __init__(self, channel: Channel, frame: Frame, molecules: float) -> None:
        super().__init__(channel, frame, molecules)
        interval = frame.steps_per_sample(channel.dt)
        visits = sightings(channel, frame, self.trellis.taps.size, TAIL_TOLERANCE).sum(axis=0)
        returns = Propagator(channel.chain()).returns(interval, _PREDICTOR_ORDER + 1)
        again = np.average(returns, axis=1, weights=visits + 1e-300)
        inverse = signal.lfilter([1], again, signal.unit_impulse(again.size))
        self._predictor = np.clip(-inverse[1:], 1e-12, 1 - 1e-9)
        taps = self.trellis.taps
        arrivals = signal.lfilter([1, *-self._predictor], 1, taps.ravel())
        self._arrivals = Trellis(np.maximum(arrivals, 0).reshape(taps.shape))

    def search(self, blocks: Floats, pilots: Bits, noise: Noise) -> Path:
        counts = noise.shifted(blocks)
        flat, survival = counts.ravel(), float(self._predictor[0])
        returning = np.convolve(flat, [0, 0, *self._predictor[1:]])[: flat.size]
        known = returning + noise.floor * max(1 - self._predictor.sum(), 0.1)
        previous = np.append(noise.floor, flat[:-1])
        evidence = Evidence(
            counts, known.reshape(counts.shape), previous.reshape(counts.shape), survival
        )
        path = self._arrivals.search(evidence, pilots)
        # Distances are compared on a score that is linear in the counts, and so has no bias.
        news = counts - survival * evidence.previous - returning.reshape(counts.shape)
        spread = FLOOR + flat.mean() * (self._predictor.sum() - survival**2)
        quiet = noise.floor * (1 - self._predictor.sum())
        linear = Evidence(news + spread, np.full(counts.shape, max(quiet, 0) + spread), news, 0.0)
        return path._replace(score=log_likelihood(linear, path.expected))


DETECTORS = {"sequence": Detector, "covariance": CovarianceDetector}


class SequenceReceiver:
    """Searches the trellis of each candidate distance, and keeps the likeliest path."""

    def __init__(self, channel: Channel, frame: Frame, settings: ReceiverSettings) -> None:
        self._frame, self._candidates = frame, settings.candidates
        self._detectors = _detectors(channel, frame, settings.candidates, settings.kind)
        self._pilots = np.array(frame.pilots, dtype=np.uint8)
        self._known = Noise(channel.background)

    def __call__(self, blocks: ArrayLike) -> Detection:
        blocks = checked_blocks(blocks, self._frame)
        noise = self._noise(blocks[:_NOISE_SYMBOLS])
        paths = (detector.search(blocks, self._pilots, noise) for detector in self._detectors)
        distance, path = max(zip(self._candidates, paths, strict=True), key=lambda p: p[1].score)
        return Detection(
            symbols=path.symbols,
            estimates={"distance": distance},
            probabilities=path.probabilities(),
        )

    def _noise(self, blocks: Floats) -> Noise:
        """From a first search that allows for plenty of it."""
        trellises = [detector.trellis for detector in self._detectors]
        evidence = independent(blocks, wary(self._known, trellises[0].taps))
        paths = (trellis.search(evidence, self._pilots) for trellis in trellises)
        return measure_noise(blocks, max(paths, key=lambda path: path.score).expected, self._known)


def wary(known: Noise, taps: Floats) -> Noise:
    """Noise large enough that an unknown baseline or a wrong template does little harm."""
    return Noise(known.baseline, float(taps.max()) / 2)


@lru_cache(maxsize=16)
def _detectors(
    channel: Channel, frame: Frame, candidates: tuple[float, ...], kind: str
) -> list[Detector]:
    return [
        DETECTORS[kind](replace(channel, distance=d), frame, frame.molecules) for d in candidates
    ]
