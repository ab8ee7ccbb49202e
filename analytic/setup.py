"""Who releases what, where and when, in one medium. The paper's link is lists of one."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from numpy.typing import NDArray

from analytic.aliases import Integers, Metres, Seconds
from analytic.alphabet import Alphabet, checked_alphabet
from analytic.chain import Releases
from analytic.demands import resolve
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry, is_built_in, sensors_of, with_assigned
from analytic.geometry.sensor import checked_position
from analytic.inputs.checks import listed, real, require_at_most
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import settle_fields
from analytic.parameters import own_values, parameter_key, species_grids
from analytic.pulse import trailing_symbols
from analytic.response.interface import Response
from analytic.response.markov import ChainResponse, slot_steps
from analytic.timeline import (
    Event,
    Timeline,
    changes_for,
    checked_events,
    require_movable,
    timeline_of,
)

MAX_TRANSMITTERS = 12
_NO_ALPHABET: dict[str, Any] = {"modulation": "ook", "order": None, "alphabet": ()}
_PLAIN: dict[str, Any] = _NO_ALPHABET | {"species": ()}


@dataclass(frozen=True, kw_only=True)
class Transmitter:
    """A transmitter whose first symbol begins at `start`.

    With a `position`, given as for a `Sensor`, it shares one medium with all other nodes. With a
    `distance` instead, it is at the inlet of a channel of its own, that far from the sensor.
    The other fields are those of `Frame`, and by default the frame's. Its own `alphabet`, or
    on-off keying, does without the frame's `order`.

    >>> Transmitter(distance="60 um", start="4.8 s", alphabet=[[1, 0], [0, 1]]).start
    4.8
    """

    distance: Metres | None = None
    position: Any = None
    start: Seconds = 0.0
    pilots: tuple[int, ...] | None = None
    data_symbols: int | None = None
    molecules: int | None = None
    release_duration: Seconds | None = None
    modulation: str | None = None
    order: int | None = None
    alphabet: Alphabet | None = None

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "transmitters",
            distance=real,
            position=checked_position,
            start=real,
            pilots=partial(listed, example="[1, 0, 1]"),
            release_duration=real,
            alphabet=checked_alphabet,
        )
        if (self.distance is None) == (self.position is None):
            raise refusal(
                'Each of {[[transmitters]]} needs a distance, such as distance = "150 um", or else '
                "a position."
            )


@dataclass(frozen=True)
class Setup:
    """A medium with its sensors, the transmitters in it, and the events that change it.

    What it prepares (frames, responses, timelines) is kept, so make it once and hand it on.

    Attributes:
        grid: The medium and the sensors, with the first transmitter's place.
        frame: The intervals and the species, and whatever a transmitter leaves out. Its guard
            follows the last symbol of all.
    """

    grid: Grid
    frame: Frame
    transmitters: tuple[Transmitter, ...]
    events: tuple[Event, ...] = ()

    @classmethod
    def single(
        cls, grid: Grid, frame: Frame, events: Sequence[Event] = (), start: float = 0.0
    ) -> Setup:
        """With one transmitter, at the grid's distance."""
        return cls(grid, frame, (Transmitter(distance=grid.distance, start=start),), tuple(events))

    @property
    def starts(self) -> list[float]:
        return [each.start for each in self.transmitters]

    @cached_property
    def grids(self) -> list[Grid]:
        """Each transmitter's molecules see the medium as if it were the only source."""
        return [_placed(self.grid, each) for each in self.transmitters]

    @cached_property
    def frames(self) -> list[Frame]:
        """Each transmitter's own, with the guard that makes all have the same blocks."""
        own = own_frames(self.frame, self.transmitters)
        ends = (_end(*each) for each in zip(own, self.starts, strict=True))
        blocks = max(ends) + (self.frame.guard_symbols or 0)
        return [
            f if f.block_count == blocks else replace(f, guard_symbols=blocks - f.symbol_count)
            for f in own
        ]

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        """From each transmitter, before any event."""
        each = zip(self.grids, self.frames, self.starts, strict=True)
        return tuple(ChainResponse(g, frame, start, frame.molecules) for g, frame, start in each)

    @cached_property
    def timelines(self) -> list[Timeline]:
        """Each transmitter's grid through the events."""
        interval = self.frame.steps_per_sample(self.grid.dt)
        return [timeline_of(g, self._events_of(t), interval) for t, g in enumerate(self.grids)]

    @property
    def block_count(self) -> int:
        return self.frames[0].block_count

    @property
    def species_count(self) -> int:
        return int(max(frame.shares.shape[2] for frame in self.frames))

    @property
    def block_shape(self) -> tuple[int, ...]:
        """(blocks, X, sensors, species), without an axis of one sensor or one species."""
        several = (count for count in (len(self.grid.sensors), self.species_count) if count > 1)
        return self.block_count, self.frame.samples_per_symbol, *several

    @property
    def is_shared(self) -> bool:
        """Whether its transmitters' molecules compete for receptors, and so do not simply add."""
        return self.grid.receptors and len(self.transmitters) > 1

    def reading(self, sensors: Sequence[int] = ()) -> Setup:
        """With only these sensors' counts; by default with all."""
        grid = self.grid.reading(sensors)
        return self if grid is self.grid else replace(self, grid=grid)

    def slot_steps(self, transmitter: int) -> Integers:
        """The Markov step of each slot's release in its first symbol."""
        return slot_steps(self.frames[transmitter], self.starts[transmitter], self.grid.dt)

    def releases(self, counts: Integers) -> Releases:
        """The first transmitter's schedule, for its molecules by symbol and slot."""
        frame, dt = self.frames[0], self.grid.dt
        steps = frame.release_schedule(len(counts), dt) + self.slot_steps(0)[0]
        return Releases(steps=steps, counts=counts.ravel(), spread=frame.release_steps(dt))

    @property
    def joint_order(self) -> int:
        """How many combinations of symbols all transmitters together can send."""
        return math.prod(len(frame.shares) for frame in self.frames)

    def with_frame(self, **values: Any) -> Setup:
        return replace(self, frame=replace(self.frame, **values))

    def alone(self, transmitter: int) -> Setup:
        """With only this transmitter, and the same blocks."""
        if len(self.transmitters) == 1:
            return self
        frame, start = self.frames[transmitter], self.starts[transmitter]
        frame = replace(frame, guard_symbols=self.block_count - _end(frame, start))
        return Setup.single(self.grids[transmitter], frame, self._events_of(transmitter), start)

    def parts(self, transmitter: int = 0) -> list[Setup]:
        """A setup for each species of one transmitter. Their counts are independent, and add.

        An event leaves alone what a species has of its own.
        """
        alone = self.alone(transmitter)
        frame, parts = alone.frame, []
        if frame.shares.shape[2] == 1 and not frame.species:
            return [alone]
        grids = species_grids(alone.grid, frame)
        for index, own in enumerate(own_values(frame)):
            one = replace(frame, **_PLAIN | {"alphabet": frame.shares[:, :, index].tolist()})
            events = alone._events_of(0, kept=own)
            parts.append(Setup.single(grids[index], one, events, alone.starts[0]))
        return parts

    @property
    def timing(self) -> Setup:
        """A part with only its slots and samples, on which alone an engine depends."""
        frame, slots = self.frame, self.frame.shares.shape[1]
        alphabet = ((0.0,) * slots, (1.0,) * slots) if slots > 1 else ()
        plain: dict[str, Any] = _PLAIN | {"alphabet": alphabet, "molecules": 1, "pilots": ()}
        frame = replace(frame, **plain, data_symbols=frame.block_count, guard_symbols=0)
        return replace(self, frame=frame, events=())

    def at_position(self, position: Any, frame: Frame, start: float) -> Setup:
        """Another node in the same medium, such as a relay. It feels the events, but stays put."""
        events = self._events_of(-1, kept=["position"])
        return Setup.single(self.grid.changed(position=position), frame, events, start)

    def _events_of(self, transmitter: int, kept: Iterable[str] = ()) -> tuple[Event, ...]:
        """As they change that transmitter's channel, but for the parameters `kept`."""
        events = []
        for event in self.events:
            changes = changes_for(event.set, transmitter).items()
            if felt := {parameter_key(name): value for name, value in changes if name not in kept}:
                events.append(replace(event, set=felt))
        return tuple(events)


