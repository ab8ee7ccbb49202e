"""The paper's receiver: pilot least squares, decision feedback, and iterative refinement."""

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Floats, Integers
from analytic.channel import Channel
from analytic.convolution import superpose
from analytic.frame import Frame
from analytic.jit import kernel
from particlesim.receiver.interface import Detection, checked_blocks
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.templates import candidate_taps


class DfeReceiver:
    """Algorithm 1, as written.

    Its output is the last distance, with the decisions of the last pass inside the loop. So if
    T_max ends the loop, those decisions rest on the distance before the last.
    """

    def __init__(self, channel: Channel, frame: Frame, settings: ReceiverSettings) -> None:
        self._frame, self._settings = frame, settings
        self._taps = candidate_taps(channel, frame, settings.candidates)
        self._averaged = self._taps[:, : settings.memory + 1].mean(axis=2)
        self._background = channel.background
        self._candidates = np.array(settings.candidates)
        self._pilots = np.array(frame.pilots, dtype=np.uint8)

    def __call__(self, blocks: ArrayLike) -> Detection:
        return self.receive_many(checked_blocks(blocks, self._frame)[None])[0]

    def receive_many(self, frames: Floats) -> list[Detection]:
        """For (frames, K, X), in one call, so that threads rarely wait for the interpreter."""
        shape = len(frames), self._settings.max_iterations + 1
        chosen = np.zeros(shape, dtype=np.int64)
        decisions = np.empty((*shape, frames.shape[1]), dtype=np.uint8)
        signal = frames - self._background if self._background else frames
        lengths = _iterate(signal, self._pilots, self._taps, self._averaged, chosen, decisions)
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


@kernel
def _iterate(
    frames: Floats, pilots: Bits, taps: Floats, averaged: Floats, chosen: Integers, decisions: Bits
) -> Integers:
    """Fill each iteration's candidate, (frames, T), and the decisions under it, (frames, T, K).

    Returns how many iterations each frame took.
    """
    lengths = np.zeros(len(frames), dtype=np.int64)
    for f in range(len(frames)):
        for t in range(chosen.shape[1]):
            chosen[f, t] = _closest(frames[f], decisions[f, t - 1] if t else pilots, taps)
            symbols = decide(frames[f], pilots, averaged[chosen[f, t]])
            for m in range(symbols.size):
                decisions[f, t, m] = symbols[m]
            lengths[f] += 1
            if t and chosen[f, t] == chosen[f, t - 1]:
                break
    return lengths


@kernel
def _closest(blocks: Floats, symbols: Bits, taps: Floats) -> int:
    """argmin_d Σ_m ‖z_m − μ_m(d, a)‖², over the first len(symbols) blocks."""
    if taps.shape[0] == 1:
        return 0
    received = blocks.ravel()
    best, least = 0, np.inf
    for candidate in range(taps.shape[0]):
        expected = superpose(taps[candidate], symbols).ravel()
        squares = 0.0
        for i in range(expected.size):
            squares += (received[i] - expected[i]) ** 2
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
        total = interference = 0.0
        for q in range(width):
            total += blocks[m, q]
        for lag in range(min(m, averaged.size - 1), 0, -1):
            interference += averaged[lag] * symbols[m - lag]
        symbols[m] = total / width - interference >= averaged[0] / 2
    return symbols
