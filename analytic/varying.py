"""The response of each release on a channel that changes."""

from functools import lru_cache

from analytic.aliases import Floats
from analytic.checks import InputError
from analytic.evolution import expected_counts
from analytic.frame import Frame
from analytic.releases import Releases
from analytic.response import TAIL_TOLERANCE, sightings
from analytic.timeline import Timeline

_MAX_TAPS = 5_000_000


@lru_cache(maxsize=4)
def release_responses(timeline: Timeline, frame: Frame, symbols: int) -> list[Floats]:
    """For each symbol, the chance that a molecule released then is seen at each later sample."""
    dt, width = timeline.at(0).dt, frame.samples_per_symbol
    interval = frame.steps_per_sample(dt)
    responses, total = [], 0
    for symbol in range(symbols):
        step, samples = symbol * width * interval, (symbols - symbol) * width
        index = timeline.index(step)
        steady = sightings(timeline.channels[index], frame, symbols * width, TAIL_TOLERANCE)
        steady = steady[:samples].sum(axis=1)
        if timeline.index(step + steady.size * interval - 1) == index:
            responses.append(steady)
        else:
            release = Releases(steps=[step], counts=1, spread=frame.release_steps(dt))
            responses.append(expected_counts(timeline, release, interval, samples, TAIL_TOLERANCE))
        total += responses[-1].size
        if max(total, steady.size * (symbols - symbol) // 2) > _MAX_TAPS:
            raise InputError(
                "The response is too long for the analytic model to follow through these events. "
                "Use fewer frame.data_symbols, or a particle source."
            )
    return responses
