"""Read one sheet of an xlsx workbook as a table."""

import datetime
import io
import math
import re
import warnings
import zipfile
from contextlib import closing
from functools import lru_cache
from pathlib import Path
from typing import Any

from analytic.inputs.checks import suggestion
from analytic.inputs.errors import InputError
from particlesim.files import decode_text, read_bytes
from particlesim.measured.reading.header import holds_data
from particlesim.measured.reading.table import (
    HEAD_ROWS,
    MAX_BYTES,
    Row,
    StoredMinutes,
    StoredNumber,
    StoredTime,
    Table,
    check_size,
    shown,
    without_empty_end,
)

_ZIP_MARK, _XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 200_000_000
_DAY = 86_400
# A time is stored as a number of days. Fewer than these are a duration, not a date before 1927.
_FIRST_DATE = 10_000
_NO_DIGITS = re.compile(r'"[^"]*"|[\\_*].|s\]?\\?[.,]0+|\[(?!s+\])[^\]]*\]', re.IGNORECASE)


def text_or_workbook(path: Path) -> tuple[str | None, bytes]:
    """The file's text, or None if it is a workbook; and its bytes."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_XLS_MARK):
        raise InputError(f"{path} is an .xls or a password-protected file. Save it as xlsx or CSV.")
    return None if data.startswith(_ZIP_MARK) else decode_text(data, path), data


def read_workbook(data: bytes, sheet: str | int | None) -> Table:
    import openpyxl  # slow to load, and not needed for text

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile never yields more than a member's declared size.
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"it unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB. "
                    "Save the recording as CSV."
                )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            # openpyxl would round times to milliseconds, and has no public switch for that.
            book._date_formats = set()
            with closing(book):
                return _read_sheet(_choose_sheet(book, sheet))
    except InputError:
        raise
    except Exception:  # the zip and XML parsers raise many unrelated types
        raise InputError("it is damaged, or not an xlsx workbook. Save it as CSV.") from None


def _choose_sheet(book: Any, wanted: str | int | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        for title, sheet in sheets.items():
            if isinstance(wanted, str) and title.strip().casefold() == wanted.strip().casefold():
                return sheet
        for number, sheet in enumerate(sheets.values(), 1):
            if str(number) == str(wanted):
                return sheet
        if isinstance(wanted, int):
            raise InputError(f"sheet={wanted} is not in it. Give a name, or 1 to {len(sheets)}.")
        raise InputError(f"--sheet {shown(wanted)} is not in it. {suggestion(wanted, sheets)}")
    filled = [
        title
        for title, sheet in sheets.items()
        if any(map(holds_data, _read_sheet(sheet, HEAD_ROWS).rows))
    ]
    if len(filled) > 1:
        raise InputError(
            f"several sheets hold numbers: {', '.join(map(shown, filled))}. Choose with --sheet."
        )
    return sheets[filled[0]] if filled else book.worksheets[0]


def _read_sheet(sheet: Any, most_rows: int | None = None) -> Table:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would hide rows
    rows, numbers, cells = [], [], 0
    for number, stored in enumerate(sheet.iter_rows(), 1):
        check_size(rows=number)
        if row := _as_row(stored, sheet.parent.epoch):
            cells += len(row)
            check_size(cells=cells, columns=len(row))
            rows.append(row)
            numbers.append(number)
        if len(rows) == most_rows:
            break
    return Table(rows, numbers, delimiter=None)


def _as_row(stored: Any, epoch: datetime.datetime) -> Row:
    """The cells up to the last filled one. A style alone does not fill a cell."""
    row = ["" if cell.value is None else _as_text(cell, epoch) for cell in stored]
    return without_empty_end(tuple(row))


def _as_text(cell: Any, epoch: datetime.datetime) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return StoredTime(_spell_time(value.total_seconds() / _DAY, epoch))
    if type(value) not in (int, float):
        return str(value).strip()
    kind = _kind_of(cell.number_format)
    if kind is StoredNumber:
        return StoredNumber(value)
    try:
        text = _spell_time(value, epoch)
    except (OverflowError, ValueError):
        return "#VALUE!"
    return kind(text) if value < _FIRST_DATE else text


@lru_cache(maxsize=256)
def _kind_of(number_format: str) -> type[str]:
    from openpyxl.styles.numbers import is_date_format

    # openpyxl takes the unit of "0.0 s" for seconds. A time has no digits but those of "ss.00".
    has_digits = re.search(r"[0#?]|general", _NO_DIGITS.sub("", number_format.split(";")[0]), re.I)
    if has_digits or not is_date_format(number_format):
        return StoredNumber
    return StoredMinutes if re.search(r"h\]?:mm?(?![m:])", number_format, re.I) else StoredTime


def _spell_time(days: float, epoch: datetime.datetime) -> str:
    whole_days, part = divmod(abs(days), 1)
    seconds, nanoseconds = divmod(round(1e9 * _without_noise(part * _DAY, abs(days))), 10**9)
    seconds += _DAY * int(whole_days)
    fraction = f".{nanoseconds:09}".rstrip(".0")
    if days >= _FIRST_DATE:
        return f"{epoch + datetime.timedelta(seconds=seconds)}{fraction}"
    sign = "-" if days < 0 else ""
    return f"{sign}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def _without_noise(seconds: float, days: float) -> float:
    """The roundest time that would have been stored as `days`."""
    float_error = 2 * math.ulp(days) * _DAY
    # Some programs save 15 digits, which leaves a date up to 4 µs off.
    saved_error = 0.5 * 10.0 ** (math.floor(math.log10(days or 1)) - 14) * _DAY
    for digits in range(9):
        allowed = float_error + saved_error if digits <= 4 else float_error
        if abs(round(seconds, digits) - seconds) <= allowed:
            return round(seconds, digits)
    return seconds
