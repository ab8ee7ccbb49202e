"""Quantities as users write or hold them, such as "150 µm" or a timedelta, converted to SI."""

import datetime
import math
import re
import unicodedata
from contextlib import suppress
from decimal import Context, Decimal, localcontext
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from analytic.aliases import Floats
from analytic.inputs.checks import is_listing, real, unwrapped
from analytic.inputs.errors import InputError, refusal

EXACT = Context(prec=60)  # for sums in decimal, whatever precision the caller has set

_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?|nan\b|inf(?:inity)?\b))\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
# Pint evaluates arithmetic and drops commas ("1,5" is 15), so it sees only plain unit spellings.
_UNIT = re.compile(r"(?:1\s*/|/)?(?:[^\W\d]|[\s()*/·]|\^-?\d(?![\d^])|[⁻²³¹]){1,80}")
# "æ" is how the µ of a Windows console's code page reads in Windows-1252.
_SPELLINGS = str.maketrans({"μ": "u", "µ": "u", "æ": "u", "−": "-", "⋅": "*"})
_INVISIBLE = {"Zs": " ", "Cf": ""}  # by Unicode category: no-break spaces, zero-width ones
_GROUPS = re.compile(r"((?:\d{3} ?)*\d{3}(?:\.\d+)?)(?!\d) *(\D.*)?")
_POWER = re.compile(r"\s*(?:\*\*|\^)\s*(?:\((-?\d)\)|(-?\d)(?:\.0\b)?)")
_TIMES_TEN = re.compile(r"(?<=\d)\s*×\s*10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_ANY_REGISTRY = {"M": "mol/L", "1/(M*s)": "L/(mol*s)"}
# Pint takes a second to load, which the commonest spellings are spared. These are powers of ten.
_PREFIXES = {"m": -3, "u": -6, "n": -9}
_COMMON = {
    unit: {prefix + unit: power * (1 + ("^2" in unit)) for prefix, power in _PREFIXES.items()}
    for unit in ("m", "s", "m/s", "m^2/s", "M")
}
_USUAL_UNITS = {"m": "um", "m/s": "um/s", "M": "nM", "m^3/s": "uL/min"}


def to_si(key: str, value: object, unit: str) -> float:
    """The quantity `value`, a number with its unit, in `unit`.

    >>> to_si("channel.distance", "150 µm", "m")
    0.00015
    """
    if not isinstance(value, str) and (carried := _carried(key, value, unit)) is not None:
        return _scalar(key, carried)
    text = "".join(_INVISIBLE.get(unicodedata.category(c), c) for c in str(value))
    text = _TIMES_TEN.sub(lambda power: "e" + power[1].translate(_SUPERSCRIPTS), text)
    match = _QUANTITY.fullmatch(text.translate(_SPELLINGS).strip())
    refused = partial(refusal, key=key, value=value, unit=unit)
    if match is None:
        raise refused('{key} = {value!r} must be a number and a unit, such as "1 {unit}".')
    number, written = match.groups()
    if not Decimal(number).is_finite():
        raise refused(
            "{key} is {number}.", advice="Give a finite number with its unit.", number=number
        )
    if not written:
        options = dict.fromkeys([_USUAL_UNITS.get(unit, unit), unit])
        raise refused(
            "{key} = {value!r} needs a unit.",
            advice="Write, for example, {spellings}.",
            spellings=" or ".join(f'"{number} {option}"' for option in options),
        )
    if written.startswith(","):
        raise refused(
            "{key} = {value!r} holds a comma.", advice="Write 1.5 or 1500, with its unit."
        )
    if grouped := _GROUPS.fullmatch(written):
        raise refused(
            "{key} = {value!r} has a space inside its number.",
            advice='Write "{joined} {written}".',
            joined=number + grouped[1].replace(" ", ""),
            written=grouped[2] or _USUAL_UNITS.get(unit, unit),
        )
    scale = unit_scale(written, unit)
    if scale is None:
        raise refused(
            "{key} = {value!r} has a wrong or unknown unit.",
            advice='Use one that converts to {unit}, such as "{example}".',
            example=f"{number} {_USUAL_UNITS.get(unit, unit)}",
        )
    # In decimal, so that "150 um" is exactly the float 150e-6.
    return float(EXACT.multiply(Decimal(number), scale))


def in_unit(key: str, value: Any, unit: str) -> Any:
    """As `to_si`, but a plain number passes, as being in `unit` already.

    >>> in_unit("time", datetime.timedelta(minutes=2), "s"), in_unit("time", 2, "s")
    (120.0, 2)
    """
    if type(value) in (int, float):
        return value
    if isinstance(value, str):
        return to_si(key, value, unit)
    carried = _carried(key, value, unit)
    return value if carried is None else _scalar(key, carried)


def measure(key: str, value: object, unit: str, *, positive: bool = False) -> float:
    """`real`, for a value that may carry a unit."""
    return real(key, in_unit(key, value, unit), positive=positive)


def array_in(key: str, values: Any, unit: str) -> Floats:
    """`in_unit` for many values, as a masked array. Missing ones are NaN."""
    held, mask = unwrapped(values), []
    if (carried := _carried(key, held, unit)) is not None:
        return carried
    if isinstance(held, str):
        held = _entry(key, held, unit)
    elif is_listing(held) and getattr(held, "dtype", np.dtype(object)).kind in "OUS":
        held = list(held)
        mask = [each is np.ma.masked for each in held]
        held = [np.nan if each is np.ma.masked else _entry(key, each, unit) for each in held]
    try:
        return np.ma.masked_array(held, mask if any(mask) else np.ma.nomask, dtype=float)
    except (TypeError, ValueError):
        raise refusal("{key} must be a flat list of numbers.", key=key) from None


def _entry(key: str, value: Any, unit: str) -> Any:
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value)
    return in_unit(key, value, unit)


