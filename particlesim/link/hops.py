"""Plan a chain of relays: when each releases, and what each receiver on the way expects.

The relays pass the first transmitter's symbols on in their order, and the last to the destination.
Any other transmitter reaches the destination directly.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from analytic.chain import MAX_MOLECULES
from analytic.frame import Frame, later_symbols
from analytic.geometry.interface import Geometry, sensors_of
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO, KNOWN
from analytic.parameters import OWN_PARAMETERS, quantity_of
from analytic.pulse import pulse_of, trailing_symbols
from analytic.response.interface import Response
from analytic.response.relayed import Amplifier, Leg, RelayedResponse
from analytic.setup import Setup, Transmitter, checked_place, require_reached, with_own_values
from particlesim.link.relay import FRAME_KEYS, RECEIVER_KEYS, Relay, own_values
from particlesim.receiver.building import check_receiver, prepared_receiver
from particlesim.receiver.causal import latency
from particlesim.receiver.interface import BuiltIn
from particlesim.receiver.kinds import BUILT_IN, declared
from particlesim.receiver.offset import with_offset
from particlesim.receiver.settings import ReceiverSettings, require_effect
from particlesim.receiver.trellis.detection import MAX_JOINT_SYMBOLS

_NOTICEABLE = 0.01  # counts, from which another node's pulse is part of a receiver's model
_MARGIN = 2  # symbols that a search waits after a pulse has come


class Node(NamedTuple):
    """A transmitter or a relay, as it releases."""

    setup: Setup  # with it alone
    species: range
    origin: int  # the node that last decided on its symbols: itself, unless it amplifies
    relay: int | None = None  # its number, if it is one
    amplifier: Amplifier | None = None
    amplified: tuple[tuple[int, Response], ...] = ()  # each origin, and its response at the sensor

    @property
    def name(self) -> str:
        who = "a transmitter" if self.relay is None else f"relay {self.relay}"
        return f"{who} (species {', '.join(map(str, self.species))})"

    def leg(self, origin: int, sensors: list[int]) -> Leg | None:
        """Its part in the response of that origin's symbols, if it has one."""
        arriving = dict(self.amplified).get(origin)
        if arriving is None and origin != self.origin:
            return None
        return Leg(self.setup.reading(sensors).responses[0], self.amplifier, arriving)


@dataclass(frozen=True)
class Hop:
    """What one receiver on the way is given.

    Attributes:
        sender: The node that it receives, alone, and with only its own sensors read.
        settings: With the offset chosen for that pulse.
        responses: Of the origin of those symbols, and then of the interferers that decide.
        origins: The node of each response.
        wait: The blocks by which amplifiers have delayed the origin's symbols.
    """

    sender: Setup
    settings: ReceiverSettings
    species: range
    responses: tuple[Response, ...]
    origins: tuple[int, ...]
    wait: int

    @property
    def delayed(self) -> ReceiverSettings:
        """The settings, with times that count from the origin's release."""
        settings, kind = self.settings, declared(self.settings.kind)
        if kind.has_feedback:
            return replace(
                settings, offset=settings.offset + self.wait * self.sender.frame.symbol_interval
            )
        return replace(settings, delay=settings.delay + self.wait)

    def receiver(self) -> BuiltIn:
        """It is told no true value of what it estimates."""
        settings = self.delayed.conceal(self.sender.grid.channel, self.sender.frame)[2]
        middles = {name: sum(settings.given_bounds(name)) / 2 for name in settings.estimated}
        responses = tuple(response.at(middles) for response in self.responses)
        return prepared_receiver(responses, (settings,) * len(responses))


class Relaying(NamedTuple):
    setup: Setup  # of the transmitters, with all sensors read, and blocks until the very end
    nodes: tuple[Node, ...]  # the transmitters, and then the relays
    hops: tuple[Hop, ...]  # to each relay
    destinations: tuple[Hop, ...]  # for each transmitter

    @property
    def relays(self) -> tuple[Node, ...]:
        return self.nodes[len(self.destinations) :]

    def is_fed_back(self, relay: int) -> bool:
        """Whether this relay or a later one releases a species that it senses."""
        return any(
            set(node.species) & set(self.hops[relay].species) for node in self.relays[relay:]
        )


