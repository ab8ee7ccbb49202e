"""A pulse's passage, on a time axis that resolves it; and the gap between two grids."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from analytic.aliases import Floats
from analytic.chain import Chain
from analytic.geometry.abilities import hints_of
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry
from analytic.geometry.symmetry import counting_chain
from analytic.numerics.propagator import Propagator

AFFORDABLE = 5e9  # multiplications: about two seconds
_WORTH_A_THREAD = 1e8
_FEW_STATES = 500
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
    """`rough_timing` of a request, which needs no grid."""
    hints = hints_of(channel)
    gap = channel.distance - hints.contact_distance
    return rough_timing(gap or 1e-9, channel.velocity, hints.dispersion)


def time_axis(grid: Grid) -> tuple[int, int]:
    """The steps between points that resolve the pulse, and the points until it has passed."""
    distance = max(grid.gap, grid.receiver_length or grid.dx)
    # Molecules that degrade are seen only if they come early, as if the flow were faster.
    speed = math.sqrt(grid.velocity**2 + 4 * grid.diffusion * grid.degradation)
    if not (speed or grid.diffusion):
        return 1, 2
    arrival, width = rough_timing(distance, speed, grid.dispersion)
    widest = rough_timing(distance, speed, grid.effective_diffusion)[1]
    widest = max(widest, grid.straggling * arrival)
    passage = (grid.receiver_length or 0) / distance * arrival
    steps = min(max(round(min(width / 6, arrival / 24) / grid.dt), 1), 2**40)
    return steps, math.ceil((arrival + passage + 7 * widest) / (steps * grid.dt)) + 1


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
    """One molecule's expected count, followed ever further in time.

    For an absorbing sensor it is the rate of arrival instead, in 1/s.
    """

    def __init__(self, grid: Grid) -> None:
        chain = counting_chain(grid.changed(receptors=None) if grid.receptors else grid)
        weights = chain.h
        if chain.cleared:
            weights = (1 - chain.h) * (chain.Q.T @ chain.h) / chain.dt
            feeding = np.flatnonzero(weights) if weights.any() else chain.observed
            chain = Chain(chain.Q, inlet=chain.b, observed=feeding, dt=chain.dt)
        self._observed, self._weights = chain.observed, weights[chain.observed]
        self._propagator, self._state = Propagator(chain, _WEIGHT_FLOOR), chain.b
        self._owed = 0  # the steps by which the state lags behind the values
        self._lead = 1  # a molecule released at step 0 is in the inlet at step 1

    def follow(self, steps: int, points: int) -> Floats:
        """The next `points` values, `steps` apart."""
        propagator, observed = self._propagator, self._observed
        state = propagator.advance(propagator.advance(self._state, self._owed), steps - self._lead)
        self._lead = 0
        if propagator.is_slow(steps, points // 8):  # so fine an axis needs a large reduction
            values = propagator.watch(state, steps, points, floor=0.0) @ self._weights
            self._state, self._owed = state, (points - 1) * steps
            return np.pad(values, (0, points - values.size))
        values = np.full(points, state[observed] @ self._weights)
        for index in range(1, points):
            state = propagator.advance(state, steps)
            values[index] = state[observed] @ self._weights
        self._state, self._owed = state, 0
        return values


def gaps(grid: Grid, finer: list[Grid]) -> list[float]:
    """The largest difference of each finer grid's response, over its peak.

    Their time steps divide that of `grid`.
    """
    steps, points = time_axis(grid)

    def response(each: Grid) -> Floats:
        return Transit(each).follow(steps * round(grid.dt / each.dt), points)

    # Large grids are followed side by side; the finer ones take longest, so they start first.
    is_large = work(grid, steps, points) > _WORTH_A_THREAD
    with ThreadPoolExecutor(2) as pool:
        *others, own = (pool.map if is_large else map)(response, [*finer, grid])
    return [float(np.abs(own - other).max() / (other.max() + 1e-300)) for other in others]
