"""What physics says of a response: it is causal, smooth, and mostly of one sign."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from analytic.aliases import Floats
from particlesim.measured.packets.bins import PER_SLOT

_SKEW = 0.65  # the standard deviation of the logarithm of the time since the front arrived
_TAIL = 6  # rise times after the peak, by which a pulse has fallen to 1%
_LOCAL, _ANYWHERE = 0.3, 0.12  # a response's departure, as shares of the pulse there and its peak
_SMOOTH = 0.3  # rise times, over which the departure keeps its value
_SIZE = 0.3  # the doubt about the area, as a share of it
_NEGLIGIBLE = 3e-4  # of the largest variance


def shape(taps: int, peak: float, rise: float) -> Floats:
    """A log-normal pulse of unit area, which is zero until `rise` bins before its `peak`."""
    since_front = np.maximum(1 + (np.arange(taps) - peak) / rise, 1e-3)
    values = np.exp(-0.5 * (np.log(since_front) / _SKEW) ** 2)
    return np.asarray(values / values.sum())


@dataclass(frozen=True, eq=False)
class Pulse:
    """A Gaussian prior: response = mean + modes @ (independent standard normals).

    The departures let a response have a second path, or the surge that a pump itself causes.
    """

    area: float
    peak: float
    rise: float

    @cached_property
    def mean(self) -> Floats:
        """Shape (L,), from the time of the pumping on."""
        taps = int(self.peak + _TAIL * self.rise) + 4 * PER_SLOT
        return self.area * shape(taps, self.peak, self.rise)

    @cached_property
    def modes(self) -> Floats:
        """Shape (L, R): the main components of a Matérn process that is largest under the pulse."""
        size, lags = abs(self.mean), np.arange(self.mean.size)
        fading = np.minimum(1, 2 * (lags.size - lags) / (lags.size - self.peak))
        spread = _LOCAL * gaussian_filter1d(size, self.rise / 3) + _ANYWHERE * size.max() * fading
        apart = 3**0.5 * abs(lags[:, None] - lags) / (_SMOOTH * self.rise)
        covariance = np.outer(spread, spread) * (1 + apart) * np.exp(-apart)
        variances, modes = np.linalg.eigh(covariance + _SIZE**2 * np.outer(size, size))
        kept = variances > _NEGLIGIBLE * variances[-1]
        return np.asarray(modes[:, kept] * variances[kept] ** 0.5)
