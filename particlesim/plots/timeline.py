"""One frame through the link, over time."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from analytic.parameters import PARAMETERS
from particlesim.plots.style import COLOURS, StyledFigure, legend_below
from particlesim.plots.wording import parameter_axis

_TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--"}
_ESTIMATE: dict[str, Any] = {"color": COLOURS[1]}
_DOTS: dict[str, Any] = {"color": "0.3", "marker": ".", "markersize": 2, "linestyle": "none"}
_ERROR: dict[str, Any] = {"color": COLOURS[2], "marker": "x", "linestyle": "none"}


def timeline_figure(table: pd.DataFrame) -> Figure:
    names = [name for name in PARAMETERS if f"{name}_estimate" in table]
    figure = StyledFigure(figsize=(7.2, 3 + 1.5 * len(names)))
    *panels, releases, counts = figure.subplots(len(names) + 2, sharex=True)
    time = table["time"]
    legend: dict[str, dict[str, Any]] = {}
    for axes, name in zip(panels, names, strict=True):
        scale, label = parameter_axis(name, values=table[name])
        estimate, half = scale * table[f"{name}_estimate"], 1.96 * scale * table[f"{name}_error"]
        axes.plot(time, estimate, **_ESTIMATE)
        axes.plot(time, scale * table[name], **_TRUTH)
        limits = axes.get_ylim()  # the wide band of the first symbols would squeeze the rest
        axes.fill_between(time, estimate - half, estimate + half, alpha=0.25, lw=0, **_ESTIMATE)
        axes.set(ylabel=textwrap.fill(label, 14), ylim=limits)
        legend |= {"Truth": _TRUTH, "Estimate": _ESTIMATE}
        if half.notna().any():
            legend["95% band"] = _ESTIMATE | {"alpha": 0.25, "linewidth": 6}
    ones = table[table["release"] > 0]
    releases.plot(ones["time"], ones["release"], **_DOTS)
    releases.set(ylabel="Release\n(molecules)", ylim=(0, 1.15 * max(table["release"].max(), 1)))
    counts.plot(time, table["peak_count"], **_DOTS)
    counts.set(ylabel="Peak count\nin a symbol", xlabel="Time (s)")
    if "decided" in table:
        wrong = table[table["decided"] != table["sent"]]
        counts.plot(wrong["time"], wrong["peak_count"], **_ERROR)
        legend[f"Wrong symbols: {len(wrong)}"] = _ERROR
    if legend:
        legend_below(figure, legend, 4)
    return figure
