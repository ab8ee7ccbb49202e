"""Fit physical parameters to a recording, through the Markov model."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analytic.bounds import standard_deviations
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.errors import InputError, warn
from analytic.parameters import PARAMETERS
from particlesim.measured.fitting import quality
from particlesim.measured.fitting.curves import Model
from particlesim.measured.fitting.problem import Problem, Values
from particlesim.measured.fitting.search import Minimum, descend, find_minima, gap
from particlesim.measured.fitting.solution import Solution
from particlesim.measured.fitting.spikes import RobustMisfit
from particlesim.measured.recording import Recording
from particlesim.progress import showing, stage
from particlesim.receiver.sensing import LARGEST_ERROR
from particlesim.receiver.settings import ReceiverSettings

_AS_GOOD = 9  # the difference in χ² up to which another minimum is a rival
_WORTH_A_LOOK = 2  # a rough minimum's cost over the lowest one's


@dataclass(frozen=True, kw_only=True, eq=False)
class ParameterFit:
    """Fitted parameters in SI units. `draw(fit)` makes its figure.

    Attributes:
        values: By name, with the sensor's `gain` (signal per molecule counted) and `baseline`.
        errors: Their standard errors: ± 1.96 of them is a 95% interval. It is 0 for what was held.
        unresolved: Parameters that the recording could not determine; their values mean nothing.
        table: Each sample's `distance`, `time`, `signal` and `fit`, and whether it was `left_out`.
        grid: The channel whose `dx`, `dt` and `length` the fit ran on.
        notes: What a user should know about it, the warnings included.
        warnings: Why its numbers may mislead.
        quality: The `samples` used and `left_out`, `rmse` and `r_squared`; `reduced_chi_squared`
            for counts, or else the noise's `correlation_time` in s. The other of the two is NaN.
        rivals: The values at other minima that fit about as well.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unresolved: tuple[str, ...]
    table: pd.DataFrame = field(repr=False)
    grid: Geometry = field(repr=False)
    notes: tuple[str, ...]
    warnings: tuple[str, ...] = field(default=(), repr=False)
    quality: dict[str, float] = field(default_factory=dict, repr=False)
    rivals: tuple[dict[str, float], ...] = ()

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return str(pd.DataFrame(self.document()).T.to_html(float_format="{:.4g}".format)) + notes

    def document(self) -> dict[str, dict[str, float | None]]:
        """The content of `fit.json`; None where there is no number to give."""
        return {
            name: {
                "value": None if name in self.unresolved else value,
                "stderr": self.errors[name] if math.isfinite(self.errors[name]) else None,
            }
            for name, value in self.values.items()
        }


def fit(
    recording: Recording,
    channel: Geometry,
    frame: Frame,
    receiver: ReceiverSettings,
    *,
    symbols: ArrayLike | None = None,
    normalised: bool = False,
    gain: float | None = None,
    baseline: float | None = None,
    progress: bool = False,
) -> ParameterFit:
    """Least squares for what `receiver.estimate` names: signal = gain × model + baseline.

    Time 0 is the first release. Several distances are pooled, and spikes are left out.

    Args:
        symbols: What was sent; by default the frame's pilots, and the samples after them are
            left out if data follow.
        normalised: The signal is C / C₀. The model then reads 1 for the input, and the gain and
            the baseline are held at 1 and 0 unless they are given.
        gain: Hold the signal per molecule counted, rather than fit it.
        baseline: Hold the signal without molecules.
        progress: Show it on standard error.

    >>> from particlesim import load_scenario, record
    >>> mine = load_scenario("base", {"frame.data_symbols": 40, "receiver.estimate": "velocity"})
    >>> recording, sent = record(mine)
    >>> found = fit(recording, mine.channel, mine.frame, mine.receiver, symbols=sent)
    >>> round(found.values["velocity"] * 1e6)
    10
    """
    if warning := unused_by_fit(receiver):
        warn(warning)
    with showing(progress), stage("Fitting"):
        problem = Problem(
            recording,
            channel,
            frame,
            receiver,
            symbols,
            normalised=normalised,
            gain=gain,
            baseline=baseline,
        )
        found = _result(*_solve(problem))
    for warning in found.warnings:
        warn(warning)
    return found


def unused_by_fit(receiver: ReceiverSettings, passed: Collection[str] = ()) -> str | None:
    """A warning, if any setting besides those `passed` has no effect on a fit."""
    searched = (name for name in receiver.estimated if name != "molecules")
    used = {"estimate", *(f"{name}_bounds" for name in searched)} | (
        set() if receiver.estimate else {"kind"}
    )
    if isinstance(receiver.candidates, str):  # "known" is some geometries' default
        used.add("candidates")
    changed = (
        name for name, value in vars(receiver).items() if value != getattr(ReceiverSettings, name)
    )
    keys = [
        key for name in changed if name not in used and (key := f"receiver.{name}") not in passed
    ]
    return f"fit does not use {', '.join(keys)}. Leave that out." if keys else None


