"""Superposition of one response per symbol."""

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.jit import kernel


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
