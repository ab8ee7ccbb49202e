"""Discrete convolution: the superposition of one response for each symbol.

The taps beyond a symbol's own block are its intersymbol interference (ISI).
"""

from collections.abc import Sequence

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.jit import inline, kernel

_WORTH_AN_FFT = 2000  # lags


@kernel
def superpose(taps: Floats, symbols: Bits | Floats) -> Floats:
    """μ_m = Σ_ℓ a_{m−ℓ} taps_ℓ, for taps (lags, X) and symbols (K,). Shape (K, X)."""
    width = taps.shape[1]
    response = taps.ravel()
    total = np.zeros(symbols.size * width)
    for m in range(symbols.size):
        if symbols[m]:
            add_scaled(total[m * width :], symbols[m], response)
    return total.reshape(symbols.size, width)


def superpose_long(taps: Floats, symbols: Bits | Floats) -> Floats:
    """`superpose` for taps that are not negative, by FFT convolution where that is much quicker."""
    if min(len(taps), symbols.size) < _WORTH_AN_FFT:
        return superpose(taps, symbols)
    size = 1 << (len(taps) + symbols.size).bit_length()
    spectrum = np.fft.rfft(taps, size, axis=0) * np.fft.rfft(symbols, size)[:, None]
    return np.maximum(np.fft.irfft(spectrum, size, axis=0)[: symbols.size], 0)


@kernel
def filtered(values: Floats, predictor: Floats) -> Floats:
    """The prediction-error filter x_t − Σ_k φ_k x_{t−k}, for `predictor` = φ_1, φ_2, ..."""
    rest = values.copy()
    for k in range(predictor.size):
        add_scaled(rest[k + 1 :], -predictor[k], values)
    return rest


@inline
def add_scaled(total: Floats, weight: float, values: Floats) -> None:
    """total += weight × values (AXPY), as far as the shorter of the two goes."""
    for i in range(min(total.size, values.size)):
        total[i] += weight * values[i]


@inline
def dot(one: Floats, other: Floats) -> float:
    """The inner product as far as the shorter goes, in four independent sums."""
    size, a, b, c, d = min(one.size, other.size), 0.0, 0.0, 0.0, 0.0
    for group in range(size // 4):
        i = 4 * group
        a, b = a + one[i] * other[i], b + one[i + 1] * other[i + 1]
        c, d = c + one[i + 2] * other[i + 2], d + one[i + 3] * other[i + 3]
    for i in range(size - size % 4, size):
        a += one[i] * other[i]
    return (a + b) + (c + d)


@inline
def total_of(values: Floats) -> float:
    """The sum, in four independent parts."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    for group in range(values.size // 4):
        i = 4 * group
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    for i in range(values.size - values.size % 4, values.size):
        a += values[i]
    return (a + b) + (c + d)


def stack_taps(responses: Sequence[Floats]) -> Floats:
    """Responses of different lengths, padded with zeros; shape (len(responses), lags, X)."""
    stacked = np.zeros((len(responses), max(map(len, responses)), responses[0].shape[1]))
    for row, taps in zip(stacked, responses, strict=True):
        row[: len(taps)] = taps
    return stacked