def _scalar(key: str, carried: Floats) -> float:
    if carried.ndim or np.ma.is_masked(carried) or not math.isfinite(carried):
        raise refusal("{key} must be one finite number.", key=key)
    return float(f"{float(carried):.15g}")  # so that 150 µm is exactly the float 150e-6


def _carried(key: str, value: Any, unit: str) -> Floats | None:
    """The numbers of a quantity or a time span in `unit`; None if `value` carries no unit."""
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if isinstance(value, datetime.time):
        advice = "Give a span, as pd.Timedelta(str(t)) makes one."
        raise refusal("{key} is a time of day.", advice=advice, key=key)
    if kind == "M" or isinstance(value, datetime.date):
        raise refusal(
            "{key} is a moment, not a span.", advice="Subtract the start from it.", key=key
        )
    if kind == "m" or isinstance(value, datetime.timedelta):
        second = np.timedelta64(1, "s") if kind else datetime.timedelta(seconds=1)
        if unit != "s" or (kind and np.datetime_data(value.dtype)[0] in ("generic", "Y", "M")):
            raise _wrong_unit(key, unit)
        return np.ma.asarray(value / second)
    if not hasattr(value, "units") and not hasattr(value, "unit"):
        return None
    spelled = _ANY_REGISTRY.get(unit, unit)
    try:
        if not hasattr(value, "m_as"):  # as Astropy and unyt have it
            return np.ma.asarray(value.to_value(spelled), dtype=float)
        if str(value.units) == unit:
            return np.ma.asarray(value.magnitude, dtype=float)
        one = type(value)(1, value.units)
        with localcontext(EXACT):
            if not _has_angle(one):
                factor = _factor(float(one.m_as(spelled)))
                return np.ma.asarray(value.magnitude, dtype=float) * factor
    except Exception:  # each library raises types of its own
        pass
    raise _wrong_unit(key, unit)


def _has_angle(quantity: Any) -> bool:
    """Pint counts angles and cycles as plain numbers, which would let 3 rpm in as a rate."""
    return "radian" in dict(quantity.to_root_units().to_tuple()[1])


def _wrong_unit(key: str, unit: str) -> InputError:
    cause = "{key} has a unit that does not convert to {unit}."
    return refusal(cause, advice="Use one that does.", key=key, unit=unit)


def _factor(computed: float) -> float:
    """Pint's 9.999999999999999e-07 is 1e-6, but its 1/60 is best as it is."""
    short = float(f"{computed:.12g}")
    return short if math.isclose(short, computed, rel_tol=1e-14) else computed


@lru_cache(maxsize=256)
def unit_scale(written: str, unit: str) -> Decimal | None:
    """How many of `unit` make one `written`; None if that is no unit of the same kind."""
    written = _POWER.sub(r"^\1\2", written.translate(_SPELLINGS)).strip()
    if written == unit:
        return Decimal(1)
    if written in _COMMON.get(unit, ()):
        return Decimal(f"1e{_COMMON[unit][written]}")
    if not _UNIT.fullmatch(written):
        return None
    with localcontext(EXACT):  # Pint computes in it, and keeps the factors
        registry = _registry()
        try:
            parsed = registry.parse_units("1" + written if written[0] == "/" else written)
            one = registry.Quantity(Decimal(1), parsed)
            return None if _has_angle(one) else Decimal(one.m_as(unit))
        except Exception:  # Pint's parser raises many unrelated types
            return None


@cache
def _registry() -> Any:
    import pint  # slow to load, and not needed for SI spellings

    return pint.UnitRegistry(non_int_type=Decimal)
