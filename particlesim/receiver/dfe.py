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
        chosen, decisions = _iterate(
            checked_blocks(blocks, self._frame) - self._background,
            self._pilots,
            self._taps,
            self._averaged,
            self._settings.max_iterations,
        )
        distances = self._candidates[chosen]
        return Detection(
            symbols=decisions[max(len(decisions) - 2, 0)],
            estimates={"distance": float(distances[-1])},
            iteration_distances=distances,
            iteration_symbols=decisions,
        )


@kernel
def _iterate(
    blocks: Floats, pilots: Bits, taps: Floats, averaged: Floats, max_iterations: int
) -> tuple[Integers, Bits]:
    """The candidate of each iteration, (T,), and the DFE's decisions under it, (T, K)."""
    chosen = [_closest(blocks, pilots, taps)]
    passes = [decide(blocks, pilots, averaged[chosen[0]])]
    for _ in range(max_iterations):
        chosen.append(_closest(blocks, passes[-1], taps))
        if chosen[-1] == chosen[-2]:
            passes.append(passes[-1])
            break
        passes.append(decide(blocks, pilots, averaged[chosen[-1]]))
    decisions = np.empty((len(passes), blocks.shape[0]), dtype=np.uint8)
    for t, symbols in enumerate(passes):
        for m in range(symbols.size):
            decisions[t, m] = symbols[m]
    return np.array(chosen), decisions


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
