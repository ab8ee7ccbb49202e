"""Input checks whose messages name the key, the cause and the fix."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Floats, Integers, Seed
from analytic.inputs.diagnostics import Subject
from analytic.inputs.errors import InputError, refusal

_NUMERAL = re.compile(r"[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)?")


def plain(key: Subject, value: object) -> Any:
    """A value that needs no unit, out of whatever holds it: a Pint quantity, a Series, a mask."""
    value = unwrapped(value)
    if hasattr(value, "m_as"):
        if not value.dimensionless:
            raise refusal(
                "{key} takes no unit, but has {unit}.",
                advice="Give plain numbers.",
                key=key,
                unit=value.units,
            )
        value = value.m_as("")
    if np.ma.is_masked(value):
        raise refusal(
            "{key} holds masked values.", advice="Fill them in, or leave them out.", key=key
        )
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "mM" or (type(value) is not np.ndarray and _has_unit(value)):
            raise refusal("{key} takes no unit and no time.", advice="Give plain numbers.", key=key)
        if value.dtype in (np.float16, np.float32):  # 2.4 is meant, and not 2.4000001
            value = np.asarray(value).astype(str).astype(float)
        return np.asarray(value) if np.ndim(value) else value.item()
    return float(value) if isinstance(value, Decimal) else value


def unwrapped(value: Any) -> Any:
    """The array or Pint quantity inside a pandas or xarray object; anything else as it is."""
    if not hasattr(value, "to_numpy") or not hasattr(value, "shape"):
        return value
    inner = (
        getattr(value, "array", None) if hasattr(value, "index") else getattr(value, "data", value)
    )
    quantity = getattr(inner, "quantity", inner)
    return quantity if hasattr(quantity, "m_as") else value.to_numpy()


def _has_unit(value: object) -> bool:
    return hasattr(value, "unit") or hasattr(value, "units")


def real(key: Subject, value: object, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least zero, or above it if `positive`."""
    value = value if type(value) is float else plain(key, value)
    _refuse_quoted(key, value)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refusal("{key} must be a number, not {value!r}.", key=key, value=value)
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise refusal("{key} is {value}.", advice="Give a finite number.", key=key, value=number)
    if number < 0 or (positive and number == 0):
        advice = "Give a value above zero." if positive else "Give a value of zero or more."
        raise refusal("{key} is {value:g}.", advice=advice, key=key, value=number)
    return number


positive = partial(real, positive=True)


def signed(key: Subject, value: object) -> float:
    """`real`, for a value that may be negative."""
    value = value if type(value) is float else plain(key, value)
    is_negative = isinstance(value, Real) and float(value) < 0
    return -real(key, -value) if is_negative else real(key, value)


def whole(key: Subject, value: object, low: int, high: int) -> int:
    """An int from `low` to `high`. 6e6 and 399.99999999999994 are whole; 2.5 is not."""
    value = value if type(value) is int else plain(key, value)
    _refuse_quoted(key, value)
    if isinstance(value, float) and (nearest := multiple(value, 1)) is not None:
        value = nearest
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        advice = "Give a whole number from {low:,} to {high:,}."
        raise refusal(
            "{key} is {value!r}.", advice=advice, key=key, value=value, low=low, high=high
        )
    return int(value)


def _refuse_quoted(key: Subject, value: object) -> None:
    """Asking for a number would puzzle whoever wrote "2400", or "2 400"."""
    if not isinstance(value, str) or not _NUMERAL.fullmatch(digits := "".join(value.split())):
        return
    advice = "Write it without quotes or commas, as in 1500 or 1.5."
    with suppress(ValueError):
        digits = str(int(digits)) if digits.isdecimal() else repr(float(digits))
        advice = "Write {digits}, without quotes."
    raise refusal(
        "{key} is the text {value!r}, not a number.",
        advice=advice,
        key=key,
        value=value,
        digits=digits,
    )


