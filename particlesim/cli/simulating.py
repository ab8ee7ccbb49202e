"""The commands that run scenarios, and those that reopen their results."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import particlesim
from analytic.inputs.errors import InputError
from analytic.inputs.units import to_si
from particlesim.cli.arguments import (
    Assignments,
    Out,
    Overwrite,
    ResultFolder,
    ScenarioName,
    Scheduler,
    Workers,
    load,
    present,
)
from particlesim.progress import stage
from particlesim.studies.precompile import compiling_ahead

if TYPE_CHECKING:
    from particlesim.studies.common import Options

commands = typer.Typer()


@commands.command()
def paper(
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Reproduce the paper's five result plots, on the Gaussian model and on particles."""
    scenario, options = load("paper", assignments), _options(out, overwrite, workers, scheduler)
    with compiling_ahead("dfe", workers):
        result = particlesim.reproduce_paper(scenario, **options)
    present(result)


@commands.command()
def run(
    name: ScenarioName,
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario's trials, and write results.csv with figures."""
    scenario, options = load(name, assignments), _options(out, overwrite, workers, scheduler)
    with compiling_ahead(scenario.points[-1].receiver.kind, workers):
        result = particlesim.run(scenario, **options)
    present(result)


@commands.command()
def preview(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Show the pulse, the grid and a run's cost. Writes response.csv."""
    scenario = load(name, assignments)
    with stage("Following the pulse"):
        result = particlesim.preview(scenario, out=out or True, overwrite=overwrite)
    present(result)


@commands.command()
def validate(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    tolerance: Annotated[
        float,
        typer.Option(
            help="The Gaussian model passes if its BER is within a factor of 1 + this "
            "of the particles' BER."
        ),
    ] = 0.2,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test the engines, and compare the Gaussian model with particles. Writes report.html."""
    scenario, options = load(name, assignments), _options(out, overwrite, workers, scheduler)
    present(particlesim.validate(scenario, tolerance=tolerance, **options))


@commands.command()
def trace(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    follow: Annotated[
        int | None, typer.Option(metavar="N", help="Molecules to record.", show_default="500")
    ] = None,
    symbols: Annotated[
        int | None,
        typer.Option(metavar="N", help="Symbols to send.", show_default="5; all with events"),
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="TIME", help='The time between recorded positions, as in "80 ms".'),
    ] = None,
    species: Annotated[
        int, typer.Option(metavar="N", help="The species to trace, numbered from 0.")
    ] = 0,
    transmitter: Annotated[
        int, typer.Option(metavar="N", help="The transmitter to trace, numbered from 0.")
    ] = 0,
    sensor: Annotated[
        int, typer.Option(metavar="N", help="The sensor whose counts are shown, numbered from 0.")
    ] = 0,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Record molecules' trajectories, and draw them with an animation."""
    scenario = load(name, assignments, has_receiver=False)
    seconds = None if every is None else to_si("--every", every, "s")
    where: dict[str, Any] = {"out": out or True, "overwrite": overwrite}
    where |= {"species": species, "transmitter": transmitter, "sensor": sensor}
    with stage("Following the molecules"):
        result = particlesim.trace(scenario, follow=follow, symbols=symbols, every=seconds, **where)
    present(result)


@commands.command()
def plot(folder: ResultFolder) -> None:
    """Draw a result folder's figures again, without simulating."""
    from particlesim.results.storage import remaking

    result = particlesim.load_result(folder)
    try:
        present(result)
    except KeyError as error:
        raise InputError(f"A table in {folder} lacks {error}. {remaking(result)}") from None


@commands.command()
def rerun(
    folder: ResultFolder,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Repeat the command in a result folder's run.json."""
    from particlesim.studies.rerun import repeat_run

    with stage("Repeating the run"):
        result = repeat_run(folder, _options(out, overwrite, workers, scheduler))
    present(result)


@commands.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this scenario, to edit.")] = None,
) -> None:
    """List the built-in scenarios, or print one."""
    from particlesim.scenario.loading import built_in_descriptions, built_in_scenario

    if name is not None:
        print(built_in_scenario(name).read_text(encoding="utf-8"), end="")
        return
    for each, description in built_in_descriptions().items():
        print(f"{each:<20}{description}")


def _options(
    out: Path | None, overwrite: bool, workers: int | None, scheduler: str | None
) -> Options:
    return {
        "out": out or True,
        "overwrite": overwrite,
        "workers": workers,
        "scheduler": scheduler,
        "progress": True,
    }
