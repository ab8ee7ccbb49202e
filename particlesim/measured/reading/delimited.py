"""Split text into a table, whichever delimiter it uses."""

import csv
import re
from collections.abc import Callable, Iterator

from analytic.inputs.errors import InputError
from particlesim.measured.reading.header import holds_data, is_comment, locate_header
from particlesim.measured.reading.table import HEAD_ROWS, Row, Table, check_size

# In order of preference: commas and spaces also occur inside cells.
_DELIMITERS = "\t;|, "
_DECLARED = re.compile(r'"?sep=([^"])"?[,;\t ]*', re.IGNORECASE)
# Between spaces, a quoted text is one cell and a bracketed unit stays with its name.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: (?:\([^()]{0,40}\)|\[[^\[\]]{0,40}\]))?)')
# A LabVIEW file may hold more lines of header than of data, but it names its delimiter.
_LABVIEW = re.compile(r'^"?Separator"?([\t,;]) *"?(?:Tab|Comma)\b', re.MULTILINE)
_LONGEST_LINE = 100_000


def split_lines(text: str) -> list[str]:
    check_size(rows=text.count("\n"))
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"a line is over {_LONGEST_LINE:,} characters. Put one sample a line.")
    return lines


def split_text(lines: list[str], time_column: str | None) -> Table:
    if declared := _DECLARED.fullmatch(lines[0]):
        delimiter, lines = declared[1], ["", *lines[1:]]
    elif declared := _LABVIEW.search("\n".join(lines[:20])):
        delimiter = declared[1]
    else:
        delimiter = _find_delimiter(lines, time_column)
    return _table(lines, delimiter)


def split_by_header(lines: list[str], is_header: Callable[[Row], bool]) -> Table:
    """With the delimiter under which a row is the header."""
    if declared := _DECLARED.fullmatch(lines[0]):
        return _table(["", *lines[1:]], declared[1])
    head = [line[:2_000] for line in lines[:HEAD_ROWS] if line.strip()]
    found = (d for d in _DELIMITERS if any(is_header(_split(line, d)) for line in head))
    return _table(lines, next(found, ","))


def _table(lines: list[str], delimiter: str) -> Table:
    if delimiter != " ":
        check_size(cells=sum(line.count(delimiter) for line in lines))
    rows, numbers, cells = [], [], 0
    for number, row in _rows(lines, delimiter):
        if delimiter == " ":  # runs of spaces cannot be counted beforehand
            cells += len(row)
            check_size(cells=cells)
        if any(row):
            rows.append(row)
            numbers.append(number)
    check_size(columns=max(map(len, rows), default=0))
    ends_abruptly = bool(numbers) and numbers[-1] == len(lines)
    return Table(rows, numbers, delimiter, ends_abruptly)


def _find_delimiter(lines: list[str], time_column: str | None) -> str:
    head = [line[:2_000] for line in lines[: 2 * HEAD_ROWS] if line.strip()]
    tables = {d: [_split(line, d) for line in head] for d in _DELIMITERS}
    counts = {d: sum(map(holds_data, rows)) for d, rows in tables.items()}
    if head and not any(counts.values()):  # one value a line, perhaps under a time base
        return next((d for d in _DELIMITERS if d in head[0]), ",")
    likely = [d for d in _DELIMITERS if 2 * counts[d] >= max(counts.values())]
    if likely[0] != ",":
        return likely[0]
    # "0,5 1,2" and "0,5 123" split either way, so the header decides. A title can pass for one,
    # so the delimiter wins whose header is nearest to the data.
    headers = {d: locate_header(tables[d], time_column) for d in likely}
    found = {d: row for d, row in headers.items() if row is not None}
    return max(found, key=found.__getitem__, default=",")


def _split(line: str, delimiter: str) -> Row:
    if delimiter == " ":
        words = tuple(quoted or bare for quoted, bare in _WORD.findall(line))
        if len(words) > 1 and words[0] == "#":  # the mark of a comment is no column
            return (f"# {words[1]}", *words[2:])
        return words
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return tuple(map(str.strip, cells))


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, Row]]:
    remaining = enumerate(lines, 1)
    for number, line in remaining:
        if '"' not in line and delimiter != " ":
            yield number, tuple(map(str.strip, line.split(delimiter)))
            continue
        row = _split(line, delimiter)
        if line.count('"') % 2 and not is_comment(row) and _opens_quote(line, delimiter):
            row = _split(_join_quoted(line, number, remaining), delimiter)
        yield number, row


def _opens_quote(line: str, delimiter: str) -> bool:
    """False for a quotation mark inside a cell, as in: 1/4" tube."""
    before = line.replace('""', "").rpartition('"')[0].rstrip(" ")
    return not before or before.endswith(delimiter)


def _join_quoted(line: str, number: int, remaining: Iterator[tuple[int, str]]) -> str:
    """A quoted cell may hold line breaks, but a stray quote must not swallow the data."""
    for _, more in remaining:
        line += " " + more
        if len(line) > _LONGEST_LINE or re.match(r"[-+\d.,]+[,;|\t][-+\d]", more):
            break
        if more.count('"') % 2:
            return line
    raise InputError(f"a quote on line {number} is never closed. Close it, or delete the line.")
