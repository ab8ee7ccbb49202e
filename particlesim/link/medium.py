"""The medium: it owns the molecules, and moves them in bulk."""

import bisect
import threading
from functools import lru_cache, partial

import numpy as np
from cachetools import LRUCache, cached

from analytic.aliases import Integers
from analytic.geometry.grid import Grid
from analytic.inputs.checks import choice
from analytic.inputs.errors import refusal
from analytic.numerics.propagator import Propagator
from analytic.setup import Setup
from analytic.timeline import transfer
from particlesim.engine.choose import ENGINES, choose_engine, serving_all
from particlesim.engine.cloud import Cloud, UniformizedChain
from particlesim.engine.cost import job_of
from particlesim.engine.jumps import Jumps, build_jumps, jump
from particlesim.engine.plan import frame_sizes

LIVE_SOURCES = ("particle", *(name for name in ENGINES if ENGINES[name].keeps_positions))
_CACHE_BYTES = 2**30


def _bytes(jumps: Jumps) -> int:
    return jumps.tables.nbytes + jumps.targets.nbytes + jumps.escapes.nbytes


@cached(
    LRUCache(_CACHE_BYTES, getsizeof=_bytes),
    condition=threading.Condition(),  # a second worker waits instead of building it too
)
def _jumps(grid: Grid, interval: int) -> Jumps:
    chain = grid.chain()
    return build_jumps(chain, interval, Propagator(chain).advance(chain.b, interval - 1)[None])


@lru_cache(maxsize=8)
def _uniformized(grid: Grid) -> UniformizedChain:
    return UniformizedChain(grid.chain())


class Medium:
    """Releases are only noted. The molecules catch up when someone needs them to.

    Attributes:
        counts: The receiver's count at every sample up to `cloud.now`.
    """

    def __init__(self, grid: Grid, interval: int, samples: int, engine: str, cloud: Cloud) -> None:
        self.grid, self.cloud = grid, cloud
        self.counts = np.zeros(samples, dtype=np.int64)
        self._interval, self._strides = interval, engine == "stride"
        self._waiting: list[tuple[int, int]] = []  # releases, as (step, molecules)

    def release(self, step: int, molecules: int, spread: int = 1) -> None:
        if spread > 1:
            times = np.unique(
                step + self.cloud.rng.integers(spread, size=molecules), return_counts=True
            )
            self._waiting += zip(times[0].tolist(), times[1].tolist(), strict=True)
            return
        if step % self._interval:  # `stride` takes releases at the instant of a sample only
            self.advance(step)
        self._waiting.append((step, molecules))

    def change(self, step: int, grid: Grid) -> None:
        """The molecules in flight feel `grid` from `step` on."""
        self.advance(step)
        if (moves := transfer(self.grid, grid)) is not None:
            self.cloud.transfer(moves)
        self.grid = grid

    def advance(self, until: int) -> None:
        """Whole samples by `stride` where it serves; a part of one always by `step`."""
        cloud, interval = self.cloud, self._interval
        while cloud.now < until:
            sample, phase = divmod(cloud.now, interval)
            if self._strides and phase == 0 and until - cloud.now >= interval:
                stop = until // interval
                steps, molecules = self._due(stop * interval)
                jumps = _jumps(self.grid, interval)
                entry = np.full(steps.size, len(jumps.tables) - 1)
                first_samples, counts = steps // interval - sample, self.counts[sample:stop]
                cloud.states = jump(
                    jumps, cloud.states, first_samples, entry, molecules, cloud.pool, counts
                )
                cloud.now = stop * interval
                if self.grid.sensor == "absorbing":  # so that a walk does not count them again
                    cloud.sample(_uniformized(self.grid))
            else:
                stop, uniformized = min((sample + 1) * interval, until), _uniformized(self.grid)
                cloud.walk(uniformized, stop, np.repeat(*self._due(stop)))
                self.counts[sample] = (cloud.count if stop % interval else cloud.sample)(
                    uniformized
                )

    def _due(self, stop: int) -> tuple[Integers, Integers]:
        self._waiting.sort()
        count = bisect.bisect_left(self._waiting, (stop, 0))
        steps, molecules = np.array(self._waiting[:count], dtype=np.int64).reshape(-1, 2).T.copy()
        del self._waiting[:count]
        return steps, molecules


class DrawnMedium(Medium):
    """Its counts were drawn beforehand, so it moves no molecules."""

    def release(self, step: int, molecules: int, spread: int = 1) -> None:
        pass

    def advance(self, until: int) -> None:
        pass


@lru_cache(maxsize=64)
def link_engine(setup: Setup, source: str, frames: int = 1) -> str:
    """The engine that moves the link's molecules in `frames` frames. Raises if `source` cannot."""
    if source in ("gaussian", *ENGINES) and source not in LIVE_SOURCES:
        raise refusal(
            "{run.source} = {name} cannot serve a live link, since it keeps no molecules' "
            "positions.",
            name=source,
            fix={"run.source": "particle"},
        )
    choice("run.source", source, LIVE_SOURCES)
    each = (setup.alone(t) for t in range(len(setup.transmitters)))
    return serving_all([partial(_engine_for, alone, frames=frames) for alone in each], source)


def _engine_for(alone: Setup, source: str, frames: int) -> str:
    stretches, frame = alone.timelines[0].grids, alone.frames[0]
    largest = max(stretches, key=lambda each: each.load().states)
    # The link follows molecules through every state, so symmetry saves nothing.
    sizes, spread = frame_sizes(alone, largest.load()), frame.release_steps(largest.dt)
    job = job_of(largest, frame)._replace(load=largest.load(), stretches=len(stretches))
    if spread > 1 and source == "stride":
        raise refusal(
            "In a live link, stride cannot serve {frame.release_duration}.",
            fix={"run.source": "step"},
        )
    among = ("step",) if spread > 1 else LIVE_SOURCES[1:]
    return choose_engine(source, sizes, among, job, frames).name
