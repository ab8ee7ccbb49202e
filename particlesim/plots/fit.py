"""A fit and its residuals."""

import pandas as pd
from matplotlib.figure import Figure

from particlesim.plots.style import StyledFigure, legend_below, series_style


def fit_figure(table: pd.DataFrame) -> Figure:
    is_dense = len(table) > 400
    figure = StyledFigure(figsize=(7.2 if is_dense else 3.6, 3.8))
    curves, residuals = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    legend = {}
    for index, (distance, rows) in enumerate(table.groupby("distance")):
        style = series_style(index)
        style.update(linestyle="none", markerfacecolor="none", markersize=1.5 if is_dense else 3.5)
        curves.plot(rows["time"], rows["signal"], **style)
        curves.plot(rows["time"], rows["fit"], color=style["color"], linewidth=0.8)
        residuals.plot(rows["time"], rows["signal"] - rows["fit"], **style)
        label = f"{distance * 100:.4g} cm" if distance >= 1e-3 else f"{distance * 1e6:.4g} µm"
        legend[label] = style
    residuals.axhline(0, color="0.4", linewidth=0.6)
    curves.set(ylabel="Signal")
    residuals.set(xlabel="Time (s)", ylabel="Residual")
    legend_below(figure, legend | {"Fit": {"color": "black", "linewidth": 0.8}}, 4)
    return figure
