"""Figures of any sweep: one key along the axis, a curve for each combination of the others."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytic.parameters import PARAMETERS
from particlesim.plots.style import (
    ACCURACY_LABEL,
    BER_LABEL,
    MOLECULES_LABEL,
    display_unit,
    legend_below,
    literal,
    parameter_axis,
    plot_interval,
    series_style,
    single_axes,
)
from particlesim.plots.wording import shown
from particlesim.results.result import Result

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
    figures = {}
    if table["ber"].notna().any():
        figures["ber"] = _score(layout, "ber", BER_LABEL, log=True)
    if table["distance_accuracy"].notna().any():
        figures["accuracy"] = _score(layout, "distance_accuracy", ACCURACY_LABEL, log=False)
    sensed = [n for n in PARAMETERS if f"{n}_rmse" in table and table[f"{n}_rmse"].notna().any()]
    for name in sensed:
        scale, label = parameter_axis(name, "RMSE")
        log = not (table[f"{name}_rmse"] == 0).any()
        figures[f"{name}_rmse"] = _score(layout, f"{name}_rmse", label, log=log, scale=scale)
    if sensed and table["bit_rate"].nunique() > 1:
        figures["tradeoff"] = _tradeoff(layout, sensed[0])
    return figures


def _score(
    layout: SweepLayout, column: str, label: str, *, log: bool, scale: float = 1.0
) -> Figure:
    figure, axes = layout.figure(label, log=log)
    legend, bounds = {}, {}
    for name, x, rows, style in layout.curves():
        if rows[column].isna().all():
            continue
        bound = rows.get(column.replace("_rmse", "_crb")) if column.endswith("_rmse") else None
        if bound is not None and bound.notna().any():
            line: dict[str, Any] = {
                "linewidth": 4,
                "alpha": 0.25,
                "marker": "none",
                "linestyle": "-",
            }
            axes.plot(x, bound * scale, **style | line)
            bounds["Cramér–Rao bound"] = line | {"color": "black"}
        plot_interval(axes, x, rows, column, scale, **style)
        legend[name or ("Receiver" if bounds else "")] = style
    return layout.finish(figure, legend | bounds)


def _tradeoff(layout: SweepLayout, sensed: str) -> Figure:
    figure = Figure(figsize=(3.6, 4.4))
    errors, sensing = figure.subplots(2, sharex=True, subplot_kw={"yscale": "log"})
    scale, label = parameter_axis(sensed, "RMSE")
    errors.set(ylabel=BER_LABEL)
    sensing.set(ylabel=label, xlabel="Data rate (bit/s)", yscale="linear")
    legend = {}
    for name, _, rows, style in layout.curves():
        plot_interval(errors, rows["bit_rate"], rows, "ber", **style)
        plot_interval(sensing, rows["bit_rate"], rows, f"{sensed}_rmse", scale, **style)
        legend[name] = style
    sensing.set_ylim(bottom=0)
    return layout.finish(figure, legend)
