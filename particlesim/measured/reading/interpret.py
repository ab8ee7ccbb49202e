"""Read a recording from CSV, TSV or xlsx, and the bits that were sent."""

from __future__ import annotations

import os
import re
from decimal import localcontext
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.inputs.errors import InputError
from analytic.inputs.units import EXACT
from particlesim.files import decode_text, read_bytes
from particlesim.measured.reading.columns import (
    FRACTION,
    UNIT_CHOICES,
    Wanted,
    choose_columns,
    column_scale,
    signal_scales,
    title,
)
from particlesim.measured.reading.delimited import split_lines, split_text
from particlesim.measured.reading.header import split_header
from particlesim.measured.reading.labels import Label, clock_of, scale_of
from particlesim.measured.reading.labview import is_labview, split_labview
from particlesim.measured.reading.monitor import split_log
from particlesim.measured.reading.numerals import decimal_mark, read_numbers
from particlesim.measured.reading.oscilloscope import split_export, with_stated_unit
from particlesim.measured.reading.samples import (
    check_ending,
    one_run,
    places_in_ticks,
    sample_rows,
    spread_shared,
)
from particlesim.measured.reading.table import StoredTime, Table
from particlesim.measured.reading.timestamps import (
    is_timestamp,
    read_timestamps,
    unix_unit,
    without_epoch,
    without_wraps,
)
from particlesim.measured.reading.workbook import read_workbook, text_or_workbook
from particlesim.measured.recording import Recording

MAX_BITS_BYTES = 10_000_000
_SI_UNITS = {"time": "s", "distance": "m"}


