"""The field's baseline: fixed decision thresholds on a symbol's own counts, with no feedback."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from analytic.aliases import Bits, Floats
from analytic.correlation import covariance_taps
from analytic.frame import Frame, later_symbols
from analytic.response.interface import Response
from particlesim.receiver.estimation.candidates import Candidates
from particlesim.receiver.estimation.estimate import Estimate
from particlesim.receiver.interface import Detection
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.detection import expected_counts
from particlesim.receiver.trellis.signalling import counted_taps
from particlesim.receiver.windows import Feedback, SymbolwiseReceiver

_STRONGEST = 7  # other symbols whose every pattern is tried; the rest enter by their moments
_PLACES = 8  # in the frame, along which a long tail piles up
_TRIED = 24  # thresholds in each round of the search


class _Levels(NamedTuple):
    """The mean and the variance of a window's C sums under each symbol, shape (M, C)."""

    means: Floats
    variances: Floats


class ThresholdReceiver(SymbolwiseReceiver):
    """For on-off keying with one transmitter and one sensor, the threshold has the least BER.

    Otherwise the sums are taken as Gaussian, and the likeliest symbol is chosen:

        â = argmin_a Σ_c (y_c − mean_ac)² / variance_ac + log variance_ac.

    So a code word, such as a PPM symbol, is decoded whole from the counts of its slots. That is
    soft-decision decoding: no slot is first decided on its own.
    """

    uses = ("estimate", "offset")

    @staticmethod
    def seconds_a_sample(branches: int, lags: float) -> float:
        return 1e-9

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        super().__init__(responses, settings)
        self._is_on_off = (
            len(responses) == responses[0].sensors == 1 and responses[0].frame.is_on_off
        )
        self._threshold = lru_cache(maxsize=1024)(best_threshold)
        self._levels = lru_cache(maxsize=1024)(self._levels_of)
        if self._is_on_off and isinstance(self.estimator, Candidates):
            head = responses[0].first_block + self.pilots[0].size + self.windows[0].later
            pilots = self.signalling.known[:, :head].copy()
            each = [expected_counts(t, self.signalling, pilots) for t in self.estimator.taps[0]]
            self._templates = np.array(each) + self.baseline

    def feedback(self) -> Feedback:
        (response,), (settings,), (offset,) = self.responses, self.settings, self.offsets
        threshold = self._threshold(response.at({"distance": settings.candidates[0]}), offset)
        return Feedback(np.array([[[0.0], [2 * threshold]]]), np.zeros((1, 1)))

    def decisions(self, blocks: Floats, estimate: Estimate, transmitter: int) -> Bits:
        sums = self.signal_sums(blocks, estimate, transmitter)
        return self._decided(sums, self.estimator.responses_at(estimate), transmitter)

    def receive_many(self, frames: Floats) -> list[list[Detection]]:
        """On-off keying needs no search: it takes the candidate nearest to the pilots."""
        if not (self._is_on_off and isinstance(self.estimator, Candidates)):
            return super().receive_many(frames)
        misses = frames[:, None, : self._templates.shape[1]] - self._templates
        nearest = (misses**2).sum(axis=(2, 3)).argmin(axis=1).tolist()
        sums = self.windows[0].of_blocks(frames) - self.windows[0].of_baseline(self.baseline)
        responses, distances = self.estimator.responses[0], self.settings[0].candidates
        return [
            [
                Detection(
                    symbols=self._decided(own, [responses[index]], 0),
                    estimates={"distance": distances[index]},
                )
            ]
            for own, index in zip(sums, nearest, strict=True)
        ]

    def _decided(self, sums: Floats, responses: Sequence[Response], transmitter: int) -> Bits:
        if self._is_on_off:
            symbols = (sums[:, 0] >= self._threshold(responses[0], self.offsets[0])).astype(
                np.uint8
            )
        else:
            means, variances = self._levels(tuple(responses), transmitter)
            misfits = (sums[:, None] - means) ** 2 / variances + np.log(variances)
            symbols = misfits.sum(axis=2).argmin(axis=1).astype(np.uint8)
        pilots = self.pilots[transmitter]
        symbols[: pilots.size] = pilots
        return symbols

    def _levels_of(self, responses: Sequence[Response], transmitter: int) -> _Levels:
        """ISI and interferers are noise. The means leave out what `signal_sums` has taken off."""
        windows, frame = self.windows[transmitter], responses[transmitter].frame
        variances = windows.of_baseline(self.baseline) + 0.25
        for t, response in enumerate(responses):
            taps = counted_taps(response, self.species)
            # A lag of silence first, since an interferer's symbol may begin before the window.
            sums = windows.of_taps(np.pad(taps, ((0, 0), (1, 0), (0, 0))), self.signalling, t)
            lags = np.arange(len(sums)) - 1 - windows.later
            present = np.clip((frame.symbol_count - lags) / max(frame.data_symbols, 1), 0, 1)
            if t == transmitter:
                present[lags == 0], own = 0, sums[1 + windows.later]
                means = own + present @ sums.mean(axis=1)
            variances = variances + present @ (sums.mean(axis=1) + sums.var(axis=1))
        return _Levels(means, variances + own)


