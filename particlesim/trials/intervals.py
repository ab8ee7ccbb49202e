"""95% intervals for error rates and ratios, with the frame as the independent unit."""

import math
from collections.abc import Sequence

from scipy import special


def proportion_interval(hits: float, count: float) -> tuple[float, float]:
    """The Clopper–Pearson interval. With no hits it reaches from 0 to about 3.7 / count."""
    low = special.betaincinv(hits, count - hits + 1, 0.025) if hits > 0 else 0.0
    high = special.betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return float(low), float(high)


def ber_interval(errors: float, squares: float, frames: float, bits: float) -> tuple[float, float]:
    """An interval that allows for bursts, from Σe and Σe² of the errors e in each frame.

    The spread between frames gives the number of independent bits that the run is worth (Korn
    and Graubard's effective sample size), and Clopper–Pearson does the rest. Without any error
    there is no spread to see, so the upper bound then takes the bits as independent.
    """
    if errors in (0, bits):
        return proportion_interval(errors, bits)
    if frames < 2:
        return 0.0, 1.0
    rate = errors / bits
    variance = _variance_of_sum(errors, squares, frames) / bits**2
    worth = min(bits, rate * (1 - rate) / variance) if variance > 0 else bits
    worth *= (special.ndtri(0.975) / _student(frames)) ** 2
    return proportion_interval(rate * worth, worth)


def mean_interval(total: float, squares: float, frames: float) -> tuple[float, float]:
    """Student's interval for the mean of one value per frame, from its Σx and Σx²."""
    if frames < 2:
        return math.nan, math.nan
    half = _student(frames) * math.sqrt(_variance_of_sum(total, squares, frames))
    return (total - half) / frames, (total + half) / frames


def paired_ratio_interval(
    top: float,
    bottom: float,
    top_squares: float,
    bottom_squares: float,
    products: float,
    frames: float,
) -> tuple[float, float]:
    """The delta-method interval of Σx / Σy, for x and y measured on the same frames."""
    if frames < 2 or bottom == 0:
        return math.nan, math.nan
    ratio = top / bottom
    residual_squares = top_squares - 2 * ratio * products + ratio**2 * bottom_squares
    half = _student(frames) * math.sqrt(_variance_of_sum(0, residual_squares, frames)) / bottom
    return max(ratio - half, 0.0), ratio + half


def ratio_interval(top: Sequence[float], bottom: Sequence[float]) -> tuple[float, float]:
    """The interval of a ratio of two independent rates, each given as (rate, low, high).

    The distances to the rates' own limits add in quadrature on a log scale.
    """
    if min(top[1], bottom[1]) == 0:
        return top[1] / bottom[2], top[2] / bottom[1] if bottom[1] else math.inf
    down = math.hypot(math.log(top[0] / top[1]), math.log(bottom[2] / bottom[0]))
    up = math.hypot(math.log(top[2] / top[0]), math.log(bottom[0] / bottom[1]))
    return top[0] / bottom[0] * math.exp(-down), top[0] / bottom[0] * math.exp(up)


def _variance_of_sum(total: float, squares: float, frames: float) -> float:
    return max(squares - total**2 / frames, 0.0) * frames / (frames - 1)


def _student(frames: float) -> float:
    return float(special.stdtrit(frames - 1, 0.975))
