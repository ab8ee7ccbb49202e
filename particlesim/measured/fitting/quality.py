"""How well a fit describes its recording, in figures and in words."""

import math
from collections.abc import Iterator

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.grid import Grid
from analytic.inputs.diagnostics import Diagnostic
from analytic.parameters import parameter_unit
from particlesim.measured.fitting.counts import may_be_counts
from particlesim.measured.fitting.noise import levels
from particlesim.measured.fitting.problem import Problem, Values
from particlesim.measured.fitting.robust import MODEL_ERROR
from particlesim.measured.fitting.solution import Solution

_NAMED = 8  # samples left out
_SMOOTH = 4  # the residuals' size over their scatter from one sample to the next
_UNLIKELY = 1e-4
_SHIFTS = (-2, -1, 1, 2, 4, 8)  # in samples


def goodness(solution: Solution) -> dict[str, float]:
    """The figures of `ParameterFit.quality`."""
    residuals = solution.residuals
    dispersion = math.nan if solution.dispersion is None else solution.dispersion
    return {
        "samples": residuals.size,
        "left_out": int((~solution.kept).sum()),
        "rmse": math.sqrt(np.mean(residuals**2)),
        "r_squared": solution.r_squared,
        "reduced_chi_squared": dispersion if solution.counts else math.nan,
        "correlation_time": math.nan if solution.counts else solution.noise.correlation_time,
    }


def notes(solution: Solution, grid: Grid) -> Iterator[Diagnostic | str]:
    yield from _goodness_notes(solution)
    # A grid that spreads a pulse by itself leaves that much less to the fitted D.
    added = grid.effective_diffusion - grid.diffusion
    if "diffusion" in solution.values and added >= 0.01 * grid.diffusion:
        yield Diagnostic(
            "The grid is part of this model, and its hops add {added:.3g} m^2/s to the fitted "
            'diffusion. For the D of a real channel, set {channel.advection} = "central".',
            added=added,
        )


def warnings(solution: Solution, alternatives: list[Values]) -> Iterator[Diagnostic | str]:
    if not solution.kept.all():
        yield _outlier_warning(solution)
    if misfit := _misfit_warning(solution):
        yield misfit
    for name in solution.problem.names:
        if solution.explains_signal and (obstacle := solution.obstacle(name)):
            value = _spelled(name, solution.values)
            yield obstacle.within("{name} is not determined: at {value}, ", name=name, value=value)
    for alternative in alternatives:
        where = ", ".join(f"{name} = {_spelled(name, alternative)}" for name in alternative)
        yield (
            f"Another minimum fits about as well: {where}. The errors do not cover it. "
            "Rule one out by bounds, or by holding the gain."
        )
    if solution.explains_signal and not solution.is_settled:
        yield "The fit does not settle. Check that time 0 is the release, or set bounds."
    if not solution.is_grid_settled:
        yield "A finer grid may still change the values by a fifth of their errors."


def _spelled(name: str, values: Values) -> str:
    return f"{values[name]:.4g} {parameter_unit(name)}"


def _goodness_notes(solution: Solution) -> Iterator[str]:
    figures = goodness(solution)
    summary = (
        f"Goodness of fit over {figures['samples']:,} samples: R² = {figures['r_squared']:.6g}, "
        f"RMS residual {figures['rmse']:.3g}"
    )
    if solution.counts:
        yield f"{summary}, reduced χ² = {solution.dispersion:.2f}."
        yield "The signal is taken as counts, with the model's exact covariance."
        return
    yield f"{summary}."
    time = figures["correlation_time"]
    kind = f"correlated over about {time:.2g} s" if time else "with no clear correlation in time"
    yield f"The errors are for noise as the residuals show it, {kind}."
    if solution.dispersion is not None:
        yield (
            f"The signal is not taken as counts: its variance is {solution.dispersion:.3g} times "
            "what counted molecules would give."
        )
    elif may_be_counts(solution.problem, solution.kept) and solution.gain > 0:
        yield (
            "The signal is not taken as counts: their exact covariance is not known for this "
            "sensor, at these times, or at this length."
        )


def _outlier_warning(solution: Solution) -> str:
    problem, rows = solution.problem, np.flatnonzero(~solution.kept)

    def named(row: int) -> str:
        time = problem.time[row]
        minutes = f" ({time / 60:.6g} min)" if problem.time.max() >= 600 else ""
        place = f" and {problem.place[row]:.4g} m" if len(problem.series) > 1 else ""
        return f"{problem.signal[row]:.6g} at {time:.8g} s{minutes}{place}"

    more = f", and {rows.size - _NAMED:,} more" if rows.size > _NAMED else ""
    return (
        f"Left out {rows.size:,} of {problem.time.size:,} samples as outliers or sentinel values: "
        f"{', '.join(map(named, rows[:_NAMED]))}{more}. The fit's table marks them; if they are "
        "real, the model does not describe them."
    )


def _misfit_warning(solution: Solution) -> Diagnostic | str | None:
    least_r_squared = 0.05 if solution.counts else 0.5
    if not (solution.explains_signal and solution.r_squared > least_r_squared):
        advice = _advice_on_held(solution.problem)
        return f"The model explains little of the signal. Check the scenario and time 0{advice}."
    residuals, rmse = solution.residuals, goodness(solution)["rmse"]
    height = float(np.ptp(solution.fitted))
    if rmse < 3 * MODEL_ERROR * height:
        return None
    scatter = math.sqrt(np.mean(np.diff(residuals) ** 2) / 2)
    if not solution.counts and rmse > _SMOOTH * scatter:
        sign = "are smooth, as from a wrong model or a drifting sensor"
    elif solution.p_value(_patterns(solution)) < _UNLIKELY:
        sign = "follow the curve's shape or drift, as noise would not"
    else:
        return None
    return Diagnostic(
        "The model does not fully describe the data: the residuals, {percent:.2g}% of the curve's "
        "height, {sign}. The values may be off by more than their errors.",
        advice="Check {channel.sensor}, time 0, and what is held fixed.",
        percent=100 * rmse / height,
        sign=sign,
    )


def _advice_on_held(problem: Problem) -> str:
    if problem.sensor.gain is None and problem.sensor.baseline is None:
        return ""
    advice = ", and the gain and baseline that are held"
    if problem.is_normalised and problem.sensor.gain == 1:
        advice += "; a wash-out from 1 to 0 needs --gain -1 --baseline 1"
        advice += ", and a signal in percent --gain 100"
    elif problem.frame.release_duration and not problem.is_normalised:
        advice += "; the gain is per molecule, so a signal in C / C₀ needs --normalised"
    return advice


def _patterns(solution: Solution) -> Floats:
    """What a bent, shifted or lingering response, or a drift, would add; shape (kept, k)."""
    level = levels(solution.fitted)
    series = [level[rows] for rows in solution.problem.series.values()]
    shifted = (
        np.concatenate([each.take(np.arange(each.size) - shift, mode="clip") for each in series])
        for shift in _SHIFTS
    )
    drift = solution.problem.time
    return np.column_stack([level**0, level, level**2, level**3, drift, *shifted])[solution.kept]
