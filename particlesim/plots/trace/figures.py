"""Figures of recorded molecules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytic.timeline import Event
from particlesim.plots.cells import trace_subject
from particlesim.plots.style import COLOURS, StyledFigure, legend_below, name_subject
from particlesim.plots.trace.scene import Scene, event_lines, scaled_axis
from particlesim.plots.wording import display_unit
from particlesim.results.result import Result

RECEIVER: dict[str, Any] = {
    "color": COLOURS[1],
    "alpha": 0.35,
    "linewidth": 6,
    "solid_capstyle": "butt",
}
# Its edge keeps a thin receiver in sight.
RECEIVER_AREA: dict[str, Any] = {"color": COLOURS[1], "alpha": 0.35, "linewidth": 1.5}
BOUND: dict[str, Any] = {"color": COLOURS[2], "marker": "D", "markersize": 3, "linestyle": "none"}
_OTHER: dict[str, Any] = {"color": COLOURS[3]}
_THEORY: dict[str, Any] = {"color": "black"}
_COUNTED: dict[str, Any] = {"color": "0.75", "linewidth": 6}
_EVENT: dict[str, Any] = {"color": COLOURS[2], "linestyle": "-.", "linewidth": 1}
_RAMP: dict[str, Any] = {"color": COLOURS[5], "alpha": 0.2}
_PLANE_COLOURS = ("black", COLOURS[3])  # neither the receiver's nor the bound molecules'
_PATHS_SHOWN = 24
_MOST_WINDOWS = 6
_MOST_NAMED = 3  # events in a window's title
_WAITS = {
    "binding": {"arrival": "Release to first binding", "dwell": "Dwell time while bound"},
    "passive": {"arrival": "Release to first entry"},
    "absorbing": {"arrival": "Release to absorption", "stay": "Release to exit or decay"},
}


def trace_figures(result: Result) -> dict[str, Figure]:
    scene = Scene(result)
    plane = {"plane": _plane(scene)} if scene.across else {}
    figures = plane | {
        "paths": _paths(result, scene),
        "cloud": _cloud(result.tables["cloud"], scene),
        "counts": _counts(result, scene),
        "times": _times(result.tables["times"], scene.sensor),
    }
    for figure in figures.values():
        name_subject(figure, [*trace_subject(result), *figure.get_suptitle().splitlines()])
    return figures


def _paths(result: Result, scene: Scene) -> Figure:
    paths, events = result.tables["trajectories"], result.tables["events"]
    chosen = scene.molecules[:: -(-scene.molecules.size // _PATHS_SHOWN)]
    paths, events = (table[table["molecule"].isin(chosen)] for table in (paths, events))
    first_sample = result.tables["counts"]["time"].iloc[0]
    end = np.nanmax([paths["time"].max(), events["time"].max(), first_sample])
    pace, x_label = scaled_axis("Time", "s", end)
    scale = scene.along.scale
    figure = StyledFigure(figsize=(7.2, 3.4))
    axes = figure.add_subplot(xlabel=x_label, ylabel=scene.along.label)
    for index, (_, path) in enumerate(paths.groupby("molecule")):
        grey = str(0.2 + index % 4 / 7)
        axes.plot(path["time"] * pace, path["position"] * scale, color=grey, linewidth=0.6)
    track = scene.track
    times = pace * np.append(track["time"], max(end, track["time"].max()))
    low, high = (np.append(track[side], track[side].iloc[-1]) for side in ("low", "high"))
    axes.fill_between(times, low, high, step="post", **RECEIVER_AREA)
    axes.set(xlim=(0, end * pace * 1.02), ylim=scene.along.limits)
    title = f"{chosen.size} of {scene.molecules.size} recorded molecules"
    entries = {title: {"color": "0.4", "linewidth": 0.6}, "Receiver": RECEIVER}
    for ends in scene.others:
        axes.axhspan(ends[0], ends[1], **RECEIVER_AREA | _OTHER)
        entries["Other sensors"] = RECEIVER | _OTHER
    caught = events[events["event"].isin(["bind", "absorb"])]
    times, places = caught["time"] * pace, caught["position"] * scale
    axes.plot(times, places, **BOUND)
    if scene.sensor == "binding" or (caught["event"] == "bind").any():
        until = events.groupby("molecule")["time"].shift(-1).fillna(end)
        until = until[caught.index].mask(caught["event"] == "absorb", caught["time"])
        axes.hlines(places, times, until * pace, BOUND["color"], linewidth=3)
        entries["Binding episode"] = BOUND | {"linestyle": "-", "linewidth": 3}
    if scene.sensor == "absorbing" or (caught["event"] == "absorb").any():
        entries["Absorption"] = BOUND
    legend_below(figure, entries, 4)
    return figure


def _plane(scene: Scene) -> Figure:
    paths, up = scene.places(), scene.across[0]
    figure = StyledFigure(figsize=(7.2, 2.6))
    axes = figure.add_subplot(xlabel=scene.along.label, ylabel=up.label)
    axes.set(xlim=scene.along.limits, ylim=up.limits)
    entries: dict[str, dict[str, Any]] = {}
    for molecule, colour in zip(paths["molecule"].unique(), _PLANE_COLOURS, strict=False):
        path = paths[paths["molecule"] == molecule]
        style: dict[str, Any] = {"color": colour, "linewidth": 0.7}
        axes.plot(path["position"], path[up.column], **style)
        entries[f"Path of molecule {molecule}"] = style
    ends = scene.track["low"].min(), scene.track["high"].max()
    name = "Receiver" if len(scene.track) == 1 else "Range of the receiver"
    if scene.sensor == "passive":
        axes.fill_between(ends, *up.receiver, **RECEIVER_AREA)
        entries[name] = RECEIVER
    else:
        # The marker keeps a receiver in sight that is shorter than a bound molecule's mark.
        patch: dict[str, Any] = RECEIVER | {"alpha": 1, "linewidth": 7}
        axes.plot(ends, up.receiver, clip_on=False, zorder=3, marker="s", ms=7, mew=0, **patch)
        caught = paths[paths["state"] == scene.caught].drop_duplicates("position")
        axes.plot(caught["position"], caught[up.column], clip_on=False, zorder=4, **BOUND)
        entries |= {name: patch, f"{scene.caught.capitalize()} molecules": BOUND}
    legend_below(figure, entries, 4)
    return figure


def _cloud(table: pd.DataFrame, scene: Scene) -> Figure:
    figure = StyledFigure(figsize=(3.6, 4.2))
    along = scene.along
    totals = table.groupby("time")["expected"].sum()
    busy = totals.index[totals >= totals.max() / 10]
    times = busy[np.unique(np.linspace(0, len(busy) - 1, 5).astype(int)[:-1])]
    pace, unit = display_unit("s", times)
    # Bins may differ in width, so their heights are densities.
    widths = along.scale * (table["stop"] - table["start"])
    table = table.assign(molecules=table["molecules"] / widths, expected=table["expected"] / widths)
    panels = figure.subplots(len(times), sharex=True, squeeze=False)[:, 0]
    for axes, time in zip(panels, times, strict=True):
        _bars_and_theory(axes, table[table["time"] == time], along.scale)
        axes.set_title(f"At {time * pace:g} {unit}")
    panels[-1].set(xlabel=along.label, xlim=along.limits)
    figure.supylabel(f"Free molecules per {along.unit}", fontsize=8)
    legend_below(figure, {"All molecules": _COUNTED, "Analytic": _THEORY}, 2)
    return figure


def _counts(result: Result, scene: Scene) -> Figure:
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
    figure.supylabel(scene.count_label, fontsize=8)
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
        if event.over:
            axes.axvspan(scale * event.at, scale * (event.at + event.over), lw=0, zorder=0, **_RAMP)
            entries["Ramp"] = _RAMP | {"linewidth": 6}
        else:
            axes.axvline(scale * event.at, **_EVENT)
            entries["Event"] = _EVENT
        lines += event_lines(event)
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED - 1 :] = [f"and {len(lines) - _MOST_NAMED + 1} more changes"]
    axes.set_title("\n".join(lines))
    return entries


def _times(table: pd.DataFrame, sensor: str) -> Figure:
    figure = StyledFigure(figsize=(7.2, 2.4))
    names = {"stay": "Residence time"} | _WAITS[sensor]
    # Where no molecule can get out, as in open space, no stay ends.
    totals = table.groupby("wait")[["molecules", "expected"]].transform("sum").sum(axis=1)
    waits = table[(table["wait"] != "stay") | (totals > 0.01)].groupby("wait")
    figure.set_figwidth(min(3.6 * len(waits), 7.2))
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
