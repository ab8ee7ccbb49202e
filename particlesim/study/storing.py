"""Put a command's tables in a result folder."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from particlesim.folder import Folder, claim, free_folder
from particlesim.study.result import Result
from particlesim.study.scenario import Scenario
from particlesim.study.schema import to_document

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
        for stem, table in tables.items():
            # Twelve digits hide the last bits, which may differ from one processor to another.
            text = table.to_csv(index=False, float_format="%.12g", lineterminator="\n")
            folder.write({f"{stem}.csv": text.encode()})
        folder.finish(list(tables))
    return Result(command=command, scenario=scenario, tables=tables, details=details, folder=path)
