"""A scenario's tables, and their dotted keys."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

from analytic.alphabet import Species
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES
from analytic.inputs.checks import choice, positive, suggestion
from analytic.inputs.errors import InputError
from analytic.inputs.fields import between, field_unit, settle_fields
from analytic.parts import Transmitter
from particlesim.link.settings import LinkSettings
from particlesim.receiver.settings import ReceiverSettings

TEXTS = ("name", "description")
GEOMETRY = "channel.geometry"
SOURCES = ("particle", "gaussian", "step", "stride", "tally")
TRANSMITTER = "transmitter"  # the column that tells their rows apart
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

    >>> RunSettings(trials=1e6, target_errors=200).trials
    1000000
    """

    source: str = "particle"
    trials: int = 1000
    seed: int = 1
    target_errors: int | None = None
    target_width: float | None = None
    estimator: str = "count"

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
        )


TABLES: dict[str, Any] = {
    "channel": Geometry,
    "frame": Frame,
    "receiver": ReceiverSettings,
    "link": LinkSettings,
    "run": RunSettings,
}
# The class that declares each dotted key. Geometries that share a key agree on its unit.
KEYS: dict[str, Any] = {
    f"{table}.{each.name}": kind
    for table, base in TABLES.items()
    for kind in (GEOMETRIES.values() if base is Geometry else [base])
    for each in fields(kind)
}


LISTS: dict[str, Any] = {"species": Species, "transmitters": Transmitter}
_ENTRY = re.compile(rf"({'|'.join(LISTS)})\.(0|[1-9]\d{{0,2}})\.(\w+)")


class Entry(NamedTuple):
    """A key of one table in a list, as in transmitters.1.distance."""

    listing: str
    number: int
    name: str


def entry_of(key: str) -> Entry | None:
    match = _ENTRY.fullmatch(key)
    return match and Entry(match[1], int(match[2]), match[3])


def owner_of(key: str) -> Any:
    """The class that declares a checked key."""
    return LISTS[entry.listing] if (entry := entry_of(key)) else KEYS[key]


def checked_key(key: str) -> str:
    if key == GEOMETRY:
        raise InputError("channel.geometry cannot be swept. Run each geometry on its own.")
    if entry := entry_of(str(key)):
        known = [each.name for each in fields(owner_of(key))]
        if entry.name not in known:
            raise InputError(f"Unknown key {key}. {suggestion(entry.name, known)}")
    elif (listing := re.split(r"[.\[]", str(key))[0]) in LISTS:
        example = f"{listing}.0.{fields(LISTS[listing])[0].name}"
        raise InputError(f"{key} must name one of the [[{listing}]] by number, as in {example}.")
    elif key not in KEYS:
        if meant := difflib.get_close_matches(listing, ["events", *LISTS], n=1, cutoff=0.8):
            raise InputError(f"Unknown key {key}. Did you mean [[{meant[0]}]]?")
        elsewhere = [known for known in KEYS if known.endswith("." + str(key).split(".")[-1])]
        hint = f"Did you mean {elsewhere[0]}?" if elsewhere else suggestion(str(key), KEYS)
        raise InputError(f"Unknown key {key}. {hint}")
    return key


def unit_of(key: str) -> str | None:
    """The SI unit of a dotted key, from its field's annotation."""
    return None if key == TRANSMITTER else field_unit(owner_of(key), key.rpartition(".")[2])


@contextmanager
def numbered(listing: str, number: int) -> Iterator[None]:
    """Let a refusal say which of a list's tables it is about."""
    try:
        yield
    except InputError as error:
        cause = re.sub(rf"\b{listing}\.(?=[a-z])", f"{listing}.{number}.", error.cause)
        raise InputError(cause, error.fix) from None


def with_entries(lists: Mapping[str, Sequence[Any]], values: Mapping[str, Any]) -> dict[str, Any]:
    """The species and the transmitters, with those of `values` that are theirs."""
    changes: dict[tuple[str, int], dict[str, Any]] = {}
    for key, value in values.items():
        if entry := entry_of(key):
            changes.setdefault((entry.listing, entry.number), {})[entry.name] = value
    changed = {listing: list(lists[listing]) for listing in LISTS}
    for (listing, number), own in changes.items():
        tables = changed[listing]
        if listing == "species":  # one without a table has the channel's values
            tables += [Species()] * (number + 1 - len(tables))
        if number >= len(tables):
            raise InputError(
                f"{listing}.{number}.{min(own)} names no table: there are {len(tables)} "
                f"[[{listing}]], numbered from 0. Add one, or use a lower number."
            )
        with numbered(listing, number):
            tables[number] = replace(tables[number], **own)
    return {listing: tuple(tables) for listing, tables in changed.items()}


def by_table(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """{"frame.molecules": 800} as {"frame": {"molecules": 800}}."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return tables
