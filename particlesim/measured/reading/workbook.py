"""Read one sheet of an xlsx workbook as a table."""

import datetime
import io
import warnings
import zipfile
from contextlib import closing
from itertools import islice
from typing import Any

from analytic.inputs.checks import suggestion
from analytic.inputs.errors import InputError
from particlesim.measured.reading.header import holds_data
from particlesim.measured.reading.table import HEAD_ROWS, StoredNumber, Table, check_size, shown

MAX_UNPACKED_BYTES = 200_000_000


def read_workbook(data: bytes, sheet: str | None) -> Table:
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
            with closing(book):
                return _read_sheet(_choose_sheet(book, sheet))
    except InputError:
        raise
    except Exception:  # the zip and XML parsers raise many unrelated types
        raise InputError("it is damaged, or not an xlsx workbook. Save it as CSV.") from None


def _choose_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == wanted.strip().casefold():
                return sheet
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
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), most_rows), 1):
        cells += len(values)
        check_size(number, cells, len(values))
        if any(row := tuple(map(_as_text, values))):
            rows.append(row)
            numbers.append(number)
    return Table(rows, numbers, delimiter=None)


def _as_text(value: object) -> str:
    if type(value) in (int, float):
        return StoredNumber(value)
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value), datetime.timedelta(minutes=1))
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return "" if value is None else str(value).strip()
