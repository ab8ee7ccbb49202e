"""ISI tails that never end, at a cost that is linear in the frame.

Beyond its first lags, a long response is taken as piecewise constant: a staircase. No stair's
length times the fall that it hides exceeds `TOLERANCE` of the peak. All the symbols under a stair
act through their sum, and for a 1 / t tail the number of stairs grows only with the logarithm of
the length.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import kernel

TOLERANCE = 1e-4
_LONG, _HEAD = 1024, 128  # lags: a response up to the first length is kept whole
_SHORT = 24  # lags, of all inputs together


class Tail(NamedTuple):
    head: int  # the lags that are kept as they are
    edges: Integers  # the lags at which the staircase changes, (stairs + 1,)
    steps: Floats  # by how much, (stairs + 1, R, W)


@kernel
def tail_of(taps: Floats, delay: int) -> Tail:
    """For `taps` (R, lags, W), whose pulses have all begun after `delay` lags."""
    inputs, lags, width = taps.shape
    head = _HEAD + delay
    if lags <= max(_LONG, head):
        return Tail(lags, np.empty(0, np.int64), np.empty((0, inputs, width)))
    allowed = 0.0
    for tap in taps.ravel():
        allowed = max(allowed, TOLERANCE * abs(tap))
    edges, steps, stairs = np.empty(lags + 1, np.int64), np.zeros((lags + 1, inputs, width)), 0
    edges[0] = head
    for lag in range(head + 1, lags + 1):
        start, fall = edges[stairs], 0.0
        for r in range(inputs if lag < lags else 0):
            for w in range(width):
                fall = max(fall, abs(taps[r, lag, w] - taps[r, start, w]))
        if lag == lags or fall * (lag - start) > allowed:
            for r in range(inputs):
                for under in range(start, lag):
                    add_scaled(steps[stairs, r], 1 / (lag - start), taps[r, under])
                    add_scaled(steps[stairs + 1, r], -1 / (lag - start), taps[r, under])
            stairs += 1
            edges[stairs] = lag
    return Tail(head, edges[: stairs + 1], steps[: stairs + 1])


@kernel
def superposed(taps: Floats, amounts: Floats) -> Floats:
    """μ_m = Σ_r Σ_ℓ x_r(m − ℓ) h_r(ℓ), for `amounts` (R, K); shape (K, W)."""
    (inputs, length), width, tail = amounts.shape, taps.shape[2], tail_of(taps, 0)
    total, column, sent = np.zeros((length, width)), np.empty(length), np.empty(length)
    # A loop along the frame is quicker than one for each symbol, unless the taps are many.
    if inputs * taps.shape[1] <= _SHORT < length:
        for w in range(width):
            column[:] = 0.0
            for r in range(inputs):
                for lag in range(taps.shape[1] - 1, -1, -1):
                    add_scaled(column[lag:], taps[r, lag, w], amounts[r])
            for m in range(length):
                total[m, w] = column[m]
        return total
    flat = total.ravel()
    for r in range(inputs):
        head, so_far = taps[r, : tail.head].ravel(), 0.0
        for m in range(length):
            sent[m] = so_far = so_far + amounts[r, m]
            if amounts[r, m]:
                add_scaled(flat[m * width :], amounts[r, m], head)
        if not tail.edges.size:
            continue
        for w in range(width):
            column[:] = 0.0
            for stair, edge in enumerate(tail.edges):
                add_scaled(column[edge:], tail.steps[stair, r, w], sent)
            for m in range(length):
                total[m, w] += column[m]
    return total
