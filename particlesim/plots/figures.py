"""The figures of any result."""

import matplotlib as mpl
from matplotlib.figure import Figure

from particlesim.link.outcome import Transmission
from particlesim.plots.animation import molecule_gif
from particlesim.plots.paper import paper_figures
from particlesim.plots.report import validation_report
from particlesim.plots.style import STYLE, render
from particlesim.plots.sweep import sweep_figures
from particlesim.plots.timeline import timeline_figure
from particlesim.plots.trace import trace_figures
from particlesim.plots.validation import validation_figures
from particlesim.study.result import Result

_FIGURES = {
    "run": sweep_figures,
    "paper": paper_figures,
    "validate": validation_figures,
    "trace": trace_figures,
}


def draw(result: Result | Transmission) -> dict[str, Figure]:
    """The result's figures by name, drawn from its tables alone."""
    with mpl.rc_context(STYLE):
        if isinstance(result, Transmission):
            return {"timeline": timeline_figure(result.timeline)}
        figures = _FIGURES[result.command](result)
        if "timeline" in result.tables:
            figures["timeline"] = timeline_figure(result.tables["timeline"])
        return figures


def figure_files(result: Result) -> dict[str, bytes]:
    """Everything in a result folder that is made from its tables, by file name."""
    figures = draw(result)
    files = {f"{stem}.{f}": render(figures[stem], f) for stem in figures for f in ("png", "pdf")}
    if result.command == "validate":
        files["report.html"] = validation_report(result, figures).encode(errors="replace")
    if result.command == "trace":
        with mpl.rc_context(STYLE):
            files["molecules.gif"] = molecule_gif(result)
    return files
