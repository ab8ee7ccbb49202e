"""Joint maximum-likelihood distance and sequence detection on whole blocks."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import stack_taps
from analytic.numerics.jit import kernel
from analytic.response import block_response
from particlesim.receiver.detectors import NO_PREDICTOR, detect, predictor_of
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.joint.peers import Peer
from particlesim.receiver.joint.receivers import JointReceiver
from particlesim.receiver.likelihood import NOISE_SYMBOLS, Noise, measure_noise, wary
from particlesim.receiver.sensing import SensingReceiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import Path


class _Candidates(NamedTuple):
    taps: Floats  # N_tx g, shape (candidates, lags, X)
    lags: Integers  # how many of those each has
    predictors: Floats  # (candidates, order)


class SequenceReceiver(BuiltIn):
    """Searches the trellis of each candidate distance, and keeps the likeliest path."""

    uses = ("estimate",)
    predicts = False

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        super().__init__(channel, frame, settings)
        candidates = _candidates(channel, frame, settings.candidates, self.predicts)
        doubt = wary(Noise(channel.background), candidates.taps[0])
        self._knowledge = candidates, self.given, doubt

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> BuiltIn:
        if not frame.is_on_off:
            return JointReceiver([Peer(channel, frame, settings)])
        if settings.estimate:
            return SensingReceiver(channel, frame, settings, cls.predicts)
        return cls(channel, frame, settings)

    def receive(self, blocks: Floats) -> Detection:
        chosen, path = _receive(*self._knowledge, blocks)
        probabilities = path.probabilities()[: self.frame.symbol_count]
        return replace(self._detection(chosen, path.symbols), probabilities=probabilities)

    def receive_many(self, frames: Floats) -> list[Detection]:
        found = (_receive(*self._knowledge, blocks) for blocks in frames)
        return [self._detection(chosen, path.symbols) for chosen, path in found]

    def _detection(self, chosen: int, symbols: Bits) -> Detection:
        estimates = {"distance": self.settings.candidates[chosen]}
        return Detection(symbols=symbols[: self.frame.symbol_count], estimates=estimates)


class CovarianceReceiver(SequenceReceiver):
    predicts = True
    needs_linear_channel = is_binary = True

    @staticmethod
    def seconds_a_sample(states: int, lags: float) -> float:
        return 15e-9 * states + 0.4e-9 * lags


@kernel
def _receive(
    candidates: _Candidates, given: Bits, doubt: Noise, blocks: Floats
) -> tuple[int, Path]:
    """A first search, which allows for plenty of noise, measures it for the second."""
    noise, chosen = doubt, 0
    for is_first in (True, False):
        heard, best = blocks[:NOISE_SYMBOLS] if is_first else blocks, -np.inf
        for index in range(len(candidates.lags)):
            taps = candidates.taps[index, : candidates.lags[index]]
            order = 0 if is_first else candidates.predictors.shape[1]
            predictor = candidates.predictors[index, :order]
            path, score = detect(taps, predictor, heard, given, noise)
            if index == 0 or score > best:
                chosen, likeliest, best = index, path, score
        if is_first:
            noise = measure_noise(heard, likeliest.expected, Noise(doubt.baseline, 0.0))
    return chosen, likeliest


@lru_cache(maxsize=16)
def _candidates(
    channel: Geometry, frame: Frame, distances: tuple[float, ...], predicts: bool
) -> _Candidates:
    channels = [channel.changed(distance=each) for each in distances]
    taps = [frame.molecules * block_response(each, frame) for each in channels]
    predictors = [predictor_of(each, frame) if predicts else NO_PREDICTOR for each in channels]
    return _Candidates(stack_taps(taps), np.array(list(map(len, taps))), np.array(predictors))
