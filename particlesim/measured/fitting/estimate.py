"""Fit physical parameters to a recording, through the Markov model."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from html import escape

import pandas as pd
from numpy.typing import ArrayLike

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import warn
from analytic.parameters import quantity_of
from particlesim.measured.fitting import quality
from particlesim.measured.fitting.minima import solve
from particlesim.measured.fitting.problem import Problem, Values
from particlesim.measured.fitting.solution import Solution
from particlesim.measured.recording import Recording, require_recording
from particlesim.progress import showing, stage
from particlesim.receiver.estimation.sensing import LARGEST_ERROR
from particlesim.receiver.settings import ReceiverSettings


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

    Time 0 is the first release. Several distances are pooled, and outliers are left out.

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
    require_recording(recording)
    if ignored := unused_by_fit(receiver):
        warn(ignored)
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
        found = _result(*solve(problem))
    for warning in found.warnings:
        warn(warning)
    return found


def unused_by_fit(receiver: ReceiverSettings, passed: Collection[str] = ()) -> Diagnostic | None:
    """A warning, if any setting besides those `passed` has no effect on a fit."""
    used = {f"{quantity_of(name)}_bounds" for name in receiver.estimated if name != "molecules"}
    used |= {"estimate", "sensors"}
    if not receiver.estimate:  # the kind then says what is estimated
        used.add("kind")
    if isinstance(receiver.candidates, str):  # "known" is some geometries' default
        used.add("candidates")
    changed = [
        f"receiver.{name}"
        for name, value in vars(receiver).items()
        if name not in used and value != getattr(ReceiverSettings, name)
    ]
    keys = [key for key in changed if key not in passed]
    return unused(keys, by="fit") if keys else None


def _result(solution: Solution, alternatives: list[Values]) -> ParameterFit:
    problem = solution.problem
    values, errors = _estimates(solution)
    table = {
        "distance": values.get("distance", problem.place),
        "time": problem.time,
        "signal": problem.signal,
        "fit": solution.fitted,
        "left_out": ~solution.kept,
    }
    nearest = min(problem.series)
    grid = solution.model.grid(solution.values, solution.design, nearest, solution.refinement)
    warnings = tuple(map(str, quality.warnings(solution, alternatives)))
    return ParameterFit(
        values=values,
        errors=errors,
        unresolved=tuple(n for n in problem.names if not errors[n] < LARGEST_ERROR * values[n]),
        table=pd.DataFrame(table),
        grid=grid.channel,
        notes=(*map(str, quality.notes(solution, grid)), *problem.notes, *warnings),
        warnings=warnings,
        quality=quality.goodness(solution),
        rivals=tuple(alternatives),
    )


def _estimates(solution: Solution) -> tuple[Values, Values]:
    """The values and their standard errors: the channel's, then the gain and the baseline."""
    problem, values, errors = solution.problem, dict(solution.values), {}
    for name, relative in zip(values, solution.relative_errors.tolist(), strict=True):
        is_determined = solution.explains_signal and not solution.obstacle(name)
        errors[name] = values[name] * relative if is_determined else math.inf

    name, scale = "gain", 1.0
    if problem.seeks_molecules:
        name, scale = "molecules", problem.frame.molecules / (problem.held_gain or 1)
    gain_error, baseline_error = solution.sensor_errors
    values |= {name: scale * solution.gain, "baseline": solution.baseline}
    errors |= {name: abs(scale) * gain_error, "baseline": baseline_error}
    return values, errors
