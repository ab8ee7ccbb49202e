"""Warn of the settings that a command does not use."""

from collections.abc import Iterator
from dataclasses import fields

from analytic.inputs.diagnostics import Diagnostic, Subject, unused
from analytic.inputs.errors import warn
from analytic.inputs.fields import KNOWN
from particlesim.scenario.definition import Scenario

_TRIALS = ("run.trials", "run.target_", "run.estimator", "run.frames")
# The prefixes of the keys that each command does not use.
RECORD = ("receiver.", "link.", *_TRIALS)
TRACE = (*RECORD, "run.source")
FIT = ("link.", "run.", "frame.guard_symbols")


def ignored(scenario: Scenario, command: str, starts: tuple[str, ...]) -> tuple[str, ...]:
    """Issue the warning, if there is one, and return it. What a built-in scenario set is exempt."""
    point = scenario.points[0]
    used: tuple[str, ...] = ()
    if point.is_interactive and command != "fit" and not (point.relays and command == "trace"):
        used += ("receiver.", "link.")
    used += ("receiver.sensors",) * (command != "record")
    if not point.channel.has_candidates and scenario.receiver.candidates == KNOWN:  # its default
        used += ("receiver.candidates",)
    if command == "trace" and point.run.source == "step":
        used += ("run.source",)
    keys: list[Subject] = [
        key for key in _set_keys(scenario) if key.startswith(starts) and not key.startswith(used)
    ]
    keys += [f"parameters.{name}" for name in scenario.parameters]
    if scenario.relays and command == "trace":
        keys.append("[[relays]]")
    is_swept = len(scenario.points) > len(point.setup.transmitters)
    if is_swept and not {f"sweep.{key}" for key in scenario.sweep} <= scenario.stock:
        keys.append(Diagnostic("the sweep beyond its first point"))
    return (warn(unused(keys, by=command, instead="use run")),) if keys else ()


def _set_keys(scenario: Scenario) -> Iterator[str]:
    for table in ("frame", "receiver", "link", "run"):
        settings = getattr(scenario, table)
        for each in fields(settings):
            key = f"{table}.{each.name}"
            is_stock = key in scenario.stock or f"sweep.{key}" in scenario.stock
            if getattr(settings, each.name) != each.default and not is_stock:
                yield key