def read_recording(
    path: str | os.PathLike[str],
    *,
    time_column: str | SupportsIndex | None = None,
    signal_column: str | SupportsIndex | None = None,
    distance_column: str | SupportsIndex | None = None,
    time_unit: str | None = None,
    distance_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | SupportsIndex | None = None,
) -> Recording:
    """The recording in a file, in SI units. Whatever the file leaves open raises InputError.

    A column is given by its label, with or without the unit, or by its number from 1, and a
    sheet by its name or number. An integer is always a number, even where a label spells it.
    `decimal` is "." or "point", or "," or "comma". See docs/recordings.md.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "run.csv").write_text("time (ms),signal\\n0,1\\n250,4\\n500,2\\n")
    ...     read_recording(Path(folder, "run.csv")).time.tolist()
    [0.0, 0.25, 0.5]
    """
    path, mark = _as_path(path), decimal_mark(decimal)
    columns = {"time": time_column, "signal": signal_column, "distance": distance_column}
    wanted = {role: _name_or_number(f"{role}_column", given) for role, given in columns.items()}
    wanted_sheet = _name_or_number("sheet", sheet)
    text, data = text_or_workbook(path)
    given_units = {"time": time_unit, "distance": distance_unit}  # perhaps Pint's own
    units = {role: None if unit is None else str(unit) for role, unit in given_units.items()}
    notes: list[str] = []
    try:
        with localcontext(EXACT):  # instruments' times are added up in decimal
            if text is None:
                labels, table = _split_table(read_workbook(data, wanted_sheet), wanted, notes)
            elif sheet is not None:
                raise InputError("it is a text file, with no sheets. Drop --sheet.")
            else:
                labels, table = _split_text(text, wanted, mark, notes)
        with np.errstate(over="ignore", invalid="ignore"):  # Recording refuses an overflow
            return _interpret(labels, table, wanted, units, mark, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_bits(path: str | os.PathLike[str]) -> Bits:
    """The 0s and 1s of a text file, with any spaces, commas or semicolons between them."""
    path = _as_path(path)
    text = decode_text(read_bytes(path, MAX_BITS_BYTES), path)
    if stray := re.search(r"""[^01\s,;"'\[\]]""", text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(
            f"{path}: {stray[0]!r} on line {line} is not a bit. Keep only 0 and 1, with no header."
        )
    if not (digits := re.sub("[^01]+", "", text)):
        raise InputError(f"{path} holds no bits. Write them as 0 and 1, such as 1011.")
    return np.frombuffer(digits.encode(), dtype=np.uint8) - np.uint8(ord("0"))


def read_symbols(path: str | os.PathLike[str], order: int) -> Bits:
    """The same for symbols below `order`. Where one can have two digits, they must stand apart."""
    if order == 2:
        return read_bits(path)
    path = _as_path(path)
    text = decode_text(read_bytes(path, MAX_BITS_BYTES), path)
    words = re.findall(r"""[^\s,;"'\[\]]""" + "+" * (order > 10), text)
    known = {str(symbol): symbol for symbol in range(order)}
    if not words or (stray := next((word for word in words if word not in known), None)):
        found = f"{stray[:20]!r} is not a symbol" if words and stray else "it holds no symbols"
        raise InputError(
            f"{path}: {found}. Write numbers from 0 to {order - 1}, with spaces between."
        )
    return np.array([known[word] for word in words], dtype=np.uint8)


def _as_path(path: str | os.PathLike[str]) -> Path:
    try:
        return Path(os.fsdecode(path))
    except TypeError:
        raise InputError(f"path must be a file's path, not a {type(path).__name__}.") from None


def _name_or_number(key: str, given: object) -> str | int | None:
    if given is None:
        return None
    if isinstance(given, str):
        return str(given)
    if isinstance(given, Real) and not isinstance(given, bool) and float(given).is_integer():
        return int(float(given))
    raise InputError(f"{key} must be a name, or a whole number from 1, not {given!r}.")


def _time_label(wanted: Wanted) -> str | None:
    return wanted["time"] if isinstance(wanted["time"], str) else None


def _split_text(
    text: str, wanted: Wanted, mark: str | None, notes: list[str]
) -> tuple[list[Label], Table]:
    lines = split_lines(text)
    if log := split_log(lines, wanted, mark, notes):
        return log
    return _split_table(split_text(lines, _time_label(wanted)), wanted, notes)


def _split_table(table: Table, wanted: Wanted, notes: list[str]) -> tuple[list[Label], Table]:
    if is_labview(table):
        return split_labview(table, wanted, notes)
    if export := split_export(table, notes):
        return export
    labels, body = split_header(table, _time_label(wanted))
    return with_stated_unit(labels, table), body


def _interpret(
    labels: list[Label],
    table: Table,
    wanted: Wanted,
    units: dict[str, str | None],
    mark: str | None,
    notes: list[str],
) -> Recording:
    chosen = choose_columns(labels, table, wanted, notes)
    if units["distance"] is not None and "distance" not in chosen:
        raise InputError("--distance-unit has no column. Choose one with --distance-column.")
    scales = {
        role: column_scale(role, labels[chosen[role]], units[role], si, notes)
        for role, si in _SI_UNITS.items()
        if role in chosen
    }
    rows = sample_rows(table, len(labels), chosen["time"], chosen["signal"], notes)
    places = places_in_ticks(table, [chosen[role] for role in ("time", FRACTION) if role in chosen])
    table = table.take(rows)
    clock, stamp = chosen["time"], table.column(chosen["time"])[0]
    others = [index for index in range(len(labels)) if index not in chosen.values()]
    if is_timestamp(stamp):
        del chosen["time"]
    names = {index: title(labels, index) for index in chosen.values()}
    numbers = read_numbers(table, names, mark)
    for index in chosen.values():
        check_ending(table, index, numbers[index], notes)
    signal = numbers[chosen["signal"]] * signal_scales(
        labels, table, chosen["signal"], clock, notes
    )
    distance, rest = None, np.zeros(len(table.rows))
    if (index := chosen.get("distance", -1)) >= 0:
        distance = _to_si(numbers[index], scales["distance"], "distance", names[index])
    if (index := chosen.get(FRACTION, -1)) >= 0:
        rest = numbers[index] / (1 if labels[index].is_fraction else 1000)
    # Between distances the time may start again, which is neither a wrap nor a shared tick.
    is_one_place = distance is None or (distance == distance[0]).all()

    if "time" in chosen and labels[clock].is_unix and not (scales["time"] or labels[clock].unit):
        scales["time"] = scale_of(unix_unit(numbers[clock]), "s")
    unit, origin = float(scales["time"] or 0) or None, None
    if is_timestamp(stamp):
        stamps = _dated(table, labels, clock)
        time = read_timestamps(table, stamps, labels[clock], unit, rest, notes)
    else:
        counts = without_wraps(table, numbers[clock], notes) if is_one_place else numbers[clock]
        counts, origin = without_epoch(counts + rest / (unit or 1), unit or 1, labels[clock], notes)
        time = _to_si(counts, scales["time"], "time", names[clock])
    if is_one_place:
        time = spread_shared(table, time, signal, places[rows], labels[clock], stamp, others, notes)
    kept = one_run(table, time, signal, distance, notes)
    return Recording(
        time=time[kept],
        signal=signal[kept],
        distance=None if distance is None else distance[kept],
        notes=tuple(notes),
        origin=origin,
    )


def _dated(table: Table, labels: list[Label], time: int) -> list[str]:
    """The time column, joined to the dates if those have a column of their own."""
    times = table.column(time)
    if any(isinstance(cell, StoredTime) and int(cell.split(":")[0]) >= 24 for cell in times):
        return times  # they count the days themselves
    has_hours = times[0].count(":") >= 2 or clock_of(labels[time].unit) == "hm"
    for index, label in enumerate(labels):
        if label.name in ("date", "datum") and index != time:
            dates = (cell.removesuffix(" 00:00:00") for cell in table.column(index))
            joined = [f"{date} {cell}" for date, cell in zip(dates, times, strict=True)]
            if has_hours and all(map(is_timestamp, joined)):
                return joined
    return times


def _to_si(values: Floats, scale: Fraction | None, role: str, column: str) -> Floats:
    if scale is None:
        example = unix_unit(values) if role == "time" else ""
        choice = f"such as --{role}-unit {example}" if example else f"one of {UNIT_CHOICES[role]}"
        raise InputError(
            f"{column} has no known {role} unit. Give --{role}-unit, {choice}, "
            f'or label the column "{role} ({example or "unit"})".'
        )
    # Dividing makes 9 ms exactly the float 0.009.
    return values * float(scale.numerator) / float(scale.denominator)