def relay_demands(
    channel: Geometry, frame: Frame, transmitters: Sequence[Transmitter], relays: Sequence[Relay]
) -> tuple[list[float], list[Any]]:
    """The times that the time step must divide, and the positions that the grid must serve."""
    if relays and any(each.position is None for each in transmitters):
        cause = "Relays share one medium with the transmitter, so that needs a position, not {key}."
        raise refusal(cause, advice="Give it one.", key="transmitters.0.distance")
    intervals, positions = [], []
    for number, relay in enumerate(relays):
        with _of_relay(number):
            own = _own_frame(frame, relay)
        intervals += [own.release_duration, own.symbol_interval / own.shares.shape[1]]
        positions.append(checked_place(channel, relay.position, f"relays.{number}.position"))
    return intervals, positions


@lru_cache(maxsize=64)  # for the points of a link's transmitters, and for a script's many links
def relaying_of(
    setup: Setup, relays: tuple[Relay, ...], settings: ReceiverSettings, guard: int | None
) -> Relaying:
    """`guard` follows the last relay's last symbol; by default until its pulse has come."""
    # Delays need only the pulses, but responses need the frame's length, which follows from them.
    setup = setup.reading()
    rough = _planned(setup, relays, settings, None)
    ends = []
    for hop in rough.destinations:
        frame = hop.sender.frame
        needed = trailing_symbols(hop.sender.grid, frame)
        if declared(hop.settings.kind).has_feedback:
            needed = max(needed, later_symbols(frame, hop.settings.offset_samples(frame)))
        ends.append(_end(hop.sender) + (needed if guard is None else guard))
    silence = max(ends) - max(_end(node.setup) for node in rough.nodes[: len(ends)])
    return _planned(setup.with_frame(guard_symbols=silence), relays, settings, max(ends))


def require_open_loop(is_closed: bool) -> None:
    if is_closed:
        raise refusal(
            "The destination's reports are of the last relay's molecules, so {link.policy} cannot "
            "set the transmitter's release from them.",
            fix={"link.policy": "fixed"},
        )


def _planned(
    setup: Setup, relays: Sequence[Relay], settings: ReceiverSettings, blocks: int | None
) -> Relaying:
    read = _destination_sensors(setup, relays, settings)
    alone = [setup.alone(t) for t in range(len(setup.transmitters))]
    nodes = [Node(each, range(each.species_count), t) for t, each in enumerate(alone)]
    hops, last = [], 0
    for number, relay in enumerate(relays):
        with _of_relay(number):
            own = _own_settings(nodes[last].setup.reading([relay.sensor]), relay, settings)
            hops.append(_hop(nodes, last, [relay.sensor], own))
            nodes.append(_relay_node(setup, nodes, last, relay, hops[-1], blocks))
        last = len(nodes) - 1
    senders = last, *range(1, len(alone))
    destinations = [_hop(nodes, sender, read, settings) for sender in senders]
    return Relaying(setup, tuple(nodes), tuple(hops), tuple(destinations))


def _destination_sensors(
    setup: Setup, relays: Sequence[Relay], settings: ReceiverSettings
) -> list[int]:
    count, taken = len(sensors_of(setup.grid.channel)), [relay.sensor for relay in relays]
    for number, sensor in enumerate(taken):
        key = f"relays.{number}.sensor"
        if sensor >= count:
            cause = "{key} is {sensor}, but the last of the {[[sensors]]} is number {last}."
            raise refusal(
                cause, advice="They are numbered from 0.", key=key, sensor=sensor, last=count - 1
            )
        if sensor in (*taken[:number], *settings.sensors):
            cause = "{key} is {sensor}, a sensor that another node reads."
            raise refusal(cause, advice="Give each node its own.", key=key, sensor=sensor)
    if not (read := list(settings.sensors) or sorted(set(range(count)) - set(taken))):
        cause = "The {[[relays]]} use every sensor, so the destination has none."
        raise refusal(cause, advice="Add one to {[[sensors]]}.")
    if moved := sorted(set(settings.estimated) & set(OWN_PARAMETERS)):
        raise refusal(
            "The destination receives the last relay, so its counts do not show the transmitter's "
            "{name}.",
            advice='Let {receiver.estimate} name only values of the medium, such as "velocity"; '
            "without it, tracking follows the position.",
            name=moved[0],
        )
    return read


