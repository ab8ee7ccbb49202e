"""Between a `Scenario` and its document: nested tables whose quantities carry units."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from analytic.alphabet import Species
from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES
from analytic.inputs.checks import choice, is_listing, listed, suggestion
from analytic.inputs.errors import InputError, refuse
from analytic.inputs.fields import AUTO, converted, field_unit, is_default
from analytic.inputs.units import to_si
from analytic.parts import Transmitter
from analytic.timeline import CHANGEABLE, Event
from particlesim.scenario.definition import Scenario, as_given
from particlesim.scenario.keys import KEYS, TABLES, by_table, checked_key, unit_of
from particlesim.scenario.repair import Written, build_or_refuse
from particlesim.scenario.sweep import TOGETHER, Groups, checked_sweep, together_tables

_TEXTS = ("name", "description")
_GEOMETRY = "channel.geometry"
_LISTS = ("events", "species", "transmitters")
_NEWER_KEYS = ("frame.modulation", "frame.alphabet", "receiver.adsorption_bounds", "run.estimator")


def from_document(
    document: Mapping[str, Any],
    overrides: Mapping[str, Any],
    check: Callable[[Scenario], object] | None = None,
) -> Scenario:
    """Build a scenario, or refuse it with all its problems, those that `check` finds too.

    Overriding a swept key narrows its sweep to that one value.
    """
    (written, groups), (changes, more) = _ungrouped(document), _ungrouped(overrides)
    for key, value in changes.items():
        if f"sweep.{key}" in written and f"sweep.{key}" not in changes:
            written[f"sweep.{key}"] = [value]
    regrouped = {*changes, *(key for group in more for key in group)}
    groups = (*(tuple(key for key in group if key not in regrouped) for group in groups), *more)

    def build(written: Written) -> Scenario:
        scenario = _build(dict(written), groups)
        if check:
            check(scenario)
        return scenario

    return build_or_refuse(written | changes, build)


def _ungrouped(tables: Mapping[str, Any]) -> tuple[Written, Groups]:
    """By dotted key, with the keys of `[[sweep.together]]` among the swept ones."""
    written: Written = {}
    groups = []
    for key, value in _flatten(tables).items():
        is_group = key == f"sweep.{TOGETHER}"
        for table in together_tables(value) if is_group else [None]:
            entries = {key: value} if table is None else _flatten(table, "sweep.")
            for twice in entries.keys() & written.keys():
                raise InputError(f"{twice} is given twice. Keep one.")
            written |= entries
            groups += [tuple(each.removeprefix("sweep.") for each in entries)] * is_group
    return written, tuple(groups)


def _build(written: Written, groups: Groups) -> Scenario:
    texts = {key: written.pop(key) for key in _TEXTS if key in written}
    geometry = GEOMETRIES[choice(_GEOMETRY, written.pop(_GEOMETRY, "duct"), GEOMETRIES)]
    events = _read_events(written.pop("events", []))
    species = _read_tables("species", written.pop("species", []), Species)
    transmitters = _read_tables("transmitters", written.pop("transmitters", []), Transmitter)
    swept = {key[6:]: written.pop(key) for key in list(written) if key.startswith("sweep.")}
    sweep, groups = checked_sweep({k: _read_axis(checked_key(k), swept[k]) for k in swept}, groups)
    values = {checked_key(key): _read(key, value) for key, value in written.items()}
    # A swept key starts at its first value, since its default may not suit the other keys.
    values |= {key: axis[0] for key, axis in sweep.items()}
    if species:
        values["frame.species"] = species
    parts, kinds = by_table(values), TABLES | {"channel": geometry}
    if not geometry.chooses_grid and AUTO in map(str, parts.get("channel", {}).values()):
        raise InputError(f'A {geometry.geometry} cannot choose its grid. Give numbers for "auto".')
    refuse([_foreign(geometry, name) for name in _lacked(geometry, parts.get("channel", {}))])
    try:
        tables: dict[str, Any] = {name: kind(**parts.get(name, {})) for name, kind in kinds.items()}
        return Scenario(
            **texts,
            **tables,
            events=events,
            transmitters=transmitters,
            sweep=sweep,
            together=groups,
        )
    except InputError as error:
        if geometry.chooses_grid or AUTO not in error.fix.values():
            raise
        raise InputError(f"{error.cause} Change {' and '.join(error.fix)}.") from None


def _lacked(geometry: type[Geometry], names: Iterable[str]) -> list[str]:
    own = {each.name for each in fields(geometry)}
    return [name for name in names if name not in own]


def _foreign(geometry: type[Geometry], name: str) -> InputError:
    owners = " or ".join(
        f'"{key}"' for key, kind in GEOMETRIES.items() if not _lacked(kind, [name])
    )
    hint = geometry.instead.get(name, f"It belongs to {_GEOMETRY} = {owners}.")
    return InputError(f"A {geometry.geometry} has no channel.{name}. {hint} Leave it out.")


def fitted_to(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in's document, without its channel if that cannot be the geometry asked for."""
    geometry = GEOMETRIES.get(str(_flatten(overrides).get(_GEOMETRY)))
    keys = document.get("channel", {}).keys() - {"geometry"}
    if geometry is None or not _lacked(geometry, keys):
        return dict(document)
    receiver = {k: v for k, v in document.get("receiver", {}).items() if k != "candidates"}
    return {**document, "channel": {}, "receiver": receiver}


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
    if first[_GEOMETRY] != "duct":
        values[_GEOMETRY] = first[_GEOMETRY]
    sweep: dict[str, Any] = {}
    axes = {key: [_write(key, value) for value in axis] for key, axis in scenario.sweep.items()}
    for key in axes:
        if any(key in group for group in scenario.together):
            sweep[TOGETHER] = [{each: axes[each] for each in group} for group in scenario.together]
        else:
            sweep[key] = axes[key]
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
        **{name: list(map(_table_of, each)) for name, each in listings.items() if each},
        "sweep": sweep,
    }


