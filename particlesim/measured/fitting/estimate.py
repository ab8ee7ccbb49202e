"""Fit physical parameters to a recording, through the Markov model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from html import escape

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.interpolate import CubicSpline

from analytic.aliases import Floats
from analytic.bounds import standard_deviations
from analytic.demands import on_grid
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.transit import rough_timing
from analytic.inputs.errors import InputError, warn
from analytic.parameters import with_values
from particlesim.measured.fitting import curves
from particlesim.measured.fitting.problem import Problem, Values, project
from particlesim.measured.fitting.start import starting_values
from particlesim.measured.recording import Recording
from particlesim.receiver.sensing import LARGEST_ERROR
from particlesim.receiver.settings import ReceiverSettings

_REACH = math.log(2)  # how far one round may move a parameter from its grid's design point


@dataclass(frozen=True, kw_only=True, eq=False)
class ParameterFit:
    """Fitted parameters in SI units. `draw(fit)` makes its figure.

    Attributes:
        values: By name, with the sensor's `gain` (signal per molecule counted) and `baseline`.
        errors: Their standard errors, which take the residuals as independent.
        unresolved: Parameters that the recording could not determine; their values mean nothing.
        table: Each sample's `distance`, `time`, `signal` and `fit`.
        grid: The channel whose `dx`, `dt` and `length` the fit ran on.
        notes: What a user should know about it.
    """

    values: dict[str, float]
    errors: dict[str, float]
    unresolved: tuple[str, ...]
    table: pd.DataFrame = field(repr=False)
    grid: Geometry = field(repr=False)
    notes: tuple[str, ...]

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
) -> ParameterFit:
    """Least squares for what `receiver.estimate` names, with the sensor's gain and baseline.

    Time 0 is the first release. `symbols` is what was sent; by default the frame's pilots, and
    the samples after them are left out if data follow. Several distances are pooled.

    >>> from particlesim import load_scenario, record
    >>> mine = load_scenario("base", {"frame.data_symbols": 40, "receiver.estimate": "velocity"})
    >>> recording, sent = record(mine)
    >>> found = fit(recording, mine.channel, mine.frame, mine.receiver, symbols=sent)
    >>> round(found.values["velocity"] * 1e6)
    10
    """
    if warning := unused_by_fit(receiver):
        warn(warning)
    taken = {n: bounds for n in receiver.estimated if (bounds := getattr(receiver, f"{n}_bounds"))}
    if recording.distance is not None and "distance" not in receiver.estimated:
        taken["distance"] = recording.distance
    seeks = "distance" in receiver.estimated and "distance" not in taken
    channel = on_grid(channel, frame, values=taken, seeks_distance=seeks)
    problem = Problem(recording, channel, frame, receiver, symbols)
    values, refinement, last = starting_values(problem), 1, None
    for _ in range(30):
        grid = _grid(problem, values, refinement)
        result, is_inside = _solve(problem, grid, values)
        values = {name: result.values[name] for name in problem.names}
        if not is_inside:
            continue
        if not curves.is_continuum(channel) or (last and _agree(last, result)):
            return result
        if refinement == 4:
            return replace(
                result, notes=(*result.notes, "A finer grid may still change the values.")
            )
        refinement, last = 2 * refinement, result
    raise InputError("The fit does not settle. Check that time 0 is the release, or set bounds.")


def unused_by_fit(receiver: ReceiverSettings, passed: Collection[str] = ()) -> str | None:
    """A warning, if any setting besides those `passed` has no effect on a fit."""
    searched = (name for name in receiver.estimated if name != "molecules")
    used = {"estimate", *(f"{name}_bounds" for name in searched)} | (
        set() if receiver.estimate else {"kind"}
    )
    changed = (
        name for name, value in vars(receiver).items() if value != getattr(ReceiverSettings, name)
    )
    keys = [
        key for name in changed if name not in used and (key := f"receiver.{name}") not in passed
    ]
    return f"fit does not use {', '.join(keys)}. Leave that out." if keys else None


def _agree(coarse: ParameterFit, fine: ParameterFit) -> bool:
    """The grid's error is second order, so a third of the change is what remains of it."""
    return not any(
        abs(coarse.values[name] - value) / 3 > max(0.2 * fine.errors[name], 1e-4 * abs(value))
        for name, value in fine.values.items()
        if name not in ("gain", "baseline", "molecules")
    )


