"""A scenario's tables, and their dotted keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.kinds import GEOMETRIES
from analytic.inputs.checks import choice, positive, suggestion
from analytic.inputs.errors import InputError
from analytic.inputs.fields import between, field_unit, settle_fields
from particlesim.link.settings import LinkSettings
from particlesim.receiver.settings import ReceiverSettings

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


def checked_key(key: str) -> str:
    if key == "channel.geometry":
        raise InputError("channel.geometry cannot be swept. Run each geometry on its own.")
    if str(key).startswith(("transmitters.", "species.")):
        raise InputError(f"{key} cannot be set or swept alone. Give its whole table in the file.")
    if key not in KEYS:
        elsewhere = [known for known in KEYS if known.endswith("." + str(key).split(".")[-1])]
        hint = f"Did you mean {elsewhere[0]}?" if elsewhere else suggestion(str(key), KEYS)
        raise InputError(f"Unknown key {key}. {hint}")
    return key


def unit_of(key: str) -> str | None:
    """The SI unit of a dotted key, from its field's annotation."""
    if key == TRANSMITTER:
        return None
    return field_unit(KEYS[key], key.partition(".")[2])


def by_table(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """{"frame.molecules": 800} as {"frame": {"molecules": 800}}."""
    tables: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        table, name = key.split(".")
        tables.setdefault(table, {})[name] = value
    return tables
