"""Decide which rows of a table are samples, and check that they make one run."""

import re

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.inputs.errors import InputError
from particlesim.measured.reading.header import is_value
from particlesim.measured.reading.numerals import is_missing
from particlesim.measured.reading.table import Table, shown

MIN_SAMPLES = 3
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!\d* [^\W\d]{4})")  # but not "120 rows"


def sample_rows(table: Table, width: int, time: int, signal: int, notes: list[str]) -> Table:
    """The table without its footer and without rows that have no signal."""
    times, signals = table.column(time), table.column(signal)
    end = len(times)
    while end and not (is_value(times[end - 1]) or _STARTS_AS_NUMBER.match(times[end - 1])):
        end -= 1
    if not end and times:
        raise InputError(
            f"{shown(times[0])} on {table.place(0)} is not a time. Write a number or "
            "2024-01-31 13:05:00, or check --time-column."
        )
    if end < len(times):
        notes.append(
            f"Left out {_rows(len(times) - end)} with no time, from {table.place(end)} on."
        )
    kept, blank = [], []
    for index, row in enumerate(table.rows[:end]):
        if len(row) != width:
            _check_width(table, index, width)
        # Words where the time belongs are kept, to be refused with their line.
        if is_missing(signals[index]) and (is_missing(times[index]) or is_value(times[index])):
            blank.append(index)
        else:
            kept.append(index)
    if blank:
        first = table.place(blank[0])
        notes.append(f"Left out {_rows(len(blank))} with no signal, first on {first}.")
    _check_count(len(kept))
    return table.take(kept)


def check_ending(table: Table, column: int, values: Floats, notes: list[str]) -> None:
    """A number that was cut off is still a number: 2.4e-11 becomes 2.4."""
    if not table.ends_abruptly or column != len(table.rows[-1]) - 1:
        return
    cell, place = table.rows[-1][column], table.place(-1)
    earlier = [row[column].lower() for row in table.rows[-100:-1]]
    is_far_off = abs(values[-1]) / 100 > np.abs(values[:-1]).max()
    if is_far_off and 2 * sum("e-" in other for other in earlier) > len(earlier):
        raise InputError(
            f"it seems cut off: {shown(cell)} on {place} is far from the other values. "
            "Delete that line or, if it is right, end it with a line break."
        )
    if len(cell) < min(map(len, earlier)):
        notes.append(f"The file may be cut off: it ends in {shown(cell)}, with no line break.")


def one_run(
    table: Table, time: Floats, signal: Floats, distance: Floats | None, notes: list[str]
) -> Integers:
    """The rows to keep, if at each distance the time runs one way and has one signal."""
    group = np.zeros(len(time)) if distance is None else distance
    order = np.argsort(group, kind="stable")
    same = group[order[1:]] == group[order[:-1]]
    before, after = order[:-1][same], order[1:][same]
    forward, back = time[after] > time[before], time[after] < time[before]
    if forward.any() and back.any():
        rarer = back if back.sum() <= forward.sum() else forward
        row = after[rarer].min()
        raise InputError(
            f"the time is out of order on {table.place(row)}. Keep one run in a file and sort it "
            "by time, or tell the runs apart with --distance-column."
        )
    repeated = ~(forward | back)
    if (clash := repeated & (signal[after] != signal[before])).any():
        first, second = (table.place(rows[clash][0]) for rows in (before, after))
        raise InputError(
            f"{first} and {second} have the same time but different signals. "
            "Save the times with more digits, delete one row, or choose another --time-column."
        )
    if back.any():
        notes.append("The times ran backwards, and were sorted.")
    if (copies := after[repeated]).size:
        notes.append(f"Left out {_rows(copies.size)} repeated, first on {table.place(copies[0])}.")
    _check_count(len(time) - copies.size)
    return np.delete(np.arange(len(time)), copies)


def _check_width(table: Table, index: int, width: int) -> None:
    row = table.rows[index]
    # Between spaces, nothing shows which cell of a short row is the missing one.
    is_short = table.delimiter == " " and 1 < len(row) < width
    if is_short or any(row[width:]):
        fix = "Save it with tabs or semicolons" if table.delimiter in (" ", ",") else "Correct it"
        raise InputError(
            f"{table.place(index)} has {len(row)} cells, but the table has {width} columns. "
            f"{fix}, with one label for each column."
        )


def _check_count(samples: int) -> None:
    if samples < MIN_SAMPLES:
        raise InputError(
            f"it has {_rows(samples)} with a time and a signal. Give at least {MIN_SAMPLES}."
        )


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
