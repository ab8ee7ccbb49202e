"""Between a `Scenario` and its document: nested tables whose quantities carry units."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from analytic.checks import InputError, choice, multiple, spell, suggestion
from analytic.geometry.interface import TimeStepError
from analytic.geometry.kinds import GEOMETRIES
from analytic.timeline import CHANGEABLE, Event
from analytic.units import to_si
from particlesim.scenario.points import KEYS, TABLES, Scenario, by_table, checked_key, checked_sweep

_TEXTS = ("name", "description")
_GEOMETRY = "channel.geometry"


def from_document(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    """Build a scenario. Overriding a swept key narrows its sweep to that one value."""
    written, changes = _flatten(document), _flatten(overrides)
    for key, value in changes.items():
        if f"sweep.{key}" in written and f"sweep.{key}" not in changes:
            written[f"sweep.{key}"] = [value]
    written |= changes
    texts = {key: written.pop(key) for key in _TEXTS if key in written}
    geometry = GEOMETRIES[choice(_GEOMETRY, written.pop(_GEOMETRY, "duct"), GEOMETRIES)]
    events = _read_events(written.pop("events", []))
    swept = {key[6:]: written.pop(key) for key in list(written) if key.startswith("sweep.")}
    sweep = {k: [_read(k, value) for value in axis] for k, axis in checked_sweep(swept).items()}
    values = {checked_key(key): _read(key, value) for key, value in written.items()}
    # A swept key starts at its first value, since its default may not suit the other keys.
    values |= {key: axis[0] for key, axis in sweep.items()}
    parts, kinds = by_table(values), TABLES | {"channel": geometry}
    for name in parts.get("channel", {}).keys() - {each.name for each in fields(kinds["channel"])}:
        raise InputError(f"A {geometry.geometry} has no channel.{name}. Use a scenario without it.")
    intervals = sweep.get("frame.sampling_interval", [values.get("frame.sampling_interval")])
    with _advice_on_time_step(intervals):
        tables: dict[str, Any] = {
            table: kind(**parts.get(table, {})) for table, kind in kinds.items()
        }
        return Scenario(**texts, **tables, events=events, sweep=sweep)


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Every value, defaults included, such that `from_document` gives the scenario back."""
    first = scenario.points[0]
    keys = (f"{table}.{each.name}" for table in TABLES for each in fields(getattr(first, table)))
    values = {key: _write(key, first[key]) for key in keys if first[key] is not None}
    if first[_GEOMETRY] != "duct":
        values[_GEOMETRY] = first[_GEOMETRY]
    return {
        **{key: getattr(scenario, key) for key in _TEXTS},
        **by_table(values),
        "events": [
            {
                "at": f"{e.at!r} s",
                "over": f"{e.over!r} s",
                "set": {k: _write(k, v) for k, v in e.set.items()},
            }
            for e in scenario.events
        ],
        "sweep": {k: [_write(k, value) for value in axis] for k, axis in scenario.sweep.items()},
    }


@cache
def unit_of(key: str) -> str | None:
    """The SI unit of a dotted key, from its field's annotation."""
    pending = [get_type_hints(KEYS[key], include_extras=True)[key.partition(".")[2]]]
    for hint in pending:
        if get_origin(hint) is Annotated:
            return str(get_args(hint)[1])
        pending += get_args(hint)
    return None


def _read(key: str, value: Any) -> Any:
    unit = unit_of(key)
    if unit is None or value is None:
        return value
    if not isinstance(getattr(KEYS[key], key.partition(".")[2], None), tuple):
        return to_si(key, value, unit)
    if isinstance(value, str) and value.startswith("["):
        raise InputError(f'{key} = {value} needs quotes around each value: ["1 {unit}", ...].')
    return [to_si(key, v, unit) for v in (value if isinstance(value, list | tuple) else [value])]


def _read_events(tables: Any) -> list[Event]:
    if not isinstance(tables, list) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError("events must be a list of tables. Start each with [[events]].")
    events = []
    for table in tables:
        for key in table:
            choice("A key of [[events]]", key, ("at", "over", "set"))
        if "at" not in table or not isinstance(table.get("set"), Mapping):
            raise InputError(
                'Each event needs at = "600 s" and set = { "channel.velocity" = "14 um/s" }.'
            )
        times = {key: to_si(f"events.{key}", table[key], "s") for key in table if key != "set"}
        changes = {
            key: _read(choice("A key in events.set", key, CHANGEABLE), value)
            for key, value in _flatten(table["set"]).items()
        }
        events.append(Event(**times, set=changes))
    return events


def _write(key: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return [_write(key, each) for each in value]
    return f"{value!r} {unit}" if value is not None and (unit := unit_of(key)) else value


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if key in (*TABLES, "sweep") and not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table. Put its keys under [{key}].")
        if key == "events" and isinstance(value, Mapping):
            raise InputError("events must be a list of tables. Start each with [[events]].")
        if value == {} and key not in (*TABLES, "sweep") and key not in KEYS:
            raise InputError(f"Unknown table [{key}]. {suggestion(key, [*TABLES, 'sweep'])}")
        is_table = isinstance(value, Mapping) and key.removeprefix("sweep.") not in KEYS
        entries = _flatten(value, key + ".") if is_table else {key: value}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice. Keep one.")
        flat |= entries
    return flat


@contextmanager
def _advice_on_time_step(sampling_intervals: list[float | None]) -> Iterator[None]:
    """The channel knows its largest dt, but not that dt must also divide the frame's interval."""
    try:
        yield
    except TimeStepError as error:
        intervals = [each or TABLES["frame"].sampling_interval for each in sampling_intervals]
        advice = ""
        with suppress(StopIteration, ValueError):
            exponent = math.floor(math.log10(error.largest)) - 2
            steps = (
                float(f"{n}e{e}") for e in (exponent, exponent - 1) for n in range(999, 99, -1)
            )
            stable = (step for step in steps if step <= error.largest)
            best = next(dt for dt in stable if all(multiple(each, dt) for each in intervals))
            advice = f" It must also divide frame.sampling_interval: use {spell(best, 's')}."
        raise InputError(f"{error}{advice}") from None
