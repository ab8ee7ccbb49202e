"""What a command produces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from analytic.geometry.kinds import GEOMETRIES
from analytic.inputs.errors import refusal
from particlesim.scenario.definition import Scenario
from particlesim.scenario.document import from_document
from particlesim.scenario.keys import unit_of
from particlesim.scenario.writing import to_document

Tables = dict[str, pd.DataFrame]
_MAIN_COLUMNS = (
    "transmitter", "source", "detector", "bit_errors", "ber", "ber_low", "ber_high",
    "accuracy", "rmse", "ber_gaussian", "ber_particle", "ratio", "verdict",
    "arrival_time", "peak_count", "interference", "peclet", "grid_error", "engine",
)  # fmt: skip
_DETAILS = ("_low", "_high", "_coverage", "_false_locks")  # of a parameter such as ports.0.inflow


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The tables of one command, in SI units. `draw(result)` makes its figures.

    Attributes:
        command: The command that made it, such as "run".
        scenario: What was simulated or fitted; None for `decode`.
        tables: By name, as in the result folder, where each is `<name>.csv`.
        details: The command's own options, such as `validate`'s tolerance.
        folder: Where it is stored, if anywhere.
        notes: What a user should know about it.
        warnings: Why its numbers may mislead, each with a fix.
        chosen: For each point, the values of its keys that were chosen, such as the grid.

    >>> from particlesim import load_scenario, run
    >>> list(run(load_scenario("base", {"run.trials": 2})).tables)
    ['results', 'iterations']
    """

    command: str
    scenario: Scenario | Any
    tables: Tables
    details: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    chosen: tuple[Mapping[str, Any], ...] = ()

    def __repr__(self) -> str:
        shown = self._main_columns().to_string(
            max_rows=12, index=False, float_format="{:.4g}".format
        )
        return "\n".join([self._heading(), shown, *self._warning_lines()])

    def _repr_html_(self) -> str:
        table = self._main_columns().to_html(max_rows=30, index=False, float_format="{:.4g}".format)
        lines = (f"<p>{escape(line)}</p>" for line in (*self._warning_lines(), *self.notes))
        return f"<p><b>{escape(self._heading())}</b></p>{table}{''.join(lines)}"

    def _heading(self) -> str:
        subject = f"{self.command} {self._scenario_name()}".strip()
        return f"Result of {subject}, with the tables {', '.join(self.tables)}"

    def _scenario_name(self) -> str:
        return self.scenario.name if self.scenario else ""

    def _warning_lines(self) -> list[str]:
        return [f"Warning: {warning}" for warning in self.warnings]

    def _main_columns(self) -> pd.DataFrame:
        table = self.table.dropna(axis="columns", how="all") if self.tables else pd.DataFrame()
        keys = [name for name in table if "." in name and not name.endswith(_DETAILS)]
        main = [name for name in table if name in keys or name.endswith(_MAIN_COLUMNS)]
        return table[main] if len(table.columns) > 8 else table

    @property
    def table(self) -> pd.DataFrame:
        """The main table; for `run`, one row per sweep point."""
        return next(iter(self.tables.values()))

    @property
    def swept_units(self) -> dict[str, str | None]:
        """The swept keys, each with its SI unit if it has one."""
        return {key: unit_of(key, type(self.scenario.channel)) for key in self.scenario.axes}

    @property
    def document(self) -> dict[str, Any]:
        """The resolved scenario with its units, as `run.json` holds it."""
        return to_document(self.scenario)


class DeferredResult(Result):
    """A stored result whose geometry, a user's own, was not defined when it was loaded.

    It is given the scenario's document, and builds the scenario when that is first needed.
    """

    @property
    def scenario(self) -> Any:
        if isinstance(held := vars(self)["scenario"], Scenario):
            return held
        if name := undefined_geometry(held):
            raise refusal(
                'The run in {folder} has {channel.geometry} = "{name}", which is not defined here.',
                advice="Define or import its class first, in Python. The tables open without it.",
                kind="unknown",
                folder=self.folder,
                name=name,
            )
        vars(self)["scenario"] = scenario = from_document(held, {})
        return scenario

    @scenario.setter
    def scenario(self, value: Any) -> None:  # for __init__; the result stays frozen
        vars(self)["scenario"] = value

    def _scenario_name(self) -> str:
        held = vars(self)["scenario"]
        return held.name if isinstance(held, Scenario) else str(held.get("name", ""))


def undefined_geometry(document: Mapping[str, Any]) -> str | None:
    """The name of a stored scenario's geometry, if no class has that name in this process."""
    channel = document.get("channel")
    name = channel.get("geometry") if isinstance(channel, Mapping) else None
    return name if isinstance(name, str) and name not in GEOMETRIES else None
