"""Sequence detection on one known channel."""

import numpy as np
import scipy

from analytic.aliases import Bits, Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.propagator import Propagator
from analytic.response import TAIL_TOLERANCE, block_response, sightings
from particlesim.receiver.likelihood import FLOOR, Evidence, Noise, independent, log_likelihood
from particlesim.receiver.trellis import Path, Trellis

_PREDICTOR_ORDER = 8


class Detector:
    """Takes the counts as independent."""

    def __init__(self, channel: Geometry, frame: Frame, molecules: float) -> None:
        self.trellis = Trellis(molecules * block_response(channel, frame))

    def search(self, blocks: Floats, given: Bits, noise: Noise) -> Path:
        return self.trellis.search(independent(blocks, noise), given)


class CovarianceDetector(Detector):
    """Takes each count given the earlier ones, so that a lingering molecule counts once.

    The exact covariance rests on R_k, the chance that a molecule seen now is seen k samples
    later. The renewal equation R_k = Σ_j φ_j R_{k−j} gives φ_k, the chance that this is its next
    sighting. So a share φ_1 of the last count survives, Σ_{k>1} φ_k z_{t−k} molecules return,
    and what the symbols add is the response filtered by 1 − φ.
    """

    def __init__(self, channel: Geometry, frame: Frame, molecules: float) -> None:
        super().__init__(channel, frame, molecules)
        interval = frame.steps_per_sample(channel.dt)
        visits = sightings(channel, frame, self.trellis.taps.size, TAIL_TOLERANCE).sum(axis=0)
        returns = Propagator(channel.chain()).returns(interval, _PREDICTOR_ORDER + 1)
        again = np.average(returns, axis=1, weights=visits + 1e-300)
        inverse = scipy.signal.lfilter([1], again, scipy.signal.unit_impulse(again.size))
        self._predictor = np.clip(-inverse[1:], 1e-12, 1 - 1e-9)
        taps = self.trellis.taps
        arrivals = scipy.signal.lfilter([1, *-self._predictor], 1, taps.ravel())
        self._arrivals = Trellis(np.maximum(arrivals, 0).reshape(taps.shape))

    def search(self, blocks: Floats, given: Bits, noise: Noise) -> Path:
        counts = noise.shifted(blocks)
        flat, survival = counts.ravel(), float(self._predictor[0])
        returning = np.convolve(flat, [0, 0, *self._predictor[1:]])[: flat.size]
        known = returning + noise.floor * max(1 - self._predictor.sum(), 0.1)
        previous = np.append(noise.floor, flat[:-1])
        evidence = Evidence(
            counts, known.reshape(counts.shape), previous.reshape(counts.shape), survival
        )
        path = self._arrivals.search(evidence, given)
        # Distances are compared on a score that is linear in the counts, and so has no bias.
        news = counts - survival * evidence.previous - returning.reshape(counts.shape)
        spread = FLOOR + flat.mean() * (self._predictor.sum() - survival**2)
        quiet = noise.floor * (1 - self._predictor.sum())
        linear = Evidence(news + spread, np.full(counts.shape, max(quiet, 0) + spread), news, 0.0)
        return path._replace(score=log_likelihood(linear, path.expected))
