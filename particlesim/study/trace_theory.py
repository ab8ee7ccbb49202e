"""The analytic curves that recorded molecules are compared with."""

import numpy as np
import pandas as pd
from scipy import sparse

from analytic.aliases import Bits, Floats, Integers
from analytic.chain import Chain
from analytic.channel import Channel
from analytic.frame import Frame
from analytic.grid import build_grid
from analytic.propagator import Propagator
from particlesim.engine.cloud import Cloud

_PROFILE_TIMES = 60
_PROFILE_BINS = 60
_TIME_BINS = 25


class Profiles:
    """Free molecules along the channel, counted and expected, at up to 60 sample times."""

    def __init__(self, channel: Channel, frame: Frame, symbols: Bits) -> None:
        self._channel, self._grid = channel, build_grid(channel)
        self._propagator = Propagator(channel.chain())
        self._releases = frame.releases(symbols, channel.dt)
        samples = symbols.size * frame.samples_per_symbol
        self._period = frame.steps_per_sample(channel.dt) * -(-samples // _PROFILE_TIMES)
        self._expected, self._now = np.zeros(self._grid.size), 0
        self._tables: list[pd.DataFrame] = []

    def look_at(self, cloud: Cloud) -> None:
        if cloud.now % self._period:
            return
        steps, counts = self._releases.steps, self._releases.counts
        for index in np.flatnonzero((steps >= self._now) & (steps < cloud.now)):
            self._advance(steps[index] + 1)
            self._expected += counts[index] * self._propagator.chain.b
        self._advance(cloud.now)

        grid, dx = self._grid, self._channel.dx
        column = np.rint(grid.positions[~grid.is_bound] / dx).astype(int)
        starts = np.arange(0, column.max() + 1, column.max() // _PROFILE_BINS + 1)

        def binned(per_state: Floats | Integers) -> Floats:
            return np.add.reduceat(np.bincount(column, per_state[~grid.is_bound]), starts)

        table = {
            "time": cloud.now * self._channel.dt,
            "start": (starts - 0.5) * dx,
            "stop": (np.append(starts[1:], column.max() + 1) - 0.5) * dx,
            "molecules": binned(np.bincount(cloud.states, minlength=grid.size)).astype(int),
            "expected": binned(self._expected),
        }
        self._tables.append(pd.DataFrame(table))

    def table(self) -> pd.DataFrame:
        return pd.concat(self._tables, ignore_index=True)

    def _advance(self, step: int) -> None:
        self._expected = self._propagator.advance(self._expected, step - self._now)
        self._now = step


def waiting_times(channel: Channel, events: pd.DataFrame, end: int) -> pd.DataFrame:
    """Histograms of arrival (release to first binding), dwell (bound) and stay (in the channel).

    `expected` counts only waits that end by step `end`, as the recording does.
    """
    first = events.groupby(["event", "molecule"])["step"].first()
    entered = first["release"] + 1
    binds = events[events["event"] == "bind"]
    following = events.shift(-1).loc[binds.index]
    ended = following["molecule"] == binds["molecule"]

    chain = channel.chain()
    sticky = chain.Q @ sparse.diags_array(1 - chain.h) + sparse.diags_array(chain.h)
    unbinding = channel.k_off * channel.dt
    nobody = pd.Series(dtype=float)
    waits = {
        "arrival": (
            Chain(sticky, inlet=chain.b, observed=chain.observed, dt=chain.dt),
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
