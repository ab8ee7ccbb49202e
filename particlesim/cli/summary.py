"""Results as tables on the terminal."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from analytic.parameters import UNITS, parameter_unit, quantity_of
from particlesim.plots.cells import (
    Columns,
    count_subject,
    engine_answer,
    hop_columns,
    model_answer,
    number,
    quantity,
    rate,
    scored_parameters,
    scores_to_show,
    swept_cells,
    validation_cells,
    with_interval,
)
from particlesim.plots.wording import parameter_name, shown, significant
from particlesim.results.result import Result
from particlesim.scenario.notes import brief, duration

_MAX_ROWS = 60
_MAX_SYMBOLS = 24


def print_summary(result: Result, warned: Collection[str] = ()) -> None:
    """With its notes, but for those that the user has been `warned` of."""
    printers = {
        "run": _print_run,
        "preview": _print_preview,
        "paper": _print_paper,
        "validate": _print_validation,
        "trace": _print_trace,
        "decode": _print_packets if "packets" in result.tables else _print_decoding,
        "fit": _print_fit,
    }
    if result.command in printers:
        printers[result.command](result)
    for note in result.notes:
        if note not in warned:
            print(note)


def _print_decoding(result: Result) -> None:
    print("".join(map(str, result.table["symbol"])))
    decisions = result.tables.get("decisions", pd.DataFrame())
    if "probability" in decisions:
        print(
            f"Expected errors: {(decisions['probability'] - decisions['symbol']).abs().sum():.1f}"
        )
    if "sent" in decisions:
        data = decisions[~decisions["pilot"]]
        print(f"Errors after the pilots: {(data['symbol'] != data['sent']).sum()} of {len(data)}")


def _print_packets(result: Result) -> None:
    for _, bits in result.tables["decisions"].groupby("packet")["bit"]:
        print("".join(map(str, bits)))
    columns: Columns = {
        "packet": lambda row: row["packet"],
        "peak after": _quantity("peak_delay", "s"),
        "peak": lambda row: significant(row["peak"]),
        "bits": lambda row: f"{row['bits']:,}",
        "expected errors": lambda row: "lost" if row["lost"] else f"{row['expected_errors']:.1f}",
    }
    if "errors" in result.table:
        columns["errors"] = lambda row: f"{row['errors']:,}"
    _print_table("", result.table, columns)


def _print_fit(result: Result) -> None:
    for name, value, error in result.tables["parameters"].itertuples(index=False):
        found = f"{value:.6g} ± {error:.2g} {UNITS.get(quantity_of(name), '')}"
        if error == 0:
            found = f"{value:.6g}, held"
        print(f"{name:<24}{'not determined, or not told apart' if pd.isna(value) else found}")


def _print_run(result: Result) -> None:
    columns: Columns = {
        **swept_cells(result, "results"),
        "engine": lambda row: row["engine"],
        "bit errors": lambda row: f"{row['bit_errors']:,} / {row['bits']:,}",
        "BER (95%)": lambda row: with_interval(row, "ber"),
    }
    table = scores_to_show(result)
    if not all(point.frame.is_on_off for point in result.scenario.points):
        columns["SER"] = lambda row: rate(row, "ser")
    if "SER" in columns or result.scenario.relays:
        columns["molecules a bit"] = lambda row: significant(row["molecules_per_bit"], 4)
    if "effective_errors" in table:
        columns["effective errors"] = lambda row: number(row["effective_errors"], ",.0f")
    if table["distance_accuracy"].notna().any():
        columns["distance accuracy"] = lambda row: number(row["distance_accuracy"], ".3f")
    if (table["stopped_by"] != "trials").any():
        columns["stopped by"] = lambda row: row["stopped_by"]
    if "mean_release" in table:
        columns["mean release"] = lambda row: with_interval(row, "mean_release", "{:,.0f}".format)
    for title, hop in hop_columns(table).items():
        columns[title] = partial(rate, name=hop)
    for name in scored_parameters(table):
        for end, title in (("rmse", "RMSE"), ("crb", "bound")):
            if f"{name}_{end}" in table and table[f"{name}_{end}"].notna().any():
                columns[f"{parameter_name(name).lower()} {title}"] = _quantity(
                    f"{name}_{end}", parameter_unit(name)
                )
    _print_table(result.scenario.name, table, columns)
    for names in table["unresolved"].dropna().unique() if "unresolved" in table else []:
        print(f"Not determined, or not told apart, in this share of a point's frames: {names}.")


def _quantity(column: str, unit: str) -> Callable[[Any], str]:
    return lambda row: quantity(row[column], unit)


def _print_preview(result: Result) -> None:
    table, cost = result.table, result.tables["cost"].iloc[0]

    def grid(row: Any) -> str:
        cells = " × ".join(shown(row[name], "m") for name in ("dx", "dy") if pd.notna(row[name]))
        return f"{cells}, {shown(row['dt'], 's')}"

    columns: Columns = {
        "arrival": _quantity("arrival_time", "s"),
        "peak": _quantity("peak_time", "s"),
        "peak count": lambda row: significant(row["peak_count"], 4),
        "at a sample": lambda row: significant(row["sampled_peak_count"], 4),
        "interference": lambda row: number(row["interference"], ".0%"),
        "Péclet number": lambda row: significant(row["peclet"], 4),
        "grid": grid,
        "states": lambda row: f"{row['states']:,}",
        "grid error": lambda row: (
            "not checked (no diffusion, or too slow)"
            if pd.isna(error := row["grid_error"])
            else f"{error:.2%}"
        ),
        "engine": lambda row: row["engine"],
    }
    if table["peclet"].isna().all():  # a geometry without flow
        del columns["Péclet number"]
    if len(table) > 1:
        _print_table(result.scenario.name, table, swept_cells(result, "summary") | columns)
    else:
        for name, cell in columns.items():
            print(f"{name[0].upper() + name[1:]:<16}{cell(table.iloc[0])}")
    print(
        f"A run should take about {duration(cost['time'])} on {cost['workers']:.0f} cores, "
        f"and {cost['memory'] / 1e9:.1f} GB."
    )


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
        columns: Columns = {
            "molecules": lambda row: row["frame.molecules"],
            "source": lambda row: row["source"],
            **{str(c): lambda row, c=c, spec=spec: number(row[c], spec) for c in wide.columns},
        }
        _print_table(title, wide.reset_index(), columns)


def _print_validation(result: Result) -> None:
    _print_table(result.scenario.name, result.table, validation_cells(result))
    for note in result.table["note"].dropna().unique():
        print(note)
    print(f"In the figures moments, histogram and correlation: {'. '.join(count_subject(result))}.")
    print("Is the engine right?", engine_answer(result))
    print("Is the Gaussian approximation good?", model_answer(result))


def _print_trace(result: Result) -> None:
    for key, value in result.scenario.points[0].swept.items():
        given = brief(value, result.swept_units[key])
        if key in result.scenario.sweep:
            print(f"Of the sweep, the first point is traced: {key} = {given}")
    events = result.tables["events"]["event"].value_counts()
    sent = result.details["symbols"]
    first = ", ".join(sent[:_MAX_SYMBOLS]) + ", ..." * (len(sent) > _MAX_SYMBOLS)
    count = f"{len(sent):,} symbol{'s' * (len(sent) != 1)}"
    print(f"Sent {count} ({first}), and then silence.")
    print("Recorded events:", ", ".join(f"{count:,} {event}" for event, count in events.items()))


def _print_table(title: str, rows: pd.DataFrame, columns: Columns) -> None:
    table = Table(title=Text(title), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for header in columns:
        table.add_column(header.replace(".", ".\n"), justify="right", overflow="fold")
    for row in rows.head(_MAX_ROWS).to_dict("records"):
        table.add_row(*(Text(str(cell(row))) for cell in columns.values()))
    if len(rows) > _MAX_ROWS:
        table.caption = f"The first {_MAX_ROWS} of {len(rows):,} rows"
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