def setup_of(
    channel: Geometry,
    frame: Frame,
    events: Sequence[Event] = (),
    transmitters: Sequence[Transmitter] = (),
    *,
    values: Mapping[str, Iterable[float]] | None = None,
    intervals: Iterable[float] = (),
    **demands: Any,
) -> Setup:
    """From what a user gives, on one grid that serves all of it. The keywords are `resolve`'s.

    Without `transmitters` there is one, at `channel.distance`.
    """
    events, transmitters = tuple(checked_events(events)), checked_transmitters(transmitters)
    for event in events:
        require_movable(event.set, max(len(transmitters), 1))
        require_shared_places(transmitters, event.set)
    if not transmitters:
        grid = resolve(channel, frame, events, values=values, intervals=intervals, **demands)
        return Setup.single(grid, frame, events)

    frames, times = own_frames(frame, transmitters), list(intervals)
    for own, transmitter in zip(frames, transmitters, strict=True):
        slot = own.symbol_interval / own.shares.shape[1]
        times += [transmitter.start, own.release_duration, slot]
    farthest, values = with_transmitters(channel, transmitters), dict(values or {})
    if transmitters[0].position is not None:
        demands["positions"] = [*demands.get("positions", ()), *_positions(channel, transmitters)]
    elif len(transmitters) > 1:
        _require_shareable(channel)
        values["distance"] = [*values.get("distance", ()), *(t.distance or 0 for t in transmitters)]
    blocks = max(_end(own, each.start) for own, each in zip(frames, transmitters, strict=True))
    demands.setdefault("symbols", blocks + (frame.guard_symbols or 0))
    grid = resolve(farthest, frames[0], events, values=values, intervals=times, **demands)
    if len(transmitters) == 1:
        return Setup.single(grid, frames[0], events, transmitters[0].start)
    return Setup(_placed(grid, transmitters[0]), frame, transmitters, events)


