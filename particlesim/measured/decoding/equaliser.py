"""The decoder's model of a recording, and the symbols that are likeliest under it.

In slot n = kX + q of symbol k, the recording y obeys

    y_n − Σ_i φ_i y_{n−i} = b_n + g_n (Σ_ℓ a_{k−ℓ} h_{ℓq} + e_n).

The filter φ takes out the response's long tail and the correlation of the misfit, which leaves
a few taps h and nearly white noise e. The baseline b, the gain g and the clock drift.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytic.aliases import Bits, Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.resampling import Resampler
from particlesim.receiver.likelihood import Evidence
from particlesim.receiver.viterbi import search_per_survivor, symbol_probabilities

LAGS = 5  # symbols that the taps cover
ORDER = 3  # slots that the filter looks back
LEAD_IN = 2  # the first symbols count less: whatever preceded the frame still rings in them
_LEAD_IN_WEIGHT = 0.1
# A variance far above the signal turns the detector's Poisson metric into least squares. Beyond
# _SHIFT / _LEAST_WEIGHT, rounding would drown the signal.
_SHIFT = 300.0
_LEAST_WEIGHT = 1e-4
_LEAST_SHIFT = 0.05  # of the largest tap
_CAUTION = 2.5  # on the noise's variance: slots overlap, and the fit flatters its own decisions


class Slots(NamedTuple):
    """The N slots of a run of symbols, read on the present clock."""

    positions: Floats  # (N,), in symbols from the frame's start
    signal: Floats  # (N,), y
    earlier: Floats  # (N, ORDER), y in the slots before
    gain: Floats  # (N,), g
    weight: Floats  # (N,), 0 where nothing was measured
    levelled: Floats  # (N,), the left side less b, over g: taps and noise alone


class Equaliser:
    """The model's parameters for `count` symbols from `start`, in nominal symbol intervals.

    The clock is first taken to make each symbol 1 + `rate` long.

    Attributes:
        taps: h, flat, shape (LAGS · X,).
        opening_taps: h as last fitted with the frame's first symbols in view.
        filter: φ, oldest slot first, shape (ORDER,).
        offset: How far the clock is behind the nominal one at each knot, the start included.
        log_gain: log g at each knot.
        baseline: b at each knot.
        noise: The standard deviation of e; 0 before the first fit.
        shot: How the variance of e grows with the pulse, as that of counts does; else 0.
        quiet: The variance of e where there is no pulse, if `shot` is not 0.
    """

    def __init__(self, resampler: Resampler, count: int, start: float, rate: float) -> None:
        knots = count // drift.SPACING + 2
        self.resampler = resampler
        self.taps, self.filter = np.zeros(LAGS * resampler.width), np.zeros(ORDER)
        self.opening_taps = self.taps.copy()
        self.offset = start + rate * drift.SPACING * np.arange(knots, dtype=float)
        self.log_gain, self.baseline = np.zeros(knots), np.zeros(knots)
        self.noise = self.shot = self.quiet = 0.0

    def times(self, positions: Floats) -> Floats:
        """The recording's time at `positions`, which count symbols from the frame's start."""
        return positions + drift.between(self.offset, positions)

    def read(self, first: int, last: int) -> Slots:
        """The slots of the symbols from `first` up to `last`."""
        width = self.resampler.width
        positions = (np.arange(first * width - ORDER, last * width, dtype=float) + 0.5) / width
        times, positions = self.times(positions), positions[ORDER:]
        history = sliding_window_view(self.resampler.means(times), ORDER + 1)
        signal, earlier = history[:, -1], history[:, :-1]
        gain = np.exp(drift.between(self.log_gain, positions))
        weight = self.resampler.covers(times[ORDER:])
        weight[positions < LEAD_IN] *= _LEAD_IN_WEIGHT
        pulses = signal - earlier @ self.filter - drift.between(self.baseline, positions)
        return Slots(positions, signal, earlier, gain, weight, pulses / gain)

    def detect(self, first: int, last: int, known: Bits) -> tuple[Bits, Floats]:
        """The symbols from `first` up to `last`, which begin with `known`; and P(each is 1)."""
        slots, width = self.read(first, last), self.resampler.width
        if first:  # the detector assumes an empty channel before its first symbol
            slots.weight[: LAGS * width] = 0
        size = np.abs(self.taps).max() + self.noise
        taps, shift, unit = (
            self.taps.reshape(LAGS, width) / size,
            _SHIFT,
            (self.noise / size) ** 2 / _SHIFT,
        )
        if self.shot:  # the Poisson metric itself then fits, with the pulses pointing up
            size, taps = size * np.sign(self.shot), taps * np.sign(self.shot)
            lowest = -np.minimum(taps, 0).sum(axis=0).min()
            unit = self.shot / size
            shift = max(self.quiet / size**2 / unit, lowest + _LEAST_SHIFT)
        variance = (shift / np.maximum(slots.weight, _LEAST_WEIGHT)).reshape(-1, width)
        # A spike must not turn a count negative; and an unmeasured slot must say nothing.
        levelled = np.where(slots.weight > 0, slots.levelled / size, 0).clip(-shift, _SHIFT)
        counts = levelled.reshape(-1, width) + variance
        symbols, metrics = search_per_survivor(
            Evidence(counts, variance, counts, 0.0),
            taps,
            np.ones(last - first),
            known,
            LAGS - 1,
        )
        # Back from the detector's variance to that of the noise. Impossible branches stay so.
        relative = (metrics - metrics.max(axis=1, keepdims=True)).clip(-1e6)
        return symbols, symbol_probabilities(relative / unit / _CAUTION)
