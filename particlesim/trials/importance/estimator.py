"""An unbiased estimate of the DFE's errors in a frame.

Every error belongs to one *burst*, which starts after L right decisions and ends with the next L.
A frame is drawn as usual, but as a sum over groups of symbols, which start at a random offset.
Each group in turn is then replaced by a tilted one. If a burst starts in its last window, the DFE
runs on to the burst's end, and its errors count with the group's likelihood ratio.
"""

import math
import threading
from collections.abc import Sequence

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray
from scipy import special

from analytic.aliases import Bits, Floats
from analytic.inputs.errors import refusal
from analytic.numerics.jit import kernel
from particlesim.receiver.building import receive_all
from particlesim.receiver.dfe import decide, decision, without_precursor
from particlesim.receiver.interface import Receiver
from particlesim.scenario.points import Point
from particlesim.trials.importance.tilting import tilting_of
from particlesim.trials.scores import Sums, score

_MOST_SAMPLES = 20_000_000  # in all the groups of a frame
_RAREST_SIDE = 0.02


def weighted_sums(point: Point, receiver: Receiver, rngs: Sequence[np.random.Generator]) -> Sums:
    """The sums of the untilted frames; and weighted errors, in units of e^(log unit / frames)."""
    estimator = estimator_of(point)
    sent = np.array([point.frame.random_symbols(rng) for rng in rngs])
    frames, bursts = zip(*map(estimator.frame, sent, rngs), strict=True)
    sums = score(point, sent, [each[0] for each in receive_all(receiver, np.array(frames))])
    totals, each = np.array([burst.sum() for burst in bursts]), np.concatenate(bursts)
    return {key: value for key, value in sums.items() if "by iteration" not in key} | {
        "weighted": totals.sum(),
        "weighted^2": totals @ totals,
        "weighted^2 by burst": each @ each,
        "targets": each.size,
        "log unit": len(sent) * estimator.tilting.log_bound,
    }


