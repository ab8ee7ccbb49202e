"""A network as its graph, with its flows and its nodes."""

from collections import defaultdict
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from analytic.aliases import Floats
from analytic.geometry.sensor import OnSegment
from particlesim.plots.style import COLOURS, StyledFigure, legend_below, literal, plain_log_ticks
from particlesim.plots.wording import display_unit
from particlesim.results.result import Result

_MOST_NAMED, _MOST_ARROWS, _MOST_STRESSED = 30, 150, 700  # segments, segments, and nodes
_MARK: dict[str, Any] = {"linestyle": "none", "markersize": 7, "markeredgecolor": "black"}
_STYLES: dict[str, dict[str, Any]] = {
    "Transmitter": _MARK | {"marker": "*", "color": COLOURS[2], "markersize": 11},
    "Relay's release": _MARK | {"marker": "P", "color": COLOURS[5]},
    "Sensor": _MARK | {"marker": "s", "color": COLOURS[6]},
    "Inlet": _MARK | {"marker": "o", "color": "white", "markersize": 9},
    "Outlet": _MARK | {"marker": "o", "color": "black", "markersize": 6},
    "Pump": _MARK | {"marker": "D", "color": "white", "markersize": 5},
}
_STILL: dict[str, Any] = {"color": "0.6", "linestyle": ":", "linewidth": 1.5}
_BEHIND: dict[str, Any] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}


def network_figure(result: Result) -> Figure:
    """A sketch: only the connections are given, so lengths are roughly to scale at best."""
    channel: Any = result.scenario.points[0].channel
    segments, nodes = result.tables["segments"], result.tables["nodes"]
    ends = [
        (each.from_, each.to) for each in channel.segments
    ]  # as text, whatever a CSV made of it
    curves = _curves(ends, segments["length"].to_numpy())
    places = {
        name: curve[end]
        for pair, curve in zip(ends, curves, strict=True)
        for name, end in zip(pair, (0, -1), strict=True)
    }
    extent = np.ptp(curves.reshape(-1, 2), axis=0)
    figure = StyledFigure(figsize=(7.2, float(np.clip(6 * extent[1] / extent[0] + 1.2, 2.6, 6.5))))
    axes = figure.add_subplot(aspect="equal", adjustable="datalim")
    axes.set_axis_off()
    entries = _draw_flows(figure, axes, curves, segments)

    def located(position: Any) -> Floats:
        if isinstance(position, OnSegment):
            share = position.at / channel.segments[position.segment].length
            return _along(curves[position.segment], share)
        return np.asarray(places[str(position)])

    point, inflows = result.scenario.points[0], dict(zip(places, nodes["inflow"], strict=True))
    marks = {
        "Inlet": [places[name] for name in places if inflows[name] > 0],
        "Outlet": [places[name] for name in places if inflows[name] < 0],
        "Pump": [
            _along(c, 0.3)
            for c, s in zip(curves, channel.segments, strict=True)
            if s.flow_rate is not None
        ],
        "Sensor": [located(each.position) for each in channel.sensors],
        "Transmitter": [located(vars(grid.channel)["position"]) for grid in point.setup.grids],
        "Relay's release": [located(each.position) for each in point.relays],
    }
    for name, each in marks.items():
        if each:
            axes.plot(*np.transpose(each), zorder=4, **_STYLES[name])
            entries[name] = _STYLES[name]
        letter = {"Sensor": "S", "Transmitter": "T", "Relay's release": "R"}.get(name)
        for number, place in enumerate(each if letter and len(each) > 1 else ()):
            _label(axes, f"{letter}{number}", place, (0, 10), weight="bold")
    if len(ends) <= _MOST_NAMED:
        for name, place in places.items():
            _label(axes, literal(name), place, (0, -12))
        for number, curve in enumerate(curves):
            _label(axes, str(number), _along(curve, 0.7), (0, 8), color="0.35", style="italic")
    axes.margins(0.08)
    numbered = ", with the segments' numbers in italics" * (len(ends) <= _MOST_NAMED)
    figure.suptitle(
        f"The network and its flow{numbered}. Lengths are only roughly to scale", fontsize=8
    )
    legend_below(figure, entries, len(entries))
    return figure


