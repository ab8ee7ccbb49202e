"""Fit physical parameters to a measured trace, through the Markov model."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.interpolate import CubicSpline

from analytic.aliases import Floats, Integers
from analytic.bounds import standard_deviations
from analytic.channel import Channel
from analytic.checks import InputError, bits
from analytic.frame import Frame
from analytic.moments import require_independence
from analytic.parameters import value_of, with_values
from particlesim.measured import curves
from particlesim.measured.fitted import ParameterFit
from particlesim.measured.recording import Recording
from particlesim.receiver.settings import ReceiverSettings

_MAX_DISTANCES = 50
_SCAN_SAMPLES, _SCAN_RELEASES = 2000, 10
_REACH = math.log(2)  # how far one round may move a parameter from its grid's design point
Values = dict[str, float]


def fit(
    recording: Recording,
    channel: Channel,
    frame: Frame,
    receiver: ReceiverSettings,
    *,
    symbols: ArrayLike | None = None,
) -> ParameterFit:
    """Least squares for what `receiver.estimate` names, with the sensor's gain and baseline.

    Time 0 is the first release. `symbols` is what was sent; by default the frame's pilots, and
    the samples after them are left out if data follow. Several distances are pooled.
    """
    problem = _Problem(recording, channel, frame, receiver, symbols)
    values, refinement, last = problem.starting_values(), 1, None
    for _ in range(30):
        grid = problem.grid(values, refinement)
        result, is_inside = problem.solve(grid, values)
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


def _agree(coarse: ParameterFit, fine: ParameterFit) -> bool:
    """The grid's error is second order, so a third of the change is what remains of it."""
    return not any(
        abs(coarse.values[name] - value) / 3 > max(0.2 * fine.errors[name], 1e-4 * abs(value))
        for name, value in fine.values.items()
        if name not in ("gain", "baseline", "molecules")
    )


