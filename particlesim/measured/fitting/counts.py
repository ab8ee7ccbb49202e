"""Noise that needs no estimate: that of counted molecules, with the model's exact covariance.

The fit is then by generalised least squares (GLS): it minimises rᵀ C⁻¹ r, for the residuals r and
their covariance C. A tail can make every sample correlate with every other, so the weights use a
band B of C, and the errors allow for all of it by the sandwich (JᵀB⁻¹J)⁻¹ JᵀB⁻¹CB⁻¹J (JᵀB⁻¹J)⁻¹.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from analytic.aliases import Floats, Integers
from analytic.bounds import standard_deviations
from analytic.correlation import MAX_BAND_ENTRIES, SampleCovariance
from analytic.geometry.grid import Grid
from analytic.inputs.errors import InputError
from analytic.parameters import with_values
from analytic.setup import Setup
from particlesim.measured.fitting.curves import Model
from particlesim.measured.fitting.noise import basis
from particlesim.measured.fitting.problem import Problem, Values
from particlesim.measured.outliers import Mask

_RIDGE = 0.25  # added to each variance in the weights, so that no empty sample rules the fit
_CUT_OFF, _WEAK_LAGS = 1e-4, 8  # the band ends after so many lags with correlations below this

Series = tuple[SampleCovariance, Integers]  # of one distance; its samples, negative before time 0


class CountNoise:
    """C = gain × the covariance of each series + background. Raises `LinAlgError` if it is none."""

    def __init__(self, series: list[Series], gain: float, background: float) -> None:
        self._series, self._gain, self._background = series, gain, background
        bands = [_band(*each, gain, background) for each in series]
        lags = max(map(len, bands))
        self._band = np.hstack([np.pad(each, ((0, lags - len(each)), (0, 0))) for each in bands])
        del bands  # each copy can be 240 MB
        self._ridge = _RIDGE + 1e-4 * self._band[0]
        padded = np.array(self._band, order="F")
        padded[0] += self._ridge
        self._factor = linalg.cholesky_banded(padded, lower=True, overwrite_ab=True)

    def whiten(self, columns: Floats, trans: str = "N") -> Floats:
        return np.asarray(linalg.lapack.dtbtrs(self._factor, columns, uplo="L", trans=trans)[0])

    def errors(self, jacobian: Floats) -> Floats:
        """Of the weighted fit, under the covariance without its ridge."""
        weighted = self.whiten(self.whiten(jacobian), "T")
        return standard_deviations(jacobian.T @ weighted, self._of_sums(weighted))

    def dispersion(self, residuals: Floats, parameters: int) -> tuple[float, bool]:
        """χ² over its expected value, and whether chance could give that."""
        variances, size = self._band[0], residuals.size
        weights = 1 / (variances + self._ridge)
        expected = max(variances @ weights * (1 - parameters / size), 1e-9)
        pairs = [
            row[: size - lag] ** 2 @ (weights[: size - lag] * weights[lag:])
            for lag, row in enumerate(self._band)
        ]
        spread = math.sqrt(4 * sum(pairs) - 2 * pairs[0] + variances @ weights**2) / expected
        ratio = float(residuals**2 @ weights / expected)
        # The cube root of a χ² is close to normal (Wilson and Hilferty, 1931).
        return ratio, 3 * abs(ratio ** (1 / 3) - 1) < 4 * spread

    def p_value(self, patterns: Floats, residuals: Floats, jacobian: Floats) -> float:
        """The p-value of a χ² test that the columns `patterns` explain none of the residuals."""
        own = basis(self.whiten(jacobian))
        wider = basis(self.whiten(np.column_stack([jacobian, patterns])))
        if (freedom := wider.shape[1] - own.shape[1]) < 1:
            return 1.0
        added = np.linalg.svd(wider - own @ (own.T @ wider), full_matrices=False)[0][:, :freedom]
        weights = self.whiten(added, "T")
        scores, spread = residuals @ weights, (weights.T * self._ridge) @ weights
        explained = scores @ np.linalg.solve(self._of_sums(weights) + spread, scores)
        return float(special.chdtrc(freedom, max(explained, 0)))

    def _of_sums(self, weights: Floats) -> Floats:
        """Wᵀ C W."""
        total, first = self._background * weights.T @ weights, 0
        for covariance, samples in self._series:
            own, whole = weights[first:][: samples.size], np.zeros((covariance.size, len(total)))
            whole[samples[samples >= 0]] = own[samples >= 0]
            total, first = (
                total + self._gain * whole.T @ covariance.times(whole),
                first + samples.size,
            )
        return total


def may_be_counts(problem: Problem, kept: Mask) -> bool:
    """Whole numbers, none negative, from a sensor that may have a gain of 1."""
    signal = problem.signal[kept]
    is_whole = bool((signal >= 0).all() and (signal == np.rint(signal)).all())
    return is_whole and not problem.is_normalised and problem.held_gain in (None, 1)


def count_noise(
    model: Model, values: Values, kept: Mask, gain: float, baseline: float
) -> CountNoise | None:
    """With `gain` scaling the release and `baseline` as the background; None if it is not known.

    It is known at regular times. Each distance is taken as an experiment of its own.
    """
    problem = model.problem
    if not problem.interval or gain <= 0:
        return None
    try:
        series = [
            _series(problem, _grid(model, {"distance": place} | values), times)
            for place, rows in problem.series.items()
            if (times := problem.time[rows][kept[rows]]).size
        ]
        return CountNoise(series, gain, max(baseline, 0))
    except (InputError, linalg.LinAlgError):
        return None


def _grid(model: Model, values: Values) -> Grid:
    try:
        grid = with_values(model.base, values)
    except InputError:
        grid = model.chosen_for(values)
    return grid.without("background")


def _series(problem: Problem, grid: Grid, times: Floats) -> Series:
    assert problem.interval
    samples = np.rint(times / problem.interval).astype(int) - 1
    symbols = max(math.ceil(times[-1] / problem.frame.symbol_interval - 1e-9), 1)
    sent = problem.sent[:symbols]
    frame = replace(
        problem.frame,
        sampling_interval=problem.interval,
        data_symbols=1,
        guard_symbols=symbols - sent.size,
    )
    size = symbols * frame.samples_per_symbol
    if size > 20 * (samples[-1] + 1) or (np.diff(samples) == 0).any():
        raise InputError("The samples are too few of the frame's, or repeat a time.")
    (response,) = Setup.single(grid, frame).responses
    return SampleCovariance(response, sent, 0), samples


def _band(covariance: SampleCovariance, samples: Integers, gain: float, mean: float) -> Floats:
    """The covariance of each sample with those after it; shape (lags, samples).

    `mean` is the background's, and `gain` scales the release.
    """
    diagonals = [gain * covariance.diagonal(0)]
    scale, weak = (diagonals[0] + mean + _RIDGE) ** -0.5, 0
    while weak < _WEAK_LAGS and (lag := len(diagonals)) < covariance.size:
        if lag * covariance.size > MAX_BAND_ENTRIES:
            raise InputError("The covariance is too large.")
        diagonal = gain * covariance.diagonal(lag)
        weak = weak + 1 if np.abs(diagonal * scale[:-lag] * scale[lag:]).max() < _CUT_OFF else 0
        diagonals.append(np.pad(diagonal, (0, lag)))
    whole, lags = np.array(diagonals), len(diagonals)
    del diagonals
    band = np.zeros((min(lags, samples.size), samples.size))
    for lag, row in enumerate(band):
        first = samples[: samples.size - lag]
        apart = samples[lag:] - first
        is_known = (apart < lags) & (first >= 0)
        row[: first.size][is_known] = whole[apart[is_known], first[is_known]]
    band[0] += mean
    return band
