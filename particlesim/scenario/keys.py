"""A scenario's tables, and their dotted keys."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

from analytic.alphabet import Species
from analytic.frame import Frame
from analytic.geometry.interface import Geometry, moved_along
from analytic.geometry.kinds import GEOMETRIES, LISTINGS
from analytic.geometry.sensor import checked_position
from analytic.inputs.checks import choice, flag, positive, suggestion
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import Rows, between, field_unit, numbered, settle_fields, table_keys
from analytic.setup import Transmitter
from particlesim.link.relay import Relay
from particlesim.link.settings import LinkSettings
from particlesim.receiver.settings import ReceiverSettings

TEXTS = ("name", "description")
GEOMETRY = "channel.geometry"
SOURCES = ("particle", "gaussian", "step", "stride", "tally")
TRANSMITTER = "transmitter"  # the column of results that holds each transmitter's number
HOP = "hop"  # likewise, for each hop along a chain of relays
PARAMETERS = "parameters"  # the table of values for a user's own code
MAX_TRIALS = 1_000_000_000


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """The `[run]` table of a scenario.

    Attributes:
        source: "particle" (the fastest exact engine), "gaussian", "step", "stride" or "tally".
        trials: Frames at each sweep point; with a target, the most.
        seed: Equal seeds give equal results, for any number of workers.
        target_errors: Stop a point once it has this many bit errors.
        target_width: Or once (ber_high − ber_low) / ber is this small.
        estimator: "count", or "importance" for error rates too low to count.
        frames: Whether `run` also gives a row for each frame.

    >>> RunSettings(trials=1e6, target_errors=200).trials
    1000000
    """

    source: str = "particle"
    trials: int = 1000
    seed: int = 1
    target_errors: int | None = None
    target_width: float | None = None
    estimator: str = "count"
    frames: bool = False

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "run",
            source=partial(choice, options=SOURCES),
            trials=between(1, MAX_TRIALS),
            seed=between(0, 2**63 - 1),
            target_errors=between(1, 10**15),
            target_width=positive,
            estimator=partial(choice, options=("count", "importance")),
            frames=flag,
        )


TABLES: dict[str, Any] = {
    "channel": Geometry,
    "frame": Frame,
    "receiver": ReceiverSettings,
    "link": LinkSettings,
    "run": RunSettings,
}


def _declared(table: str, kinds: Iterable[Any]) -> dict[str, Any]:
    return {f"{table}.{each.name}": kind for kind in kinds for each in fields(kind) if each.init}


# The class that declares each built-in key. Built-in geometries that share a key agree on its unit.
KEYS: dict[str, Any] = {
    key: kind
    for table, base in TABLES.items()
    for key, kind in _declared(table, GEOMETRIES.values() if base is Geometry else [base]).items()
}


LISTS: dict[str, Any] = {
    "species": Species,
    "transmitters": Transmitter,
    "relays": Relay,
    **LISTINGS,
}
_ENTRY = re.compile(rf"({'|'.join(map(re.escape, LISTS))})\.(0|[1-9]\d{{0,5}})\.(\w+)")


class Entry(NamedTuple):
    """A key of one table in a list, as in transmitters.1.distance."""

    listing: str
    number: int
    name: str


def entry_of(key: str) -> Entry | None:
    match = _ENTRY.fullmatch(key)
    return match and Entry(match[1], int(match[2]), match[3])


def is_own_parameter(key: str) -> bool:
    table, _, name = key.partition(".")
    return table == PARAMETERS and name.isidentifier()


def field_of(listing: str) -> str:
    """The channel's field that holds one of its `LISTINGS`."""
    return listing.removeprefix("channel.")


def known_keys() -> dict[str, Any]:
    """`KEYS`, and the keys of every geometry that a user has defined so far."""
    return _declared("channel", GEOMETRIES.values()) | KEYS


def geometry_named(name: object) -> type[Geometry]:
    try:
        return GEOMETRIES[choice(GEOMETRY, name, GEOMETRIES)]
    except InputError as error:
        advice = "For a geometry of your own, define or import its class first, in Python."
        raise InputError(error.diagnostic.with_advice(advice)) from None


def has_key(geometry: type[Geometry], key: str) -> bool:
    return key in _declared("channel", [geometry])


def owner_of(key: str, geometry: type[Geometry] | None = None) -> Any:
    """The class that declares a checked key; None for one of `[parameters]`.

    Pass the scenario's `geometry`, since two geometries may give one key different units.
    """
    if entry := entry_of(key):
        return LISTS[entry.listing]
    if is_own_parameter(key):
        return None
    if geometry and has_key(geometry, key):
        return geometry
    return KEYS.get(key) or known_keys()[key]


def unit_of(key: str, geometry: type[Geometry] | None = None) -> str | None:
    """The SI unit of a dotted key, from its field's annotation."""
    if key in (TRANSMITTER, HOP) or is_own_parameter(key):
        return None
    if is_position(key, geometry):
        return "m"
    return field_unit(owner_of(key, geometry), key.rpartition(".")[2])


def is_position(key: str, geometry: type[Geometry] | None) -> bool:
    """Whether it places a node. A user's geometry may mean anything by its key `position`."""
    is_own = key.startswith("channel.") and geometry and not geometry._is_built_in
    return key.endswith(".position") and not is_own and not is_own_parameter(key)


