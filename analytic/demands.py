"""Resolve a request into one grid that serves a frame, its events and a receiver's search."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from analytic.frame import Frame
from analytic.geometry.grid import Grid, grid_for
from analytic.geometry.interface import AnyGeometry, Demands, Geometry, is_placed
from analytic.timeline import Event, checked_events, parameter_of

_IS_UNREFINED = ContextVar("is_unrefined", default=False)


@contextmanager
def unrefined_grids() -> Iterator[None]:
    """In here, a grid need only run. That is found by arithmetic, while its error takes seconds."""
    token = _IS_UNREFINED.set(True)
    try:
        yield
    finally:
        _IS_UNREFINED.reset(token)


def opened(channel: AnyGeometry) -> AnyGeometry:
    """The request with "auto" for each left-out key whose default cannot run."""
    return channel._opened()


def resolve(
    channel: Geometry,
    frame: Frame,
    events: Sequence[Event] = (),
    *,
    symbols: int = 0,
    values: Mapping[str, Iterable[float]] | None = None,
    intervals: Iterable[float] = (),
    seeks_distance: bool = False,
    positions: Iterable[Any] = (),
) -> Grid:
    """Choose whatever `channel` leaves open. Equal arguments find their grid in a cache.

    Args:
        symbols: The length of a sequence that may outlast the frame.
        values: Other values that each parameter takes, such as a receiver's candidates.
        intervals: Other times that Δt must divide, in s.
        seeks_distance: Whether a receiver seeks the distance without bounds. The grid must then
            not give it away.
        positions: Those of other transmitters.
    """
    taken: dict[str, list[float]] = {}
    times = [frame.sampling_interval, frame.release_duration, *intervals]
    if (slots := frame.shares.shape[1]) > 1:
        times.append(frame.symbol_interval / slots)
    for species in frame.species:
        for name, value in species.own.items():
            taken.setdefault(name, []).append(value)
    for event in checked_events(events):
        times += [event.at, event.over]
        for key, value in event.set.items():
            taken.setdefault(parameter_of(key), []).append(value)
    least_diffusion = min(filter(None, taken.get("diffusion", ())), default=math.inf)
    only_drifts = 0 in taken.get("diffusion", ())
    cases = [(name, pick(each)) for name, each in taken.items() for pick in (min, max)]
    cases = [case for case in cases if case[0] in channel.parameters]
    cases += [("position", each) for each in positions]
    for name, others in (values or {}).items():
        taken.setdefault(name, []).extend(others)
    known = (name for name in taken if name in channel.parameters)
    demands = Demands(
        ranges=tuple((name, min(taken[name]), max(taken[name])) for name in known),
        intervals=tuple(dict.fromkeys(float(each) for each in times if each)),
        duration=max(frame.block_count, symbols) * frame.symbol_interval,
        seeks_distance=seeks_distance,
        least_diffusion=least_diffusion,
        only_drifts=only_drifts,
        is_unrefined=_IS_UNREFINED.get(),
        cases=tuple(dict.fromkeys(cases)) if is_placed(channel) else (),
    )
    return grid_for(channel, demands)
