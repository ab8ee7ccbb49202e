"""What both decoders do to a recording first. Times are in nominal symbol intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, median_filter, percentile_filter

from analytic.aliases import Bits, Floats, Integers
from particlesim.measured.outliers import FAR, Mask, hampel

_NARROW = 5  # samples, whose median a single outlier or a pair cannot move
_WIDE = 9  # symbols, whose median a burst of a few symbols cannot move
_MARGIN = 2.5  # times the pulses' height, which an outlier must exceed
_KEYED = 4  # times that a level must return to be one of the keying's own
_STRAY = 4  # samples around each overload that may lie outside the signal's range
_HELD = 4  # equal samples, which noise seldom gives at an extreme
_APART = 0.2  # of the signal's range, by which a rail lies clear of it
_JUMP = 1.5  # times the signal's own steepest steps


class Preprocessed(NamedTuple):
    """N samples without outliers. The sensor read `offset` + `scale` × `signal`."""

    time: Floats  # (N,), rising strictly
    signal: Floats  # (N,), from −2 to 2, so that the sensor's unit has no effect
    offset: float
    scale: float
    step: float  # the median sampling interval
    outliers: Floats  # the times of the samples that were left out

    def averaged(self, first: float, width: float) -> tuple[Floats, Floats]:
        """The mean time and signal in each bin that holds a sample. One bin starts at `first`."""
        bins = np.floor((self.time - first) / width)
        return _means(bins, self.time), _means(bins, self.signal)

    def resampled(self, edges: Floats) -> Floats:
        """The mean, between `edges`, of the line through the samples. Bins may hold no sample."""
        knots = np.union1d(self.time, edges)
        heights = np.interp(knots, self.time, self.signal)
        area = np.append(0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2))
        return np.asarray(np.diff(np.interp(edges, knots, area)) / np.diff(edges))


def preprocess(
    time: Floats, signal: Floats, patterns: Sequence[Bits], active: int = 24, pulse: float = 0.0
) -> Preprocessed:
    """Average the samples that share a time, leave out the outliers, and scale the rest.

    Three facts keep pulses from being taken for outliers. The known `patterns` were sent, with a
    bit for each `pulse`, or else for each symbol. Somewhere, a quarter of `active` consecutive
    symbols hold a pulse. And none is shorter than `pulse`, if that is known.
    """
    time, signal = np.unique(time), _means(time, signal)
    step = float(np.median(np.diff(time)))
    is_kept = ~_overloads(time / (pulse or 1), signal, patterns)
    is_kept[is_kept] = ~_outliers(time[is_kept], signal[is_kept], step, active, pulse)
    kept = signal[is_kept]
    offset = float(kept.max() / 2 + kept.min() / 2)  # divided first, so that nothing overflows
    scale = float(kept.max() / 4 - kept.min() / 4) or 1.0
    return Preprocessed(time[is_kept], (kept - offset) / scale, offset, scale, step, time[~is_kept])


def _overloads(slots: Floats, signal: Floats, patterns: Sequence[Bits]) -> Mask:
    """Where the signal is stuck at an extreme value, such as 9999 or the rail of a converter.

    That can last too long for a median. The nearer the value is to the other samples, the more it
    takes to tell it from a saturated signal. The few samples on the way to it go with it. A level
    of the keying, such as a clipped peak or a count of 0, is kept.
    """
    is_overload, signal = np.zeros(signal.size, dtype=bool), signal / 4  # so nothing overflows
    held = signal[1:][signal[1:] == signal[:-1]]
    extremes = {held.min(), held.max()} if held.size else set()
    values = [value for value in extremes if not _is_keyed(slots, signal == value, patterns)]
    is_other = ~np.isin(signal, values)
    if not (values and (others := np.sort(signal[is_other])).size):
        return is_overload
    trimmed = min(_STRAY * (_runs(~is_other)[0].size + 1), others.size // 10)
    low, high = others[trimmed], others[-1 - trimmed]
    beyond = np.maximum(low - signal, signal - high)
    steps = np.diff(signal, prepend=signal[0], append=signal[-1])
    usual = np.sort(steps[np.append(True, is_other) & np.append(is_other, True)])
    fall, rise = usual[[min(_STRAY, usual.size // 100), -1 - min(_STRAY, usual.size // 100)]]
    longest = max(np.diff(_runs(each > 0), axis=0).max(initial=0) for each in patterns)
    for value in values:
        distance = max(low - value, value - high)
        is_near = abs(signal - value) < distance / 2
        if distance < 0 or low == high or _is_keyed(slots, is_near, patterns):
            continue
        if distance > high - low:
            is_overload |= binary_propagation(is_near, mask=beyond > high - low)
            continue
        margin = max(_APART * (high - low), 2 * np.diff(np.unique(others)).min())
        firsts, ends = _runs(signal == value)
        spans = np.where(ends - firsts >= _HELD, slots[ends - 1] - slots[firsts], 0)
        edges = steps[[firsts, ends]]
        is_steep = ((edges < _JUMP * fall) | (edges > _JUMP * rise)) & (spans >= 1)
        # A run of 1s may take the signal as far, but not for longer than it lasts.
        is_apart = (distance > margin) & (abs(edges) >= distance) & (spans > longest)
        # Before its first pulse, a signal may rest at a level that it never comes back to.
        is_stuck = ((is_steep | is_apart) & (abs(edges) > margin)).any(axis=0) & (firsts > 0)
        starts = np.isin(np.arange(signal.size), firsts[is_stuck])
        is_overload |= binary_propagation(starts, mask=(signal == value) | (beyond > margin))
    return is_overload


def _is_keyed(slots: Floats, is_level: Mask, patterns: Sequence[Bits]) -> bool:
    """Whether a level somewhere returns nearly as often as the 1s that open one of the patterns."""
    returns = np.unique(np.floor(slots[_runs(is_level)[0]]))
    for pattern in patterns if returns.size >= _KEYED else ():
        runs = _runs(pattern > 0)[0, : 2 * _KEYED]
        waits = runs.size * 3 // 4 - 1  # the first pulses may be missing
        if waits < 1 or (returns[waits:] - returns[:-waits] <= np.ptp(runs) + 1).any():
            return True
    return False


def _runs(mask: Mask) -> Integers:
    """Where each run of True begins, and where the next False is; shape (2, runs)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).T


