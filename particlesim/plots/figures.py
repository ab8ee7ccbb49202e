"""The figures of any result."""

import matplotlib as mpl
from matplotlib.figure import Figure

from particlesim.plots.paper import paper_figures
from particlesim.plots.style import STYLE, render
from particlesim.plots.sweep import sweep_figures
from particlesim.study.result import Result

_FIGURES = {"run": sweep_figures, "paper": paper_figures}


def draw(result: Result) -> dict[str, Figure]:
    """The result's figures by name, drawn from its tables alone."""
    with mpl.rc_context(STYLE):
        return _FIGURES[result.command](result)


def figure_files(result: Result) -> dict[str, bytes]:
    """Everything in a result folder that is made from its tables, by file name."""
    figures = draw(result)
    return {f"{stem}.{f}": render(figures[stem], f) for stem in figures for f in ("png", "pdf")}
