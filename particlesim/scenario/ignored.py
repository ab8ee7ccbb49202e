"""Warn of the settings that a command does not use."""

from dataclasses import fields

from analytic.inputs.errors import warn
from analytic.inputs.fields import KNOWN
from particlesim.scenario.definition import Scenario

_TRIALS = ("run.trials", "run.target_", "run.estimator")
# The keys that each command passes over, by how they start.
RECORD = ("receiver.", "link.", *_TRIALS)
TRACE = (*RECORD, "run.source")
FIT = ("link.", "run.", "frame.guard_symbols")


def ignored(scenario: Scenario, command: str, starts: tuple[str, ...]) -> tuple[str, ...]:
    """Issue the warning, if there is one, and return it. A built-in's own settings pass."""
    point = scenario.points[0]
    used: tuple[str, ...] = (
        ("receiver.", "link.") if point.is_closed_loop and command != "fit" else ()
    )
    if not point.channel.has_candidates and scenario.receiver.candidates == KNOWN:  # its default
        used += ("receiver.candidates",)
    keys = [
        key
        for table in ("frame", "receiver", "link", "run")
        for each in fields(getattr(scenario, table))
        if (key := f"{table}.{each.name}").startswith(starts) and not key.startswith(used)
        if getattr(getattr(scenario, table), each.name) != each.default
        if key not in scenario.stock
        and (key, point[key]) != ("run.source", "step" * (command == "trace"))
    ]
    if (
        len(scenario.points) > max(len(scenario.transmitters), 1)
        and not {f"sweep.{key}" for key in scenario.sweep} <= scenario.stock
    ):
        keys.append("the sweep beyond its first point")
    if not keys:
        return ()
    warn(line := f"{command} does not use {', '.join(keys)}. Leave that out, or use run.")
    return (line,)
