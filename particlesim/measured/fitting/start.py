"""A fit's starting values: the best of a scan over arrival times and Péclet numbers."""

import itertools
import math

import numpy as np

from particlesim.measured.fitting.curves import free_space_cir
from particlesim.measured.fitting.problem import Problem, Values, project

_SAMPLES, _RELEASES = 2000, 10  # as much of the recording as the scan looks at


def starting_values(problem: Problem) -> Values:
    end = problem.releases[_RELEASES] if problem.releases.size > _RELEASES else math.inf
    early = np.flatnonzero(problem.time <= max(end, np.sort(problem.time[problem.time > 0])[4]))
    rows = early[:: early.size // _SAMPLES + 1]
    span = float(problem.time[early].max())

    def misfit(values: Values) -> float:
        known = vars(problem.channel) | values
        velocity, diffusion = known["velocity"], known["diffusion"] or 1e-300
        model = problem.curve(
            values, rows, lambda x: free_space_cir(x or known["dx"], velocity, diffusion, span)
        )
        residuals, gain, _ = project(model, problem.signal[rows])
        return float(residuals @ residuals) if gain > 0 else math.inf

    scan = itertools.product(np.geomspace(span / 500, span, 70), np.geomspace(2, 2000, 7))
    guesses = dict.fromkeys(tuple(_guess(problem, *each).items()) for each in scan)
    return min(map(dict, guesses), key=misfit)


def _guess(problem: Problem, arrival: float, peclet: float) -> Values:
    channel = problem.channel
    distance, velocity = float(problem.places[0]) or channel.dx, channel.velocity
    values = {
        name: getattr(channel, name) or getattr(type(channel), name) for name in problem.names
    }
    if "velocity" in values:
        velocity = values["velocity"] = distance / arrival
    elif "distance" in values:
        reach = velocity * arrival + math.sqrt(2 * channel.diffusion * arrival)
        distance = values["distance"] = float(np.clip(reach, channel.dx, 0.98 * channel.length))
    if "diffusion" in values:
        values["diffusion"] = velocity * distance / peclet or distance**2 / (2 * arrival)
    return {name: float(np.clip(value, *problem.bounds[name])) for name, value in values.items()}
