"""The link's own SimPy processes. Time is counted in Markov steps, so instants are exact."""

from collections.abc import Generator, Mapping, Sequence
from enum import IntEnum

import numpy as np
import simpy

from analytic.aliases import Floats
from analytic.chain import MAX_MOLECULES
from analytic.frame import without_single_axes
from analytic.geometry.grid import Grid
from analytic.geometry.interface import assigned_value
from analytic.inputs.checks import whole
from analytic.parameters import with_values
from analytic.setup import blocks_read
from particlesim.link.hops import Hop
from particlesim.link.policy import Policy, Report
from particlesim.link.state import LinkState
from particlesim.receiver.building import receive_all
from particlesim.receiver.interface import BuiltIn, Detection, Receiver
from particlesim.receiver.tracking import Tracker

Process = Generator[simpy.Event, None, None]


class Rank(IntEnum):
    """The order of agents within one instant. SimPy's own events, 0 and 1, come before."""

    MEDIUM = 2
    SENSOR = 3
    RECEIVER = 4
    FEEDBACK = 5
    ENVIRONMENT = 6
    USER = 7
    TRANSMITTER = 8
    RELAY = 9
    END = 10


class Turn(simpy.Event):
    """A timeout until `step`, which takes its place in that instant by rank."""

    def __init__(self, clock: simpy.Environment, step: int, rank: Rank) -> None:
        super().__init__(clock)
        self._ok, self._value = True, None  # as simpy.Timeout does
        clock.schedule(self, simpy.events.EventPriority(rank), step - clock.now)


def medium(link: LinkState, readings: range) -> Process:
    for blocks in readings:
        yield Turn(link.clock, blocks * link.symbol_steps, Rank.MEDIUM)
        for media in link.media:
            for each in media:
                each.advance(link.step)


def sensor(link: LinkState, readings: range) -> Process:
    for blocks in readings:
        yield Turn(link.clock, blocks * link.symbol_steps, Rank.SENSOR)
        new = slice(link.observed, blocks)
        for species in range(len(link.media)):
            link.counts[new, :, :, species] = link.counted(new, species)
        link.observed = blocks


def frame_receiver(link: LinkState, receiver: Receiver) -> Process:
    yield Turn(link.clock, link.last_step, Rank.RECEIVER)
    blocks = blocks_read(link.setup, link.blocks)
    (link.detections,) = receive_all(receiver, blocks[None].copy(), is_soft=True)


def destination(link: LinkState, hops: Sequence[Hop], receivers: Sequence[Receiver]) -> Process:
    """After relays, where each transmitter's symbols have a last hop of their own."""
    yield Turn(link.clock, link.last_step, Rank.RECEIVER)
    each = zip(hops, receivers, strict=True)
    link.detections = [last_detection(hop, receiver, link.counts) for hop, receiver in each]


def last_detection(hop: Hop, receiver: Receiver, counts: Floats) -> Detection:
    """From all `counts`. A user's own receiver gets those from the sender's first block on."""
    first = 0 if isinstance(receiver, BuiltIn) else hop.sender.responses[0].first_block
    own = hop.sender.grid.of_read(counts[first:, :, :, hop.species].swapaxes(2, 3)).swapaxes(2, 3)
    return receive_all(receiver, without_single_axes(own)[None].copy())[0][0]


def tracking_receiver(
    link: LinkState, readings: range, tracker: Tracker, policy: Policy, delay: int
) -> Process:
    rows = np.zeros((len(link.counts), tracker.width))
    firsts = [response.first_block for response in link.setup.responses]
    for blocks in readings:
        yield Turn(link.clock, blocks * link.symbol_steps, Rank.RECEIVER)
        # The levels follow from the receiver's own reports by an agreed rule and a known delay,
        # so it could work them out. They say nothing of the data.
        for t, levels in enumerate(link.levels):
            if (symbol := blocks - 1 - firsts[t]) >= 0:
                tracker.gains[t, blocks - 1] = levels[symbol] / levels[0]
        rows[blocks - 1] = blocks_read(link.setup, link.blocks[blocks - 1]).ravel()
        tracker.observe(rows[:blocks])
        for t in range(len(link.sent) if tracker.decided else 0):
            estimates, errors = tracker.latest(t)
            report = Report(time=link.time, estimates=dict(estimates), errors=errors, transmitter=t)
            link.log.append((link.step, "receiver", "report", link.named(estimates, t)))
            link.clock.process(feedback(link, report, policy, delay))
    link.detections = tracker.detections()


