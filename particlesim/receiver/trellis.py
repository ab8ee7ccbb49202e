"""Maximum-likelihood sequence detection for one known response."""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import superpose
from particlesim.receiver.likelihood import Evidence, log_likelihood
from particlesim.receiver.viterbi import (
    UNKNOWN,
    search_per_survivor,
    search_tabled,
    symbol_probabilities,
)

MAX_MEMORY = 6
_NEGLIGIBLE = 1e-3  # molecules: a part of the response this small enters by its mean


class Path(NamedTuple):
    symbols: Bits  # (K,)
    expected: Floats  # (K, X), what those symbols add to the samples
    score: float  # their log-likelihood, with the whole response
    metrics: Floats

    def probabilities(self) -> Floats:
        """P(symbol is 1). Symbols whose molecules arrive after the frame's end get ½."""
        seen = symbol_probabilities(self.metrics)
        return np.pad(seen, (0, self.symbols.size - seen.size), constant_values=0.5)


class Trellis:
    """Chooses its own delay and memory from `taps`, a release's expected counts (lags, X).

    If up to `max_memory` symbols of memory hold the whole response, the search is exact. A
    longer tail is cancelled by per-survivor feedback, and the states cover its strongest part.
    """

    def __init__(self, taps: Floats, max_memory: int = MAX_MEMORY) -> None:
        self.taps = taps
        arrived = np.cumsum(taps.sum(axis=1))
        energy = np.cumsum((taps**2).sum(axis=1))
        negligible = _NEGLIGIBLE * min(arrived[-1], 1.0)
        first, last = np.searchsorted(arrived, [negligible, arrived[-1] - negligible]).tolist()
        self._is_short = last - first <= max_memory
        if not self._is_short:
            rise, last = np.searchsorted(energy, [1e-3 * energy[-1], 0.99 * energy[-1]]).tolist()
            first = max(first, min(rise, last - max_memory))
        self.delay, self.memory = first, min(max(last - first, 2), max_memory)
        self._early = taps[:first].sum(axis=0) / 2
        self._late = taps[first + self.memory + 1 :].sum(axis=0) / 2

    def search(self, evidence: Evidence, given: Bits, gains: Floats | None = None) -> Path:
        """The likeliest symbols. A 1 at symbol m adds `gains[m]` (by default 1) times the taps."""
        length, delay = len(evidence.counts), self.delay
        counts, known = evidence.counts[delay:], evidence.known[delay:]
        is_uniform = gains is None and not evidence.survival and (known == known[:1]).all()
        gains = np.ones(length) if gains is None else gains
        if self._is_short and is_uniform and len(known):
            window = self.taps[delay : delay + self.memory + 1]
            floor = known[0] + self._early + self._late
            seen, metrics = search_tabled(counts, window, floor, given)
        else:
            early = self._early * gains[delay:, None]
            later = Evidence(counts, known + early, evidence.previous[delay:], evidence.survival)
            seen, metrics = search_per_survivor(later, self.taps[delay:], gains, given, self.memory)
        symbols = np.zeros(length, dtype=np.uint8)
        symbols[: seen.size] = seen
        told = np.flatnonzero(given[:length] != UNKNOWN)
        symbols[told] = given[told]
        expected = superpose(self.taps, symbols * gains)
        return Path(symbols, expected, log_likelihood(evidence, expected), metrics)