def _own_settings(sender: Setup, relay: Relay, settings: ReceiverSettings) -> ReceiverSettings:
    kind = relay.kind or (settings.kind if settings.kind in BUILT_IN else "dfe")
    kind = "threshold" if relay.policy == "amplify" else kind  # whose best window it takes
    values: dict[str, Any] = {"kind": kind, "candidates": KNOWN}
    uses, given = declared(kind).uses, own_values(relay, RECEIVER_KEYS)
    values |= {name: getattr(settings, name) for name in ("memory", "drift") if name in uses}
    if declared(kind).is_tracking:
        bounds = {name: value for name, value in vars(settings).items() if name.endswith("_bounds")}
        values |= {"estimate": settings.estimate or ("position",), **bounds}
    elif given.get("estimate"):
        cause = "A relay can estimate only as the counts come in, which {receiver.kind} must do."
        raise refusal(cause, fix={"receiver.kind": "tracking"})
    if declared(kind).has_feedback:
        values["offset"] = AUTO
    own = ReceiverSettings(**values | given)
    # Every search waits for `delay` here, though at the destination only that of tracking does.
    is_searching = not declared(kind).has_feedback
    ignored: dict[str, Any] = {name: () for name in values if name.endswith("_bounds")}
    if is_searching:
        ignored["delay"] = ReceiverSettings.delay
    require_effect([replace(own, **ignored)])
    if is_searching and relay.delay is None:
        return replace(own, delay=trailing_symbols(sender.grid, sender.frame) + _MARGIN)
    return own


def _own_frame(frame: Frame, relay: Relay) -> Frame:
    own = with_own_values(frame, own_values(relay, FRAME_KEYS))
    return replace(own, species=frame.species[relay.species :])


def _relay_node(
    setup: Setup, nodes: Sequence[Node], sender: int, relay: Relay, hop: Hop, blocks: int | None
) -> Node:
    sent, origin = nodes[sender].setup.frame, nodes[sender].origin
    number = sum(node.relay is not None for node in nodes)
    base = sent if relay.policy == "amplify" else setup.frame
    like = {
        "pilots": sent.pilots,
        "data_symbols": sent.data_symbols,
        "species": setup.frame.species,
    }
    frame = _own_frame(replace(base, **like, molecules=setup.frame.molecules), relay)  # type: ignore[arg-type]
    if len(frame.shares) != len(sent.shares):
        cause = "{key} has {own} symbols, but passes on {sent}."
        advice = "Give it an alphabet of that size."
        raise refusal(
            cause, advice=advice, key="relays", own=len(frame.shares), sent=len(sent.shares)
        )
    first = latency(list(hop.responses), hop.delayed)
    frame = replace(
        frame, guard_symbols=0 if blocks is None else blocks - first - frame.symbol_count
    )
    alone = setup.at_position(relay.position, frame, first * frame.symbol_interval)
    species = range(relay.species, relay.species + frame.shares.shape[2])
    if relay.policy == "decode":
        return Node(alone, species, len(nodes), number)
    amplifier = Amplifier(hop.responses[0], 1.0, hop.delayed.offset_samples(frame))
    gain = relay.gain or frame.molecules / _largest_window(amplifier)
    amplified = tuple(zip(hop.origins, hop.responses, strict=True))
    return Node(alone, species, origin, number, amplifier._replace(gain=gain), amplified)


def _largest_window(amplifier: Amplifier) -> float:
    """The count in the window of the largest symbol, sent alone."""
    received = amplifier.received
    lags = 2 + amplifier.offset // received.frame.samples_per_symbol + 1
    taps = received.taps(lags).transpose(0, 3, 1, 2)
    own = [[amplifier.windows(each.ravel())[0].sum() for each in slot] for slot in taps]
    if (count := float((received.frame.table * own).sum(axis=(1, 2)).max())) < 1e-6:
        cause = "{key} counts next to nothing in its window, so it has nothing to amplify."
        raise refusal(cause, advice="Move its sensor, or check {receiver.offset}.", key="relays")
    return count


