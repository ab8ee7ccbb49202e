"""From a document, nested tables whose quantities carry units, to a `Scenario`."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES, LISTINGS
from analytic.inputs.checks import choice, is_listing, suggestion
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO, converted, made_from_tables
from analytic.inputs.units import to_si
from analytic.timeline import Event, event_unit
from particlesim.scenario.definition import Scenario
from particlesim.scenario.keys import (
    GEOMETRY,
    LISTS,
    PARAMETERS,
    TABLES,
    TEXTS,
    by_table,
    checked_key,
    entry_of,
    field_of,
    geometry_named,
    has_key,
    is_own_parameter,
    is_position,
    known_keys,
    of_another_geometry,
    owner_of,
    with_entries,
)
from particlesim.scenario.repair import Written, build_or_refuse
from particlesim.scenario.sweep import TOGETHER, Groups, checked_sweep, listed_axis, together_tables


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
    written |= changes
    # The other keys cannot be judged without it, so a wrong geometry is refused alone.
    geometry = geometry_named(written.pop(GEOMETRY, "duct"))

    def build(written: Written) -> Scenario:
        scenario = _build(dict(written), groups, geometry)
        if check:
            check(scenario)
        return scenario

    return build_or_refuse(written, build)


def _ungrouped(tables: Mapping[str, Any]) -> tuple[Written, Groups]:
    """By dotted key, with the keys of `[[sweep.together]]` among the swept ones."""
    written: Written = {}
    groups = []
    for key, value in _flatten(tables).items():
        is_group = key == f"sweep.{TOGETHER}"
        for table in together_tables(value) if is_group else [None]:
            entries = {key: value} if table is None else _flatten(table, "sweep.")
            for twice in entries.keys() & written.keys():
                raise _given_twice(twice)
            written |= entries
            groups += [tuple(each.removeprefix("sweep.") for each in entries)] * is_group
    return written, tuple(groups)


def _build(written: Written, groups: Groups, geometry: type[Geometry]) -> Scenario:
    texts = {key: written.pop(key) for key in TEXTS if key in written}
    events = _read_events(written.pop("events", []))
    lists = _read_lists(written, geometry)
    swept = {key[6:]: written.pop(key) for key in list(written) if key.startswith("sweep.")}
    axes = {checked_key(k, geometry): _read_axis(k, axis, geometry) for k, axis in swept.items()}
    sweep, groups = checked_sweep(axes, groups, geometry)
    values = {checked_key(k, geometry): _read(k, value, geometry) for k, value in written.items()}
    # A swept key starts at its first value, since its default may not suit the other keys.
    values |= {key: axis[0] for key, axis in sweep.items()}
    lists = with_entries(lists, values)
    values = {key: value for key, value in values.items() if not entry_of(key)}
    if lists["species"]:
        values["frame.species"] = lists["species"]
    values |= {f"channel.{field_of(name)}": lists[name] for name in LISTINGS if lists[name]}
    parts, kinds = by_table(values), TABLES | {"channel": geometry}
    if not geometry.chooses_grid and AUTO in map(str, parts.get("channel", {}).values()):
        raise refusal(
            "A {geometry} cannot choose its grid.",
            advice='Give numbers for "auto".',
            geometry=geometry.geometry,
        )

    def scenario(**channel: float) -> Scenario:
        given = parts | {"channel": parts.get("channel", {}) | channel}
        tables: dict[str, Any] = {name: kind(**given.get(name, {})) for name, kind in kinds.items()}
        return Scenario(
            **texts,
            **tables,
            events=events,
            transmitters=lists["transmitters"],
            relays=lists["relays"],
            parameters=parts.get(PARAMETERS, {}),
            sweep=sweep,
            together=groups,
        )

    try:
        if not lists["transmitters"] or "channel.distance" in values or lists["sensors"]:
            return scenario()
        if lists["transmitters"][0].distance is None:
            return scenario()
        with suppress(InputError):
            return scenario()
        # The default distance is not used, so it need not fit the channel.
        return scenario(distance=lists["transmitters"][0].distance)
    except InputError as error:
        if geometry.chooses_grid or AUTO not in error.fix.values():
            raise
        problem = error.diagnostic.with_fix(None).with_advice(
            "Change {keys: and }.", keys=error.fix
        )
        raise InputError(problem) from None


def fitted_to(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A built-in's document, without its channel if that cannot be the geometry asked for."""
    geometry = GEOMETRIES.get(str(_flatten(overrides).get(GEOMETRY)))
    keys = document.get("channel", {}).keys() - {"geometry"}
    if geometry is None or all(has_key(geometry, f"channel.{name}") for name in keys):
        return dict(document)
    receiver = {k: v for k, v in document.get("receiver", {}).items() if k != "candidates"}
    return {**document, "channel": {}, "receiver": receiver}


