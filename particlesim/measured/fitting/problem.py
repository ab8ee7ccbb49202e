"""What a fit is given: the samples that it uses, the releases, and what is known of the sensor."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.alphabet import symbols_of
from analytic.demands import opened, resolve
from analytic.frame import MAX_SAMPLES, Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import finite_numbers
from analytic.inputs.errors import InputError, refusal
from analytic.moments import require_linear
from analytic.parameters import own_fields, quantity_of, require_parameters, value_of
from analytic.setup import Setup
from particlesim.measured.outliers import Mask
from particlesim.measured.recording import Recording
from particlesim.receiver.settings import ReceiverSettings

_MAX_DISTANCES = 50

Values = dict[str, float]  # of the parameters that are searched
Whitening = Callable[[Floats], Floats]  # of columns of samples, shape (n, k)


class Sensor(NamedTuple):
    """signal = gain × curve + baseline. Each is held at its number, or fitted if it is None."""

    gain: float | None
    baseline: float | None
    is_rising: bool = False  # a fitted gain may not be negative

    def columns(self, curve: Floats) -> Floats:
        """∂signal/∂(gain, baseline), for those that are fitted; shape (n, 0 to 2)."""
        is_free = [self.gain is None, self.baseline is None]
        return np.column_stack([curve, np.ones(curve.size)])[:, is_free]

    def solve(self, curve: Floats, signal: Floats, whiten: Whitening) -> tuple[float, float]:
        """The gain and the baseline that leave the least whitened residuals."""
        rest = signal - (self.gain or 0) * curve - (self.baseline or 0)
        both = whiten(np.column_stack([self.columns(curve), rest]))
        products = both.T @ both
        scale = np.sqrt(products.diagonal()[:-1]) + 1e-150
        normal = products[:-1, :-1] / scale / scale[:, None] + 1e-13 * np.eye(scale.size)
        free = (np.linalg.solve(normal, products[:-1, -1] / scale) / scale).tolist()
        gain = free[0] if self.gain is None else self.gain
        if self.is_rising and gain < 0:
            return self._replace(gain=0.0).solve(curve, signal, whiten)
        return gain, free[-1] if self.baseline is None else self.baseline


class Problem:
    """A checked fit. `given` is the scenario's channel, and `grid` the same on a grid.

    `releases` are the times at which molecules leave, and `amounts` their shares of the frame's.
    """

    def __init__(
        self,
        recording: Recording,
        channel: Geometry,
        frame: Frame,
        receiver: ReceiverSettings,
        symbols: ArrayLike | None,
        *,
        normalised: bool,
        gain: float | None,
        baseline: float | None,
    ) -> None:
        if frame.shares.shape[2] > 1:
            raise refusal(
                "fit takes one channel, but each species has its own.",
                advice="Keep the species that was recorded, and give its share in each symbol in "
                "place of {frame.modulation}: {frame.alphabet} = [[1], [0]] is the first of two.",
            )
        if frame.species:  # a lone one's values are the channel's
            channel = replace(channel, **own_fields(channel, frame.species[0].own))
            frame = replace(frame, species=())
        require_parameters(channel, receiver.estimated, regrids=hasattr(channel, "regridded"))
        self.given, self.frame, self.notes = channel, frame, recording.notes
        self.names = [name for name in receiver.estimated if name != "molecules"]
        if not self.names:
            raise refusal(
                'Name a parameter of the channel, as in {receiver.estimate} = ["velocity"].'
            )
        seeks_motion = "velocity" in self.names or "diffusion" in self.names
        if not (channel.velocity or channel.diffusion or seeks_motion):
            raise refusal("Nothing moves. Set {channel.velocity} or {channel.diffusion} above 0.")
        self.seeks_molecules = "molecules" in receiver.estimated
        self._hold(normalised, _number("gain", gain), _number("baseline", baseline))
        known = self._select(recording, symbols)
        self._group(recording, known)

        taken: dict[str, Any] = {
            name: pair for name in self.names if (pair := receiver.given_bounds(name))
        }
        self.bounds = {name: taken.get(name, (0.0, math.inf)) for name in self.names}
        if recording.distance is not None and "distance" not in self.names:
            taken["distance"] = list(self.series)
        seeks = "distance" in self.names and "distance" not in taken
        self.grid = resolve(channel, frame, values=taken, seeks_distance=seeks)
        if self.grid.is_placed:
            self._place(recording, receiver)
        require_linear(Setup.single(self.grid, frame).responses[0])

    def is_open(self, name: str) -> bool:
        """Whether the scenario leaves this key of the grid to be chosen."""
        return isinstance(getattr(opened(self.given), name), str)

    def bounded(self, values: Values) -> Values:
        return {name: float(np.clip(value, *self.bounds[name])) for name, value in values.items()}

    def _place(self, recording: Recording, receiver: ReceiverSettings) -> None:
        """Among placed nodes: pick the sensor, and keep each position within its room."""
        if len(receiver.sensors or self.grid.sensors) > 1 or max(
            receiver.sensors, default=0
        ) >= len(self.grid.sensors):
            cause = "fit takes one sensor's recording, and this channel has {count}."
            raise refusal(
                cause,
                count=len(self.grid.sensors),
                advice="Name it, as in {receiver.sensors} = [0].",
            )
        if recording.distance is not None and "distance" not in self.grid.parameters:
            raise InputError(
                "The file has distances, but this channel has positions. "
                "Split the file, and leave that column out."
            )
        self.grid = self.grid.reading(receiver.sensors)
        for name in self.names:
            if quantity_of(name) == "position" and not receiver.given_bounds(name):
                self.bounds[name] = self.grid.position_range(name)
            elif min(self.bounds[name][0], value_of(name, self.given, self.frame)) < 0:
                cause = "fit seeks values above zero, which {name} is not."
                raise refusal(
                    cause, name=name, advice="Turn its segment round, or use another port."
                )

    def _hold(self, normalised: bool, gain: float | None, baseline: float | None) -> None:
        if not isinstance(normalised, bool | np.bool_):
            raise InputError(f"normalised is {normalised!r}. Give True or False.")
        if gain == 0:
            raise InputError("The gain is 0, so the signal would say nothing. Give another.")
        if normalised:
            if not self.frame.release_duration:
                raise refusal(
                    "--normalised needs an input with a concentration, but the release takes no "
                    "time. Set {frame.release_duration}, or hold --gain and --baseline instead."
                )
            if not self.given.velocity and "velocity" not in self.names:
                raise refusal(
                    "--normalised needs a flow to give the input a concentration. "
                    "Set {channel.velocity}, or hold --gain and --baseline instead."
                )
            if self.seeks_molecules:
                raise refusal(
                    "A normalised signal says nothing of the molecules. Leave them out of "
                    "{receiver.estimate}."
                )
            gain, baseline = gain or 1.0, baseline or 0.0
        self.is_normalised, self.held_gain = bool(normalised), gain
        # The release and the gain scale the signal alike, so one number stands for both.
        is_rising = self.seeks_molecules and (gain or 1) > 0
        self.sensor = Sensor(None if self.seeks_molecules else gain, baseline, is_rising)

    def _select(self, recording: Recording, symbols: ArrayLike | None) -> Mask:
        """The samples that only known symbols can have reached."""
        frame = self.frame
        given = frame.pilots if symbols is None else symbols
        self.sent = sent = symbols_of("symbols", given, len(frame.shares))
        by_slot, slots = frame.table[sent].ravel() / frame.molecules, frame.shares.shape[1]
        self.releases = np.flatnonzero(by_slot) * (frame.symbol_interval / slots)
        self.amounts = by_slot[by_slot > 0]
        unknown_follow = frame.data_symbols and symbols is None
        known = recording.time <= (sent.size * frame.symbol_interval if unknown_follow else np.inf)
        if not known.all():
            self.notes += (f"Only the {known.sum():,} samples of the pilots are used. See --bits.",)
        self.time, self.signal = recording.time[known], recording.signal[known]
        count = int((self.time > (self.releases[0] if self.releases.size else 0)).sum())
        if not self.releases.size or count < len(self.names) + 5 or not np.ptp(self.signal):
            raise refusal(
                "The fit needs a 1 among the known symbols, and a signal that changes after "
                "time 0; only {count:,} samples lie within those symbols.",
                advice="Check {frame.pilots} and --bits, or use a scenario like tracer-column.",
                count=count,
            )
        if self.time.min() > 100 * np.ptp(self.time):
            raise InputError(
                f"The recording starts at {self.time.min():.4g} s, far later than it lasts. "
                "Count its time from the first release."
            )
        self.interval = _common_interval(self.time, frame.symbol_interval)
        # Whether every release falls on a sampling time, which a later slot's need not.
        self.is_aligned = bool(_common_interval(self.time, frame.symbol_interval / slots))
        return known

    def _group(self, recording: Recording, known: Mask) -> None:
        """`series` holds the rows of each distance."""
        given = self.given.distance if recording.distance is None else recording.distance
        self.place = np.broadcast_to(given, known.shape)[known]
        places, firsts = np.unique(self.place, return_index=True)
        if places[0] < 0 and "distance" not in self.names:
            raise InputError("The file has a negative distance. Measure it from the inlet.")
        if places.size > (1 if "distance" in self.names else _MAX_DISTANCES):
            raise InputError(
                f"The file has {places.size} distances. A fit pools up to {_MAX_DISTANCES}, "
                "and estimates the distance from one alone. Split the file."
            )
        ends = [*firsts[1:], self.time.size]
        self.series = dict(zip(places.tolist(), map(slice, firsts, ends), strict=True))


def _number(key: str, value: float | None) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or (number := finite_numbers(key, value)).ndim:
        raise InputError(f"{key} is {value!r}. Give one number.")
    return float(number)


def _common_interval(times: Floats, period: float) -> float | None:
    """The sampling interval, if it divides the `period` and every time; gaps do no harm."""
    gaps = np.diff(np.unique(times))
    if not gaps.size or not (count := round(period / gaps.min())):
        return None
    ticks = times * (count / period)
    is_regular = np.abs(ticks - np.rint(ticks)).max() < 1e-4
    is_dense = ticks.max() < min(20 * times.size, MAX_SAMPLES)
    return period / count if is_regular and is_dense else None
