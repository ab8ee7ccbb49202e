"""Multi-start minimisation of a misfit: scans for where to start, and a descent from each."""

import math
from contextlib import suppress

import numpy as np

from analytic.geometry.sensor import RATES
from analytic.inputs.errors import InputError
from analytic.parameters import quantity_of
from particlesim.measured.fitting.curves import Model
from particlesim.measured.fitting.descent import Minimum, Misfit, descend, is_new, residual_slopes
from particlesim.measured.fitting.problem import Values
from particlesim.measured.fitting.robust import RobustMisfit
from particlesim.measured.fitting.starts import scanned_names, scenario_values, transport_starts
from particlesim.progress import stage

_CHEAP = 3e8  # multiplications, which any curve of a scan may take
_DESCENTS = 5
_VALLEYS, _VALLEY_STEPS = 3, (-0.6, 0.6, -1.5, 1.5)  # how often, and how far in log θ
_HOPELESS = 4  # a start's cost over the best start's
_RUNGS = 60  # for a value that moves the pulse, where the scan gives none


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
                    if is_new(found.values, minima):
                        minima.append(found)
                progress.done += 1
        minima.sort(key=lambda each: each.cost)

    follow("Searching from each start", [each.values for each in starts])
    if not minima:
        return starts[:1]
    if not _unscanned(model):
        return minima
    # Binding and transport can stand in for each other, which makes valleys with several dips.
    for _ in range(_VALLEYS):
        best = minima[0]
        follow("Searching along the valley", _along_valley(model, misfit, best.values))
        if minima[0].cost > 0.9 * best.cost:
            break
    return minima


def _unscanned(model: Model) -> list[str]:
    return [name for name in model.problem.names if name not in scanned_names(model.problem)]


def _along_valley(model: Model, misfit: Misfit, values: Values) -> list[Values]:
    """Starts on either side of a minimum, in the direction that the misfit rises least."""
    jacobian = residual_slopes(model, misfit, values, values)
    direction = np.linalg.eigh(jacobian.T @ jacobian)[1][:, 0]
    steps = _VALLEY_STEPS if len(values) > 1 else _VALLEY_STEPS[:2]
    moved = (np.exp(step * direction) * list(values.values()) for step in steps)
    starts = [model.problem.bounded(dict(zip(values, each, strict=True))) for each in moved]
    budget = _budget(model, values)
    return [each for each in starts if _is_affordable(model, each, budget)]


def _budget(model: Model, values: Values) -> float:
    """The work that a curve may take, if one at `values` is worth computing."""
    return max(_CHEAP, 4 * model.work(values))


def _is_affordable(model: Model, values: Values, budget: float) -> bool:
    try:
        return budget == math.inf or model.work(values) <= budget
    except InputError:
        return False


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
    budget = _budget(model, guesses[0]) if is_guessed else math.inf
    starts += [scored(each, budget) for each in (*guesses[1:], given)]
    # The grid may not take a guess whole, but still its arrival time.
    if "diffusion" in given:
        failed = [each.values for each in starts if each.cost == math.inf]
        starts += [scored(each | {"diffusion": given["diffusion"]}, budget) for each in failed]
    best = min(starts, key=lambda each: each.cost)
    if best.cost == math.inf:
        raise refusals[0]

    # The pulse in free space knows little of binding, and nothing of walls or a held gain, so
    # the rates are scanned through the chain itself.
    budget = _budget(model, best.values)
    unscanned = _unscanned(model)
    rounds = 2 if len(unscanned) > 1 else 1  # one rate's best value depends on the others
    for name in unscanned * rounds:
        line = [scored(best.values | {name: value}, budget) for value in _ladder(model, name)]
        costs = np.array([math.inf, *(each.cost for each in line), math.inf])
        is_dip = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
        starts += [each for each, dip in zip(line, is_dip, strict=True) if dip]
        best = min(starts, key=lambda each: each.cost)

    kept: list[Minimum] = []
    for start in sorted(starts, key=lambda each: each.cost):
        is_guess = start.values in guesses and start.cost < math.inf
        if is_new(start.values, kept) and (is_guess or start.cost <= _HOPELESS * best.cost):
            kept.append(start)
    return kept[:_DESCENTS]


def _ladder(model: Model, name: str) -> list[float]:
    """Values half a decade apart: between the bounds, or far around the default and the start."""
    channel, (low, high) = model.base.channel, model.problem.bounds[name]
    start = scenario_values(model.problem)[name]
    if quantity_of(name) == "position":
        return [float(each) for each in np.linspace(low, high, 2 * _RUNGS + 1)[1::2]]
    if model.base.is_placed and quantity_of(name) not in RATES:  # it moves the pulse
        high = high if high < math.inf else 8 * start
        return [float(each) for each in np.geomspace(low or min(start, high) / 8, high, _RUNGS)]
    usual = getattr(type(channel), name, start) or start
    low = low or min(usual, start, high) / 1000
    high = high if high < math.inf else max(usual, start, low) * 300
    count = min(max(math.ceil(2 * math.log10(high / low)) + 1, 5), 25)
    return [float(each) for each in np.geomspace(low, high, count)]