def require_at_most(key: str, count: int, most: int) -> None:
    if count > most:
        advice = "Use at most {most}."
        raise refusal("There are {count} {key}.", advice=advice, count=count, key=key, most=most)


def flag(key: Subject, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise refusal("{key} is {value!r}.", advice="Give true or false.", key=key, value=value)
    return bool(value)


def choice(key: Subject, value: object, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`."""
    options = list(options)
    if not isinstance(value, str) or value not in options:
        hint = suggestion(str(value), options)
        raise refusal(
            "{key} cannot be {value!r}.", advice="{hint}", key=key, value=value, hint=hint
        )
    return str(value)


def suggestion(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to `word`, or else lists them all."""
    options = list(options)
    nearest = difflib.get_close_matches(word.lower(), options, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(options)}."


def listed(key: Subject, values: object, example: str) -> tuple[Any, ...]:
    """Return anything that holds values in order as a tuple, each with the unit that it has."""
    held = unwrapped(values)
    if np.ma.is_masked(getattr(held, "magnitude", held)):
        advice = "Leave them out, as `.compressed()` does."
        raise refusal("{key} holds masked values.", advice=advice, key=key)
    if not is_listing(held):
        raise refusal(
            "{key} must be a list, such as {example}, not {value!r}.",
            key=key,
            example=example,
            value=values,
        )
    return tuple(held)


def is_listing(value: object) -> bool:
    is_ordered = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set)
    return is_ordered and getattr(value, "ndim", 1) != 0 and np.iterable(value)


def array_of(key: Subject, values: object) -> NDArray[Any]:
    """Plain numbers as an array of any shape. What holds anything else has the dtype object."""
    held = plain(key, values)
    try:
        if isinstance(held, list | tuple) and not all(type(each) in (int, float) for each in held):
            held = [array_of(key, each) for each in held]
        array = np.asarray(held)
        if array.dtype == object and array.ndim:
            array = np.array([plain(key, each) for each in array.flat]).reshape(array.shape)
    except InputError:
        raise
    except ValueError:  # ragged
        return np.asarray(None)
    return array


def whole_numbers(key: Subject, values: object, most: int) -> Integers | None:
    """An array of whole numbers from 0 to `most`, up to rounding error; or else None."""
    if type(values) is np.ndarray and values.dtype == np.uint8:  # as symbols come: spare the rest
        return values.astype(np.int64) if int(values.max(initial=0)) <= most else None
    array = array_of(key, values)
    if array.dtype.kind == "f" and np.isfinite(array).all():
        nearest = np.rint(array)
        array = nearest if np.allclose(array, nearest, 1e-12, 1e-12) else np.asarray(None)
    is_whole = array.dtype.kind in "biuf" and ((array >= 0) & (array <= most)).all()
    return array.astype(np.int64) if is_whole else None


def bits(key: Subject, values: ArrayLike) -> Bits:
    """Return a flat sequence of 0 and 1 as an array."""
    array = whole_numbers(key, values, 1)
    if array is None or array.ndim != 1:
        raise refusal("{key} must be a flat list of 0 and 1, such as [1, 0, 1].", key=key)
    return array.astype(np.uint8)


def finite_numbers(key: Subject, values: object) -> Floats:
    try:
        array = np.asarray(array_of(key, values), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        array = np.asarray(np.nan)
    if not np.isfinite(array).all():
        advice = "Give a finite number for every entry."
        raise refusal("{key} holds NaN, infinity or text.", advice=advice, key=key)
    return array


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for `seed`. A generator passes through; None draws fresh entropy."""
    if not isinstance(seed, np.random.Generator) and not is_listing(seed):
        given = plain("seed", seed)
        seed = whole("seed", given, 0, 2**63) if isinstance(given, float) else given
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}. Give a whole number of zero or more.") from None


def multiple(value: float, step: float) -> int | None:
    """`value / step` if that is whole up to rounding error (2.4 / 0.0008 is 3,000); else None."""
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
