"""Numbers as people write them: either decimal mark, grouped digits, missing values."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal

import numpy as np

from analytic.aliases import Floats
from analytic.inputs.errors import InputError
from particlesim.measured.reading.table import StoredNumber, Table, shown

_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "-nan", "null", "none", "nil")
) | {"missing", "\\n", "-", "--", "---", "–", "—", ".", "?"}
_OVERLOAD = re.compile(
    r"[-+−]?(?:∞|inf(?:inity)?|[o0]\.?l\.?|ovl?d|ovf|ovr?flo?w|over ?(?:flow|load|range)?)", re.I
)
_WITH_UNIT = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*(%|°?[^\W\deE][\w/²³]{0,7})")
_SPELLINGS = str.maketrans("−–\u00a0\u202f\u2009’", "--   '")
_OTHER = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?\d{1,4})?"
_PLAIN = {m: re.compile(rf"[-+]?(?:\d+(?:[{m}]\d*)?|[{m}]\d+){_EXPONENT}") for m in _OTHER}
_GROUPED = {
    m: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*(?:[{m}]\d+)?")
    for m, other in _OTHER.items()
}
_AMBIGUOUS = re.compile(r"'?[-+−–]?[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_overload(cell: str) -> bool:
    """A meter's word for a reading beyond its range, or 9.9E+37 (SCPI's ∞) to 4E+38."""
    if "37" in cell[-4:] or "38" in cell[-4:] or len(cell) > 37:
        return any(9.89e37 < abs(_parse(cell, mark) or 0) < 4e38 for mark in _OTHER)
    return _OVERLOAD.fullmatch(cell) is not None


def unit_advice(cell: str) -> str | None:
    """What to do about a cell such as "5 mV"; None for any other."""
    found = _WITH_UNIT.fullmatch(cell)
    return found and (
        f"has a unit. Write that column as plain numbers, all in {found[1]}, "
        f'and end its label with "({found[1]})".'
    )


def is_number(cell: str) -> bool:
    return any(_parse(cell, mark) is not None for mark in _OTHER)


def exact_number(cell: str, what: str) -> Decimal:
    """A number that an instrument wrote, and so has no grouped digits. Sums of these are exact."""
    value = _parse(cell.replace(",", "."), ".")
    if value is None or not math.isfinite(value):
        raise InputError(f"{what} is {shown(cell)}, not a number. Correct it, or export it again.")
    return Decimal(repr(value))


def decimal_mark(written: str | None) -> str | None:
    marks = {None: None, ".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
    if written not in marks:
        raise InputError(f"--decimal cannot be {written!r}. Give point or comma.")
    return marks[written]


def read_numbers(
    table: Table, names: Mapping[int, str], decimal: str | None, advice: str = ""
) -> dict[int, Floats]:
    """The columns at the keys of `names`. `decimal` overrules what their cells show.

    `advice` says how to settle the decimal mark, for a caller that has no flag --decimal.
    """
    columns = {index: table.column(index) for index in names}
    marks = {index: decimal or _evident_mark(cells) for index, cells in columns.items()}
    evident = set(marks.values()) - {None}
    shared = evident.pop() if len(evident) == 1 else None
    numbers = {}
    for index, cells in columns.items():
        mark = marks[index] or table.decimal or _assumed_mark(table, cells, shared, advice)
        values = numbers[index] = np.array([_parse(cell, mark) for cell in cells], dtype=float)
        if not (finite := np.isfinite(values)).all():
            row = int(finite.argmin())
            fix = (
                unit_advice(cells[row]) or "is not a finite number. Correct it, or delete the row."
            )
            if is_missing(cells[row]):
                fix = "is a missing value. Fill it in, or delete the row."
            elif math.isnan(values[row]) and is_number(cells[row]):
                fix = f"does not use the decimal mark {mark!r}. " + (
                    advice or "Correct it, or check --decimal."
                )
            raise InputError(f"{shown(cells[row])} in {names[index]}, {table.place(row)}, {fix}")
    return numbers


def _parse(cell: str, mark: str) -> float | None:
    if type(cell) is StoredNumber:
        return float(cell)
    if not _PLAIN[mark].fullmatch(cell):
        # A leading apostrophe or ="..." is how a spreadsheet keeps a number as text.
        cell = cell.translate(_SPELLINGS).removeprefix("=").strip("'\"")
        if grouped := _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif not _PLAIN[mark].fullmatch(cell):
            return None
    return float(cell.replace(",", "."))


def _evident_mark(cells: list[str]) -> str | None:
    """The mark of the first cell that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and not _AMBIGUOUS.fullmatch(cell):
            marks = [mark for mark in _OTHER if _parse(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def _assumed_mark(table: Table, cells: list[str], shared: str | None, advice: str) -> str:
    """The mark of a column that shows none. `shared` is the one that other columns show."""
    if shared:
        ambiguous = _OTHER[shared]
    else:
        # 1.234 may well be a whole number between semicolons, or next to 987.
        has_hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in cells)
        suspect = table.delimiter == ";" or (table.delimiter != "," and has_hundreds)
        ambiguous = ".," if suspect else ","
    for row, cell in enumerate(cells):
        if type(cell) is not StoredNumber and _AMBIGUOUS.fullmatch(cell) and cell[-4] in ambiguous:
            raise InputError(
                f"{shown(cell)} on {table.place(row)} is ambiguous: {cell[-4]!r} may mark "
                f"decimals or thousands. {advice or 'Give --decimal point or --decimal comma.'}"
            )
    return shared or "."