def _read_axis(key: str, axis: Any) -> Any:
    if isinstance(axis, Mapping):
        return {name: _read(key, v) if name in ("from", "to") else v for name, v in axis.items()}
    values = listed(f"The sweep of {key}", axis, "[800, 2400]")
    return [_read(key, value) for value in values]


def _read(key: str, value: Any) -> Any:
    return converted(key, value, KEYS[key], to_si)


def _read_events(tables: Any) -> list[Event]:
    if is_listing(tables) and all(isinstance(each, Event) for each in tables):
        return list(tables)
    if not is_listing(tables) or not all(isinstance(table, Mapping) for table in tables):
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


def _read_tables(name: str, tables: Any, kind: type) -> list[Any]:
    if is_listing(tables) and all(isinstance(each, kind) for each in tables):
        return list(tables)
    if not is_listing(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"{name} must be a list of tables. Start each with [[{name}]].")
    made, known = [], [each.name for each in fields(kind)]
    for table in tables:
        keys = (choice(f"A key of [[{name}]]", key, known) for key in table)
        values = {key: converted(f"{name}.{key}", table[key], kind, to_si) for key in keys}
        if "distance" in known and "distance" not in values:
            raise InputError(f'Each of [[{name}]] needs a distance, such as distance = "150 um".')
        made.append(kind(**values))
    return made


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


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if key in (*TABLES, "sweep") and not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table. Put its keys under [{key}].")
        if key in _LISTS and isinstance(value, Mapping):
            raise InputError(f"{key} must be a list of tables. Start each with [[{key}]].")
        if (
            isinstance(value, Mapping)
            and not value
            and key not in (*TABLES, "sweep")
            and key not in KEYS
        ):
            raise InputError(f"Unknown table [{key}]. {suggestion(key, [*TABLES, 'sweep'])}")
        is_table = isinstance(value, Mapping) and key.removeprefix("sweep.") not in (
            *KEYS,
            TOGETHER,
        )
        entries = _flatten(value, key + ".") if is_table else {key: value}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice. Keep one.")
        flat |= entries
    return flat
