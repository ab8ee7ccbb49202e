"""Cell sizes and time steps that divide what they must, and are easy to write down."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

from analytic.inputs.checks import multiple

_MANTISSAS = (8, 6.25, 5, 4, 3.2, 2.5, 2, 1.6, 1.25, 1)


def tidy(value: float) -> float:
    """Without the rounding error of a product or quotient."""
    return float(f"{value:.15g}")


def round_down(value: float) -> float:
    """To a value whose inverse is a short decimal too; they lie about a quarter apart."""
    exponent = math.floor(math.log10(value * (1 + 1e-9)))
    ladder = (float(f"{mantissa}e{exponent}") for mantissa in _MANTISSAS)
    return next(each for each in ladder if each <= value * (1 + 2e-9))


def common_divisor(values: Sequence[float]) -> float:
    return values[0] / math.lcm(*(_denominator(each / values[0]) for each in values))


def _denominator(ratio: float) -> int:
    """A small one if that fits: a larger one may only fit the ratio's rounding error."""
    simple = Fraction(ratio).limit_denominator(10**6)
    is_close = math.isclose(simple, ratio, rel_tol=1e-12)
    return (simple if is_close else Fraction(ratio).limit_denominator(10**8)).denominator


def divisor(values: Iterable[float], largest: float) -> float:
    """A step of at most `largest` that divides all `values`: a short decimal if one is near."""
    if not (values := [each for each in values if each]):
        return round_down(largest)
    whole = common_divisor(values)
    fewest = math.ceil(whole / largest - 1e-9)
    for digits in (1, 2, 3):
        unit = math.floor(math.log10(largest)) - digits + 1
        for mantissa in range(math.floor(largest / 10**unit + 1e-9), 0, -1):
            step = float(f"{mantissa}e{unit}")
            if step < 0.79 * whole / fewest:
                break
            if multiple(whole, step):
                return step
    return tidy(whole / fewest)
