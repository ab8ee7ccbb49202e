"""A pulse's passage, on a time axis that resolves it; and the gap between two grids."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from analytic.aliases import Floats
from analytic.chain import Chain
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry, Route, routes_of
from analytic.geometry.sensor import ResolvedSensor
from analytic.geometry.symmetry import counting_chain
from analytic.numerics.propagator import Propagator

AFFORDABLE = 5e9  # multiplications: about two seconds
_WORTH_A_THREAD = 1e8
_FEW_STATES, _MOST_POINTS = 500, 1500
_UNSEEN = 1e-15  # a response that no release would show, and for which no grid is refined
_WEIGHT_FLOOR = 1e-9  # these curves only judge and illustrate


def rough_timing(distance: float, velocity: float, diffusion: float) -> tuple[float, float]:
    """Roughly when a pulse arrives, and how long it takes to pass, in s.

    The arrival t = d² / (v d + 2 D) joins the limits of pure flow and of pure diffusion. The width
    is the spread √(2 D t) over the mean speed d / t.
    """
    arrival = distance**2 / (velocity * distance + 2 * diffusion + 1e-300)
    speed = distance / arrival
    return arrival, max(math.sqrt(2 * diffusion * arrival) / speed, arrival / 200)


def pulse_timing(channel: Geometry) -> tuple[float, float]:
    """`rough_timing` of a request's first pulse, which needs no grid."""
    return min(rough_timing(gap or 1e-9, v, spread) for gap, v, spread in routes_of(channel))


def time_axis(grid: Grid) -> tuple[int, int]:
    """The steps between points that resolve the pulses, and the points until they have passed."""
    if not (grid.diffusion or any(route.velocity for route in grid.routes)):
        return 1, 2
    gaps, ends = zip(*map(partial(_passage, grid), grid.routes, grid.sensors), strict=True)
    gap, end = min(gaps), max(ends)
    if grid.turnover:  # by other ways, and on later laps
        end = min(max(3 * end, 2 * grid.turnover), 12 * end)
    if grid.is_placed:
        gap = max(gap, end / _MOST_POINTS)
    steps = min(max(round(gap / grid.dt), 1), 2**40)
    return steps, math.ceil(end / (steps * grid.dt)) + 1


def _passage(grid: Grid, route: Route, sensor: ResolvedSensor) -> tuple[float, float]:
    """The time between points that resolves one sensor's pulse, and when that has passed; in s."""
    distance = max(route.gap, sensor.receiver_length or grid.dx)
    # Molecules that degrade are seen only if they come early, as if the flow were faster.
    speed = math.sqrt(route.velocity**2 + 4 * grid.diffusion * grid.degradation)
    arrival, width = rough_timing(distance, speed, route.dispersion)
    widest = rough_timing(distance, speed, grid.effective_diffusion)[1]
    widest = max(widest, grid.straggling * arrival, width * (grid.is_placed))
    passage = (sensor.receiver_length or 0) / distance * arrival
    return min(width / 6, arrival / 24), arrival + passage + 7 * widest


def work(grid: Grid, steps: int, points: int) -> float:
    """The multiplications for `points` values of the response, `steps` apart."""
    load = grid.load()
    turns = load.fastest * grid.dt * steps
    return (load.states + load.moves) * points * min(turns + 6 * math.sqrt(turns) + 8, steps)


def is_affordable(grid: Grid) -> bool:
    return work(grid, *time_axis(grid)) <= AFFORDABLE


def is_small(grid: Grid) -> bool:
    """Whether powers of a dense matrix take it over any number of steps in a moment."""
    return grid.load().states <= _FEW_STATES


def is_distorting(grid: Grid) -> bool:
    """Far more than the paper's own grid, which adds 10% to D and is off by 4% of the peak."""
    return grid.effective_diffusion > 1.2 * grid.diffusion or (grid.grid_error() or 0) > 0.15


class Transit:
    """One molecule's expected count at each sensor that is read, followed ever further in time.

    For an absorbing sensor it is the rate of arrival instead, in 1/s.
    """

    def __init__(self, grid: Grid) -> None:
        chain = counting_chain(grid.without("receptors"))
        weights = np.zeros((chain.size, chain.sensor_count))
        weights[chain.observed, chain.sensors] = 1
        if chain.is_cleared.any():
            for own in (weights[:, s] for s in np.unique(chain.sensors[chain.is_cleared])):
                own[:] = (1 - own) * (chain.Q.T @ own) / chain.dt
            feeding = np.flatnonzero(weights.any(axis=1)) if weights.any() else chain.observed
            chain = Chain(chain.Q, inlet=chain.b, observed=feeding, dt=chain.dt)
        self._observed, self._weights = chain.observed, grid.of_read(weights[chain.observed])
        self._propagator, self._state = Propagator(chain, _WEIGHT_FLOOR), chain.b
        self._owed = 0  # the steps by which the state lags behind the values
        self._lead = 1  # a molecule released at step 0 is in the inlet at step 1

    def follow(self, steps: int, points: int) -> Floats:
        """The next `points` values, `steps` apart; shape (points, sensors)."""
        propagator, observed = self._propagator, self._observed
        state = propagator.advance(propagator.advance(self._state, self._owed), steps - self._lead)
        self._lead = 0
        if propagator.is_slow(steps, points // 8):  # so fine an axis needs a large reduction
            values = propagator.watch(state, steps, points, floor=0.0) @ self._weights
            self._state, self._owed = state, (points - 1) * steps
            return np.pad(values, ((0, points - len(values)), (0, 0)))
        values = np.tile(state[observed] @ self._weights, (points, 1))
        for index in range(1, points):
            state = propagator.advance(state, steps)
            values[index] = state[observed] @ self._weights
        self._state, self._owed = state, 0
        return values


def gaps(grid: Grid, finer: list[Grid]) -> list[float]:
    """The largest difference of each finer grid's response, over its peak.

    Their time steps divide that of `grid`. Of several sensors it is the worst's, where one that
    sees next to nothing is judged by a hundredth of the highest peak.
    """
    steps, points = time_axis(grid)

    def response(each: Grid) -> Floats:
        values = Transit(each).follow(steps * round(grid.dt / each.dt), points)
        # A rate of arrival becomes a count, so that the peaks compare.
        return values * [steps * grid.dt if s.sensor == "absorbing" else 1 for s in each.sensors]

    # Large grids are followed side by side; the finer ones take longest, so they start first.
    is_large = work(grid, steps, points) > _WORTH_A_THREAD
    with ThreadPoolExecutor(2) as pool:
        *others, own = (pool.map if is_large else map)(response, [*finer, grid])
    peaks = [np.maximum(each.max(axis=0), each.max() / 100) + _UNSEEN for each in others]
    return [
        float((np.abs(own - other) / peak).max()) for other, peak in zip(others, peaks, strict=True)
    ]
