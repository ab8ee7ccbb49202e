"""The samples that a fit uses, and the model's curve at them."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from analytic.aliases import Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import bits
from analytic.inputs.errors import InputError
from analytic.moments import require_independence
from analytic.parameters import require_parameters
from particlesim.measured.fitting.curves import superposed
from particlesim.measured.recording import Recording
from particlesim.receiver.settings import ReceiverSettings

_MAX_DISTANCES = 50
Values = dict[str, float]


class Problem:
    def __init__(
        self,
        recording: Recording,
        channel: Geometry,
        frame: Frame,
        receiver: ReceiverSettings,
        symbols: ArrayLike | None,
    ) -> None:
        require_independence(channel)
        require_parameters(channel, set(receiver.estimated) - vars(channel).keys())
        self.channel, self.frame, self.notes = channel, frame, recording.notes
        self.gain_is_molecules = "molecules" in receiver.estimated
        self.names = [name for name in receiver.estimated if name != "molecules"]
        if not self.names:
            raise InputError(
                'Name a parameter of the channel, as in receiver.estimate = ["velocity"].'
            )
        self.bounds = {n: getattr(receiver, f"{n}_bounds") or (0.0, math.inf) for n in self.names}

        sent = bits("symbols", frame.pilots if symbols is None else symbols)
        self.releases = np.flatnonzero(sent) * frame.symbol_interval
        unknown_follow = frame.data_symbols and symbols is None
        known = recording.time <= (sent.size * frame.symbol_interval if unknown_follow else np.inf)
        if not known.all():
            self.notes += (f"Only the {known.sum():,} samples of the pilots are used. See --bits.",)
        self.time, self.signal = recording.time[known], recording.signal[known]
        if not sent.any() or (self.time > 0).sum() < len(self.names) + 5 or not np.ptp(self.signal):
            raise InputError(
                "The fit needs a 1 among the known symbols, and a signal that changes after "
                "time 0; only "
                f"{(self.time > 0).sum():,} samples lie within those symbols. "
                "Check frame.pilots and --bits, or use a scenario like tracer-column."
            )
        if self.time.min() > 100 * np.ptp(self.time):
            raise InputError(
                f"The recording starts at {self.time.min():.4g} s, far later than it lasts. "
                "Count its time from the first release."
            )
        if not (channel.velocity or channel.diffusion or {"velocity", "diffusion"} & {*self.names}):
            raise InputError("Nothing moves. Set channel.velocity or channel.diffusion above 0.")

        places = channel.distance if recording.distance is None else recording.distance
        self.place = np.broadcast_to(places, known.shape)[known]
        self.places = np.unique(self.place)
        if self.places[0] < 0 and "distance" not in self.names:
            raise InputError("The file has a negative distance. Measure it from the inlet.")
        if self.places.size > (1 if "distance" in self.names else _MAX_DISTANCES):
            raise InputError(
                f"The file has {self.places.size} distances. A fit pools up to {_MAX_DISTANCES}, "
                "and estimates the distance from one alone. Split the file."
            )

    def curve(self, values: Values, rows: Integers, cir: Callable[[float], CubicSpline]) -> Floats:
        """Expected counts at `rows`, given the CIR at each distance."""
        model = np.empty(rows.size)
        for place in self.places:
            here = self.place[rows] == place
            spline, times = cir(values.get("distance", float(place))), self.time[rows][here]
            releases = self.releases[self.releases <= times.max(initial=0)]
            model[here] = superposed(spline, times, releases, self.frame.release_duration)
        return self.frame.molecules * model


def project(model: Floats, signal: Floats) -> tuple[Floats, float, float]:
    """The residuals of signal ≈ gain × model + baseline, and those two."""
    centred = model - model.mean()
    gain = float(centred @ signal / (centred @ centred + 1e-300))
    baseline = float(signal.mean() - gain * model.mean())
    return signal - gain * model - baseline, gain, baseline
