"""Changes of the channel over time."""

from __future__ import annotations

import bisect
import difflib
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from analytic.aliases import Seconds
from analytic.chain import MAX_STEP
from analytic.frame import steps_in
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry, assigned_value
from analytic.inputs.checks import multiple, real, signed, spell, suggestion
from analytic.inputs.diagnostics import Key
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import FrozenDict, settle_fields
from analytic.inputs.units import in_unit, measure
from analytic.parameters import (
    PARAMETERS,
    SIGNED,
    is_parameter,
    parameter_key,
    parameter_unit,
    quantity_of,
    require_changeable,
    with_values,
)

CHANGEABLE = tuple(f"channel.{name}" for name in PARAMETERS if name != "molecules")
MAX_EVENTS = 1000
MAX_STAIRS = 64
_OWN_PLACE = re.compile(r"transmitters\.(0|[1-9]\d*)\.(distance|position)")


@dataclass(frozen=True, kw_only=True)
class Event:
    """At time `at`, the keys of `set` jump to new values, or ramp to them over `over` seconds.

    A key is one of the channel's parameters, or that of one transmitter, sensor, segment or port:
    "transmitters.1.distance", "sensors.1.position", "channel.segments.3.radius".

    >>> Event(at=600, over=120, set={"channel.velocity": 14e-6}).over
    120.0
    """

    at: Seconds
    over: Seconds = 0.0
    set: Mapping[str, float] = field(hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.set, Mapping) or not self.set:
            example = '{"channel.velocity" = ...}'
            raise refusal("{events.set} must name a key, as in {example}.", example=example)
        settle_fields(self, "events", at=real, over=real, set=_changes)


def _changes(_: str, values: Mapping[str, Any]) -> FrozenDict:
    given = {key: in_unit(key, values[key], event_unit(key)) for key in values}
    checks = {key: signed if quantity_of(key) in SIGNED else real for key in given}
    return FrozenDict({key: checks[key](key, given[key]) for key in given})


def parameter_of(key: str) -> str:
    """The parameter that a key in an event's `set` changes."""
    return own[2] if (own := _OWN_PLACE.fullmatch(key)) else key.removeprefix("channel.")


def event_unit(key: str) -> str:
    """The SI unit of a key in an event's `set`. Raises if no event can change it."""
    name, keys = str(key).rpartition(".")[2], [*CHANGEABLE, "transmitters.0.distance"]
    is_listed = is_parameter(own := parameter_of(str(key))) and "." in own
    if key in keys or _OWN_PLACE.fullmatch(str(key)) or (is_listed and key == parameter_key(own)):
        return parameter_unit(name)
    keys += ["transmitters.0.position", "sensors.0.position", "sensors.0.k_on"]
    keys += ["channel.segments.0.radius", "channel.ports.0.inflow", "channel.ports.0.pressure"]
    # Any two keys of one table look alike, so only the name can show a misspelling.
    names = [each.rpartition(".")[2] for each in keys]
    is_misspelt = difflib.get_close_matches(name.lower(), names, cutoff=0.75)
    only = f"An event can change only {', '.join(keys)} and the like."
    raise refusal(
        "A key in {events.set} cannot be {value!r}.",
        advice="{hint}",
        value=key,
        hint=suggestion(str(key), keys) if is_misspelt else only,
    )


def changes_for(values: Mapping[str, float], transmitter: int) -> dict[str, float]:
    """What an event's `set` changes in one transmitter's channel, by the parameter's name."""
    owners = ("channel.", "sensors.", f"transmitters.{transmitter}.")
    return {parameter_of(key): values[key] for key in values if key.startswith(owners)}


def require_movable(keys: Iterable[str], transmitters: int) -> None:
    """Raise unless each place in an event's `set` is that of exactly one transmitter."""
    places = [key for key in keys if parameter_of(key) in ("distance", "position")]
    for key in places:
        if key.startswith("channel.") and transmitters > 1:
            raise refusal(
                "Each transmitter has its own {name}, so no event can change {key}.",
                advice="Name one, as in transmitters.1.{name}.",
                key=key,
                name=parameter_of(key),
            )
        if (own := _OWN_PLACE.fullmatch(key)) and int(own[1]) >= transmitters:
            raise refusal(
                "An event changes {key}, but the last transmitter is number {last}.",
                advice="They are numbered from 0.",
                key=key,
                last=transmitters - 1,
            )
    if transmitters == 1 and len(places) > 1:
        raise refusal("An event changes both {keys: and }.", keys=places, advice="Keep one.")


def checked_events(events: Sequence[Event]) -> Sequence[Event]:
    if (
        not isinstance(events, Sized)
        or len(events) > MAX_EVENTS
        or not all(isinstance(event, Event) for event in events)
    ):
        raise refusal(
            "{key} must be a list of at most {most:,} Event objects.", key="events", most=MAX_EVENTS
        )
    return events


