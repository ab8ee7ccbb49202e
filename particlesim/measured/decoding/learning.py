"""Fit the equaliser to symbols that are known or decided."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag

from analytic.aliases import Bits, Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.equaliser import LAGS, ORDER, Equaliser, Slots

_AHEAD = 4  # knots fitted past the last symbol; the priors carry the trends on to them
_TAILS = 20  # degrees of freedom of the Student's t noise, which discounts spikes
_LEAST_SPREAD = 1e-3  # keeps a flat stretch or a perfect fit from dividing by zero
_LARGEST_STEP = 0.5  # of clock and log gain: the linearisation holds no further
_TAP_FREEDOM = 0.2  # of the noise: the opening taps count as much as 25 pulses
_ENOUGH_SLOTS = 150
_CLEAR_GROWTH = 4  # the variance that a peak adds, over that with no pulse
_SLOPE = np.array([-1, 5, 0, -5, 1]) / 6  # a derivative that stays true for sharp pulses


def lagged(symbols: Bits, lags: int, width: int, first: int = 0) -> Floats:
    """The matrix that turns flat taps into the slots of `symbols[first:]`; (N, lags · width)."""
    recent = sliding_window_view(np.pad(symbols, (lags - 1, 0))[first:], lags)[:, ::-1]
    return np.asarray(np.kron(recent, np.eye(width)), dtype=float)


def learn(model: Equaliser, symbols: Bits, first: int) -> Floats:
    """Move all parameters by one Gauss–Newton step towards the best fit to `symbols[first:]`.

    `first` lies on a knot. Clock and gain stay put there, since the taps could undo any change
    that they make to all symbols alike.

    Returns:
        Each symbol's squared misfit, shape (2, len(symbols) − first): that of a filter that
        knows no symbols, and that of the model.
    """
    slots, width = model.read(first, symbols.size), model.resampler.width
    anchor = first // drift.SPACING
    end = min(symbols.size // drift.SPACING + _AHEAD, model.offset.size)
    shares = drift.shares(slots.positions - first, end - anchor)
    pulses = lagged(symbols, LAGS, width, first)
    response = pulses @ model.taps
    # The model's slope, not the recording's: noise in the slope would pull the clock off.
    slope = np.pad(np.convolve(response, _SLOPE, "valid"), 2) * width
    unknowns = [
        (model.taps, pulses),
        (model.filter, slots.earlier / slots.gain[:, None]),
        (model.baseline[anchor:end], shares / slots.gain[:, None]),
        (model.log_gain[anchor + 1 : end], shares[:, 1:] * response[:, None]),
        (model.offset[anchor + 1 : end], shares[:, 1:] * -slope[:, None]),
    ]
    design = np.hstack([columns for _, columns in unknowns])
    misfit = slots.levelled - response

    spread = float(np.std(slots.signal / slots.gain)) + _LEAST_SPREAD
    noise, weight = model.noise or 0.2 * spread, slots.weight
    if model.noise:
        weight = weight * (_TAILS + 1) / (_TAILS + (misfit / noise) ** 2)
    prior, pull = _prior(model, slice(anchor, end), spread, noise)
    weighted = design.T * (weight / noise**2)
    information = weighted @ design
    covariance = np.linalg.inv(information + prior)
    step = covariance @ (weighted @ misfit - pull)
    edges = np.cumsum([values.size for values, _ in unknowns])
    step[edges[2] :] = step[edges[2] :].clip(-_LARGEST_STEP, _LARGEST_STEP)
    for (values, _), change in zip(unknowns, np.split(step, edges[:-1]), strict=True):
        values += change
    for curve in (model.baseline, model.log_gain, model.offset):
        curve[end:] = curve[end - 1]
    if not first:
        model.opening_taps = model.taps.copy()

    left = (misfit - design @ step) ** 2
    measured = slots.weight.sum()
    free = max(measured - np.sum(covariance * information), 1.0)
    model.noise = max(float(np.sqrt(weight @ left / free)), _LEAST_SPREAD * spread)
    model.quiet, model.shot = _noise_growth(response, left * measured / free, slots.weight)
    squares = np.stack([_blind_misfit(slots) ** 2, slots.weight * left * measured / free])
    return np.asarray(squares.reshape(2, -1, width).sum(axis=2))


def _noise_growth(response: Floats, squares: Floats, weight: Floats) -> tuple[float, float]:
    """The variance with no pulse, and its slope against the pulse; 0 unless it clearly grows."""
    response, squares = response[weight == 1], squares[weight == 1]
    if response.size < _ENOUGH_SLOTS or not np.ptp(response):
        return 0.0, 0.0
    slope, quiet = np.polyfit(response, squares, 1)
    peak = response[np.abs(response).argmax()]
    return (max(quiet, 0.0), slope) if slope * peak > _CLEAR_GROWTH * max(quiet, 0) else (0.0, 0.0)


def _prior(model: Equaliser, knots: slice, spread: float, noise: float) -> tuple[Floats, Floats]:
    """The Hessian and the gradient of the prior's negative logarithm."""
    count = knots.stop - knots.start
    # Taps that fade leave the tail to the filter, and let a few pilots settle many taps.
    tap_sizes = spread * 0.5 ** np.maximum(np.arange(LAGS) - 1, 0)
    taps = model.taps
    if knots.start:
        # Left free, the taps would creep in size and time from window to window, as gain and
        # clock crept the other way.
        tap_sizes, taps = np.full(LAGS, _TAP_FREEDOM * noise), taps - model.opening_taps
    pulse = (np.abs(model.taps).max() + noise) * np.exp(model.log_gain[knots].mean())
    level = 1e-6 * np.eye(count)  # solvable even where nothing was measured
    parts = [
        (np.diag(np.repeat(tap_sizes**-2, model.resampler.width)), taps, 0),
        (np.eye(ORDER), model.filter, 0),
        (drift.precision(drift.BASELINE, count) / pulse**2 + level, model.baseline[knots], 0),
        (drift.precision(drift.GAIN, count), model.log_gain[knots], 1),
        (drift.precision(drift.CLOCK, count), model.offset[knots] - model.offset[knots.start], 1),
    ]
    hessian = block_diag(*(precision[fixed:, fixed:] for precision, _, fixed in parts))
    gradient = [(precision @ values)[fixed:] for precision, values, fixed in parts]
    return hessian, np.concatenate(gradient)


def _blind_misfit(slots: Slots) -> Floats:
    """What is left of each slot when it is predicted from the slots before it alone."""
    scale = np.sqrt(slots.weight) / slots.gain
    design = np.column_stack([slots.earlier, np.ones(scale.size)]) * scale[:, None]
    target = slots.signal * scale
    return np.asarray(target - design @ np.linalg.lstsq(design, target)[0])
