"""Trellis kernels.

A state is the last ν symbols, the newest in the lowest bit. Branch b = 2·state + symbol leads
to the state b mod 2^ν. `metrics` (K, 2^(ν+1)) holds each branch's log-likelihood. `given`
holds the symbols from the start that are known: the pilots, and with UNKNOWN between, the guard.
"""

import math

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from particlesim.receiver.likelihood import Evidence, add_log_likelihoods
from particlesim.receiver.tails import tail_of

SURVIVOR_LAGS = 32  # older symbols are taken from the best survivor, for all of them
_IMPOSSIBLE = -1e300
UNKNOWN = 2  # among the known symbols: one that is not


@kernel
def search_tabled(counts: Floats, taps: Floats, floor: Floats, given: Bits) -> tuple[Bits, Floats]:
    """The likeliest symbols and the metrics, where `taps` (ν + 1, X) is the whole response.

    A branch then always expects the same counts, `floor` (X,) included, so no logarithm is
    taken along the frame.
    """
    (length, width), branches = counts.shape, max(1 << taps.shape[0], 4)
    logs, totals = np.empty((width, branches)), np.zeros(branches)
    for q in range(width):
        for branch in range(branches):
            expected = floor[q]
            for lag in range(taps.shape[0]):
                expected += (branch >> lag & 1) * taps[lag, q]
            logs[q, branch] = math.log(expected)
            totals[branch] += expected
    metrics = np.empty((length, branches))
    scores, choices = _start(length, branches // 2)
    for m in range(length):
        row = metrics[m]
        for branch in range(branches):
            row[branch] = -totals[branch]
        for q in range(0, width - 1, 2):  # in pairs, since the loops are short
            one, other = counts[m, q], counts[m, q + 1]
            for branch in range(branches):
                row[branch] += one * logs[q, branch] + other * logs[q + 1, branch]
        if width & 1:
            last = counts[m, width - 1]
            for branch in range(branches):
                row[branch] += last * logs[width - 1, branch]
        _select(m, metrics, given, scores, choices)
    return _trace_back(scores[length & 1], choices), metrics


@kernel
def search_per_survivor(
    evidence: Evidence, taps: Floats, gains: Floats, given: Bits, memory: int
) -> tuple[Bits, Floats]:
    """The same for a response of any length, each state carrying its own older decisions.

    A 1 at symbol m adds `gains[m] * taps`.
    """
    (length, width), states = evidence.counts.shape, 1 << memory
    known, response = evidence.known.copy(), taps[: min(SURVIVOR_LAGS + 1, length)].ravel()
    metrics = np.zeros((length, 2 * states))
    scores, choices = _start(length, states)
    histories = np.zeros((2, states), dtype=np.int64)
    futures = np.zeros((2, states, response.size))  # what each survivor adds from now on
    arrivals = np.empty((width, 2 * states))
    tail, sent = tail_of(taps), np.zeros(length + 1)  # the sum of the final decisions before each
    coming, older = known.ravel(), taps[SURVIVOR_LAGS + 1 : tail.head].ravel()
    reached = 1  # states
    for m in range(length):
        now, later = m & 1, 1 - (m & 1)
        for q in range(width):
            base, own = known[m, q], gains[m] * taps[0, q]
            for stair in range(tail.edges.size):
                base += tail.steps[q, stair] * sent[np.uint64(max(m + 1 - tail.edges[stair], 0))]
            for state in range(reached):
                past = base + futures[now, state, q]
                arrivals[q, 2 * state], arrivals[q, 2 * state + 1] = past, past + own
        for q in range(width):
            count, previous = evidence.counts[m, q], evidence.previous[m, q]
            add_log_likelihoods(
                metrics[m, : 2 * reached], count, arrivals[q], previous, evidence.survival
            )
        _select(m, metrics, given, scores, choices)
        reached, left = min(2 * reached, states), min(response.size, (length - m) * width) - width
        for state in range(reached):
            branch = state + states * choices[m, state]
            histories[later, state] = histories[now, branch >> 1] << 1 | branch & 1
            amount = gains[m] * (branch & 1)
            _shift(futures[now, branch >> 1], response, amount, width, futures[later, state, :left])
        oldest = m - SURVIVOR_LAGS
        if oldest >= 0:
            best = histories[later, scores[later].argmax()]
            amount = gains[oldest] * (best >> SURVIVOR_LAGS & 1)
            sent[oldest + 1] = sent[oldest] + amount
            if amount:
                add_scaled(coming[(m + 1) * width :], amount, older)
    return _trace_back(scores[length & 1], choices), metrics


@inline
def _shift(future: Floats, response: Floats, amount: float, width: int, later: Floats) -> None:
    """Add a release to `future`, and move on by one symbol."""
    future, response = future[width:], response[width:]
    for i in range(later.size):
        later[i] = future[i] + amount * response[i]


@kernel
def symbol_probabilities(metrics: Floats) -> Floats:
    """P(symbol m is 1), by the forward–backward (BCJR) recursions; shape (K,)."""
    length, branches = metrics.shape
    states = branches // 2
    forward = np.full((length + 1, states), _IMPOSSIBLE)
    forward[0, 0] = 0.0
    for m in range(length):
        for state in range(states):
            other = state + states
            forward[m + 1, state] = _log_sum(
                forward[m, state >> 1] + metrics[m, state],
                forward[m, other >> 1] + metrics[m, other],
            )
    probabilities = np.empty(length)
    backward = np.zeros((2, states))
    for m in range(length - 1, -1, -1):
        zero = one = _IMPOSSIBLE
        for state in range(states):
            later = backward[1 - (m & 1)]
            after_zero = metrics[m, 2 * state] + later[2 * state % states]
            after_one = metrics[m, 2 * state + 1] + later[(2 * state + 1) % states]
            zero = _log_sum(zero, forward[m, state] + after_zero)
            one = _log_sum(one, forward[m, state] + after_one)
            backward[m & 1, state] = _log_sum(after_zero, after_one)
        probabilities[m] = 1 / (1 + math.exp(min(zero - one, 700.0)))
    return probabilities


@inline
def _log_sum(a: float, b: float) -> float:
    gap = abs(a - b)
    return max(a, b) + (math.log(1 + math.exp(-gap)) if gap < 37 else 0.0)


@kernel
def _start(length: int, states: int) -> tuple[Floats, Bits]:
    """Scores, alternating between two rows, for an empty channel; and room for the choices."""
    scores = np.full((2, states), _IMPOSSIBLE)
    scores[0, 0] = 0.0
    return scores, np.empty((length, states), dtype=np.uint8)


@inline
def _select(m: int, metrics: Floats, given: Bits, scores: Floats, choices: Bits) -> None:
    """Keep the better of the two branches into each state."""
    states, now = scores.shape[1], m & 1
    if m < given.size and given[m] != UNKNOWN:
        for state in range(states):
            metrics[m, 2 * state + 1 - given[m]] = _IMPOSSIBLE
    before, after, row, chosen = scores[now], scores[1 - now], metrics[m], choices[m]
    half = states // 2
    upper, upper_row = before[half:], row[states:]
    for parent in range(half):  # with the one whose oldest symbol is a 1, it feeds two states
        for symbol in range(2):
            state = 2 * parent + symbol
            first, second = before[parent] + row[state], upper[parent] + upper_row[state]
            chosen[state], after[state] = second > first, second if second > first else first


@kernel
def _trace_back(scores: Floats, choices: Bits) -> Bits:
    symbols = np.empty(choices.shape[0], dtype=np.uint8)
    state = scores.argmax()
    for m in range(symbols.size - 1, -1, -1):
        branch = state + scores.size * choices[m, state]
        symbols[m], state = branch & 1, branch >> 1
    return symbols
