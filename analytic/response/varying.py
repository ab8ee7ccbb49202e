"""The response of a channel that events change, where each release has its own."""

import math
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from analytic.aliases import Floats
from analytic.chain import Releases
from analytic.evolution import expected_counts
from analytic.inputs.errors import refusal
from analytic.response.interface import TAIL_TOLERANCE
from analytic.response.markov import ChainResponse
from analytic.setup import Setup

_MAX_TAPS = 5_000_000


def response_matrix(part: Setup, slot: int, symbols: int) -> sparse.csc_array:
    """The expected count per molecule of each symbol's release; shape (samples, symbols).

    `part` has one transmitter and one species.
    """
    width = part.responses[0].width
    each = _by_release(replace(part.timing, events=part.events), slot, symbols)
    rows = np.concatenate([m * width + np.arange(taps.size) for m, taps in enumerate(each)])
    starts = np.cumsum([0, *map(len, each)])
    return sparse.csc_array((np.concatenate(each), rows, starts), shape=(symbols * width, symbols))


@lru_cache(maxsize=4)
def _by_release(timing: Setup, slot: int, symbols: int) -> list[Floats]:
    """For each symbol, the chance that a molecule released then is counted at each later sample."""
    frame, (timeline,), dt = timing.frame, timing.timelines, timing.grid.dt
    times, interval = frame.samples_per_symbol, frame.steps_per_sample(dt)
    sensors = len(timing.grid.sensors)
    width = times * sensors
    responses, total, late = [], 0, int(timing.slot_steps(0)[slot])
    constant = [ChainResponse(grid, frame, timing.starts[0], 1) for grid in timeline.grids]
    silence = np.zeros(constant[0].first_block * width)

    @cache
    def steady_response(index: int) -> Floats:
        return np.append(
            silence, constant[index].expected(slot, 0, symbols * width, TAIL_TOLERANCE)
        )

    # The releases after the last change have one response, cut off at the frame's end.
    if (settled := symbols - math.ceil(timeline.starts[-1] / (times * interval))) > 0:
        length = steady_response(len(constant) - 1).size
        _require_few(length * (settled - length // width))
    for symbol in range(symbols):
        step, samples = symbol * times * interval, (symbols - symbol) * width
        index = timeline.index(step + late)
        steady = steady_response(index)[:samples]
        if timeline.index(step + steady.size // sensors * interval - 1) == index:
            responses.append(steady)
        else:
            release = Releases(steps=[step + late], counts=1, spread=frame.release_steps(dt))
            counts = expected_counts(
                timeline, release, interval, samples // sensors, start=step, floor=TAIL_TOLERANCE
            )
            responses.append(counts.ravel())
        total += responses[-1].size
        _require_few(max(total, steady.size * (symbols - symbol) // 2))
    return responses


def _require_few(taps: int) -> None:
    if taps > _MAX_TAPS:
        raise refusal(
            "The response is too long for the analytic model to follow through these events.",
            advice="Use fewer {frame.data_symbols}, or a particle source.",
        )
