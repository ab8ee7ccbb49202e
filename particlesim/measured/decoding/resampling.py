"""A recording that can be read on any clock."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from analytic.aliases import Floats

_MAX_WIDTH = 5
_BLUR = 1.5  # slots: overlapping means round off edges too sharp for the slots to follow


class Resampler:
    """Means of a recording in slots 1/X symbol apart, however unevenly it was sampled.

    Attributes:
        time: In nominal symbol intervals, rising strictly, shape (n,).
        signal: With mean 0 and variance 1, so that the sensor's unit has no effect; shape (n,).
        width: X, the slots per symbol.
    """

    def __init__(self, time: Floats, signal: Floats) -> None:
        self.time, rows = np.unique(time, return_inverse=True)
        largest = float(np.abs(signal).max())  # divided out first, so that squares stay in range
        signal = np.bincount(rows, signal / largest) / np.bincount(rows)
        mean, spread = float(signal.mean()), float(signal.std()) or 1.0
        self.signal = (signal - mean) / spread
        self._zero, self._unit = mean * largest, spread * largest
        step = float(np.median(np.diff(self.time)))
        self.width = int(np.clip(round(1 / step), 2, _MAX_WIDTH))
        self._area = cumulative_trapezoid(self.signal, self.time, initial=0)
        self._reach = max(0.5 / self.width, 0.75 * step)

    def means(self, centres: Floats) -> Floats:
        """The mean around each centre. Beyond its ends the recording stays level."""
        half = _BLUR / self.width / 2
        return (self._area_to(centres + half) - self._area_to(centres - half)) / (2 * half)

    def covers(self, centres: Floats) -> Floats:
        """1 where a slot was measured, and 0 in a gap or beyond the ends."""
        after = np.searchsorted(self.time, centres).clip(1, self.time.size - 1)
        nearest = np.minimum(abs(self.time[after] - centres), abs(self.time[after - 1] - centres))
        return np.asarray(nearest <= self._reach, dtype=float)

    def in_sensor_units(self, values: Floats) -> Floats:
        return self._zero + self._unit * values

    def _area_to(self, ends: Floats) -> Floats:
        before = (np.searchsorted(self.time, ends) - 1).clip(0, self.time.size - 1)
        height = (self.signal[before] + np.interp(ends, self.time, self.signal)) / 2
        return np.asarray(self._area[before] + height * (ends - self.time[before]))
