"""The recording as a sum: y = baseline + Σₖ responseₖ ∗ pumpingₖ + noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.packets.bins import Bins
from particlesim.measured.packets.noise import Noise
from particlesim.measured.packets.plan import Packet
from particlesim.measured.packets.pulse import Pulse
from particlesim.measured.packets.track import Track


@dataclass(frozen=True, eq=False)
class Sender:
    """One packet's way to the sensor. `response` has the length of `pulse.mean`, its prior."""

    track: Track
    pulse: Pulse
    response: Floats

    @property
    def packet(self) -> Packet:
        return self.track.packet

    def signal(self, pumping: Floats, size: int) -> Floats:
        """What `pumping`, one number a slot, adds to each of `size` bins."""
        return placed(np.convolve(self.track.spread @ pumping, self.response), self.track, size)

    def delayed(self, bins: int) -> Sender:
        pulse = replace(self.pulse, peak=self.pulse.peak + bins)
        lags = np.arange(pulse.mean.size) - bins
        response = np.interp(lags, np.arange(self.response.size), self.response, left=0, right=0)
        return Sender(self.track, pulse, response)


@dataclass(frozen=True, eq=False)
class Model:
    bins: Bins
    senders: tuple[Sender, ...]
    baseline: float
    noise: Noise

    def signal(self, pumpings: Sequence[Floats]) -> Floats:
        pairs = zip(self.senders, pumpings, strict=True)
        signals = [sender.signal(each, self.bins.values.size) for sender, each in pairs]
        return np.asarray(np.sum(signals, axis=0))

    def residual(self, pumpings: Sequence[Floats]) -> Floats:
        return self.bins.values - self.baseline - self.signal(pumpings)

    def with_sender(self, index: int, sender: Sender) -> Model:
        return replace(self, senders=(*self.senders[:index], sender, *self.senders[index + 1 :]))


def placed(values: Floats, track: Track, size: int) -> Floats:
    """Values that are counted from the track's first bin, among all `size` bins."""
    return np.pad(values, (track.first, size - track.first - values.size))
