"""Figures of a validation."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from particlesim.plots.paper import SOURCE_STYLES
from particlesim.plots.style import (
    ACCURACY_LABEL,
    BER_LABEL,
    COLOURS,
    legend_below,
    plot_interval,
    single_axes,
)
from particlesim.plots.sweep import SweepLayout
from particlesim.results.result import Result

_EXACT: dict[str, Any] = {"color": "black", "linestyle": "-"}
_GAUSSIAN: dict[str, Any] = {"color": COLOURS[2], "linestyle": "--"}
_PARTICLES: dict[str, Any] = {
    "color": COLOURS[1],
    "linestyle": "none",
    "marker": "o",
    "markersize": 3,
}


def validation_figures(result: Result) -> dict[str, Figure]:
    layout, tables = SweepLayout(result), result.tables
    figures = {
        "ratio": _ratio(layout, result.details["tolerance"]),
        "ber": _both_sources(layout, "ber", BER_LABEL),
        "moments": _moments(tables["moments"]),
        "histogram": _histograms(tables["histogram"]),
        "correlation": _correlation(tables["correlation"]),
    }
    if result.table["distance_accuracy_particle"].notna().any():
        figures["accuracy"] = _both_sources(layout, "distance_accuracy", ACCURACY_LABEL)
    return figures


def _ratio(layout: SweepLayout, tolerance: float) -> Figure:
    figure, axes = layout.figure("Particle BER / Gaussian BER", log=False)
    axes.axhspan(1 / (1 + tolerance), 1 + tolerance, color="0.88", zorder=0)
    axes.axhline(1, color="0.4", linewidth=0.6)
    legend, largest = {}, 0.0
    for name, x, rows, style in layout.curves():
        plot_interval(axes, x, rows, "ratio", **style)
        legend[name], largest = style, max(largest, rows["ratio_low"].max())
        floor = rows["ratio_low"].where(rows["ratio"].isna() & (rows["ratio_low"] > 0))
        if floor.notna().any():
            axes.errorbar(x, floor, 0.4 * floor, lolims=True, fmt="_", color=style["color"])
            axes.set_title("Arrows: no Gaussian error seen; from the 95% lower bound", fontsize=7)
    if largest > 5:
        axes.set_yscale("log")
    legend[f"Tolerance, {tolerance:.0%}"] = {"color": "0.88", "linewidth": 6}
    return layout.finish(figure, legend)


def _both_sources(layout: SweepLayout, column: str, label: str) -> Figure:
    figure, axes = layout.figure(label, log=column == "ber")
    exact: dict[str, Any] = {"marker": "x", "markersize": 7, "linestyle": "none"}
    legend, sources = {}, {}
    for name, x, rows, style in layout.curves():
        legend[name] = style | {"linestyle": "none"}
        for source, look in SOURCE_STYLES.items():
            plot_interval(axes, x, rows, f"{column}_{source}", **style | look)
            sources["Gaussian model" if source == "gaussian" else "Particles"] = look | {
                "marker": "o"
            }
        if column == "ber" and rows["ber_exact"].notna().any():
            # Far below what the trials resolve, the exact value would only squeeze the curves.
            resolved = rows["ber_exact"] > rows["ber_gaussian_high"].min() / 1e3
            axes.plot(x, rows["ber_exact"].where(resolved), **style | exact)
            sources["Exact Gaussian, fixed distance"] = exact
    return layout.finish(figure, legend | {k: v | {"color": "0.3"} for k, v in sources.items()})


def _moments(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(3.6, 3.6))
    panels = figure.subplots(2, sharex=True)
    shown = table.iloc[:: len(table) // 80 + 1]
    for axes, column in zip(panels, ("mean", "variance"), strict=True):
        axes.plot(table["time"], table[f"{column}_exact"], **_EXACT)
        plot_interval(axes, shown["time"], shown, column, **_PARTICLES)
        axes.set_ylabel(f"{column.capitalize()} of the count")
    panels[1].set_xlabel("Time (s)")
    legend_below(figure, {"Exact, as in the Gaussian model": _EXACT, "Particles": _PARTICLES}, 2)
    return figure


def _histograms(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(3.6, 3.6))
    samples = table.groupby("time")
    law: dict[str, Any] = {"color": "black", "marker": ".", "linestyle": "none"}
    for index, (time, bins) in enumerate(samples, start=1):
        axes = figure.add_subplot(len(samples), 1, index, ylabel="Probability")
        centres = (bins["first"] + bins["last"]) / 2
        axes.bar(centres, bins["particle"], bins["last"] - bins["first"] + 1, color="0.8")
        axes.plot(centres, bins["exact"], **law)
        axes.plot(centres, bins["gaussian"], **_GAUSSIAN)
        axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        axes.set_title(f"Sample at {time:g} s")
    axes.set_xlabel("Count (molecules)")
    bars = {"color": "0.8", "linewidth": 6}
    legend_below(figure, {"Particles": bars, "Exact law": law, "Gaussian": _GAUSSIAN}, 3)
    return figure


def _correlation(table: pd.DataFrame) -> Figure:
    figure, axes = single_axes("Lag (s)", "Correlation between samples")
    later = table.iloc[1:]
    axes.axhline(0, **_GAUSSIAN)
    axes.plot(later["lag"], later["correlation_exact"], **_EXACT)
    plot_interval(axes, later["lag"], later, "correlation", **_PARTICLES)
    axes.set_xlim(left=0)
    legend_below(figure, {"Particles": _PARTICLES, "Exact": _EXACT, "Gaussian": _GAUSSIAN}, 3)
    return figure
