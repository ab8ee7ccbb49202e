"""The `particlesim` command.

Each command imports its science only once its arguments are known to be good, so that `--help`
and a mistake in a scenario wait for neither Numba nor Matplotlib.
"""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

import particlesim
from analytic.checks import InputError
from particlesim.cli.arguments import Assignments, Out, Overwrite, ScenarioName, Workers
from particlesim.units import to_si

if TYPE_CHECKING:
    from particlesim.study.result import Result
    from particlesim.study.scenario import Scenario

app = typer.Typer(
    help="Simulate molecular sensing and communication with exact particle engines.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def paper(
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Reproduce the paper's five result plots, on the Gaussian model and on particles."""
    scenario = _load("paper", assignments)
    _present(
        particlesim.reproduce_paper(
            scenario, out=out or True, overwrite=overwrite, workers=workers, progress=True
        )
    )


@app.command()
def run(
    name: ScenarioName,
    assignments: Assignments = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Run a scenario's trials, and write results.csv with figures."""
    scenario = _load(name, assignments)
    _present(
        particlesim.run(
            scenario, out=out or True, overwrite=overwrite, workers=workers, progress=True
        )
    )


@app.command()
def validate(
    name: ScenarioName = "base",
    assignments: Assignments = None,
    tolerance: Annotated[
        float, typer.Option(help="The model holds within a factor 1 + this in BER.")
    ] = 0.2,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
) -> None:
    """Test the engines, and compare the Gaussian model with particles. Writes report.html."""
    scenario = _load(name, assignments)
    result = particlesim.validate(
        scenario,
        tolerance=tolerance,
        out=out or True,
        overwrite=overwrite,
        workers=workers,
        progress=True,
    )
    _present(result)
    if not result.tables["engines"]["passed"].all():
        raise typer.Exit(1)


@app.command()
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
        str | None, typer.Option(metavar="TIME", help='Between recorded positions, as in "80 ms".')
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Record molecules' paths, and draw them with an animation."""
    scenario = _load(name, assignments, has_receiver=False)
    seconds = None if every is None else to_si("--every", every, "s")
    _present(
        particlesim.trace(
            scenario,
            follow=follow,
            symbols=symbols,
            every=seconds,
            out=out or True,
            overwrite=overwrite,
        )
    )


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="Print this scenario, to edit.")] = None,
) -> None:
    """List the built-in scenarios, or print one."""
    from particlesim.study.loading import built_in_descriptions, built_in_scenario

    if name is not None:
        print(built_in_scenario(name).read_text(encoding="utf-8"), end="")
        return
    for each, description in built_in_descriptions().items():
        print(f"{each:<20}{description}")


def main() -> None:
    """Exit status 2 is bad input, 1 a failure, and 130 an interruption."""
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]  # legacy consoles lack µ
    try:
        app(prog_name="particlesim")
    except InputError as error:
        _fail(str(error), 2)
    except MemoryError:
        _fail("Out of memory. Use fewer molecules, states, symbols or workers.", 1)
    except OSError as error:
        _fail(f"{error}. Fix that, then run the same command again.", 1)
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted.", file=sys.stderr, flush=True)
            os._exit(130)  # a kernel cannot be interrupted, and its batch is of no use now
        raise


def _fail(message: str, status: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)


def _load(name: str, assignments: list[str] | None, *, has_receiver: bool = True) -> Scenario:
    from particlesim.study.loading import load_scenario, parse_assignments
    from particlesim.study.scenario import check_receivers

    scenario = load_scenario(name, parse_assignments(assignments or []))
    if has_receiver:
        check_receivers(scenario.points)
    return scenario


def _present(result: Result) -> None:
    from particlesim.cli.summary import print_summary
    from particlesim.folder import Folder, locked
    from particlesim.plots.figures import figure_files

    assert result.folder is not None
    with locked(result.folder):
        Folder(result.folder, {}).write(figure_files(result))
    print_summary(result)
    print(f"Results are in {result.folder}")
