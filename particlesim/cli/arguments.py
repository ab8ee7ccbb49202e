"""What the commands share: their arguments, and how they begin and end."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from analytic.inputs.errors import warn
from particlesim.progress import stage

if TYPE_CHECKING:
    from particlesim.results.result import Result
    from particlesim.scenario.definition import Scenario

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, a run.json, or a built-in name.")
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in frame.molecules=800. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The result folder.", show_default="a free one under results/"),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a different run in --out.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Threads for the trials.", show_default="one per core")
]
Scheduler = Annotated[
    str | None, Option(metavar="tcp://HOST:PORT", help="Run the trials on a Dask cluster.")
]
ResultFolder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]

RecordingFile = Annotated[Path, Argument(metavar="FILE", help="A recording, as CSV, TSV or xlsx.")]
_READING = "Reading the file"
Column = Annotated[
    str | None,
    Option(
        metavar="NAME", help="The column's header, or its number from 1.", rich_help_panel=_READING
    ),
]
Unit = Annotated[
    str | None,
    Option(
        metavar="UNIT", help="The column's unit, if its header has none.", rich_help_panel=_READING
    ),
]
DecimalMark = Annotated[
    str | None,
    Option(
        metavar="point|comma",
        help="The decimal mark, if it is ambiguous.",
        rich_help_panel=_READING,
    ),
]
Sheet = Annotated[
    str | None,
    Option(metavar="NAME", help="The sheet of an xlsx workbook.", rich_help_panel=_READING),
]

WARNED: set[str] = set()  # the warnings that this command has printed


def load(name: str, assignments: list[str] | None, *, has_receiver: bool = True) -> "Scenario":
    """The checked scenario that a command's arguments describe."""
    with stage("Reading the scenario"):
        from particlesim.scenario.loading import parse_assignments, read_scenario
        from particlesim.studies.common import check_trials

        def check(scenario: "Scenario") -> None:
            check_trials(scenario.points)

        overrides = parse_assignments(assignments or [])
        return read_scenario(name, overrides, check if has_receiver else None)


def present(result: "Result") -> None:
    from particlesim.cli.summary import print_summary

    assert result.folder is not None
    is_one_row = result.command == "run" and not (result.swept_units or "timeline" in result.tables)
    if not is_one_row:  # a single row has no figure, so Matplotlib need not load
        with stage("Drawing the figures"):
            from particlesim.plots.figures import figure_files
            from particlesim.results.folder import locked, write_files

            with locked(result.folder):
                write_files(result.folder, figure_files(result))
    for warning in result.warnings:
        warn(warning)
    print_summary(result, WARNED)
    print(f"Results are in {result.folder}")
    if "engines" in result.tables and not result.tables["engines"]["passed"].all():
        raise Exit(1)
