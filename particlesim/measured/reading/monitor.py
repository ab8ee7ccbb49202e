"""Split a serial monitor's log, whose lines hold a time of day or labelled values, into a table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from analytic.inputs.errors import InputError
from particlesim.measured.reading.columns import Wanted
from particlesim.measured.reading.labels import COUNTERS, Label, scale_of
from particlesim.measured.reading.samples import MIN_SAMPLES
from particlesim.measured.reading.table import HEAD_ROWS, Row, Table, check_size, shown

_TIME = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.,:]\d+)?"
# Arduino writes "time -> ", PlatformIO "time > " and Tera Term "[time] ".
_PREFIX = re.compile(rf"\s*(?:({_TIME})\s+(-?>)|\[({_TIME})\](?!\s*[,;|]))(.*)")
_WORD = re.compile(r"(?:[^\s,;|]|(?<=\d),(?=\d))+(?: [(\[][^()\[\]]{0,40}[)\]][^\s,;|]*)?")
_VALUE = re.compile(
    r"(?:(?P<name>>?[^\W\d][^:=]*|)[:=])?"
    r"(?P<value>[-+−]?\.?\d[\d.,:/-]*(?:[eE][-+]?\d+)?|(?i:nan|-?inf|ovf))(?P<unit>[^\W\d]*|%|°.)"
)
_PAIR = re.compile(r"(?<![\d.,])\d+,\d+(?![\d.,])")

Shape = tuple[tuple[str, str] | None, ...]  # the name and unit of each value; None for a word


@dataclass(frozen=True, slots=True)
class _Line:
    number: int
    prefix: Row
    cells: Row
    shape: Shape

    @property
    def names(self) -> list[str]:
        return [entry[0] for entry in self.shape if entry]

    @property
    def words(self) -> Row:
        return tuple(cell for cell, entry in zip(self.cells, self.shape, strict=True) if not entry)


def split_log(
    lines: list[str], wanted: Wanted, mark: str | None, notes: list[str]
) -> tuple[list[Label], Table] | None:
    """The labels and the samples, or None if this is no log. Each word counts as a column."""
    head = [line[:2_000] for line in lines[: 2 * HEAD_ROWS] if line.strip()]
    is_stamped = 2 * sum(bool(_PREFIX.match(line)) for line in head) > len(head)
    if not (is_stamped or _is_labelled(head)):
        return None
    if mark is None:
        _check_commas(head, wanted)
    log = list(_parse(lines, keep_commas=mark == ","))
    valued = [line for line in log if line.names and bool(line.prefix) == is_stamped]
    if not valued:
        raise InputError("no line of this log holds a number. Print one sample a line.")
    shapes = _sample_shapes(valued)
    samples = _without_start_up([line for line in valued if line.shape in shapes])
    _check_others(lines, log, samples, notes)
    stamp_columns = len(samples[0].prefix)  # the time of day, and its arrow
    labels = [Label("", "time", "", is_time_of_day=True), Label.parse("")][:stamp_columns]
    blanks = {}  # each shape has columns of its own, after those of the shapes before
    for shape in shapes:
        blanks[shape] = ("",) * (len(labels) - stamp_columns)
        labels += _labels(next(line for line in valued if line.shape == shape), log, samples[0])
    check_size(cells=len(labels) * len(samples), columns=len(labels))
    rows = [(*line.prefix, *blanks[line.shape], *line.cells) for line in samples]
    numbers = [line.number for line in samples]
    return labels, Table(rows, numbers, "\t", numbers[-1] == len(lines), decimal=".")


def _parse(lines: list[str], keep_commas: bool) -> Iterator[_Line]:
    count = 0
    shapes: dict[Shape, Shape] = {}  # one copy of each, as a log may be long
    for number, text in enumerate(lines, 1):
        prefix: Row = ()
        if found := _PREFIX.match(text):
            # Some versions of the monitor put a colon before the milliseconds.
            time = re.sub(r"(:\d\d:\d\d):(\d{3})$", r"\1.\2", found[1] or found[3])
            arrow, text = found[2], found[4]
            prefix = (time, arrow) if arrow else (time,)
        if words := _WORD.findall(text if keep_commas else text.replace(",", ", ")):
            count += len(words)
            check_size(cells=count)
            cells, shape = _cells(words)
            yield _Line(number, prefix, cells, shapes.setdefault(shape, shape))


def _cells(words: list[str]) -> tuple[Row, Shape]:
    cells: list[str] = []
    shape: list[tuple[str, str] | None] = []
    before: list[str] = []
    for word, after in zip(words, [*words[1:], ""], strict=True):
        if value := _VALUE.fullmatch(word):
            phrase = " ".join(before)
            is_named = value["name"] is not None or phrase.endswith((":", "="))
            name = f"{phrase} {value['name'] or ''}".strip(" :=>") if is_named else ""
            unit = value["unit"] or (after if after.isalpha() and scale_of(after, "s") else "")
            cells.append(value["value"])
            shape.append((name, unit))
            before = []
        else:
            # A value's unit is no part of the next one's name.
            if not (shape and (last := shape[-1]) and last[1] == word):
                before.append(word)
            cells.append(word)
            shape.append(None)
    return tuple(cells), tuple(shape)


def _is_labelled(head: list[str]) -> bool:
    """True if most lines are like "time:1000,value:512", and so no table with settings above it."""
    marked = [line for line in head if ":" in line or "=" in line]
    if 2 * len(marked) <= len(head) or not any(re.search(r"[^\W\d]", line) for line in head[-2:]):
        return False
    lines = _parse(marked, keep_commas=True)
    counts = Counter(line.shape for line in lines if line.names and all(line.names))
    return 2 * sum(count for count in counts.values() if count >= MIN_SAMPLES) > len(head)


def _check_commas(head: list[str], wanted: Wanted) -> None:
    """A board prints decimal points, but "23,5" may have passed through a program that does not."""
    texts = [(found[4] if (found := _PREFIX.match(line)) else line).strip() for line in head]
    paired = [text for text in texts if _PAIR.search(text)]
    if 2 * len(paired) <= len(texts):
        return
    # A bare pair is two values, unless column 3 is asked for: that could be the whole pair.
    if str(wanted["signal"]) == "3" or not _PAIR.fullmatch(paired[len(paired) // 2].lstrip("-")):
        raise InputError(
            f"{shown(paired[0])} is ambiguous: a comma may part two values, or mark decimals. "
            "Give --decimal point to read two columns, or --decimal comma to read one."
        )


def _sample_shapes(valued: list[_Line]) -> list[Shape]:
    """The commonest shape and, if sensors take turns on labelled lines, those of the others."""
    counts = Counter(line.shape for line in reversed(valued))  # a tie goes against start-up text
    shapes: list[Shape] = []
    taken: set[str] = set()
    for shape, count in counts.most_common():
        names = {entry[0] for entry in shape if entry}
        is_another_sensor = names.isdisjoint(taken) and "" not in names | taken
        if not shapes or (is_another_sensor and count >= MIN_SAMPLES):
            shapes.append(shape)
            taken |= names
    return sorted(shapes, key=[line.shape for line in valued].index)


def _without_start_up(samples: list[_Line]) -> list[_Line]:
    """Shapes do not tell "Baud 9600" from "Value 512", or a cut "00,110" from "1000,110"."""
    counts = Counter(line.words for line in samples)
    if 2 * max(counts.values()) > len(samples) > 1:
        samples = samples[next(i for i, line in enumerate(samples) if counts[line.words] > 1) :]
    is_cut, *others = (bool(re.match(r"0\d|\.", line.cells[0])) for line in samples[:100])
    return samples[1:] if is_cut and others and not any(others) else samples


def _check_others(
    lines: list[str], log: list[_Line], samples: list[_Line], notes: list[str]
) -> None:
    """Text is left out, and so is a broken line at either end. One among the samples is not."""
    kept = {line.number for line in samples}
    others = [line for line in log if line.number not in kept]
    for line in others:
        if line.names and samples[0].number < line.number < samples[-1].number:
            first = samples[0].number
            raise InputError(
                f"{shown(lines[line.number - 1])} on line {line.number} is not a sample like "
                f"{shown(lines[first - 1])} on line {first}. Correct it, or delete the line."
            )
    if others:
        count = "1 line that is" if len(others) == 1 else f"{len(others):,} lines that are"
        notes.append(f"Left out {count} not like the samples, first on line {others[0].number}.")


def _labels(sample: _Line, log: list[_Line], first: _Line) -> list[Label]:
    entries = [entry or ("", "") for entry in sample.shape]
    above = [line for line in log if line.number < first.number and not line.names]
    # "Sensor ready" has two words too, so a header must name a time.
    if above and not any(sample.names) and len(above[-1].cells) == len(entries):
        header = [_label(cell, "") for cell in above[-1].cells]
        if any(label.is_time or scale_of(label.unit, "s") for label in header):
            return header
    return [_label(name, unit) for name, unit in entries]


def _label(name: str, unit: str) -> Label:
    if counter := COUNTERS.get(name.lower()):
        return Label(name, "time", counter)
    return Label.parse(name, unit)
