"""The recording that decided symbols should have produced."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from analytic.aliases import Bits, Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.equaliser import LAGS, Equaliser
from particlesim.measured.decoding.learning import lagged

POOR_FIT = 0.7  # the share of the variance that trustworthy symbols explain
_MOST_LAGS = 12
_ONSET = 0.15  # of the response's peak


class Rebuilt(NamedTuple):
    times: Floats  # (N,), of the slots, in nominal symbol intervals
    fit: Floats  # (N,), in the resampler's unit
    onset: float  # symbols from a symbol's first slot to the rise of its response
    explained: float  # the share of the levelled recording's variance


def rebuild(model: Equaliser, symbols: Bits) -> Rebuilt:
    """Fit y = b + g (a ∗ h) with one long response h, on the model's clock and gain.

    The equaliser predicts each slot from the ones before, so its own fit would look close even
    with wrong symbols. This one rests on the symbols alone.
    """
    slots, width = model.read(0, symbols.size), model.resampler.width
    lags = min(max(symbols.size // 5, LAGS), _MOST_LAGS)
    pulses = lagged(symbols, lags, width) * slots.gain[:, None]
    design = np.column_stack([pulses, slots.gain, np.ones(slots.gain.size)])
    weight = slots.weight / slots.gain**2
    baseline = np.zeros(weight.size)
    solver = np.linalg.pinv(design * np.sqrt(weight)[:, None])
    for _ in range(3):
        values = solver @ ((slots.signal - baseline) * np.sqrt(weight))
        baseline = _slow_part(slots.signal - design @ values, weight, width)
    fit = design @ values + baseline

    response = abs(values[: LAGS * width])
    peak = int(response.argmax())
    quiet = np.flatnonzero(response[:peak] < _ONSET * response[peak])
    onset = (quiet[-1] + 0.5) / width if quiet.size else 0.0
    varying = slots.signal - _slow_part(slots.signal, weight, width)
    explained = 1 - weight @ (slots.signal - fit) ** 2 / (weight @ varying**2 + 1e-12)
    return Rebuilt(model.times(slots.positions), fit, float(onset), float(explained))


def _slow_part(values: Floats, weight: Floats, width: int) -> Floats:
    sums, weights = gaussian_filter1d([values * weight, weight], drift.SPACING * width)
    return np.asarray(sums / (weights + 1e-12))
