"""The response through amplify-and-forward relays, whose releases are linear in the symbols."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.frame import Frame, slot_of_samples
from analytic.numerics.convolution import stack_taps, superpose_long
from analytic.parameters import OWN_PARAMETERS
from analytic.response.interface import Response


class Amplifier(NamedTuple):
    """It releases `gain` times the count in each slot of a symbol's window."""

    received: Response  # at its sensor, of the symbols that time its windows
    gain: float
    offset: int  # samples from a symbol's start until its window opens

    def windows(self, counts: Floats) -> Floats:
        """The sums by slot, from one species' counts since the start of the first block.

        Row m is symbol m's window, and the shape is (windows, slots).
        """
        frame = self.received.frame
        width, slots = frame.samples_per_symbol, frame.shares.shape[1]
        samples = counts[self.received.first_sample + self.offset :]
        whole = np.pad(samples, (0, -samples.size % width)).reshape(-1, width)
        return np.asarray(whole @ (slot_of_samples(frame)[:, None] == np.arange(slots)))


class Leg(NamedTuple):
    """One node's releases, on their way to the sensors."""

    response: Response
    amplifier: Amplifier | None = None
    arriving: Response | None = None  # at the amplifier's sensor, of the symbols that it passes on

    def at(self, values: Mapping[str, float]) -> Leg:
        arriving = self.arriving and self.arriving.at(values)
        return Leg(self.response.at(values), self.amplifier, arriving)


@dataclass(frozen=True)
class RelayedResponse(Response):
    """g = Σ over the nodes of a ∗ g_node, where a is what a node releases for one molecule sent.

    The mean is exact within the frame, but for a relay's rounding and its cut at zero. The
    covariance is that of one leg alone: it leaves out the noise that a relay passes on.
    """

    legs: tuple[Leg, ...]
    frame: Frame
    start: float
    molecules: float

    @property
    def background(self) -> Floats:
        return self.legs[0].response.background

    @property
    def has_late_returns(self) -> bool:
        return self.legs[0].response.has_late_returns

    @property
    def relative_width(self) -> float:
        return min(leg.response.relative_width for leg in self.legs)

    def observed(self, slot: int, species: int, samples: int, floor: float) -> Floats:
        each = [self._of_leg(leg, slot, species, samples, floor) for leg in self.legs]
        return np.asarray(stack_taps(each).sum(axis=0))

    def returns(self, species: int, lags: int) -> Floats:
        first = self.legs[0].response
        return first.returns(min(species, first.frame.shares.shape[2] - 1), lags)

    def at(self, values: Mapping[str, float]) -> RelayedResponse:
        shared = {name: values[name] for name in values if name not in OWN_PARAMETERS}
        return replace(self, legs=tuple(leg.at(shared) for leg in self.legs))

    def perturbed(self, name: str) -> tuple[float, float]:
        return self.legs[0].response.perturbed(name)

    def _of_leg(self, leg: Leg, slot: int, species: int, samples: int, floor: float) -> Floats:
        response, amplifier, arriving = leg
        if amplifier is None or arriving is None:
            return response.observed(slot, species, samples, floor)
        if species >= response.frame.shares.shape[2]:  # one that it does not release
            return 0 * response.observed(0, 0, 1, floor)
        # A pulse also reaches into the windows of earlier symbols, which are forwarded before it.
        wait = response.first_block - amplifier.received.first_block
        width = self.frame.samples_per_symbol
        received = arriving.expected(slot, species, samples // self.sensors, floor)
        released = amplifier.gain * amplifier.windows(np.pad(received, (wait * width, 0)))
        each = []
        for onward, amounts in enumerate(released.T):
            seen = response.observed(onward, species, samples, floor)
            taps = np.pad(seen, ((0, -len(seen) % self.width), (0, 0))).reshape(
                -1, self.width * seen.shape[1]
            )
            blocks = min(amounts.size + len(taps), -(-samples // self.width))
            sent = np.pad(amounts, (0, len(taps)))[:blocks].copy()
            each.append(superpose_long(taps, sent).reshape(-1, seen.shape[1]))
        return np.asarray(stack_taps(each).sum(axis=0)[:samples])
