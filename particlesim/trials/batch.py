"""One batch of trials: the unit of work."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError
from analytic.parts import by_species
from particlesim.engine.choose import ENGINES
from particlesim.link.link import Link
from particlesim.link.medium import link_engine
from particlesim.link.transmission import Transmission
from particlesim.receiver.interface import ReceiverKind, receive_all, receive_each
from particlesim.receiver.joint.peers import joint_receiver
from particlesim.receiver.listening import guard_needed
from particlesim.receiver.settings import ReceiverSettings
from particlesim.scenario.points import Point, extremes
from particlesim.sources import GaussianSource, prepared_source, source_name
from particlesim.trials.importance.estimator import weighted_sums
from particlesim.trials.importance.limits import weighted_engine
from particlesim.trials.scores import Sums, score


@dataclass(frozen=True)
class Batch:
    """Trials of points that differ only in their receivers, which see the same observations."""

    points: Sequence[Point]
    kinds: Sequence[ReceiverKind]
    frame: Frame  # with the longest guard; each receiver hears as much as its own
    trials: range
    engine: str


def with_guard(point: Point, own: Collection[str] = ()) -> Point:
    """With the silent symbols that a built-in receiver needs, unless the frame names its own."""
    frame, receiver = point.frame, point.receiver
    if frame.guard_symbols is not None or receiver.kind in own:
        return point
    needs = (guard_needed(channel, frame, receiver) for channel in extremes(point))
    return add_guard(point, max(needs) if frame.data_symbols else 0)


def add_guard(point: Point, symbols: int) -> Point:
    try:
        frame = replace(point.frame, guard_symbols=symbols)
    except InputError:
        raise InputError(
            f"A pulse comes {symbols:,} symbols after its release, too late to wait for. "
            "Use a longer frame.symbol_interval, or set frame.guard_symbols."
        ) from None
    return replace(
        point, frame=frame, chosen=point.chosen + ("frame.guard_symbols",) * bool(symbols)
    )


def engine_of(point: Point, own: Collection[str] = ()) -> str:
    """What will serve the point's source. Raises if nothing can."""
    if point.is_weighted:
        return weighted_engine(point, own)
    choose = link_engine if point.is_closed_loop else source_name
    return choose(
        point.channel,
        point.frame,
        source=point.run.source,
        events=point.events,
        frames=point.run.trials,
    )


def batch_size(point: Point, engine: str) -> int:
    """Trials in a batch. It never depends on the workers, so neither do the sums."""
    samples = point.frame.symbol_count * point.frame.samples_per_symbol
    maker: Any = ENGINES.get(engine, GaussianSource)
    work: int = maker.batch_samples
    return min(max(round(work / samples), 1), 250)


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """Each trial has its own stream, the same at every sweep point."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial,)))


def run_batch(batch: Batch) -> list[Sums]:
    """The sums of each of the batch's points."""
    first = batch.points[0]
    if first.is_closed_loop:
        return [_closed_loop(point, batch.trials) for point in batch.points]
    if first.peers:
        return _together(batch)
    if first.is_weighted:
        return [
            weighted_sums(point, kind(*_concealed(point)), _generators(batch))
            for point, kind in zip(batch.points, batch.kinds, strict=True)
        ]
    source = prepared_source(first.channel, batch.frame, batch.engine, first.events)
    generators = _generators(batch)
    sent = np.array([first.frame.random_symbols(rng) for rng in generators])
    frames = source.draw_many(sent, generators)
    sums = []
    for point, kind in zip(batch.points, batch.kinds, strict=True):
        receiver = kind(*_concealed(point))
        # Each receiver gets its own copy, so none can change what the next one sees.
        own = frames[:, : point.frame.block_count].astype(float)
        sums.append(score(point, sent, receive_all(receiver, own)))
    return sums


def _together(batch: Batch) -> list[Sums]:
    """The points of several transmitters, whose molecules are drawn apart and then added up."""
    first, generators = batch.points[0], _generators(batch)
    species = max(peer.frame.shares.shape[2] for peer in first.peers)
    sent = [np.array([p.frame.random_symbols(rng) for rng in generators]) for p in first.peers]
    shape = len(generators), *first.frame.block_shape[:2]
    counts, covered = np.zeros((*shape, species)), 0
    for (channel, frame, _), symbols in zip(first.peers, sent, strict=True):
        for index, part in enumerate(by_species(channel, frame, first.events)):
            # Each species has its background once.
            grid = part.channel.changed(background=0.0) if index < covered else part.channel
            source = prepared_source(grid, part.frame, batch.engine, part.events)
            counts[..., index] += source.draw_many(symbols, generators)
        covered = max(covered, frame.shares.shape[2])
    found = {
        peers: receive_each(joint_receiver(peers), counts)
        for peers in dict.fromkeys(point.peers for point in batch.points)
    }
    return [score(p, sent[p.transmitter], found[p.peers][p.transmitter]) for p in batch.points]


def _generators(batch: Batch) -> list[np.random.Generator]:
    return [trial_generator(batch.points[0].run.seed, trial) for trial in batch.trials]


def transmit(point: Point, kind: ReceiverKind | None, trial: int) -> Transmission:
    """One trial through the link, with the receiver `kind` or else the point's built-in one."""
    return Link(
        point.channel,
        point.frame,
        receiver=point.receiver if kind is None else kind(*_concealed(point)),
        events=point.events,
        settings=point.link if point.is_closed_loop else None,
        source=link_engine(
            point.channel, point.frame, point.events, point.run.source, point.run.trials
        ),
        seed=trial_generator(point.run.seed, trial),
    ).run()


def _closed_loop(point: Point, trials: range) -> Sums:
    frames = [transmit(point, None, trial) for trial in trials]
    detections = [frame.detection for frame in frames if frame.detection is not None]
    levels = np.array([frame.levels.mean() for frame in frames])
    sums = score(point, np.array([frame.symbols for frame in frames]), detections)
    return sums | {"level": levels.sum(), "level^2": levels @ levels}


@lru_cache(maxsize=64)
def _concealed(point: Point) -> tuple[Geometry, Frame, ReceiverSettings]:
    return point.receiver.conceal(point.channel, point.frame)
