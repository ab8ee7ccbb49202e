"""What a relay makes of its counts, during one frame."""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.chain import MAX_MOLECULES
from analytic.inputs.errors import refusal
from analytic.numerics.convolution import superpose_long
from particlesim.link.hops import Relaying
from particlesim.receiver.causal import CausalDetector
from particlesim.receiver.trellis.signalling import baseline_of


class Forwarded(NamedTuple):
    """One relay's part in a frame."""

    symbols: Bits | None  # what it decided on, shape (K,); None if it amplifies
    released: Integers  # its molecules, shape (K, slots, species)


class Forwarder:
    """Decode-and-forward, or amplify-and-forward.

    A relay senses its own molecules if it shares their species. It knows what it has released, so
    it subtracts their mean, on the channel as it is at the start; their noise remains. An amplifier
    releases N = round(G max(y − b − own, 0)), for the count y and the background b in a window.
    """

    def __init__(self, relaying: Relaying, number: int) -> None:
        self._hop, self._node, self._number = relaying.hops[number], relaying.relays[number], number
        frame, self._first = self._node.setup.frame, self._node.setup.responses[0].first_block
        self._baseline = baseline_of(self._hop.responses)
        self._blocks, self._own = np.zeros((2, relaying.setup.block_count, self._baseline.size))
        self._detector = None if self._node.amplifier else CausalDetector(self._hop.receiver())
        self._own_taps = self._taps_at_own_sensor()
        self._symbols = np.zeros(frame.symbol_count, dtype=np.uint8)
        self._released = np.zeros((frame.symbol_count, *frame.shares.shape[1:]), dtype=np.int64)
        self.arrived = self.done = 0  # blocks, and symbols

    @property
    def forwarded(self) -> Forwarded:
        return Forwarded(self._symbols if self._detector else None, self._released)

    def forward(self, counts: Floats) -> Integers:
        """Take the next blocks, (blocks, W), and give the releases that they settle.

        Those are of the next symbols, with the shape (symbols, slots, species).
        """
        self._blocks[self.arrived :][: len(counts)] = counts
        self.arrived += len(counts)
        new = slice(self.done, min(self.arrived - self._first + 1, len(self._released)))
        if self._detector:
            self._symbols[new] = self._detector.decide(self._blocks, self.arrived, self._own)[new]
            self._released[new] = self._node.setup.frame.table[self._symbols[new]]
        else:
            self._released[new] = self._amplified(new)
        self._expect_own(new)
        self.done = new.stop
        return self._released[new]

    def _amplified(self, symbols: slice) -> Integers:
        amplifier = self._node.amplifier
        assert amplifier is not None
        blocks = slice(amplifier.received.first_block + symbols.start, self.arrived)
        signal = self._blocks[blocks] - self._baseline - self._own[blocks]
        by_species = signal.reshape(-1, len(self._hop.species)).T[: self._released.shape[2]]
        sums = np.stack([amplifier.windows(each) for each in by_species], axis=-1)
        molecules = np.rint(amplifier.gain * np.maximum(sums[: symbols.stop - symbols.start], 0))
        if molecules.max() > MAX_MOLECULES // 10:
            cause = "With its gain, {key} would release over {most:,} molecules at once."
            raise refusal(
                cause, advice="Lower it.", key=f"relays.{self._number}", most=MAX_MOLECULES // 10
            )
        return molecules.astype(np.int64)

    def _taps_at_own_sensor(self) -> Floats | None:
        """Shape (slots, species, lags, X); None if it does not sense what it releases."""
        if self._node.species.start != self._hop.species.start:
            return None
        (response,) = self._node.setup.reading(self._hop.sender.grid.read).responses
        return np.ascontiguousarray(response.whole_taps().transpose(0, 3, 1, 2))

    def _expect_own(self, symbols: slice) -> None:
        if self._own_taps is None:
            return
        own = self._own[self._first + symbols.start :]
        by_species = own.reshape(len(own), -1, len(self._hop.species))
        for slot, species in np.ndindex(*self._released.shape[1:]):
            if species < len(self._hop.species):
                taps, amounts = (
                    self._own_taps[slot, species],
                    self._released[symbols, slot, species],
                )
                mean = superpose_long(taps, np.pad(1.0 * amounts, (0, len(taps)))[: len(own)])
                by_species[: len(mean), :, species] += mean
