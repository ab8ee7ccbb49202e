"""Timing offset: when the window of a symbol-by-symbol receiver opens, from the model alone."""

import itertools
import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from analytic.aliases import Floats, Integers
from analytic.frame import Frame, later_symbols
from analytic.geometry.grid import Grid
from analytic.geometry.rounding import tidy
from analytic.parameters import species_grids
from analytic.pulse import pulses_of, return_chances, trailing_symbols, useful_pulses
from particlesim.receiver.kinds import declared
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.windows import slot_sums

_PATTERNS = 4096  # of symbols, shared out among the alphabet's, over which the ISI is averaged
_NEAR = 12  # symbols on either side that those patterns hold; the rest enter by their mean
_TRIED = 24  # offsets in each round of the search
_MOST_SAMPLES = 1_000_000  # of a pulse that are summed


class _Eye(NamedTuple):
    """The mean of a window's C sums, under each of N patterns of the neighbouring symbols.

    Attributes:
        levels: What each symbol adds to its own window, shape (M, C).
        counts: What all other symbols and the background add, shape (N, C).
        residual: The part of that which the receiver does not take off, shape (N, C).
        propagated: What a wrong last decision adds to the residual, shape (N, C).
        released: The molecules of each symbol, shape (M,).
        weights: By which the sums, and so all of these, have been multiplied; shape (C,).
    """

    levels: Floats
    counts: Floats
    residual: Floats
    propagated: Floats
    released: Floats
    weights: Floats


def with_offset(settings: ReceiverSettings, grid: Grid, frame: Frame) -> ReceiverSettings:
    """With a time in place of "auto"; a receiver that has no window gets 0."""
    if not isinstance(settings.offset, str):
        return settings
    has_window = "offset" in declared(settings.kind).uses
    return replace(settings, offset=best_offset(grid, frame, settings) if has_window else 0.0)


def best_offset(grid: Grid, frame: Frame, settings: ReceiverSettings) -> float:
    """The multiple of T_s with the least predicted error rate, in s."""
    unguarded = replace(frame, guard_symbols=None)
    return tidy(_best_samples(grid, unguarded, _memory(settings)) * frame.sampling_interval)


def error_floor(grid: Grid, frame: Frame, settings: ReceiverSettings) -> float:
    """The symbol error rate from ISI alone, with no noise and with right feedback.

    A run of one symbol is the worst case. It may be too rare to be among the random patterns, and
    then gives half of the least share that they resolve.
    """
    order, memory, offset = len(frame.shares), _memory(settings), settings.offset_samples(frame)
    weights = np.ones(1)
    if memory is None:  # `threshold` divides each slot's sum by the spread of its ISI
        eye = _eye(grid, frame, memory, offset, _patterns(order))
        weights = 1 / (eye.residual.std(axis=0) + 1e-9 * eye.levels.max() + 1e-100)

    def share(patterns: Integers) -> float:
        eye = _eye(grid, frame, memory, offset, patterns)
        margins = _margins(eye.levels * weights, eye.residual * weights)[1]
        return float(np.mean((margins < 0).any(axis=2)))

    extremes = np.unique(np.linspace(0, order - 1, 16).astype(int))
    runs = np.tile(extremes[:, None], (order, 2 * _NEAR + 1))
    return share(_patterns(order)) or (0.5 / _PATTERNS if share(runs) else 0.0)


def _memory(settings: ReceiverSettings) -> int | None:
    """L; or None for a fixed threshold, which takes off the mean of all ISI."""
    return settings.memory if "memory" in declared(settings.kind).uses else None


@lru_cache(maxsize=256)  # for a point's receiver, its guard and its warnings
def _best_samples(grid: Grid, frame: Frame, memory: int | None) -> int:
    width = frame.samples_per_symbol
    # The window closes after the pulse has arrived, and opens before it peaks.
    pulses = [p for each in species_grids(grid, frame) for p in useful_pulses(each, frame)]
    low = max(int(min(pulse.arrival for pulse in pulses) / frame.sampling_interval) - width, 0)
    high = math.ceil(max(pulse.peak_time for pulse in pulses) / frame.sampling_interval)
    high = max(min(high, (trailing_symbols(grid, frame) + 1) * width - 1), low)
    fano, patterns = _fano_factors(grid, frame), _patterns(len(frame.shares))
    while True:
        offsets = np.unique(np.linspace(low, high, _TRIED).round()).astype(int).tolist()
        eyes = (_eye(grid, frame, memory, each, patterns) for each in offsets)
        best = int(np.argmin([_log_error_rate(eye, fano) for eye in eyes]))
        if high - low < _TRIED:
            return int(offsets[best])
        low, high = offsets[max(best - 1, 0)], offsets[min(best + 1, len(offsets) - 1)]


def _log_error_rate(eye: _Eye, fano: Floats) -> float:
    """The log of the symbol error rate p / (1 − q), roughly.

    p is the rate after right decisions, and q that after a wrong one (error propagation).
    """
    after_error, fano = 0.0, fano * eye.weights
    if eye.propagated.any():
        after_error = math.exp(_log_union_bound(eye, eye.residual + eye.propagated, fano))
    return _log_union_bound(eye, eye.residual, fano) - math.log1p(-min(after_error, 0.9))


