"""Find a table's header among titles, metadata and comments."""

import re
from itertools import zip_longest

from analytic.inputs.errors import InputError
from particlesim.measured.reading.labels import Label, is_time_unit, scale_of
from particlesim.measured.reading.numerals import is_missing, is_number, unit_advice
from particlesim.measured.reading.table import HEAD_ROWS, Row, Table, shown
from particlesim.measured.reading.timestamps import is_timestamp

# Spreadsheet errors such as #DIV/0! start as comments do.
_COMMENT = re.compile(r"%|//|#(?!(?:N/?A|NV|[A-Z/0]+[!?])$)")


def is_comment(row: Row) -> bool:
    return bool(row and _COMMENT.match(row[0]))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)


def holds_data(row: Row) -> bool:
    return not is_comment(row) and sum(map(is_value, row[:50])) >= 2


def locate_header(rows: list[Row], time_column: str | None) -> int | None:
    """The last row above the data that names a time; failing that, the last row of words."""
    named = worded = None
    data_rows = 0
    for index, row in enumerate(rows[:HEAD_ROWS]):
        if _names_time(row, time_column):
            named = index
        elif holds_data(row):
            data_rows += 1
            # A few rows of numbers may still be metadata, such as: rate, 10, gain, 2.
            if named is not None or data_rows > 20:
                break
        elif not data_rows and sum(map(bool, row)) >= 2 and not any(map(is_value, row)):
            is_under_header = worded == index - 1 and _holds_units(row)
            is_blank = is_rule(row) or all(map(is_missing, row))
            if not (is_under_header or is_blank or (is_comment(row) and worded is not None)):
                worded = index
    # Words below a headerless table are a footer.
    if named is not None and any(map(holds_data, rows[named + 1 : HEAD_ROWS])):
        return named
    return worded


def split_header(table: Table, time_column: str | None) -> tuple[list[Label], Table]:
    """The labels, and the rows below them. Columns without a header have empty labels."""
    rows = table.rows
    data = [index for index, row in enumerate(rows[:HEAD_ROWS]) if holds_data(row)]
    if not rows:
        raise InputError("the table is empty. Give the file, or the sheet, that holds the samples.")
    if not data:
        last = min(len(rows), HEAD_ROWS) - 1
        for cell in rows[last]:
            if advice := unit_advice(cell):
                raise InputError(f"{shown(cell)} on {table.place(last)} {advice}")
        raise InputError(
            f"no row of two or more numbers is in its first {HEAD_ROWS:,} rows. "
            "Give a time column and a signal column of plain numbers, with units in the header."
        )
    at = locate_header(rows, time_column)
    if at is None:
        # Only titles may be skipped: a row that starts with a value is a sample.
        start = next(i for i, row in enumerate(rows) if i == data[0] or is_value(row[0]))
        header: Row = ("",) * len(rows[data[0]])
    else:
        header, start = rows[at], at + 1
    body = [
        index
        for index in range(start, len(rows))
        if not (is_comment(row := rows[index]) or row == header or is_rule(row))
    ]
    units: Row = ()
    if at is not None and body and _holds_units(rows[body[0]]):
        units = rows[body.pop(0)]
    labels = [Label.parse(text, unit) for text, unit in zip_longest(header, units, fillvalue="")]
    for label, unit in zip(labels, units, strict=False):
        if any(scale_of(unit, si) not in (None, scale_of(label.unit, si)) for si in "sm"):
            raise InputError(f"{label.text!r} has the unit {unit!r} below it. Keep one unit.")
    if table.delimiter is None:  # a sheet's rows end at their last filled cell
        labels += [Label.parse("")] * (max(map(len, rows)) - len(labels))
    return labels, table.take(body)


def _names_time(row: Row, time_column: str | None) -> bool:
    words = [Label.parse(cell) for cell in row if cell and not is_value(cell)]
    times = [w for w in words if w.is_time or (time_column and w.answers_to(time_column))]
    filled = sum(map(bool, row))
    # "Time step (s), 2" is metadata, but "time (s), 1, 2" numbers its sensors.
    return filled >= 2 and any(len(words) == filled or (t.unit and filled > 2) for t in times)


def _holds_units(row: Row) -> bool:
    if any(is_value(cell) and cell != "1" for cell in row):
        return False
    return any(cell.startswith(("(", "[")) or _is_bare_unit(cell) for cell in row)


def _is_bare_unit(cell: str) -> bool:
    """True for "mm:ss", but not for "Time (mm:ss)"."""
    return is_time_unit(cell) and (":" not in cell or not Label.parse(cell).name)


def is_rule(row: Row) -> bool:
    return row[0].startswith(("---", "===")) and not "".join(row).strip("-=+ ")