def _hop(nodes: Sequence[Node], sender: int, sensors: list[int], settings: ReceiverSettings) -> Hop:
    node, alone = nodes[sender], nodes[sender].setup.reading(sensors)
    if node.relay is not None:
        _require_received(alone, node.relay)
    require_reached([alone.grid])
    check_receiver(alone, settings)
    sharing = [each for each in nodes if set(each.species) & set(node.species)]
    for other in (each for each in sharing if each.species.start != node.species.start):
        raise refusal(
            "Two nodes share only some of their species: {one}, and {other}.",
            advice="Give the two the same first species, or none in common.",
            one=node.name,
            other=other.name,
        )
    origins = [node.origin, *(each.origin for each in sharing)]
    origins += [origin for each in sharing for origin, _ in each.amplified]
    by_origin: dict[int, Response] = {}
    for origin in dict.fromkeys(origins):
        own = nodes[origin].setup.responses[0]
        legs = [leg for each in sharing if (leg := each.leg(origin, sensors))]
        is_plain = len(legs) == 1 and legs[0].amplifier is None
        response = (
            legs[0].response
            if is_plain
            else RelayedResponse(tuple(legs), own.frame, own.start, own.molecules)
        )
        if not by_origin or response.molecules * response.whole_taps().max() > _NOTICEABLE:
            by_origin[origin] = response
    responses = tuple(by_origin.values())
    if math.prod(len(each.frame.shares) for each in responses) > MAX_JOINT_SYMBOLS:
        cause = "So many nodes share a species that they have over {most:,} joint symbols."
        raise refusal(cause, advice="Give the {[[relays]]} their own.", most=MAX_JOINT_SYMBOLS)
    settings = with_offset(settings.at(alone.grid.channel), alone.grid, alone.frame)
    species = range(
        node.species.start, node.species.start + max(r.frame.shares.shape[2] for r in responses)
    )
    wait = alone.responses[0].first_block - responses[0].first_block
    return Hop(alone, settings, species, responses, tuple(by_origin), wait)


def _require_received(alone: Setup, relay: int) -> None:
    if pulse_of(alone.grid, alone.frame).peak * MAX_MOLECULES < 1:
        raise refusal(
            "No molecule that is released at {key} reaches {keys: or }.",
            advice="Release upstream of that, and not on or before an absorbing sensor.",
            key=f"relays.{relay}.position",
            keys=[f"sensors.{number}" for number in alone.grid.sensor_numbers],
        )


def without_relays_bounds(settings: ReceiverSettings, relays: Sequence[Relay]) -> ReceiverSettings:
    """Less the bounds of what only a relay estimates, which the destination has no use for."""
    theirs = {quantity_of(name) for relay in relays for name in relay.estimate or ()}
    if any(relay.kind == "tracking" and not relay.estimate for relay in relays):
        theirs |= set(map(quantity_of, settings.estimate or ("position",)))
    only_theirs = theirs - set(map(quantity_of, settings.estimated))
    cleared: dict[str, Any] = {f"{name}_bounds": () for name in only_theirs}
    return replace(settings, **cleared) if cleared else settings


def _end(alone: Setup) -> int:
    """The blocks until its last symbol is over."""
    return alone.block_count - (alone.frame.guard_symbols or 0)


def relay_keys(number: int, names: Sequence[str], table: str) -> dict[str, str]:
    return {f"{table}.{name}": f"relays.{number}.{name}" for name in names}


@contextmanager
def _of_relay(number: int) -> Iterator[None]:
    """A refusal in here concerns that relay's own keys."""
    try:
        yield
    except InputError as error:
        keys = relay_keys(number, FRAME_KEYS, "frame") | relay_keys(
            number, RECEIVER_KEYS, "receiver"
        )
        keys |= {"relays": f"relays.{number}"} | relay_keys(number, ["species"], "relays")
        raise InputError(error.diagnostic.renamed(keys)) from None
