"""Joint maximum-likelihood distance and sequence detection on whole blocks."""

from functools import lru_cache

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from particlesim.receiver.detectors import CovarianceDetector, Detector
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.likelihood import Noise, independent, measure_noise, wary
from particlesim.receiver.sensing import SensingReceiver
from particlesim.receiver.settings import ReceiverSettings

_NOISE_SYMBOLS = 200  # enough to see a baseline or extra noise


class SequenceReceiver(BuiltIn):
    """Searches the trellis of each candidate distance, and keeps the likeliest path."""

    uses = ("estimate",)
    detector = Detector

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        super().__init__(channel, frame, settings)
        self._detectors = _detectors(channel, frame, settings.candidates, self.detector)
        self._known = Noise(channel.background)

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> BuiltIn:
        if settings.estimate:
            return SensingReceiver(channel, frame, settings, cls.detector)
        return cls(channel, frame, settings)

    def receive(self, blocks: Floats) -> Detection:
        noise = self._noise(blocks[:_NOISE_SYMBOLS])
        paths = (detector.search(blocks, self.given, noise) for detector in self._detectors)
        pairs = zip(self.settings.candidates, paths, strict=True)
        distance, path = max(pairs, key=lambda pair: pair[1].score)
        return Detection(
            symbols=path.symbols[: self.frame.symbol_count],
            estimates={"distance": distance},
            probabilities=path.probabilities()[: self.frame.symbol_count],
        )

    def _noise(self, blocks: Floats) -> Noise:
        """From a first search that allows for plenty of it."""
        trellises = [detector.trellis for detector in self._detectors]
        evidence = independent(blocks, wary(self._known, trellises[0].taps))
        paths = (trellis.search(evidence, self.given) for trellis in trellises)
        return measure_noise(blocks, max(paths, key=lambda path: path.score).expected, self._known)


class CovarianceReceiver(SequenceReceiver):
    detector = CovarianceDetector
    needs_linear_channel = True

    @staticmethod
    def seconds_a_sample(states: int, lags: float) -> float:
        return 80e-9 * states + 0.4e-9 * lags


@lru_cache(maxsize=16)
def _detectors(
    channel: Geometry, frame: Frame, candidates: tuple[float, ...], detector: type[Detector]
) -> list[Detector]:
    return [detector(channel.changed(distance=d), frame, frame.molecules) for d in candidates]