def checked_key(key: str, geometry: type[Geometry] | None = None) -> str:
    """`key`, if a scenario with that `geometry` can set or sweep it."""
    if key == GEOMETRY:
        raise refusal("{channel.geometry} cannot be swept.", advice="Run each geometry on its own.")
    if is_own_parameter(str(key)):
        return key
    listings = (each for each in LISTS if re.match(rf"{re.escape(each)}($|[.\[])", str(key)))
    listing = next(listings, re.split(r"[.\[]", str(key))[0])
    is_users = geometry and not geometry._is_built_in and has_key(geometry, key)
    if entry := entry_of(str(key)):
        if entry.name not in (names := table_keys(owner_of(key))):
            raise _unknown(key, suggestion(entry.name, names))
    elif listing in LISTS and not is_users and entry_of(whole := str(key).rpartition(".")[0]):
        advice = "Set or sweep {whole} as a whole."
        raise refusal("{key} is a part of one value.", advice=advice, key=key, whole=whole)
    elif listing in LISTS and not is_users:
        raise refusal(
            "{key} must name one of the [[{listing}]] by number, as in {listing}.0.{name}.",
            key=key,
            listing=listing,
            name="length" if listing == "channel.segments" else fields(LISTS[listing])[0].name,
        )
    elif geometry and has_key(geometry, key):
        return key
    elif key not in known_keys():
        if meant := difflib.get_close_matches(
            listing, ["events", *(each for each in LISTS if "." not in each)], n=1, cutoff=0.8
        ):
            raise _unknown(key, f"Did you mean [[{meant[0]}]]?")
        raise _unknown(key, _nearest(str(key), geometry))
    elif geometry and key.startswith("channel."):
        raise of_another_geometry(key, geometry)
    return key


def _nearest(key: str, geometry: type[Geometry] | None) -> str:
    """A sentence that offers the one key whose name, and then whose table, is most like `key`'s."""
    known = known_keys()
    if (swept := key.partition(".")[2]) in known:  # under a misspelt [sweep]
        return f"Did you mean sweep.{swept}?"

    def likeness(option: str) -> tuple[float, float]:
        """Of the names, and of the tables."""
        pairs = zip(key.lower().rpartition("."), option.rpartition("."), strict=True)
        table, _, name = (difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)
        return name, table

    def best(options: Iterable[str]) -> str:
        return max(options, key=lambda option: 3 * likeness(option)[0] + likeness(option)[1])

    channel = _declared("channel", [geometry]) if geometry else known
    own = [each for each in known if each in channel or not each.startswith("channel.")]
    own += [GEOMETRY, *TEXTS]
    if likeness(meant := best([*own, *known]))[0] < 0.6:
        return f"Leave it out, or see docs/scenarios.md. The nearest key is {best(own)}."
    if meant not in own:
        return f"Did you mean {meant}? It needs {GEOMETRY} = {_owners(meant)}."
    return f"Did you mean {meant}?"


def _owners(key: str) -> str:
    return " or ".join(f'"{name}"' for name, kind in GEOMETRIES.items() if has_key(kind, key))


def _unknown(key: str, hint: str) -> InputError:
    return refusal("Unknown key {key}.", advice="{hint}", kind="unknown", key=key, hint=hint)


def of_another_geometry(key: str, geometry: type[Geometry]) -> InputError:
    belongs = Diagnostic("It belongs to {channel.geometry} = {owners}.", owners=_owners(key))
    return refusal(
        "A {geometry} has no {key}.",
        advice="{hint} Leave it out.",
        kind="unknown",
        geometry=geometry.geometry,
        key=key,
        hint=geometry.instead.get(key.removeprefix("channel."), belongs),
    )


def with_entries(lists: Mapping[str, Sequence[Any]], values: Mapping[str, Any]) -> dict[str, Any]:
    """The `lists`, changed by those keys in `values` that are like species.1.k_on."""
    changes: dict[tuple[str, int], dict[str, Any]] = {}
    for key, value in values.items():
        if (entry := entry_of(key)) and entry.listing in lists:
            changes.setdefault((entry.listing, entry.number), {})[entry.name] = value
    changed = {listing: list(lists[listing]) for listing, _ in changes}
    for (listing, number), own in changes.items():
        tables = changed[listing]
        if listing == "species":  # one without a table has the channel's values
            tables += [Species()] * (number + 1 - len(tables))
        if number >= len(tables):
            raise refusal(
                "{key} names no table: there are {count} [[{listing}]], numbered from 0.",
                advice="Add one, or use a lower number.",
                key=f"{listing}.{number}.{min(own)}",
                count=len(tables),
                listing=listing,
            )
        old, names = tables[number], table_keys(LISTS[listing])
        with numbered(listing, number, LISTS[listing]):
            if "position" in own:
                own["position"] = moved_along(
                    old.position, checked_position(f"{listing}.position", own["position"])
                )
            tables[number] = replace(old, **{names[key]: value for key, value in own.items()})
    return {**lists, **{listing: Rows(tables) for listing, tables in changed.items()}}


def by_table(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """{"frame.molecules": 800} as {"frame": {"molecules": 800}}."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return tables
