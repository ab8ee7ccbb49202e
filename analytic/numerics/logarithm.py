"""A logarithm that loops can vectorise, which they cannot with the library's."""

import numpy as np

from analytic.numerics.jit import fused

_ROOT_OF_HALF = 0x3FE6A09E667F3BCD  # its bits
_LOG_2 = 0.6931471805599453


@fused
def log(x: float) -> float:
    """For a finite x ≥ 1e-300, within three units of the last place.

    By range reduction to x = 2ᵉ m with √½ ≤ m < √2, and the series of artanh in
    s = (m − 1) / (m + 1) (Abramowitz and Stegun, Handbook of Mathematical Functions, section 4.1):

        log x = e log 2 + 2 (s + s³/3 + s⁵/5 + ...).
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_OF_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    first = (2 / 3 + 2 / 5 * z) + z2 * (2 / 7 + 2 / 9 * z)
    second = (2 / 11 + 2 / 13 * z) + z2 * (2 / 15 + 2 / 17 * z) + z4 * (2 / 19)
    return float(np.int32(exponent) * _LOG_2 + s * (2 + z * (first + z4 * second)))
