"""One look for every figure: a journal's column width, and legible in grey."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analytic.parameters import PARAMETERS

# Okabe and Ito's colours. Marker and dash differ too, so no curve relies on colour alone.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "os^Dv<>PXh*p"
DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (8, 3)))
MOLECULES_LABEL = r"Molecules per release $N_\mathrm{tx}$"
ACCURACY_LABEL = r"Distance accuracy $P_\mathrm{acc}$"
BER_LABEL = "Bit error ratio"

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_DISPLAY_UNITS = {
    "m": (1e6, "µm"),
    "m/s": (1e6, "µm/s"),
    "m^2/s": (1e12, "µm²/s"),
    "M": (1e9, "nM"),
}


@contextmanager
def with_style() -> Iterator[None]:
    with mpl.rc_context(STYLE):
        yield


def single_axes(x_label: str, y_label: str, height: float = 2.9) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(3.6, height))
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def display_unit(unit: str | None) -> tuple[float, str]:
    """The factor and the name of the unit in which an SI value is shown."""
    return _DISPLAY_UNITS.get(unit or "", (1.0, unit or ""))


def parameter_axis(name: str, suffix: str = "") -> tuple[float, str]:
    """The factor and the label for an estimated parameter: (1e6, "Distance RMSE (µm)")."""
    scale, unit = display_unit(PARAMETERS[name])
    words = name if name.startswith("k_") else name.replace("_", " ").capitalize()
    return scale, f"{words} {suffix}".strip() + (f" ({unit})" if unit else "")


def literal(text: object) -> str:
    """Users' text, kept from Matplotlib's maths parser."""
    return str(text).replace("$", r"\$")


def plot_interval(
    axes: Axes, x: Any, table: pd.DataFrame, column: str, scale: float = 1.0, **style: Any
) -> None:
    """A curve with 95% bars. On a log axis a zero is drawn as an arrow from its upper bound."""
    x = np.asarray(x)
    value, low, high = (
        scale * table[column + end].to_numpy(float) for end in ("", "_low", "_high")
    )
    unseen = (value == 0) & (axes.get_yscale() == "log")
    value = np.where(unseen, np.nan, value)
    axes.plot(x, value, **style)
    axes.vlines(x[~unseen], low[~unseen], high[~unseen], color=style["color"], linewidth=0.8)
    if unseen.any():
        bound = high[unseen]
        axes.errorbar(x[unseen], bound, 0.4 * bound, uplims=True, fmt="_", color=style["color"])
        axes.set_title("Arrows: no error seen; from the 95% upper bound", fontsize=7)


def legend_below(figure: Figure, entries: Mapping[str, Mapping[str, Any]], columns: int) -> None:
    """A legend outside the axes, where it can hide no data."""
    handles = [Line2D([], [], label=label, **style) for label, style in entries.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2)


def render(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with with_style():
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
