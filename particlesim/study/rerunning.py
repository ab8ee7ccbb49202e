"""Repeat the run of a result folder."""

from pathlib import Path

from particlesim.folder import free_folder
from particlesim.study.paper import reproduce_paper
from particlesim.study.result import Result
from particlesim.study.schema import from_document
from particlesim.study.storing import stored_record
from particlesim.study.sweep import Options, run
from particlesim.study.tracing import trace
from particlesim.study.validation import validate


def repeat_run(folder: Path, options: Options) -> Result:
    """Simulate again, into a new folder unless `options` names one."""
    record = stored_record(folder)
    scenario, details = from_document(record["scenario"], {}), record["details"]
    if options["out"] is True:
        options["out"] = free_folder(f"{scenario.name}-rerun", None)
    if record["command"] == "trace":
        symbols = [int(digit) for digit in details["symbols"]]
        return trace(
            scenario,
            follow=details["follow"],
            symbols=symbols,
            every=details["every"],
            out=options["out"],
            overwrite=options["overwrite"],
        )
    if record["command"] == "validate":
        return validate(scenario, tolerance=details["tolerance"], **options)
    return (run if record["command"] == "run" else reproduce_paper)(scenario, **options)
