"""A recording on an even grid of half slots, which is the unit of time in this package."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from analytic.aliases import Floats
from analytic.inputs.errors import InputError
from particlesim.measured.outliers import Mask
from particlesim.measured.packets.plan import Plan
from particlesim.measured.preprocessing import preprocess
from particlesim.measured.recording import Recording, require_one_sensor

PER_SLOT = 2
_BEFORE, _AFTER = 40 * PER_SLOT, 300 * PER_SLOT  # the bins kept around the packets
_MAX_SLOTS = 200_000  # from the first start to the last end
_SPARSEST = 2 + 1e-6  # slots between samples, with room for rounding; a longer wait is a gap


@dataclass(frozen=True, eq=False)
class Bins:
    """Bin n holds the mean signal around the time `origin + n * step`, in s.

    Attributes:
        values: The signal less `offset`, in units of `scale`, shape (N,).
        observed: Whether the recording covers each bin, shape (N,).
        outliers: The times of the samples that were left out, in s.
    """

    origin: float
    step: float
    values: Floats
    observed: Mask
    offset: float
    scale: float
    outliers: Floats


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
    times = np.unique(recording.time)
    wait = float(np.median(np.diff(times)))
    if wait > _SPARSEST * plan.slot:
        raise InputError(
            f"The recording has a sample every {wait:.3g} s, but a slot lasts "
            f"{plan.slot:.3g} s. Check slot and the unit of time, or sample at least once a slot."
        )
    # Preprocessing counts time in symbols, for which the longest word stands.
    word = max(packet.alphabet.shape[1] for packet in plan.packets)
    # The data may pump nothing, but about half of a preamble does.
    active = np.clip(2 * min(packet.preamble.size for packet in plan.packets) // word, 5, 24)
    width, interval = 1 / (PER_SLOT * word), word * plan.slot
    edges = width * np.arange(-0.5, math.ceil((end - origin) / step) + _AFTER, dtype=float)
    low, high = np.searchsorted(times, origin + interval * edges[[0, -1]]).clip(1, times.size - 1)
    rows = (times[low - 1] <= recording.time) & (recording.time <= times[high])  # around the bins
    time = (recording.time[rows] - origin) / interval
    preambles = [packet.preamble for packet in plan.packets]
    clean = preprocess(time, recording.signal[rows], preambles, int(active), pulse=1 / word)

    values = clean.resampled(edges)
    waits = interval * np.diff(clean.time, prepend=-np.inf, append=np.inf)
    around = waits[np.searchsorted(clean.time, edges[1:] - width / 2)]  # each bin's centre
    observed = around <= max(_SPARSEST * plan.slot, 1.5 * wait)
    if observed.sum() < _BEFORE // 2:
        raise InputError("The recording holds under 20 slots of the packets. Check each start.")
    if not clean.scale * values[observed].std() > 1e-12 * abs(clean.offset):
        raise InputError("The signal never changes during the packets. Check its column.")
    outliers = origin + interval * clean.outliers
    return Bins(origin, step, values, observed, clean.offset, clean.scale, outliers)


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
