"""Repeat the run of a result folder."""

from collections.abc import Callable
from pathlib import Path

from analytic.inputs.errors import InputError, warn
from particlesim.results.folder import free_folder
from particlesim.results.result import Result
from particlesim.results.storage import stored_run
from particlesim.studies.common import Options
from particlesim.studies.paper import reproduce_paper
from particlesim.studies.preview import preview
from particlesim.studies.record import store_recording
from particlesim.studies.run import run
from particlesim.studies.trace.follow import trace
from particlesim.studies.validate.verdicts import validate


def repeat_run(folder: Path, options: Options) -> Result:
    """Simulate again, into a new folder unless `options` names one."""
    stored, _ = stored_run(folder)
    scenario, details = stored.scenario, stored.details
    studies: dict[str, Callable[[], Result]] = {
        "run": lambda: run(scenario, **options),
        "paper": lambda: reproduce_paper(scenario, **options),
        "validate": lambda: validate(scenario, tolerance=details["tolerance"], **options),
        "preview": lambda: preview(scenario, out=options["out"], overwrite=options["overwrite"]),
        "record": lambda: store_recording(scenario, options["out"], options["overwrite"]),
        "trace": lambda: trace(
            scenario,
            follow=details["follow"],
            symbols=[int(digit) for digit in details["symbols"]],
            species=details.get("species", 0),
            sensor=details.get("sensor", 0),
            every=details["every"],
            out=options["out"],
            overwrite=options["overwrite"],
        ),
    }
    if stored.command not in studies or not scenario:
        raise InputError(f"{folder} does not hold its input. Repeat {stored.command} on your file.")
    if stored.command in ("trace", "record", "preview") and (
        options["workers"] or options["scheduler"]
    ):
        warn(f"{stored.command} runs no trials, so it does not use --workers or --scheduler.")
    if options["out"] is True:
        options["out"] = free_folder(f"{scenario.name}-rerun", None)
    return studies[stored.command]()
