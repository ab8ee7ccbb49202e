"""One release as the receiver sees it in continuous time: when it comes, and how long it stays."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.store import kept
from analytic.geometry.transit import AFFORDABLE, Transit, is_affordable, is_small, time_axis, work
from analytic.inputs.diagnostics import Diagnostic
from analytic.parameters import species_grids
from analytic.response.markov import return_probabilities

LEAST_ENERGY = 0.05  # a share of a pulse's energy that is too little to decide on
_USEFUL = 0.01  # of the highest peak at any sensor
_TAIL_POINTS, _TAIL_STRETCHES = 12, 9
_SYMBOLS, _MOST_STEPS = 4, 2**40


@dataclass(frozen=True, eq=False)
class Pulse:
    """The expected count per molecule, at `times` in s from 0. It is good to about 1%.

    `grid` reads its sensor alone. It is the channel itself, or a coarser one where that would take
    more than seconds.
    """

    times: Floats
    values: Floats
    grid: Grid

    def at(self, times: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(times, dtype=float), self.times, self.values))

    @cached_property
    def peak(self) -> float:
        return float(self.values.max())

    @property
    def peak_time(self) -> float:
        return float(self.times[self.values.argmax()])

    @cached_property
    def arrival(self) -> float:
        """When it reaches a tenth of its peak."""
        return self._reaches(0.1)

    @cached_property
    def width(self) -> float:
        """At half its height."""
        return self._falls_to(0.5) - self._reaches(0.5)

    @cached_property
    def end(self) -> float:
        """When it has fallen to a fifth, or has little new to tell since it only lingers."""
        risen = self._reaches(0.9)
        return min(self._falls_to(0.2), max(risen + 3 * (risen - self.arrival), self.times[1]))

    def energy_by(self, seconds: float) -> float:
        """The share of its energy ∫ g² dt, up to `end`, that has come by then."""
        energy = np.cumsum(np.append(0, np.diff(self.times) * (self.values[1:] / self.peak) ** 2))
        so_far, whole = np.interp([seconds, self.end], self.times, energy)
        return min(float(so_far / whole), 1.0) if whole else 1.0

    def _reaches(self, share: float) -> float:
        return self._crossing(int(np.argmax(self.values >= share * self.peak)), share)

    def _falls_to(self, share: float) -> float:
        later = (self.values < share * self.peak) & (self.times > self.peak_time)
        return self._crossing(int(later.argmax()), share) if later.any() else float(self.times[-1])

    def _crossing(self, index: int, share: float) -> float:
        if not index:
            return 0.0
        early, late = self.times[index - 1 : index + 1]
        before, after = self.values[index - 1 : index + 1]
        return float(late - (late - early) * (after - share * self.peak) / (after - before))


def pulse_of(grid: Grid, frame: Frame) -> Pulse:
    """The highest of `pulses_of`."""
    return max(pulses_of(grid, frame), key=lambda pulse: pulse.peak)


@lru_cache(maxsize=256)
def pulses_of(grid: Grid, frame: Frame) -> list[Pulse]:
    """At each sensor that is read. Finite receptors are taken as unlimited."""
    reach = frame.release_duration + _SYMBOLS * frame.symbol_interval
    every = _instant(grid.reading(), reach)
    return [_as_counted(every[number], frame) for number in grid.sensor_numbers]


def useful_pulses(grid: Grid, frame: Frame) -> list[Pulse]:
    """Those that are not far weaker than the highest."""
    least = _USEFUL * pulse_of(grid, frame).peak
    return [pulse for pulse in pulses_of(grid, frame) if pulse.peak >= least]


def _as_counted(pulse: Pulse, frame: Frame) -> Pulse:
    grid = pulse.grid
    if grid.sensor == "absorbing":
        rate = _spread(pulse, frame.sampling_interval)
        is_first = (rate.times > 0) & (rate.times <= frame.sampling_interval)
        at_once = is_first * _released_onto_sensor(grid)
        pulse = replace(rate, values=rate.values * frame.sampling_interval + at_once)
    return _spread(pulse, frame.release_duration) if frame.release_duration else pulse


def _released_onto_sensor(grid: Grid) -> float:
    """The share of a release that never arrives, since it starts there."""
    if grid.gap >= grid.dx:
        return 0.0
    chain = grid.chain()
    return float(chain.b[chain.observed] @ (chain.sensors == grid.sensor_numbers[0]))


@lru_cache(maxsize=256)
def _instant(grid: Grid, reach: float) -> list[Pulse]:
    """A tail that is low but long adds up, so for `reach` seconds it is followed by its area."""
    while not is_affordable(grid) and (wider := grid.coarser()):
        grid = wider
    steps, points = time_axis(grid)
    transit = Transit(grid)
    gaps, values = [steps] * points, transit.follow(steps, points)
    for stretch in itertools.count():  # ever more coarsely, until the tail is gone or level
        steps, (before, last) = 2 * steps, values[-2:]
        is_over = ((last <= 1e-3 * values.max(axis=0)) | np.isclose(last, before, 1e-6, 0)).all()
        is_slow = work(grid, steps, _TAIL_POINTS) > AFFORDABLE / 20
        # `Pulse.at` holds the last value from there on.
        adds_up = (last * reach / grid.dt > 1e-4 * np.dot(gaps, values)).any()
        if adds_up and sum(gaps) * grid.dt < reach and steps < _MOST_STEPS:
            if is_slow and not is_small(grid):
                break
        elif is_over or is_slow or stretch >= _TAIL_STRETCHES:
            break
        gaps += [steps] * _TAIL_POINTS
        values = np.vstack([values, transit.follow(steps, _TAIL_POINTS)])
    times = grid.dt * np.cumsum([0.0, *gaps])
    return [Pulse(times, np.append(0, own), grid.reading([s])) for s, own in enumerate(values.T)]


def _spread(pulse: Pulse, duration: float) -> Pulse:
    """The mean of the pulse over the last `duration` seconds."""
    times = np.union1d(pulse.times, pulse.times + duration)
    times = np.union1d(times, np.linspace(0, times[-1], 200))
    values = pulse.at(times)
    area = np.cumsum(np.append(0, np.diff(times) * (values[1:] + values[:-1]) / 2))
    return Pulse(times, (area - np.interp(times - duration, times, area)) / duration, pulse.grid)


@lru_cache(maxsize=256)
def return_chances(grid: Grid, frame: Frame, lags: int) -> Floats:
    """R_k = P(a counted molecule is counted again k samples later), on the pulse's grid; (lags,).

    It is about the correlation between two samples that are k apart, at the highest pulse's sensor.
    """
    coarse = pulse_of(grid, frame).grid
    if coarse.sensor == "absorbing":
        return np.eye(1, lags).ravel()
    steps = max(round(frame.sampling_interval / coarse.dt), 1)
    return np.asarray(return_probabilities(coarse, steps, lags).mean(axis=(1, 2)))


def trailing_symbols(grid: Grid, frame: Frame) -> int:
    """How many symbols after its own a pulse takes to come in."""
    last_slot = 1 - 1 / frame.shares.shape[1]
    pulses = (pulse for each in species_grids(grid, frame) for pulse in useful_pulses(each, frame))
    ends = [pulse.end / frame.symbol_interval + last_slot for pulse in pulses if pulse.peak]
    return max(math.ceil(max(ends, default=0)) - 1, 0)


@kept
def cut_off_bits(grid: Grid, frame: Frame) -> Diagnostic | None:
    """A warning, if the frame ends before the molecules of its last bit have come."""
    steps, points = time_axis(grid)
    window = (1 + (frame.guard_symbols or 0)) * frame.symbol_interval
    if steps * points * grid.dt < window:  # far too early to need a closer look
        return None
    pulse = pulse_of(grid, frame)
    if not pulse.peak or pulse.energy_by(window) >= LEAST_ENERGY:
        return None
    return Diagnostic(
        "A pulse peaks {symbols:.1f} symbols after its release, so the last bits arrive after the "
        "frame's end, and no receiver can decide them.",
        symbols=pulse.peak_time / frame.symbol_interval,
        fix={"frame.guard_symbols": trailing_symbols(grid, frame)},
    )