def best_threshold(response: Response, offset: int) -> float:
    """The threshold with the least BER over the frame's data, on a sum less its background.

    The window opens `offset` samples after its symbol. With the background, the threshold is a
    whole number − ½. Given the symbols that cause the strongest ISI, the sum is taken as a Poisson
    count, scaled to its exact variance.
    """
    frame, background = response.frame, float(response.baseline.sum())
    means, variances = response.molecules * _window_moments(response, offset)
    own = later_symbols(frame, offset)
    chances, mean, variance = _interference(means, variances, own, frame)
    mean = np.array([mean, mean + means[own]]) + background + 1e-12
    variance = np.array([variance, variance + variances[own]]) + background + 1e-12

    def error(count: float) -> float:
        """If at least `count` means a 1."""
        shape, rate = (count - 0.5) * mean / variance + 0.5, mean**2 / variance
        return float(
            chances @ (special.gammainc(shape[0], rate[0]) + special.gammaincc(shape[1], rate[1]))
        )

    low, high = 1.0, np.ceil(mean.max()) + 1
    while True:
        counts = np.unique(np.linspace(low, high, _TRIED).round())
        errors = np.array([error(count) for count in counts])
        least = np.flatnonzero(errors <= errors.min() * (1 + 1e-9) + 1e-280)
        best = least[least.size // 2]  # where no error can be told from none, the middle
        if high - low < _TRIED or least.size > 2:
            return float(counts[best]) - 0.5 - background
        low, high = counts[max(best - 1, 0)], counts[min(best + 1, counts.size - 1)]


def _window_moments(response: Response, offset: int) -> Floats:
    """The mean and the variance of one molecule's sum over each window from lag −P; (2, lags)."""
    width = response.frame.samples_per_symbol
    skipped, before = response.first_sample + offset, width * later_symbols(response.frame, offset)

    def by_window(taps: Floats) -> Floats:
        return np.pad(taps.ravel(), (before, skipped))[skipped:].reshape(-1, width)

    means = by_window(response.whole_taps()).sum(axis=1)
    if not response.is_linear:
        return np.array([means, means])
    pairs = map(by_window, covariance_taps(response, 0, 0, response.frame.block_count, width))
    within = sum(own[:, : width - k].sum(axis=1) * (2 if k else 1) for k, own in enumerate(pairs))
    return np.array([means, np.maximum(within, 0)])


def _interference(means: Floats, variances: Floats, own: int, frame: Frame) -> Floats:
    """Cases of what other symbols add: the chance, mean and variance of each; (3, cases).

    `own` is the index of lag 0.
    """
    others = np.delete(np.arange(means.size), own)
    strongest, rest = np.split(others[np.argsort(-means[others], kind="stable")], [_STRONGEST])
    patterns = np.arange(2**strongest.size)[:, None] >> np.arange(strongest.size) & 1
    ones = np.pad([*frame.pilots, *np.full(frame.data_symbols, 0.5)], (means.size, own))
    count = max(min(_PLACES, frame.data_symbols), 1)
    places = len(frame.pilots) + (np.arange(count) + 0.5) * frame.data_symbols / count
    cases = []
    for place in means.size + own + places.astype(int):
        near, far = ones[place - strongest], ones[place - rest]
        spread = far @ variances[rest] + (far - far**2) @ means[rest] ** 2
        cases.append([
            np.where(patterns, near, 1 - near).prod(axis=1),
            patterns @ means[strongest] + far @ means[rest],
            patterns @ variances[strongest] + spread,
        ])  # fmt: skip
    return np.hstack(cases)
