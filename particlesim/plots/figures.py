"""The figures of any result."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from particlesim.link.outcome import Transmission
from particlesim.measured.decoded import Decoding
from particlesim.measured.fitted import ParameterFit
from particlesim.plots.animation import molecule_gif
from particlesim.plots.decoding import decoding_figure
from particlesim.plots.fitting import fit_figure
from particlesim.plots.paper import paper_figures
from particlesim.plots.report import validation_report
from particlesim.plots.style import render, with_style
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


def draw(result: Result | Transmission | Decoding | ParameterFit) -> dict[str, Figure]:
    """The figures of a result by name, drawn from its tables alone."""
    with with_style():
        if isinstance(result, Transmission):
            return {"timeline": timeline_figure(result.timeline)}
        if isinstance(result, Decoding):
            return {"decoding": decoding_figure(result)}
        if isinstance(result, ParameterFit):
            return {"fit": fit_figure(result)}
        figures = _FIGURES[result.command](result)
        if "timeline" in result.tables:
            figures["timeline"] = timeline_figure(result.tables["timeline"])
        return figures


def image_files(figures: Mapping[str, Figure]) -> dict[str, bytes]:
    return {f"{stem}.{f}": render(figures[stem], f) for stem in figures for f in ("png", "pdf")}


def figure_files(result: Result) -> dict[str, bytes]:
    """Everything in a result folder that is made from its tables, by file name."""
    figures = draw(result)
    files = image_files(figures)
    if result.command == "validate":
        files["report.html"] = validation_report(result, figures).encode(errors="replace")
    if result.command == "trace":
        with with_style():
            files["molecules.gif"] = molecule_gif(result)
    return files
