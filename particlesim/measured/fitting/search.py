"""Find the minima of a misfit: scans for where to start, and a descent from each start."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from analytic.aliases import Floats
from analytic.inputs.errors import InputError
from particlesim.measured.fitting.curves import Model
from particlesim.measured.fitting.problem import Values
from particlesim.measured.fitting.spikes import RobustMisfit
from particlesim.measured.fitting.starts import TRANSPORT, scenario_values, transport_starts
from particlesim.progress import stage

Misfit = Callable[[Floats], Floats]  # from a curve to its residuals

_NUDGE = 1e-5  # in log θ, for slopes
_FARTHEST, _FARTHEST_ON_ONE_GRID = 12, 1  # in log θ, that one descent may go
_TETHER = 0.1  # its square is the χ² that a move by a factor of e costs
_CHEAP = 3e8  # multiplications, which any curve of a scan may take
_DESCENTS = 5
_SAME = 0.02  # in log θ, within which two minima are one
_VALLEYS, _VALLEY_STEPS = 3, (-0.6, 0.6, -1.5, 1.5)  # how often, and how far in log θ
_HOPELESS = 4  # a start's cost over the best start's


class Minimum(NamedTuple):
    cost: float  # the sum of the squared residuals
    values: Values


def find_minima(model: Model, misfit: RobustMisfit) -> list[Minimum]:
    """The local minima that could be the global one, the lowest first."""
    with stage("Scanning for starting values"):
        starts = _starts(model, misfit)
    minima: list[Minimum] = []

    def follow(name: str, starts: list[Values]) -> None:
        with stage(name, len(starts)) as progress:
            for start in starts:
                with suppress(InputError):  # a start that the channel cannot take
                    found = descend(model, misfit, start, known=minima)
                    if all(gap(found.values, other.values) > _SAME for other in minima):
                        minima.append(found)
                progress.done += 1
        minima.sort(key=lambda each: each.cost)

    follow("Searching from each start", [each.values for each in starts])
    if not minima:
        return starts[:1]
    # Binding and transport can stand in for each other, which makes valleys with several dips.
    for _ in range(_VALLEYS if _unscanned(model) else 0):
        best = minima[0]
        follow("Searching along the valley", _along_valley(model, misfit, best.values))
        if minima[0].cost > 0.9 * best.cost:
            break
    return minima


def _unscanned(model: Model) -> list[str]:
    return [name for name in model.problem.names if name not in TRANSPORT]


def _along_valley(model: Model, misfit: Misfit, values: Values) -> list[Values]:
    """Starts on either side of a minimum, in the direction that the misfit rises least."""
    jacobian = _jacobian(model, misfit, values, values)
    direction = np.linalg.eigh(jacobian.T @ jacobian)[1][:, 0]
    steps = _VALLEY_STEPS if len(values) > 1 else _VALLEY_STEPS[:2]
    moved = (np.exp(step * direction) * list(values.values()) for step in steps)
    starts = [model.problem.bounded(dict(zip(values, each, strict=True))) for each in moved]
    budget = max(_CHEAP, 4 * model.work(values))
    return [each for each in starts if _is_affordable(model, each, budget)]


def _is_affordable(model: Model, values: Values, budget: float) -> bool:
    try:
        return budget == math.inf or model.work(values) <= budget
    except InputError:
        return False


def gap(one: Values, other: Values) -> float:
    """The largest difference in log θ."""
    return max(abs(math.log(one[name] / other[name])) for name in one)


def _starts(model: Model, misfit: RobustMisfit) -> list[Minimum]:
    problem, refusals = model.problem, []

    def scored(values: Values, budget: float = math.inf) -> Minimum:
        try:
            if _is_affordable(model, values, budget):
                return Minimum(float(np.sum(misfit(model.curve(values)) ** 2)), values)
        except InputError as error:
            refusals.append(error)
        return Minimum(math.inf, values)

    given, guesses = scenario_values(problem), transport_starts(problem, misfit)
    starts = [scored(each) for each in guesses[:1]]
    is_guessed = bool(starts) and starts[0].cost < math.inf
    budget = max(_CHEAP, 4 * model.work(guesses[0])) if is_guessed else math.inf
    starts += [scored(each, budget) for each in (*guesses[1:], given)]
    # The grid may not take a guess whole, but still its arrival time.
    for failed in [
        each.values for each in starts if each.cost == math.inf and "diffusion" in given
    ]:
        starts.append(scored(failed | {"diffusion": given["diffusion"]}, budget))
    best = min(starts, key=lambda each: each.cost)
    if best.cost == math.inf:
        raise refusals[0]

    # The pulse in free space knows little of binding, and nothing of walls or a held gain, so
    # the rates are scanned through the chain itself.
    budget = max(_CHEAP, 4 * model.work(best.values))
    unscanned = _unscanned(model)
    for name in unscanned * min(len(unscanned), 2):
        line = [scored(best.values | {name: value}, budget) for value in _ladder(model, name)]
        costs = np.array([math.inf, *(each.cost for each in line), math.inf])
        is_dip = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
        starts += [each for each, dip in zip(line, is_dip, strict=True) if dip]
        best = min(starts, key=lambda each: each.cost)

    kept: list[Minimum] = []
    for start in sorted(starts, key=lambda each: each.cost):
        is_new = all(gap(start.values, other.values) > _SAME for other in kept)
        is_guess = start.values in guesses and start.cost < math.inf
        if is_new and (is_guess or start.cost <= _HOPELESS * best.cost):
            kept.append(start)
    return kept[:_DESCENTS]


def _ladder(model: Model, name: str) -> list[float]:
    """Values half a decade apart: between the bounds, or far around the default and the start."""
    channel, (low, high) = model.channel, model.problem.bounds[name]
    start = scenario_values(model.problem)[name]
    usual = getattr(type(channel), name, start) or start
    low = low or min(usual, start, high) / 1000
    high = high if high < math.inf else max(usual, start, low) * 300
    count = min(max(math.ceil(2 * math.log10(high / low)) + 1, 5), 25)
    return [float(each) for each in np.geomspace(low, high, count)]


def descend(
    model: Model,
    misfit: Misfit,
    start: Values,
    *,
    design: Values | None = None,
    known: list[Minimum] | None = None,
) -> Minimum:
    """Least squares in u = log(θ / start), within the bounds.

    With a `design` the grid stays fixed, and the result is precise. Otherwise the grid follows the
    values, and the descent ends as soon as it comes upon a `known` minimum.
    """
    origin = np.array(list(start.values()))
    with np.errstate(divide="ignore"):
        bounds = np.log(np.array([model.problem.bounds[name] for name in start]).T / origin)
    reach = _FARTHEST_ON_ONE_GRID if design else _FARTHEST
    low, high = np.clip(bounds, -reach, reach)
    first = misfit(model.curve(start, design))
    unit = math.sqrt(first @ first) or 1.0
    # Without it, a descent wanders along any direction that the recording does not determine.
    tether = _TETHER / math.sqrt(first.size) * np.eye(origin.size)

    def at(u: Floats) -> Values:
        return model.problem.bounded(dict(zip(start, origin * np.exp(u), strict=True)))

    def residuals(u: Floats) -> Floats:
        try:
            return np.append(misfit(model.curve(at(u), design)) / unit, tether @ u)
        except InputError:  # a trial step left the channel; the solver then shortens it
            return np.full(first.size + u.size, np.nan)

    def jacobian(u: Floats) -> Floats:
        values = at(u)
        if any(gap(values, other.values) < _SAME for other in known or []):
            return np.zeros((first.size + u.size, u.size))  # which ends the descent
        return np.vstack([_jacobian(model, misfit, values, design or values) / unit, tether])

    # Unlike the default method, dogbox can start on a bound and leave it.
    found = optimize.least_squares(
        residuals,
        np.zeros(origin.size),
        jacobian,
        bounds=(np.minimum(low, 0), np.maximum(high, 0)),
        method="dogbox",
        x_scale=0.4,
        ftol=(1e-3 if design else 0.05) / first.size,
        xtol=1e-6 if design else 1e-3,
        gtol=1e-10,
        max_nfev=40,
    )
    return Minimum(float(np.sum(found.fun[: first.size] ** 2)) * unit**2, at(found.x))


def _jacobian(model: Model, misfit: Misfit, values: Values, design: Values) -> Floats:
    """∂residuals/∂log θ, shape (n, P)."""
    curve, each = slopes(model, values, design)
    here = misfit(curve)
    return np.transpose([misfit(curve + _NUDGE * slope) - here for slope in each.T]) / _NUDGE


def slopes(model: Model, values: Values, design: Values) -> tuple[Floats, Floats]:
    """The curve, and ∂curve/∂log θ of shape (n, P)."""
    curve, each = model.curve(values, design), []
    for name, value in values.items():
        try:
            nudged = model.curve(values | {name: value * math.exp(_NUDGE)}, design)
        except InputError:  # at the channel's end, or at the limit of its grid
            nudged = 2 * curve - model.curve(values | {name: value * math.exp(-_NUDGE)}, design)
        each.append((nudged - curve) / _NUDGE)
    return curve, np.transpose(each)
