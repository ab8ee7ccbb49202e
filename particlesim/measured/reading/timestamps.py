"""Turn times of day, durations and dates into seconds."""

import datetime
import math
import re

import numpy as np
import pandas as pd

from analytic.aliases import Floats
from analytic.inputs.errors import InputError, warn
from particlesim.measured.reading.labels import Label, clock_of
from particlesim.measured.reading.table import StoredMinutes, Table, shown

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-./]\d\d?[-./]\d{1,4}"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})(?:T|,? +)"
    r"|(?P<days>\d{1,5})(?: days?,? +|\.(?=\d\d:\d\d:)))?"  # a span, as Python or .NET writes it
    r"(?P<sign>-)?(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?:(?:[.,]|(?<=:\d\d:\d\d):(?=\d{3}(?!\d)))(?P<fraction>\d{1,9}))?"  # or :250, in ms
    r"\s?(?P<half>[AP]M)?\s?(?:Z|UTC|(?P<zone>[-+]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_COUNTS_DAYS = re.compile(r"\d+(?: day|\.\d\d:)", re.IGNORECASE)
_HOUR, _DAY = 3600, 86400
_UNIX_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def is_timestamp(cell: str) -> bool:
    return _STAMP.fullmatch(cell) is not None


def read_timestamps(
    table: Table, cells: list[str], label: Label, unit: float | None, rest: Floats, notes: list[str]
) -> Floats:
    """Seconds for each cell, plus its `rest`. The label, or `unit` in s, tells how 12:30 ends."""
    clock = clock_of(label.unit)
    _check_clock(table, cells, label)
    unit = {"hm": 60, "ms": 1}.get(clock, unit)
    dates, whole, fractions = _parsed(table, cells, unit, clock)
    fractions += rest
    if unit in (60, _HOUR) and not clock and re.fullmatch(r"\d+:\d\d", cells[0]):
        notes.append(
            f"Times such as {shown(cells[0])} were read as hours and minutes. "
            'If they are minutes and seconds, label the column "time (mm:ss)".'
        )
    steps = np.diff(whole)
    wraps = whole.max() < _DAY and steps.min() < 0 and np.abs(steps).max() >= _DAY / 2
    is_stopwatch = clock == "ms" and cells[0].count(":") == 1
    is_span = is_stopwatch or label.is_elapsed or any(map(_COUNTS_DAYS.match, cells))
    hint = ""
    if dates[0]:
        whole += _DAY * _days(table, dates)
    elif wraps:
        whole = np.unwrap(whole, period=_DAY)  # past midnight
    elif is_span or (whole.min() < _HOUR and not label.is_time_of_day):
        notes.append(f"Times such as {shown(cells[0])} were read as elapsed time.")
        return whole + fractions
    elif whole.max() >= _DAY:
        hint = ' To keep the zero of these times, label the column "elapsed".'
    first = int((whole + fractions).argmin())
    added = f" plus {rest[first]:g} s" if rest[first] else ""
    notes.append(f"Time 0 is {shown(cells[first])}{added}, the earliest time.{hint}")
    return np.asarray(whole - whole[first] + (fractions - fractions[first]))


def without_wraps(table: Table, counts: Floats, notes: list[str]) -> Floats:
    """A clock of 16 or 32 bits starts again when it is full, in a step that is like its others."""
    steps = np.diff(counts)
    usual, falls = steps[steps > 0], np.flatnonzero(steps < 0)
    if not (usual.size and falls.size) or (counts % 1).any():
        return counts
    for bits in (16, 32):
        across = steps[falls] + 2.0**bits
        if across.min() >= usual.min() / 1.5 and across.max() <= 1.5 * usual.max() < 2**bits / 4:
            place = table.place(falls[0] + 1)
            notes.append(f"The time wraps on {place}, and was continued as a {bits}-bit counter.")
            return np.asarray(counts + 2.0**bits * np.cumsum(np.r_[0, steps < 0]))
    return counts


def unix_unit(times: Floats) -> str:
    """The unit in which these are Unix times from 2001 on. Empty if there is none."""
    first, last = times.min(), times.max()
    return next((u for u, s in _UNIX_UNITS.items() if 1e9 <= first * s <= last * s < 5e9), "")


def without_epoch(
    times: Floats, scale: float, label: Label, notes: list[str]
) -> tuple[Floats, pd.Timestamp | None]:
    """Unix times, in units of `scale` s, counted from the earliest as timestamps are; and that."""
    first, last = times.min(), times.max()
    unit = unix_unit(times)
    if not unit or label.is_elapsed or not _UNIX_UNITS[unit] <= scale <= 1:
        return times, None
    if _UNIX_UNITS[unit] < scale:
        text = (
            f"Times such as {first:.16g} look like Unix times in {unit}, but were not read in "
            f'that unit. If they are, label the column "time ({unit})".'
        )
        notes.append(warn(text))
        return times, None
    notes.append(
        f"Time 0 is {first:.16g}, the earliest time, as these look like Unix times. "
        'To keep their zero, label the column "elapsed".'
    )
    # A float holds a Unix time to about a microsecond; the digits beyond are noise.
    spans = np.round(times - first, -math.ceil(math.log10(2 * math.ulp(last))))
    return spans, pd.Timestamp(first, unit=unit, tz="UTC").round("us")


