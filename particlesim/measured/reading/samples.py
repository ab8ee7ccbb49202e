"""Decide which rows of a table are samples, and check that they make one run."""

import itertools
import re

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.inputs.errors import InputError
from particlesim.measured.reading.header import is_value
from particlesim.measured.reading.labels import Label
from particlesim.measured.reading.numerals import is_missing, is_overload
from particlesim.measured.reading.table import StoredMinutes, Table, shown

MIN_SAMPLES = 3
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!\d* [^\W\d]{4})")  # but not "120 rows"


def sample_rows(table: Table, width: int, time: int, signal: int, notes: list[str]) -> list[int]:
    """All rows but the footer and those that have no signal."""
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
    kept: list[int] = []
    dropped: dict[str, list[int]] = {}
    for index, row in enumerate(table.rows[:end]):
        if len(row) != width:
            _check_width(table, index, width)
        # Words where the time belongs are kept, to be refused with their line.
        if is_missing(signals[index]) and (is_missing(times[index]) or is_value(times[index])):
            dropped.setdefault("no signal", []).append(index)
        elif is_overload(signals[index]) and is_value(times[index]):
            dropped.setdefault("an overload value", []).append(index)
        else:
            kept.append(index)
    for cause, rows in dropped.items():
        notes.append(f"Left out {_rows(len(rows))} with {cause}, first on {table.place(rows[0])}.")
    _check_count(len(kept))
    return kept


def places_in_ticks(table: Table, clock: list[int]) -> Integers:
    """Each row's rank in its run of equal `clock` cells, and that run's length; (rows, 2)."""
    stamps = zip(*map(table.column, clock), strict=True)
    sizes = (len(list(run)) for _, run in itertools.groupby(stamps))
    return np.array([(rank, size) for size in sizes for rank in range(size)])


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


def spread_shared(
    table: Table,
    time: Floats,
    signal: Floats,
    places: Integers,
    label: Label,
    stamp: str,
    others: list[int],
    notes: list[str],
) -> Floats:
    """Samples that come faster than their clock ticks, spread evenly over each tick.

    `stamp` is one of the times as it was written, and `others` are the columns that were not read.
    `places` are from `places_in_ticks`, so a row that was left out keeps its share of the tick.
    Times that stay shared are left to `one_run`.
    """
    steps = np.diff(time)
    clashes = np.unique(time[1:][(steps == 0) & (np.diff(signal) != 0)]).size
    if not (clashes and steps.any()) or steps.min() < 0 < steps.max():
        return time
    tick = float(f"{np.abs(steps[steps != 0]).min():.4g}")
    # Replicates share their times too, but those are not one digit apart.
    lacks_seconds = stamp.count(":") == 1 or type(stamp) is StoredMinutes
    is_coarse = clashes > 1 and (tick in (0.001, 0.01, 0.1, 1) or (lacks_seconds and tick == 60))
    if not is_coarse:
        if not label.is_time_of_day:
            return time
        # A serial monitor gives one stamp to all the lines that reach it together.
        decimals = len(stamp.replace(",", ".").partition(".")[2])
        tick = min(tick, 10.0**-decimals)
    order = slice(None, None, -1 if steps.min() < 0 else 1)
    _, starts, group = np.unique(time[order], return_index=True, return_inverse=True)
    ranks, sizes = places[order].T
    ranks, counts = (sizes - 1 - ranks if steps.min() < 0 else ranks), sizes[starts]
    for cells in map(table.column, others):  # sensors that take turns, which a column names
        if len(set(cells)) == counts.max() and len({*zip(time, cells, strict=True)}) == len(time):
            return time
    slots = counts.astype(float)
    if is_coarse and counts.size > 2:  # the recording may start and end within a tick
        slots[[0, -1]] = np.maximum(counts[[0, -1]], np.median(counts[1:-1]))
    ranks = ranks + (group == 0) * (slots[0] - counts[0])
    notes.append(
        f"Up to {counts.max():,} samples share a time, and were spread evenly over {tick:g} s."
    )
    return np.asarray(time + (tick * ranks / slots[group])[order])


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
