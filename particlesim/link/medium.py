"""The medium: it owns the molecules, and moves them in bulk."""

import bisect
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from analytic.aliases import Integers
from analytic.geometry.grid import Grid
from analytic.inputs.checks import choice
from analytic.inputs.errors import refusal
from analytic.numerics.propagator import Propagator
from analytic.setup import Setup
from analytic.timeline import transfer
from particlesim.engine.choose import ENGINES, choose_engine, serving_all
from particlesim.engine.cloud import Cloud, Inlet, UniformizedChain
from particlesim.engine.cost import job_of
from particlesim.engine.jumps import Jumps, build_jumps, jump
from particlesim.engine.plan import frame_sizes

LIVE_SOURCES = ("particle", *(name for name in ENGINES if ENGINES[name].keeps_positions))
_CACHE_BYTES = 2**30

# From one species' molecules by symbol and slot, to the counts of all blocks.
ReleaseDraw = Callable[[Integers, np.random.Generator], NDArray[Any]]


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


@lru_cache(maxsize=64)
def _inlet(grid: Grid) -> Inlet:
    return Inlet(grid.states().inlet)


class Medium:
    """One species' molecules. Releases are only noted; they catch up when someone needs them to.

    Attributes:
        counts: Each sensor's count at every sample up to `cloud.now`, shape (samples, sensors).
    """

    def __init__(self, grid: Grid, interval: int, samples: int, engine: str, cloud: Cloud) -> None:
        self.grid, self.cloud = grid, cloud
        self.counts: NDArray[Any] = np.zeros((samples, len(grid.sensors)), dtype=np.int64)
        self._interval, self._strides = interval, engine == "stride"
        self._waiting: list[tuple[int, int]] = []  # releases, as (step, molecules)

    def release(self, grid: Grid, step: int, molecules: int, spread: int = 1) -> None:
        """Now or later, from the position that `grid` has."""
        if spread > 1:
            times = np.unique(
                step + self.cloud.rng.integers(spread, size=molecules), return_counts=True
            )
            self._waiting += zip(times[0].tolist(), times[1].tolist(), strict=True)
        else:
            self._waiting.append((step, molecules))

    def change(self, step: int, grid: Grid) -> None:
        """The molecules in flight feel `grid` from `step` on."""
        self.advance(step)
        if (moves := transfer(self.grid, grid)) is not None:
            self.cloud.transfer(moves)
        self.grid = grid

    def advance(self, until: int) -> None:
        """Whole samples by `stride` where it serves; any other stretch by `step`."""
        cloud, interval = self.cloud, self._interval
        self._waiting.sort()
        while cloud.now < until:
            sample, phase = divmod(cloud.now, interval)
            if self._strides and phase == 0 and (stop := self._striding_end(until)) > sample:
                steps, molecules = self._due(stop * interval)
                jumps = _jumps(self.grid, interval)
                entry = np.full(steps.size, len(jumps.tables) - 1)
                first_samples, counts = steps // interval - sample, self.counts[sample:stop]
                cloud.states = jump(
                    jumps, cloud.states, first_samples, entry, molecules, cloud.pool, counts
                )
                cloud.now = stop * interval
                if self._is_absorbing:  # so that a walk does not count them again
                    cloud.sample(_uniformized(self.grid))
            else:
                stop, uniformized = min((sample + 1) * interval, until), _uniformized(self.grid)
                self._walk(uniformized, stop)
                if not stop % interval:
                    self.counts[sample] = cloud.sample(uniformized)

    @property
    def _is_absorbing(self) -> bool:
        return any(each.sensor == "absorbing" for each in self.grid.sensors)

    def _striding_end(self, until: int) -> int:
        """A sample's number. `stride` takes releases at the instant of a sample only."""
        between = (step for step, _ in self._waiting if step % self._interval or step >= until)
        return min(next(between, until), until) // self._interval

    def _walk(self, uniformized: UniformizedChain, stop: int) -> None:
        self.cloud.walk(uniformized, stop, np.repeat(*self._due(stop)))

    def _due(self, stop: int) -> tuple[Integers, Integers]:
        count = bisect.bisect_left(self._waiting, (stop, 0))
        steps, molecules = np.array(self._waiting[:count], dtype=np.int64).reshape(-1, 2).T.copy()
        del self._waiting[:count]
        return steps, molecules


class SharedMedium(Medium):
    """For the molecules of several nodes, which compete for finite receptors."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._steps, self._entering = np.empty(0, np.int64), np.empty(0, np.uint32)

    def release(self, grid: Grid, step: int, molecules: int, spread: int = 1) -> None:
        rng = self.cloud.rng
        self._steps = np.append(self._steps, step + rng.integers(spread, size=molecules))
        self._entering = np.append(self._entering, _inlet(grid).draw(molecules, rng))

    def _walk(self, uniformized: UniformizedChain, stop: int) -> None:
        is_due = self._steps < stop
        self.cloud.walk(uniformized, stop, self._steps[is_due], self._entering[is_due])
        self._steps, self._entering = self._steps[~is_due], self._entering[~is_due]


class DrawnMedium(Medium):
    """It moves no molecules: on a constant channel, all counts of a release are drawn at once.

    Without a `draw`, that has been done beforehand.
    """

    def __init__(self, *arguments: Any, draw: ReleaseDraw | None, slots: Integers) -> None:
        """`slots` has the step of each slot's release, by block."""
        super().__init__(*arguments)
        self.counts, self._draw, self._slots = self.counts.astype(float), draw, slots

    def release(self, grid: Grid, step: int, molecules: int, spread: int = 1) -> None:
        if self._draw:
            self._waiting.append((step, molecules))

    def advance(self, until: int) -> None:
        if self._draw and self._waiting:
            (steps, molecules), released = np.transpose(self._waiting), np.zeros_like(self._slots)
            released.flat[np.searchsorted(self._slots.ravel(), steps)] = molecules
            self.counts += self._draw(released, self.cloud.rng).reshape(self.counts.shape)
            self._waiting.clear()


@lru_cache(maxsize=64)
def link_engine(setup: Setup, source: str, frames: int = 1, relays: tuple[Setup, ...] = ()) -> str:
    """The engine that moves the link's molecules in `frames` frames. Raises if `source` cannot."""
    if source in ("gaussian", *ENGINES) and source not in LIVE_SOURCES:
        raise refusal(
            "{run.source} = {name} cannot serve a live link, since it keeps no molecules' "
            "positions.",
            name=source,
            fix={"run.source": "particle"},
        )
    choice("run.source", source, LIVE_SOURCES)
    each = [*map(setup.alone, range(len(setup.transmitters))), *relays]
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
