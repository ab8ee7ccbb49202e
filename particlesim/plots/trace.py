"""Figures of recorded molecules."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from particlesim.plots.style import COLOURS, legend_below, series_style
from particlesim.results.result import Result

RECEIVER: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--", "linewidth": 0.9}
BOUND: dict[str, Any] = {"color": COLOURS[2], "marker": "D", "markersize": 3, "linestyle": "none"}
_THEORY: dict[str, Any] = {"color": "black"}
_COUNTED: dict[str, Any] = {"color": "0.75", "linewidth": 6}
_PATHS_SHOWN = 24
_WAITS = {
    "arrival": "Release to first arrival (s)",
    "dwell": "Time bound (s)",
    "stay": "Time in the channel (s)",
}


def trace_figures(result: Result) -> dict[str, Figure]:
    plane = {"plane": _plane(result)} if "y" in result.tables["trajectories"] else {}
    return plane | {
        "paths": _paths(result),
        "cloud": _cloud(result.tables["cloud"]),
        "counts": _counts(result.tables["counts"]),
        "times": _times(result.tables["times"]),
    }


def _paths(result: Result) -> Figure:
    figure = Figure(figsize=(7.2, 3.4))
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Position (µm)")
    paths, events = result.tables["trajectories"], result.tables["events"]
    molecules = events["molecule"].unique()
    shown = molecules[:: -(-molecules.size // _PATHS_SHOWN)]
    for index, (_, path) in enumerate(paths[paths["molecule"].isin(shown)].groupby("molecule")):
        axes.plot(path["time"], path["position"] * 1e6, color=str(0.2 + index % 4 / 7), lw=0.6)
    counts = result.tables["counts"]
    axes.plot([0, *counts["time"]], counts["distance"].iloc[[0, *counts.index]] * 1e6, **RECEIVER)

    events = events[events["molecule"].isin(shown)]
    until = events.groupby("molecule")["time"].shift(-1).fillna(paths["time"].max())
    binds = events[events["event"] == "bind"]
    axes.hlines(binds["position"] * 1e6, binds["time"], until[binds.index], BOUND["color"], lw=3)
    axes.plot(binds["time"], binds["position"] * 1e6, **BOUND)
    axes.set(
        xlim=(0, events["time"].max() * 1.02 or None),
        ylim=(0, result.scenario.points[0].channel.length * 1e6),
    )
    entries = {
        f"{shown.size} of {molecules.size} recorded molecules": {"color": "0.4", "linewidth": 0.6},
        "Receiver": RECEIVER,
        "Binding episode": BOUND | {"linestyle": "-", "linewidth": 3},
    }
    legend_below(figure, entries, 3)
    return figure


def _plane(result: Result) -> Figure:
    channel, paths = result.scenario.points[0].channel, result.tables["trajectories"]
    figure = Figure(figsize=(7.2, 2.6))
    axes = figure.add_subplot(xlabel="Position (µm)", ylabel="From the receiver's wall (µm)")
    molecules = paths["molecule"].unique()[:2]
    for index, (_, path) in enumerate(paths[paths["molecule"].isin(molecules)].groupby("molecule")):
        style: dict[str, Any] = series_style(index) | {"marker": "none", "linewidth": 0.7}
        axes.plot(path["position"] * 1e6, path["y"] * 1e6, **style)
    bound = paths[paths["state"] == "bound"]
    axes.plot(bound["position"] * 1e6, bound["y"] * 1e6, **BOUND)
    half = (channel.receiver_length or channel.dx) / 2
    patch: dict[str, Any] = {"color": COLOURS[1], "linewidth": 5, "solid_capstyle": "butt"}
    axes.plot(1e6 * (channel.distance + np.array([-half, half])), [0, 0], clip_on=False, **patch)
    axes.set(xlim=(0, channel.length * 1e6), ylim=(0, (channel.height or 0) * 1e6))
    entries = {f"Paths of {molecules.size} molecules": {"color": "black", "linewidth": 0.7}}
    legend_below(figure, entries | {"Receiver": patch, "Bound molecules": BOUND}, 3)
    return figure


def _cloud(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(3.6, 4.2))
    totals = table.groupby("time")["expected"].sum()
    busy = totals.index[totals >= totals.max() / 10]
    times = busy[np.unique(np.linspace(0, len(busy) - 1, 5).astype(int)[:-1])]
    panels = figure.subplots(len(times), sharex=True, squeeze=False)[:, 0]
    for axes, time in zip(panels, times, strict=True):
        _bars_and_theory(axes, table[table["time"] == time], 1e6)
        axes.set_title(f"At {time:g} s")
    panels[-1].set_xlabel("Position (µm)")
    figure.supylabel("Free molecules per bin", fontsize=8)
    legend_below(figure, {"All molecules": _COUNTED, "Analytic": _THEORY}, 2)
    return figure


def _counts(table: pd.DataFrame) -> Figure:
    """A long run is shown in three windows, since all of it would be a solid block."""
    starts = np.linspace(0, len(table) - 100, 3).astype(int)
    windows = [table] if len(table) <= 300 else [table.iloc[i : i + 100] for i in starts]
    figure = Figure(figsize=(3.6, 2.2 + 0.7 * len(windows)))
    counted: dict[str, Any] = {"color": COLOURS[1], "marker": "o", "markersize": 2.5, "ls": "none"}
    for index, rows in enumerate(windows, start=1):
        axes = figure.add_subplot(len(windows), 1, index)
        mean, spread = rows["mean"], 2 * np.sqrt(rows["variance"])
        axes.fill_between(rows["time"], np.maximum(mean - spread, 0), mean + spread, color="0.85")
        axes.plot(rows["time"], mean, **_THEORY)
        axes.plot(rows["time"], rows["count"], **counted)
    axes.set_xlabel("Time (s)")
    figure.supylabel("Molecules at the receiver", fontsize=8)
    band = {"color": "0.85", "linewidth": 6}
    legend_below(figure, {"Counted": counted, "Expected": _THEORY, "± 2σ": band}, 3)
    return figure


def _times(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.2, 2.4))
    waits = table.groupby("wait")
    for index, (wait, bins) in enumerate(waits, start=1):
        axes = figure.add_subplot(
            1, len(waits), index, xlabel=_WAITS[wait], ylabel="Number per bin"
        )
        _bars_and_theory(axes, bins, 1)
    theory = {"Theory": _THEORY} if table["expected"].notna().any() else {}
    legend_below(figure, {"Recorded molecules": _COUNTED, **theory}, 2)
    return figure


def _bars_and_theory(axes: Axes, bins: pd.DataFrame, scale: float) -> None:
    edges = scale * np.append(bins["start"], bins["stop"].iloc[-1])
    axes.stairs(bins["molecules"], edges, fill=True, color=_COUNTED["color"])
    axes.plot((edges[1:] + edges[:-1]) / 2, bins["expected"], **_THEORY)
    axes.set_ylim(bottom=0)