def with_transmitters(
    channel: Geometry, transmitters: Sequence[Transmitter], pick: Callable[..., Any] = max
) -> Geometry:
    """The request with the first one's position, or with the distance that `pick` chooses."""
    if not transmitters:
        return channel
    if transmitters[0].position is not None:
        return with_assigned(channel, {"position": _positions(channel, transmitters)[0]})
    if is_built_in(channel) and "distance" not in channel.parameters:
        cause = "In a {geometry}, a transmitter has a position, not {key}."
        advice = "Give that instead."
        raise refusal(
            cause, advice=advice, geometry=channel.geometry, key="transmitters.0.distance"
        )
    if is_built_in(channel) and getattr(channel, "position", None):
        raise refusal(
            "A transmitter with a distance is at the inlet, not at {channel.position}.",
            advice="Leave that out, or give each transmitter a position.",
        )
    return with_assigned(channel, {"distance": pick(each.distance for each in transmitters)})


def require_shared_places(transmitters: Sequence[Transmitter], keys: Iterable[str]) -> None:
    """Raise if one of the `keys`, which change or are estimated, is not what all of them share."""
    for key in keys if len(transmitters) > 1 else ():
        if transmitters[0].position is None and re.fullmatch(r"sensors\.\d+\.position", key):
            cause = "With a distance, each transmitter has its own channel and its own {key}."
            raise refusal(cause, advice="Give them positions in one medium.", key=key)
        if transmitters[0].position is not None and re.fullmatch(r"transmitters.*distance", key):
            cause = "{key} would move the sensors for one transmitter alone, in a shared medium."
            raise refusal(cause, advice="Change its position instead.", key=key)


def checked_place(channel: Geometry, position: object, key: str) -> Any:
    """The `position` that `key` gives to a node which releases, as this channel takes it."""
    if not (is_built_in(channel) and hasattr(channel, "position")):
        cause = "A {geometry} has no positions, which {key} needs."
        advice = "Use a duct, a pipe or a network; or give a transmitter a distance."
        raise refusal(cause, advice=advice, geometry=channel.geometry, key=key)
    try:
        return vars(replace(channel, position=position))["position"]
    except InputError as error:
        raise InputError(error.diagnostic.renamed({"channel.position": key})) from None


def _positions(channel: Geometry, transmitters: Sequence[Transmitter]) -> list[Any]:
    numbered = enumerate(transmitters)
    return [checked_place(channel, t.position, f"transmitters.{n}.position") for n, t in numbered]


