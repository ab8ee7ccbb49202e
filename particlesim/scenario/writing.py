"""From a `Scenario` to its document, as `run.json` holds it."""

import json
from typing import Any

from analytic.inputs.fields import field_unit, is_default
from particlesim.scenario.definition import Scenario, as_given
from particlesim.scenario.keys import GEOMETRY, KEYS, TABLES, TEXTS, by_table, unit_of
from particlesim.scenario.sweep import TOGETHER

_NEWER_KEYS = ("frame.modulation", "frame.alphabet", "receiver.adsorption_bounds", "run.estimator")


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Every value, defaults included, such that `from_document` gives the same points.

    What was chosen is written as a number if it is the same at every point, and else stays open.
    """
    points, first = scenario.points, scenario.points[0]
    chosen = {key for point in points for key in point.chosen}
    is_same = all(point[key] == first[key] for key in chosen for point in points)
    # One sensor's default rates would be refused by another.
    is_pinned = is_same and not {*chosen, "channel.sensor"} & scenario.sweep.keys()
    values = {}
    for table in TABLES:
        for name, given in vars(getattr(scenario, table)).items():
            key = f"{table}.{name}"
            value = first.swept.get(key, as_given(given))
            if key in chosen and is_pinned:
                value = first[key]
            if value is not None and (is_pinned or not is_default(value)):
                values[key] = _write(key, value)
    # A document that has no use for the newer keys stays as it was, so its folder is still its own.
    for key in _NEWER_KEYS:
        if values[key] == _write(key, getattr(KEYS[key], key.partition(".")[2])):
            del values[key]
    del values["frame.species"]
    listings = {"species": scenario.frame.species, "transmitters": scenario.transmitters}
    if first[GEOMETRY] != "duct":
        values[GEOMETRY] = first[GEOMETRY]
    sweep: dict[str, Any] = {}
    axes = {key: [_write(key, value) for value in axis] for key, axis in scenario.sweep.items()}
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
                "set": {k: _write(k, v) for k, v in e.set.items()},
            }
            for e in scenario.events
        ],
        **{name: list(map(_table_of, each)) for name, each in listings.items() if each},
        "sweep": sweep,
    }


def _table_of(settings: Any) -> dict[str, Any]:
    kind: type = type(settings)
    units = {name: field_unit(kind, name) for name in vars(settings)}
    given = {name: value for name, value in vars(settings).items() if value is not None}
    plain = json.loads(json.dumps(given, default=lambda value: value.tolist()))
    return {name: f"{v!r} {units[name]}" if units[name] else v for name, v in plain.items()}


def _write(key: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [_write(key, each) for each in value]
    return (
        f"{float(value)!r} {unit}" if isinstance(value, float) and (unit := unit_of(key)) else value
    )
