"""Quantities as users write them, such as "150 µm", converted to SI."""

import re
import unicodedata
from decimal import Context, Decimal
from functools import cache, lru_cache
from typing import Any

from analytic.checks import InputError

_QUANTITY = re.compile(
    r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?|nan\b|inf(?:inity)?\b))\s*(.*)",
    re.IGNORECASE | re.DOTALL,
)
# Pint evaluates arithmetic and drops commas ("1,5" is 15), so it sees only plain unit spellings.
_UNIT = re.compile(r"(?:1\s*/|/)?(?:[^\W\d]|[\s()*/·]|\^-?\d(?![\d^])|[⁻²³¹]){1,40}")
# "æ" is how the µ of a Windows console's code page reads in Windows-1252.
_SPELLINGS = str.maketrans({"μ": "u", "µ": "u", "æ": "u", "−": "-", "⋅": "*"})
_USUAL_UNITS = {"m": "um", "m/s": "um/s", "M": "nM"}


def to_si(key: str, value: object, unit: str) -> float:
    """The quantity `value`, a number with its unit, in `unit`.

    >>> to_si("channel.distance", "150 µm", "m")
    0.00015
    """
    text = "".join(" " if unicodedata.category(c) == "Zs" else c for c in str(value))
    match = _QUANTITY.fullmatch(text.translate(_SPELLINGS).strip())
    if match is None:
        raise InputError(f'{key} = {value!r} must be a number and a unit, such as "1 {unit}".')
    number, written = match.groups()
    if not Decimal(number).is_finite():
        raise InputError(f"{key} is {number}. Give a finite number with its unit.")
    if not written:
        options = dict.fromkeys([_USUAL_UNITS.get(unit, unit), unit])
        spellings = " or ".join(f'"{number} {option}"' for option in options)
        raise InputError(f"{key} = {value!r} needs a unit. Write, for example, {spellings}.")
    if written.startswith(","):
        raise InputError(f"{key} = {value!r} holds a comma. Write 1.5 or 1500, with its unit.")
    scale = unit_scale(written, unit)
    if scale is None:
        raise InputError(
            f"{key} = {value!r} has a wrong or unknown unit. Use one that converts to {unit}, "
            f'such as "{number} {_USUAL_UNITS.get(unit, unit)}".'
        )
    # In decimal, so that "150 um" is exactly the float 150e-6.
    return float(Context(60).multiply(Decimal(number), scale))


@lru_cache(maxsize=256)
def unit_scale(written: str, unit: str) -> Decimal | None:
    """How many of `unit` make one `written`; None if that is no unit of the same kind."""
    written = written.translate(_SPELLINGS).replace("**", "^").strip()
    if written == unit:
        return Decimal(1)
    if not _UNIT.fullmatch(written):
        return None
    registry = _registry()
    try:
        parsed = registry.parse_units("1" + written if written[0] == "/" else written)
        # Pint counts angles and cycles as plain numbers, which would let "3 rpm" in as a rate.
        if "radian" in str(registry.get_root_units(parsed)[1]):
            return None
        return Decimal(registry.Quantity(Decimal(1), parsed).to(unit).magnitude)
    except Exception:  # Pint's parser raises many unrelated types
        return None


@cache
def _registry() -> Any:
    import pint  # slow to load, and not needed for SI spellings

    return pint.UnitRegistry(non_int_type=Decimal)
