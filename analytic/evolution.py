"""Expected occupancies through any releases and changes of the channel."""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from analytic.aliases import Floats
from analytic.chain import Releases, by_sensor
from analytic.geometry.grid import Grid
from analytic.numerics.propagator import Propagator
from analytic.timeline import Timeline, transfer


@lru_cache(maxsize=32)
def _propagator(grid: Grid) -> Propagator:
    return Propagator(grid.chain())


def advance(
    timeline: Timeline, occupancy: Floats, start: int, stop: int, releases: Releases
) -> Floats:
    """The expected occupancy at step `stop`, from that at `start`.

    Each is in the states of the channel that led up to its step, so a change at `start` is
    applied and one at `stop` is not.
    """
    active = slice(*np.searchsorted(releases.steps, [start - releases.spread + 1, stop]))
    opens, rates = releases.steps[active], releases.counts[active] / releases.spread
    closes = opens + releases.spread
    changes = timeline.starts[timeline.index(start) + 1 : timeline.index(stop - 1) + 1]
    cuts = {start, stop, *changes, *np.clip([*opens, *closes], start, stop).astype(int).tolist()}
    before = timeline.grid_at(max(start - 1, 0))
    for low, high in itertools.pairwise(sorted(cuts)):
        grid = timeline.grid_at(low)
        if (moved := transfer(before, grid)) is not None:
            occupancy = moved @ occupancy
        rate = rates[(opens <= low) & (low < closes)].sum()
        occupancy, before = _propagator(grid).feed(occupancy, high - low, rate), grid
    return occupancy


def expected_counts(
    timeline: Timeline,
    releases: Releases,
    interval: int,
    samples: int,
    *,
    start: int = 0,
    floor: float = 0.0,
) -> Floats:
    """The expected counts, shape (≤ samples, sensors), from an empty channel at step `start`.

    With a `floor`, it ends once the channel holds less than that share of the peak count.
    """
    now = start
    occupancy = np.zeros(_propagator(timeline.grid_at(max(now - 1, 0))).chain.size)
    counts, peak = [], 0.0
    for _ in range(samples):
        occupancy, now = advance(timeline, occupancy, now, now + interval, releases), now + interval
        chain = _propagator(timeline.grid_at(now - 1)).chain
        counts.append(by_sensor(chain, occupancy[chain.observed]))
        occupancy[chain.observed[chain.is_cleared]] = 0
        peak = max(peak, counts[-1].sum())
        if occupancy.sum() < floor * peak:
            break
    return timeline.grid_at(0).of_read(np.array(counts))
