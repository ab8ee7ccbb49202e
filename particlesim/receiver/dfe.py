"""The paper's receiver: pilot least squares, decision feedback, and iterative refinement."""

from functools import lru_cache

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import add_scaled, dot, stack_taps
from analytic.numerics.jit import inline, kernel
from analytic.response import block_response
from particlesim.receiver.interface import BuiltIn, Detection
from particlesim.receiver.sensing import SensingReceiver
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import Path


class DfeReceiver(BuiltIn):
    """Algorithm 1, as written.

    Its output is the last distance, with the decisions of the last pass inside the loop. So if
    T_max ends the loop, those decisions rest on the distance before the last.
    """

    uses = ("estimate", "memory", "max_iterations")
    has_exact_ber = is_binary = True

    @staticmethod
    def lookahead(settings: ReceiverSettings) -> float:
        return 0

    @staticmethod
    def seconds_a_sample(states: int, lags: float) -> float:
        return 3e-9 + 0.25e-9 * lags

    @staticmethod
    def feedback(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Floats:
        taps = _candidate_taps(channel, frame, settings.candidates)[0]
        return np.asarray(taps[0, : settings.memory + 1].mean(axis=1))

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        super().__init__(channel, frame, settings)
        self._taps, self._overlaps = _candidate_taps(channel, frame, settings.candidates)
        self._averaged = self._taps[:, : settings.memory + 1].mean(axis=2)
        self._candidates = np.array(settings.candidates)

    @classmethod
    def build(cls, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> BuiltIn:
        if settings.estimate:
            return _SensingDfe(channel, frame, settings, predicts=False)
        return cls(channel, frame, settings)

    def receive_many(self, frames: Floats) -> list[Detection]:
        """In one call, so that threads rarely wait for the interpreter."""
        frames = np.ascontiguousarray(frames[:, : self.frame.symbol_count])
        shape = len(frames), self.settings.max_iterations + 1
        chosen = np.zeros(shape, dtype=np.int64)
        decisions = np.empty((*shape, frames.shape[1]), dtype=np.uint8)
        signal = frames - self.channel.background if self.channel.background else frames
        known = self._taps, self._overlaps, self._averaged
        lengths = _iterate(signal, self.pilots, *known, chosen, decisions)
        return [
            Detection(
                symbols=passes[max(length - 2, 0)],
                estimates={"distance": float(distances[length - 1])},
                iteration_distances=distances[:length],
                iteration_symbols=passes[:length],
            )
            for length, distances, passes in zip(
                lengths.tolist(), self._candidates[chosen], decisions, strict=True
            )
        ]


class _SensingDfe(SensingReceiver):
    def decisions(self, blocks: Floats, u: Floats, taps: Floats, path: Path) -> Bits:
        averaged = taps[: self.settings.memory + 1].mean(axis=1)
        signal = blocks[: self.frame.symbol_count] - self.channel.background
        return decide(signal, self.pilots, averaged)

    def probabilities(self, path: Path) -> None:
        return None


@kernel
def _iterate(
    frames: Floats,
    pilots: Bits,
    taps: Floats,
    overlaps: Floats,
    averaged: Floats,
    chosen: Integers,
    decisions: Bits,
) -> Integers:
    """Fill each iteration's candidate, (frames, T), and the decisions under it, (frames, T, K).

    Returns how many iterations each frame took.
    """
    lengths = np.zeros(len(frames), dtype=np.int64)
    for f in range(len(frames)):
        for t in range(chosen.shape[1]):
            symbols = decisions[f, t - 1] if t else pilots
            chosen[f, t] = _closest(frames[f], symbols, taps, overlaps)
            is_over = t > 0 and chosen[f, t] == chosen[f, t - 1]
            if not is_over:
                symbols = decide(frames[f], pilots, averaged[chosen[f, t]])
            for m in range(symbols.size):
                decisions[f, t, m] = symbols[m]
            lengths[f] += 1
            if is_over:
                break
    return lengths


@kernel
def _closest(blocks: Floats, symbols: Bits, taps: Floats, overlaps: Floats) -> int:
    """argmin_d Σ_m ‖z_m − μ_m(d, a)‖², over the first len(symbols) blocks.

    Only ‖μ‖² − 2 zᵀμ depends on d. Both come from sums over the frame that all candidates share.
    """
    (count, lags, width), length = taps.shape, symbols.size
    if count == 1:
        return 0
    received, following = blocks[:length].ravel(), np.zeros(lags * width)
    for m in range(length):
        if symbols[m]:
            add_scaled(following, 1.0, received[m * width :])
    pairs = np.zeros(lags)  # of 1s, by the symbols between them
    for k in range(min(lags, length)):
        later, total = symbols[k:], 0
        for m in range(later.size):
            total += symbols[m] & later[m]
        pairs[k] = 2 * total if k else total
    best, least = 0, np.inf
    for candidate in range(count):
        response, unheard = taps[candidate].ravel(), np.zeros(lags * width)
        for m in range(max(length - lags, 0), length):
            if symbols[m]:
                add_scaled(unheard, 1.0, response[(length - m) * width :])
        energy = dot(pairs, overlaps[candidate]) - dot(unheard, unheard)
        squares = energy - 2 * dot(response, following)
        if squares < least:
            best, least = candidate, squares
    return best


@kernel
def decide(blocks: Floats, pilots: Bits, averaged: Floats) -> Bits:
    """â_m = [z̃_m − Σ_{ℓ=1..L} N_tx g̃_ℓ ā_{m−ℓ} ≥ N_tx g̃_0 / 2], for `averaged` = N_tx g̃."""
    count, width = blocks.shape
    symbols = np.empty(count, dtype=np.uint8)
    for m in range(pilots.size):
        symbols[m] = pilots[m]
    for m in range(pilots.size, count):
        total = 0.0
        for q in range(width):
            total += blocks[m, q]
        symbols[m] = decision(total / width, symbols, m, averaged)
    return symbols


@inline
def decision(mean: float, symbols: Bits, m: int, averaged: Floats) -> bool:
    """â_m, from its block's mean and the decisions before it."""
    interference = 0.0
    for lag in range(min(m, averaged.size - 1), 0, -1):
        interference += averaged[lag] * symbols[m - lag]
    return bool(mean - interference >= averaged[0] / 2)


@lru_cache(maxsize=16)
def _candidate_taps(
    channel: Geometry, frame: Frame, candidates: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """N_tx g_ℓ(d) with the whole tail, (candidates, lags, X); and Σ_ℓ of it times that k later."""
    each = [block_response(channel.changed(distance=d), frame) for d in candidates]
    taps = frame.molecules * stack_taps(each)
    power = np.abs(np.fft.rfft(taps, 2 * taps.shape[1], axis=1)) ** 2
    return taps, np.fft.irfft(power.sum(axis=2))[:, : taps.shape[1]].copy()
