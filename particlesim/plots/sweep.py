"""Figures of any sweep: one key along the axis, a curve for each combination of the others."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from particlesim.plots.style import (
    ACCURACY_LABEL,
    BER_LABEL,
    MOLECULES_LABEL,
    display_unit,
    legend_below,
    literal,
    plot_interval,
    series_style,
    single_axes,
)
from particlesim.plots.wording import shown
from particlesim.study.result import Result

MAX_CURVES = 12


class SweepLayout:
    """Which swept key runs along the axis, and how the others are named."""

    def __init__(self, result: Result) -> None:
        self._table, self._units = result.table, result.swept_units
        varied = [key for key in self._units if self._table[key].nunique() > 1]
        self.key = max(varied or self._units, key=self._fitness, default=None)
        self._others = [key for key in varied if key != self.key]

    def figure(self, y_label: str, *, log: bool) -> tuple[Figure, Axes]:
        assert self.key is not None
        unit = display_unit(self._units[self.key])[1]
        label = f"{self.key} ({unit})" if unit and self._is_numeric(self.key) else self.key
        figure, axes = single_axes(
            MOLECULES_LABEL if self.key == "frame.molecules" else label,
            y_label,
            2.7 + 0.15 * min(len(self._table) // self._table[self.key].nunique(), MAX_CURVES),
        )
        values = self._table[self.key]
        if self._is_numeric(self.key) and 0 < 20 * values.min() <= values.max():
            axes.set_xscale("log")
            scale = display_unit(self._units[self.key])[0]
            axes.set_xlim(scale * values.min() / 1.25, scale * values.max() * 1.25)
        if log:
            axes.set_yscale("log")
        return figure, axes

    def curves(self) -> Iterator[tuple[str, Any, pd.DataFrame, dict[str, Any]]]:
        """Each curve's name, positions along the axis, rows and style."""
        assert self.key is not None
        groups = (
            self._table.groupby(self._others, sort=False) if self._others else [((), self._table)]
        )
        for index, (values, rows) in enumerate(list(groups)[:MAX_CURVES]):
            pairs = zip(self._others, values, strict=True)
            name = ", ".join(f"{key.split('.')[1]} = {self._text(key, v)}" for key, v in pairs)
            if self._is_numeric(self.key):
                rows = rows.sort_values(self.key)
                scale = display_unit(self._units[self.key])[0]
                yield name, rows[self.key] * scale, rows, series_style(index)
            else:
                names = [self._text(self.key, value) for value in rows[self.key]]
                yield name, names, rows, series_style(index) | {"linestyle": "none"}

    def finish(self, figure: Figure, legend: dict[str, dict[str, Any]]) -> Figure:
        assert self.key is not None
        if (count := len(self._table) // self._table[self.key].nunique()) > MAX_CURVES:
            figure.suptitle(f"The first {MAX_CURVES} of {count} curves", fontsize=8)
        if named := {label: style for label, style in legend.items() if label}:
            legend_below(figure, named, 1 if max(map(len, named)) > 24 else 2)
        return figure

    def _is_numeric(self, key: str) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self._table[key]))

    def _fitness(self, key: str) -> tuple[bool, int]:
        return self._is_numeric(key), self._table[key].nunique()

    def _text(self, key: str, value: Any) -> str:
        return literal(shown(value, self._units[key]))


def sweep_figures(result: Result) -> dict[str, Figure]:
    """A figure for each score that was measured. Without a sweep there is nothing to draw."""
    layout, table = SweepLayout(result), result.table
    if layout.key is None:
        return {}
    scores = {
        "ber": ("ber", BER_LABEL, 1.0, True),
        "accuracy": ("distance_accuracy", ACCURACY_LABEL, 1.0, False),
        "rmse": ("distance_rmse", "Distance RMSE (µm)", 1e6, (table["distance_rmse"] > 0).all()),
    }
    figures = {}
    for stem, (column, label, scale, log) in scores.items():
        if table[column].notna().any():
            figure, axes = layout.figure(label, log=log)
            legend = {}
            for name, x, rows, style in layout.curves():
                plot_interval(axes, x, rows, column, scale, **style)
                legend[name] = style
            figures[stem] = layout.finish(figure, legend)
    return figures
