"""The file that holds each table: `<name>.csv`, unless it is listed here."""

import json
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Form(NamedTuple):
    file: str
    write: Callable[[pd.DataFrame], str]
    read: Callable[[Path], pd.DataFrame] = pd.read_csv


def form_of(name: str) -> Form:
    if name in ("bits", "sent"):
        return Form(f"{name}.txt", _write_bits, _read_bits)
    if name == "parameters":
        return Form("fit.json", _write_parameters, _read_parameters)
    # Twelve digits hide the last bits, which may differ from one processor to another. A user's
    # own samples keep all theirs.
    digits = None if name in ("decoding", "decisions", "fit") else "%.12g"
    write = partial(pd.DataFrame.to_csv, index=False, float_format=digits, lineterminator="\n")
    return Form(f"{Path(name).name}.csv", write)


def _write_bits(table: pd.DataFrame) -> str:
    """One line, or one for each packet."""
    lines = [rows for _, rows in table.groupby("packet")] if "packet" in table else [table]
    return "".join("".join(map(str, rows["symbol"])) + "\n" for rows in lines)


def _read_bits(file: Path) -> pd.DataFrame:
    return bit_table([[int(digit) for digit in line] for line in file.read_text().split()])


def bit_table(lines: Sequence[Iterable[int]]) -> pd.DataFrame:
    """A row a bit. Where there are several lines, `packet` numbers them from 1."""
    rows = [(number, int(bit)) for number, line in enumerate(lines, 1) for bit in line]
    table = pd.DataFrame(rows, columns=["packet", "symbol"])
    return table if len(lines) > 1 else table[["symbol"]]


def _write_parameters(table: pd.DataFrame) -> str:
    numbers = table.set_index("parameter").astype(object)
    return json.dumps(numbers.where(numbers.notna(), None).to_dict("index"), indent=2) + "\n"


def _read_parameters(file: Path) -> pd.DataFrame:
    return parameter_table(json.loads(file.read_bytes()))


def parameter_table(document: dict[str, dict[str, float | None]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(document, "index", float).reset_index(names="parameter")
