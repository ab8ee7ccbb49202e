"""One release's pulse, with the instants at which it is sampled."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from particlesim.plots.cells import pulse_subject
from particlesim.plots.style import COLOURS, StyledFigure, legend_below, name_subject, series_style
from particlesim.plots.wording import display_unit
from particlesim.results.result import Result

_PULSE: dict[str, Any] = {"color": "black"}
_CLOSED_FORM: dict[str, Any] = {"color": COLOURS[4], "linestyle": (0, (2.5, 2.5))}
_SAMPLES: dict[str, Any] = {"color": COLOURS[1], "marker": "o", "linestyle": "none"}
_EDGES: dict[str, Any] = {"color": COLOURS[2], "linestyle": "--", "linewidth": 0.7}
_MOST_EDGES, _MOST_SAMPLES = 40, 600


def preview_figures(result: Result) -> dict[str, Figure]:
    frame, summary = result.scenario.points[0].frame, result.table.iloc[0]
    pulse, samples = result.tables["pulse"], result.tables["response"]
    grid = result.scenario.points[0].grid
    visible = pulse["time"][pulse["response"] >= 0.02 * pulse["response"].max()].max()
    passed = min(
        visible,
        summary["arrival_time"] + 8 * max(summary["pulse_width"], 0),
        12 * summary["peak_time"] + frame.release_duration,
    )
    if grid.turnover or len(grid.reading().sensors) > 1:  # the summary may be of another pulse
        passed = min(
            visible, 30 * pulse["time"][pulse["response"].idxmax()] + frame.release_duration
        )
    end = frame.symbol_interval * max(np.ceil(passed / frame.symbol_interval), 1)
    scale, unit = display_unit("s", [end])
    samples = samples[samples["time"] <= end * (1 + 1e-9)]

    figure = StyledFigure(figsize=(5.2, 2.9))
    axes = figure.add_subplot(xlabel=f"Time after the release ({unit})", ylabel="Expected count")
    axes.grid(False, axis="x")
    axes.plot(scale * pulse["time"], frame.molecules * pulse["response"], **_PULSE)
    curves = {"Pulse": _PULSE}
    if "closed_form" in pulse:
        axes.plot(scale * pulse["time"], frame.molecules * pulse["closed_form"], **_CLOSED_FORM)
        curves["Closed form"] = _CLOSED_FORM
    size = 4 if len(samples) < 80 else 1.5
    axes.plot(
        scale * samples["time"],
        frame.molecules * samples["response"],
        ms=size,
        clip_on=False,
        **_SAMPLES,
    )
    every = int(np.ceil(end / frame.symbol_interval / _MOST_EDGES))
    for edge in np.arange(0, end * (1 + 1e-9), every * frame.symbol_interval):
        axes.axvline(scale * edge, zorder=1, **_EDGES)
    axes.set(xlim=(-0.01 * scale * end, 1.01 * scale * end), ylim=(0, None))
    title = f"One release of {frame.molecules:,} molecules"
    name_subject(figure, [title, *pulse_subject(result, result.table.to_dict("records")[0])])
    edges = "Symbol edges" if every == 1 else f"Edge of 1 symbol in {every}"
    legend_below(figure, curves | {"Samples": _SAMPLES, edges: _EDGES}, 2 + len(curves))
    figures: dict[str, Figure] = {"response": figure}
    if grid.is_placed and "responses" in result.tables:
        table = result.tables["responses"]
        each = table[table["species"] == table.groupby("transmitter")["species"].transform("min")]
        if each.groupby(["transmitter", "sensor"]).ngroups > 1:
            figures["responses"] = _responses(
                each, len(result.scenario.points[0].setup.transmitters)
            )
    if "segments" in result.tables:
        from particlesim.plots.network import network_figure  # NetworkX is slow to load

        figures["network"] = network_figure(result)
    return figures


def _responses(table: pd.DataFrame, transmitters: int) -> Figure:
    """A panel for each node that releases, with a curve for each sensor."""
    by_curve = table.groupby(["transmitter", "sensor"])["response"]
    is_visible = table["response"] >= np.maximum(
        0.02 * by_curve.transform("max"), 1e-3 * table["response"].max()
    )
    end = min(1.2 * table["time"][is_visible].max(), _MOST_SAMPLES * table["time"].min())
    (scale, unit), nodes = (
        display_unit("s", [end]),
        table[table["time"] <= end].groupby("transmitter"),
    )
    figure = StyledFigure(figsize=(5.2, 1.3 + 1.5 * len(nodes)))
    panels = figure.subplots(len(nodes), sharex=True, squeeze=False)[:, 0]
    entries = {}
    for axes, (node, rows) in zip(panels, nodes, strict=True):
        for sensor, own in rows.groupby("sensor"):
            style = entries[f"Sensor {sensor}"] = series_style(sensor) | {
                "markersize": 3 * (len(own) < 80)
            }
            axes.plot(scale * own["time"], own["response"], **style)
        name = f"transmitter {node}" if node < transmitters else f"relay {node - transmitters}"
        axes.set(title=f"From {name}", ylim=(0, None), xlim=(0, None))
    panels[-1].set_xlabel(f"Time after the release ({unit})")
    figure.supylabel("Expected count per molecule", fontsize=8)
    legend_below(figure, entries, 4)
    return figure
