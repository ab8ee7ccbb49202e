"""A recording as the decoder reads it. Times are in nominal symbol intervals."""

import numpy as np
import scipy  # which loads the slow scipy.signal only on first use
from scipy.ndimage import gaussian_filter1d

from analytic.aliases import Bits, Floats, Integers
from particlesim.measured.preprocessing import preprocess

ORDER = 4  # samples that the filter sees one by one
MEMORIES = (1, 3, 9, 27)  # symbols: running means over these times add up to any smooth tail
FREEDOM = 15  # degrees of freedom of the Student's t noise
LEAST_NOISE = 1e-4  # keeps a flat stretch or a perfect fit from dividing by zero
_PER_SYMBOL = 4.5  # faster samples are averaged to about this many
_LONGEST_FILL = 200  # samples; the running means have forgotten all before a longer gap
_LOCAL = 6  # symbols over which the size of the noise is judged


class Samples:
    """N samples about `step` apart, without outliers. Gaps are bridged, and marked as not measured.

    Attributes:
        time: Rising strictly, shape (N,).
        signal: Between −2 and 2, so that the sensor's unit has no effect; shape (N,).
        measured: False where the signal is only bridged, shape (N,).
        outliers: The times of the samples that were left out.
        offset, scale: The sensor read `offset` + `scale` × `signal`.
        least_variance: That of rounding. Without it, counts of exactly 0 would seem free of noise.
        past: What precedes each sample, for the signal and for its square; shape (2, N, P).
        innovation: The local standard deviation of what the past alone cannot predict, shape (N,).
        null_density: Each sample's log-density given the past alone, with no symbols; shape (N,).
    """

    def __init__(self, time: Floats, signal: Floats, pilots: Bits) -> None:
        clean = preprocess(time, signal, [pilots])
        time, signal, step = clean.time, clean.signal, clean.step
        self.outliers, self.offset, self.scale = clean.outliers, clean.offset, clean.scale
        resolution = np.diff(np.unique(signal)).min(initial=4.0)
        self.least_variance = float(resolution**2 / 12 + LEAST_NOISE**2)
        if (merged := round(1 / step / _PER_SYMBOL)) > 1:
            time, signal = clean.averaged(time[0] - step / 2, merged * step)
            step *= merged
        self.step = step

        steps = np.round(np.diff(time) / step - 0.25).clip(1, _LONGEST_FILL).astype(int)
        kept = np.append(0, np.cumsum(steps))
        self.time = np.interp(np.arange(kept[-1] + 1), kept, time)
        self.signal = np.interp(self.time, time, signal)
        self.measured = np.isin(np.arange(self.time.size), kept)
        self._fit_autoregression()

    def leave_out(self, rows: Integers) -> None:
        """Treat these samples as outliers."""
        self.outliers = np.union1d(self.outliers, self.time[rows])
        self.measured[rows] = False
        self.signal = np.interp(self.time, self.time[self.measured], self.signal[self.measured])
        self._fit_autoregression()

    def between(self, first: float, last: float) -> Integers:
        """The rows that were measured between two times."""
        low, high = np.searchsorted(self.time, [first, last])
        return np.asarray(low + np.flatnonzero(self.measured[low:high]))

    def _fit_autoregression(self) -> None:
        self.past = np.stack([_past(self.signal**power, self.step) for power in (1, 2)])
        design = np.column_stack([self.past[0], np.ones(self.time.size)])
        self.innovation = np.ones(self.time.size)
        for _ in range(2):
            weight = self.measured / self.innovation
            solution = np.linalg.lstsq(design * weight[:, None], self.signal * weight)[0]
            squares = (self.signal - design @ solution) ** 2
            sums = gaussian_filter1d([squares * self.measured, self.measured], _LOCAL / self.step)
            self.innovation = np.sqrt(sums[0] / (sums[1] + 1e-12) + self.least_variance)
        self.null_density = log_density(squares / self.innovation**2, self.innovation**2)


def log_density(relative: Floats, variance: Floats) -> Floats:
    """Of Student's t noise, up to a constant; `relative` is residual² / `variance`."""
    return np.asarray(-(np.log(variance) + (FREEDOM + 1) * np.log(1 + relative / FREEDOM)) / 2)


def _past(values: Floats, step: float) -> Floats:
    """The last ORDER values, newest first, and running means of those before; shape (N, P)."""
    padded = np.pad(values - values[0], (ORDER + 1, 0))
    columns = [padded[ORDER - lag : -lag - 1] for lag in range(ORDER)]
    for memory in MEMORIES:
        kept = np.exp(-step / memory)
        columns.append(scipy.signal.lfilter([1 - kept], [1, -kept], padded[: values.size]))
    return np.asarray(np.column_stack(columns) + values[0])
