"""Input checks whose messages name the key, the cause and the fix."""

import difflib
import inspect
import json
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Bits, Seed

AUTO = "auto"
_PACKAGES = ("analytic", "particlesim")
Fix = Mapping[str, object]  # dotted keys, with values as a scenario file gives them


class InputError(ValueError):
    """Input that particlesim cannot use. The command line exits with status 2.

    >>> from analytic import Channel
    >>> try:
    ...     Channel(velocity=-1)
    ... except InputError as error:
    ...     print(error)
    channel.velocity is -1. Give a value of zero or more.
    """

    def __init__(self, cause: str = "", fix: Fix | None = None) -> None:
        super().__init__(advised(cause, fix))
        self.cause, self.fix = cause, dict(fix or {})
        self._parts: Sequence[InputError] = ()


class InputWarning(UserWarning):
    """Input that runs, but whose result may mislead. The message gives the cause and a fix.

    >>> warnings.simplefilter("error", InputWarning)  # stop at the first one
    >>> warnings.simplefilter("default", InputWarning)
    """


class DefaultNumber(float):
    """The value of a key that was left out, which is chosen anew where it cannot run."""


class DefaultWord(str):
    """The same for a word."""


def is_default(value: object) -> bool:
    return isinstance(value, DefaultNumber | DefaultWord)


def advised(cause: str, fix: Fix | None) -> str:
    changes = (f"{key} = {json.dumps(value)}" for key, value in (fix or {}).items())
    return f"{cause} Set {' and '.join(changes)}." if fix else cause


def problems_of(error: InputError) -> Sequence[InputError]:
    return error._parts or [error]


def refuse(problems: Sequence[InputError]) -> None:
    """Raise all of `problems`, if there are any, as one error."""
    parts = list({str(part): part for each in problems for part in problems_of(each)}.values())
    if len(parts) == 1:
        raise parts[0] from None
    if parts:
        error = InputError("\n- ".join([f"There are {len(parts)} problems.", *map(str, parts)]))
        error._parts = parts
        raise error from None


def warn(message: str) -> None:
    """Issue an `InputWarning` from the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__package__")).split(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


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


positive = partial(real, positive=True)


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
            return f"{value / scale:.14g} {prefix}{unit}"
    return f"{value:.12g} {unit}"


def settle(instance: object, **values: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


Check = Callable[[str, Any], object]  # from a dotted key and its value to the value to keep


def between(low: int, high: int) -> Check:
    return partial(whole, low=low, high=high)


def settle_fields(instance: object, table: str, **checks: Check) -> None:
    """Check each named field and store it; refuse all the bad ones at once. Defaults pass."""
    problems = []
    for name, check in checks.items():
        value = getattr(instance, name)
        if is_default(value) or value is getattr(type(instance), name, ...):
            continue
        try:
            settle(instance, **{name: check(f"{table}.{name}", value)})
        except InputError as error:
            problems.append(error)
    refuse(problems)
