"""A file's cells as text, and the limits on their number."""

from dataclasses import dataclass

from analytic.inputs.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
MAX_COLUMNS = 1_000
HEAD_ROWS = 1_000  # the layout is judged from this many rows

Row = tuple[str, ...]


class StoredNumber(str):
    """A workbook's number, spelled by Python. The user's decimal mark does not apply to it."""


@dataclass(frozen=True)
class Table:
    """The rows that are not blank.

    Attributes:
        rows: Cells without surrounding space.
        lines: Where each row is in the file, from 1.
        delimiter: " " stands for any run of spaces; None for a workbook.
        ends_abruptly: No line break follows the last row, as in a file that was cut off.
    """

    rows: list[Row]
    lines: list[int]
    delimiter: str | None
    ends_abruptly: bool = False

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def take(self, rows: list[int]) -> "Table":
        return Table(
            [self.rows[i] for i in rows],
            [self.lines[i] for i in rows],
            self.delimiter,
            self.ends_abruptly and len(self.rows) - 1 in rows[-1:],
        )


def check_size(rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    sizes = (rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")
    for count, limit, name in sizes:
        if count > limit:
            raise InputError(f"it is over the limit of {limit:,} {name}. Save a part of it.")


def shown(text: str) -> str:
    """`text` in quotes, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