def feedback(link: LinkState, report: Report, policy: Policy, delay: int) -> Process:
    if link.step + delay < link.last_step:
        yield Turn(link.clock, link.step + delay, Rank.FEEDBACK)
        level = whole("The policy's release", policy(report), 1, MAX_MOLECULES // 10)
        link.level[report.transmitter] = level
        values = link.named({"molecules": level}, report.transmitter)
        link.log.append((link.step, "feedback", "level", values))


def environment(link: LinkState) -> Process:
    timelines, before = [node.timelines[0] for node in link.nodes], [n.grid for n in link.nodes]
    for step in sorted({step for timeline in timelines for step in timeline.starts}):
        after = [timeline.grid_at(step) for timeline in timelines]
        changes = list(map(_differences, before, (t.changes.get(step, {}) for t in timelines)))
        if any(changes) and step < link.last_step:
            yield Turn(link.clock, step, Rank.ENVIRONMENT)
            # Only what the timeline changes is set, so that a user's agent keeps its changes.
            each = zip(link.grids, before, after, changes, strict=False)
            grids = [new if now == old else with_values(now, own) for now, old, new, own in each]
            # The places at which a user's agents release feel what the medium does.
            shared = {name: value for name, value in changes[0].items() if name != "position"}
            others = [with_values(grid, shared) for grid in link.grids[len(grids) :]]
            link.change("environment", grids + others, changes + [shared] * len(others))
            before = after


def _differences(before: Grid, values: Mapping[str, float]) -> dict[str, float]:
    return {k: new for k, new in values.items() if new != assigned_value(before.channel, k)}


def transmitter(link: LinkState, number: int) -> Process:
    frame, sent, emitter = link.setup.frames[number], link.sent[number], link.emitters[number]
    name = f"transmitter {number}" if len(link.sent) > 1 else "transmitter"
    steps, spread = link.setup.slot_steps(number).tolist(), frame.release_steps(link.dt)
    releases = [[(k, s, row[k, s]) for k, s in np.argwhere(row).tolist()] for row in frame.shares]
    for index in range(frame.block_count):
        start = index * link.symbol_steps
        yield Turn(link.clock, start + steps[0], Rank.TRANSMITTER)
        level = link.levels[number, index] = link.level[number]
        for slot, species, share in releases[sent[index]] if index < frame.symbol_count else []:
            if start + steps[slot] > link.step:
                yield Turn(link.clock, start + steps[slot], Rank.TRANSMITTER)
            link.release(name, emitter, species, round(level * share), link.step, spread)


def relay(link: LinkState, number: int) -> Process:
    """It reads its sensor before each of its symbols, and releases what that settles.

    Where the counts to come are drawn already, and no release of its own or of a later relay can
    change them, it takes them all at once. Its decisions still look no further ahead.
    """
    assert link.relaying is not None
    hop, forwarder = link.relaying.hops[number], link.forwarders[number]
    alone, emitter = link.relaying.relays[number].setup, link.emitters[len(link.sent) + number]
    steps, spread = alone.slot_steps(0), alone.frame.release_steps(link.dt)
    is_foreseen = link.is_drawn and not any(map(link.relaying.is_fed_back, range(number + 1)))
    while (first := forwarder.done) < alone.frame.symbol_count:
        yield Turn(link.clock, int(steps[0]) + first * link.symbol_steps, Rank.RELAY)
        blocks = slice(forwarder.arrived, None if is_foreseen else link.step // link.symbol_steps)
        for medium in (each for species in hop.species for each in link.media[species]):
            medium.advance(link.step)
        counts = np.stack([link.counted(blocks, species) for species in hop.species], axis=-1)
        own = counts[:, :, hop.sender.grid.sensor_numbers[0]]
        released = forwarder.forward(own.reshape(len(own), -1))
        symbols, slots, kinds = np.nonzero(released)
        due = steps[slots] + (first + symbols) * link.symbol_steps
        each = zip(kinds.tolist(), released[released > 0].tolist(), due.tolist(), strict=True)
        for species, molecules, step in each:
            link.release(f"relay {number}", emitter, species, molecules, step, spread)
