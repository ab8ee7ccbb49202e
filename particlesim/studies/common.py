"""What the commands have in common: checks, warnings, and the running of trials."""

import hashlib
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, TypedDict, TypeVar

from analytic.inputs.checks import suggestion
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import InputError, refusal, warn
from particlesim.progress import counted, showing, stage
from particlesim.receiver.interface import ReceiverKind
from particlesim.results.folder import Folder
from particlesim.results.result import Result, Tables
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.notes import model_notes, score_notes
from particlesim.scenario.points import Point, check_receivers
from particlesim.scenario.warnings.correlation import correlation_checks
from particlesim.scenario.warnings.findings import Check, warnings_of
from particlesim.scenario.warnings.grids import sweep_checks
from particlesim.scenario.warnings.pulses import channel_checks
from particlesim.scenario.warnings.receivers import receiver_checks
from particlesim.scenario.warnings.signals import signal_checks
from particlesim.trials.cost import too_large
from particlesim.trials.fingerprint import fingerprint
from particlesim.trials.journal import Journal
from particlesim.trials.own import KEYS, OwnCode
from particlesim.trials.planning import engine_of
from particlesim.trials.pools import DaskCluster, code_stamp, open_pool
from particlesim.trials.rows import false_lock_warnings, sample_size_warnings, swept_columns
from particlesim.trials.runner import Runner
from particlesim.trials.scores import Outcome

_JOURNAL = "progress.jsonl"
_MOST_FRAMES = 5_000_000
Outcomes = Mapping[Point, Outcome]


class Options(TypedDict, total=False):
    """The keywords of every function that runs trials; `run` describes them."""

    workers: int | None
    scheduler: str | DaskCluster | None
    receivers: Mapping[str, ReceiverKind]
    agents: Mapping[str, Callable[..., Any]] | Sequence[Callable[..., Any]]
    policies: Mapping[str, Callable[..., int]]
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


def points_of(scenario: Scenario) -> list[Point]:
    if not isinstance(scenario, Scenario):
        raise InputError('scenario must be a Scenario, as from load_scenario("base").')
    return scenario.points


def check_trials(points: Sequence[Point], own: OwnCode | None = None) -> None:
    """Raise if any point's receiver or source cannot work."""
    own = own or OwnCode()
    own.check(points)
    receivers = own.receivers
    if sum(point.run.trials for point in points if point.run.frames) > _MOST_FRAMES:
        cause = "With {run.frames}, there would be over {most:,} rows, the limit."
        raise refusal(cause, advice="Use fewer {run.trials}.", most=_MOST_FRAMES)
    if any(len(p.setup.transmitters) > 1 and p.receiver.kind in receivers for p in points):
        raise refusal(
            "Your own receiver serves one transmitter.", advice="Use a built-in {receiver.kind}."
        )
    check_receivers(points)
    counted("Checking the sources", points, lambda point: engine_of(point, receivers))


def issue_warnings(points: Sequence[Point], checks: Sequence[Check]) -> tuple[str, ...]:
    """Issue the warnings of `checks`, and return them."""
    return tuple(map(warn, warnings_of(points, checks)))


def trial_warnings(points: Sequence[Point], own: Collection[str]) -> tuple[str, ...]:
    # A grid that is too large is told first, since it slows the other checks too.
    checks = (
        channel_checks() + sweep_checks(points) + receiver_checks(points, own) + signal_checks()
    )
    checks += correlation_checks(points, own)
    return issue_warnings(points, [too_large]) + issue_warnings(points, checks)


def empty_result(
    command: str,
    scenario: Scenario,
    points: Sequence[Point],
    warnings: Sequence[str],
    **details: Any,
) -> Result:
    """A result that lacks only its tables. `points` are as they will be run."""
    choices = (
        swept_columns(p, p.swept) | {key: p[key] for key in p.chosen} for p in points if p.chosen
    )
    return Result(
        command=command,
        scenario=scenario,
        tables={},
        details=details,
        notes=tuple(model_notes(points)),
        warnings=(*scenario.warnings, *warnings),
        chosen=tuple({str(choice): choice for choice in choices}.values()),
    )


def run_study(
    command: str,
    scenario: Scenario,
    points: Sequence[Point],
    tabulate: Callable[[Outcomes], Tables],
    outputs: Sequence[str],
    options: Options,
    judged: Sequence[Point] = (),
    **details: Any,
) -> Result:
    """Check, claim the folder, run the trials of `points`, tabulate, and store.

    Warnings concern the points `judged`, by default the scenario's.
    """
    for name in options.keys() - Options.__annotations__.keys():
        raise InputError(f"Unknown option {name}. {suggestion(name, Options.__annotations__)}")
    own = OwnCode.of(options)
    used = own.used_by(points)
    for role, functions in vars(own).items():
        if functions:
            details[role] = {name: _source_digest(each) for name, each in functions.items()}
        for name in sorted(functions.keys() - vars(used)[role].keys()):
            what = {"policies": "policy"}.get(role, role[:-1])
            advice = 'Set {key} = "{name}", or sweep it.'
            words: dict[str, Any] = {"what": what, "name": name, "key": KEYS[role]}
            warn(
                Diagnostic("The {what} {name} is not used.", advice=advice, kind="unused", **words)
            )
    if command != "run" and any(point.run.frames for point in points):
        warn(unused("run.frames", by=command, instead="use run"))
    stamp, code = code_stamp(), [f for each in vars(used).values() for f in each.values()]
    if code and options.get("out"):
        stamp += " " + fingerprint(code)
    if not (geometry := type(scenario.channel)).__module__.startswith("analytic."):
        stamp += " " + fingerprint(geometry)

    def compute(folder: Folder | None) -> Computed:
        journal = None
        if folder:
            folder.begin()
            journal = Journal(folder.path / _JOURNAL, stamp)
        outcomes = runner.run(pool, journal)
        with stage("Making the tables"):
            tables = tabulate(outcomes)
        if journal and code:  # a user's code may be random, so its finished run is not reused
            journal.rewrite({})
        findings = sample_size_warnings(outcomes.values()) + false_lock_warnings(outcomes.values())
        return tables, [], [warn(finding) for finding in findings]

    with showing(options.get("progress", False)), stage("Checking"):
        check_trials(points, own)
        with closing(open_pool(options.get("workers"), options.get("scheduler"))) as pool:
            warnings = trial_warnings(judged or scenario.points, own.receivers)
            runner = Runner(points, own)
            result = empty_result(command, scenario, runner.points, warnings, **details)
            return produce(
                replace(result, notes=(*result.notes, *score_notes(scenario.points))),
                compute,
                outputs=(*outputs, "progress"),
                out=options.get("out"),
                overwrite=options.get("overwrite", False),
            )


def _source_digest(kind: Callable[..., Any]) -> str:
    try:
        return hashlib.sha256(inspect.getsource(kind).encode()).hexdigest()[:10]
    except (OSError, TypeError):  # typed at a prompt, or not a plain class or function
        return "unknown"
