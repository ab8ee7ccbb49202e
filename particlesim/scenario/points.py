"""One point of a sweep, with everything chosen that its scenario left open."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from analytic.frame import MAX_SAMPLES, ChosenInterval, Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.rounding import tidy
from analytic.geometry.transit import rough_timing
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError
from analytic.inputs.fields import FrozenDict, is_default
from analytic.parameters import own_fields
from analytic.parts import Transmitter, by_species, own_values
from analytic.timeline import Event, Timeline, timeline_of
from particlesim.link.settings import LinkSettings
from particlesim.progress import counted
from particlesim.receiver.joint.peers import Peer, check_peers, peers_of
from particlesim.receiver.settings import ReceiverSettings, require_effect
from particlesim.scenario.keys import TRANSMITTER, RunSettings, by_table, entry_of

_SAMPLES_A_SYMBOL = (5, 10, 20, 50, 100)


@dataclass(frozen=True, kw_only=True)
class Point:
    """Everything that one row of results depends on.

    Attributes:
        peers: With [[transmitters]], all of them; the point is that of number `transmitter`.
        swept: The values of the swept keys as they were given, such as "auto" or "known".
        chosen: The dotted keys whose values were chosen for it.
        inherited: Those that could have been, but were left out and keep the paper's values.
        overruled: A warning about a setting that gave way to another.
    """

    channel: Geometry
    frame: Frame
    receiver: ReceiverSettings
    link: LinkSettings
    run: RunSettings
    events: tuple[Event, ...]
    peers: tuple[Peer, ...] = ()
    transmitter: int = 0
    swept: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    chosen: tuple[str, ...] = field(default=(), compare=False, repr=False)
    inherited: tuple[str, ...] = field(default=(), compare=False, repr=False)
    overruled: str | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.frame.release_steps(self.channel.dt)
        self.frame.slot_steps(self.channel.dt)
        _ = self.timeline  # making it checks every state along it
        by_species(self.channel, self.frame)
        if self.is_closed_loop:
            self.link.check_loop(self.channel, self.frame, self.receiver)

    @property
    def timeline(self) -> Timeline:
        return timeline_of(self.channel, self.events, self.frame.steps_per_sample(self.channel.dt))

    @property
    def senders(self) -> tuple[Peer, ...]:
        """`peers`, or else its one transmitter."""
        return self.peers or (Peer(self.channel, self.frame, self.receiver),)

    @property
    def is_on_off(self) -> bool:
        """Whether its signal is one transmitter's on-off keying."""
        return self.frame.is_on_off and not self.peers

    @property
    def is_closed_loop(self) -> bool:
        return self.link.policy != "fixed"

    @property
    def is_weighted(self) -> bool:
        return self.run.estimator == "importance"

    def __getitem__(self, key: str) -> Any:
        if key == TRANSMITTER:
            return self.transmitter
        if entry_of(key):
            return self.swept[key]
        table, name = key.split(".")
        return getattr(getattr(self, table), name, None)

    def by_species(self) -> list["Point"]:
        parts = by_species(self.channel, self.frame, self.events)
        return [replace(self, **part._asdict()) for part in parts]

    def changed(self, values: Mapping[str, Any]) -> "Point":
        """A copy with other values, in SI units, for some dotted keys."""
        tables = by_table(values)
        return replace(self, **{t: replace(getattr(self, t), **tables[t]) for t in tables})


