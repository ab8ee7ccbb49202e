"""Put a command's tables in a result folder, and get them back."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from analytic.checks import InputError
from particlesim.folder import RECORD, Folder, claim, free_folder, read_record, write_files
from particlesim.study.result import Result
from particlesim.study.scenario import Scenario
from particlesim.study.schema import from_document, to_document

Tables = dict[str, pd.DataFrame]
Out = str | Path | bool | None


def produce(
    command: str,
    scenario: Scenario,
    compute: Callable[[Folder | None], Tables],
    *,
    outputs: Sequence[str],
    details: Mapping[str, Any],
    out: Out,
    overwrite: bool,
) -> Result:
    """Claim the folder, then compute, then store, so that a refusal wastes no work.

    `details` is whatever besides the scenario the results depend on. `outputs` names every
    table and figure of the command.
    """
    if not out:
        return Result(command=command, scenario=scenario, tables=compute(None), details=details)
    identity = {
        "command": command,
        "seed": scenario.points[0].run.seed,
        "scenario": to_document(scenario),
        "details": details,
    }
    name = scenario.name if command in ("run", "paper") else f"{command}-{scenario.name}"
    path = free_folder(name, identity) if out is True else Path(out)
    with claim(path, identity, outputs, overwrite=overwrite) as folder:
        tables = compute(folder)
        folder.begin()
        for stem, table in tables.items():
            # Twelve digits hide the last bits, which may differ from one processor to another.
            text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
            write_files(path, {f"{stem}.csv": text.encode()})
        folder.finish(list(tables))
    return Result(command=command, scenario=scenario, tables=tables, details=details, folder=path)


def load_result(folder: str | Path) -> Result:
    """The stored result of `run`, `paper`, `validate` or `trace`."""
    path = _folder_of(Path(folder))
    record = stored_record(path)
    if "tables" not in record:
        raise InputError(f"The run in {path} has not finished. Repeat its command to resume it.")
    tables = {}
    for name in record["tables"]:
        file = path / f"{Path(name).name}.csv"
        try:
            tables[name] = pd.read_csv(file)
            if tables[name].empty and name == record["tables"][0]:
                raise ValueError
        except (OSError, ValueError):
            raise InputError(
                f"{file} is missing or damaged. `particlesim rerun` makes it anew."
            ) from None
    scenario = from_document(record["scenario"], {})
    return Result(
        command=record["command"],
        scenario=scenario,
        tables=tables,
        details=record["details"],
        folder=path,
    )


def stored_record(folder: Path) -> dict[str, Any]:
    record = read_record(_folder_of(folder) / RECORD)
    is_whole = all(isinstance(record.get(key), dict) for key in ("scenario", "details"))
    if record["command"] not in ("run", "paper", "validate", "trace") or not is_whole:
        raise InputError(
            f"{folder} is not a result of run, paper, validate or trace. Give one that is."
        )
    return record


def _folder_of(path: Path) -> Path:
    return path.parent if path.name == RECORD else path
