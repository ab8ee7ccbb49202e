"""The paper's receiver: pilot least squares, a decision-feedback equaliser (DFE), and refinement.

Zheng et al., Molecular ISAC via Markov State–Space Modeling, Algorithm 1.
"""

from collections.abc import Sequence

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.ber import combining_variances
from analytic.numerics.convolution import add_scaled, dot
from analytic.numerics.jit import inline, kernel
from analytic.response.interface import Response
from particlesim.receiver.estimation.candidates import Candidates
from particlesim.receiver.estimation.estimate import Estimate, hypotheses_of
from particlesim.receiver.interface import Detection
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.windows import Feedback, SymbolwiseReceiver


class DfeReceiver(SymbolwiseReceiver):
    """For one transmitter and its candidate distances, this is Algorithm 1 as written.

    Its output is the last distance, with the decisions of the last pass inside the loop. So if
    T_max ends the loop, those decisions rest on the distance before the last.

    With an offset, later symbols reach into the window. They are undecided, so this precursor ISI
    is taken off by its mean. Several sensors' sums are joined by maximal-ratio combining: each is
    divided by the standard deviation of its noise.
    """

    uses = ("estimate", "memory", "max_iterations", "offset")
    has_exact_ber = True

    @staticmethod
    def seconds_a_sample(branches: int, lags: float) -> float:
        return 3e-9 + 0.25e-9 * lags

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        super().__init__(responses, settings)
        self._memory = settings[0].memory
        self._iterates = len(responses) == 1 and not settings[0].estimated
        if self._iterates and isinstance(self.estimator, Candidates):
            self._taps = hypotheses_of(self.estimator.taps[0]).taps
            self._overlaps = _overlaps(self._taps)
            self._weights = self._weights_of(self._taps[len(self._taps) // 2], 0)
            each = zip(*(self._feedback_of(t, 0, self._weights) for t in self._taps), strict=True)
            self._isi, self._precursors = map(np.array, each)

    def feedback(self) -> Feedback:
        return Feedback(self._isi[0], self._precursors[0])

    def decisions(self, blocks: Floats, estimate: Estimate, transmitter: int) -> Bits:
        own = estimate.taps[self.signalling.owners == transmitter]
        weights = self._weights_of(own, transmitter)
        sums = weights * self.signal_sums(blocks, estimate, transmitter)
        return decide(sums, self.pilots[transmitter], *self._feedback_of(own, transmitter, weights))

    def receive_many(self, frames: Floats) -> list[list[Detection]]:
        """Algorithm 1 takes all frames in one call, so that threads rarely wait for each other."""
        if not self._iterates:
            return super().receive_many(frames)
        (response,), (settings,) = self.responses, self.settings
        signal = frames - self.baseline if self.baseline.any() else frames
        sums = self._weights * self.windows[0].of_blocks(signal)
        shape = len(frames), settings.max_iterations + 1
        chosen = np.zeros(shape, dtype=np.int64)
        decisions = np.empty((*shape, sums.shape[1]), dtype=np.uint8)
        observed = sums.shape[1] + self.windows[0].later
        blocks = np.ascontiguousarray(signal[:, response.first_block :][:, :observed])
        known = self.signalling.amounts, self._taps, self._overlaps, self._isi, self._precursors
        lengths = _iterate(blocks, sums, self.pilots[0], *known, chosen, decisions)
        return [
            [
                Detection(
                    symbols=passes[max(length - 2, 0)],
                    estimates={"distance": float(distances[length - 1])},
                    iteration_distances=distances[:length],
                    iteration_symbols=passes[:length],
                )
            ]
            for length, distances, passes in zip(
                lengths.tolist(), np.array(settings.candidates)[chosen], decisions, strict=True
            )
        ]

    def _weights_of(self, taps: Floats, transmitter: int) -> Floats | float:
        if (sensors := self.responses[0].sensors) == 1:
            return 1.0
        windows = self.windows[transmitter]
        isi, background = (
            windows.of_taps(taps, self.signalling, transmitter),
            windows.of_baseline(self.baseline),
        )
        variances = combining_variances(isi, windows.later, self._memory, background)
        by_sensor = variances.reshape(-1, sensors, self.species)
        noise = np.broadcast_to(by_sensor.mean(axis=(0, 2), keepdims=True), by_sensor.shape)
        return np.asarray(noise.ravel() ** -0.5)

    def _feedback_of(self, taps: Floats, transmitter: int, weights: Floats | float) -> Feedback:
        windows = self.windows[transmitter]
        whole = weights * windows.of_taps(taps, self.signalling, transmitter)
        of_later = whole[: windows.later][::-1].mean(axis=1)
        precursor = np.pad(of_later, ((1, 0), (0, 0))).cumsum(axis=0)
        return Feedback(whole[windows.later :][: self._memory + 1], precursor)


@kernel
def without_precursor(sums: Floats, precursor: Floats) -> Floats:
    """A copy of `sums` (K, C), less the mean of what later symbols add. Fewer follow the last."""
    rest = sums.copy()
    for m in range(len(sums) if len(precursor) > 1 else 0):
        for c in range(sums.shape[1]):
            rest[m, c] -= precursor[min(len(precursor), len(sums) - m) - 1, c]
    return rest


@kernel
def decide(sums: Floats, pilots: Bits, isi: Floats, precursor: Floats) -> Bits:
    """All K symbols, from each window's `sums` (K, C) without the background; see `Feedback`."""
    symbols, rest = np.empty(len(sums), dtype=np.uint8), without_precursor(sums, precursor)
    for m in range(len(sums)):
        symbols[m] = pilots[m] if m < pilots.size else decision(rest[m], symbols, m, isi)
    return symbols


@inline
def decision(sums: Floats, symbols: Bits, m: int, isi: Floats) -> int:
    """â_m = argmin_a ‖y_m − Σ_{ℓ=1..L} h_ℓ(â_{m−ℓ}) − h_0(a)‖². The ISI is taken off `sums` = y_m.

    `isi` (L + 1, M, C) is h: what each symbol adds to each window. For on-off keying this is the
    paper's rule, a 1 where the rest reaches half of the first tap.
    """
    if isi.shape[1] == 2 and sums.size == 1 and not isi[0, 0, 0]:  # on-off keying, in half the time
        rest = sums[0]
        for lag in range(min(m, len(isi) - 1), 0, -1):
            rest -= isi[lag, np.uint64(symbols[np.uint64(m - lag)]), 0]
        return int(rest >= isi[0, 1, 0] / 2)
    for c in range(sums.size):
        for lag in range(min(m, len(isi) - 1), 0, -1):
            sums[c] -= isi[lag, symbols[m - lag], c]
    best, most = 0, -np.inf
    for symbol in range(isi.shape[1]):
        nearness = 0.0
        for c in range(sums.size):
            nearness += isi[0, symbol, c] * (sums[c] - isi[0, symbol, c] / 2)
        best, most = symbol if nearness >= most else best, max(nearness, most)
    return best


@kernel
def _iterate(
    frames: Floats,
    sums: Floats,
    pilots: Bits,
    amounts: Floats,
    taps: Floats,
    overlaps: Floats,
    isi: Floats,
    precursors: Floats,
    chosen: Integers,
    decisions: Bits,
) -> Integers:
    """Fill each iteration's candidate, (frames, T), and the decisions under it, (frames, T, K).

    Returns how many iterations each frame took.
    """
    lengths, later = np.zeros(len(frames), dtype=np.int64), precursors.shape[1] - 1
    for f in range(len(frames)):
        for t in range(chosen.shape[1]):
            symbols = decisions[f, t - 1] if t else pilots
            blocks = frames[f, : symbols.size + later]
            sent = _inputs(symbols, amounts, sums.shape[1], len(blocks))
            chosen[f, t] = _closest(blocks, sent, taps, overlaps)
            is_over = t > 0 and chosen[f, t] == chosen[f, t - 1]
            if not is_over:
                symbols = decide(sums[f], pilots, isi[chosen[f, t]], precursors[chosen[f, t]])
            for m in range(symbols.size):
                decisions[f, t, m] = symbols[m]
            lengths[f] += 1
            if is_over:
                break
    return lengths


@kernel
def _inputs(symbols: Bits, amounts: Floats, count: int, blocks: int) -> Floats:
    """The releases by block, (R, blocks). Those not yet decided enter by their mean."""
    sent = np.zeros((len(amounts), blocks))
    for r in range(len(amounts)):
        for m in range(symbols.size):
            sent[r, m] = amounts[r, symbols[m]]
        for m in range(symbols.size, min(count, blocks)):
            sent[r, m] = amounts[r].sum() / amounts.shape[1]
    return sent


@kernel
def _closest(blocks: Floats, sent: Floats, taps: Floats, overlaps: Floats) -> int:
    """Least squares: argmin_d Σ_m ‖z_m − μ_m(d, a)‖², over `blocks`.

    Only ‖μ‖² − 2 zᵀμ depends on d. Both come from correlations that all candidates share.
    `taps` is (candidates, R, lags, W).
    """
    (count, inputs, lags, width), length = taps.shape, len(blocks)
    if count == 1:
        return 0
    received, following = blocks.ravel(), np.zeros((inputs, lags * width))
    for r in range(inputs):
        own = following[r]
        for m in range(length):
            if sent[r, m]:
                add_scaled(own, sent[r, m], received[m * width :])
    pairs = np.zeros((inputs, inputs, lags))  # Σ_m x_r(m) x_s(m + k), both ways round
    for r in range(inputs):
        for s in range(inputs):
            for k in range(min(lags, length)):
                pairs[r, s, k] = dot(sent[r], sent[s, k:]) * (2 if k else 1)
    best, least = 0, np.inf
    for candidate in range(count):
        beyond = np.zeros(lags * width)  # the part of μ after the last block
        for r in range(inputs):
            response = taps[candidate, r].ravel()
            for m in range(max(length - lags, 0), length):
                if sent[r, m]:
                    add_scaled(beyond, sent[r, m], response[(length - m) * width :])
        energy = dot(pairs.ravel(), overlaps[candidate].ravel()) - dot(beyond, beyond)
        squares = energy - 2 * dot(taps[candidate].ravel(), following.ravel())
        if squares < least:
            best, least = candidate, squares
    return best


def _overlaps(taps: Floats) -> Floats:
    """Σ_ℓ h_r(ℓ + k) · h_s(ℓ) for each candidate, shape (candidates, R, R, lags)."""
    spectra = np.fft.rfft(taps, 2 * taps.shape[2], axis=2)
    cross = np.einsum("crfw,csfw->crsf", spectra, spectra.conj())
    return np.fft.irfft(cross)[..., : taps.shape[2]].copy()