def _log_union_bound(eye: _Eye, residual: Floats, fano: Floats) -> float:
    """log of the mean of Σ_b P(a is taken for b), over the symbols a and the patterns.

    Each sum is a Poisson count scaled by its Fano factor. With the margin d, and the cumulants κ₂
    and κ₃ of the decision statistic, its tail is Q((d + κ₃ / 6κ₂) / √(κ₂ + d κ₃ / 3κ₂)).
    """
    steps, margins = _margins(eye.levels, residual)
    means = eye.levels[:, None] + eye.counts.reshape(len(steps), -1, steps.shape[2])
    if steps.shape[2] == 1:  # the sum is whole, so the boundary acts halfway between two counts
        step = steps[:, None, :, 0]
        margins = step * (np.ceil(means + margins / np.where(step, step, 1)) - 0.5 - means)
    second = means @ (fano * steps**2).swapaxes(1, 2) + 1e-100
    skew = means @ (fano**2 * steps**3).swapaxes(1, 2) / second
    binomial = np.einsum("ac,abc->ab", eye.levels, steps) ** 2 / eye.released[:, None]
    second = np.maximum(second - binomial[:, None], second / 100)  # a release has a fixed size
    variances = np.maximum(second + margins * skew / 3, second / 2)
    pairs = special.log_ndtr(-(margins + skew / 6) / np.sqrt(variances))
    pairs[np.arange(len(steps)), :, np.arange(len(steps))] = -np.inf
    each = np.minimum(special.logsumexp(pairs, axis=2), 0)
    return float(special.logsumexp(each) - math.log(each.size))


def _margins(levels: Floats, residual: Floats) -> tuple[Floats, Floats]:
    """h_b − h_a, (M, M, C); and ‖h_b − h_a‖² / 2 − r · (h_b − h_a), (M, N / M, M).

    Without noise, a is taken for b where the second is negative. Each a has its own patterns.
    """
    steps = levels[None] - levels[:, None]
    shifts = residual.reshape(len(levels), -1, levels.shape[1]) @ steps.swapaxes(1, 2)
    return steps, (steps**2).sum(axis=2)[:, None] / 2 - shifts


def _eye(grid: Grid, frame: Frame, memory: int | None, offset: int, patterns: Integers) -> _Eye:
    """For a window that opens `offset` samples after its symbol."""
    later = later_symbols(frame, offset)
    isi = _window_taps(grid, frame, offset)
    lags, means = np.arange(len(isi)) - later, isi.mean(axis=1)
    near = np.flatnonzero((abs(lags) <= _NEAR) & (lags != 0))
    spread = isi[near, patterns[:, lags[near]]] - means[near]  # (N, near, C)
    counts = spread.sum(axis=1) + means[lags != 0].sum(axis=0)
    by_sum = np.repeat(grid.background, len(slot_sums(frame).T))
    counts += np.resize(by_sum, counts.shape[1]) * frame.samples_per_symbol / frame.shares.shape[1]
    is_left = (lags[near] < 0) | (lags[near] > (memory or 0))
    residual = spread[:, is_left].sum(axis=1)
    propagated = np.zeros_like(residual)
    if memory is not None:  # the DFE does not take off the mean of what lies beyond its memory
        residual += means[lags > memory].sum(axis=0)
    if memory and lags[-1] > 0:
        propagated = isi[later + 1, patterns[:, 1]] - isi[later + 1, patterns[:, 0]]
    released, weights = np.maximum(frame.table.sum(axis=(1, 2)), 1.0), np.ones(counts.shape[1])
    if len(grid.sensors) > 1:  # maximal-ratio combining, as in the DFE
        noise = isi[later].mean(axis=0) + np.abs(counts.mean(axis=0)) + residual.var(axis=0) + 0.25
        weights = noise**-0.5
    levels, counts = weights * isi[later], weights * np.maximum(counts, 0)
    return _Eye(levels, counts, weights * residual, weights * propagated, released, weights)


def _patterns(order: int) -> Integers:
    """The symbols at each lag, shape (N, lags). Lag 0 holds a wrong decision on that at lag 1."""
    rng = np.random.default_rng(0)
    patterns = rng.integers(order, size=(order * max(_PATTERNS // order, 16), 2 * _NEAR + 1))
    patterns[:, 0] = (patterns[:, 1] + rng.integers(1, order, len(patterns))) % order
    return patterns


def _window_taps(grid: Grid, frame: Frame, offset: int) -> Floats:
    """What each symbol adds to a window, from the latest symbol that reaches it; (lags, M, C)."""
    slots, width = frame.shares.shape[1], frame.samples_per_symbol
    later, adding = later_symbols(frame, offset), slot_sums(frame)
    sums = []
    pulses = (pulses_of(each, frame) for each in species_grids(grid, frame))
    for species, pulse in ((s, pulse) for s, own in enumerate(pulses) for pulse in own):
        earlier = min(frame.symbol_count, math.ceil(_MOST_SAMPLES / width))
        ages = offset + width * np.arange(-later, earlier)[:, None] + np.arange(1, width + 1)
        ages = ages[: later + math.ceil(pulse.times[-1] / frame.symbol_interval) + 1]
        seconds = frame.sampling_interval * (ages - width / slots * np.arange(slots)[:, None, None])
        by_slot = pulse.at(seconds) @ adding
        sums.append(np.einsum("ak,klc->lac", frame.table[:, :, species], by_slot))
    lags = max(map(len, sums))
    return np.concatenate([np.pad(s, ((0, lags - len(s)), (0, 0), (0, 0))) for s in sums], axis=2)


def _fano_factors(grid: Grid, frame: Frame) -> Floats:
    """Variance over mean of a sum of n samples, 1 + 2 Σ_k (1 − k / n) R_k; shape (C,)."""
    sizes, factors = slot_sums(frame).sum(axis=0), []
    for own, number in itertools.product(species_grids(grid, frame), grid.sensor_numbers):
        again = return_chances(own.reading([number]), frame, int(sizes.max()))
        weights = np.maximum(1 - np.arange(1, again.size) / sizes[:, None], 0)
        factors.append(1 + 2 * weights @ again[1:])
    return np.concatenate(factors)
