"""Read a network's segments from CSV, TSV or xlsx: a row for each, under a header."""

import re
from decimal import Decimal
from pathlib import Path
from typing import Any

from analytic.geometry.kinds import LISTINGS
from analytic.inputs.errors import InputError, warn
from analytic.inputs.fields import field_unit, table_keys
from analytic.inputs.units import EXACT, unit_scale
from particlesim.measured.reading.delimited import split_by_header, split_lines
from particlesim.measured.reading.header import is_comment, is_rule
from particlesim.measured.reading.labels import Label, plain, scale_of
from particlesim.measured.reading.numerals import is_missing, is_number, read_numbers
from particlesim.measured.reading.table import HEAD_ROWS, Row, Table, shown
from particlesim.measured.reading.workbook import read_workbook, text_or_workbook

_SEGMENT = LISTINGS["channel.segments"]
_NAMES = {
    "from": ("from", "from node", "node from", "source", "start", "start node", "node 1", "node1"),
    "to": ("to", "to node", "node to", "target", "end", "end node", "node 2", "node2"),
    "length": ("length", "l"),
    "radius": ("radius", "r"),
    "diameter": ("diameter",),
    "height": ("height", "depth", "h"),
    "width": ("width", "w"),
    "flow_rate": ("flow rate", "flowrate", "pump"),
}
_KEYS = {name: key for key, names in _NAMES.items() for name in names}
_REMARKS = (
    "",
    "segment",
    "id",
    "index",
    "number",
    "no",
    "name",
    "label",
    "comment",
    "note",
    "notes",
)
_WITH_UNIT = re.compile(r"(.*?[\d.])\s*((?![eE][-+]?\d)[^\W\d].*)")
_DECIMALS = "Write the numbers with a decimal point, and without grouped digits."


def read_segments(path: Path) -> list[Any]:
    """Each size needs its unit: in the header, in a row below that, or beside the number."""
    text, data = text_or_workbook(path)
    try:
        table = (
            read_workbook(data, None)
            if text is None
            else split_by_header(split_lines(text), _is_header)
        )
        labels, body = _split_header(table)
        return _segments(_columns(labels, path), labels, body)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _key_of(label: Label) -> str | None:
    """A unit may follow the name, as in "length_um" or "flow rate uL/min"."""
    whole = plain(label.text).replace("-", " ")
    return _KEYS.get(label.name) or _KEYS.get(whole) or _KEYS.get(whole.rpartition(" ")[0])


def _is_header(row: Row) -> bool:
    return {"from", "to", "length"} <= {_key_of(Label.parse(cell)) for cell in row[:100]}


def _split_header(table: Table) -> tuple[list[Label], Table]:
    rows = table.rows
    at = next((index for index, row in enumerate(rows[:HEAD_ROWS]) if _is_header(row)), None)
    if at is None:
        raise InputError(
            "no row names the columns from, to and length. Start the table with a header such as: "
            "from, to, length (um), radius (um)."
        )
    header = rows[at]
    body = [
        index
        for index in range(at + 1, len(rows))
        if not (is_comment(row := rows[index]) or row == header or is_rule(row))
    ]
    units: Row = ()
    length = [_key_of(Label.parse(cell)) for cell in header].index("length")
    if body and scale_of(table.column(length)[body[0]], "m"):
        units = rows[body.pop(0)]
    if not body:
        raise InputError("it has a header, but no segment. Add a row for each.")
    for index in body:
        if any(rows[index][len(header) :]):
            raise InputError(f"{table.place(index)} has more cells than the header. {_DECIMALS}")
    below = units + ("",) * len(header)
    return list(map(Label.parse, header, below)), table.take(body)


def _columns(labels: list[Label], path: Path) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, label in enumerate(labels):
        if (key := _key_of(label)) is None:
            if label.name not in _REMARKS and not label.name.startswith("unnamed"):
                warn(
                    f"{path}: the column {shown(label.text)} is not used. "
                    f"Only {', '.join(_NAMES)} are."
                )
        elif key in columns or {key, *columns} >= {"radius", "diameter"}:
            raise InputError(f"{shown(label.text)} repeats what an earlier column gives. Keep one.")
        else:
            columns[key] = index
    return columns


def _segments(columns: dict[str, int], labels: list[Label], body: Table) -> list[Any]:
    sizes = {key: index for key, index in columns.items() if key not in ("from", "to")}
    scales = {}
    for key, index in sizes.items():
        cells, scales[key] = _without_units(key, labels[index], body, index)
        body = body.with_column(index, cells)
    numbers = read_numbers(
        body, {i: shown(labels[i].text) for i in sizes.values()}, None, _DECIMALS
    )
    nodes, fields = {key: body.column(columns[key]) for key in ("from", "to")}, table_keys(_SEGMENT)
    segments = []
    for row in range(len(body.rows)):
        values: dict[str, Any] = {fields[key]: _node(names[row]) for key, names in nodes.items()}
        for key, index in sizes.items():
            if (scale := scales[key][row]) is not None:
                size = float(EXACT.multiply(Decimal(repr(float(numbers[index][row]))), scale))
                values |= {"radius": size / 2} if key == "diameter" else {key: size}
        try:
            if "length" not in values or not (values["from_"] and values["to"]):
                raise InputError("from, to and length each need a value. Fill them in.")
            segments.append(_SEGMENT(**values))
        except InputError as error:
            words = {f"channel.segments.{name}": key for key, name in fields.items()}
            problem = error.diagnostic.reworded(words | {"channel.segments": "the segment"})
            raise InputError(f"on {body.place(row)}, {problem}") from None
    return segments


def _node(cell: str) -> str:
    """A number that a program has written as 3.0 names the node 3."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", cell.removeprefix("'"))


def _without_units(
    key: str, label: Label, body: Table, index: int
) -> tuple[list[str], list[Decimal | None]]:
    """The column's numbers; and each cell's factor to SI, or None if the cell is empty."""
    unit = field_unit(_SEGMENT, "radius" if key == "diameter" else key) or ""
    is_plain = label.unit or plain(label.text).replace("-", " ") in _KEYS
    stated = label.unit if is_plain else re.split(r"[\s_]", label.text)[-1]
    cells, scales = [], list[Decimal | None]()
    for row, cell in enumerate(body.column(index)):
        own = None if is_number(cell) else _WITH_UNIT.fullmatch(cell)
        written = own[2] if own else stated
        if is_missing(cell):
            cell, scale = "0", None
        elif not written:
            example = f"{label.text} ({'uL/min' if key == 'flow_rate' else 'um'})"
            raise InputError(
                f'{shown(label.text)} has no unit. Add it to the header, as in "{example}".'
            )
        elif (scale := _scale(written, unit)) is None:
            raise InputError(
                f"{shown(written)} in {shown(label.text)}, {body.place(row)}, is no unit that "
                f"converts to {unit}. Correct it."
            )
        cells.append(own[1] if own else cell)
        scales.append(scale)
    return cells, scales


def _scale(written: str, unit: str) -> Decimal | None:
    if unit == "m" and (exact := scale_of(written, unit)):
        return EXACT.divide(exact.numerator, exact.denominator)
    return None if unit == "m" else unit_scale(re.sub(r"(?<=m)3", "^3", written), unit)
