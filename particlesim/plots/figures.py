"""The figures of any result."""

from __future__ import annotations

import base64
from collections.abc import Callable

from matplotlib.figure import Figure

from analytic.inputs.checks import choice
from particlesim.link.transmission import Transmission
from particlesim.measured.decoding.symbols import Decoding
from particlesim.measured.fitting.estimate import ParameterFit
from particlesim.measured.packets.decoder import PacketDecoding
from particlesim.plots.cells import point_settings
from particlesim.plots.decode import decoding_figure
from particlesim.plots.fit import fit_figure
from particlesim.plots.packets import packets_figure
from particlesim.plots.paper import paper_figures
from particlesim.plots.preview import preview_figures
from particlesim.plots.report import validation_report
from particlesim.plots.style import SCREEN_DPI, render, screen_width, with_style
from particlesim.plots.sweep.scores import sweep_figures
from particlesim.plots.timeline import timeline_figures
from particlesim.plots.trace.animation import molecule_gif
from particlesim.plots.trace.figures import trace_figures
from particlesim.plots.trace.viewer import view
from particlesim.plots.validate import validation_figures
from particlesim.results.result import Result, Tables

_FIGURES: dict[str, Callable[[Result], dict[str, Figure]]] = {
    "run": sweep_figures,
    "preview": preview_figures,
    "paper": paper_figures,
    "validate": validation_figures,
    "trace": trace_figures,
    "decode": lambda result: _decoding_figures(result.tables),
    "fit": lambda result: {"fit": fit_figure(result.table, "normalised" in result.details)},
    "record": lambda result: {},
}


class Figures(dict[str, Figure]):
    """Figures by name, all of which Jupyter shows."""

    def _repr_html_(self) -> str | None:
        images = (
            f'<img alt="{name}" width="{screen_width(figure)}" style="vertical-align: top" '
            f'src="data:image/png;base64,'
            f'{base64.b64encode(render(figure, "png", 2 * SCREEN_DPI)).decode()}">'
            for name, figure in self.items()
        )
        return "\n".join(images) or None


def _decoding_figures(tables: Tables) -> dict[str, Figure]:
    return {"decoding": (packets_figure if "packets" in tables else decoding_figure)(tables)}


def draw(
    result: Result | Transmission | Decoding | PacketDecoding | ParameterFit,
) -> dict[str, Figure]:
    """The figures of a result by name, drawn from its tables alone. Jupyter shows one, or all.

    >>> from particlesim import load_scenario, run
    >>> list(draw(run(load_scenario("paper", {"run.trials": 2}))))
    ['ber', 'accuracy', 'distance_rmse']
    """
    with with_style():
        if isinstance(result, Transmission):
            return Figures(timeline_figures([t.timeline for t in result.transmitters or [result]]))
        if isinstance(result, Decoding | PacketDecoding):
            return Figures(_decoding_figures(result.tables))
        if isinstance(result, ParameterFit):
            return Figures(fit=fit_figure(result.table))
        figures = Figures(_FIGURES[choice("The command", result.command, _FIGURES)](result))
        if (table := result.tables.get("timeline")) is not None:
            each = table.groupby("transmitter") if "transmitter" in table else [(0, table)]
            settings = point_settings(result, table.head(1).to_dict("records")[0])
            figures.update(timeline_figures([rows for _, rows in each], settings))
        return figures


def figure_files(result: Result) -> dict[str, bytes]:
    """Everything in a result folder that is made from its tables, by file name."""
    figures = draw(result)
    files = {f"{stem}.{f}": render(figures[stem], f) for stem in figures for f in ("png", "pdf")}
    if result.command == "validate":
        files["report.html"] = validation_report(result, figures).encode(errors="replace")
    if result.command == "trace":
        with with_style():
            files["molecules.gif"] = molecule_gif(result)
        files["viewer.html"] = view(result).html.encode()
    return files
