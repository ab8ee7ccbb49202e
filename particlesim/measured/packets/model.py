"""The recording as a sum: y = baseline + Σₖ responseₖ ∗ pumpingₖ + noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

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
        return self.track.placed(np.convolve(self.track.spread @ pumping, self.response), size)

    @cached_property
    def known_signal(self) -> Floats:
        """That of the packet's `known` pumping, from the track's first bin on."""
        return np.convolve(self.track.spread @ self.packet.known, self.response)

    def at_prior(self) -> Sender:
        return replace(self, response=self.pulse.mean)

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

    @property
    def sign(self) -> float:
        """1 if pumping raises the signal, and −1 if it lowers it."""
        return float(np.sign(sum(sender.pulse.area for sender in self.senders)))

    def signal(self, pumpings: Sequence[Floats]) -> Floats:
        pairs = zip(self.senders, pumpings, strict=True)
        signals = [sender.signal(each, self.bins.values.size) for sender, each in pairs]
        return np.asarray(np.sum(signals, axis=0))

    def residual(self, pumpings: Sequence[Floats]) -> Floats:
        return self.bins.values - self.baseline - self.signal(pumpings)

    def residual_of_known(self) -> Floats:
        """The residual before any symbol is known, which is the same for many detections."""
        size = self.bins.values.size
        signals = (each.track.placed(each.known_signal, size) for each in self.senders)
        return np.asarray(self.bins.values - self.baseline - sum(signals))

    def with_sender(self, index: int, sender: Sender) -> Model:
        return replace(self, senders=(*self.senders[:index], sender, *self.senders[index + 1 :]))
