"""Figures of recorded molecules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytic.parameters import PARAMETERS
from analytic.timeline import Event
from particlesim.plots.style import COLOURS, StyledFigure, legend_below
from particlesim.plots.wording import display_unit, quantity_name, shown
from particlesim.results.result import Result

RECEIVER: dict[str, Any] = {"color": COLOURS[1], "linestyle": "--", "linewidth": 0.9}
BOUND: dict[str, Any] = {"color": COLOURS[2], "marker": "D", "markersize": 3, "linestyle": "none"}
_THEORY: dict[str, Any] = {"color": "black"}
_COUNTED: dict[str, Any] = {"color": "0.75", "linewidth": 6}
_EVENT: dict[str, Any] = {"color": COLOURS[2], "linestyle": "-.", "linewidth": 1}
_RAMP: dict[str, Any] = {"color": COLOURS[5], "alpha": 0.2}
_PLANE_COLOURS = ("black", COLOURS[3])  # neither the receiver's nor the bound molecules'
_PATHS_SHOWN = 24
_MOST_WINDOWS = 6
_MOST_NAMED = 3  # events in a window's title
_WAITS = {
    "arrival": "Release to first binding",
    "dwell": "Time bound",
    "stay": "Time in the channel",
}


def trace_figures(result: Result) -> dict[str, Figure]:
    channel = result.scenario.points[0].channel
    plane = {"plane": _plane(result)} if "y" in result.tables["trajectories"] else {}
    return plane | {
        "paths": _paths(result),
        "cloud": _cloud(result.tables["cloud"], channel.length),
        "counts": _counts(result),
        "times": _times(result.tables["times"], is_passive=channel.sensor == "passive"),
    }


def scaled_axis(name: str, unit: str, extent: float) -> tuple[float, str]:
    """The factor and the label for an axis that reaches `extent`: (1e3, "Position (mm)")."""
    scale, shown_unit = display_unit(unit, extent)
    return scale, f"{name} ({shown_unit})"


def height_above_wall(rows: pd.DataFrame) -> pd.Series:
    """The table gives a bound molecule the centre of the cell that it came from."""
    return rows["y"].mask(rows["state"] == "bound", 0.0)


def _paths(result: Result) -> Figure:
    channel, counts = result.scenario.points[0].channel, result.tables["counts"]
    paths, events = result.tables["trajectories"], result.tables["events"]
    molecules = events["molecule"].unique()
    chosen = molecules[:: -(-molecules.size // _PATHS_SHOWN)]
    paths, events = (table[table["molecule"].isin(chosen)] for table in (paths, events))
    end = np.nanmax([paths["time"].max(), events["time"].max(), counts["time"].iloc[0]])
    pace, x_label = scaled_axis("Time", "s", end)
    scale, y_label = scaled_axis("Position", "m", channel.length)
    figure = StyledFigure(figsize=(7.2, 3.4))
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    for index, (_, path) in enumerate(paths.groupby("molecule")):
        grey = str(0.2 + index % 4 / 7)
        axes.plot(path["time"] * pace, path["position"] * scale, color=grey, linewidth=0.6)
    distances = counts["distance"].iloc[[0, *counts.index]]
    axes.plot(np.append(0, counts["time"]) * pace, distances * scale, **RECEIVER)
    axes.set(xlim=(0, end * pace * 1.02), ylim=(0, channel.length * scale))
    entries = {
        f"{chosen.size} of {molecules.size} recorded molecules": {"color": "0.4", "linewidth": 0.6},
        "Receiver": RECEIVER,
    }
    if channel.sensor != "passive":
        until = events.groupby("molecule")["time"].shift(-1).fillna(end)
        binds = events[events["event"] == "bind"]
        times, places = binds["time"] * pace, binds["position"] * scale
        axes.hlines(places, times, until[binds.index] * pace, BOUND["color"], linewidth=3)
        axes.plot(times, places, **BOUND)
        entries["Binding episode"] = BOUND | {"linestyle": "-", "linewidth": 3}
    legend_below(figure, entries, 3)
    return figure


def _plane(result: Result) -> Figure:
    channel, paths = result.scenario.points[0].channel, result.tables["trajectories"]
    along, x_label = scaled_axis("Position", "m", channel.length)
    height = channel.height or 0.0
    up, y_label = scaled_axis("From the receiver's wall", "m", height)
    paths = paths.assign(position=along * paths["position"], y=up * height_above_wall(paths))
    figure = StyledFigure(figsize=(7.2, 2.6))
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.set(xlim=(0, channel.length * along), ylim=(0, height * up))
    entries: dict[str, dict[str, Any]] = {}
    for molecule, colour in zip(paths["molecule"].unique(), _PLANE_COLOURS, strict=False):
        path = paths[paths["molecule"] == molecule]
        style: dict[str, Any] = {"color": colour, "linewidth": 0.7}
        axes.plot(path["position"], path["y"], **style)
        entries[f"Path of molecule {molecule}"] = style
    half, distances = (channel.receiver_length or channel.dx) / 2, result.tables["counts"].distance
    ends = along * np.array([distances.min() - half, distances.max() + half])
    name = "Receiver" if distances.nunique() == 1 else "Range of the receiver"
    patch: dict[str, Any] = {"color": RECEIVER["color"], "linewidth": 7, "solid_capstyle": "butt"}
    if channel.sensor == "passive":  # it counts across the whole gap
        axes.axvspan(*ends, color=patch["color"], alpha=0.35)
        entries[name] = patch | {"alpha": 0.35}
    else:
        # The marker keeps a receiver in sight that is shorter than a bound molecule's mark.
        axes.plot(ends, [0, 0], clip_on=False, zorder=3, marker="s", ms=7, mew=0, **patch)
        bound = paths[paths["state"] == "bound"].drop_duplicates("position")
        axes.plot(bound["position"], bound["y"], clip_on=False, zorder=4, **BOUND)
        entries |= {name: patch, "Bound molecules": BOUND}
    legend_below(figure, entries, 4)
    return figure


def _cloud(table: pd.DataFrame, length: float) -> Figure:
    figure = StyledFigure(figsize=(3.6, 4.2))
    scale, label = scaled_axis("Position", "m", length)
    totals = table.groupby("time")["expected"].sum()
    busy = totals.index[totals >= totals.max() / 10]
    times = busy[np.unique(np.linspace(0, len(busy) - 1, 5).astype(int)[:-1])]
    pace, unit = display_unit("s", times)
    panels = figure.subplots(len(times), sharex=True, squeeze=False)[:, 0]
    for axes, time in zip(panels, times, strict=True):
        _bars_and_theory(axes, table[table["time"] == time], scale)
        axes.set_title(f"At {time * pace:g} {unit}")
    panels[-1].set_xlabel(label)
    figure.supylabel("Free molecules per bin", fontsize=8)
    legend_below(figure, {"All molecules": _COUNTED, "Analytic": _THEORY}, 2)
    return figure


def _counts(result: Result) -> Figure:
    table, point = result.tables["counts"], result.scenario.points[0]
    events = sorted(point.events, key=lambda event: event.at)
    width = int(np.clip(8 * point.frame.samples_per_symbol, 100, 300))
    windows = _windows(table, events, width)
    scale, label = scaled_axis("Time", "s", table["time"].max())
    figure = StyledFigure(figsize=(7.2 if events else 3.6, 2.2 + 0.7 * len(windows)))
    counted: dict[str, Any] = {"color": COLOURS[1], "marker": "o", "markersize": 2.5, "ls": "none"}
    entries = {"Counted": counted, "Expected": _THEORY}
    if table["variance"].notna().any():
        entries["± 2σ"] = {"color": "0.85", "linewidth": 6}
    marked: set[int] = set()
    for index, rows in enumerate(windows, start=1):
        axes = figure.add_subplot(len(windows), 1, index)
        time, mean, spread = scale * rows["time"], rows["mean"], 2 * np.sqrt(rows["variance"])
        axes.fill_between(time, np.maximum(mean - spread, 0), mean + spread, color="0.85")
        axes.plot(time, mean, **_THEORY)
        axes.plot(time, rows["count"], **counted)
        if events:
            start, stop = rows["time"].iloc[[0, -1]] - [point.frame.sampling_interval, 0]
            inside = {n: e for n, e in enumerate(events) if start <= e.at + e.over and e.at <= stop}
            entries |= _mark_events(axes, list(inside.values()), scale)
            axes.set_xlim(scale * (start - (stop - start) / 100), scale * stop)
            marked |= inside.keys()
    axes.set_xlabel(label)
    if missing := len(events) - len(marked):
        note = f"Not shown: {missing} of {len(events)} events"
        late = sum(event.at > table["time"].max() for event in events)
        figure.suptitle(note + f" ({late} after the trace's end)" * bool(late), fontsize=8)
    if events:
        figure.set_figheight(1.2 + 1.4 * len(windows))
    figure.supylabel("Molecules at the receiver", fontsize=8)
    legend_below(figure, entries, len(entries))
    return figure


def _windows(table: pd.DataFrame, events: Sequence[Event], width: int) -> list[pd.DataFrame]:
    """A long run would be a solid block, so it is shown about its events, or in three parts."""
    if len(table) <= 3 * width:
        return [table]
    last, starts = len(table) - width, list[int]()
    # Every event's start has a claim to a window before any ramp's end has.
    for moment in [e.at for e in events] + [e.at + e.over for e in events if e.over]:
        sample = int(np.searchsorted(table["time"], moment))
        start = int(np.clip(sample - width // 3, 0, last))
        is_shown = any(each == start or each <= sample < each + 0.8 * width for each in starts)
        if sample < len(table) and not is_shown and len(starts) < _MOST_WINDOWS:
            starts.append(start)
    for start in (0, last, last // 2):
        if len(starts) < 3 and all(abs(start - each) >= width for each in starts):
            starts.append(start)
    return [table.iloc[start : start + width] for start in sorted(starts)]


def _mark_events(axes: Axes, events: Sequence[Event], scale: float) -> dict[str, dict[str, Any]]:
    """Mark them, name them in the title, and give their entries for the legend."""
    entries, lines = {}, []
    for event in events:
        when = shown(event.at, "s")
        if event.over:
            when += f" to {shown(event.at + event.over, 's')}"
            axes.axvspan(scale * event.at, scale * (event.at + event.over), lw=0, zorder=0, **_RAMP)
            entries["Ramp"] = _RAMP | {"linewidth": 6}
        else:
            axes.axvline(scale * event.at, **_EVENT)
            entries["Event"] = _EVENT
        for key, value in event.set.items():
            verb, unit = "ramps" if event.over else "jumps", PARAMETERS[key.partition(".")[2]]
            lines.append(f"{when}: {quantity_name(key).lower()} {verb} to {shown(value, unit)}")
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED - 1 :] = [f"and {len(lines) - _MOST_NAMED + 1} more changes"]
    axes.set_title("\n".join(lines))
    return entries


def _times(table: pd.DataFrame, *, is_passive: bool) -> Figure:
    figure = StyledFigure(figsize=(7.2, 2.4))
    names = _WAITS | ({"arrival": "Release to first entry"} if is_passive else {})
    waits = table.groupby("wait")
    for index, (wait, bins) in enumerate(waits, start=1):
        scale, label = scaled_axis(names[wait], "s", bins["stop"].max())
        axes = figure.add_subplot(1, len(waits), index, xlabel=label, ylabel="Number per bin")
        _bars_and_theory(axes, bins, scale)
    theory = {"Theory": _THEORY} if table["expected"].notna().any() else {}
    legend_below(figure, {"Recorded molecules": _COUNTED, **theory}, 2)
    return figure


def _bars_and_theory(axes: Axes, bins: pd.DataFrame, scale: float) -> None:
    edges = scale * np.append(bins["start"], bins["stop"].iloc[-1])
    axes.stairs(bins["molecules"], edges, fill=True, color=_COUNTED["color"])
    axes.plot((edges[1:] + edges[:-1]) / 2, bins["expected"], **_THEORY)
    axes.set_ylim(bottom=0)
