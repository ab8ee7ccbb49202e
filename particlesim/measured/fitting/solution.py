"""From a rough minimum to a precise one: without the outliers, weighted, and on a fine grid."""

import math

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.transit import AFFORDABLE
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError
from particlesim.measured.fitting.counts import CountNoise, count_noise, may_be_counts
from particlesim.measured.fitting.curves import Model
from particlesim.measured.fitting.descent import descend, moves, slopes
from particlesim.measured.fitting.noise import MeasuredNoise
from particlesim.measured.fitting.problem import Values
from particlesim.measured.fitting.robust import RobustMisfit, find_outliers
from particlesim.receiver.settings import bounds_key

_ROUNDS = 8
_FINEST = 8
_CHANCE = 20  # a gain in χ² that a search seldom finds in noise
_SETTLED = 0.2  # of a standard error
_REGRID = 0.15  # in log θ: values this far from the design get a new grid


class Solution:
    """The fit near `start`.

    Attributes:
        design: The values that the grid suits. It stays fixed during a descent.
        kept: Which samples are used. `residuals` and `jacobian` have a row for each of those.
        jacobian: ∂signal/∂(log θ, and the gain and the baseline unless they are held).
        errors: The standard errors of the same.
        counts: The noise of counted molecules, if that describes the residuals.
        dispersion: χ² over its expected value for counts, whether or not they were taken as such.
    """

    def __init__(self, model: Model, start: Values, robust: RobustMisfit) -> None:
        self.model, self.problem = model, model.problem
        self.values = self.design = start
        self.refinement = 1
        self.is_settled, self.is_grid_settled = False, True
        self.counts: CountNoise | None = None
        self.dispersion: float | None = None
        self._correction = np.zeros(self.problem.time.size)
        self.kept = ~find_outliers(self.problem.signal, robust.fitted(model.curve(start)))
        self._settle()
        if not self.explains_signal:
            return
        if model.base.is_continuum:
            self._refine()
        if may_be_counts(self.problem, self.kept):
            self._weigh_as_counts()

    @property
    def r_squared(self) -> float:
        variance = float(self.problem.signal[self.kept].var())
        return 1 - float(np.mean(self.residuals**2)) / variance if variance else 0.0

    @property
    def explains_signal(self) -> bool:
        """Whether the curve explains more than the best of many curves would explain of noise."""
        return 1 - self.r_squared < math.exp(-_CHANCE / self.residuals.size)

    @property
    def relative_errors(self) -> Floats:
        """Those of log θ."""
        return self.errors[: len(self.values)]

    @property
    def sensor_errors(self) -> tuple[float, float]:
        """Those of the gain and the baseline; 0 for one that is held."""
        sensor, fitted = self.problem.sensor, self.errors[len(self.values) :].tolist()
        gain = fitted[0] if sensor.gain is None else 0.0
        baseline = fitted[-1] if sensor.baseline is None else 0.0
        return gain, baseline

    def misfit(self, curve: Floats) -> Floats:
        """The whitened residuals, for the best gain and baseline."""
        curve, signal = curve[self.kept], self.problem.signal[self.kept]
        gain, baseline = self.problem.sensor.solve(curve, signal, self.whiten)
        return self.whiten((signal - gain * curve - baseline)[:, None])[:, 0]

    def whiten(self, columns: Floats) -> Floats:
        return self.counts.whiten(columns) if self.counts else columns

    def _settle(self) -> None:
        """Descend, and look for outliers again, until neither changes anything."""
        for attempt in range(_ROUNDS):
            self._descend()
            kept = ~find_outliers(self.problem.signal, self.fitted)
            is_far = moves(self.values, self.design).max() > _REGRID
            has_moved = is_far and not self.model.refusal(self.values)
            self.is_settled = not has_moved and bool((kept == self.kept).all())
            if self.is_settled or (attempt and not self.explains_signal):
                break
            self.kept = kept
            if has_moved:
                self.design = self.values
        else:
            self._descend()
        self._assess()

    def _refine(self) -> None:
        """Add to the coarse curve what finer grids would change, and descend again.

        This is Richardson extrapolation: a grid's error is of second order, so that two grids give
        the limit, (4 fine − coarse) / 3.
        """
        self.is_grid_settled = False
        while not self.is_grid_settled and self.refinement < _FINEST:
            work = self.model.work(self.design, 2 * self.refinement)
            if self.refinement > 1 and work > AFFORDABLE:
                break
            before = self.values
            own = self.model.curve(before, self.design)
            coarse = self.model.curve(before, self.design, self.refinement)
            self.refinement *= 2
            fine = self.model.curve(before, self.design, self.refinement)
            self._correction = (4 * fine - coarse) / 3 - own
            self._descend()
            # The limit is off by far less than the step that led to it.
            allowed = np.maximum(_SETTLED * self.relative_errors, 1e-4)
            self.is_grid_settled = bool((moves(self.values, before) / 4 <= allowed).all())
        self._assess()

    def _weigh_as_counts(self) -> None:
        """Weight by the exact covariance, unless the residuals are not those of counts."""
        unweighted = dict(vars(self))
        for attempt in range(_ROUNDS):
            counts = count_noise(self.model, self.values, self.kept, self.gain, self.baseline)
            if counts is None:
                break
            before, background = self.values, max(self.baseline, 0)
            self.counts = counts
            self._descend()
            self._assess()
            self.dispersion, is_plausible = counts.dispersion(self.residuals, self.errors.size)
            is_still = bool((moves(self.values, before) <= self.relative_errors).all())
            # The unweighted baseline is too rough for the variance of nearly empty samples.
            if attempt == 0 and abs(max(self.baseline, 0) - background) >= 0.01:
                is_still = False
            if is_still and is_plausible:
                return
            if is_still or not 0.1 < self.dispersion < 10:
                break
        # Not counts after all: back to the unweighted fit.
        vars(self).update(unweighted, dispersion=self.dispersion)

    def _descend(self) -> None:
        def corrected(curve: Floats) -> Floats:
            return self.misfit(curve + self._correction)

        if self.kept.sum() < len(self.values) + 4:
            raise InputError("Too few samples lie near any curve. Check the file and time 0.")
        self.values = descend(self.model, corrected, self.values, design=self.design).values
        curve, columns = slopes(self.model, self.values, self.design)
        curve = curve + self._correction
        signal, sensor = self.problem.signal, self.problem.sensor
        self.gain, self.baseline = sensor.solve(curve[self.kept], signal[self.kept], self.whiten)
        self.fitted = self.gain * curve + self.baseline
        self.residuals = (signal - self.fitted)[self.kept]
        self.jacobian = np.column_stack([self.gain * columns, sensor.columns(curve)])[self.kept]

    def _assess(self) -> None:
        if self.counts:
            self.errors = self.counts.errors(self.jacobian)
            return
        time, place = self.problem.time[self.kept], self.problem.place[self.kept]
        gaps = np.where(np.diff(place) == 0, np.diff(time), np.inf)
        self.noise = MeasuredNoise(gaps, self.fitted[self.kept], self.residuals, self.jacobian)
        self.errors = self.noise.errors()

    def p_value(self, patterns: Floats) -> float:
        """The p-value of a test that `patterns`, shape (kept, k), explain none of the residuals."""
        if self.counts:
            return self.counts.p_value(patterns, self.residuals, self.jacobian)
        return self.noise.p_value(patterns)

    def obstacle(self, name: str) -> Diagnostic | None:
        """What holds a parameter where it is, if it is not the recording."""
        value = self.values[name]
        if any(abs(value - bound) <= 1e-4 * value for bound in self.problem.bounds[name]):
            return Diagnostic("it lies on a bound. Widen {key}.", key=bounds_key(name))
        for factor in (0.99, 1.01):
            if error := self.model.refusal(self.values | {name: value * factor}, self.design):
                return error.diagnostic.within("the model can go no further. ")
        return None
