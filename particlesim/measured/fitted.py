"""The outcome of a fit."""

import math
from dataclasses import dataclass

import pandas as pd

from analytic.channel import Channel


@dataclass(frozen=True, kw_only=True, eq=False)
class ParameterFit:
    """Fitted parameters in SI units. `draw(fit)` makes its figure.

    Attributes:
        values: By name, with the sensor's `gain` (signal per molecule counted) and `baseline`.
        errors: Their standard errors, which take the residuals as independent.
        unresolved: Parameters that the trace could not determine; their values mean nothing.
        table: Each sample's `distance`, `time`, `signal` and `fit`.
        grid: The channel whose `dx`, `dt` and `length` the fit ran on.
        notes: What a user should know about it.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unresolved: tuple[str, ...]
    table: pd.DataFrame
    grid: Channel
    notes: tuple[str, ...]

    def document(self) -> dict[str, dict[str, float | None]]:
        """The content of `fit.json`; None where there is no number to give."""
        return {
            name: {
                "value": None if name in self.unresolved else value,
                "stderr": self.errors[name] if math.isfinite(self.errors[name]) else None,
            }
            for name, value in self.values.items()
        }
