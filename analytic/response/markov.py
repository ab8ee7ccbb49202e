"""The response of a channel that is a Markov chain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import Chain, Releases
from analytic.evolution import expected_counts
from analytic.frame import Frame, steps_in
from analytic.geometry.grid import Grid
from analytic.geometry.store import kept
from analytic.geometry.symmetry import counting_chain
from analytic.geometry.transit import rough_timing
from analytic.inputs.errors import InputError
from analytic.numerics.convolution import stack_taps
from analytic.numerics.propagator import Propagator
from analytic.parameters import quantity_of, species_grids, value_of, with_values
from analytic.response.interface import Response
from analytic.timeline import Timeline

_SMALL = {"flow_rate": 1e-16, "inflow": 1e-16, "pressure": 1.0}  # a scale for one that is zero


@dataclass(frozen=True)
class ChainResponse(Response):
    """g_i = hᵀ Qⁱ b, at the steps i of the samples."""

    grid: Grid
    frame: Frame
    start: float
    molecules: float

    @property
    def background(self) -> Floats:
        return self.grid.background

    @property
    def is_linear(self) -> bool:
        return not self.grid.receptors

    @property
    def search_offset(self) -> float:
        return self.grid.search_offset

    @property
    def has_late_returns(self) -> bool:
        return self.sensors > 1 or self.grid.turnover > 0

    @property
    def relative_width(self) -> float:
        timings = (
            rough_timing(*route) for route in self.grid.routes if route.gap and route.velocity
        )
        return min((width / arrival for arrival, width in timings), default=math.inf)

    @property
    def resolution(self) -> float:
        """How far molecules spread between two samples."""
        least = min(route.dispersion for route in self.grid.routes)
        return max(math.sqrt(2 * least * self.frame.sampling_interval), self.grid.dx / 100)

    def observed(self, slot: int, species: int, samples: int, floor: float) -> Floats:
        seen, sensors = self._by_state(slot, species, samples, floor)
        if self.sensors == 1:
            return seen
        is_own = sensors == np.arange(self.sensors)[:, None]
        return np.reshape(seen[:, None, :] * is_own, (-1, sensors.size))[:samples]

    def returns(self, species: int, lags: int) -> Floats:
        grid, count = self._grids[species], self.sensors
        again = return_probabilities(grid, self._interval, math.ceil((lags + count - 1) / count))
        sensors, by_state = sensors_of_states(grid), np.arange(again.shape[1])
        times, later = np.divmod(np.arange(lags)[:, None] + sensors, count)
        return np.asarray(again[times, by_state, later])

    def expected(self, slot: int, species: int, samples: int, floor: float) -> Floats:
        """With finite receptors, the mean field of one release alone."""
        (seen, sensors), frame = self._by_state(slot, species, samples, floor), self.frame
        counts = np.column_stack([seen[:, sensors == s].sum(axis=1) for s in range(self.sensors)])
        if not self.is_linear:
            spread = frame.release_steps(self.grid.dt)
            release = Releases(
                steps=[self._slot_steps[slot]], counts=frame.molecules, spread=spread
            )
            constant = Timeline(self._grids[species], (), self._interval)
            counts = expected_counts(constant, release, self._interval, len(seen)) / frame.molecules
        return counts.ravel()[:samples]

    def _by_state(
        self, slot: int, species: int, samples: int, floor: float
    ) -> tuple[Floats, Integers]:
        """`observed` with a row for each time, not for each sensor; and each state's sensor."""
        grid, times = self._grids[species], math.ceil(samples / self.sensors)
        silent, phase = divmod(self._slot_steps[slot], self._interval)
        spread = self.frame.release_steps(grid.dt)
        seen = _observed(grid.reading(), self._interval, phase, spread, times, floor)
        if silent:
            seen = np.pad(seen, ((silent, 0), (0, 0)))[:times]
        if grid.read:
            seen = seen[:, _states_read(grid)]
        return seen, np.broadcast_to(sensors_of_states(grid), seen.shape[1])

    def at(self, values: Mapping[str, float]) -> ChainResponse:
        molecules = values.get("molecules", self.molecules)
        return replace(self, grid=with_values(self.grid, values), molecules=molecules)

    def perturbed(self, name: str) -> tuple[float, float]:
        channel, quantity = self.grid.channel, quantity_of(name)
        value, step = value_of(name, channel, self.frame), 1e-4 * self.grid.dx
        if quantity not in ("distance", "position"):
            step = 1e-6 * (abs(value) or _SMALL.get(quantity) or getattr(type(channel), quantity))
        try:
            self.at({name: value + step})
        except InputError:  # at the channel's end, or at the limit of the time step
            step = -step
        return value + step, step

    @cached_property
    def _grids(self) -> list[Grid]:
        return species_grids(self.grid, self.frame)

    @cached_property
    def _interval(self) -> int:
        return self.frame.steps_per_sample(self.grid.dt)

    @cached_property
    def _slot_steps(self) -> list[int]:
        """From the start of `first_block`."""
        before = self.first_block * self.frame.samples_per_symbol * self._interval
        return list((slot_steps(self.frame, self.start, self.grid.dt) - before).tolist())