class _Problem:
    def __init__(
        self,
        recording: Recording,
        channel: Channel,
        frame: Frame,
        receiver: ReceiverSettings,
        symbols: ArrayLike | None,
    ) -> None:
        require_independence(channel)
        self._channel, self._frame, self._receiver = channel, frame, receiver
        self.names = [name for name in receiver.estimated if name != "molecules"]
        if not self.names:
            raise InputError(
                'Name a channel\'s parameter to fit: receiver.estimate = ["velocity"].'
            )
        sent = bits("symbols", frame.pilots if symbols is None else symbols)
        self._releases = np.flatnonzero(sent) * frame.symbol_interval
        known = recording.time <= (
            sent.size * frame.symbol_interval if frame.data_symbols and symbols is None else np.inf
        )
        self._notes = recording.notes
        if not known.all():
            self._notes += (
                f"Only the {known.sum():,} samples within the pilots are used. See --bits.",
            )
        self._time, self._signal = recording.time[known], recording.signal[known]
        if (
            not sent.any()
            or (self._time > 0).sum() < len(self.names) + 5
            or np.ptp(self._signal) == 0
        ):
            raise InputError(
                "The fit needs a 1 among the known symbols, and a changing signal after time 0."
            )
        places = (
            np.full(known.size, channel.distance)
            if recording.distance is None
            else recording.distance
        )
        self._place = places[known]
        self._places = np.unique(self._place)
        if self._places.size > (1 if "distance" in self.names else _MAX_DISTANCES):
            raise InputError(
                f"The file has {self._places.size} distances. A fit pools up to {_MAX_DISTANCES}, "
                "and estimates the distance from one alone. Split the file."
            )
        self._span = float(self._time.max())
        self._bounds = {n: getattr(receiver, f"{n}_bounds") or (0.0, math.inf) for n in self.names}

    def starting_values(self) -> Values:
        """The best of a scan over arrival times and Péclet numbers, on the free-space pulse."""
        early = (
            self._time
            <= np.append(self._releases, np.inf)[min(_SCAN_RELEASES, self._releases.size)]
        )
        rows = np.flatnonzero(early)[:: early.sum() // _SCAN_SAMPLES + 1]
        span = max(float(self._time[rows].max()), 1e-300)
        trials = {
            tuple(values.items()): values
            for arrival, peclet in itertools.product(
                np.geomspace(span / 500, span, 70), np.geomspace(2, 2000, 7)
            )
            for values in [self._guess(arrival, peclet)]
        }

        def misfit(values: Values) -> float:
            v, d = (
                values.get(name, getattr(self._channel, name)) for name in ("velocity", "diffusion")
            )
            model = self._curve(
                values, rows, lambda x: curves.free_space_cir(x, v, d or 1e-300, span)
            )
            residuals, (gain, _) = _project(model, self._signal[rows])
            return float(residuals @ residuals) if gain > 0 else math.inf

        return min(trials.values(), key=misfit)

    def grid(self, values: Values, refinement: float) -> Channel:
        if not curves.is_continuum(self._channel):
            return self._channel
        distance = values.get("distance")
        nearest, farthest = (
            (distance, min(2 * distance, self._channel.length))
            if distance
            else self._places[[0, -1]]
        )
        return curves.regridded(self._channel, values, nearest, farthest, refinement)

    def solve(self, grid: Channel, start: Values) -> tuple[ParameterFit, bool]:
        """The fit within a factor of two of `start`, and whether it lies inside that range."""
        known, rows = vars(grid) | start, np.arange(self._time.size)
        width = curves.pulse_timing(
            start.get("distance", self._places[0]) or grid.dx, known["velocity"], known["diffusion"]
        )[1]
        origin = np.array(list(start.values()))
        with np.errstate(divide="ignore"):
            bounds = np.log(np.array([self._bounds[name] for name in start]).T / origin)

        def model(u: Floats) -> Floats:
            values = dict(zip(start, (origin * np.exp(u)).tolist(), strict=True))
            # A sensor of one cell stays as long as the scenario's, whatever the grid.
            size = 1.0 if grid.receiver_length else self._channel.dx / grid.dx
            return size * self._curve(
                values,
                rows,
                lambda x: curves.markov_cir(
                    with_values(grid, values | {"distance": x}), self._span, width / 8
                ),
            )

        def residuals(u: Floats) -> Floats:
            try:
                return _project(model(u), self._signal)[0] / float(self._signal.std())
            except InputError:  # a trial step left the channel; the solver then shortens it
                if not u.any():
                    raise
                return np.full(rows.size, 10.0)

        box = np.clip(bounds, -_REACH, _REACH)
        u = optimize.least_squares(
            residuals, np.zeros(origin.size), bounds=box, x_scale=0.1, ftol=1e-7
        ).x
        curve = model(u)
        misses, (gain, baseline) = _project(curve, self._signal)
        slopes = [gain * (curve - model(u - 1e-5 * step)) / 1e-5 for step in np.eye(u.size)]
        jacobian = np.array([*slopes, curve, np.ones(curve.size)])
        errors = standard_deviations(jacobian @ jacobian.T) * math.sqrt(
            misses @ misses / (rows.size - len(jacobian)) + 1e-300
        )
        errors[: u.size][np.abs(u - bounds).min(axis=0) < 1e-4] = np.inf  # pressed against a bound
        is_weak = ~(errors[: u.size] < 0.25)
        values = origin * np.exp(u)
        names = [*start, "gain", "baseline"]
        found = dict(zip(names, [*values.tolist(), gain, baseline], strict=True))
        spread = dict(zip(names, (errors * [*values, 1, 1]).tolist(), strict=True))
        if "molecules" in self._receiver.estimated:  # the signal is then taken as counts
            for each in (found, spread):
                each["molecules"] = each.pop("gain") * self._frame.molecules
        notes = self._notes
        if gain <= 0 or misses.var() > 0.5 * self._signal.var():
            notes += ("The model explains little of the signal. Check the scenario and time 0.",)
        table = {
            "distance": self._place,
            "time": self._time,
            "signal": self._signal,
            "fit": self._signal - misses,
        }
        result = ParameterFit(
            values=found,
            errors=spread,
            unresolved=tuple(itertools.compress(start, is_weak)),
            table=pd.DataFrame(table).assign(**{n: found[n] for n in start if n == "distance"}),
            grid=grid,
            notes=notes,
        )
        return result, bool((is_weak | (np.abs(u) < _REACH - 1e-3)).all())

    def _guess(self, arrival: float, peclet: float) -> Values:
        distance, velocity = float(self._places[0]) or self._channel.dx, self._channel.velocity
        values = {
            name: value_of(name, self._channel, self._frame)
            or value_of(name, Channel(), self._frame)
            for name in self.names
        }
        if "velocity" in values:
            velocity = values["velocity"] = distance / arrival
        elif "distance" in values:
            reach = velocity * arrival + math.sqrt(2 * self._channel.diffusion * arrival)
            distance = values["distance"] = float(
                np.clip(reach, self._channel.dx, 0.98 * self._channel.length)
            )
        if "diffusion" in values:
            values["diffusion"] = velocity * distance / peclet or distance**2 / (2 * arrival)
        return {name: float(np.clip(value, *self._bounds[name])) for name, value in values.items()}

    def _curve(self, values: Values, rows: Integers, cir: Callable[[float], CubicSpline]) -> Floats:
        """Expected counts at `rows`."""
        model = np.empty(rows.size)
        for place in self._places:
            here = self._place[rows] == place
            spline, times = cir(values.get("distance", float(place))), self._time[rows][here]
            releases = self._releases[self._releases <= times.max(initial=0)]
            model[here] = curves.superposed(spline, times, releases, self._frame.release_duration)
        return self._frame.molecules * model


def _project(model: Floats, signal: Floats) -> tuple[Floats, tuple[float, float]]:
    """The residuals of signal ≈ gain × model + baseline, and those two."""
    centred = model - model.mean()
    gain = float(centred @ signal / (centred @ centred + 1e-300))
    baseline = float(signal.mean() - gain * model.mean())
    return signal - gain * model - baseline, (gain, baseline)
