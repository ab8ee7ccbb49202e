"""A fit and its residuals."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from particlesim.plots.style import StyledFigure, legend_below, series_style
from particlesim.plots.wording import display_unit

_FEW, _MANY = 150, 400  # samples of one distance: beyond them, small marks; and a close-up too
_BINS = 400  # of a long recording's overview
_SWINGS = 12  # of the curve through its middle, in a close-up
_FIT: dict[str, Any] = {"color": "#D55E00", "linewidth": 0.9}
_MEAN: dict[str, Any] = {"color": "black", "linewidth": 0.6}
_RANGE: dict[str, Any] = {"color": "0.8", "linewidth": 7, "solid_capstyle": "butt"}
_LEFT_OUT: dict[str, Any] = {"color": "#CC79A7", "marker": "x", "linestyle": "none"}


def fit_figure(table: pd.DataFrame, is_normalised: bool = False) -> Figure:
    """A long recording is shown whole in bins, and beside that in a close-up, sample by sample."""
    table = table.assign(
        residual=table["signal"] - table["fit"],
        left_out=table.get("left_out", False),  # which format 1 lacks
    )
    longest = max((rows for _, rows in table.groupby("distance")), key=len)
    window = _close_up(longest) if len(longest) > _MANY else None
    figure = StyledFigure(figsize=(7.2 if window else 3.6, 3.8))
    panels = figure.subplots(
        2, 2 if window else 1, sharex="col", sharey="row", height_ratios=[3, 1], squeeze=False
    )
    distances = sorted(table["distance"].unique())
    styles = {each: _styles(index, len(distances)) for index, each in enumerate(distances)}
    views = [(table, _draw_samples)]
    if window:
        views = [(table, _draw_binned), (table[table["time"].between(*window)], _draw_samples)]
        ends = np.multiply(window, _time_unit(table["time"].max())[0])
        panels[0, 0].axvspan(*ends, color="#56B4E9", alpha=0.35, linewidth=1, zorder=0)
        panels[0, 0].set_title("Whole recording, in bins")
        panels[0, 1].set_title("Close-up of the marked part")

    left_out = []
    for column, (shown, draw_series) in zip(panels.T, views, strict=True):
        scale, unit = _time_unit(shown["time"].max())
        shown = shown.assign(time=shown["time"] * scale)
        for distance, rows in shown.groupby("distance"):
            draw_series(column, rows, *styles[distance])
        column[1].axhline(0, color="0.4", linewidth=0.6)
        column[1].set_xlabel(f"Time ({unit})")
        left_out.append(shown[shown["left_out"]])
    panels[0, 0].set_ylabel("$C / C_0$" if is_normalised else "Signal")
    reach = 1.1 * np.abs(panels[1, 0].get_ylim()).max()
    panels[1, 0].set(ylabel="Residual", ylim=(-reach, reach))
    figure.align_ylabels()

    factor, name = display_unit("m", distances)
    legend = {f"{each * factor:.4g} {name}": marks for each, (marks, _) in styles.items()}
    legend["Fit"] = _FIT if len(distances) == 1 else _FIT | {"color": "black"}
    if window:
        legend |= {"Range in a bin": _RANGE, "Mean in a bin": _MEAN}
    if table["left_out"].any():
        for axes, rows in zip(panels[0], left_out, strict=True):
            _draw_left_out(axes, rows)
        legend["Left out"] = _LEFT_OUT
    with mpl.rc_context({"legend.handlelength": 1.2}):  # keeps each mark beside its own label
        legend_below(figure, legend, 6 if window else 4)
    return figure


def _styles(index: int, count: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Of one distance's samples, and of its curve."""
    marks = series_style(index) | {"linestyle": "none", "markerfacecolor": "none"}
    return marks, _FIT if count == 1 else _FIT | {"color": marks["color"]}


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


def _draw_binned(
    panels: Any, rows: pd.DataFrame, marks: dict[str, Any], line: dict[str, Any]
) -> None:
    kept, colour = rows[~rows["left_out"]], marks["color"]
    swings = np.abs(np.diff(kept["fit"])).sum() / (np.ptp(kept["fit"]) or 1.0)
    # Where the pulses are too many to draw, each bin takes in several.
    count = _BINS if swings < _BINS / 8 else int(np.clip(swings / 6, 20, _BINS / 4))
    bins = kept.groupby(np.arange(len(kept)) * count // len(kept))
    low, mean, high = bins.min(), bins.mean(), bins.max()
    for axes, column in zip(panels, ("signal", "residual"), strict=True):
        axes.fill_between(
            mean["time"], low[column], high[column], color=colour, alpha=0.2, linewidth=0
        )
        axes.plot(mean["time"], mean[column], **_MEAN | {"color": colour})
    panels[0].plot(mean["time"], mean["fit"], **line)


def _draw_left_out(axes: Axes, rows: pd.DataFrame) -> None:
    """At the edge if they lie beyond it, so that a sentinel cannot flatten the curve."""
    low, high = axes.get_ylim()
    if len(rows):
        axes.plot(rows["time"], rows["signal"].clip(low, high), clip_on=False, **_LEFT_OUT)
    axes.set_ylim(low, high)
