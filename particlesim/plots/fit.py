"""A fit and its residuals."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from particlesim.plots.style import StyledFigure, display_unit, legend_below, series_style

_FEW, _MANY = 150, 400  # samples of one distance: beyond them, small marks; and a close-up too
_BINS = 400  # of a long recording's overview
_SWINGS = 12  # of the curve through its middle, in a close-up
_FIT: dict[str, Any] = {"color": "#D55E00", "linewidth": 0.9}
_LEFT_OUT: dict[str, Any] = {"color": "#CC79A7", "marker": "x", "linestyle": "none"}


def fit_figure(table: pd.DataFrame) -> Figure:
    """A long recording is shown whole in bins, and beside that in a close-up, sample by sample."""
    scale, unit = _time_unit(table["time"].max())
    table = table.assign(
        time=table["time"] * scale,
        residual=table["signal"] - table["fit"],
        left_out=table.get("left_out", False),  # which format 1 lacks
    )
    series = dict(iter(table.groupby("distance")))
    longest = max(series.values(), key=len)
    window = _close_up(longest) if len(longest) > _MANY else None
    figure = StyledFigure(figsize=(7.2 if window else 3.6, 3.8))
    panels = figure.subplots(
        2, 1 + bool(window), sharex="col", sharey="row", height_ratios=[3, 1], squeeze=False
    )
    legend: dict[str, dict[str, Any]] = {}
    for index, (distance, rows) in enumerate(series.items()):
        is_alone = len(series) == 1
        marks = series_style(index) | {"linestyle": "none", "markerfacecolor": "none"}
        line = _FIT if is_alone else _FIT | {"color": marks["color"]}
        if window:
            _draw_binned(panels[:, 0], rows, marks["color"], line)
        _draw_samples(
            panels[:, -1], rows[rows["time"].between(*window)] if window else rows, marks, line
        )
        factor, name = display_unit("m", list(series))
        legend[f"{distance * factor:.4g} {name}"] = marks
    legend["Fit"] = _FIT if len(series) == 1 else _FIT | {"color": "black"}

    if window:
        panels[0, 0].set_title("Whole recording: range and mean in bins")
        panels[0, 1].set_title("Close-up of the marked part")
        panels[0, 0].axvspan(*window, facecolor="#56B4E9", alpha=0.35, linewidth=0, zorder=0)
        panels[0, 1].set_xlim(window)
    if table["left_out"].any():
        _draw_left_out(panels[0], table[table["left_out"]])
        legend["Left out"] = _LEFT_OUT
    for axes in panels[1]:
        axes.axhline(0, color="0.4", linewidth=0.6)
        axes.set_xlabel(f"Time ({unit})")
    panels[0, 0].set_ylabel("Signal")
    panels[1, 0].set_ylabel("Residual")
    legend_below(figure, legend, 6 if window else 4)
    return figure


def _time_unit(last: float) -> tuple[float, str]:
    if last >= 600:
        return (1 / 60, "min") if last < 36_000 else (1 / 3600, "h")
    return display_unit("s", [last])


def _close_up(rows: pd.DataFrame) -> tuple[float, float]:
    """The first few pulses; or a single front or pulse, from its foot to its end."""
    time, fit = rows["time"].to_numpy(), rows["fit"].to_numpy()
    level = (fit - fit.min()) / (np.ptp(fit) or 1.0)
    travelled = np.cumsum(np.abs(np.diff(level, prepend=level[0])))
    ends = np.array([0.02, 0.98]) * min(travelled[-1], _SWINGS)
    first, last = np.searchsorted(travelled, ends).tolist()
    margin = max((last - first) // 10, 10)
    return time[max(first - margin, 0)], time[min(last + margin, time.size - 1)]


def _draw_samples(
    panels: Any, rows: pd.DataFrame, marks: dict[str, Any], line: dict[str, Any]
) -> None:
    kept = rows[~rows["left_out"]]
    marks = marks | {"markersize": 3.5 if len(kept) <= _FEW else 1.8, "markeredgewidth": 0.6}
    if len(kept) > _MANY:
        alpha = max(math.sqrt(_MANY / len(kept)), 0.05)
        marks |= {"markersize": 1, "alpha": alpha, "rasterized": True}
    for axes, column in zip(panels, ("signal", "residual"), strict=True):
        axes.plot(kept["time"], kept[column], **marks)
    panels[0].plot(rows["time"], rows["fit"], **line)


def _draw_binned(panels: Any, rows: pd.DataFrame, colour: str, line: dict[str, Any]) -> None:
    kept = rows[~rows["left_out"]]
    swings = np.abs(np.diff(kept["fit"])).sum() / (np.ptp(kept["fit"]) or 1.0)
    # Where the pulses are too many to draw, each bin takes in several.
    count = _BINS if swings < _BINS / 8 else int(np.clip(swings / 6, 20, _BINS / 4))
    bins = kept.groupby(np.arange(len(kept)) * count // len(kept))
    low, mean, high = bins.min(), bins.mean(), bins.max()
    for axes, column in zip(panels, ("signal", "residual"), strict=True):
        axes.fill_between(
            mean["time"], low[column], high[column], color=colour, alpha=0.2, linewidth=0
        )
        axes.plot(mean["time"], mean[column], color=colour, linewidth=0.6)
    panels[0].plot(mean["time"], mean["fit"], **line)


def _draw_left_out(panels: list[Axes], rows: pd.DataFrame) -> None:
    """At the edge if they lie beyond it, so that a sentinel cannot flatten the curve."""
    low, high = panels[0].get_ylim()
    for axes in panels:
        start, end = axes.get_xlim()
        shown = rows[rows["time"].between(start, end)]
        axes.plot(shown["time"], shown["signal"].clip(low, high), clip_on=False, **_LEFT_OUT)
        axes.set(xlim=(start, end), ylim=(low, high))
