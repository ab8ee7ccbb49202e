"""The recording as a sum: y = baseline + Σₖ responseₖ ∗ pumpingₖ + noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.outliers import Mask
from particlesim.measured.packets.bins import Bins
from particlesim.measured.packets.noise import Noise
from particlesim.measured.packets.plan import Packet
from particlesim.measured.packets.pulse import Pulse
from particlesim.measured.packets.track import Track


@dataclass(frozen=True, eq=False)
class PacketChannel:
    """The channel from one transmitter to the sensor. `pulse` is the prior of its `response`."""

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

    def unobserved(self, bins: Bins) -> Mask:
        """Which symbols peak wholly outside the recording, or in a gap."""
        peaks = self.track.positions[self.packet.preamble.size :] + self.pulse.peak
        observed = bins.observed[np.rint(peaks).astype(int)].reshape(self.packet.symbols, -1)
        return np.asarray(~observed.any(axis=1))

    def at_prior(self) -> PacketChannel:
        return replace(self, response=self.pulse.mean)

    def delayed(self, bins: int) -> PacketChannel:
        pulse = replace(self.pulse, peak=self.pulse.peak + bins)
        lags = np.arange(pulse.mean.size) - bins
        response = np.interp(lags, np.arange(self.response.size), self.response, left=0, right=0)
        return PacketChannel(self.track, pulse, response)


@dataclass(frozen=True, eq=False)
class Model:
    bins: Bins
    channels: tuple[PacketChannel, ...]
    baseline: float
    noise: Noise

    @property
    def sign(self) -> float:
        """1 if pumping raises the signal, and −1 if it lowers it."""
        return float(np.sign(sum(channel.pulse.area for channel in self.channels)))

    @property
    def learnt_sign(self) -> float:
        """The same by the responses. They oppose their priors if those were fitted to a drift."""
        return float(np.sign(sum(channel.response.sum() for channel in self.channels)))

    def signal(self, pumpings: Sequence[Floats]) -> Floats:
        pairs = zip(self.channels, pumpings, strict=True)
        signals = [channel.signal(each, self.bins.values.size) for channel, each in pairs]
        return np.asarray(np.sum(signals, axis=0))

    def residual(self, pumpings: Sequence[Floats]) -> Floats:
        return self.bins.values - self.baseline - self.signal(pumpings)

    def residual_of_known(self) -> Floats:
        """The residual before any symbol is known, which is the same for many detections."""
        size = self.bins.values.size
        signals = (each.track.placed(each.known_signal, size) for each in self.channels)
        return np.asarray(self.bins.values - self.baseline - sum(signals))

    def with_channel(self, index: int, channel: PacketChannel) -> Model:
        channels = (*self.channels[:index], channel, *self.channels[index + 1 :])
        return replace(self, channels=channels)
