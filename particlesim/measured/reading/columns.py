"""Choose the time, signal and distance columns, and settle their units."""

import re
import unicodedata
from fractions import Fraction

import numpy as np

from analytic.aliases import Floats
from analytic.inputs.checks import suggestion
from analytic.inputs.errors import InputError, warn
from analytic.inputs.units import unit_scale
from particlesim.measured.reading.header import is_value
from particlesim.measured.reading.labels import (
    COUNTERS,
    Label,
    clock_of,
    is_time_unit,
    plain,
    scale_of,
)
from particlesim.measured.reading.numerals import is_number
from particlesim.measured.reading.table import HEAD_ROWS, Table, shown

_INDEX_NAMES = {"", "#", "i", "n", "id", "idx", "index", "no", "no.", "nr", "nr.", "row", "sample"}
_INDEX_NAMES |= {"unnamed: 0", "point", "scan", "sample number"}
# The units, in s, that agree with a header's clock. With mm:ss, "min" would make 0:30 half an hour.
_CLOCK_UNITS = {"hm": (60, 3600), "ms": (1,), "hms": (1,)}

_CAPITALS = re.compile(r"[MNU][MS]|M")
_WHOLE_STAMP = re.compile(r":\d\d:\d\d(?![.,:]\d)")
_UNIT_LABEL = re.compile(r"(.* )?(units?|einheit) ?\d*")
# "MV" and "MA" may be mV and mA in capitals, and a prefix before a power is raised with it.
_PREFIXED = re.compile(r"(?P<prefix>[pnuμmkKG]|M(?![VA])|)(?P<base>[^\W\d]+(/.+)?)")
_POWERS = {"p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "": 0, "k": 3, "K": 3, "M": 6, "G": 9}

UNIT_CHOICES = {"time": "us, ms, s, min or h", "distance": "um, mm, cm or m"}
FRACTION = "fraction of a second"
Wanted = dict[str, str | int | None]  # for each role, a label or a number from 1


def title(labels: list[Label], index: int) -> str:
    return shown(labels[index].text) if labels[index].text else f"column {index + 1}"


def choose_columns(
    labels: list[Label], table: Table, wanted: Wanted, notes: list[str]
) -> dict[str, int]:
    """The column of each role in `wanted`. The distance and the `FRACTION` are optional."""
    chosen = {
        role: _find(labels, role, name, notes) for role, name in wanted.items() if name is not None
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError("one column is chosen twice. Give each --...-column flag its own.")
    for role in ("time", FRACTION, "distance", "signal"):
        if role in chosen:
            continue
        free = [index for index in range(len(labels)) if index not in chosen.values()]
        if role == FRACTION:
            found = _fraction_candidates(labels, table, free, chosen)[:1]
        else:
            found = _candidates(role, labels, table, free)
        if len(found) == 1:
            chosen[role] = found[0]
        elif found or role in ("time", "signal"):
            listing = ", ".join(title(labels, i) for i in (found or range(len(labels)))[:12])
            problem = "several columns could be" if found else "no column looks like"
            raise InputError(f"{problem} the {role}: {listing}. Choose with --{role}-column.")
    has_others = any(label.text for i, label in enumerate(labels) if i not in chosen.values())
    is_guessed = not (wanted["time"] and wanted["signal"])
    if FRACTION in chosen or (is_guessed and (has_others or not labels[chosen["time"]].text)):
        read = ", ".join(f"{title(labels, index)} as the {role}" for role, index in chosen.items())
        notes.append(f"Read {read}.")
    return chosen


def column_scale(
    role: str, label: Label, flag: str | None, si: str, notes: list[str]
) -> Fraction | None:
    """The factor to SI that the label or the flag gives, if either does."""
    stated = scale_of(label.unit, si)
    if stated and label.has_other_unit:
        notes.append(f"The header's {role} unit {label.unit!r} was read as {label.unit.lower()}.")
    if flag is None:
        # In a header of capitals, MM may be mm or mM. A longer name says which.
        if (
            stated
            and len(label.name) <= 1
            and not label.is_time
            and _CAPITALS.fullmatch(label.unit)
        ):
            other = f"as {label.unit[0].lower()}{label.unit[1:]}" if label.unit[1:] else "as mol/L"
            text = (
                f"{shown(label.text)} was read as the {role}, in {label.unit.lower()}. Write its "
                f"unit as that, or {other} if it is no {role}."
            )
            notes.append(warn(text))
        return stated
    if (given := scale_of(flag, si)) is None:
        raise InputError(f"--{role}-unit cannot be {shown(flag)}. Give {UNIT_CHOICES[role]}.")
    agreeing = _CLOCK_UNITS.get(clock_of(label.unit))
    if stated not in (None, given) or (agreeing and given not in agreeing):
        raise InputError(
            f"--{role}-unit {flag} contradicts the header, which gives {shown(label.unit)}. "
            "Drop the flag, or correct the header."
        )
    if label.unit and stated is None and not agreeing:
        notes.append(f"The header's {role} unit {shown(label.unit)} was read as {flag}.")
    return given


def signal_scales(
    labels: list[Label], table: Table, signal: int, time: int, notes: list[str]
) -> Floats | float:
    """Each row's factor to the first row's unit, where a meter has changed its range."""
    if (index := _unit_column(labels, table, signal, time)) is None:
        return 1.0
    cells = table.column(index)
    if len(units := [unit for unit in dict.fromkeys(cells) if unit]) < 2:
        return 1.0
    scales = {unit: _prefix_scale(unit, units[0]) for unit in set(cells)}
    if (row := next((i for i, cell in enumerate(cells) if not scales[cell]), None)) is None:
        notes.append(f"Converted the signal from {', '.join(units[1:])} to {units[0]}.")
        return np.array([scales[cell] for cell in cells])
    if labels[index].text:  # without a label, these words need not be units
        text = (
            f"The unit {shown(cells[row])} on {table.place(row)} cannot be converted to "
            f"{shown(units[0])}, so all values were read as written. If that column holds their "
            "units, write all values in one unit, or delete the other rows."
        )
        notes.append(warn(text))
    return 1.0


def _unit_column(labels: list[Label], table: Table, signal: int, time: int) -> int | None:
    """A column of units belongs to the nearest column of readings on its left, else its right."""
    head = table.rows[0]
    readings = [i for i, cell in enumerate(head) if i != time and is_number(cell)]
    for index, label in enumerate(labels):
        is_unit = _UNIT_LABEL.fullmatch(plain(label.text)) if label.text else index == signal + 1
        owner = max((i for i in readings if i <= index), default=readings[0])
        if is_unit and index != signal and owner == signal:
            return index
    return None


def _prefix_scale(written: str, unit: str) -> float | None:
    """How many of `unit` make one `written`, if they differ only in spelling or an SI prefix."""
    texts = [unicodedata.normalize("NFKC", text).replace(" ", "") for text in (written, unit)]
    first, second = map(_PREFIXED.fullmatch, texts)
    if first and second and first["base"].lower() == second["base"].lower():
        return 10.0 ** (_POWERS[first["prefix"]] - _POWERS[second["prefix"]])
    return 1.0 if unit_scale(written, unit) == 1 else None


def _find(labels: list[Label], role: str, wanted: str | int, notes: list[str]) -> int:
    numbered = [i for i in range(len(labels)) if str(i + 1) == str(wanted)]
    if isinstance(wanted, int) and not numbered:
        raise InputError(f"{role}_column={wanted} is not in it. Give 1 to {len(labels)}.")
    # An oscilloscope labels a channel "1", but that is not its time.
    if role == "time" and any(is_time_unit(labels[i].unit) for i in numbered):
        return numbered[0]
    index = numbered[0] if isinstance(wanted, int) else _find_named(labels, role, wanted)
    namesakes = [i for i, label in enumerate(labels) if label.text == str(wanted)]
    if numbered and any(i not in numbered for i in namesakes):
        notes.append(
            f"{wanted} is both a label and a column's number. "
            f"Read column {index + 1}, labelled {title(labels, index)}, as the {role}."
        )
    return index


def _find_named(labels: list[Label], role: str, name: str) -> int:
    found = (
        [i for i, label in enumerate(labels) if label.text == name]
        or [i for i, label in enumerate(labels) if plain(label.text) == plain(name)]
        or [i for i, label in enumerate(labels) if label.answers_to(name)]
        or [i for i in range(len(labels)) if str(i + 1) == name]
        or [i for i, label in enumerate(labels) if label.unit and label.unit == name]
    )
    if len(found) == 1:
        return found[0]
    if found:
        numbers = " or ".join(str(index + 1) for index in found)
        raise InputError(
            f"several columns are named {shown(name)}. Give --{role}-column {numbers}."
        )
    options = [label.text or str(index + 1) for index, label in enumerate(labels)]
    raise InputError(f"--{role}-column {shown(name)} is not in it. {suggestion(name, options)}")


def _candidates(role: str, labels: list[Label], table: Table, free: list[int]) -> list[int]:
    if role == "distance":
        return [i for i in free if labels[i].is_distance]
    if role == "time":
        return _time_candidates(labels, table, free)
    found = [i for i in free if _could_be_signal(labels[i], table.column(i), leads=i == 0)]
    named = [i for i in free if labels[i].name == "signal"]
    # Numbers under no label may be the decimals of a cell that was split at its comma.
    return named if named and all(labels[i].text for i in found) else found


def _time_candidates(labels: list[Label], table: Table, free: list[int]) -> list[int]:
    """Those with the surest sign of a time; with no header, the first of two columns."""
    free = [i for i in free if not labels[i].is_fraction]
    counters = [i for i in free if labels[i].name in COUNTERS]
    timed = [i for i in free if scale_of(labels[i].unit, "s") and i not in counters]
    timed = [i for i in timed if "time" in labels[i].name or not labels[i].has_other_unit]
    clocked = [i for i in free if clock_of(labels[i].unit)]
    named = [i for i in free if labels[i].is_time]
    found = [i for i in named if i in timed] or named or timed or clocked or counters
    found = found or [i for i in free if labels[i].is_unix]
    if found or any(label.text for label in labels):
        return found
    filled = [i for i in range(len(labels)) if any(table.column(i))]
    return [i for i in filled if i in free][:1] if len(filled) == 2 else []


def _fraction_candidates(
    labels: list[Label], table: Table, free: list[int], chosen: dict[str, int]
) -> list[int]:
    """Beside times in whole seconds, a column "Fractional Seconds" or "ms" holds the rest."""
    times = [cell for cell in table.column(chosen["time"])[:HEAD_ROWS] if is_value(cell)]
    found = [i for i in free if labels[i].is_fraction]
    if all(map(_WHOLE_STAMP.search, times)):
        found += [i for i in free if _holds_milliseconds(labels[i], table, i)]
    elif not all(map(str.isdecimal, times)):
        return []
    rest = [i for i in free if i not in found]
    is_signal = found and "signal" not in chosen and not _candidates("signal", labels, table, rest)
    return [] if is_signal else found


def _holds_milliseconds(label: Label, table: Table, index: int) -> bool:
    """A count that starts again with each second, unlike a clock in ms."""
    if label.name or label.has_other_unit or scale_of(label.unit, "s") != Fraction(1, 1000):
        return False
    return all(len(cell) <= 3 for cell in table.column(index) if is_number(cell))


def _could_be_signal(label: Label, cells: list[str], leads: bool) -> bool:
    if label.is_time or not any(map(is_number, filter(None, cells))):
        return False
    if label.name not in _INDEX_NAMES or not (leads or label.name):
        return True
    counts = [int(cell) for cell in cells[:100] if cell.isdecimal() and len(cell) < 10]
    return len(counts) < 2 or counts != sorted(set(counts))
