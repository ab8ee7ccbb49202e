"""The expected molecules everywhere in the channel."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.evolution import advance
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import is_listing, listed
from analytic.inputs.errors import InputError
from analytic.inputs.units import measure
from analytic.setup import Setup, setup_of
from analytic.timeline import Event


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
        molecules that are `free` and `bound` there. In a network, `position` runs along the
        segments laid end to end, and `segment` and `at` give the same place.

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
    parts = setup_of(channel, frame, events, symbols=span).parts()
    tables = [_profile(part, symbols, moments) for part in parts]
    if len(tables) == 1:
        return tables[0]
    return pd.concat([t.assign(species=n) for n, t in enumerate(tables)], ignore_index=True)


def _profile(part: Setup, symbols: ArrayLike, moments: Floats) -> pd.DataFrame:
    (timeline,), dt = part.timelines, part.grid.dt
    releases, tables = part.frame.releases(symbols, dt), []
    now, occupancy = 0, np.zeros(timeline.grid_at(0).states().size)
    for time in moments.tolist():
        step, share = divmod(round(time / dt, 6), 1)
        now, occupancy = int(step), advance(timeline, occupancy, now, int(step), releases)
        table = _by_cell(timeline.grid_at(max(now - 1, 0)), occupancy)
        if share:
            later = _by_cell(
                timeline.grid_at(now), advance(timeline, occupancy, now, now + 1, releases)
            )
            table = table.mul(1 - share).add(share * later, fill_value=0)
        tables.append(table)
    return pd.concat(tables, keys=moments, names=["time"]).reset_index()


def _by_cell(grid: Grid, occupancy: Floats) -> pd.DataFrame:
    states = grid.states()
    across = (each.column for each in grid.outline().across)
    places = {"position": states.positions, **dict(zip(across, states.across.T, strict=True))}
    places |= grid.labels()
    amounts = {"free": occupancy * ~states.is_bound, "bound": occupancy * states.is_bound}
    return pd.DataFrame(places | amounts).groupby(list(places)).sum()
