"""One frame through the link, over time."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analytic.parameters import in_usual_order, parameter_unit
from particlesim.plots.style import COLOURS, StyledFigure, legend_below, name_subject
from particlesim.plots.wording import parameter_axis, parameter_name, shown

_TRUTH: dict[str, Any] = {"color": "black", "linestyle": "--"}
_ESTIMATE: dict[str, Any] = {"color": COLOURS[1]}
_DOTS: dict[str, Any] = {"color": "0.3", "marker": ".", "linestyle": "none"}
_ERROR: dict[str, Any] = {"color": COLOURS[2], "marker": "x", "linestyle": "none"}
_MISTAKEN: dict[str, Any] = _ERROR | {"marker": "o", "markerfacecolor": "none"}


def timeline_figures(
    tables: Sequence[pd.DataFrame], settings: Sequence[str] = ()
) -> dict[str, Figure]:
    """One for each transmitter's table. `settings` name the point of a sweep."""
    if len(tables) == 1:
        return {"timeline": _timeline(tables[0], settings)}
    return {f"timeline_{t['transmitter'].iloc[0]}": _timeline(t, settings) for t in tables}


def _timeline(table: pd.DataFrame, settings: Sequence[str]) -> Figure:
    names = in_usual_order(table)
    # Two flat lines on top of each other would pass a known value off as a perfect estimate.
    exact = [
        name
        for name in names
        if _is_fixed(table, name) and np.allclose(table[f"{name}_estimate"], table[name], 1e-9, 0)
    ]
    names = [name for name in names if name not in exact]
    is_on_off = (table["sent"] == (table["release"] > 0)).all()  # the releases tell the symbols
    is_controlled = table.groupby("sent")["release"].nunique().max() > 1  # by a closed loop
    rows = len(names) + 2 + int(is_controlled and not is_on_off)
    figure = StyledFigure(figsize=(7.2, 1.5 * rows))
    *panels, counts = figure.subplots(rows, sharex=True)
    legend: dict[str, dict[str, Any]] = {}
    for axes, name in zip(panels, names, strict=False):
        legend |= _parameter(axes, table, name)
    dots = _DOTS | {"markersize": 2 if len(table) > 150 else 5}
    wrong = table[table.get("decided", table["sent"]) != table["sent"]]
    if is_on_off or is_controlled:
        _releases(panels[len(names)], table, dots)
    if not is_on_off:
        legend |= _symbols(panels[-1], table, wrong, dots)
    is_shared = "transmitter" in table
    right = table.drop(wrong.index)
    counts.plot(right["time"], right["peak_count"], **dots)
    label = "Peak count\nin a symbol" + ", of\nall transmitters" * is_shared
    counts.set(ylabel=label, xlabel="Time (s)")
    if "decided" in table:
        counts.plot(wrong["time"], wrong["peak_count"], **_ERROR)
        legend[f"Symbol errors: {len(wrong)}"] = _ERROR
    if legend:
        legend_below(figure, legend, 5)
    whose = [f"Transmitter {table['transmitter'].iloc[0]}"] if is_shared else []
    used = [
        f"The receiver used the true {parameter_name(name).lower()}, "
        f"{shown(table[name].iloc[0], parameter_unit(name))}"
        for name in exact
    ]
    name_subject(figure, [*whose, *settings, *used])
    return figure


def _is_fixed(table: pd.DataFrame, name: str) -> bool:
    """Whether the receiver gave one value and no error: one that it was told, or picked."""
    if f"{name}_estimate" not in table:
        return False
    return table[f"{name}_estimate"].nunique() == 1 and bool(table[f"{name}_error"].isna().all())


def _parameter(axes: Axes, table: pd.DataFrame, name: str) -> dict[str, dict[str, Any]]:
    """Draw the receiver's value beside the truth, and give their entries for the legend."""
    time, (scale, label) = table["time"], parameter_axis(name, values=table[name])
    axes.set_ylabel(textwrap.fill(label, 14))
    if f"{name}_estimate" not in table:  # it changes, unknown to the receiver
        axes.plot(time, scale * table[name], **_TRUTH)
        return {"Truth": _TRUTH}
    estimate, half = scale * table[f"{name}_estimate"], 1.96 * scale * table[f"{name}_error"]
    axes.plot(time, estimate, **_ESTIMATE)
    axes.plot(time, scale * table[name], **_TRUTH)
    # The axis holds the band, but for its widest parts: the first symbols' would squeeze the rest.
    usual = np.isfinite(half) & (half <= 2 * half.median())
    for edge in (estimate - half, estimate + half):
        axes.update_datalim(np.column_stack([time, edge])[usual])
    axes.autoscale_view()
    limits = axes.get_ylim()
    axes.fill_between(time, estimate - half, estimate + half, alpha=0.25, lw=0, **_ESTIMATE)
    axes.set_ylim(limits)
    word = "Used by the receiver" if _is_fixed(table, name) else "Estimate"
    band = {"95% band": _ESTIMATE | {"alpha": 0.25, "linewidth": 6}} if half.notna().any() else {}
    return {"Truth": _TRUTH, word: _ESTIMATE} | band


def _releases(axes: Axes, table: pd.DataFrame, dots: dict[str, Any]) -> None:
    sending = table[table["release"] > 0]
    axes.plot(sending["time"], sending["release"], **dots)
    axes.set(ylabel="Release\n(molecules)", ylim=(0, 1.15 * max(table["release"].max(), 1)))


def _symbols(
    axes: Axes, table: pd.DataFrame, wrong: pd.DataFrame, dots: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Draw those sent and the wrong decisions, and give their entries for the legend."""
    axes.plot(table["time"], table["sent"], **dots)
    axes.set_ylabel("Symbol sent")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    axes.margins(y=0.12)
    if wrong.empty:
        return {}
    axes.plot(wrong["time"], wrong["decided"], **_MISTAKEN)
    return {"Decided instead": _MISTAKEN}
