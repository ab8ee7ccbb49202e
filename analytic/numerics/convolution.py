"""Superposition of one response per symbol."""

from collections.abc import Sequence

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.jit import kernel


@kernel
def superpose(taps: Floats, symbols: Bits | Floats) -> Floats:
    """μ_m = Σ_ℓ a_{m−ℓ} taps_ℓ, for taps (lags, X) and symbols (K,). Shape (K, X)."""
    width = taps.shape[1]
    response = taps.ravel()
    total = np.zeros(symbols.size * width)
    for m in range(symbols.size):
        if symbols[m]:
            weight, later = symbols[m], total[m * width :]
            for i in range(min(response.size, later.size)):
                later[i] += weight * response[i]
    return total.reshape(symbols.size, width)


def stack_taps(responses: Sequence[Floats]) -> Floats:
    """Responses of different lengths, padded with zeros; shape (len(responses), lags, X)."""
    stacked = np.zeros((len(responses), max(map(len, responses)), responses[0].shape[1]))
    for row, taps in zip(stacked, responses, strict=True):
        row[: len(taps)] = taps
    return stacked
