"""Several transmitters on one grid, each with what its receiver may assume."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.parts import FIXED_PLACES, Transmitter, frames_of
from analytic.timeline import Event, checked_events
from particlesim.receiver.joint.receivers import JointReceiver
from particlesim.receiver.joint.voices import MAX_JOINT_SYMBOLS, Peer
from particlesim.receiver.settings import PAPER_CANDIDATES, ReceiverSettings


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
    if any("channel.distance" in event.set for event in checked_events(events)):
        raise InputError(FIXED_PLACES)
    if channel.receptors:
        raise InputError(
            "[[transmitters]] cannot share finite receptors. Leave channel.receptors out."
        )
    if receiver.candidates == PAPER_CANDIDATES and not receiver.estimate:
        receiver = replace(receiver, estimate=("distance",))
    frames, distances = frames_of(frame, transmitters), [each.distance for each in transmitters]
    times = [(f.delay, f.release_duration, f.symbol_interval / f.shares.shape[1]) for f in frames]
    visits = [Event(at=0, set={"channel.distance": each}) for each in distances]  # only as demands
    farthest = replace(channel, distance=max(distances))
    grid = receiver.on_grid(farthest, frames[0], [*events, *visits], sum(times, ()))
    channels = [grid.changed(distance=each) for each in distances]
    return tuple(Peer(c, f, receiver.at(c)) for c, f in zip(channels, frames, strict=True))


def joint_receiver(peers: Sequence[Peer]) -> JointReceiver:
    check_peers(peers)
    for channel, frame, settings in peers:
        settings.check(channel, frame)
    return JointReceiver([Peer(*settings.conceal(c, f)) for c, f, settings in peers])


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
