"""Put a command's tables in a result folder, and get them back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from analytic.checks import InputError
from particlesim.results.folder import Folder, claim, free_folder, write_files
from particlesim.results.forms import form_of
from particlesim.results.result import Result, Tables
from particlesim.scenario.document import from_document
from particlesim.scenario.manifest import MANIFEST, read_manifest

Out = str | Path | bool | None


def produce(
    result: Result,
    compute: Callable[[Folder | None], Tables | tuple[Tables, Sequence[str]]],
    *,
    outputs: Sequence[str],
    out: Out,
    overwrite: bool,
    inputs: Sequence[Path | None] = (),
) -> Result:
    """Claim the folder, then compute, then store, so that a refusal wastes no work.

    `result` names the run, and lacks the tables, perhaps with notes, that `compute` gives.
    `outputs` names every table and figure. `inputs` are files to keep, the recording first.
    """

    def filled(folder: Folder | None) -> Result:
        found = compute(folder)
        tables, notes = found if isinstance(found, tuple) else (found, ())
        return replace(result, tables=tables, notes=(*result.notes, *notes))

    if not out:
        return filled(None)
    identity: dict[str, Any] = {"command": result.command, "details": result.details}
    if result.scenario:
        identity |= {"seed": result.scenario.points[0].run.seed, "scenario": result.document}
    name = inputs[0].stem if inputs and inputs[0] else result.scenario.name
    name = name if result.command in ("run", "paper") else f"{result.command}-{name}"
    path = free_folder(name, identity) if out is True else Path(out)
    with claim(path, identity, outputs, overwrite=overwrite, inputs=inputs) as folder:
        result = filled(folder)
        folder.begin()
        for stem, table in result.tables.items():
            write_files(path, {form_of(stem).file: form_of(stem).write(table).encode()})
        folder.finish(tables=list(result.tables), notes=result.notes)
    return replace(result, folder=path)


def load_result(folder: str | Path) -> Result:
    """The stored result of any command.

    >>> import tempfile
    >>> from particlesim import load_scenario, run
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run(load_scenario("base", {"run.trials": 2}), out=folder)
    ...     load_result(folder).table["bits"].tolist()
    [2000]
    """
    result, names = stored_run(Path(folder))
    if not names:
        raise InputError(f"The run in {folder} has not finished. Repeat its command to resume it.")
    for name in names:
        file = (result.folder or Path()) / form_of(name).file
        try:
            result.tables[name] = form_of(name).read(file)
            if result.table.empty:
                raise ValueError
        except (OSError, ValueError):
            raise InputError(
                f"{file} is missing or damaged. `particlesim rerun` makes it anew."
            ) from None
    return result


def stored_run(folder: Path) -> tuple[Result, list[str]]:
    """A folder's result without its tables; and their names, once the run has finished."""
    path = folder.parent if folder.name == MANIFEST else folder
    manifest = read_manifest(path / MANIFEST)
    result = Result(
        command=manifest["command"],
        scenario=from_document(manifest["scenario"], {}) if "scenario" in manifest else None,
        tables={},
        details=manifest["details"],
        folder=path,
        notes=tuple(manifest.get("notes", ())),
    )
    return result, manifest.get("tables", [])
