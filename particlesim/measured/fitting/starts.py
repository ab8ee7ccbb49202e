"""Where a search may start: a scan over arrival times and widths, with a pulse in free space."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import assigned_value
from particlesim.measured.fitting.problem import Problem, Values
from particlesim.measured.fitting.robust import RobustMisfit

_TRANSPORT = {"distance", "velocity", "diffusion"}
_SAMPLES, _RELEASES = 600, 40  # as much of the recording as the scan looks at
_PECLETS = (0.5, 2, 8, 32, 128, 512, 2048)
_STAYS = (0.3, 1, 3, 10)
_EARLIEST = 1e-3  # arrival, as a share of what is scanned
_MOST = 4


class _Pulse(NamedTuple):
    cost: float
    arrival: float  # in s, at the farthest sensor
    peclet: float
    stay: float  # how long a binding sensor keeps a molecule, in arrival times


def scenario_values(problem: Problem) -> Values:
    """A value of 0 gives no scale, so the default stands in for it."""
    channel = problem.grid.channel
    given = {n: assigned_value(channel, n) or getattr(type(channel), n, 1.0) for n in problem.names}
    return problem.bounded({name: value or channel.dx for name, value in given.items()})


def scanned_names(problem: Problem) -> set[str]:
    """Those that the scan gives values for. Its pulses come from one inlet, down one channel."""
    return set() if problem.grid.is_placed else _TRANSPORT & {*problem.names}


def transport_starts(problem: Problem, robust: RobustMisfit) -> list[Values]:
    """Values for each arrival time that explains the signal about as well as the best."""
    if not scanned_names(problem):
        return []
    rows = _scanned_rows(problem)
    span = float(problem.time[rows].max() - problem.releases[0])
    ages = problem.time[rows, None] - problem.releases[:_RELEASES]
    places = np.maximum(problem.place[rows] - problem.grid.contact_distance, problem.grid.dx)
    farthest = float(places.max())
    duration, amounts = problem.frame.release_duration, problem.amounts[:_RELEASES]

    def costs(arrivals: Floats, peclet: float, stay: float) -> list[float]:
        curves = np.empty((arrivals.size, rows.size))
        for place in np.unique(places):
            here, share = places == place, place / farthest
            own = arrivals[:, None, None] * share**2 * (peclet + 2) / (peclet * share + 2)
            curves[:, here] = _pulses(ages[here], duration, own, peclet * share, stay) @ amounts
        return list(robust.shape_costs(rows, curves))

    def scan(peclets: Iterable[float], stays: Iterable[float]) -> list[_Pulse]:
        pulses = []
        for peclet, stay in itertools.product(peclets, stays):
            count = math.ceil(-math.log(_EARLIEST) / min(_width(peclet), 0.3))
            arrivals = np.geomspace(_EARLIEST * span, 2 * span, count)
            scored = zip(costs(arrivals, peclet, stay), arrivals.tolist(), strict=True)
            pulses += [_Pulse(cost, arrival, peclet, stay) for cost, arrival in scored]
        return _distinct(pulses)

    pulses = scan(_PECLETS, [0])
    if problem.grid.sensor == "binding":
        # A wide pulse mimics a sharp one that lingers, so neither kind may crowd the other out.
        pulses = sorted(pulses[:2] + scan(_PECLETS[1:5], _STAYS)[:2])
    return [_values(problem, farthest, pulse) for pulse in pulses]


def _scanned_rows(problem: Problem) -> Integers:
    """The samples of the first releases; more, if fewer than 50 would follow the first one."""
    end = problem.releases[_RELEASES] if problem.releases.size > _RELEASES else math.inf
    later = np.sort(problem.time[problem.time > problem.releases[0]])
    early = np.flatnonzero(problem.time <= max(end, later[min(50, later.size - 1)]))
    if early.size <= _SAMPLES:
        return early
    # At random, since a stride could meet each symbol at one phase.
    return np.sort(np.random.default_rng(0).choice(early, _SAMPLES, replace=False))


def _distinct(pulses: list[_Pulse]) -> list[_Pulse]:
    """The best, and those nearly as good that arrive at other times."""
    kept: list[_Pulse] = []
    for pulse in sorted(pulses):
        if len(kept) == _MOST or (kept and pulse.cost > 2 * kept[0].cost):
            break
        if not any(_overlap(pulse, other) for other in kept):
            kept.append(pulse)
    return kept


def _overlap(one: _Pulse, other: _Pulse) -> bool:
    narrower = _width(max(one.peclet, other.peclet))
    return abs(math.log(one.arrival / other.arrival)) <= 1.5 * narrower


def _width(peclet: float) -> float:
    """Of a pulse, as a share of its arrival time."""
    return math.sqrt(2 / (peclet + 2))


def _pulses(ages: Floats, duration: float, arrival: Floats, peclet: float, stay: float) -> Floats:
    """Pulses of the area 1, shape (k, samples, releases).

    `ages` has the shape (samples, releases), and `arrival` (k, 1, 1).
    """
    width = _width(peclet)
    last = 8 * width if peclet > 2 else -math.log(_EARLIEST)
    times = np.exp(np.linspace(-5 * width, last, 80))  # in arrival times
    shape = np.exp(-((peclet + 2 - peclet * times) ** 2) / (4 * (peclet + 2) * times))
    shape /= np.sqrt(times)
    if stay:  # roughly, what has arrived and not yet left
        times = np.append(times, times[-1] + stay * np.linspace(0.2, 6, 30))
        arrived = cumulative_trapezoid(np.pad(shape, (0, 30)), times, initial=0)
        shape = arrived * np.exp(-np.maximum(times - 1, 0) / stay)
    area = cumulative_trapezoid(shape, times, initial=0)
    if duration:
        each = np.interp(ages / arrival, times, area)
        each -= np.interp((ages - duration) / arrival, times, area)
    else:
        each = np.interp(ages / arrival, times, shape, 0, 0) / arrival
    return np.asarray(each / area[-1])


def _values(problem: Problem, distance: float, pulse: _Pulse) -> Values:
    """Those that give this arrival = d² / (v d + 2 D), and this Péclet number v d / D if free.

    Here d is the gap between the source and the receiver.
    """
    grid, values = problem.grid, scenario_values(problem)
    _, arrival, peclet, stay = pulse
    if stay and "k_off" in values:
        values["k_off"] = 1 / (stay * arrival)
    velocity, diffusion = grid.velocity, grid.diffusion
    drifting = peclet / (peclet + 2)  # the share of the way that the flow does
    if "distance" in values:
        contact = grid.contact_distance
        distance = values["distance"] - contact
        if "velocity" not in values:
            drift = velocity * arrival
            distance = drift / 2 + math.sqrt(drift**2 / 4 + 2 * diffusion * arrival)
            if "diffusion" in values and velocity:
                distance = drift / drifting
        elif "diffusion" not in values and diffusion:
            distance = math.sqrt(diffusion * arrival * (peclet + 2))
        room = math.inf if problem.is_open("length") else grid.distance_range[1]
        nearest = max(grid.distance_range[0] - contact, grid.dx)
        distance = float(np.clip(distance, nearest, 0.98 * room - contact))
        values["distance"] = contact + distance
    if "velocity" in values:
        velocity = values["velocity"] = drifting * distance / arrival
    if "diffusion" in values:
        values["diffusion"] = distance**2 / (arrival * (peclet + 2 if velocity else 2))
    return problem.bounded(values)
