"""From a document, nested tables whose quantities carry units, to a `Scenario`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES
from analytic.inputs.checks import choice, is_listing, listed, suggestion
from analytic.inputs.errors import InputError, refuse
from analytic.inputs.fields import AUTO, converted
from analytic.inputs.units import to_si
from analytic.timeline import CHANGEABLE, Event
from particlesim.scenario.definition import Scenario
from particlesim.scenario.keys import (
    GEOMETRY,
    KEYS,
    LISTS,
    TABLES,
    TEXTS,
    by_table,
    checked_key,
    entry_of,
    numbered,
    owner_of,
    with_entries,
)
from particlesim.scenario.repair import Written, build_or_refuse
from particlesim.scenario.sweep import TOGETHER, Groups, checked_sweep, together_tables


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
    texts = {key: written.pop(key) for key in TEXTS if key in written}
    geometry = GEOMETRIES[choice(GEOMETRY, written.pop(GEOMETRY, "duct"), GEOMETRIES)]
    events = _read_events(written.pop("events", []))
    lists = {name: _read_tables(name, written.pop(name, []), kind) for name, kind in LISTS.items()}
    swept = {key[6:]: written.pop(key) for key in list(written) if key.startswith("sweep.")}
    sweep, groups = checked_sweep({k: _read_axis(checked_key(k), swept[k]) for k in swept}, groups)
    values = {checked_key(key): _read(key, value) for key, value in written.items()}
    # A swept key starts at its first value, since its default may not suit the other keys.
    values |= {key: axis[0] for key, axis in sweep.items()}
    lists = with_entries(lists, values)
    values = {key: value for key, value in values.items() if not entry_of(key)}
    if lists["species"]:
        values["frame.species"] = lists["species"]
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
            transmitters=lists["transmitters"],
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
    hint = geometry.instead.get(name, f"It belongs to {GEOMETRY} = {owners}.")
    return InputError(f"A {geometry.geometry} has no channel.{name}. {hint} Leave it out.")


def fitted_to(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in's document, without its channel if that cannot be the geometry asked for."""
    geometry = GEOMETRIES.get(str(_flatten(overrides).get(GEOMETRY)))
    keys = document.get("channel", {}).keys() - {"geometry"}
    if geometry is None or not _lacked(geometry, keys):
        return dict(document)
    receiver = {k: v for k, v in document.get("receiver", {}).items() if k != "candidates"}
    return {**document, "channel": {}, "receiver": receiver}


def _read_axis(key: str, axis: Any) -> Any:
    if isinstance(axis, Mapping):
        return {name: _read(key, v) if name in ("from", "to") else v for name, v in axis.items()}
    values = listed(f"The sweep of {key}", axis, "[800, 2400]")
    return [_read(key, value) for value in values]


def _read(key: str, value: Any) -> Any:
    return converted(key, value, owner_of(key), to_si)


def _are_made(name: str, tables: Any, kind: type) -> bool:
    """Whether they are objects already, as from Python. Raises unless they are that or tables."""
    if is_listing(tables) and all(isinstance(each, kind) for each in tables):
        return True
    if not is_listing(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"{name} must be a list of tables. Start each with [[{name}]].")
    return False


def _read_events(tables: Any) -> list[Event]:
    if _are_made("events", tables, Event):
        return list(tables)
    events = []
    for table in tables:
        for key in table:
            choice("A key of [[events]]", key, ("at", "over", "set"))
        if "at" not in table or not isinstance(table.get("set"), Mapping):
            raise InputError(
                'Each event needs at = "600 s" and set = { "channel.velocity" = "14 um/s" }.'
            )
        times = {key: to_si(f"events.{key}", table[key], "s") for key in table if key != "set"}
        given = _flatten(table["set"])
        for key in filter(entry_of, given):
            raise InputError(f"An event changes only the channel, not {key}. Leave that out.")
        changes = {
            key: _read(choice("A key in events.set", key, CHANGEABLE), value)
            for key, value in given.items()
        }
        events.append(Event(**times, set=changes))
    return events


def _read_tables(name: str, tables: Any, kind: type) -> list[Any]:
    if _are_made(name, tables, kind):
        return list(tables)
    made, known = [], [each.name for each in fields(kind)]
    for number, table in enumerate(tables):
        keys = [choice(f"A key of [[{name}]]", key, known) for key in table]
        if "distance" in known and "distance" not in keys:
            raise InputError(f'Each of [[{name}]] needs a distance, such as distance = "150 um".')
        with numbered(name, number):
            values = {key: converted(f"{name}.{key}", table[key], kind, to_si) for key in keys}
            made.append(kind(**values))
    return made


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if key in (*TABLES, "sweep") and not isinstance(value, Mapping):
            raise InputError(f"{key} must be a table. Put its keys under [{key}].")
        if key in ("events", *LISTS) and isinstance(value, Mapping):
            raise InputError(f"{key} must be a list of tables. Start each with [[{key}]].")
        if isinstance(value, Mapping) and not value and key not in (*TABLES, "sweep", *KEYS):
            raise InputError(f"Unknown table [{key}]. {suggestion(key, [*TABLES, 'sweep'])}")
        own = key.removeprefix("sweep.")
        is_table = isinstance(value, Mapping) and not (own in (*KEYS, TOGETHER) or entry_of(own))
        entries = _flatten(value, key + ".") if is_table else {key: value}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice. Keep one.")
        flat |= entries
    return flat
