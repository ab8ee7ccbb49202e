"""What a command produces."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from particlesim.study.scenario import Scenario
from particlesim.study.schema import unit_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The tables of one command, in SI units. `draw(result)` makes its figures.

    Attributes:
        command: The command that made it, such as "run".
        scenario: What was simulated.
        tables: By name, as in the result folder, where each is `<name>.csv`.
        folder: Where it is stored, if anywhere.
    """

    command: str
    scenario: Scenario
    tables: dict[str, pd.DataFrame]
    folder: Path | None = None

    @property
    def table(self) -> pd.DataFrame:
        """The main table; for `run`, one row per sweep point."""
        return next(iter(self.tables.values()))

    @property
    def swept_units(self) -> dict[str, str | None]:
        """The swept keys, each with its SI unit if it has one."""
        return {key: unit_of(key) for key in self.scenario.sweep}
