"""One batch of trials: the unit of work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.setup import Setup
from particlesim.link.link import SetupLink
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import built_in_receiver, own_receiver, receive_all
from particlesim.receiver.interface import Receiver, ReceiverKind
from particlesim.scenario.points import Point
from particlesim.sources import Source, prepared_source
from particlesim.trials.importance.estimator import weighted_sums
from particlesim.trials.planning import engine_of
from particlesim.trials.scores import Sums, score


class Group:
    """Points that differ only in their receiver and transmitter, and so see the same counts.

    Its source and built-in receivers are prepared by the first batch, and serve all the others.
    """

    def __init__(
        self, points: Sequence[Point], engine: str, own: Mapping[str, ReceiverKind]
    ) -> None:
        """`own` holds the user's receivers."""
        self.points, self.engine, self.own = points, engine, own
        self._source: Source | None = None
        self._receivers: dict[object, Receiver] = {}
        self._is_source_begun = False

    def __reduce__(self) -> Any:
        return type(self), (self.points, self.engine, self.own)

    @property
    def setup(self) -> Setup:
        """With the longest guard; each receiver gets as many blocks as its own has."""
        return longest(self.points).setup

    def source(self) -> Source:
        # While another thread prepares the source, this one prepares the receivers.
        if self._is_source_begun and not self._source:
            for point in self.points:
                if point.settings.kind not in self.own:
                    self.receiver(point)
        self._is_source_begun = True
        self._source = self._source or prepared_source(self.setup, self.engine)
        return self._source

    def receiver(self, point: Point) -> Receiver:
        if point.settings.kind in self.own:  # made anew for each batch, so it may keep state
            return receiver_of(point, self.own)
        if (key := (point.setup, point.settings)) not in self._receivers:
            self._receivers[key] = built_in_receiver(*key)
        return self._receivers[key]


@dataclass(frozen=True)
class Batch:
    group: Group
    points: Sequence[Point]  # those of the group that have not stopped
    trials: range


def grouped(points: Sequence[Point]) -> list[list[int]]:
    """The indices of the points of each `Group`."""
    groups: dict[object, list[int]] = {}
    for index, point in enumerate(points):
        unguarded = point.setup.with_frame(guard_symbols=None)
        groups.setdefault((unguarded, point.link, point.run), []).append(index)
    return list(groups.values())


def longest(points: Sequence[Point]) -> Point:
    return max(points, key=lambda point: point.setup.block_count)


def receiver_of(point: Point, own: Mapping[str, ReceiverKind]) -> Receiver:
    if kind := own.get(point.settings.kind):
        return own_receiver(kind, point.setup, point.settings)
    return built_in_receiver(point.setup, point.settings)


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """Each trial has its own stream, the same at every sweep point."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial,)))


def run_batch(batch: Batch) -> list[Sums]:
    """The sums of each of the batch's points."""
    group, first = batch.group, batch.points[0]
    if first.is_weighted:
        return [weighted_sums(p, group.receiver(p), _generators(batch)) for p in batch.points]
    if first.is_closed_loop:
        return _closed_loop(batch)
    generators = _generators(batch)
    sent = [np.array([own.random_symbols(rng) for rng in generators]) for own in first.setup.frames]
    frames = group.source().draw_many(sent, generators)
    sums, received = [], None
    for point in batch.points:
        if (point.setup, point.settings) != received:  # one pass serves all its transmitters
            # Each receiver gets its own copy, so none can change what the next one sees.
            own = frames[:, : point.setup.block_count].astype(float)
            detections = receive_all(group.receiver(point), own)
            received = point.setup, point.settings
        t = point.transmitter
        sums.append(score(point, sent[t], [each[t] for each in detections]))
    return sums


def transmit(point: Point, receiver: Receiver | None, trial: int) -> Transmission:
    """One trial through the link, from all the point's transmitters."""
    setup, rng = point.setup, trial_generator(point.run.seed, trial)
    sent = [frame.random_symbols(rng) for frame in setup.frames]
    engine, drawn = engine_of(point), None
    if not (setup.events or point.is_closed_loop):  # then the trials' quicker engine serves
        drawn = prepared_source(setup, engine).draw(sent, rng)
    return SetupLink(setup, sent, engine, rng, receiver, point.link, drawn).run()


def _generators(batch: Batch) -> list[np.random.Generator]:
    return [trial_generator(batch.points[0].run.seed, trial) for trial in batch.trials]


def _closed_loop(batch: Batch) -> list[Sums]:
    """What is released depends on the receiver, so each has frames of its own."""
    sums, received = [], None
    for point in batch.points:
        if (point.setup, point.settings) != received:
            done = [transmit(point, batch.group.receiver(point), trial) for trial in batch.trials]
            received = point.setup, point.settings
        frames = [each.transmitters[point.transmitter] for each in done]
        detections = [frame.detection for frame in frames if frame.detection is not None]
        levels = np.array([frame.levels.mean() for frame in frames])
        own = score(point, np.array([frame.symbols for frame in frames]), detections)
        sums.append(own | {"level": levels.sum(), "level^2": levels @ levels})
    return sums
