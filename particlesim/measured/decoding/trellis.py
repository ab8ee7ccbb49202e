"""Sum over all sequences of symbols. A state is the last LAGS symbols, the newest in bit 0."""

import math

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import kernel

LAGS = 6
STATES = 1 << LAGS
BITS = (np.arange(STATES)[:, None] >> np.arange(LAGS) & 1).astype(np.float32)  # (STATES, LAGS)
_LEAST = -90.0  # a state's log-density below the best: LAGS of them in a row must not underflow


@kernel
def forward_backward(densities: Floats, symbol: Integers, ones: Floats) -> tuple[Floats, Floats]:
    """What each symbol adds to the log-likelihood, (K,); and how probable its states are, (K, S).

    Args:
        densities: The log-density of each sample in each state, shape (N, STATES).
        symbol: The symbol in whose interval each sample lies, shape (N,).
        ones: The prior probability that each symbol is 1, shape (K,).
    """
    count, half = ones.size, STATES // 2
    weights = np.zeros((count, STATES))
    for n in range(symbol.size):
        for state in range(STATES):
            weights[symbol[n], state] += densities[n, state]
    forward = np.full((count + 1, STATES), 1 / STATES)
    likelihoods = np.zeros(count)
    for k in range(count):
        best, total = -math.inf, 0.0
        for state in range(STATES):
            best = max(best, weights[k, state])
        for state in range(STATES):
            prior = ones[k] if state & 1 else 1 - ones[k]
            weights[k, state] = prior * math.exp(max(weights[k, state] - best, _LEAST))
            before = forward[k, state >> 1] + forward[k, (state >> 1) + half]
            forward[k + 1, state] = before * weights[k, state]
            total += forward[k + 1, state]
        for state in range(STATES):
            forward[k + 1, state] /= total
            weights[k, state] /= total
        likelihoods[k] = best + math.log(total)
    backward = np.ones(STATES)
    for k in range(count - 1, -1, -1):
        for state in range(STATES):
            forward[k + 1, state] *= backward[state]
            weights[k, state] *= backward[state]
        for state in range(half):
            backward[state] = weights[k, 2 * state] + weights[k, 2 * state + 1]
            backward[state + half] = backward[state]
    return likelihoods, forward[1:]
