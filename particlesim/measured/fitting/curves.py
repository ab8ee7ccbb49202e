"""The model's curve at a recording's own times."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu

from analytic.aliases import Floats
from analytic.demands import resolve
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Resolution, with_assigned
from analytic.geometry.transit import rough_timing, work
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError
from analytic.numerics.propagator import Propagator
from particlesim.measured.fitting.problem import Problem, Values

_FEW_RELEASES = 8  # up to which adding them one by one beats a convolution
_MOST_POINTS = 200_000  # of one response


class Model:
    """Expected counts at a problem's samples, or C / C₀ if it is normalised.

    A curve is computed for `values` on a grid and a time axis that suit the values `design`, by
    default the same, made from `base`. It raises `InputError` for values that the channel
    cannot take.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.base = problem, problem.grid
        self.span = float(problem.time.max())
        self._outlet = math.inf if problem.is_open("length") else self.base.length
        # A descent comes back to the same grids, for the slopes and for each misfit.
        self._response, self._area = lru_cache(64)(_response), lru_cache(64)(_area)

    def curve(self, values: Values, design: Values | None = None, refinement: int = 1) -> Floats:
        problem, design = self.problem, design or values
        curve = np.empty(problem.time.size)
        for place, rows in problem.series.items():
            grid = self.grid(values, design, place, refinement)
            window = problem.interval or problem.frame.sampling_interval
            response, is_rate = self._response(grid, *self._time_axis(grid, design, place), window)
            curve[rows] = self._scale(grid, is_rate) * self._superposed(response, rows)
        return curve

    def grid(self, values: Values, design: Values, place: float, refinement: int = 1) -> Grid:
        here = {"distance": place}
        resolution = Resolution(here | design, self.span, refinement, self._outlet)
        return self.base.regridded(here | values, resolution)

    def refusal(self, values: Values, design: Values | None = None) -> InputError | None:
        """Why the channel cannot take these values, if so."""
        try:
            for place in self.problem.series:
                self.grid(values, design or values, place)
        except InputError as error:
            return error
        return None

    def work(self, values: Values, refinement: int = 1) -> float:
        """The multiplications that a curve takes, roughly."""
        place = max(self.problem.series)
        grid = self.grid(values, values, place, refinement)
        steps, points = self._time_axis(grid, values, place)
        is_swept = grid.velocity and grid.sensor != "binding"
        lifetime = 2 * grid.length / grid.velocity if is_swept else math.inf
        return work(grid, steps, math.ceil(min(points, lifetime / (steps * grid.dt))))

    def chosen_for(self, values: Values) -> Grid:
        """The scenario's channel, with what it left open chosen for `values`."""
        places = {} if "distance" in values else {"distance": list(self.problem.series)}
        given = with_assigned(self.problem.given, values)
        return resolve(given, self.problem.frame, values=places).reading(self.base.read)

    def _scale(self, grid: Grid, is_rate: bool) -> float:
        """From one molecule's reading to that of a release."""
        frame = self.problem.frame
        if self.problem.is_normalised:
            return frame.release_duration / self._area(grid)
        if is_rate:
            return frame.molecules * frame.sampling_interval
        if grid.is_one_cell and grid.sensor != "absorbing":
            # Such a sensor stays as long as the scenario's cell, whatever the grid.
            return frame.molecules * (self.base.dx / grid.dx)
        return frame.molecules

    def _time_axis(self, grid: Grid, design: Values, place: float) -> tuple[int, int]:
        """The steps between the points of a response, and how many points cover the recording."""
        known = {"velocity": grid.velocity, "diffusion": grid.diffusion, "distance": place} | design
        speed = math.sqrt(known["velocity"] ** 2 + 4 * known["diffusion"] * grid.degradation)
        gap = known["distance"] - grid.contact_distance
        arrival, width = rough_timing(gap or grid.dx, speed, known["diffusion"])
        if grid.is_placed:  # twice as finely, since this does not follow the values
            gap, velocity, dispersion = self.base.routes[0]
            arrival, width = np.divide(rough_timing(gap or grid.dx, velocity, dispersion), 2)
        resolution = max(min(width / 5, arrival / 24, self.span / 24), self.span / _MOST_POINTS)
        steps, interval = max(int(resolution / grid.dt), 1), self.problem.interval
        if interval and self.problem.is_aligned and not self.problem.frame.release_duration:
            # Only the samples are needed.
            steps = max(steps, multiple(interval, grid.dt) or 0)
        return steps, int(self.span / (steps * grid.dt)) + 4

    def _superposed(self, response: CubicSpline, rows: slice) -> Floats:
        """Σ over releases of the response, averaged over a release's duration; per molecule."""
        problem, end = self.problem, response.x[-1]
        duration, times = problem.frame.release_duration, problem.time[rows]
        area = response.antiderivative() if duration else response

        def one(ages: Floats) -> Floats:
            if not duration:
                return np.asarray(response(ages))
            ahead, behind = np.clip([ages, ages - duration], 0, end)
            return np.asarray((area(ahead) - area(behind)) / duration)

        is_in = problem.releases <= self.span
        releases, amounts = problem.releases[is_in], problem.amounts[is_in]
        if problem.interval and problem.is_aligned and releases.size > _FEW_RELEASES:
            ticks = np.rint(times / problem.interval).astype(int)
            starts = np.rint(releases / problem.interval).astype(int)
            taps = one(np.arange(0, min(duration + end, self.span * 1.001), problem.interval))
            size = 2 ** math.ceil(math.log2(self.span / problem.interval + taps.size + 2))
            spectrum = np.fft.rfft(taps, size) * np.fft.rfft(np.bincount(starts, amounts), size)
            return np.where(ticks < 0, 0.0, np.fft.irfft(spectrum, size)[np.maximum(ticks, 0)])
        total = np.zeros(times.size)
        for release, amount in zip(releases, amounts, strict=True):
            low, high = np.searchsorted(times, [release, release + duration + end])
            total[low:high] += amount * one(times[low:high] - release)
        return total


