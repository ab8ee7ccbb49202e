"""The analytic curves that recorded molecules are compared with."""

import math

import numpy as np
import pandas as pd
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.chain import Chain, Releases
from analytic.evolution import advance
from analytic.geometry.grid import Grid
from analytic.numerics.propagator import Propagator
from analytic.timeline import Timeline
from particlesim.engine.cloud import Cloud

_PROFILE_BINS = 60
_TIME_BINS = 25
_ROW_TIMES = 400  # at which the molecules in the channel are counted
_CHANCE = 1e-9


class Profiles:
    """Free molecules along the channel, counted and expected."""

    def __init__(self, timeline: Timeline, releases: Releases) -> None:
        self._timeline, self._releases = timeline, releases
        self._expected, self._now = np.zeros(timeline.grid_at(0).states().size), 0
        self._edges = timeline.grid_at(0).outline().edges
        self._tables: list[pd.DataFrame] = []

    def look_at(self, cloud: Cloud, grid: Grid) -> None:
        self._expected = advance(
            self._timeline, self._expected, self._now, cloud.now, self._releases
        )
        self._now = cloud.now
        # A change at this very instant has reached the cloud, but not yet the expected values.
        counted = self._by_cell(grid, np.bincount(cloud.states, minlength=grid.states().size))
        expected = self._by_cell(self._timeline.grid_at(cloud.now - 1), self._expected)
        starts = np.arange(0, counted.size, math.ceil(counted.size / _PROFILE_BINS))
        table = {
            "time": cloud.now * grid.dt,
            "start": self._edges[starts],
            "stop": self._edges[np.append(starts[1:], counted.size)],
            "molecules": np.add.reduceat(counted, starts).astype(int),
            "expected": np.add.reduceat(expected, starts),
        }
        self._tables.append(pd.DataFrame(table))

    def table(self) -> pd.DataFrame:
        return pd.concat(self._tables, ignore_index=True)

    def _by_cell(self, grid: Grid, per_state: Floats | Integers) -> Floats:
        states = grid.states()
        free = ~states.is_bound
        cells = np.searchsorted(self._edges, states.positions[free]) - 1
        return np.asarray(np.bincount(cells, per_state[free], self._edges.size - 1), dtype=float)


def fewest_rows(timeline: Timeline, followed: Releases, steps: int, every: int) -> float:
    """A lower bound on the positions recorded `every` steps apart, but for a chance of 10⁻⁹.

    A molecule that is still in the channel has had a row at each such time since its release.
    Independent molecules with at most m rows each fall short of their mean μ by t with a chance
    below exp(−t² / (2 μ m)), the Chernoff bound.
    """
    most, grid = steps // every, timeline.grid_at(0)
    window = every * math.ceil(max(most, 1) / _ROW_TIMES)
    occupancy, mean = np.zeros(grid.load().states), 0.0
    for start in range(0, steps - followed.spread - window + 1, window):
        occupancy = advance(timeline, occupancy, start, start + window, followed)
        chain = timeline.grid_at(start + window - 1).chain()
        occupancy[chain.observed[chain.is_cleared]] = 0
        is_new = (followed.steps + followed.spread >= start) & (followed.steps < start + window)
        mean += max(occupancy.sum() - followed.counts[is_new].sum(), 0) * (window // every)
    return mean - math.sqrt(-2 * math.log(_CHANCE) * mean * most)


def waiting_times(grid: Grid, events: pd.DataFrame, end: int) -> pd.DataFrame:
    """Histograms of arrival (release to first binding), dwell (bound) and stay (in the channel).

    A stay ends by flow-out or decay, so an absorbed molecule has none. `expected` counts only
    waits that end by step `end`, as the trajectories do.
    """
    (sensor,) = grid.sensor_numbers
    if "sensor" in events:
        events = events[events["sensor"].fillna(sensor) == sensor]
    events = events.replace({"event": {"enter": "bind", "absorb": "bind", "degrade": "exit"}})
    first = events.groupby(["event", "molecule"])["step"].first()
    entered = first["release"] + 1
    binds = events[events["event"] == "bind"]
    following = events.shift(-1).loc[binds.index]
    ended = following["molecule"] == binds["molecule"]

    chain = grid.chain()
    observed = chain.observed[chain.sensors == sensor]
    is_own = 1.0 * np.isin(np.arange(chain.size), observed)
    sticky = chain.Q @ sparse.diags_array(1 - is_own) + sparse.diags_array(is_own)
    unbinding = min(grid.states().leaving()[observed[0]] * grid.dt, 1)
    nobody = pd.Series(dtype=float)
    waits = {
        "arrival": (
            Chain(sticky, inlet=chain.b, observed=observed, dt=chain.dt),
            entered,
            first.get("bind", nobody) - entered,
        ),
        "dwell": (
            Chain([[1 - unbinding, 0], [unbinding, 1]], observed=[1], dt=chain.dt),
            binds["step"],
            (following["step"] - binds["step"])[ended],
        ),
        "stay": (
            Chain(chain.P, inlet=np.append(chain.b, 0), observed=[chain.size], dt=chain.dt),
            entered,
            first.get("exit", nobody) - entered,
        ),
    }
    if grid.sensor != "binding":
        del waits["dwell"]
    tables = [
        _histogram(absorbing, end - starts.to_numpy(), steps.dropna().to_numpy()).assign(wait=name)
        for name, (absorbing, starts, steps) in waits.items()
    ]
    return pd.concat(tables, ignore_index=True)[["wait", "start", "stop", "molecules", "expected"]]


def _histogram(absorbing: Chain, windows: Integers, waits: Floats) -> pd.DataFrame:
    """`absorbing` holds a molecule in its observed states once the wait is over."""
    width = int(waits.max(initial=0) if waits.size else windows.max(initial=0)) // _TIME_BINS + 1
    edges = width * np.arange(_TIME_BINS + 1)
    cut, repeats = np.unique(np.minimum(windows, edges[-1]), return_counts=True)
    steps = np.union1d(edges, cut)
    propagator, state, over = Propagator(absorbing), absorbing.b, []
    for gap in np.diff(steps, prepend=0):
        state = propagator.advance(state, gap)
        over.append(state @ absorbing.h)
    ended = repeats @ np.interp(np.minimum(edges, cut[:, None]), steps, over)
    return pd.DataFrame(
        {
            "start": edges[:-1] * absorbing.dt,
            "stop": edges[1:] * absorbing.dt,
            "molecules": np.histogram(waits, edges + 0.5)[0],
            "expected": np.diff(ended),
        }
    )