def resolve(
    tables: Mapping[str, Any],
    events: tuple[Event, ...],
    transmitters: tuple[Transmitter, ...],
    swept: Mapping[str, Any],
) -> list[Point]:
    """Choose the sampling interval, and then the grid, where the tables leave them open.

    There is a point for each transmitter.
    """
    given, link = tables["channel"], tables["link"]
    nearest = min((each.distance for each in transmitters), default=None)
    frame = _sampled(
        given if nearest is None else replace(given, distance=nearest), tables["frame"]
    )
    is_sampled_anew = frame is not tables["frame"]
    if len(frame.species) == frame.shares.shape[2] == 1 and not transmitters:
        # A lone species is the channel's own, so that every receiver serves it.
        given = replace(given, **own_fields(given, frame.species[0].own))
        frame = replace(frame, species=())
    delays = [link.feedback_delay] if link.policy != "fixed" else []
    peers = peers_of(given, frame, tables["receiver"], events, transmitters, delays)
    chosen = [
        f"channel.{name}"
        for name, value in vars(peers[0].channel).items()
        if value != getattr(given, name) and name != "distance"
    ]
    if is_sampled_anew:
        chosen.append("frame.sampling_interval")
    inherited = tuple(
        key
        for table in ("channel", "frame")
        for name, value in vars(tables[table]).items()
        if is_default(value) and (key := f"{table}.{name}") not in chosen
    )
    overruled = _overruled(tables, swept, transmitters, peers)
    return [
        Point(
            **{**tables, **peer._asdict()},
            events=events,
            peers=peers if transmitters else (),
            transmitter=number,
            swept=FrozenDict({**swept, TRANSMITTER: number}) if transmitters else swept,
            chosen=tuple(chosen),
            inherited=inherited,
            overruled=tables["receiver"].overruled() or overruled,
        )
        for number, peer in enumerate(peers)
    ]


def _overruled(
    tables: Mapping[str, Any],
    swept: Mapping[str, Any],
    transmitters: Sequence[Transmitter],
    peers: Sequence[Peer],
) -> str | None:
    """A warning, if every transmitter or every species has its own value for a key that was set."""
    species = [own for peer in peers for own in own_values(peer.frame)]
    if len(species) == 1:  # `resolve` has made it the channel's
        species = own_values(tables["frame"])
    senders = [{k for k, value in vars(each).items() if value is not None} for each in transmitters]
    for owner, each in (("transmitter", senders), ("species", species)):
        for name in sorted(set.intersection(*map(set, each))) if each else ():
            for table in ("channel", "frame"):
                key, given = f"{table}.{name}", tables[table]
                if key in swept or getattr(given, name, None) != getattr(type(given), name, None):
                    return f"{key} is not used, since each {owner} has its own. Leave it out."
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
    width, slots = max(_timing(channel)[1], frame.release_duration), frame.shares.shape[1]
    enough = (x for x in _SAMPLES_A_SYMBOL if frame.symbol_interval / x <= width)
    wanted = slots * math.ceil(next(enough, _SAMPLES_A_SYMBOL[-1]) / slots)
    for count in (*range(wanted, 2 * wanted), *range(wanted, 0, -1)):
        seconds = tidy(frame.symbol_interval / count)
        if suits(seconds) and count * frame.block_count <= MAX_SAMPLES:
            return replace(frame, sampling_interval=seconds)
    return replace(frame, sampling_interval=float(interval))


def extremes(point: Point) -> list[Geometry]:
    """The channel at its first and last, and where events make the pulse earliest and latest."""
    channels = point.timeline.channels
    if point.frame.species:
        channels = [part.channel for each in channels for part in by_species(each, point.frame)]
    by_arrival = sorted(channels, key=_timing)
    return list(dict.fromkeys([channels[0], channels[-1], by_arrival[0], by_arrival[-1]]))


def _timing(channel: Geometry) -> tuple[float, float]:
    return rough_timing(channel.gap or 1e-9, channel.velocity, channel.dispersion)


def check_receivers(points: Sequence[Point]) -> None:
    """Raise if a point's receiver cannot work, or if a setting would be ignored."""
    for peers in dict.fromkeys(point.peers for point in points if point.peers):
        check_peers(peers)
    cases = dict.fromkeys((p.receiver, p.channel, p.frame) for p in points)
    counted("Checking the receivers", cases, lambda case: case[0].check(*case[1:]))
    if not any(point.is_closed_loop for point in points) and points[0].link != LinkSettings():
        raise InputError(
            '[link] would have no effect. Set link.policy = "adaptive", or leave it out.'
        )
    require_effect(dict.fromkeys(point.receiver for point in points))
