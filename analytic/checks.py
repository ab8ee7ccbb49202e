"""Input checks whose messages name the key, the cause and the fix."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Seed


class InputError(ValueError):
    """Input that particlesim cannot use. The command line exits with status 2.

    >>> from analytic import Channel
    >>> try:
    ...     Channel(velocity=-1)
    ... except InputError as error:
    ...     print(error)
    channel.velocity is -1. Give a value of zero or more.
    """


def real(key: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least zero, or above it if `positive`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a number, not {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{key} is {number}. Give a finite number.")
    if number < 0 or (positive and number == 0):
        wanted = "above zero" if positive else "of zero or more"
        raise InputError(f"{key} is {number:g}. Give a value {wanted}.")
    return number


def whole(key: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int from `low` to `high`. 6e6 is whole; 2.5 is never rounded."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{key} is {value!r}. Give a whole number from {low:,} to {high:,}.")
    return int(value)


def choice(key: str, value: object, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{key} cannot be {value!r}. {suggestion(str(value), options)}")
    return value


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to `word`, or else lists them all."""
    options = list(options)
    nearest = difflib.get_close_matches(word.lower(), options, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(options)}."


def listed(key: str, values: object, example: str) -> tuple[Any, ...]:
    """Return a list, tuple, range or array as a tuple."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, list | tuple | range):
        raise InputError(f"{key} must be a list, such as {example}, not {values!r}.")
    return tuple(values)


def bits(key: str, values: ArrayLike) -> Bits:
    """Return a flat sequence of 0 and 1 as an array."""
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.ndim != 1 or array.dtype.kind not in "biuf" or ((array != 0) & (array != 1)).any():
        raise InputError(f"{key} must be a flat list of 0 and 1, such as [1, 0, 1].")
    return array.astype(np.uint8)


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for `seed`. A generator passes through; None draws fresh entropy."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}. Give a whole number of zero or more.") from None


def multiple(value: float, step: float) -> int | None:
    """`value / step` if that is whole but for floating-point error (2.4 / 0.0008 is 3,000)."""
    ratio = value / step
    if math.isfinite(ratio) and math.isclose(ratio, round(ratio), rel_tol=1e-12):
        return round(ratio)
    return None


def spell(value: float, unit: str) -> str:
    """An SI length or time as a user would write it: `spell(1.5e-4, "m")` is "150 um"."""
    for prefix, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6), ("n", 1e-9)):
        if abs(value) >= scale * (1 - 1e-12):
            return f"{value / scale:.12g} {prefix}{unit}"
    return f"{value:.12g} {unit}"


def settle(instance: object, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)
