"""One batch of trials: the unit of work."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache

import numpy as np

from analytic.frame import Frame, delay_of
from analytic.inputs.fields import KNOWN
from analytic.parts import Transmitter, delayed, frames_of
from particlesim.link.link import Link
from particlesim.link.medium import link_engine
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import receive_each
from particlesim.receiver.interface import Receiver, ReceiverKind
from particlesim.receiver.joint.peers import Peer
from particlesim.receiver.joint.receivers import JointReceiver
from particlesim.scenario.points import Point
from particlesim.sources import draw_together
from particlesim.trials.importance.estimator import weighted_sums
from particlesim.trials.planning import engine_of
from particlesim.trials.scores import Sums, score


@dataclass(frozen=True)
class Batch:
    """Trials of points that differ only in their receivers, which see the same observations."""

    points: Sequence[Point]
    kinds: Sequence[ReceiverKind]
    frame: Frame  # with the longest guard; each receiver hears as much as its own
    trials: range
    engine: str


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """Each trial has its own stream, the same at every sweep point."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial,)))


def run_batch(batch: Batch) -> list[Sums]:
    """The sums of each of the batch's points."""
    first = batch.points[0]
    if first.is_closed_loop:
        return [_closed_loop(point, batch.trials) for point in batch.points]
    if first.is_weighted:
        return [
            weighted_sums(point, _receiver(point, kind), _generators(batch))
            for point, kind in zip(batch.points, batch.kinds, strict=True)
        ]
    senders = [(channel, frame) for channel, frame, _ in first.peers]
    senders, generators = senders or [(first.channel, batch.frame)], _generators(batch)
    sent = [np.array([frame.random_symbols(rng) for rng in generators]) for _, frame in senders]
    frames = draw_together(senders, batch.engine, first.events, sent, generators)
    sums, heard = [], None
    for point, kind in zip(batch.points, batch.kinds, strict=True):
        if point.senders != heard:  # one pass serves the points of all its transmitters
            # Each receiver gets its own copy, so none can change what the next one sees.
            own = frames[:, : point.frame.block_count].astype(float)
            detections, heard = receive_each(_receiver(point, kind), own), point.senders
        sums.append(score(point, sent[point.transmitter], detections[point.transmitter]))
    return sums


def _receiver(point: Point, kind: ReceiverKind) -> Receiver:
    concealed = _concealed(point.senders)
    return JointReceiver(concealed) if point.peers else kind(*concealed[0])


def _generators(batch: Batch) -> list[np.random.Generator]:
    return [trial_generator(batch.points[0].run.seed, trial) for trial in batch.trials]


def transmit(point: Point, kind: ReceiverKind | None, trial: int) -> Transmission:
    """One trial through the link, with the receiver `kind` or else the point's built-in one."""
    if point.peers:
        return _transmit_together(point, trial)
    channel, frame, run = point.channel, point.frame, point.run
    return Link(
        channel,
        frame,
        receiver=point.receiver if kind is None else _receiver(point, kind),
        events=point.events,
        settings=point.link if point.is_closed_loop else None,
        source=link_engine(channel, frame, point.events, run.source, run.trials),
        seed=trial_generator(run.seed, trial),
    ).run()


def _transmit_together(point: Point, trial: int) -> Transmission:
    """The symbols of one trial, from all the point's transmitters through one link."""
    peers, run = point.peers, point.run
    own = [each.name for each in fields(Transmitter) if hasattr(point.frame, each.name)]
    transmitters = [
        Transmitter(
            distance=channel.distance,
            start=delay_of(frame),
            **{name: getattr(frame, name) for name in own},
        )
        for channel, frame, _ in peers
    ]
    shared = delayed(point.frame, -delay_of(point.frame), guard_symbols=0)
    guard = point.frame.block_count - frames_of(shared, transmitters)[0].block_count
    # Their receivers differ only where each was told its own distance.
    is_told = any(peer.receiver != point.receiver for peer in peers)
    return Link(
        point.channel,
        replace(shared, guard_symbols=guard),
        transmitters=transmitters,
        receiver=replace(point.receiver, candidates=KNOWN) if is_told else point.receiver,
        events=point.events,
        source=engine_of(point),
        seed=trial_generator(run.seed, trial),
    ).run()


def _closed_loop(point: Point, trials: range) -> Sums:
    frames = [transmit(point, None, trial) for trial in trials]
    detections = [frame.detection for frame in frames if frame.detection is not None]
    levels = np.array([frame.levels.mean() for frame in frames])
    sums = score(point, np.array([frame.symbols for frame in frames]), detections)
    return sums | {"level": levels.sum(), "level^2": levels @ levels}


@lru_cache(maxsize=64)
def _concealed(senders: tuple[Peer, ...]) -> list[Peer]:
    return [sender.concealed() for sender in senders]
