"""One point of a sweep, with everything chosen that its scenario left open."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from analytic.demands import opened
from analytic.frame import MAX_SAMPLES, ChosenInterval, Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry, is_built_in
from analytic.geometry.rounding import tidy
from analytic.geometry.transit import pulse_timing
from analytic.inputs.checks import multiple
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO, FrozenDict, is_default
from analytic.parameters import own_fields, own_values, species_grids
from analytic.setup import Setup, Transmitter, own_frames, with_transmitters
from analytic.timeline import Event, Timeline
from particlesim.link.hops import (
    Relaying,
    relay_demands,
    relay_keys,
    relaying_of,
    require_open_loop,
    without_relays_bounds,
)
from particlesim.link.relay import FRAME_KEYS, RECEIVER_KEYS, Relay
from particlesim.link.settings import LinkSettings
from particlesim.progress import counted
from particlesim.receiver.building import check_receiver
from particlesim.receiver.kinds import declared
from particlesim.receiver.offset import with_offset
from particlesim.receiver.settings import (
    ReceiverSettings,
    known_but_estimated,
    require_effect,
    setup_for,
    with_defaults,
)
from particlesim.scenario.keys import (
    HOP,
    TRANSMITTER,
    RunSettings,
    by_table,
    entry_of,
    is_own_parameter,
)

_SAMPLES_A_SYMBOL = (5, 10, 20, 50, 100)


class Tables(NamedTuple):
    """One transmitter's, as `Point.senders` gives them."""

    channel: Geometry
    frame: Frame
    receiver: ReceiverSettings