def _response(grid: Grid, steps: int, points: int, window: float) -> tuple[CubicSpline, bool]:
    """One molecule's reading g(t), through points `steps` apart; and whether it is a rate.

    An absorbing sensor reads what has arrived in the last `window` seconds.
    """
    chain, weights, is_rate = grid.readout()
    propagator = Propagator(chain, 1e-12)
    # A molecule released at time 0 is in the inlet one step later.
    later = propagator.watch(propagator.advance(chain.b, steps - 1), steps, points, floor=1e-9)
    seen = np.vstack([chain.b[chain.observed], later]) @ weights
    seen = np.pad(seen, (0, max(4 - seen.size, 0)))
    is_absorbing = chain.is_cleared[weights != 0].any()
    if is_absorbing:
        seen = np.pad(seen, (0, min(math.ceil(window / (steps * chain.dt)), points)))
    times = steps * chain.dt * np.arange(seen.size)
    if is_absorbing:
        arrived = CubicSpline(times, np.cumsum(seen))
        seen = arrived(times) - arrived(np.maximum(times - window, 0))
    return CubicSpline(times, seen), is_rate


def _area(grid: Grid) -> float:
    """∫ g dt = Δt hᵀ (I − Q)⁻¹ b without degradation: the steady reading per unit of input."""
    chain, weights, _ = (grid.changed(degradation=0.0) if grid.degradation else grid).readout()
    try:
        visits = splu(sparse.eye_array(chain.size, format="csc") - chain.Q).solve(chain.b)
    except RuntimeError:  # singular
        visits = np.zeros(chain.size)
    if not 0 < (area := chain.dt * float(visits[chain.observed] @ weights)) < math.inf:
        raise InputError(
            "This sensor never settles under a steady input, so C / C₀ has no meaning. "
            "Hold --gain and --baseline instead of --normalised."
        )
    return area
