"""Responses that never end, at a cost that is linear in the frame.

Beyond its first lags, a long response is taken as a staircase. No stair's length times the fall
that it hides exceeds `TOLERANCE` of the peak. All the symbols under a stair act through their sum,
and for a 1 / t tail the number of stairs grows only with the logarithm of the length.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.numerics.convolution import add_scaled, superpose
from analytic.numerics.jit import kernel

TOLERANCE = 1e-4
_LONG, _HEAD = 1024, 128  # lags: a response up to the first length is kept whole


class Tail(NamedTuple):
    head: int  # the lags that are kept as they are
    edges: Integers  # the lags at which the staircase changes, (stairs + 1,)
    steps: Floats  # by how much, (X, stairs + 1)


@kernel
def tail_of(taps: Floats) -> Tail:
    lags, width = taps.shape
    if lags <= _LONG:
        return Tail(lags, np.empty(0, np.int64), np.empty((width, 0)))
    allowed = 0.0
    for tap in taps.ravel():
        allowed = max(allowed, TOLERANCE * abs(tap))
    edges, steps, stairs = np.empty(lags + 1, np.int64), np.zeros((lags + 1, width)), 0
    edges[0] = _HEAD
    for lag in range(_HEAD + 1, lags + 1):
        start = edges[stairs]
        is_edge = lag == lags
        for q in range(width):
            is_edge = is_edge or abs(taps[lag, q] - taps[start, q]) * (lag - start) > allowed
        if is_edge:
            for under in range(start, lag):
                add_scaled(steps[stairs], 1 / (lag - start), taps[under])
                add_scaled(steps[stairs + 1], -1 / (lag - start), taps[under])
            stairs += 1
            edges[stairs] = lag
    return Tail(_HEAD, edges[: stairs + 1], steps[: stairs + 1].T.copy())


@kernel
def expected_from(taps: Floats, symbols: Bits) -> Floats:
    """As `superpose`."""
    tail = tail_of(taps)
    total = superpose(taps[: tail.head], symbols)
    if tail.edges.size:
        sent, so_far = np.empty(symbols.size), 0.0
        for m in range(symbols.size):
            sent[m] = so_far = so_far + symbols[m]
        for q in range(taps.shape[1]):
            late = np.zeros(symbols.size)
            for stair in range(tail.edges.size):
                add_scaled(late[tail.edges[stair] :], tail.steps[q, stair], sent)
            for m in range(symbols.size):
                total[m, q] += late[m]
    return total
