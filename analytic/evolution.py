"""Expected occupancies through any releases and changes of the channel."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.alphabet import symbols_of
from analytic.chain import Releases
from analytic.demands import on_grid
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import is_listing, listed
from analytic.inputs.errors import InputError
from analytic.inputs.units import measure
from analytic.numerics.propagator import Propagator
from analytic.parts import by_species
from analytic.timeline import Event, Timeline, timeline_of, transfer


@lru_cache(maxsize=32)
def _propagator(channel: Geometry) -> Propagator:
    return Propagator(channel.chain())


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
    before = timeline.at(max(start - 1, 0))
    for low, high in itertools.pairwise(sorted(cuts)):
        channel = timeline.at(low)
        if (moved := transfer(before, channel)) is not None:
            occupancy = moved @ occupancy
        rate = rates[(opens <= low) & (low < closes)].sum()
        occupancy, before = _propagator(channel).feed(occupancy, high - low, rate), channel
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
    """The expected count at up to `samples` samples, from an empty channel at step `start`.

    With a `floor`, it ends once the channel holds less than that share of the peak count.
    """
    now = start
    occupancy = np.zeros(_propagator(timeline.at(max(now - 1, 0))).chain.size)
    counts, peak = [], 0.0
    for _ in range(samples):
        occupancy, now = advance(timeline, occupancy, now, now + interval, releases), now + interval
        chain = _propagator(timeline.at(now - 1)).chain
        counts.append(occupancy[chain.observed].sum())
        if chain.cleared:
            occupancy[chain.observed] = 0
        peak = max(peak, counts[-1])
        if occupancy.sum() < floor * peak:
            break
    return np.array(counts)


def concentration_profile(
    channel: Geometry,
    frame: Frame,
    symbols: ArrayLike,
    times: ArrayLike,
    *,
    events: Sequence[Event] = (),
) -> pd.DataFrame:
    """The expected molecules in each cell, with its coordinates, at `times` in s.

    Between two Markov steps the values are interpolated.

    Returns:
        A row for each `time` and cell: its `position` (and `y`, `z` or `radius`) in m, and the
        molecules that are `free` and `bound` there.

    >>> from analytic import Channel
    >>> profile = concentration_profile(Channel(), Frame(), [1], times=[6.0])
    >>> list(profile), round(profile["free"].sum())
    (['time', 'position', 'free', 'bound'], 2400)
    """
    given = listed("times", times, "") if is_listing(times) else [times]
    moments = np.unique([measure("times", each, "s") for each in given])
    if not moments.size:
        raise InputError("times is empty. Give at least one time.")
    span = math.ceil(moments[-1] / frame.symbol_interval)
    channel = on_grid(channel, frame, events, symbols=span)
    if len(parts := by_species(channel, frame, events)) > 1:
        each = [concentration_profile(c, f, symbols, times, events=e) for c, f, e in parts]
        return pd.concat([t.assign(species=n) for n, t in enumerate(each)], ignore_index=True)
    channel, frame, events = parts[0]
    timeline = timeline_of(channel, tuple(events), frame.steps_per_sample(channel.dt))
    sent = symbols_of("symbols", symbols, len(frame.shares))
    releases, tables = frame.releases(sent, channel.dt), []
    now, occupancy = 0, np.zeros(timeline.at(0).states().size)
    for time in moments.tolist():
        step, share = divmod(round(time / channel.dt, 6), 1)
        now, occupancy = int(step), advance(timeline, occupancy, now, int(step), releases)
        table = _by_cell(timeline.at(max(now - 1, 0)), occupancy)
        if share:
            later = _by_cell(timeline.at(now), advance(timeline, occupancy, now, now + 1, releases))
            table = table.mul(1 - share).add(share * later, fill_value=0)
        tables.append(table)
    return pd.concat(tables, keys=moments, names=["time"]).reset_index()


def _by_cell(channel: Geometry, occupancy: Floats) -> pd.DataFrame:
    states = channel.states()
    across = (each.column for each in channel.outline().across)
    places = {"position": states.positions, **dict(zip(across, states.across.T, strict=True))}
    amounts = {"free": occupancy * ~states.is_bound, "bound": occupancy * states.is_bound}
    return pd.DataFrame(places | amounts).groupby(list(places)).sum()
