"""Expected values on a channel that changes."""

from functools import lru_cache

import numpy as np

from analytic.aliases import Floats
from analytic.channel import Channel
from analytic.checks import InputError
from analytic.propagator import Propagator
from analytic.response import TAIL_TOLERANCE, sightings
from analytic.timeline import Timeline, layer_shift

_MAX_TAPS = 5_000_000


@lru_cache(maxsize=32)
def propagator_of(channel: Channel) -> Propagator:
    return Propagator(channel.chain())


def advance(timeline: Timeline, occupancy: Floats, start: int, stop: int) -> Floats:
    """The expected occupancy at step `stop`, from that at `start`.

    Each is in the states of the channel that led up to its step, so a change at `start` is
    applied and one at `stop` is not.
    """
    channel = timeline.at(max(start - 1, 0))
    while start < stop:
        index = timeline.index(start)
        if timeline.channels[index].distance != channel.distance:
            shift = layer_shift(channel, timeline.channels[index])
            occupancy = (shift @ occupancy.reshape(shift.shape[1], -1)).ravel()
        channel = timeline.channels[index]
        until = min([stop, *timeline.starts[index + 1 : index + 2]])
        occupancy, start = propagator_of(channel).advance(occupancy, until - start), until
    return occupancy


@lru_cache(maxsize=4)
def release_responses(timeline: Timeline, interval: int, width: int, symbols: int) -> list[Floats]:
    """For each symbol, the chance that a molecule released then is seen at each later sample."""
    responses, total = [], 0
    for symbol in range(symbols):
        step, samples = symbol * width * interval, (symbols - symbol) * width
        index = timeline.index(step)
        steady = sightings(timeline.channels[index], interval, symbols * width, TAIL_TOLERANCE)
        steady = steady[:samples].sum(axis=1)
        if timeline.index(step + steady.size * interval - 1) == index:
            responses.append(steady)
        else:
            responses.append(_through_changes(timeline, step, interval, samples))
        total += responses[-1].size
        if max(total, steady.size * (symbols - symbol) // 2) > _MAX_TAPS:
            raise InputError(
                "The response is too long for the analytic model to follow through these events. "
                "Use fewer frame.data_symbols, or a particle source."
            )
    return responses


def _through_changes(timeline: Timeline, release: int, interval: int, samples: int) -> Floats:
    occupancy, now = propagator_of(timeline.at(release)).chain.b, release + 1
    seen, peak = [], 0.0
    for step in range(release + interval, release + (samples + 1) * interval, interval):
        occupancy, now = advance(timeline, occupancy, now, step), step
        seen.append(occupancy[propagator_of(timeline.at(step - 1)).chain.observed].sum())
        peak = max(peak, seen[-1])
        if occupancy.sum() <= TAIL_TOLERANCE * peak:
            break
    return np.array(seen)
