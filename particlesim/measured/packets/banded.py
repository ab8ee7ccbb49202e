"""Symmetric banded matrices, stored as LAPACK's lower form: band[k, i] is entry (i + k, i)."""

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import kernel


def overlaps(rows: Floats, firsts: Integers) -> Floats:
    """The inner products of `rows`, each of which starts at its own index in ascending `firsts`."""
    reach = np.searchsorted(firsts, firsts + rows.shape[1]) - np.arange(firsts.size)
    band = np.zeros((reach.max(), firsts.size))
    _fill_overlaps(band, rows, firsts)
    return band


def inverse_band(factor: Floats) -> Floats:
    """The inverse of L Lᵀ within the band of L, by Takahashi's recurrence."""
    inverse = np.zeros(factor.shape, order="F")
    _fill_inverse(inverse.T, np.ascontiguousarray(factor.T))
    return inverse


@kernel
def _fill_overlaps(band: Floats, rows: Floats, firsts: Integers) -> None:
    for i in range(len(rows)):
        for k in range(min(len(band), len(rows) - i)):
            later = firsts[i + k] - firsts[i]
            total = 0.0
            for n in range(rows.shape[1] - later):
                total += rows[i, n + later] * rows[i + k, n]
            band[k, i] = total


@kernel
def _fill_inverse(inverse: Floats, factor: Floats) -> None:
    """Both are transposed, so that a column of the matrix is contiguous."""
    size, width = factor.shape
    for i in range(size - 1, -1, -1):
        reach = min(width, size - i)
        for j in range(reach - 1, -1, -1):
            total = 1 / factor[i, 0] if j == 0 else 0.0
            for k in range(1, reach):
                total -= factor[i, k] * inverse[i + min(j, k), abs(j - k)]
            inverse[i, j] = total / factor[i, 0]
