"""Find samples that no pulse could have made. Times are in nominal symbol intervals."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, percentile_filter

from analytic.aliases import Floats

_NEIGHBOURS = 5  # samples, whose median a single spike or a pair cannot move
_SURROUNDINGS = 9  # symbols, whose median a burst of a few symbols cannot move
_STRETCH = 24  # symbols
_FAR = 2.5  # times what is usual


def gross_spikes(time: Floats, signal: Floats, step: float) -> NDArray[np.bool_]:
    """The samples that leave a running median much further than pulses and noise do anywhere."""
    wide = _departure(signal, min(round(_SURROUNDINGS / step), signal.size // 2) | 1)
    swing = _usual(time, wide)
    if not swing:  # too few pulses to tell what is usual
        return np.zeros(signal.size, dtype=bool)
    spikes = wide > _FAR * swing
    narrow = _departure(signal[~spikes], _NEIGHBOURS)
    spikes[~spikes] = narrow > max(_FAR * _usual(time[~spikes], narrow), swing / 2)
    return spikes


def _departure(signal: Floats, window: int) -> Floats:
    return np.asarray(abs(signal - median_filter(signal, window, mode="mirror")))


def _usual(time: Floats, departure: Floats) -> float:
    """What a quarter of the symbols reach, in the busiest stretch."""
    firsts = np.unique(np.floor(time), return_index=True)[1]
    largest = np.maximum.reduceat(departure, firsts)
    return float(percentile_filter(largest, 75, min(_STRETCH, largest.size), mode="wrap").max())