class Timeline:
    """The channel at each Markov step, as a series of stretches in which it is constant.

    A ramp is a staircase that holds each stair's middle value. Stairs change a value by about
    2%, or a place by half a cell, but there are at most 64, and none shorter than a sample.
    Every stretch is checked when the timeline is made.

    Attributes:
        starts: The step from which each channel holds; the first is 0.
        grids: One for each start.
        changes: By start, the values that are set there.
    """

    def __init__(self, grid: Grid, events: Sequence[Event], interval: int) -> None:
        changes: dict[int, dict[str, Any]] = {0: {}}
        keys = sorted({key for event in events for key in event.set})
        for key in keys:
            own = sorted((e for e in events if key in e.set), key=lambda e: (e.at, e.over))
            require_changeable(grid.channel, parameter_of(key))
            for step, value in _stairs(grid, key, own, interval, events):
                changes.setdefault(step, {})[parameter_of(key)] = value
        self.starts, self.grids, self.changes = sorted(changes), [], changes
        for step in self.starts:
            try:
                grid = with_values(grid, changes[step]) if changes[step] else grid
            except InputError as error:
                when = spell(step * grid.dt, "s")
                problem = error.diagnostic.without_fix_of([*CHANGEABLE, *keys])
                context = "The {key} lead to an impossible channel at {when}: "
                raise InputError(problem.within(context, key="events", when=when)) from None
            self.grids.append(grid)

    @property
    def channels(self) -> list[Geometry]:
        return [grid.channel for grid in self.grids]

    def index(self, step: int) -> int:
        """The stretch that moves molecules on from `step`."""
        return bisect.bisect_right(self.starts, step) - 1

    def at(self, step: int) -> Geometry:
        return self.grid_at(step).channel

    def grid_at(self, step: int) -> Grid:
        return self.grids[self.index(step)]


@lru_cache(maxsize=16)
def timeline_of(grid: Grid, events: tuple[Event, ...], interval: int) -> Timeline:
    """One for all the points of a sweep, and all the links of a script, that change alike."""
    return Timeline(grid, events, interval)


@lru_cache(maxsize=256)
def transfer(old: Grid, new: Grid) -> Any:
    """`new.transfer(old)`, which every frame of a run asks for again."""
    return new.transfer(old)


def whole_steps(key: str, seconds: float, dt: float) -> int:
    steps = multiple(seconds := measure(key, seconds, "s"), dt)
    if steps is None or steps > 2**60:
        nearest = spell(round(min(seconds / dt, 2**60)) * dt, "s")
        raise refusal(
            "{key} must be a multiple of {channel.dt}, such as {nearest}.", key=key, nearest=nearest
        )
    return steps


def _value_before(ramp: Event, name: str, grid: Grid, events: Sequence[Event]) -> float:
    """A sensor's value may have followed another key, as `sensors.1.k_off` does `channel.k_off`."""
    over = (each for each in events if each.at + each.over <= ramp.at * (1 + 1e-12))
    for event in sorted(over, key=lambda each: each.at + each.over):
        with suppress(InputError):  # which `Timeline` raises, with its time
            grid = with_values(grid, {parameter_of(key): event.set[key] for key in event.set})
    return assigned_value(grid.channel, name) or 0.0


def _stairs(
    grid: Grid, key: str, events: Sequence[Event], interval: int, every: Sequence[Event]
) -> Iterator[tuple[int, float]]:
    """The steps at which one key changes, with its new values. `every` has all keys' events."""
    name, free_from, last = parameter_of(key), 0, (-1, -1)
    is_there = "." in name or hasattr(grid.channel, name)  # if not, `Timeline` refuses it
    value = (assigned_value(grid.channel, name) if is_there else None) or 0.0
    for event in events:
        start = steps_in("events.at", event.at, grid.dt) if event.at else 0
        stop = start + (steps_in("events.over", event.over, grid.dt) if event.over else 0)
        if stop > MAX_STEP:
            raise refusal("{events.at} is beyond any frame.", advice="Give an earlier time.")
        if start < free_from or (start, stop) == last:
            when = spell(event.at, "s")
            raise refusal(
                "Two {events} change {key} at {when}.",
                events=Key("events"),
                key=key,
                when=when,
                advice="Move one.",
            )
        if stop > start and grid.has_sensor_list:
            value = _value_before(event, name, grid, every)
        change = event.set[key] - value
        if stop > start and change:
            is_place = quantity_of(name) in ("distance", "position")
            stair = grid.dx / 2 if is_place else max(abs(value), abs(value + change)) / 50
            count = math.ceil(min(abs(change) / stair, MAX_STAIRS))
            even = (start + (stop - start) * i / count for i in range(1, count))
            inner = (round(step / interval) * interval for step in even)
            edges = sorted({start, stop, *(edge for edge in inner if start < edge < stop)})
            for low, high in itertools.pairwise(edges):
                yield low, value + change * ((low + high) / 2 - start) / (stop - start)
        value, free_from, last = event.set[key], stop, (start, stop)
        yield stop, value