def slot_steps(frame: Frame, start: float, dt: float) -> Integers:
    """The Markov step of each slot's release in a first symbol that begins at `start`, in s."""
    return frame.slot_steps(dt) + (steps_in("The start", start, dt) if start else 0)


# These two are what is costly in a response. They do not depend on the size of a release or on the
# receiver, so all points of a sweep over those share them.
@lru_cache(maxsize=512)
def _observed(
    grid: Grid, interval: int, phase: int, spread: int, samples: int, floor: float
) -> Floats:
    """For a release over `spread` steps, which starts `phase` steps after a sample."""
    if len(parts := grid.mixture()) > 1:  # which a search over distances finds in the cache
        each = [
            share * _observed(part, interval, phase, spread, samples, floor)
            for share, part in parts
        ]
        return np.hstack(list(stack_taps(each)))
    propagator = Propagator(chain := _chain(grid))
    state, rising = np.zeros(chain.size), []
    for start in range(0, min(phase + spread, samples * interval), interval):
        end = min(phase + spread, start + interval)
        state[chain.observed[chain.is_cleared]] = 0
        state = propagator.feed(state, end - max(start, phase), 1 / spread)
        state = propagator.advance(state, start + interval - end)
        rising.append(state[chain.observed])
    later = propagator.watch(state, interval, samples - len(rising) + 1, floor=floor)
    return np.vstack([*rising[:-1], later])


@lru_cache(maxsize=64)
def return_probabilities(grid: Grid, interval: int, lags: int) -> Floats:
    """P(counted by sensor s k samples later | now in observed state o); (lags, O, sensors)."""
    if grid.read:
        return grid.of_read(
            return_probabilities(grid.reading(), interval, lags)[:, _states_read(grid)]
        )
    if len(parts := grid.mixture()) > 1:
        return np.hstack([return_probabilities(part, interval, lags) for _, part in parts])
    return Propagator(_chain(grid)).returns(interval, lags)


@kept
def sensors_of_states(grid: Grid) -> Integers:
    """For each observed state that is read, its sensor's place among those that are read."""
    if len(grid.sensors) == 1:  # which serves a mixture of any size too
        return np.zeros(1, dtype=np.int64)
    numbers = _chain(grid).sensors[_states_read(grid)]
    return np.array([grid.sensor_numbers.index(number) for number in numbers])


def _states_read(grid: Grid) -> Integers:
    return np.flatnonzero(np.isin(_chain(grid).sensors, grid.sensor_numbers))


def _chain(grid: Grid) -> Chain:
    return counting_chain(grid.without("receptors"))
