"""The Viterbi algorithm with precomputed branch metrics: a tuned case of `viterbi`.

It serves one transmitter, where the states hold the whole response. A branch then always adds the
same counts, so no survivor keeps a future of its own. Under the Poisson metric, no logarithm is
taken along the frame either.

A state is the last ν symbols, the newest in the lowest bits. Branch b = M·state + symbol leads to
the state b mod M^ν.
"""

import math
from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from analytic.numerics.logarithm import log
from particlesim.receiver.trellis.labels import IMPOSSIBLE, log2
from particlesim.receiver.trellis.metrics import Observations, add_log_likelihoods
from particlesim.receiver.trellis.signalling import SILENT, UNKNOWN, Signalling, Symbols
from particlesim.receiver.trellis.survivors import best_of

_RUN = 128  # steps whose metrics are made together, in loops long enough to vectorise


class _Table(NamedTuple):
    """For each branch."""

    added: Floats  # (W, branches): what its symbols add to a block
    logs: Floats  # (W, branches): log μ, for the Poisson metric
    log_priors: Floats


@kernel
def viterbi_tabled(
    observed: Observations,
    outside: Floats,
    taps: Floats,
    signalling: Signalling,
    delay: int,
    memory: int,
) -> Symbols:
    """The lags `delay` to `delay + memory` are searched; all others add `outside` (W,)."""
    (length, width), order, known = observed.counts.shape, signalling.orders[0], signalling.known[0]
    bits, steps = log2(order), max(length - delay, 0)
    states, branches = 1 << bits * memory, order << bits * memory
    table = _Table(np.empty((width, branches)), np.empty((width, branches)), np.empty(branches))
    metrics = np.empty((branches, _RUN + 8))  # rows of a power of two would clash in the cache
    scratch = np.empty((width + 1, max(branches, _RUN)))
    scores, choices = np.full((2, states), IMPOSSIBLE), np.empty((steps, states), np.uint8)
    scores[0, 0] = 0.0

    # Silence passes for symbol 0. If that releases molecules, the table must leave them out.
    is_zero_silent = True
    for r in range(len(taps)):
        is_zero_silent &= signalling.amounts[r, 0] == 0
    all_lags = 0 if is_zero_silent else (2 << memory) - 1
    silent, tabled, begin = all_lags, -1, 0  # the first two have a bit for each lag
    while begin < steps:
        silent, end = (silent << 1 | (known[begin] == SILENT)) & all_lags, begin + 1
        while end < min(begin + _RUN, steps):
            if (silent << 1 | (known[end] == SILENT)) & all_lags != silent:
                break
            end += 1
        if silent != tabled:
            _fill_table(table, observed, outside, taps, signalling, delay, memory, silent)
            tabled = silent
        if observed.survival.size:
            _covariance_metrics(metrics, table, scratch, observed, begin + delay, end - begin)
        else:
            _poisson_metrics(metrics, table, scratch, observed, begin + delay, end - begin)
        for m in range(begin, end):
            for b in range(0 if known[m] == UNKNOWN else branches):
                if b & (order - 1) != max(known[m], 0):
                    metrics[b, m - begin] = IMPOSSIBLE
        _select(metrics, scores, choices, begin, end, order)
        begin = end

    symbols, state = signalling.known[:, :length].copy(), best_of(scores[steps & 1])
    for m in range(steps - 1, -1, -1):
        branch = state + states * choices[m, state]
        if known[m] == UNKNOWN:
            symbols[0, m] = branch & (order - 1)
        state = branch >> bits
    return symbols


@inline
def _select(
    metrics: Floats, scores: Floats, choices: Bits, begin: int, end: int, order: int
) -> None:
    """Add, compare and select. `choices` gets the symbol that leaves the memory."""
    # Unsigned indices spare the test for a negative one.
    states, bits = np.uint64(scores.shape[1]), np.uint64(log2(order))
    for m in range(begin, end):
        before, after, chosen = scores[m & 1], scores[1 - (m & 1)], choices[m]
        step = np.uint64(m - begin)
        for state in range(states):
            b = np.uint64(state)
            zero = before[b >> bits] + metrics[b, step]
            one = before[b + states >> bits] + metrics[b + states, step]
            after[b], chosen[b] = one if one > zero else zero, one > zero
        for oldest in range(2, order):
            for state in range(states):
                b = np.uint64(oldest) * states + np.uint64(state)
                score = before[b >> bits] + metrics[b, step]
                chosen[state] = oldest if score > after[state] else chosen[state]
                after[state] = max(score, after[state])


@inline
def _poisson_metrics(
    metrics: Floats, table: _Table, scratch: Floats, observed: Observations, first: int, size: int
) -> None:
    """For `size` blocks from the `first` on. What is known besides the symbols never changes."""
    width = len(table.added)
    for w in range(width):
        for step in range(size):
            scratch[w, step] = observed.counts[np.uint64(first + step), w]
    for b in range(len(metrics)):
        own, constant = metrics[b, :size], table.log_priors[b]
        for w in range(width):
            constant -= observed.known[0, w] + table.added[w, b]
        for step in range(size):
            own[step] = constant
        for w in range(width):
            add_scaled(own, table.logs[w, b], scratch[w])


@inline
def _covariance_metrics(
    metrics: Floats, table: _Table, scratch: Floats, observed: Observations, first: int, size: int
) -> None:
    (width, branches), row = table.added.shape, scratch[-1]
    for step in range(size):
        for b in range(branches):
            row[b] = table.log_priors[b]
        for w in range(width):
            known = observed.known[first + step, w]
            for b in range(branches):
                scratch[w, b] = known + table.added[w, b]
            add_log_likelihoods(row, branches, scratch[w], observed, first + step, w)
        for b in range(branches):
            metrics[b, step] = row[b]


@inline
def _fill_table(
    table: _Table,
    observed: Observations,
    outside: Floats,
    taps: Floats,
    signalling: Signalling,
    delay: int,
    memory: int,
    silent: int,
) -> None:
    """`silent` has a bit set for each lag at which nothing was sent."""
    order, bits = signalling.orders[0], log2(signalling.orders[0])
    for b in range(table.log_priors.size):
        prior = signalling.priors[0, 0, b & (order - 1)]
        table.log_priors[b] = math.log(max(prior, 1e-300))
        for w in range(outside.size):
            added = outside[w]
            for lag in range(min(memory + 1, taps.shape[1] - delay)):
                for r in range(0 if silent >> lag & 1 else len(taps)):
                    symbol = b >> bits * lag & (order - 1)
                    added += signalling.amounts[r, symbol] * taps[r, delay + lag, w]
            table.added[w, b], table.logs[w, b] = added, log(observed.known[0, w] + added)
