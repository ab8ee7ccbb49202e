"""Read a recording from CSV, TSV or xlsx, and the bits that were sent."""

from __future__ import annotations

import re
from fractions import Fraction
from pathlib import Path

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.inputs.errors import InputError
from particlesim.files import decode_text, read_bytes
from particlesim.measured.reading.columns import choose_columns, column_scale, title
from particlesim.measured.reading.delimited import split_text
from particlesim.measured.reading.header import split_header
from particlesim.measured.reading.labels import Label
from particlesim.measured.reading.numerals import decimal_mark, read_numbers
from particlesim.measured.reading.samples import check_ending, one_run, sample_rows
from particlesim.measured.reading.table import MAX_BYTES, Table
from particlesim.measured.reading.timestamps import is_timestamp, read_timestamps
from particlesim.measured.reading.workbook import read_workbook
from particlesim.measured.recording import Recording

MAX_BITS_BYTES = 10_000_000
_ZIP_MARK, _XLS_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SI_UNITS = {"time": "s", "distance": "m"}


def read_recording(
    path: str | Path,
    *,
    time_column: str | None = None,
    signal_column: str | None = None,
    distance_column: str | None = None,
    time_unit: str | None = None,
    distance_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """The recording in a file, in SI units. Whatever the file leaves open raises InputError.

    A column is given by its label, with or without the unit, or by its number from 1.
    `decimal` is "." or "point", or "," or "comma". See docs/recordings.md.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "run.csv").write_text("time (ms),signal\\n0,1\\n250,4\\n500,2\\n")
    ...     read_recording(Path(folder, "run.csv")).time.tolist()
    [0.0, 0.25, 0.5]
    """
    path, mark = Path(path), decimal_mark(decimal)
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_XLS_MARK):
        raise InputError(f"{path} is an .xls or a password-protected file. Save it as xlsx or CSV.")
    text = None if data.startswith(_ZIP_MARK) else decode_text(data, path)
    wanted = {"time": time_column, "signal": signal_column, "distance": distance_column}
    try:
        if text is not None and sheet is not None:
            raise InputError("it is a text file, with no sheets. Drop --sheet.")
        table = read_workbook(data, sheet) if text is None else split_text(text, time_column)
        return _interpret(table, wanted, {"time": time_unit, "distance": distance_unit}, mark)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bits(path: str | Path) -> Bits:
    """The 0s and 1s of a text file, with any spaces, commas or semicolons between them."""
    path = Path(path)
    text = decode_text(read_bytes(path, MAX_BITS_BYTES), path)
    if stray := re.search(r"""[^01\s,;"'\[\]]""", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}: {stray[0]!r} on line {line} is not a bit. Keep only 0 and 1, with no header."
        )
    if not (digits := re.sub("[^01]+", "", text)):
        raise InputError(f"{path} holds no bits. Write them as 0 and 1, such as 1011.")
    return np.frombuffer(digits.encode(), dtype=np.uint8) - np.uint8(ord("0"))


def _interpret(
    table: Table, wanted: dict[str, str | None], units: dict[str, str | None], mark: str | None
) -> Recording:
    notes: list[str] = []
    labels, table = split_header(table, wanted["time"])
    chosen = choose_columns(labels, table, wanted, notes)
    if units["distance"] is not None and "distance" not in chosen:
        raise InputError("--distance-unit has no column. Choose one with --distance-column.")
    scales = {
        role: column_scale(role, labels[chosen[role]], units[role], si, notes)
        for role, si in _SI_UNITS.items()
        if role in chosen
    }
    table = sample_rows(table, len(labels), chosen["time"], chosen["signal"], notes)
    values = {}
    if is_timestamp(table.column(chosen["time"])[0]):
        stamps, unit = _dated(table, labels, chosen.pop("time")), scales.pop("time")
        values["time"] = read_timestamps(table, stamps, float(unit) if unit else None, notes)
    numbers = read_numbers(table, {i: title(labels, i) for i in chosen.values()}, mark)
    for role, index in chosen.items():
        values[role] = numbers[index]
        check_ending(table, index, numbers[index], notes)
    for role, scale in scales.items():
        values[role] = _to_si(values[role], scale, role, title(labels, chosen[role]))
    kept = one_run(table, values["time"], values["signal"], values.get("distance"), notes)
    return Recording(**{role: column[kept] for role, column in values.items()}, notes=tuple(notes))


def _dated(table: Table, labels: list[Label], time: int) -> list[str]:
    """The time column, joined to the dates if those have a column of their own."""
    times = table.column(time)
    for index, label in enumerate(labels):
        if label.name in ("date", "datum") and index != time:
            dates = (cell.removesuffix(" 00:00:00") for cell in table.column(index))
            joined = [f"{date} {cell}" for date, cell in zip(dates, times, strict=True)]
            if times[0].count(":") == 2 and all(map(is_timestamp, joined)):
                return joined
    return times


def _to_si(values: Floats, scale: Fraction | None, role: str, column: str) -> Floats:
    if scale is None:
        example = "s" if role == "time" else "cm"
        raise InputError(
            f"{column} has no known {role} unit. Give --{role}-unit, such as "
            f'--{role}-unit {example}, or label the column "{role} ({example})".'
        )
    # Dividing makes 9 ms exactly the float 0.009. Recording refuses an overflow.
    with np.errstate(over="ignore"):
        return values * float(scale.numerator) / float(scale.denominator)