@dataclass(frozen=True, kw_only=True)
class Point:
    """Everything that one row of results depends on: a link, and one of its transmitters.

    `grid`, `channel`, `frame`, `receiver` and `timeline` are that transmitter's own.

    Attributes:
        settings: The receiver's, for all transmitters. It may still hold "known" and "auto".
        relay_guard: The guard that the scenario names after the last relay. The setup's also waits
            for the relays.
        parameters: For a user's own code, as pairs of a name and a value.
        aliases: For one of its `hops`, the keys that stand for those of a plain link.
        swept: The values of the swept keys as they were given, such as "auto" or "known".
        chosen: The dotted keys whose values were chosen for it.
        inherited: Those that could have been, but were left out and keep the paper's values.
        ignored: A warning about a setting that gave way to another.
    """

    setup: Setup
    settings: ReceiverSettings
    link: LinkSettings
    run: RunSettings
    transmitter: int = 0
    relays: tuple[Relay, ...] = ()
    relay_guard: int | None = None
    parameters: tuple[tuple[str, Any], ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    swept: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    chosen: tuple[str, ...] = field(default=(), compare=False, repr=False)
    inherited: tuple[str, ...] = field(default=(), compare=False, repr=False)
    ignored: Diagnostic | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.frame.release_steps(self.grid.dt)
        self.setup.slot_steps(self.transmitter)
        _ = self.timeline  # making it checks every state along it
        species_grids(self.grid, self.frame)
        if self.relays:
            require_open_loop(self.is_closed_loop)
        if self.is_closed_loop:
            self.link.check_loop(self.channel, self.frame, self.receiver)

    @property
    def grid(self) -> Grid:
        return self.setup.grids[self.transmitter]

    @property
    def channel(self) -> Geometry:
        return self.grid.channel

    @property
    def frame(self) -> Frame:
        return self.setup.frames[self.transmitter]

    @cached_property
    def receiver(self) -> ReceiverSettings:
        if self.relaying:
            return self.relaying.destinations[self.transmitter].settings
        return with_offset(self.settings.at(self.channel), self.grid, self.frame)

    @property
    def relaying(self) -> Relaying | None:
        if not self.relays:
            return None
        return relaying_of(self.setup, self.relays, self.settings, self.relay_guard)

    @cached_property
    def hops(self) -> list["Point"]:
        """Each hop on its transmitter's way as a plain link; itself, if there are no relays."""
        if not (relaying := self.relaying):
            return [self]
        before = relaying.hops if self.transmitter == 0 else ()
        points = []
        for number, hop in enumerate([*before, relaying.destinations[self.transmitter]]):
            aliases = relay_keys(number - 1, FRAME_KEYS, "frame") if number else {}
            aliases |= relay_keys(number, RECEIVER_KEYS, "receiver") if number < len(before) else {}
            plain: dict[str, Any] = {"relays": (), "transmitter": 0, "aliases": aliases}
            swept = FrozenDict({**self.swept, HOP: number})
            points.append(
                replace(self, setup=hop.sender, settings=hop.settings, swept=swept, **plain)
            )
        return points

    @property
    def events(self) -> tuple[Event, ...]:
        return self.setup.events

    @property
    def timeline(self) -> Timeline:
        return self.setup.timelines[self.transmitter]

    @cached_property
    def alone(self) -> Setup:
        """The setup without the other transmitters."""
        return self.setup.alone(self.transmitter)

    @property
    def is_on_off(self) -> bool:
        """Whether its signal is the paper's: one transmitter's on-off keying, from time 0."""
        return self.frame.is_on_off and self.setup.starts == [0] and not self.relays

    @property
    def is_closed_loop(self) -> bool:
        return self.link.policy != "fixed"

    @property
    def is_interactive(self) -> bool:
        """Whether what is released depends on more than the symbols: it then needs a `Link`."""
        return bool(self.is_closed_loop or self.relays or self.link.agents)

    @property
    def is_weighted(self) -> bool:
        return self.run.estimator == "importance"

    def __getitem__(self, key: str) -> Any:
        if key == TRANSMITTER:
            return self.swept.get(key, self.transmitter)
        if key == HOP or entry_of(key) or is_own_parameter(key):
            return self.swept[key]
        if key == "frame.guard_symbols":  # a transmitter's own also waits for the others
            return self.setup.frame.guard_symbols
        table, name = key.split(".")
        return getattr(getattr(self, table), name, None)

    def by_species(self) -> list["Point"]:
        """With its transmitter alone, for each species that it sends."""
        return [replace(self, setup=part, transmitter=0, relays=()) for part in self.alone.parts()]

    def changed(self, values: Mapping[str, Any]) -> "Point":
        """A copy with other values, in SI units, for some dotted keys."""
        tables, setup = by_table(values), self.setup
        if own := tables.pop("channel", None):
            transmitters, grid = list(setup.transmitters), self.grid.changed(**own)
            name = "distance" if transmitters[0].position is None else "position"
            place = {name: getattr(grid.channel, name)}
            transmitters[self.transmitter] = replace(transmitters[self.transmitter], **place)
            grid = grid.changed(**{name: getattr(transmitters[0], name)})
            setup = replace(setup, grid=grid, transmitters=tuple(transmitters))
        if own := tables.pop("frame", None):
            setup = setup.with_frame(**own)
        fields = {"settings" if table == "receiver" else table: tables[table] for table in tables}
        changes = {name: replace(getattr(self, name), **fields[name]) for name in fields}
        return replace(self, setup=setup, **changes)

    # These three are released names, which the project itself does not use.

    @property
    def senders(self) -> tuple[Tables, ...]:
        each = zip(self.setup.grids, self.setup.frames, strict=True)
        return tuple(Tables(g.channel, frame, self.settings.at(g.channel)) for g, frame in each)

    @property
    def peers(self) -> tuple[Tables, ...]:
        return self.senders if TRANSMITTER in self.swept else ()

    @property
    def overruled(self) -> str | None:
        return str(self.ignored) if self.ignored else None


def points_for(
    tables: Mapping[str, Any],
    events: tuple[Event, ...],
    transmitters: tuple[Transmitter, ...],
    swept: Mapping[str, Any],
    relays: tuple[Relay, ...],
    parameters: Mapping[str, Any],
) -> list[Point]:
    """Choose the sampling interval, and then the grid, where the tables leave them open.

    There is a point for each transmitter.
    """
    given, link = tables["channel"], tables["link"]
    frame = _sampled(opened(with_transmitters(given, transmitters, min)), tables["frame"])
    is_sampled_anew, own = frame is not tables["frame"], own_frames(frame, transmitters) or [frame]
    if len(frame.species) == len(own) == own[0].shares.shape[2] == 1 and not (
        relays or (transmitters and events)
    ):
        # A lone species is the channel's own, so that estimates concern it. Events do too, but
        # stored scenarios with a [[transmitters]] table rely on their leaving it alone.
        given = replace(given, **own_fields(given, frame.species[0].own))
        frame = replace(frame, species=())
    delays = [link.feedback_delay] if link.policy != "fixed" else []
    settings = with_defaults(tables["receiver"], given, transmitters)
    intervals, positions = relay_demands(given, frame, transmitters, relays)
    setup = setup_for(settings, given, frame, events, transmitters, delays + intervals, positions)
    if relays:
        setup = relaying_of(setup, relays, settings, frame.guard_symbols).setup
    asked = opened(given)
    placed = ("distance", *(("position", "sensors") if transmitters and is_built_in(given) else ()))
    chosen = [
        f"channel.{name}"
        for name, value in vars(setup.grid.channel).items()
        if value != getattr(asked, name) and name not in placed
    ]
    if is_sampled_anew:
        chosen.append("frame.sampling_interval")
    if settings.offset == AUTO and "offset" in declared(settings.kind).uses:
        chosen.append("receiver.offset")
    inherited = tuple(
        key
        for table in ("channel", "frame")
        for name, value in vars(tables[table]).items()
        if is_default(value) and (key := f"{table}.{name}") not in chosen
    )
    return [
        Point(
            setup=setup,
            settings=settings,
            link=link,
            run=tables["run"],
            transmitter=number,
            relays=relays,
            relay_guard=frame.guard_symbols if relays else None,
            parameters=tuple(sorted(parameters.items())),
            swept=FrozenDict({**swept, TRANSMITTER: number}) if transmitters else swept,
            chosen=tuple(chosen),
            inherited=inherited,
            ignored=known_but_estimated(settings)
            or (None if relays else _overruled(tables, swept, transmitters, setup)),
        )
        for number in range(len(setup.transmitters))
    ]


def _overruled(
    tables: Mapping[str, Any],
    swept: Mapping[str, Any],
    transmitters: Sequence[Transmitter],
    setup: Setup,
) -> Diagnostic | None:
    """A warning, if every transmitter or every species has its own value for a key that was set."""
    species = [own for frame in setup.frames for own in own_values(frame)]
    if len(species) == 1:  # `points_for` has made it the channel's
        species = own_values(tables["frame"])
    sending = [{k for k, value in vars(each).items() if value is not None} for each in transmitters]
    for owner, each in (("transmitter", sending), ("species", species)):
        for name in sorted(set.intersection(*map(set, each))) if each else ():
            for table in ("channel", "frame"):
                key, given = f"{table}.{name}", tables[table]
                value = getattr(given, name, None)
                if key == "channel.distance" and value == transmitters[0].distance:
                    continue  # it agrees, and stands in for a default that does not fit
                if key == "channel.distance" and is_default(value):  # the first sensor's position
                    if "sensors.0.position" in swept:
                        return unused("sensors.0.position", since="each distance sets it")
                    if key not in swept:
                        continue
                if key in swept or value != getattr(type(given), name, None):
                    return unused(key, since=f"each {owner} has its own")
    return None


def _sampled(channel: Geometry, frame: Frame) -> Frame:
    """If the interval is open: the fewest samples, from 5 to 100, that catch the pulse."""
    interval = frame.sampling_interval

    def suits(seconds: float) -> bool:
        is_free = isinstance(channel.dt, str) or is_default(channel.dt)
        return is_free or bool(multiple(seconds, channel.dt))

    is_usual = interval == Frame.sampling_interval and not isinstance(interval, ChosenInterval)
    if not is_default(interval) or (is_usual and suits(interval)):
        return frame
    width, slots = max(pulse_timing(channel)[1], frame.release_duration), frame.shares.shape[1]
    enough = (x for x in _SAMPLES_A_SYMBOL if frame.symbol_interval / x <= width)
    wanted = slots * math.ceil(next(enough, _SAMPLES_A_SYMBOL[-1]) / slots)
    for count in (*range(wanted, 2 * wanted), *range(wanted, 0, -1)):
        seconds = tidy(frame.symbol_interval / count)
        if suits(seconds) and count * frame.block_count <= MAX_SAMPLES:
            return replace(frame, sampling_interval=seconds)
    return replace(frame, sampling_interval=float(interval))


def extremes(point: Point) -> list[Grid]:
    """The grid at its first and last, and where events make the pulse earliest and latest."""
    grids = [each for grid in point.timeline.grids for each in species_grids(grid, point.frame)]
    by_arrival = sorted(grids, key=lambda grid: pulse_timing(grid.channel))
    return list(dict.fromkeys([grids[0], grids[-1], by_arrival[0], by_arrival[-1]]))


def check_receivers(points: Sequence[Point]) -> None:
    """Raise if a point's receiver cannot work, or if a setting would be ignored."""
    cases = dict.fromkeys((point.setup, point.settings) for point in points)
    counted("Checking the receivers", cases, lambda case: check_receiver(*case))
    link = replace(points[0].link, agents=None)
    if not any(point.is_closed_loop for point in points) and link != LinkSettings():
        instead = Diagnostic('set {link.policy} = "adaptive"')
        raise InputError(unused("[link]", instead=instead))
    for key in ("target_ber", "max_molecules"):
        is_set = getattr(link, key) != getattr(LinkSettings, key)
        if is_set and not any(point.link.policy == "adaptive" for point in points):
            raise InputError(unused(f"link.{key}", since="your own policy sets the release"))
    each = (without_relays_bounds(p.settings.at(p.channel), p.relays) for p in points)
    require_effect(dict.fromkeys(each))
