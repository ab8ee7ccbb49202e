"""The link's own SimPy processes. Time is counted in Markov steps, so instants are exact."""

from collections.abc import Generator
from enum import IntEnum

import numpy as np
import simpy

from analytic.chain import MAX_MOLECULES
from analytic.inputs.checks import whole
from particlesim.link.policy import Policy, Report
from particlesim.link.state import LinkState, Sender
from particlesim.receiver.building import receive_each
from particlesim.receiver.interface import Receiver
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
    END = 9


class Turn(simpy.Event):
    """A timeout until `step`, which takes its place in that instant by rank."""

    def __init__(self, clock: simpy.Environment, step: int, rank: Rank) -> None:
        super().__init__(clock)
        self._ok, self._value = True, None  # as simpy.Timeout does
        clock.schedule(self, simpy.events.EventPriority(rank), step - clock.now)


def medium(link: LinkState, readings: range) -> Process:
    for symbols in readings:
        yield Turn(link.clock, symbols * link.symbol_steps, Rank.MEDIUM)
        for sender in link.senders:
            for each in sender.media:
                each.advance(link.step)


def sensor(link: LinkState, readings: range) -> Process:
    for symbols in readings:
        yield Turn(link.clock, symbols * link.symbol_steps, Rank.SENSOR)
        new, width = slice(link.heard, symbols), link.counts.shape[1]
        link.counts[new] = link.background[new]
        for sender in link.senders:
            for species, each in enumerate(sender.media):
                link.counts[new, :, species] += each.counts.reshape(-1, width)[new]
        link.heard = symbols


def frame_receiver(link: LinkState, receiver: Receiver) -> Process:
    yield Turn(link.clock, link.last_step, Rank.RECEIVER)
    detections = receive_each(receiver, link.blocks[None].copy())
    for sender, (detection,) in zip(link.senders, detections, strict=True):
        sender.detection = detection


def tracking_receiver(
    link: LinkState, readings: range, tracker: Tracker, policy: Policy, delay: int
) -> Process:
    (sender,) = link.senders
    for symbols in readings:
        yield Turn(link.clock, symbols * link.symbol_steps, Rank.RECEIVER)
        # The levels follow from the receiver's own reports by an agreed rule and a known delay,
        # so it could work them out. They say nothing of the data.
        tracker.gains[symbols - 1] = sender.levels[symbols - 1] / sender.levels[0]
        tracker.hear(link.blocks[:symbols])
        if tracker.decided:
            estimates, errors = tracker.latest()
            report = Report(time=link.time, estimates=dict(estimates), errors=errors)
            link.log.append((link.step, "receiver", "report", estimates))
            link.clock.process(feedback(link, report, policy, delay))
    sender.detection = tracker.detection()


def feedback(link: LinkState, report: Report, policy: Policy, delay: int) -> Process:
    if link.step + delay < link.last_step:
        yield Turn(link.clock, link.step + delay, Rank.FEEDBACK)
        level = whole("The policy's release", policy(report), 1, MAX_MOLECULES // 10)
        link.senders[0].level = level
        link.log.append((link.step, "feedback", "level", {"molecules": level}))


def environment(link: LinkState) -> Process:
    timeline, before = link.timeline, link.channel
    names = before.parameters
    for step, after in zip(timeline.starts, timeline.channels, strict=True):
        changes = {n: getattr(after, n) for n in names if getattr(after, n) != getattr(before, n)}
        if changes and step < link.last_step:
            yield Turn(link.clock, step, Rank.ENVIRONMENT)
            # Only what the timeline changes is set, so that a user's agent keeps its changes.
            changed = after if link.channel is before else link.channel.changed(**changes)
            link.change("environment", changed, changes)
            before = after


def transmitter(link: LinkState, sender: Sender) -> Process:
    frame = sender.frame
    steps, spread = frame.slot_steps(link.dt).tolist(), frame.release_steps(link.dt)
    releases = [[(k, s, row[k, s]) for k, s in np.argwhere(row).tolist()] for row in frame.shares]
    for index in range(frame.block_count):
        start = index * link.symbol_steps
        yield Turn(link.clock, start + steps[0], Rank.TRANSMITTER)
        sender.levels[index] = sender.level
        due = releases[sender.symbols[index]] if index < frame.symbol_count else []
        for slot, species, share in due:
            if start + steps[slot] > link.step:
                yield Turn(link.clock, start + steps[slot], Rank.TRANSMITTER)
            link.release(sender.name, sender.media[species], round(sender.level * share), spread)
