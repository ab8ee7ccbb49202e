"""One guess at a frame's start, followed along the recording."""

import numpy as np

from analytic.aliases import Bits
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.equaliser import LAGS, LEAD_IN, Equaliser
from particlesim.measured.decoding.learning import learn
from particlesim.measured.decoding.resampling import Resampler

_WINDOW = 128  # symbols that are fitted together; older ones are final
_LEAST_STRIDE, _MOST_STRIDE = 3, 12  # symbols gained in one step
_LOOKAHEAD = 4  # symbols decided beyond those fitted, since the last decisions are unsure
_TRAILING = 3  # symbols decided past the frame, where its last pulses arrive
_OPENING = 32  # pilots fitted at once; over more, a wrong clock would blur the first fit


def opening(pilots: Bits) -> Bits:
    """The pilots by which a start is first judged."""
    return pilots[: np.argmax(pilots != pilots[0]) + _OPENING]


class Follower:
    """Alternates between deciding a few more symbols and refitting the model to them.

    Attributes:
        symbols: The decisions, with a few more past the frame's end.
        doubt: The probability that each of them is wrong, if the model is right.
        reached: How many symbols have been fitted.
    """

    def __init__(
        self, resampler: Resampler, pilots: Bits, count: int, start: float, rate: float
    ) -> None:
        count += _TRAILING
        self.model = Equaliser(resampler, count, start, rate)
        self.pilots = pilots
        self.symbols = np.pad(pilots, (0, count - pilots.size))
        self.doubt = np.zeros(count)
        self.reached = opening(pilots).size
        self._misfits = np.zeros((2, count))
        for _ in range(4):
            self._learn()

    def advance(self, end: float = np.inf) -> None:
        """Go on until `end` symbols are fitted, or all."""
        while self.reached < min(end, self.symbols.size):
            stride = min(max(self.reached // 6, _LEAST_STRIDE), _MOST_STRIDE)
            self.reached = min(self.reached + stride, self.symbols.size)
            for _ in range(2):
                self._decide()
                self._learn()

    def score(self) -> float:
        """The log-likelihood per slot that the symbols gain, less the cost of bending the clock."""
        blind, fitted = self._misfits.sum(axis=1) + 1e-12
        clock = self.model.offset[: self.reached // drift.SPACING + 2]
        slots = self.reached * self.model.resampler.width
        return float(np.log(blind / fitted) / 2 - drift.cost(drift.CLOCK, clock) / slots)

    def pilot_mismatch(self) -> float:
        """The share of the opening pilots that the detector gets wrong when it is not told them."""
        told = opening(self.pilots)
        last = min(told.size + _LOOKAHEAD, self.symbols.size)
        found, _ = self.model.detect(0, last, told[:LEAD_IN])
        return float(np.mean(found[: told.size] != told))

    @property
    def _first(self) -> int:
        return max(self.reached - _WINDOW, 0) // drift.SPACING * drift.SPACING

    def _decide(self) -> None:
        first, last = self._first, min(self.reached + _LOOKAHEAD, self.symbols.size)
        settled = min(max(self.pilots.size, first + LAGS), last)
        symbols, ones = self.model.detect(first, last, self.symbols[first:settled])
        self.symbols[first:last] = symbols
        self.doubt[settled:last] = abs(symbols - ones)[settled - first :]

    def _learn(self) -> None:
        first, last = self._first, self.reached
        self._misfits[:, first:last] = learn(self.model, self.symbols[:last], first)
