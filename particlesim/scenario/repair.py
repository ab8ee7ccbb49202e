"""Find all of a scenario's problems, by mending each in turn until it builds.

The advice that results has thus been followed once already.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from analytic.geometry.interface import TimeStepError
from analytic.geometry.rounding import divisor
from analytic.inputs.checks import spell
from analytic.inputs.errors import InputError, advised, problems_of
from analytic.inputs.fields import AUTO
from particlesim.scenario.definition import Scenario

Written = dict[str, Any]  # by dotted key; a swept one has "sweep." in front
Build = Callable[[Written], Scenario]

_MOST_ROUNDS = 60
_STEP, _SAMPLING = "channel.dt", "frame.sampling_interval"


def build_or_refuse(written: Written, build: Build) -> Scenario:
    problems: dict[str, InputError] = {}
    fix: dict[str, Any] = {}
    dropped: list[str] = []
    makeshift: dict[str, Any] = {}  # only to get on, and not advised
    mended = None
    for _ in range(_MOST_ROUNDS):
        before = len(dropped), makeshift | fix
        try:
            mended = build(
                _with({k: v for k, v in written.items() if k not in dropped}, makeshift | fix)
            )
            break
        except InputError as error:
            earlier = [key.removeprefix("sweep.") for key in dropped]
            for problem in problems_of(error):
                if _SAMPLING in problem.fix and _SAMPLING in before[1]:
                    fix[_SAMPLING] = AUTO  # what suits one point of a sweep fails another
                # The default that stands in for a bad value can cause problems of its own.
                elif _first_named(problem.cause, earlier) is None:
                    problems.setdefault(problem.cause, problem)
                    fix |= problem.fix
                else:
                    makeshift |= problem.fix
                if not problem.fix:
                    rest = [key for key in written if key not in dropped]
                    dropped += filter(None, [_first_named(problem.cause, rest)])
        if before == (len(dropped), makeshift | fix):
            break
    if mended is not None and not problems:
        return mended

    advice = ""
    if mended is not None and not dropped and fix.get(_STEP) == AUTO and "channel.dx" not in fix:
        limits = [each.largest for each in problems.values() if isinstance(each, TimeStepError)]
        with suppress(InputError):
            step = _plain_step(mended, min(limits)) if limits else AUTO
            build(_with(written, fix | {_STEP: step}))
            fix[_STEP], advice = step, f' {_STEP} may also be "auto".' * bool(limits)
    causes = list(problems)
    text = (
        causes[0]
        if len(causes) == 1
        else "\n- ".join([f"There are {len(causes)} problems.", *causes])
    )
    refusal = InputError(text, fix)
    refusal.args = (
        advised(text + "\n" * (len(causes) > 1 and bool(fix)), fix).replace("\n ", "\n") + advice,
    )
    raise refusal from None


def _with(written: Written, fix: Mapping[str, Any]) -> Written:
    return {k: v for k, v in written.items() if k.removeprefix("sweep.") not in fix} | dict(fix)


def _first_named(message: str, keys: list[str]) -> str | None:
    """The key, or for "[link]" and the like a key of the table, that `message` is about."""
    places = []
    for key in keys:
        name = key.removeprefix("sweep.")
        pattern = rf"(?<![\w.]){re.escape(name)}(?!\w)|\[{re.escape(name.partition('.')[0])}\]"
        if found := re.search(pattern, message):
            places.append((found.start(), key))
    return min(places)[1] if places else None


def _plain_step(mended: Scenario, largest: float) -> str:
    """A time step that is clear of the limit, and divides every interval."""
    frames = dict.fromkeys(point.frame for point in mended.points)
    times = [t for frame in frames for t in (frame.sampling_interval, frame.release_duration)]
    times += [t for event in mended.events for t in (event.at, event.over)]
    return spell(divisor(dict.fromkeys(times), 0.94 * largest), "s")
