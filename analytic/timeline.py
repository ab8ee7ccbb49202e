"""Changes of the channel over time."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from analytic.aliases import Seconds
from analytic.chain import MAX_STEP
from analytic.frame import steps_in
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import choice, multiple, real, spell
from analytic.inputs.errors import InputError
from analytic.inputs.fields import FrozenDict, settle_fields
from analytic.inputs.units import measure
from analytic.parameters import PARAMETERS, with_values

CHANGEABLE = tuple(f"channel.{name}" for name in PARAMETERS if name != "molecules")
MAX_EVENTS = 1000
MAX_STAIRS = 64


@dataclass(frozen=True, kw_only=True)
class Event:
    """At time `at`, the keys of `set` jump to new values, or ramp to them over `over` seconds.

    >>> Event(at=600, over=120, set={"channel.velocity": 14e-6}).over
    120.0
    """

    at: Seconds
    over: Seconds = 0.0
    set: Mapping[str, float] = field(hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.set, Mapping) or not self.set:
            raise InputError('An event\'s set must name a key, as in {"channel.velocity" = ...}.')
        settle_fields(self, "events", at=real, over=real, set=_changes)


def _changes(_: str, values: Mapping[str, Any]) -> FrozenDict:
    keys = (choice("A key in events.set", key, CHANGEABLE) for key in values)
    return FrozenDict({k: measure(k, values[k], PARAMETERS[k.partition(".")[2]]) for k in keys})


def checked_events(events: Sequence[Event]) -> Sequence[Event]:
    if (
        not isinstance(events, Sized)
        or len(events) > MAX_EVENTS
        or not all(isinstance(event, Event) for event in events)
    ):
        raise InputError(f"events must be a list of at most {MAX_EVENTS:,} Event objects.")
    return events


class Timeline:
    """The channel at each Markov step, as a series of stretches in which it is constant.

    A ramp is a staircase that holds each stair's middle value. Stairs change a value by about
    2%, or the distance by half a cell, but there are at most 64, and none shorter than a sample.
    Every stretch is checked when the timeline is made.

    Attributes:
        starts: The step from which each channel holds; the first is 0.
        channels: One for each start.
    """

    def __init__(self, channel: Geometry, events: Sequence[Event], interval: int) -> None:
        checked_events(events)
        changes: dict[int, dict[str, Any]] = {0: {}}
        for key in CHANGEABLE:
            own = sorted((e for e in events if key in e.set), key=lambda e: (e.at, e.over))
            for step, value in _stairs(channel, key, own, interval):
                changes.setdefault(step, {})[key.removeprefix("channel.")] = value
        self.starts, self.channels = sorted(changes), []
        for step in self.starts:
            try:
                channel = with_values(channel, changes[step]) if changes[step] else channel
            except InputError as error:
                when = spell(step * channel.dt, "s")
                cause = f"The events lead to an impossible channel at {when}: {error.cause}"
                fix = {key: value for key, value in error.fix.items() if key not in CHANGEABLE}
                raise InputError(cause, fix) from None
            self.channels.append(channel)

    def index(self, step: int) -> int:
        """The stretch that moves molecules on from `step`."""
        return bisect.bisect_right(self.starts, step) - 1

    def at(self, step: int) -> Geometry:
        return self.channels[self.index(step)]


@lru_cache(maxsize=16)
def timeline_of(channel: Geometry, events: tuple[Event, ...], interval: int) -> Timeline:
    return Timeline(channel, events, interval)


@lru_cache(maxsize=256)
def transfer(old: Geometry, new: Geometry) -> Any:
    """`new.transfer(old)`, which every frame of a run asks for again."""
    return new.transfer(old)


def whole_steps(key: str, seconds: float, dt: float) -> int:
    steps = multiple(seconds := measure(key, seconds, "s"), dt)
    if steps is None or steps > 2**60:
        nearest = spell(round(min(seconds / dt, 2**60)) * dt, "s")
        raise InputError(f"{key} must be a multiple of channel.dt, such as {nearest}.")
    return steps


def _stairs(
    channel: Geometry, key: str, events: Sequence[Event], interval: int
) -> Iterator[tuple[int, float]]:
    """The steps at which one key changes, with its new values."""
    value, free_from, last = getattr(channel, key.removeprefix("channel."), 0.0), 0, (-1, -1)
    for event in events:
        start = steps_in("events.at", event.at, channel.dt) if event.at else 0
        stop = start + (steps_in("events.over", event.over, channel.dt) if event.over else 0)
        if stop > MAX_STEP:
            raise InputError("events.at is beyond any frame. Give an earlier time.")
        if start < free_from or (start, stop) == last:
            raise InputError(f"Two events change {key} at {spell(event.at, 's')}. Move one.")
        change = event.set[key] - value
        if stop > start and change:
            stair = channel.dx / 2 if key == "channel.distance" else max(value, value + change) / 50
            count = math.ceil(min(abs(change) / stair, MAX_STAIRS))
            even = (start + (stop - start) * i / count for i in range(1, count))
            inner = (round(step / interval) * interval for step in even)
            edges = sorted({start, stop, *(edge for edge in inner if start < edge < stop)})
            for low, high in itertools.pairwise(edges):
                yield low, value + change * ((low + high) / 2 - start) / (stop - start)
        value, free_from, last = event.set[key], stop, (start, stop)
        yield stop, value
