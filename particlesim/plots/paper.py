"""The paper's five result plots."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from particlesim.plots.style import (
    ACCURACY_LABEL,
    BER_LABEL,
    MOLECULES_LABEL,
    fit_log_axis,
    legend_below,
    plot_interval,
    series_style,
    single_axes,
)
from particlesim.results.result import Result

SOURCE_STYLES: dict[str, dict[str, Any]] = {
    "gaussian": {"linestyle": "--", "markerfacecolor": "none", "markersize": 6},
    "particle": {"linestyle": "-", "markersize": 3},
}


def paper_figures(result: Result) -> dict[str, Figure]:
    tables = result.tables

    def molecules(count: int) -> str:
        return rf"$N_\mathrm{{tx}}$ = {count}"

    def by_iteration(column: str, label: str) -> Figure:
        return _overlay(
            tables["iterations"], "iteration", column, label, "frame.molecules", molecules
        )

    return {
        "cir": _responses(tables["cir"]),
        "accuracy": _overlay(
            tables["accuracy"],
            "frame.molecules",
            "distance_accuracy",
            ACCURACY_LABEL,
            "pilots",
            lambda length: rf"$K_\mathrm{{p}}$ = {length}",
        ),
        "ber": _overlay(
            tables["ber"], "frame.molecules", "ber", BER_LABEL, "detector", str.capitalize
        ),
        "iteration_accuracy": by_iteration("distance_accuracy", ACCURACY_LABEL),
        "iteration_ber_reduction": by_iteration(
            "ber_reduction", r"Relative BER reduction $\Delta_\mathrm{BER}^{(t)}$"
        ),
    }


def _responses(table: pd.DataFrame) -> Figure:
    figure, axes = single_axes(r"Time after release $i\,\Delta t$ (s)", "Impulse response $g_i(d)$")
    for index, (distance, curve) in enumerate(table.groupby("distance")):
        style: dict[str, Any] = series_style(index) | {"marker": "none"}
        axes.plot(curve["time"], curve["response"], label=f"{distance * 1e6:g} µm", **style)
    axes.legend(title="Distance $d$")
    axes.set(xlim=(0, table["time"].max()), ylim=(0, None))
    return figure


def _overlay(
    table: pd.DataFrame, x: str, y: str, y_label: str, series: str, name: Callable[[Any], str]
) -> Figure:
    """One colour and marker for each series; dashed and open for Gaussian, solid for particles."""
    figure, axes = single_axes(
        "Iteration $t$" if x == "iteration" else MOLECULES_LABEL, y_label, 3.2
    )
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    if y == "ber":
        axes.set_yscale("log")
    legend = {}
    for index, (value, curves) in enumerate(table.groupby(series, sort=False)):
        legend[name(value)] = series_style(index) | {"linestyle": "none"}
        for source, curve in curves.sort_values(x).groupby("source"):
            plot_interval(axes, curve[x], curve, y, **series_style(index) | SOURCE_STYLES[source])
    for source, rows in table.groupby("source"):
        label = (
            "Gaussian model" if source == "gaussian" else f"Particles ({rows['engine'].iloc[0]})"
        )
        legend[label] = {"color": "0.4", "marker": "o"} | SOURCE_STYLES[source]
    legend["95% interval"] = {"color": "0.4", "marker": "|", "linestyle": "none", "markersize": 7}
    if y == "distance_accuracy":
        axes.set_ylim(0, 1.04)
    if y == "ber":
        fit_log_axis([axes])
    legend_below(figure, legend, 2)
    return figure
