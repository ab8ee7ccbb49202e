"""Find all of a scenario's problems, not only the first.

Build it; apply each problem's fix, or leave out the key that it names; and build it again, until
it works. The fixes that the refusal advises have thus been tried together.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from analytic.demands import unrefined_grids
from analytic.geometry.rounding import divisor
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic, several
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO
from particlesim.scenario.definition import Scenario

Written = dict[str, Any]  # by dotted key; a swept one has "sweep." in front
Build = Callable[[Written], Scenario]

_MOST_ROUNDS = 60
_STEP, _SAMPLING = "channel.dt", "frame.sampling_interval"
_NAMING_AN_ENGINE = ("sweep.run.source", "run.estimator", "sweep.run.estimator")


def build_or_refuse(written: Written, build: Build) -> Scenario:
    problems: dict[str, Diagnostic] = {}
    fix: dict[str, Any] = {}
    dropped: list[str] = []
    provisional: dict[str, Any] = {}  # fixes that let the search go on, but are not advised
    mended = None
    for _ in range(_MOST_ROUNDS):
        before = len(dropped), provisional | fix
        try:
            tried = _with({k: v for k, v in written.items() if k not in dropped}, provisional | fix)
            mended = _tried_out(tried, build) if problems else build(tried)
            break
        except InputError as error:
            earlier = list(dropped)
            for problem in error.diagnostic.problems:
                if _SAMPLING in problem.fix and _SAMPLING in before[1]:
                    fix[_SAMPLING] = AUTO  # what suits one point of a sweep fails another
                # The default that stands in for a bad value can cause problems of its own.
                elif _first_named(problem, earlier) is None:
                    problems.setdefault(problem.cause, problem)
                    fix |= problem.fix
                else:
                    provisional |= problem.fix
                if not problem.fix:
                    rest = [key for key in written if key not in dropped]
                    dropped += filter(None, [_first_named(problem, rest)])
        if before == (len(dropped), provisional | fix):
            break
    if mended is not None and not problems:
        return mended

    limits = [each.values["largest"] for each in problems.values() if each.kind == "time_step"]
    has_plain_step = False
    if mended is not None and not dropped and fix.get(_STEP) == AUTO and "channel.dx" not in fix:
        with suppress(InputError):
            step = _plain_step(mended, min(limits)) if limits else AUTO
            _tried_out(_with(written, fix | {_STEP: step}), build)
            fix[_STEP], has_plain_step = step, bool(limits)
    found = several(problems.values()).with_fix(fix)
    if has_plain_step:
        found = found.with_advice('{channel.dt} may also be "auto".')
    raise InputError(found) from None


def _tried_out(written: Written, build: Build) -> Scenario:
    """Build only to see that it works, so on the coarsest grid where that will show it.

    Refining stops before a grid that cannot run, but it may outgrow an engine that was asked for.
    A refusal is always that of the real grid.
    """
    source = written.get("run.source", "particle")
    is_any_engine = isinstance(source, str) and source in ("particle", "gaussian")
    if is_any_engine and written.keys().isdisjoint(_NAMING_AN_ENGINE):
        with suppress(InputError), unrefined_grids():
            return build(written)
    return build(written)


def _with(written: Written, fix: Mapping[str, Any]) -> Written:
    return {k: v for k, v in written.items() if k.removeprefix("sweep.") not in fix} | dict(fix)


def _first_named(problem: Diagnostic, written: list[str]) -> str | None:
    """The written key that `problem` names first. A table, such as "[link]", names all its keys."""
    for named in problem.keys:
        table = named.strip("[]") if named.startswith("[") else None
        for key in sorted(written):
            name = key.removeprefix("sweep.")
            if f"{named}.".startswith(f"{name}.") or table in (name, name.partition(".")[0]):
                return key
    return None


def _plain_step(mended: Scenario, largest: float) -> str:
    """A time step that is safely below `largest`, in s, and divides every interval."""
    frames = dict.fromkeys(point.frame for point in mended.points)
    times = [t for frame in frames for t in (frame.sampling_interval, frame.release_duration)]
    times += [t for event in mended.events for t in (event.at, event.over)]
    return spell(divisor(dict.fromkeys(times), 0.94 * largest), "s")
