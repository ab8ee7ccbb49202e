"""What a command produces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from particlesim.scenario.document import to_document, unit_of
from particlesim.scenario.points import Scenario

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The tables of one command, in SI units. `draw(result)` makes its figures.

    Attributes:
        command: The command that made it, such as "run".
        scenario: What was simulated or fitted; None for `decode`.
        tables: By name, as in the result folder, where each is `<name>.csv`.
        details: The command's own options, such as `validate`'s tolerance.
        folder: Where it is stored, if anywhere.
        notes: What a user should know about it.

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

    @property
    def table(self) -> pd.DataFrame:
        """The main table; for `run`, one row per sweep point."""
        return next(iter(self.tables.values()))

    @property
    def swept_units(self) -> dict[str, str | None]:
        """The swept keys, each with its SI unit if it has one."""
        return {key: unit_of(key) for key in self.scenario.sweep}

    @property
    def document(self) -> dict[str, Any]:
        """The resolved scenario with its units, as `run.json` holds it."""
        return to_document(self.scenario)