class _Estimator:
    def __init__(self, point: Point) -> None:
        self.tilting = tilting = tilting_of(point)
        self._frame, self._background = point.frame, point.grid.background.item()
        self._pilots = np.array(point.frame.pilots, dtype=np.uint8)
        self._span = 1 + math.ceil(
            (tilting.groups.lags - 1) / tilting.size
        )  # the groups that one reaches
        if self._span * point.frame.symbol_count * point.frame.samples_per_symbol > _MOST_SAMPLES:
            raise refusal(
                "The frame and the response are too long for importance sampling.",
                advice="Use fewer {frame.data_symbols}, and more {run.trials}.",
            )
        self._plain, *self._tilted = (
            tilting.groups.prepared(theta, tilting.size, self._span * tilting.size)
            for theta in (0.0, tilting.tilts[0].theta, tilting.tilts[1].theta)
        )
        share = special.expit(tilting.tilts[1].log_bound - tilting.tilts[0].log_bound)
        self._share_of_ones = min(max(share, _RAREST_SIDE), 1 - _RAREST_SIDE)

    def frame(self, sent: Bits, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """An untilted frame's blocks; and each target's weighted errors, which sum to about its."""
        size, width, pilots = self.tilting.size, self._frame.samples_per_symbol, self._pilots
        (isi, precursor), later, lead = self.tilting.feedback, self.tilting.later, self.tilting.lead
        shift, length = int(rng.integers(size)), sent.size + later
        places = np.arange(-shift, length + -(length + shift) % size).reshape(-1, size)
        symbols = np.where((places >= 0) & (places < sent.size), sent.take(places, mode="clip"), 0)
        is_data = (places >= pilots.size) & (places < sent.size)

        plain = self._plain(symbols, rng)
        counts = np.zeros((len(plain) + self._span, size * width))
        for after, part in enumerate(np.split(plain, self._span, axis=1)):
            counts[after : after + len(plain)] += part
        samples = counts.ravel()[shift * width :]
        blocks = np.zeros((self._frame.block_count, width))  # beyond the last window, not needed
        blocks[:length] = samples[lead : lead + length * width].reshape(-1, width)
        windows = samples[later * width : length * width].reshape(-1, width)

        targeted = np.flatnonzero(is_data[:, -1 - later])
        others, tilted, log_ratios = self._replaced(symbols[targeted], is_data[targeted], rng)
        sums = (windows - self._background) @ np.ones((width, 1))
        decided, sums = decide(sums, pilots, isi, precursor), without_precursor(sums, precursor)
        changes = (tilted - plain[targeted]).reshape(
            len(targeted), self._span * size, width
        ) @ np.ones(width)
        starts = places[targeted, 0].copy()
        errors = _bursts(sums, sent, decided, pilots.size, isi, later, starts, others, changes)
        return blocks, size * errors * np.exp(
            np.where(errors, log_ratios - self.tilting.log_bound, 0)
        )

    def _replaced(
        self, symbols: Bits, is_data: NDArray[np.bool_], rng: np.random.Generator
    ) -> tuple[Bits, Floats, Floats]:
        """Tilted groups: their symbols, their counts, and log (true / tilted probability)."""
        size, width = self.tilting.size, self._frame.samples_per_symbol
        own = -1 - self.tilting.later  # the symbol that the last window decides
        is_one = rng.random(len(symbols)) < self._share_of_ones
        symbols, log_ratios = symbols.copy(), np.empty(len(symbols))
        counts = np.empty((len(symbols), self._span * size * width))
        for last, (tilt, draw) in enumerate(zip(self.tilting.tilts, self._tilted, strict=True)):
            rows, log_odds = is_one == last, tilt.log_odds[size - 1 :: -1].copy()
            log_odds[own] = special.logit(self._share_of_ones)
            drawn = rng.random((rows.sum(), size)) < special.expit(log_odds)
            drawn[:, own] = last
            symbols[rows] = np.where(is_data[rows], drawn, symbols[rows])
            counts[rows] = draw(symbols[rows], rng)
            of_symbols = -special.log_expit(np.where(drawn, log_odds, -log_odds)) - math.log(2)
            target = counts[rows, (size - 1) * width : size * width].sum(axis=1)
            of_counts = symbols[rows] @ tilt.releases[size - 1 :: -1] + tilt.background
            log_ratios[rows] = (
                (of_symbols * is_data[rows]).sum(axis=1) + of_counts - tilt.theta * target
            )
        return symbols, counts, log_ratios


@cached(
    LRUCache(4),
    key=lambda point: (point.setup, point.receiver, point.run.source),
    condition=threading.Condition(),
)
def estimator_of(point: Point) -> _Estimator:
    return _Estimator(point)


@kernel
def _bursts(
    sums: Floats,
    sent: Bits,
    decided: Bits,
    pilots: int,
    isi: Floats,
    later: int,
    starts: NDArray[np.int64],
    others: Bits,
    changes: Floats,
) -> Floats:
    """For each replaced group, the errors of a burst that starts in its last window.

    `sums` (K, 1) are the windows' sums, and `changes` (groups, blocks) what each group adds to
    them, from `later` windows before its first symbol's on.
    """
    length, size, memory = len(sums), others.shape[1], len(isi) - 1
    errors, trial, total = np.zeros(starts.size), decided.copy(), np.empty(1)
    for group, start in enumerate(starts):
        first, target = max(start - later, pilots), start + size - 1 - later
        right = 0  # decisions in a row
        while right < memory and (
            right >= first or decided[first - 1 - right] == sent[first - 1 - right]
        ):
            right += 1
        m = first
        while m < length and (m <= target or (errors[group] and right < memory)):
            at = m + later - start
            total[0] = sums[m, 0] + (changes[group, at] if at < changes.shape[1] else 0.0)
            trial[m] = decision(total, trial, m, isi)
            is_wrong = trial[m] != (
                others[group, m - start] if start <= m < start + size else sent[m]
            )
            errors[group] += is_wrong and (m > target or (m == target and right >= memory))
            right, m = 0 if is_wrong else right + 1, m + 1
        for changed in range(first, m):
            trial[changed] = decided[changed]
    return errors
