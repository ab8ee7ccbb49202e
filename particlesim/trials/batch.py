"""One batch of trials: the unit of work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.setup import Setup, blocks_read
from particlesim.link.hops import Hop
from particlesim.link.link import SetupLink
from particlesim.link.state import Drawn
from particlesim.link.transmission import Transmission
from particlesim.receiver.building import built_in_receiver, own_receiver, receive_all
from particlesim.scenario.points import Point
from particlesim.sources import Source, prepared_source, release_draws
from particlesim.trials.importance.estimator import weighted_sums
from particlesim.trials.own import OwnCode
from particlesim.trials.planning import counts_of, engine_of, is_live
from particlesim.trials.scores import Sums, score


class Group:
    """Points that differ only in their receiver and transmitter, and so see the same counts.

    Its source and built-in receivers are prepared by the first batch, and serve all the others.
    """

    def __init__(self, points: Sequence[Point], engine: str, own: OwnCode) -> None:
        self.points, self.engine, self.own = points, engine, own
        self._source: Source | None = None
        self._receivers: dict[object, Any] = {}
        self._is_source_begun = False

    def __reduce__(self) -> Any:
        return type(self), (self.points, self.engine, self.own)

    @property
    def setup(self) -> Setup:
        """With the longest guard and all sensors; each receiver gets as much as its own has."""
        return longest(self.points).setup.reading()

    def source(self) -> Source:
        # While another thread prepares the source, this one prepares the receivers.
        if self._is_source_begun and not self._source:
            for point in self.points:
                if point.settings.kind not in self.own.receivers:
                    self.receiver(point)
        self._is_source_begun = True
        self._source = self._source or prepared_source(self.setup, self.engine)
        return self._source

    def receiver(self, point: Point) -> Any:
        if (
            point.settings.kind in self.own.receivers
        ):  # made anew for each batch, so it may keep state
            return receiver_of(point, self.own)
        if (key := (point.setup, point.settings)) not in self._receivers:
            self._receivers[key] = receiver_of(point, self.own)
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
        parameters = point.parameters if point.is_interactive else ()
        groups.setdefault((counts_of(point), point.link, point.run, parameters), []).append(index)
    return list(groups.values())


def longest(points: Sequence[Point]) -> Point:
    return max(points, key=lambda point: point.setup.block_count)


def receiver_of(point: Point, own: OwnCode) -> Any:
    """After relays, a list with one for each transmitter."""
    kinds = own.bound("receivers", point)
    if point.relaying:
        hops = point.relaying.destinations
        return [
            own_receiver(kinds[0], _from_start(hop), point.settings) if kinds else hop.receiver()
            for hop in hops
        ]
    if kinds:
        return own_receiver(kinds[0], point.setup, point.settings)
    return built_in_receiver(point.setup, point.settings)


def _from_start(hop: Hop) -> Setup:
    return Setup.single(hop.sender.grid, hop.sender.frame)


def trial_generator(seed: int, trial: int) -> np.random.Generator:
    """Each trial has its own stream, the same at every sweep point."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial,)))


def run_batch(batch: Batch) -> list[Sums]:
    """The sums of each of the batch's points."""
    group, first = batch.group, batch.points[0]
    if first.is_weighted:
        return [weighted_sums(p, group.receiver(p), _generators(batch)) for p in batch.points]
    if first.is_interactive:
        return _through_links(batch)
    generators = _generators(batch)
    sent = [np.array([own.random_symbols(rng) for rng in generators]) for own in first.setup.frames]
    frames = group.source().draw_many(sent, generators)
    sums, received = [], None
    for point in batch.points:
        if _reception(point) != received:  # one pass serves all its transmitters
            # Each receiver gets its own copy, so none can change what the next one sees.
            own = blocks_read(point.setup, frames[:, : point.setup.block_count]).astype(float)
            detections = receive_all(group.receiver(point), own)
            received = _reception(point)
        t = point.transmitter
        sums.append(score(point, sent[t], [each[t] for each in detections]))
    return sums


def transmit(
    point: Point, own: OwnCode, trial: int, receiver: Any = None, is_logged: bool = True
) -> Transmission:
    """One trial through the link, from all the point's transmitters."""
    setup, rng, relaying = point.setup, trial_generator(point.run.seed, trial), point.relaying
    sent = [frame.random_symbols(rng) for frame in setup.frames]
    engine, drawn = engine_of(point), None
    if not is_live(point):  # then the trials' quicker engine serves
        relays = [release_draws(node.setup, engine) for node in relaying.relays] if relaying else []
        drawn = Drawn(prepared_source(setup.reading(), engine).draw(sent, rng), relays)
    options: dict[str, Any] = {"relaying": relaying, "is_logged": is_logged}
    options["policy"] = next(iter(own.bound("policies", point)), None)
    link = SetupLink(setup, sent, engine, rng, receiver, point.link, drawn, **options)
    for agent in own.bound("agents", point):
        link.add(agent)
    return link.run()


def _reception(point: Point) -> object:
    """What is equal for the points of a group that one pass of a receiver serves."""
    return point.setup, point.settings, point.parameters


def _generators(batch: Batch) -> list[np.random.Generator]:
    return [trial_generator(batch.points[0].run.seed, trial) for trial in batch.trials]


def _through_links(batch: Batch) -> list[Sums]:
    """What is released may depend on the receiver, so each has frames of its own."""
    sums, received, group = [], None, batch.group
    for point in batch.points:
        if _reception(point) != received:
            receiver, received = group.receiver(point), _reception(point)
            done = [transmit(point, group.own, trial, receiver, False) for trial in batch.trials]
        frames = [each.transmitters[point.transmitter] for each in done]
        detections = [frame.detection for frame in frames if frame.detection is not None]
        sums.append(score(point, np.array([frame.symbols for frame in frames]), detections, frames))
    return sums
