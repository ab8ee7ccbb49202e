"""From a `Scenario` to its document, as `run.json` holds it."""

from dataclasses import fields
from typing import Any

import numpy as np

from analytic.geometry.interface import is_built_in
from analytic.geometry.kinds import LISTINGS
from analytic.geometry.sensor import OnSegment
from analytic.inputs.errors import refusal
from analytic.inputs.fields import field_unit, is_default, table_keys
from analytic.parameters import LISTED
from analytic.timeline import event_unit
from particlesim.scenario.definition import Scenario, as_given, lists_of
from particlesim.scenario.keys import (
    GEOMETRY,
    KEYS,
    PARAMETERS,
    TABLES,
    TEXTS,
    by_table,
    field_of,
    unit_of,
)
from particlesim.scenario.sweep import TOGETHER

_NEWER_KEYS = (
    "frame.modulation",
    "frame.alphabet",
    "receiver.adsorption_bounds",
    "receiver.offset",
    "run.estimator",
    "run.frames",
    "receiver.sensors",
    *(f"receiver.{name}_bounds" for name in ("position", *LISTED["segments"], *LISTED["ports"])),
)


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Every value, defaults included, such that `from_document` gives the same points.

    What was chosen is written as a number if it is the same at every point, and else stays open.
    """
    points, first = scenario.points, scenario.points[0]
    geometry = type(scenario.channel)

    def write(key: str, value: Any) -> Any:
        return _written(key, value, unit_of(key, geometry))

    chosen = {key for point in points for key in point.chosen}
    is_same = all(point[key] == first[key] for key in chosen for point in points)
    # One sensor's default rates would be refused by another.
    is_pinned = is_same and not {*chosen, "channel.sensor"} & scenario.sweep.keys()
    values, lists = {}, lists_of(scenario)
    skipped = {"frame.species", *(["channel.distance"] if lists["sensors"] else [])}
    if is_built_in(scenario.channel):
        skipped |= {f"channel.{field_of(name)}" for name in LISTINGS}
    for table in TABLES:
        settings = getattr(scenario, table)
        for each in fields(settings):
            key = f"{table}.{each.name}"
            if not each.init or key in skipped:
                continue
            value = first.swept.get(key, as_given(getattr(settings, each.name)))
            if key in chosen and is_pinned:
                value = first[key]
            is_left_out = value is None and each.default is None
            if not is_left_out and (is_pinned or not is_default(value)):
                values[key] = write(key, value)
    # A document that has no use for the newer keys stays as it was, so its folder is still its own.
    for key in _NEWER_KEYS:
        if values[key] == write(key, getattr(KEYS[key], key.partition(".")[2])):
            del values[key]
    tables = {name: list(map(_table_of, each)) for name, each in lists.items() if each}
    values |= {name: tables.pop(name) for name in list(tables) if name.startswith("channel.")}
    values |= {
        f"{PARAMETERS}.{name}": _written(name, v, None) for name, v in scenario.parameters.items()
    }
    if first[GEOMETRY] != "duct":
        values[GEOMETRY] = first[GEOMETRY]
    sweep: dict[str, Any] = {}
    axes = {key: [write(key, value) for value in axis] for key, axis in scenario.sweep.items()}
    for key in axes:
        if any(key in group for group in scenario.together):
            sweep[TOGETHER] = [{each: axes[each] for each in group} for group in scenario.together]
        else:
            sweep[key] = axes[key]
    return {
        **{key: getattr(scenario, key) for key in TEXTS},
        **by_table(values),
        "events": [
            {
                "at": f"{e.at!r} s",
                "over": f"{e.over!r} s",
                "set": {k: _written(k, v, event_unit(k)) for k, v in e.set.items()},
            }
            for e in scenario.events
        ],
        **tables,
        "sweep": sweep,
    }


def _table_of(settings: Any) -> dict[str, Any]:
    kind: type = type(settings)
    given = {key: getattr(settings, name) for key, name in table_keys(kind).items()}
    units = {key: field_unit(kind, key) for key in given}
    if isinstance(given.get("position"), float):
        units["position"] = "m"
    return {key: _written(key, v, units[key]) for key, v in given.items() if v is not None}


def _written(key: str, value: Any, unit: str | None) -> Any:
    """`value` as a scenario file gives it. A user's geometry may hold any kind of value."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, OnSegment):
        return {"segment": value.segment, "at": _written(key, value.at, "m")}
    if isinstance(value, tuple | np.ndarray):
        return [_written(key, each, unit) for each in value]
    if not isinstance(value, int | float | str | None):
        raise refusal(
            "{key} holds a {type}, which run.json cannot store.",
            advice="Give a number, a word or a tuple of them, or run without out.",
            key=key,
            type=type(value).__name__,
        )
    return f"{float(value)!r} {unit}" if unit and isinstance(value, int | float) else value
