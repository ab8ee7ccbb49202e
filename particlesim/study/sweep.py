"""Run a scenario's sweep."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypedDict, Unpack

import pandas as pd

from analytic.checks import InputError, suggestion
from analytic.parameters import PARAMETERS
from particlesim.folder import Folder
from particlesim.receiver.interface import ReceiverKind
from particlesim.study.journal import Journal
from particlesim.study.pools import code_stamp, open_pool
from particlesim.study.result import Result
from particlesim.study.rows import iteration_rows, result_row, swept_columns
from particlesim.study.runner import Runner
from particlesim.study.scenario import Point, Scenario
from particlesim.study.scores import Outcome
from particlesim.study.storing import Out, Tables, produce
from particlesim.study.trials import transmit

_JOURNAL = "progress.jsonl"
Outcomes = Mapping[Point, Outcome]


class Options(TypedDict, total=False):
    """The keywords of every function that runs trials; `run` describes them."""

    workers: int | None
    scheduler: str | None
    receivers: Mapping[str, ReceiverKind]
    out: Out
    overwrite: bool
    progress: bool


def run(scenario: Scenario, **options: Unpack[Options]) -> Result:
    """Run the trials of every sweep point.

    Keyword Args:
        workers: Threads; by default one for each core. Results do not depend on it.
        scheduler: The address of a Dask scheduler, to run on instead.
        receivers: Your own receivers, by the name that `receiver.kind` gives them.
        out: A folder for the tables and `run.json`, or True for a free one under `results/`.
            A run that was cut short resumes from it.
        overwrite: Replace a different run in `out`.
        progress: Show a progress bar.

    Returns:
        The table "results", one row per point, and for the DFE also "iterations". A live link
        adds the "timeline" and "log" of its first frame.

    >>> from particlesim import RunSettings
    >>> run(Scenario(run=RunSettings(trials=10))).table[["engine", "bits"]]
      engine   bits
    0  tally  10000
    """

    if not isinstance(scenario, Scenario):
        raise InputError('run takes a Scenario, as from load_scenario("base").')

    def tabulate(outcomes: Outcomes) -> Tables:
        results, iterations = [], []
        for point in scenario.points:
            swept, outcome = swept_columns(point, scenario.sweep), outcomes[point]
            results.append(swept | result_row(point, outcome))
            iterations += [swept | row for row in iteration_rows(point, outcome)]
        tables = {"results": pd.DataFrame(results), "iterations": pd.DataFrame(iterations)}
        tables |= _first_frame(scenario, options.get("receivers", {}))
        return {name: table for name, table in tables.items() if len(table)}

    outputs = (
        "results",
        "iterations",
        "ber",
        "accuracy",
        "tradeoff",
        "timeline",
        "log",
        *(f"{name}_rmse" for name in PARAMETERS),
    )
    return run_study("run", scenario, scenario.points, tabulate, outputs, options)


def _first_frame(scenario: Scenario, receivers: Mapping[str, ReceiverKind]) -> Tables:
    """Trial 0 through the link, of the liveliest point; nothing for a static scenario."""

    def liveliness(point: Point) -> tuple[bool, bool]:
        return point.is_closed_loop, point.receiver.kind == "tracking"

    live = [
        p
        for p in scenario.points
        if (p.events or any(liveliness(p))) and p.run.source not in ("gaussian", "tally")
    ]
    if not live:
        return {}
    point = max(live, key=liveliness)
    transmission = transmit(point, receivers.get(point.receiver.kind), trial=0)
    swept = swept_columns(point, scenario.sweep)
    return {"timeline": transmission.timeline.assign(**swept), "log": transmission.log}


def run_study(
    command: str,
    scenario: Scenario,
    points: Sequence[Point],
    tabulate: Callable[[Outcomes], Tables],
    outputs: Sequence[str],
    options: Options,
    **details: Any,
) -> Result:
    """Check, claim the folder, run the trials of `points`, tabulate, and store."""
    for name in options.keys() - Options.__annotations__.keys():
        raise InputError(f"Unknown option {name}. {suggestion(name, Options.__annotations__)}")
    receivers = options.get("receivers", {})
    runner = Runner(points, receivers)
    if own := {name: _source_digest(kind) for name, kind in receivers.items()}:
        details["receivers"] = own

    def compute(folder: Folder | None) -> Tables:
        journal = None
        if folder:
            folder.begin()
            journal = Journal(folder.path / _JOURNAL, code_stamp())
        tables = tabulate(runner.run(pool, journal, options.get("progress", False)))
        if folder and own:  # a user's receiver can change unseen, so its finished run is not reused
            (folder.path / _JOURNAL).unlink()
        return tables

    with closing(open_pool(options.get("workers"), options.get("scheduler"))) as pool:
        return produce(
            command,
            scenario,
            compute,
            outputs=(*outputs, "progress"),
            details=details,
            out=options.get("out"),
            overwrite=options.get("overwrite", False),
        )


def _source_digest(kind: ReceiverKind) -> str:
    try:
        return hashlib.sha256(inspect.getsource(kind).encode()).hexdigest()[:10]
    except (OSError, TypeError):  # typed at a prompt, or not a plain class or function
        return "unknown"
