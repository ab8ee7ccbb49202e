"""Who releases what, where and when, in one medium. The paper's link is lists of one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from analytic.aliases import Integers, Metres, Seconds
from analytic.alphabet import Alphabet, checked_alphabet
from analytic.chain import Releases
from analytic.demands import resolve
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import listed, real
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import settle_fields
from analytic.parameters import own_values, species_grids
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
    """A transmitter at its own `distance`, whose first symbol begins at `start`.

    The other fields are those of `Frame`, and by default the frame's. Its own `alphabet`, or
    on-off keying, does without the frame's `order`.

    >>> Transmitter(distance="60 um", start="4.8 s", alphabet=[[1, 0], [0, 1]]).start
    4.8
    """

    distance: Metres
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
            start=real,
            pilots=partial(listed, example="[1, 0, 1]"),
            release_duration=real,
            alphabet=checked_alphabet,
        )


@dataclass(frozen=True)
class Setup:
    """A medium with its sensor, the transmitters in it, and the events that change it.

    What it prepares (frames, responses, timelines) is kept, so make it once and hand it on.

    Attributes:
        grid: The medium and the sensor, at the first transmitter's distance.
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
        return [_at_distance(self.grid, each.distance) for each in self.transmitters]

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

    def _events_of(self, transmitter: int, kept: Iterable[str] = ()) -> tuple[Event, ...]:
        """As they change that transmitter's channel, but for the parameters `kept`."""
        events = []
        for event in self.events:
            changes = changes_for(event.set, transmitter).items()
            if felt := {f"channel.{name}": value for name, value in changes if name not in kept}:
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
    if not transmitters:
        grid = resolve(channel, frame, events, values=values, intervals=intervals, **demands)
        return Setup.single(grid, frame, events)

    frames, times = own_frames(frame, transmitters), list(intervals)
    for own, transmitter in zip(frames, transmitters, strict=True):
        slot = own.symbol_interval / own.shares.shape[1]
        times += [transmitter.start, own.release_duration, slot]
    distances, values = [each.distance for each in transmitters], dict(values or {})
    if len(transmitters) > 1:
        _require_shareable(channel)
        values["distance"] = [*values.get("distance", ()), *distances]
    blocks = max(_end(own, each.start) for own, each in zip(frames, transmitters, strict=True))
    demands.setdefault("symbols", blocks + (frame.guard_symbols or 0))
    farthest = replace(channel, distance=max(distances))
    grid = resolve(farthest, frames[0], events, values=values, intervals=times, **demands)
    if len(transmitters) == 1:
        return Setup.single(grid, frames[0], events, transmitters[0].start)
    return Setup(_at_distance(grid, distances[0]), frame, transmitters, events)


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
    if len(each) > MAX_TRANSMITTERS:
        raise refusal(
            "There are {count} {key}.",
            advice="Use at most {most}.",
            count=len(each),
            key="transmitters",
            most=MAX_TRANSMITTERS,
        )
    return each


def own_frames(frame: Frame, transmitters: Sequence[Transmitter]) -> list[Frame]:
    """`frame`, with the values that each transmitter has of its own."""
    frames, shared = [], {each.name for each in fields(Frame)}
    for number, transmitter in enumerate(transmitters):
        own = {k: v for k, v in vars(transmitter).items() if v is not None and k in shared}
        if own.keys() & {"modulation", "alphabet"}:
            keeps_order = own.get("modulation", "ook") != "ook" and not frame.alphabet
            own = _NO_ALPHABET | {"order": frame.order if keeps_order else None} | own
        try:
            frames.append(replace(frame, **own) if own else frame)
        except InputError as error:
            keys = {f"frame.{name}": f"transmitters.{number}.{name}" for name in own}
            problem = error.diagnostic.renamed(keys)
            raise InputError(problem.within("For transmitter {n}: ", n=number)) from None
    return frames


def on_off(frame: Frame) -> Frame:
    """With the same intervals, but no alphabet or species."""
    return replace(frame, **_PLAIN, pilots=tuple(min(pilot, 1) for pilot in frame.pilots))


def _end(frame: Frame, start: float) -> int:
    """The blocks until its last symbol is over."""
    return math.ceil(start / frame.symbol_interval - 1e-9) + frame.symbol_count


def _at_distance(grid: Grid, distance: float) -> Grid:
    return grid if grid.distance == distance else grid.changed(distance=distance)


def _require_shareable(channel: Geometry) -> None:
    if channel.receptors:
        raise refusal(
            "Each of several [[transmitters]] has a channel to itself, so their molecules cannot "
            "compete for {channel.receptors}.",
            advice="Leave that out.",
        )
    if channel.sensor == "effluent":
        raise refusal(
            "Several [[transmitters]] need a count of molecules, not a net flow: only fit serves "
            "it, and fit takes one transmitter.",
            fix={"channel.sensor": "passive"},
        )
