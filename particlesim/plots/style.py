"""One look for every figure: a journal's column width, and legible in grey."""

import io
import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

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
    # A user's own matplotlibrc applies, but for what these figures cannot be drawn with.
    "text.usetex": False,
    "text.parse_math": True,
    "figure.autolayout": False,
    "pdf.use14corefonts": False,
}
NO_ERROR = "No error seen: 95% upper bound"
SCREEN_DPI = 130
DENSE = 40  # points of a curve, beyond which its marks are drawn lighter
_ARROW = Path(
    [(0, -0.15), (0, -1), (-0.17, -0.68), (0, -1), (0.17, -0.68)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
_MOST_ARROWS = 12  # of one curve


class StyledFigure(Figure):
    """A figure that keeps its look wherever it is saved, and that Jupyter shows without pyplot."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with with_style():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        # Twice the pixels that it is shown at, to be sharp on dense screens.
        return render(self, "png", 2 * SCREEN_DPI), {"width": screen_width(self)}


class Bound(Line2D):
    """Marks that stand for values that the trials did not resolve. Its label explains them."""

    curve: object = None  # the same for a curve's markers and for its arrows


@contextmanager
def with_style() -> Iterator[None]:
    with mpl.rc_context(STYLE):
        yield


def single_axes(x_label: str, y_label: str, height: float = 2.9) -> tuple[Figure, Axes]:
    figure = StyledFigure(figsize=(3.6, height))
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def series_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def literal(text: object) -> str:
    """Users' text, kept from Matplotlib's maths parser."""
    return str(text).replace("$", r"\$")


def name_subject(figure: Figure, phrases: Sequence[str]) -> None:
    """Say above a figure what it shows. It grows by as much, so its axes keep their size."""
    width, lines = int(15 * figure.get_figwidth()), list[str]()
    for phrase in phrases:
        if lines and len(lines[-1]) + len(phrase) + 2 <= width:
            lines[-1] += f". {phrase}"
        else:
            lines += textwrap.wrap(phrase, width)
    if lines:
        figure.suptitle(literal("\n".join(lines)), fontsize=8)
        figure.set_figheight(figure.get_figheight() + 0.14 * len(lines))


def plot_interval(
    axes: Axes,
    x: Any,
    table: pd.DataFrame,
    column: str,
    scale: float = 1.0,
    zero_means: str = NO_ERROR,
    **style: Any,
) -> None:
    """A curve with 95% bars. On a log axis a zero is drawn as an arrow from its upper bound."""
    x = np.asarray(x)
    value, low, high = (
        scale * table[column + end].to_numpy(float) for end in ("", "_low", "_high")
    )
    unseen = (value == 0) & (axes.get_yscale() == "log")
    value = np.where(unseen, np.nan, value)
    seen = np.isfinite(value)
    axes.plot(x, value, **style)
    alpha = min(max(DENSE / max(x.size, 1), 0.06), 1)  # many bars would bury the curves
    axes.vlines(x[seen], low[seen], high[seen], color=style["color"], linewidth=0.8, alpha=alpha)
    plot_bounds(axes, x[unseen], high[unseen], zero_means, style)


def plot_bounds(
    axes: Axes, x: Any, y: Any, meaning: str, style: Mapping[str, Any], *, upwards: bool = False
) -> None:
    """A curve's marker with an arrow. Bounds are often equal, so those of curves step aside."""
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if not x.size:
        return
    look: dict[str, Any] = dict(style) | {"linestyle": "none", "clip_on": False}
    arrow = Path(np.multiply(_ARROW.vertices, -1 if upwards else 1), _ARROW.codes)
    step = 1 if x.size <= _MOST_ARROWS else math.ceil(2 * x.size / _MOST_ARROWS)
    heads: dict[str, Any] = {"marker": arrow, "markersize": 24, "markerfacecolor": "none"}
    marks = Bound(x, y, **look), Bound(x[::step], y[::step], label=meaning, **look | heads)
    for mark in marks:
        mark.curve = marks[0]
        mark.set_in_layout(False)
        axes.add_line(mark)
    axes.update_datalim(np.column_stack([x, y * (2 if upwards else 0.5)]))  # room for the arrows
    axes.autoscale_view()
    _step_aside(axes)


def _step_aside(axes: Axes) -> None:
    """Shift by points, not by data, so that the lines still hold the true values."""
    bounds = [line for line in axes.lines if isinstance(line, Bound)]
    places = {bound: set(np.ravel(bound.get_xdata())) for bound in bounds if bound.curve is bound}
    takers = Counter(place for each in places.values() for place in each)
    crowded: list[object] = [c for c in places if any(takers[place] > 1 for place in places[c])]
    for bound in bounds:
        if bound.curve in crowded:
            slot = crowded.index(bound.curve) - (len(crowded) - 1) / 2
            inches = slot * float(np.clip(32 / len(crowded), 3, 6)) / 72
            shift = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
            bound.set_transform(axes.transData + shift)


def fit_log_axis(shared: Sequence[Axes], *, plain: bool = False) -> None:
    """Set the limits of a vertical log axis that some axes share; with `plain`, the ticks too."""
    first = shared[0]
    if not any(np.isfinite(axes.dataLim.minposy) for axes in shared):
        first.set_ylim(0.1, 1)
    low, high = first.get_ylim()
    if any(isinstance(line, Bound) for axes in shared for line in axes.lines):
        # Equal bounds alone would fill the height, and an arrow must end inside the axes.
        spare = max(30 * low / high, 1) ** 0.5
        low, high = low / spare / (high / low) ** 0.08, min(high * spare, max(high, 1))
        first.set_ylim(low, high * (high / low) ** (0.08 * plain))
    if plain:
        plain_log_ticks(first.yaxis, *first.get_ylim())


def plain_log_ticks(axis: Axis, low: float, high: float, most: int = 7) -> None:
    """Ticks such as 0.9, 1, 1.1 or 200, 500, 1000, where powers of ten would be too few."""
    if low < 1e-3 or high > 2e5:
        return
    locators = [LogLocator(subs=subs, numticks=99) for subs in ((1, 2, 5), (1, 3), (1,))]
    for locator in [MaxNLocator(most - 1, steps=[1, 2, 5, 10])] if high < 6 * low else locators:
        ticks = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        if len(ticks) <= most:
            axis.set_major_locator(FixedLocator(ticks))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
            return


def legend_below(figure: Figure, entries: Mapping[str, Mapping[str, Any]], columns: int) -> None:
    """A legend outside the axes, where it can hide no data. It explains any arrows too."""
    handles = [Line2D([], [], label=label, **style) for label, style in entries.items()]
    arrows: dict[str, Any] = {
        str(line.get_label()): line.get_marker()
        for axes in figure.axes
        for line in axes.lines
        if isinstance(line, Bound) and not str(line.get_label()).startswith("_")
    }
    for label, arrow in arrows.items():
        marker = r"$\uparrow$" if arrow.vertices[1, 1] > 0 else r"$\downarrow$"
        handles.append(Line2D([], [], label=label, color="0.3", ls="", marker=marker, ms=7, mew=0))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2)


def screen_width(figure: Figure) -> int:
    return round(figure.get_figwidth() * SCREEN_DPI)


def render(figure: Figure, file_format: str, dpi: int = 300) -> bytes:
    buffer = io.BytesIO()
    with with_style():
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