def _outliers(time: Floats, signal: Floats, step: float, active: int, pulse: float) -> Mask:
    """Three Hampel filters, each on the samples that the one before has kept.

    The first median spans half a pulse, so it finds outliers however frequent they are. The second
    is wide, for bursts, and the third narrow, for lone samples. Pulses depart from those two as
    well, so their floors lie well above the pulses.
    """
    window = min(round(_WIDE / step), signal.size // 2) | 1
    smooth = median_filter(signal, min(round(pulse / 2 / step) | 1, window), mode="mirror")
    is_outlier = hampel(signal - smooth, window, smooth.max() / 4 - smooth.min() / 4, FAR)
    height = 0.0
    for width in (window, _NARROW):
        rows = np.flatnonzero(~is_outlier)
        residuals = signal[rows] - median_filter(signal[rows], width, mode="mirror")
        earlier, height = height, _pulse_height(time[rows], residuals, active)
        if not (floor := max(_MARGIN * height, earlier / 2)):  # too few pulses to tell
            break
        is_outlier[rows] = hampel(residuals, window, floor)
    return is_outlier


def _pulse_height(time: Floats, residuals: Floats, symbols: int) -> float:
    """The residual that a quarter of so many consecutive `symbols` reach, where it is largest."""
    firsts = np.unique(np.floor(time), return_index=True)[1]
    largest = np.maximum.reduceat(abs(residuals), firsts)
    return float(percentile_filter(largest, 75, min(symbols, largest.size), mode="wrap").max())


def _means(keys: Floats, values: Floats) -> Floats:
    """Of the values that share a key, in the order of the keys."""
    rows = np.unique(keys, return_inverse=True)[1]
    return np.asarray(np.bincount(rows, values / np.bincount(rows)[rows]), dtype=float)
