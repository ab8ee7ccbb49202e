"""What the commands that run trials have in common."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from typing import Any, TypedDict, TypeVar

from analytic.checks import InputError, suggestion
from particlesim.receiver.interface import ReceiverKind
from particlesim.results.folder import Folder
from particlesim.results.result import Result, Tables
from particlesim.results.storage import Out, produce
from particlesim.scenario.points import Point, Scenario
from particlesim.trials.journal import Journal
from particlesim.trials.pools import code_stamp, open_pool
from particlesim.trials.runner import Runner
from particlesim.trials.scores import Outcome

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


Function = TypeVar("Function", bound=Callable[..., Result])
_DEFAULTS = {"receivers": {}, "overwrite": False, "progress": False}


def takes_options(function: Function) -> Function:
    """Let `help` show each keyword in place of `**options`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keyword = inspect.Parameter.KEYWORD_ONLY
    shared = (
        inspect.Parameter(n, keyword, default=_DEFAULTS.get(n)) for n in Options.__annotations__
    )
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *shared])
    return function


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
    runner, notes = Runner(points, receivers), tuple(scenario.notes())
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
            Result(command=command, scenario=scenario, tables={}, details=details, notes=notes),
            compute,
            outputs=(*outputs, "progress"),
            out=options.get("out"),
            overwrite=options.get("overwrite", False),
        )


def _source_digest(kind: ReceiverKind) -> str:
    try:
        return hashlib.sha256(inspect.getsource(kind).encode()).hexdigest()[:10]
    except (OSError, TypeError):  # typed at a prompt, or not a plain class or function
        return "unknown"
