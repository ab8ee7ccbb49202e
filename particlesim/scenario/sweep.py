"""A sweep's axes: lists, ranges, and keys that vary together."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from analytic.inputs.checks import choice, listed, real, whole
from analytic.inputs.errors import InputError
from analytic.inputs.fields import converted
from particlesim.scenario.keys import checked_key, owner_of

MAX_POINTS = 100_000
TOGETHER = "together"
Sweep = dict[str, tuple[Any, ...]]
Groups = tuple[tuple[str, ...], ...]


def checked_sweep(
    sweep: Mapping[str, Any], together: Sequence[Sequence[str]]
) -> tuple[Sweep, Groups]:
    """Each key's values, and the groups of keys that vary as one axis."""
    if not isinstance(sweep, Mapping):
        raise InputError('sweep must map keys to values, as in {"frame.molecules": [800, 2400]}.')
    values: Sweep = {}
    groups = [tuple(key for key in group if key in sweep) for group in together]
    for key, given in sweep.items():
        for table in together_tables(given) if key == TOGETHER else [{key: given}]:
            for twice in table.keys() & values.keys():
                raise InputError(f"{twice} is swept twice. Keep one.")
            values |= {checked_key(k): _values(k, each) for k, each in table.items()}
            groups.append(tuple(table))
    groups = [group for group in groups if len(group) > 1]
    for group in groups:
        if len({len(values[key]) for key in group}) > 1:
            lengths = ", ".join(f"{key} has {len(values[key])}" for key in group)
            raise InputError(f"Keys that vary together need equally many values: {lengths}.")
    axes = _axes(values, groups)
    if (count := math.prod(len(values[axis[0]]) for axis in axes)) > MAX_POINTS:
        raise InputError(f"sweep has {count:,} points. The limit is {MAX_POINTS:,}; split it up.")
    return {key: values[key] for axis in axes for key in axis}, tuple(a for a in axes if len(a) > 1)


def together_tables(given: Any) -> list[Mapping[str, Any]]:
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise InputError("sweep.together must hold tables. Start each with [[sweep.together]].")
    return list(tables)


def combinations(sweep: Sweep, groups: Groups) -> list[dict[str, int]]:
    """For each point, the index into each key's values. The last axis varies fastest."""
    axes = _axes(sweep, groups)
    places = itertools.product(*(range(len(sweep[axis[0]])) for axis in axes))
    return [{k: i for axis, i in zip(axes, each, strict=True) for k in axis} for each in places]


def require_distinct(sweep: Sweep, groups: Groups) -> None:
    for axis in _axes(sweep, groups):
        rows = list(zip(*(sweep[key] for key in axis), strict=True))
        if len(set(rows)) < len(rows):
            raise InputError(f"The sweep of {axis[0]} lists a value twice. Give each value once.")


def is_count(key: str) -> bool:
    """Whether the key takes whole numbers only."""
    name = key.rpartition(".")[2]
    return any(f.name == name and str(f.type).startswith("int") for f in fields(owner_of(key)))


def _axes(sweep: Sweep, groups: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """In the order of the keys, with all groups where the first one is, as in a file."""
    grouped = {key for group in groups for key in group}
    each = (groups if key in grouped else [(key,)] for key in sweep)
    return list(dict.fromkeys(axis for axes in each for axis in axes))


def _values(key: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, Mapping):
        return _range(key, given)
    if not (values := listed(f"The sweep of {key}", given, "[800, 2400]")):
        raise InputError(f"The sweep of {key} is empty. Give it a value, or remove it.")
    return values


def _range(key: str, given: Mapping[str, Any]) -> tuple[Any, ...]:
    for name in given:
        choice(f"A key in the range of {key}", name, ("from", "to", "count", "scale"))
    if not {"from", "to", "count"} <= given.keys():
        raise InputError(f"The range of {key} needs from, to and count. Give all three.")
    is_log = choice(f"The scale of {key}", given.get("scale", "linear"), ("linear", "log")) == "log"
    given_ends = (converted(key, given[end], owner_of(key)) for end in ("from", "to"))
    ends = (real(f"The range of {key}", end, positive=is_log) for end in given_ends)
    count = whole(f"The count of {key}", given["count"], 2, MAX_POINTS)
    values = (np.geomspace if is_log else np.linspace)(next(ends), next(ends), count).tolist()
    if not is_count(key):
        return tuple(float(f"{each:.13g}") for each in values)
    if len(rounded := tuple(dict.fromkeys(map(round, values)))) < count:
        raise InputError(
            f"The range of {key} holds fewer whole numbers than that. Lower its count."
        )
    return rounded