def _solve(problem: Problem) -> tuple[Solution, list[Values]]:
    """The lowest minimum, and its rivals."""
    model, robust = Model(problem), RobustMisfit(problem.signal, problem.sensor)
    minima = find_minima(model, robust)
    cleaner = robust.without_spikes(model.curve(minima[0].values))
    if cleaner.scale < robust.scale / 2:  # so many were wild that they blurred the search
        robust, minima = cleaner, find_minima(model, cleaner)
    best = minima[0].values
    is_open = any(isinstance(getattr(problem.given, key), str) for key in ("dx", "dt", "length"))
    if is_open and not model.channel.is_continuum and "distance" not in best:
        with stage("Choosing a grid for the values found"):
            model.channel = model.chosen_for(best)
            minima = find_minima(model, robust)

    with stage("Refining the best fit"):
        solution = Solution(model, minima[0].values, robust)
        if not solution.explains_signal:
            return solution, []
        others = [each for each in minima[1:] if each.cost <= _WORTH_A_LOOK * minima[0].cost]
        rivals = _rivals(solution, others)
        if rivals and rivals[0].cost < 0:  # the weights or the spikes have changed the order
            beaten = Minimum(0, solution.values)
            solution = Solution(model, rivals[0].values, robust)
            rivals = _rivals(solution, [beaten, *rivals[1:]])
    return solution, [each.values for each in rivals]


def _rivals(solution: Solution, others: list[Minimum]) -> list[Minimum]:
    """Those that lie outside the errors and fit about as well, each with its excess of χ²."""
    errors = dict(zip(solution.values, solution.errors.tolist(), strict=False))
    white = solution.whiten(solution.jacobian)
    with np.errstate(invalid="ignore"):
        ratios = solution.errors / standard_deviations(white.T @ white)
    # The noise variance that would give these errors if the noise were white.
    variance = max(ratios[: len(errors)][np.isfinite(ratios[: len(errors)])], default=math.inf) ** 2
    own = np.sum(solution.misfit(solution.model.curve(solution.values, solution.design)) ** 2)
    rivals: list[Minimum] = []
    for other in others:
        with suppress(InputError):
            cost, values = descend(solution.model, solution.misfit, other.values)
            is_apart = any(
                abs(math.log(values[name] / solution.values[name])) > max(3 * error, 0.02)
                for name, error in errors.items()
            )
            is_new = all(gap(values, each.values) > 0.02 for each in rivals)
            if is_apart and is_new and cost - own < _AS_GOOD * variance:
                rivals.append(Minimum((cost - own) / variance, values))
    return sorted(rivals, key=lambda each: each.cost)


def _result(solution: Solution, rivals: list[Values]) -> ParameterFit:
    problem, values = solution.problem, dict(solution.values)
    spreads = iter(solution.errors.tolist())
    errors = {name: value * next(spreads) for name, value in values.items()}
    warnings = [quality.spike_warning(solution), quality.misfit_warning(solution)]
    for name in problem.names:
        if not solution.explains_signal:
            errors[name] = math.inf
        elif obstacle := solution.obstacle(name):
            errors[name] = math.inf
            warnings.append(f"{name} is not determined: at {_spelled(name, values)}, {obstacle}")
    for rival in rivals:
        where = ", ".join(f"{name} = {_spelled(name, rival)}" for name in rival)
        warnings.append(
            f"Another minimum fits about as well: {where}. The errors do not cover it. "
            "Rule one out by bounds, or by holding the gain."
        )
    if solution.explains_signal and not solution.is_settled:
        warnings.append("The fit does not settle. Check that time 0 is the release, or set bounds.")
    if not solution.is_grid_settled:
        warnings.append("A finer grid may still change the values by a fifth of their errors.")

    scale, name = 1.0, "gain"
    if problem.seeks_molecules:
        scale, name = problem.frame.molecules / (problem.held_gain or 1), "molecules"
    values[name], values["baseline"] = scale * solution.gain, solution.baseline
    errors[name] = abs(scale) * next(spreads) if problem.sensor.gain is None else 0.0
    errors["baseline"] = next(spreads, 0.0)

    table = {
        "distance": values.get("distance", problem.place),
        "time": problem.time,
        "signal": problem.signal,
        "fit": solution.fitted,
        "left_out": ~solution.kept,
    }
    issued = tuple(filter(None, warnings))
    grid = solution.model.grid(
        solution.values, solution.design, min(problem.series), solution.refinement
    )
    notes = (*quality.goodness_notes(solution), quality.grid_note(solution, grid), *problem.notes)
    return ParameterFit(
        values=values,
        errors=errors,
        unresolved=tuple(n for n in problem.names if not errors[n] < LARGEST_ERROR * values[n]),
        table=pd.DataFrame(table),
        grid=grid,
        notes=(*filter(None, notes), *issued),
        warnings=issued,
        quality=quality.goodness(solution),
        rivals=tuple(rivals),
    )


def _spelled(name: str, values: Values) -> str:
    return f"{values[name]:.4g} {PARAMETERS[name]}"