def require_reached(grids: Sequence[Grid]) -> None:
    """Raise if no way leads to a sensor from any of the nodes that release on these grids."""
    read = set(grids[0].sensor_numbers)
    if unreached := sorted(read.intersection(*(grid.unreached() for grid in grids))):
        raise refusal(
            "No molecule can reach {keys: or }: the way from every transmitter is cut, or lies "
            "through an absorbing sensor.",
            advice="Move it, or leave it out.",
            keys=[f"sensors.{number}.position" for number in unreached],
        )


def blocks_read(setup: Setup, blocks: NDArray[Any]) -> NDArray[Any]:
    """From the blocks of all sensors, of one frame or of several, to those that it reads."""
    if not setup.grid.read:
        return blocks
    axis = -1 - (setup.species_count > 1)
    chosen = blocks.take(setup.grid.read, axis)
    return chosen if len(setup.grid.read) > 1 else chosen.squeeze(axis)


def with_trailing_guard(setup: Setup) -> Setup:
    """Unless the frame names its guard: with silence until every transmitter's pulse has come."""
    if setup.frame.guard_symbols is not None:
        return setup
    each = zip(setup.timelines, setup.frames, strict=True)
    needs = [trailing_symbols(line.grids[end], frame) for line, frame in each for end in (0, -1)]
    return setup.with_frame(guard_symbols=max(needs))


def checked_transmitters(transmitters: object) -> tuple[Transmitter, ...]:
    each = listed("transmitters", transmitters, "[Transmitter(...)]")
    if not all(isinstance(one, Transmitter) for one in each):
        raise refusal(
            '{key} must hold objects such as Transmitter(distance="60 um").', key="transmitters"
        )
    require_at_most("transmitters", len(each), MAX_TRANSMITTERS)
    if len({one.position is None for one in each}) > 1:
        raise refusal(
            "Of the {[[transmitters]]}, those with a position share one medium, but those with a "
            "distance each have a channel of their own.",
            advice="Give them all a position, or all a distance.",
        )
    return each


def own_frames(frame: Frame, transmitters: Sequence[Transmitter]) -> list[Frame]:
    """`frame`, with the values that each transmitter has of its own."""
    frames, shared = [], {each.name for each in fields(Frame)}
    for number, transmitter in enumerate(transmitters):
        own = {k: v for k, v in vars(transmitter).items() if v is not None and k in shared}
        try:
            frames.append(with_own_values(frame, own))
        except InputError as error:
            names = [*own, *(_NO_ALPHABET if own.keys() & {"modulation", "alphabet"} else ())]
            keys = {f"frame.{name}": f"transmitters.{number}.{name}" for name in names}
            problem = error.diagnostic.renamed(keys)
            raise InputError(problem.within("For transmitter {n}: ", n=number)) from None
    return frames


def with_own_values(frame: Frame, own: Mapping[str, Any]) -> Frame:
    """A node's own alphabet, or on-off keying, does without the frame's `order`."""
    if own.keys() & {"modulation", "alphabet"}:
        keeps_order = own.get("modulation", "ook") != "ook" and not frame.alphabet
        own = {**_NO_ALPHABET, "order": frame.order if keeps_order else None, **own}
    return replace(frame, **own) if own else frame


def on_off(frame: Frame) -> Frame:
    """With the same intervals, but no alphabet or species."""
    return replace(frame, **_PLAIN, pilots=tuple(min(pilot, 1) for pilot in frame.pilots))


def _end(frame: Frame, start: float) -> int:
    """The blocks until its last symbol is over."""
    return math.ceil(start / frame.symbol_interval - 1e-9) + frame.symbol_count


def _placed(grid: Grid, transmitter: Transmitter) -> Grid:
    name = "distance" if transmitter.position is None else "position"
    place = getattr(transmitter, name)
    return grid if getattr(grid.channel, name) == place else grid.changed(**{name: place})


def _require_shareable(channel: Geometry) -> None:
    if any(each.receptors for each in sensors_of(channel)):
        raise refusal(
            "Each of several [[transmitters]] with a distance has a channel to itself, so their "
            "molecules cannot compete for {channel.receptors}.",
            advice="Leave that out, or give each a position in one medium.",
        )
    if channel.sensor == "effluent":
        raise refusal(
            "Several [[transmitters]] need a count of molecules, not a net flow: only fit serves "
            "it, and fit takes one transmitter.",
            fix={"channel.sensor": "passive"},
        )
