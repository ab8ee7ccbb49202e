"""A sweep's axes: lists, ranges, and keys that vary together."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, get_type_hints

import numpy as np

from analytic.geometry.interface import Geometry
from analytic.inputs.checks import choice, listed, real, signed, whole
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import refusal
from analytic.inputs.units import in_unit
from analytic.parameters import SIGNED, quantity_of
from particlesim.scenario.keys import checked_key, owner_of, unit_of

MAX_POINTS = 100_000
TOGETHER = "together"
Sweep = dict[str, tuple[Any, ...]]
Groups = tuple[tuple[str, ...], ...]


def checked_sweep(
    sweep: Mapping[str, Any],
    together: Sequence[Sequence[str]],
    geometry: type[Geometry] | None = None,
) -> tuple[Sweep, Groups]:
    """Each key's values, and the groups of keys that vary as one axis.

    The scenario's `geometry` decides which channel keys exist, and their units.
    """
    if not isinstance(sweep, Mapping):
        example = '{"frame.molecules": [800, 2400]}'
        raise refusal(
            "{key} must map keys to values, as in {example}.", key="sweep", example=example
        )
    values: Sweep = {}
    groups = [tuple(key for key in group if key in sweep) for group in together]
    for key, given in sweep.items():
        for table in together_tables(given) if key == TOGETHER else [{key: given}]:
            for twice in table.keys() & values.keys():
                raise refusal("{key} is swept twice.", advice="Keep one.", key=twice)
            for name, axis in table.items():
                owner = owner_of(checked_key(name, geometry), geometry)
                values[name] = _values(name, axis, owner, unit_of(name, geometry))
            groups.append(tuple(table))
    groups = [group for group in groups if len(group) > 1]
    for group in groups:
        if len({len(values[key]) for key in group}) > 1:
            raise refusal(
                "{keys: and } vary together, so they need equally many values, not {lengths}.",
                keys=group,
                lengths=" and ".join(str(len(values[key])) for key in group),
            )
    axes = _axes(values, groups)
    if (count := math.prod(len(values[axis[0]]) for axis in axes)) > MAX_POINTS:
        advice = "The limit is {most:,}; split it up."
        raise refusal("sweep has {count:,} points.", advice=advice, count=count, most=MAX_POINTS)
    return {key: values[key] for axis in axes for key in axis}, tuple(a for a in axes if len(a) > 1)


def together_tables(given: Any) -> list[Mapping[str, Any]]:
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise refusal(
            "{sweep.together} must hold tables.", advice="Start each with [[sweep.together]]."
        )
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
            cause = "The sweep of {key} lists a value twice."
            raise refusal(cause, advice="Give each value once.", key=axis[0])


def listed_axis(key: str, given: Any) -> tuple[Any, ...]:
    return listed(Diagnostic("The sweep of {key}", key=key), given, "[800, 2400]")


def _axes(sweep: Sweep, groups: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """In the order of the keys, with all groups where the first one is, as in a file."""
    grouped = {key for group in groups for key in group}
    each = (groups if key in grouped else [(key,)] for key in sweep)
    return list(dict.fromkeys(axis for axes in each for axis in axes))


def _values(key: str, given: Any, owner: type | None, unit: str | None) -> tuple[Any, ...]:
    if isinstance(given, Mapping):
        return _range(key, given, owner, unit)
    if not (values := listed_axis(key, given)):
        advice = "Give it a value, or remove it."
        raise refusal("The sweep of {key} is empty.", advice=advice, key=key)
    return values


def _range(
    key: str, given: Mapping[str, Any], owner: type | None, unit: str | None
) -> tuple[Any, ...]:
    """Evenly or geometrically spaced values; the nearest whole numbers, for a key that counts."""
    subject = partial(Diagnostic, key=key)
    for name in given:
        choice(subject("A key in the range of {key}"), name, ("from", "to", "count", "scale"))
    if not {"from", "to", "count"} <= given.keys():
        cause = "The range of {key} needs from, to and count."
        raise refusal(cause, advice="Give all three.", key=key)
    scale = choice(subject("The scale of {key}"), given.get("scale", "linear"), ("linear", "log"))
    is_signed = scale == "linear" and (owner is None or quantity_of(key) in SIGNED)
    check: Any = signed if is_signed else partial(real, positive=scale == "log")
    ends = [in_unit(key, given[end], unit) if unit else given[end] for end in ("from", "to")]
    start, stop = (check(subject("The range of {key}"), end) for end in ends)
    count = whole(subject("The count of {key}"), given["count"], 2, MAX_POINTS)
    values = (np.geomspace if scale == "log" else np.linspace)(start, stop, count).tolist()
    is_count = all(isinstance(end, int) for end in ends)  # of a user's own parameter
    if owner:
        is_count = get_type_hints(owner).get(key.rpartition(".")[2]) in (int, int | None)
    if not is_count:
        return tuple(float(f"{each:.13g}") for each in values)
    if len(rounded := tuple(dict.fromkeys(map(round, values)))) < count:
        cause = "The range of {key} holds fewer whole numbers than its count, {count}."
        raise refusal(cause, advice="Lower its count.", key=key, count=count)
    return rounded
