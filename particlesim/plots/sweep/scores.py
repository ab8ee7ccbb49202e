"""Figures of any sweep: one for each score."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from analytic.aliases import Floats
from particlesim.plots.cells import hop_columns, scored_parameters, scores_to_show
from particlesim.plots.style import ACCURACY_LABEL, BER_LABEL, plain_log_ticks, plot_interval
from particlesim.plots.sweep.layout import SweepLayout
from particlesim.plots.sweep.panels import Curves, heat_map
from particlesim.plots.wording import parameter_axis
from particlesim.results.result import Result

_CRB: dict[str, Any] = {"linewidth": 4, "alpha": 0.25, "marker": "none", "linestyle": "-"}
_CRB_ALONE: dict[str, Any] = _CRB | {"marker": "_", "markersize": 12, "mew": 4, "linestyle": "none"}


def sweep_figures(result: Result) -> dict[str, Figure]:
    """A figure for each score that was measured. Without a sweep there is nothing to draw."""
    if not result.swept_units:
        return {}
    layout, table = SweepLayout(result), scores_to_show(result)
    figures = {}
    if table["ber"].notna().any():
        figures["ber"] = _score(layout, "ber", BER_LABEL, log=True)
    if hop_columns(table) and not layout.is_map:
        single = copy.copy(layout)
        single.table = _single_hops(layout.table)
        if hops := hop_columns(single.table):
            figures["hops"] = _hops(single, hops)
    if table["distance_accuracy"].notna().any():
        figures["accuracy"] = _score(layout, "distance_accuracy", ACCURACY_LABEL, log=False)
    sensed = [name for name in scored_parameters(table) if table[f"{name}_rmse"].notna().any()]
    for name in sensed:
        errors = table[f"{name}_rmse"]
        scale, label = parameter_axis(name, "RMSE", errors)
        log = not (errors == 0).any()
        figures[f"{name}_rmse"] = _score(layout, f"{name}_rmse", label, log=log, scale=scale)
    if sensed and (changes := _rate_changes(result)).any():
        figures["tradeoff"] = _tradeoff(SweepLayout(result, follow=changes), sensed[0])
    return figures


def _rate_changes(result: Result) -> Floats:
    """How far the sweep sets each row's data rate from its transmitter's mean, as a share of it.

    A guard counts only if it is swept. Otherwise it merely follows the pulse's delay.
    """
    has_guard = "frame.guard_symbols" in result.scenario.sweep
    frames = [point.frame for point in result.scenario.points]
    seconds = [f.symbol_interval * (f.block_count if has_guard else f.symbol_count) for f in frames]
    rates = pd.Series([frame.data_bits for frame in frames], dtype=float) / seconds
    means = rates.groupby([point.transmitter for point in result.scenario.points]).transform("mean")
    return np.asarray((rates / means - 1).round(9).reindex(result.table.index).fillna(0))


def score_map(
    layout: SweepLayout, columns: Mapping[str, str], label: str, *, log: bool, scale: float = 1.0
) -> Figure:
    """Heat maps of some columns, by title, on one scale. On a log scale, a zero is grey."""
    names = list(columns.values())
    values = scale * layout.table[names]
    unseen = (values == 0) & log
    low, high = values.mask(unseen).min().min(), values.mask(unseen).max().max()
    if log:
        norm: Normalize = LogNorm(low, high) if low < high else LogNorm(high / 2, high * 2)
    else:
        norm = Normalize(0, 1 if label == ACCURACY_LABEL else high or 1)
    bounds = layout.table[[f"{name}_high" for name in names]].where(unseen.to_numpy())
    meaning = f"No error seen: below {bounds.max().max():.2g} (95%)"
    layers = {title: (values[name], unseen[name]) for title, name in columns.items()}
    figure = heat_map(layout, layers, label, norm if high >= 0 else Normalize(), meaning)
    if log and label != BER_LABEL:
        plain_log_ticks(figure.axes[-1].yaxis, *figure.axes[-1].get_ylim())
    return figure


def _score(
    layout: SweepLayout, column: str, label: str, *, log: bool, scale: float = 1.0
) -> Figure:
    if layout.is_map:
        return score_map(layout, {"": column}, label, log=log, scale=scale)
    curves, key = Curves(layout, [label], log=log), {}
    for (axes,), x, rows, style in curves.having(column):
        bound = rows.get(column.replace("_rmse", "_crb")) if column.endswith("_rmse") else None
        if bound is not None and bound.notna().any():
            is_line = layout.along.is_numeric and bound.count() > 1
            axes.plot(x, bound * scale, **style | (_CRB if is_line else _CRB_ALONE))
            key["Cramér–Rao bound"] = _CRB | {"color": "black"}
        plot_interval(axes, x, rows, column, scale, **style)
    if column == "distance_accuracy":
        axes.set_ylim(-0.04, 1.04)
    elif not log:
        _from_zero(axes, scale * layout.table[f"{column}_high"].max())
    return curves.finish(key, plain=column != "ber")


def _hops(layout: SweepLayout, hops: Mapping[str, str]) -> Figure:
    curves = Curves(layout, list(hops), log=True)
    for panels, x, rows, style in curves.having("any_hop"):
        for axes, column in zip(panels, hops.values(), strict=True):
            plot_interval(axes, x, rows, column, **style)
    return curves.finish({})


def _single_hops(table: pd.DataFrame) -> pd.DataFrame:
    """Without the hops after an amplifier, whose errors are those of two hops or more."""
    single, names = table.copy(), list(table.filter(regex=r"^hop_\d+_ber$"))
    for before, name in itertools.pairwise(names):
        single.loc[table[before].isna(), [name, f"{name}_low", f"{name}_high"]] = np.nan
    return single.assign(any_hop=single[names].max(axis=1))


def _tradeoff(layout: SweepLayout, sensed: str) -> Figure:
    scale, label = parameter_axis(sensed, "RMSE", layout.table[f"{sensed}_rmse"])
    x_label = "Data rate (bit/s)"
    if layout.along.is_numeric and not layout.is_map:
        x_label += f"\nAlong a curve: {layout.along.name}"
    curves = Curves(layout, [BER_LABEL, label], log=True, x_label=x_label)
    for (errors, sensing), _, rows, style in curves.having("bit_rate"):
        sensing.set_yscale("linear")
        plot_interval(errors, rows["bit_rate"], rows, "ber", **style)
        plot_interval(sensing, rows["bit_rate"], rows, f"{sensed}_rmse", scale, **style)
    _from_zero(sensing, scale * layout.table[f"{sensed}_rmse_high"].max())
    if layout.is_map:
        curves.figure.suptitle("A dot for each point of the sweep", fontsize=8)
    return curves.finish({})


def _from_zero(axes: Axes, highest: float) -> None:
    """An error is never negative, even where all are zero."""
    top = max(highest, axes.dataLim.y1) if highest > 0 else 1
    axes.set_ylim(-0.04 * top, 1.05 * top)
