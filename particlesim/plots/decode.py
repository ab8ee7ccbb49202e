"""A decoded recording: the signal, the fit and the decisions."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analytic.aliases import Floats
from analytic.inputs.errors import InputError
from particlesim.plots.style import COLOURS, StyledFigure, legend_below
from particlesim.results.result import Tables

_PER_ROW, _MOST_ROWS = 50, 6
_DIGITS_HEIGHT, _SPIKES_HEIGHT = 0.91, 0.05  # of a row
_SURE = 0.9
_SIGNAL: dict[str, Any] = {"color": "0.62", "linewidth": 1.3}
_FIT: dict[str, Any] = {"color": COLOURS[1], "linewidth": 0.9, "linestyle": (0, (4, 1))}
_PILOTS: dict[str, Any] = {"color": "0.92", "linewidth": 7}
_ERROR: dict[str, Any] = {"color": COLOURS[2], "marker": "x", "linestyle": "none", "mew": 1.3}
_SPIKE: dict[str, Any] = {"color": "0.3", "marker": "^", "linestyle": "none", "markersize": 3.5}
_UNSURE: dict[str, Any] = {"color": "#f7dd8a", "marker": "s", "linestyle": "none", "markersize": 8}


def decoding_figure(tables: Tables) -> Figure:
    """Rows of up to 50 symbols. Of a long frame, six rows spread from its start to its end."""
    if "decoding" not in tables:
        raise InputError("A format 1 folder holds only the bits. Decode the recording again.")
    decisions, count = tables["decisions"], len(tables["decisions"])
    starts = decisions["start"].to_numpy()
    wrong = decisions["symbol"] != decisions.get("sent", decisions["symbol"])
    rows = math.ceil(count / _PER_ROW)
    length = math.ceil(count / rows)
    shown = np.linspace(0, rows - 1, min(rows, _MOST_ROWS)).round().astype(int)
    # Two edges past the last start: the last pulse may peak in the interval after its own.
    interval = float(np.median(np.diff(starts)))
    edges = np.append(starts, starts[-1] + interval * np.arange(1, length + 2))

    figure = StyledFigure(figsize=(7.2, 0.8 + 1.4 * shown.size))
    panels = figure.subplots(shown.size, squeeze=False)[:, 0]
    for axes, row in zip(panels, shown, strict=True):
        first = row * length
        _draw_row(axes, tables, edges, range(first, min(first + length, count)), wrong)
        axes.set_xlim(edges[first], edges[first + length + (row == rows - 1)])
    panels[-1].set_xlabel("Time (s)")
    legend = {"Recording": _SIGNAL, "Fit to the decisions": _FIT, "Pilots": _PILOTS}
    if tables["decoding"]["spike"].any():
        legend["Spike, left out"] = _SPIKE
    if _unsure(decisions).any():
        legend[f"Under {_SURE:.0%} sure"] = _UNSURE
    if "sent" in decisions:
        legend[f"Wrong bits: {wrong.sum():,}"] = _ERROR
    legend_below(figure, legend, len(legend) if len(legend) < 5 else 3)
    return figure


def _unsure(decisions: Any) -> Any:
    return decisions["probability"].between(1 - _SURE, _SURE)


def _draw_row(axes: Axes, tables: Tables, edges: Floats, symbols: range, wrong: Any) -> None:
    table, decisions = tables["decoding"], tables["decisions"]
    pilots = decisions["pilot"].sum()
    table = table[table["time"].between(edges[symbols.start], edges[symbols.stop + 1])]
    heard = table[~table["spike"]]
    axes.plot(heard["time"], heard["signal"], **_SIGNAL)
    axes.plot(table["time"], table["fit"], **_FIT)
    low, high = axes.get_ylim()
    axes.set(ylabel="Signal", ylim=(low, high + 0.3 * (high - low)))  # room for the digits
    axes.set_title(f"Symbols {symbols.start + 1:,} to {symbols.stop:,}", loc="right", pad=2)
    axes.grid(False)
    if symbols.start < pilots:
        end = edges[min(pilots, symbols.stop)]
        axes.axvspan(edges[symbols.start], end, color=_PILOTS["color"], linewidth=0, zorder=0)
    along = axes.get_xaxis_transform()
    borders = edges[symbols.start : symbols.stop + 1]
    axes.vlines(borders, 0, 1, transform=along, color="0.85", linewidth=0.4, zorder=1)
    if (spikes := table["time"][table["spike"]]).size:
        axes.plot(spikes, np.full(spikes.size, _SPIKES_HEIGHT), transform=along, **_SPIKE)
    unsure = _unsure(decisions)
    for index in symbols:
        middle = (edges[index] + edges[index + 1]) / 2
        digit = str(decisions["symbol"][index])
        axes.text(middle, _DIGITS_HEIGHT, digit, transform=along, ha="center", va="center")
        if unsure[index]:
            axes.plot(middle, _DIGITS_HEIGHT + 0.01, transform=along, **_UNSURE)
        if wrong[index]:
            axes.plot(middle, _DIGITS_HEIGHT - 0.1, transform=along, **_ERROR)
