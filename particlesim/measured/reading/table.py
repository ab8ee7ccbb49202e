"""A file's cells as text, and the limits on their number."""

from dataclasses import dataclass, replace

from analytic.inputs.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
HEAD_ROWS = 1_000  # the layout is judged from this many rows

Row = tuple[str, ...]


class StoredNumber(str):
    """A number spelled by Python. The user's decimal mark does not apply to it."""


class StoredTime(str):
    """A workbook's time with no date, spelled as h:mm:ss."""


class StoredMinutes(StoredTime):
    """One that the workbook shows without its seconds."""


@dataclass(frozen=True)
class Table:
    """The rows that are not blank.

    Attributes:
        rows: Cells without surrounding space.
        lines: Where each row is in the file, from 1.
        delimiter: " " stands for any run of spaces; None for a workbook.
        ends_abruptly: No line break follows the last row, as in a file that was cut off.
        decimal: The decimal mark, if the file or its kind declares one.
    """

    rows: list[Row]
    lines: list[int]
    delimiter: str | None
    ends_abruptly: bool = False
    decimal: str | None = None

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def with_column(self, index: int, cells: list[str]) -> "Table":
        padded = (row + ("",) * (index - len(row)) for row in self.rows)
        pairs = zip(padded, cells, strict=True)
        return replace(self, rows=[(*row[:index], cell, *row[index + 1 :]) for row, cell in pairs])

    def take(self, rows: list[int]) -> "Table":
        return replace(
            self,
            rows=[self.rows[i] for i in rows],
            lines=[self.lines[i] for i in rows],
            ends_abruptly=self.ends_abruptly and len(self.rows) - 1 in rows[-1:],
        )


def check_size(rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    for count, limit, name in (
        (rows, MAX_ROWS, "rows"),
        (cells, MAX_CELLS, "cells"),
        (columns, MAX_COLUMNS, "columns"),
    ):
        if count > limit:
            raise InputError(f"it is over the limit of {limit:,} {name}. Save a part of it.")


def without_empty_end(row: Row) -> Row:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def shown(text: str) -> str:
    """`text` in quotes, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