def _parsed(
    table: Table, cells: list[str], unit: float | None, clock: str
) -> tuple[list[str], Floats, Floats]:
    """Each cell's date, whole seconds and the rest. A sum would round the rest of a late time."""
    dates: list[str] = []
    whole, fractions = np.empty(len(cells)), np.empty(len(cells))
    for row, cell in enumerate(cells):
        stamp = _STAMP.fullmatch(cell)
        if stamp is None or (dates and bool(stamp["date"]) != bool(dates[0])):
            raise InputError(
                f"{shown(cell)} on {table.place(row)} is not a time like {shown(cells[0])} on "
                f"{table.place(0)}. Write all times in one way."
            )
        if (seconds := _whole_seconds(stamp, unit, clock)) is None:
            raise InputError(
                f"{shown(cell)} on {table.place(row)} may end in seconds or minutes. "
                "Give --time-unit s or --time-unit min."
            )
        sign = -1 if stamp["sign"] else 1
        last_field = 60 if clock == "hm" and not stamp["third"] else 1
        fraction = last_field * float(f"0.{stamp['fraction'] or 0}")
        whole[row], fractions[row] = sign * seconds, sign * fraction
        dates.append(stamp["date"] or "")
    return dates, whole, fractions


def _check_clock(table: Table, cells: list[str], label: Label) -> None:
    clock = clock_of(label.unit)
    if clock not in ("", "hm", "ms", "hms") and not (clock == "hmsf" and cells[0].count(":") >= 2):
        raise InputError(
            f"times in {shown(label.unit)} cannot be read. Write and label them as hh:mm:ss.000."
        )
    if clock != "ms":
        return
    # A spreadsheet takes a typed 0:30 for half an hour, and shows a typed 24:30 as 24:30:00.
    is_short = cells[0].count(":") == 1
    for row, cell in enumerate(cells):
        if type(cell) is StoredMinutes or (is_short and re.fullmatch(r"[2-9]\d:\d\d:00", cell)):
            raise InputError(
                f"the header gives {shown(label.unit)}, but a spreadsheet has stored hours and "
                f"minutes on {table.place(row)}. Write 30 s as 0:00:30, or correct the header."
            )


def _whole_seconds(stamp: re.Match[str], unit: float | None, clock: str) -> int | None:
    first, second = int(stamp["first"]), int(stamp["second"])
    if not (stamp["third"] or stamp["date"] or stamp["half"] or stamp["days"]):
        if (stamp["fraction"] and clock != "hm") or unit == 1:
            return 60 * first + second
        if unit not in (60, _HOUR):
            return None
    if stamp["half"]:
        first = first % 12 + (12 if stamp["half"].upper() == "PM" else 0)
    if zone := stamp["zone"]:
        first, second = first - int(zone[:3]), second - int(zone[0] + zone[-2:])
    return _DAY * int(stamp["days"] or 0) + _HOUR * first + 60 * second + int(stamp["third"] or 0)


def _days(table: Table, dates: list[str]) -> Floats:
    """Days since the first date. The order of day and month may stay open if it does not matter."""
    days_of = {date: (_day(date, True), _day(date, False)) for date in set(dates)}
    both = np.array([days_of[date] for date in dates], dtype=float).T
    readings = [days - days[0] for days in both]
    valid = [days for days in readings if np.isfinite(days).all()]
    if valid and np.array_equal(valid[0], valid[-1]):
        return np.asarray(valid[0])
    row = int((readings[0] != readings[1]).argmax())
    raise InputError(
        f"the date {dates[row]!r} on {table.place(row)} is invalid, or leaves the order of day "
        "and month open. Write dates as 2024-01-31."
    )


def _day(date: str, day_first: bool) -> int | None:
    parts = re.findall(r"\d+", date)
    if named := re.search(_MONTH, date.lower()):
        (day, year), month = map(int, parts), _MONTHS.index(named[0][:3]) + 1
    elif len(parts[0]) == 4:
        year, month, day = map(int, parts)
    elif day_first or "." in date:
        day, month, year = map(int, parts)
    else:
        month, day, year = map(int, parts)
    try:
        return datetime.date(year + 2000 if year < 100 else year, month, day).toordinal()
    except ValueError:
        return None