def _read_axis(key: str, axis: Any, geometry: type[Geometry]) -> Any:
    if isinstance(axis, Mapping):
        ends = {end: _read(key, axis[end], geometry) for end in ("from", "to") if end in axis}
        return {**axis, **ends}
    return [_read(key, value, geometry) for value in listed_axis(key, axis)]


def _read(key: str, value: Any, geometry: type[Geometry], owner: type | None = None) -> Any:
    if not is_position(key, geometry):
        return converted(key, value, owner or owner_of(key, geometry), to_si)
    if isinstance(value, Mapping):
        return {k: to_si(f"{key}.at", own, "m") if k == "at" else own for k, own in value.items()}
    is_network = has_key(geometry, "channel.segments")  # where a number or a word is a node's name
    return value if is_network and not isinstance(value, float) else to_si(key, value, "m")


def _are_made(name: str, tables: Any, kind: type) -> bool:
    """True for a list of `kind` objects, as from Python; False for a list of tables."""
    if is_listing(tables) and all(isinstance(each, kind) for each in tables):
        return True
    if not is_listing(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise _not_tables(name)
    return False


def _read_events(tables: Any) -> list[Event]:
    if _are_made("events", tables, Event):
        return list(tables)
    events = []
    for table in tables:
        for key in table:
            choice(Diagnostic("A key of {[[events]]}"), key, ("at", "over", "set"))
        if "at" not in table or not isinstance(table.get("set"), Mapping):
            raise refusal(
                'Each of {[[events]]} needs at = "600 s" and set = {example}.',
                example='{ "channel.velocity" = "14 um/s" }',
            )
        times = {key: to_si(f"events.{key}", table[key], "s") for key in table if key != "set"}
        given = _flatten(table["set"])
        changes = {key: to_si(key, value, event_unit(key)) for key, value in given.items()}
        events.append(Event(**times, set=changes))
    return events


def _read_lists(written: Written, geometry: type[Geometry]) -> dict[str, Any]:
    """Takes them out of `written`. A user's geometry keeps any keys of those names."""
    if geometry._is_built_in and "channel.sensors" in written:
        if "sensors" in written:
            raise _given_twice("sensors")
        written["sensors"] = written.pop("channel.sensors")
    lists = {}
    for name, kind in LISTS.items():
        is_users = not geometry._is_built_in and has_key(geometry, name)
        tables = [] if is_users else written.pop(name, [])
        is_made = hasattr(tables, "notna") or _are_made(name, tables, kind)
        if name in LISTINGS and len(tables) and not has_key(geometry, f"channel.{field_of(name)}"):
            problem = of_another_geometry(f"channel.{field_of(name)}", geometry).diagnostic
            raise InputError(problem.renamed({"channel.sensors": "[[sensors]]"}))
        if name == "relays" and not is_made:
            tables = list(map(_unnested, tables))
        lists[name] = made_from_tables(
            name, tables, kind, f"[[{name}]]", partial(_read, geometry=geometry, owner=kind)
        )
    return lists


def _unnested(relay: Mapping[str, Any]) -> dict[str, Any]:
    """A relay's keys may also stand in tables, as in frame.molecules or receiver.kind."""
    flat: dict[str, Any] = {}
    for key, value in relay.items():
        is_nested = key in ("frame", "receiver") and isinstance(value, Mapping)
        own = value if is_nested else {re.sub(r"^(frame|receiver)\.", "", key): value}
        for twice in own.keys() & flat.keys():
            raise _given_twice(f"relays.{twice}")
        flat |= own
    return flat


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    known = known_keys()
    for name, value in tables.items():
        key = f"{prefix}{name}"
        if key in (*TABLES, "sweep", PARAMETERS) and not isinstance(value, Mapping):
            raise refusal("{key} must be a table.", advice="Put its keys under [{key}].", key=key)
        if key in ("events", *LISTS) and isinstance(value, Mapping):
            raise _not_tables(key)
        if (
            isinstance(value, Mapping)
            and not value
            and key not in (*TABLES, "sweep", PARAMETERS, *known)
        ):
            raise refusal(
                "Unknown table {key}.",
                advice="{hint}",
                kind="unknown",
                key=f"[{key}]",
                hint=suggestion(key, [*TABLES, "sweep"]),
            )
        own = key.removeprefix("sweep.")
        is_value = own in (*known, TOGETHER) or entry_of(own) or is_own_parameter(own)
        is_table = isinstance(value, Mapping) and not is_value
        entries = _flatten(value, key + ".") if is_table else {key: value}
        if twice := entries.keys() & flat.keys():
            raise _given_twice(twice.pop())
        flat |= entries
    return flat


def _not_tables(key: str) -> InputError:
    return refusal("{key} must be a list of tables.", advice="Start each with [[{key}]].", key=key)


def _given_twice(key: str) -> InputError:
    return refusal("{key} is given twice.", advice="Keep one.", key=key)
