"""The field's baseline: a 1 wherever a symbol's counts add up to a fixed threshold."""

from functools import lru_cache

import numpy as np
from scipy import special

from analytic.aliases import Bits, Floats
from analytic.correlation import covariance_taps
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import superpose
from analytic.response import block_response
from particlesim.receiver.estimation.lattice import FINE
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.joint.peers import Peer
from particlesim.receiver.joint.receivers import LevelReceiver
from particlesim.receiver.sensing import SensingReceiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import Path

_STRONGEST = 7  # earlier symbols whose every pattern is tried; the rest enter by their moments
_PLACES = 8  # in the frame, along which a long tail piles up
_TRIED = 24  # thresholds in each round of the search


class ThresholdReceiver(BuiltIn):
    """Among several candidates, it assumes the one nearest to the pilots by least squares."""

    uses = ("estimate",)

    @staticmethod
    def lookahead(settings: ReceiverSettings) -> float:
        return 0

    @staticmethod
    def seconds_a_sample(states: int, lags: float) -> float:
        return 1e-9

    @staticmethod
    def feedback(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Floats:
        level = best_threshold(channel.changed(distance=settings.candidates[0]), frame)
        return np.array([2 * (level / frame.samples_per_symbol - channel.background)])

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> BuiltIn:
        if not frame.is_on_off:
            return LevelReceiver([Peer(channel, frame, settings)])
        if settings.estimate:
            return _SensingThreshold(channel, frame, settings, predicts=False)
        return cls(channel, frame, settings)

    def receive_many(self, frames: Floats) -> list[Detection]:
        channels, templates = _candidates(self.channel, self.frame, self.settings.candidates)
        misses = frames[:, None, : self.pilots.size] - templates
        nearest = (channels[index] for index in (misses**2).sum(axis=(2, 3)).argmin(axis=1))
        return [
            Detection(
                symbols=_decided(blocks, channel, self.frame),
                estimates={"distance": channel.distance},
            )
            for blocks, channel in zip(frames, nearest, strict=True)
        ]


class _SensingThreshold(SensingReceiver):
    def decisions(self, blocks: Floats, u: Floats, taps: Floats, path: Path) -> Bits:
        channel, molecules = self.surface.physics(np.array(self.surface.node(u, FINE / 4)))
        return _decided(blocks, channel, self.frame, molecules)

    def probabilities(self, path: Path) -> None:
        return None


def _decided(blocks: Floats, channel: Geometry, frame: Frame, molecules: float = 0) -> Bits:
    sums = blocks[: frame.symbol_count] @ np.ones(blocks.shape[1])
    symbols = (sums >= best_threshold(channel, frame, molecules)).astype(np.uint8)
    symbols[: len(frame.pilots)] = frame.pilots
    return symbols


@lru_cache(maxsize=16)
def _candidates(
    channel: Geometry, frame: Frame, distances: tuple[float, ...]
) -> tuple[list[Geometry], Floats]:
    channels = [channel.changed(distance=each) for each in distances]
    pilots = np.array(frame.pilots, float)
    templates = [superpose(block_response(each, frame), pilots) for each in channels]
    return channels, frame.molecules * np.array(templates) + channel.background


@lru_cache(maxsize=1024)
def best_threshold(channel: Geometry, frame: Frame, molecules: float = 0) -> float:
    """The threshold on a block's sum with the least BER over the frame's data; a whole number − ½.

    Given the strongest interferers, the sum is taken as a Poisson count, scaled to its exact
    variance. `molecules` replaces the frame's.
    """
    molecules, width = molecules or frame.molecules, frame.samples_per_symbol
    means, variances = molecules * _block_moments(channel, frame)
    chances, mean, variance = _interference(means, variances, frame)
    mean = np.array([mean, mean + means[0]]) + width * channel.background + 1e-12
    variance = np.array([variance, variance + variances[0]]) + width * channel.background + 1e-12

    def error(count: float) -> float:
        """If at least `count` means a 1."""
        shape, rate = (count - 0.5) * mean / variance + 0.5, mean**2 / variance
        return float(
            chances @ (special.gammainc(shape[0], rate[0]) + special.gammaincc(shape[1], rate[1]))
        )

    low, high = 1.0, np.ceil(mean.max()) + 1
    while True:
        counts = np.unique(np.linspace(low, high, _TRIED).round())
        errors = np.array([error(count) for count in counts])
        least = np.flatnonzero(errors <= errors.min() * (1 + 1e-9) + 1e-280)
        best = least[least.size // 2]  # where no error can be told from none, the middle
        if high - low < _TRIED or least.size > 2:
            return float(counts[best]) - 0.5
        low, high = counts[max(best - 1, 0)], counts[min(best + 1, counts.size - 1)]


def _block_moments(channel: Geometry, frame: Frame) -> Floats:
    """The mean and the variance of one molecule's sum over each block; shape (2, lags)."""
    means, width = block_response(channel, frame).sum(axis=1), frame.samples_per_symbol
    if channel.receptors:
        return np.array([means, means])
    pairs = covariance_taps(channel, frame, frame.block_count, width)
    within = sum(pairs[k, :, : width - k].sum(axis=1) * (2 if k else 1) for k in range(width))
    return np.array([means, np.maximum(within, 0)])


def _interference(means: Floats, variances: Floats, frame: Frame) -> Floats:
    """Cases of what earlier symbols add: the chance, mean and variance of each; (3, cases)."""
    earlier = np.arange(1, means.size)
    strongest, rest = np.split(earlier[np.argsort(-means[1:], kind="stable")], [_STRONGEST])
    patterns = np.arange(2**strongest.size)[:, None] >> np.arange(strongest.size) & 1
    ones = np.concatenate([np.zeros(means.size), frame.pilots, np.full(frame.data_symbols, 0.5)])
    count = max(min(_PLACES, frame.data_symbols), 1)
    places = len(frame.pilots) + (np.arange(count) + 0.5) * frame.data_symbols / count
    cases = []
    for place in means.size + places.astype(int):
        near, far = ones[place - strongest], ones[place - rest]
        spread = far @ variances[rest] + (far - far**2) @ means[rest] ** 2
        cases.append([
            np.where(patterns, near, 1 - near).prod(axis=1),
            patterns @ means[strongest] + far @ means[rest],
            patterns @ variances[strongest] + spread,
        ])  # fmt: skip
    return np.hstack(cases)
