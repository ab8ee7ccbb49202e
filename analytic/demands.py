"""Put a channel on one grid that serves a frame, its events and a receiver's search."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

from analytic.frame import Frame
from analytic.geometry.interface import Demands, Geometry
from analytic.timeline import Event, checked_events

AnyGeometry = TypeVar("AnyGeometry", bound=Geometry)


def on_grid(
    channel: AnyGeometry,
    frame: Frame,
    events: Sequence[Event] = (),
    *,
    symbols: int = 0,
    values: Mapping[str, Iterable[float]] | None = None,
    intervals: Iterable[float] = (),
    seeks_distance: bool = False,
) -> AnyGeometry:
    """`values` are others that each parameter takes; `intervals` others that Δt must divide.

    `symbols` is the length of a sequence that may outlast the frame.
    """
    others = tuple((name, tuple(each)) for name, each in (values or {}).items())
    events = tuple(checked_events(events))
    demands = _demands(
        channel.parameters, frame, events, others, tuple(intervals), symbols, seeks_distance
    )
    return channel.on_grid(demands)


@lru_cache(maxsize=256)
def _demands(
    parameters: tuple[str, ...],
    frame: Frame,
    events: tuple[Event, ...],
    values: tuple[tuple[str, tuple[float, ...]], ...],
    intervals: tuple[float, ...],
    symbols: int,
    seeks_distance: bool,
) -> Demands:
    taken: dict[str, list[float]] = {}
    times = [frame.sampling_interval, frame.release_duration, *intervals]
    if (slots := frame.shares.shape[1]) > 1:
        times.append(frame.symbol_interval / slots)
    for species in frame.species:
        for name, value in species.own.items():
            taken.setdefault(name, []).append(value)
    for event in events:
        times += [event.at, event.over]
        for key, value in event.set.items():
            taken.setdefault(key.removeprefix("channel."), []).append(value)
    least_diffusion = min(filter(None, taken.get("diffusion", ())), default=math.inf)
    for name, others in values:
        taken.setdefault(name, []).extend(others)
    known = (name for name in taken if name in parameters)
    return Demands(
        ranges=tuple((name, min(taken[name]), max(taken[name])) for name in known),
        intervals=tuple(dict.fromkeys(float(each) for each in times if each)),
        duration=max(frame.block_count, symbols) * frame.symbol_interval,
        seeks_distance=seeks_distance,
        least_diffusion=least_diffusion,
    )
