"""Results as tables on the terminal."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from particlesim.plots.sweep import shown
from particlesim.study.result import Result

_MAX_ROWS = 60
Columns = Mapping[str, Callable[[Any], object]]


def print_summary(result: Result) -> None:
    {"run": _print_run, "paper": _print_paper}[result.command](result)


def _print_run(result: Result) -> None:
    columns = {
        **_swept(result),
        "engine": lambda row: row["engine"],
        "bit errors": lambda row: f"{row['bit_errors']:,} / {row['bits']:,}",
        "BER (95%)": lambda row: _with_interval(row, "ber"),
        "distance accuracy": lambda row: _number(row["distance_accuracy"], ".3f"),
        "distance RMSE": lambda row: _number(row["distance_rmse"] * 1e6, ".3g", " µm"),
    }
    _print_table(result.scenario.name, result.table, columns)


def _print_paper(result: Result) -> None:
    views = {
        "BER without refinement": ("ber", "detector", "ber", ".2e"),
        "Distance accuracy from K pilots": ("accuracy", "pilots", "distance_accuracy", ".3f"),
        "Distance accuracy by iteration": ("iterations", "iteration", "distance_accuracy", ".3f"),
        "Relative BER reduction by iteration": ("iterations", "iteration", "ber_reduction", ".3f"),
    }
    for title, (name, across, value, spec) in views.items():
        wide = result.tables[name].pivot(
            index=["frame.molecules", "source"], columns=across, values=value
        )
        columns = {
            "molecules": lambda row: row["frame.molecules"],
            "source": lambda row: row["source"],
            **{str(c): lambda row, c=c, spec=spec: _number(row[c], spec) for c in wide.columns},
        }
        _print_table(title, wide.reset_index(), columns)


def _swept(result: Result) -> Columns:
    def column(key: str, unit: str | None) -> Callable[[Any], str]:
        return lambda row: shown(row[key], unit)

    return {key.replace(".", ".\n"): column(key, unit) for key, unit in result.swept_units.items()}


def _print_table(title: str, rows: pd.DataFrame, columns: Columns) -> None:
    table = Table(title=Text(title), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in columns:
        table.add_column(header, justify="right", overflow="fold")
    for row in rows.head(_MAX_ROWS).to_dict("records"):
        table.add_row(*(Text(str(cell(row))) for cell in columns.values()))
    if len(rows) > _MAX_ROWS:
        table.caption = f"The first {_MAX_ROWS} of {len(rows):,} rows"
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)


def _number(value: float, spec: str, unit: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:{spec}}{unit}"


def _with_interval(row: Any, name: str, spec: str = ".2e") -> str:
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value == 0:
        return f"< {high:{spec}}"
    return _number(value, spec, f" ({low:{spec}} to {high:{spec}})")
