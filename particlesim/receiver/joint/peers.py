"""Several transmitters on one grid, each with what its receiver may assume."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.parts import FIXED_PLACES, Transmitter, frames_of
from analytic.pulse import trailing_symbols
from analytic.timeline import Event, checked_events
from particlesim.receiver.settings import PAPER_CANDIDATES, ReceiverSettings

MAX_JOINT_SYMBOLS = 4096


class Peer(NamedTuple):
    """One transmitter: its channel and frame, and how it is received."""

    channel: Geometry
    frame: Frame
    receiver: ReceiverSettings

    def concealed(self) -> "Peer":
        return Peer(*self.receiver.conceal(self.channel, self.frame))


def peers_of(
    channel: Geometry,
    frame: Frame,
    receiver: ReceiverSettings,
    events: Sequence[Event],
    transmitters: Sequence[Transmitter],
    intervals: Iterable[float] = (),
) -> tuple[Peer, ...]:
    """Without `transmitters`, the channel's own. Without candidates, their distances are sought."""
    if not transmitters:
        receiver = receiver.at(channel)
        return (Peer(receiver.on_grid(channel, frame, events, intervals), frame, receiver),)
    _require_shareable(channel, events)
    if receiver.candidates == PAPER_CANDIDATES and not receiver.estimate:
        receiver = replace(receiver, estimate=("distance",))
    frames, distances = frames_of(frame, transmitters), [each.distance for each in transmitters]
    times = list(intervals)
    for each in frames:
        times += [each.delay, each.release_duration, each.symbol_interval / each.shares.shape[1]]
    farthest = replace(channel, distance=max(distances))
    grid = receiver.on_grid(farthest, frames[0], events, times, distances)
    channels = [grid.changed(distance=each) for each in distances]
    peers = tuple(Peer(c, f, receiver.at(c)) for c, f in zip(channels, frames, strict=True))
    return _heard_out(peers) if frame.guard_symbols is None else peers


def _heard_out(peers: Sequence[Peer]) -> tuple[Peer, ...]:
    """With silence after the last symbol, until every transmitter's last pulse has come."""
    silence = max(trailing_symbols(peer.channel, peer.frame) for peer in peers)
    return tuple(
        Peer(channel, replace(frame, guard_symbols=(frame.guard_symbols or 0) + silence), receiver)
        for channel, frame, receiver in peers
    )


def _require_shareable(channel: Geometry, events: Sequence[Event]) -> None:
    if any("channel.distance" in event.set for event in checked_events(events)):
        raise InputError(FIXED_PLACES)
    if channel.receptors:
        raise InputError(
            "[[transmitters]] cannot share finite receptors. Leave channel.receptors out."
        )
    if channel.sensor == "effluent":
        raise InputError(
            "[[transmitters]] need a count of molecules, not a net flow: only fit serves it, "
            "and fit takes one transmitter's on-off keying only.",
            {"channel.sensor": "passive"},
        )


def check_peers(peers: Sequence[Peer]) -> None:
    """Raise if several transmitters cannot be received together."""
    settings = peers[0].receiver
    if settings.kind != "sequence":
        cause = f"The receiver {settings.kind} hears one transmitter."
        raise InputError(cause, {"receiver.kind": "sequence"})
    if set(settings.estimated) - {"distance"}:
        cause = "With [[transmitters]], only their distances can be estimated."
        raise InputError(cause, {"receiver.estimate": "distance"})
    if (joint := math.prod(len(peer.frame.shares) for peer in peers)) > MAX_JOINT_SYMBOLS:
        raise InputError(
            f"The transmitters have {joint:,} joint symbols; the limit is {MAX_JOINT_SYMBOLS:,}. "
            "Use fewer of them, or smaller alphabets."
        )