def _draw_flows(
    figure: Figure, axes: Axes, curves: Floats, segments: pd.DataFrame
) -> dict[str, dict[str, Any]]:
    """Colour gives the speed, and width the cross-section. Returns entries for the legend."""
    velocities = segments["velocity"].to_numpy()
    scale, unit = display_unit("m/s", velocities)
    speeds = scale * np.abs(velocities)
    is_flowing = speeds > 1e-9 * speeds.max()
    widths = np.sqrt(segments["area"] / segments["area"].max()).to_numpy()
    widths = np.maximum((4 if len(curves) <= _MOST_ARROWS else 2) * widths, 0.6)
    axes.add_collection(LineCollection(list(curves[~is_flowing]), **_STILL))
    if is_flowing.any():
        top = speeds.max()
        low = min(max(speeds[is_flowing].min(), top / 1e4), top / 2)
        lines = LineCollection(
            list(curves[is_flowing]), array=speeds[is_flowing], norm=LogNorm(low, top)
        )
        lines.set(linewidth=widths[is_flowing], cmap="viridis", capstyle="round")
        axes.add_collection(lines)
        bar = figure.colorbar(lines, label=f"Mean speed ({unit})", shrink=0.8, pad=0.01)
        plain_log_ticks(bar.ax.yaxis, low, top)
    for curve, velocity in zip(curves[is_flowing], velocities[is_flowing], strict=True):
        if len(curves) <= _MOST_ARROWS:
            tail, head = (_along(curve, 0.42 + side * np.sign(velocity) / 50) for side in (-1, 1))
            arrow = {"arrowstyle": "-|>", "facecolor": "white", "edgecolor": "black", "lw": 0.6}
            axes.annotate("", tuple(head), tuple(tail), arrowprops=arrow | {"mutation_scale": 14})
    return {} if is_flowing.all() else {"No flow": _STILL}


def _curves(ends: list[tuple[str, str]], lengths: Floats) -> Floats:
    """Each segment as points along a line, shape (segments, points, 2).

    Segments between the same two nodes bow apart, and one that returns to its node is a loop.
    """
    places, alike = _node_places(ends, lengths), defaultdict(list)
    for number, pair in enumerate(ends):
        alike[tuple(sorted(pair))].append(number)
    shares = np.linspace(0, 1, 25)[:, None]
    curves = np.empty((len(ends), shares.size, 2))
    for (one, other), numbers in alike.items():
        start, way = places[one], places[other] - places[one]
        for rank, number in enumerate(numbers):
            bow = 2 * (rank - (len(numbers) - 1) / 2) / max(len(numbers) - 1, 1)
            curve = start + shares * way + 1.4 * bow * shares * (1 - shares) * [-way[1], way[0]]
            if one == other:
                turn, radius = 2 * np.pi * shares, lengths[number] / lengths.mean() / (2 * np.pi)
                curve = start + radius * np.hstack([np.sin(turn), 1 - np.cos(turn)])
            curves[number] = curve if ends[number][0] == one else curve[::-1]
    return curves


def _node_places(ends: list[tuple[str, str]], lengths: Floats) -> dict[str, Floats]:
    """Kamada and Kawai's layout, or a spectral one if that is slow. The longer side lies flat."""
    graph = nx.Graph()
    graph.add_nodes_from(name for pair in ends for name in pair)
    # A very short segment would hide its nodes.
    spans = np.clip(lengths / lengths.mean(), 0.4, 3)
    graph.add_weighted_edges_from(
        (*pair, span) for pair, span in zip(ends, spans, strict=True) if pair[0] != pair[1]
    )
    places, height = dict[str, Floats](), 0.0
    for names in nx.connected_components(graph):
        part = nx.Graph(graph.subgraph(names))
        order = [name for name in graph if name in names]
        found: Any = nx.spectral_layout(part, weight=None) if len(part) > 12 else None
        if len(part) <= _MOST_STRESSED:
            found = nx.kamada_kawai_layout(part, pos=found or nx.circular_layout(order))
        points = np.array([found[name] for name in order])
        points = (points - points.mean(axis=0)) @ np.linalg.eigh(np.cov(points.T, bias=True))[1][
            :, ::-1
        ]
        points *= len(part) ** 0.5 / 2 * np.where(points[0] > 0, -1, 1)
        points[:, 1] += height - points[:, 1].max()
        places |= dict(zip(order, points, strict=True))
        height = points[:, 1].min() - 0.6
    return places


def _along(curve: Floats, share: float) -> Floats:
    return np.array([np.interp(share, np.linspace(0, 1, len(curve)), axis) for axis in curve.T])


def _label(axes: Axes, text: str, place: Floats, shift: tuple[int, int], **style: Any) -> None:
    where: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    axes.annotate(text, tuple(place), shift, fontsize=7, bbox=_BEHIND, zorder=5, **where, **style)
