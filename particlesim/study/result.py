"""What a command produces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from particlesim.study.scenario import Scenario
from particlesim.study.schema import to_document, unit_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The tables of one command, in SI units. `draw(result)` makes its figures.

    Attributes:
        command: The command that made it, such as "run".
        scenario: What was simulated.
        tables: By name, as in the result folder, where each is `<name>.csv`.
        details: The command's own options, such as `validate`'s tolerance.
        folder: Where it is stored, if anywhere.
    """

    command: str
    scenario: Scenario
    tables: dict[str, pd.DataFrame]
    details: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None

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
