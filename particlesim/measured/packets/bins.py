"""A recording on an even grid of half slots, which is the unit of time in this package."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from analytic.aliases import Floats
from analytic.inputs.errors import InputError
from particlesim.measured.packets.plan import Plan
from particlesim.measured.recording import Recording, require_one_sensor

PER_SLOT = 2
_BEFORE, _AFTER = 40 * PER_SLOT, 300 * PER_SLOT  # the bins kept around the packets
_MAX_SLOTS = 200_000  # from the first start to the last end
_SPARSEST = 2  # slots between samples; a longer wait is a gap
_FAR = 3  # times the usual departure from a running median
_USUAL_OVER = 60  # such medians' windows


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin n holds the mean signal around the time `origin + n * step`, in s.

    Attributes:
        values: The signal less `level`, in units of `scale`, shape (N,).
        seen: Whether the recording covers each bin, shape (N,).
    """

    origin: float
    step: float
    values: Floats
    seen: NDArray[np.bool_]
    level: float
    scale: float

    def position(self, time: float) -> float:
        return (time - self.origin) / self.step


def binned(recording: Recording, plan: Plan) -> Bins:
    _check_times(recording, plan)
    step = plan.slot / PER_SLOT
    origin = min(packet.start for packet in plan.packets) - _BEFORE * step
    end = max(packet.start + packet.slots * plan.slot for packet in plan.packets)
    if end - origin > _MAX_SLOTS * plan.slot:
        raise InputError(
            f"The packets span {(end - origin) / plan.slot:,.0f} slots, over the limit of "
            f"{_MAX_SLOTS:,}. Check slot and each start, or decode fewer packets at once."
        )
    edges = np.arange(-0.5, math.ceil((end - origin) / step) + _AFTER, dtype=float)
    time, signal = _one_at_a_time((recording.time - origin) / step, recording.signal)
    wait = float(np.median(np.diff(time)))
    if wait > _SPARSEST * PER_SLOT:
        raise InputError(
            f"The recording has a sample every {wait * step:.3g} s, but a slot lasts "
            f"{plan.slot:.3g} s. Check slot and the unit of time, or sample at least once a slot."
        )
    level = float(np.median(signal))
    signal = _without_spikes(signal - level, round(1 / wait) | 1)
    values = _means(time, signal, edges)
    waits = np.concatenate([[np.inf], np.diff(time), [np.inf]])
    seen = waits[np.searchsorted(time, edges[1:] - 0.5)] <= max(_SPARSEST * PER_SLOT, 1.5 * wait)
    if seen.sum() < _BEFORE // 2:
        raise InputError("The recording holds under 20 slots of the packets. Check each start.")
    if not (scale := float(values[seen].std())) > 1e-12 * abs(level):
        raise InputError("The signal never changes during the packets. Check its column.")
    return Bins(origin, step, values / scale, seen, level, scale)


def _check_times(recording: Recording, plan: Plan) -> None:
    require_one_sensor(recording)
    if recording.time.size < 2 or recording.time[0] == recording.time[-1]:
        raise InputError("The recording holds fewer than two times. Check its time column.")
    first, last = recording.time[[0, -1]]
    for number, packet in enumerate(plan.packets, 1):
        data = packet.start + packet.preamble.size * plan.slot
        if not first < data < last:
            raise InputError(
                f"Packet {number}'s preamble lasts from {packet.start:.6g} s to {data:.6g} s, but "
                f"the recording from {first:.6g} s to {last:.6g} s. Check start, slot and the "
                "unit of time."
            )


def _one_at_a_time(time: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """Samples that share a time, as their mean."""
    times, index, counts = np.unique(time, return_inverse=True, return_counts=True)
    return times, np.bincount(index, signal) / counts


def _means(time: Floats, signal: Floats, edges: Floats) -> Floats:
    """Of the line through the samples, between `edges` that are 1 apart, however dense they are."""
    knots = np.union1d(time, edges)
    heights = np.interp(knots, time, signal)
    area = np.append(0, np.cumsum(np.diff(knots) * (heights[1:] + heights[:-1]) / 2))
    return np.asarray(np.diff(np.interp(edges, knots, area)))


def _without_spikes(signal: Floats, window: int) -> Floats:
    """Hampel's filter. `window` samples make one bin, so that it cannot remove a pulse."""
    median = median_filter(signal, min(window, signal.size))
    departure = abs(signal - median)
    usual = uniform_filter1d(departure, min(_USUAL_OVER * window, signal.size))
    return np.where(departure > _FAR * usual, median, signal)