def _grid(problem: Problem, values: Values, refinement: float) -> Geometry:
    if not curves.is_continuum(problem.channel):
        return problem.channel
    nearest, farthest = problem.places[[0, -1]]
    if "distance" in values:
        nearest, farthest = values["distance"], min(2 * values["distance"], problem.channel.length)
    return curves.regridded(problem.channel, values, nearest, farthest, refinement)


def _solve(problem: Problem, grid: Geometry, start: Values) -> tuple[ParameterFit, bool]:
    """The fit in u = log(θ / start) within ± _REACH, and whether it lies inside that range."""
    known, origin = vars(grid) | start, np.array(list(start.values()))
    distance = start.get("distance", problem.places[0]) or grid.dx
    width = rough_timing(distance, known["velocity"], known["diffusion"])[1]
    rows, span = np.arange(problem.time.size), float(problem.time.max())
    # A sensor of one cell stays as long as the scenario's, whatever the grid.
    size = 1.0 if grid.receiver_length else problem.channel.dx / grid.dx

    def model(u: Floats) -> Floats:
        values = dict(zip(start, (origin * np.exp(u)).tolist(), strict=True))

        def cir(x: float) -> CubicSpline:
            return curves.markov_cir(with_values(grid, values | {"distance": x}), span, width / 8)

        return size * problem.curve(values, rows, cir)

    def residuals(u: Floats) -> Floats:
        try:
            return project(model(u), problem.signal)[0] / float(problem.signal.std())
        except InputError:  # a trial step left the channel; the solver then shortens it
            if np.abs(u).max() < 1e-6:
                raise
            return np.full(rows.size, 10.0)

    with np.errstate(divide="ignore"):
        bounds = np.log(np.array([problem.bounds[name] for name in start]).T / origin)
    box = np.clip(bounds, -_REACH, _REACH)
    u = optimize.least_squares(residuals, 0 * origin, bounds=box, x_scale=0.1, ftol=1e-7).x
    curve = model(u)
    slopes = [(curve - model(u - 1e-5 * step)) / 1e-5 for step in np.eye(u.size)]
    is_pressed = np.abs(u - bounds).min(axis=0) < 1e-4
    result = _result(problem, grid, origin * np.exp(u), curve, np.array(slopes), is_pressed)
    is_inside = (np.abs(u) < _REACH - 1e-3) | np.isin(problem.names, result.unresolved)
    return result, bool(is_inside.all())


def _result(
    problem: Problem,
    grid: Geometry,
    values: Floats,
    curve: Floats,
    slopes: Floats,
    is_pressed: ArrayLike,
) -> ParameterFit:
    """`slopes` (P, samples) is ∂curve/∂log θ. A parameter pressed against a bound is unresolved."""
    misses, gain, baseline = project(curve, problem.signal)
    jacobian = np.vstack([gain * slopes, curve, np.ones(curve.size)])
    noise = math.sqrt(misses @ misses / (curve.size - len(jacobian)) + 1e-300)
    errors = noise * standard_deviations(jacobian @ jacobian.T)
    errors[np.flatnonzero(is_pressed)] = np.inf
    scale = problem.frame.molecules if problem.gain_is_molecules else 1
    names = [*problem.names, "molecules" if problem.gain_is_molecules else "gain", "baseline"]
    found = dict(zip(names, [*values.tolist(), gain * scale, baseline], strict=True))
    notes = problem.notes
    if gain <= 0 or misses.var() > 0.5 * problem.signal.var():
        notes += ("The model explains little of the signal. Check the scenario and time 0.",)
    table = {"distance": found.get("distance", problem.place), "time": problem.time}
    return ParameterFit(
        values=found,
        errors=dict(zip(names, (errors * [*values, scale, 1]).tolist(), strict=True)),
        unresolved=tuple(itertools.compress(problem.names, ~(errors < LARGEST_ERROR))),
        table=pd.DataFrame(table).assign(signal=problem.signal, fit=problem.signal - misses),
        grid=grid,
        notes=notes,
    )
