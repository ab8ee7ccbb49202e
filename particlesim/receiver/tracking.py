"""A causal receiver that follows a changing channel.

Symbol m is decided once block m + delay is in, by a sequence search over those blocks with the
current estimate. Block m then updates the estimate in an extended Kalman filter, whose state is
a random walk. When the recent residuals all point one way, the channel has jumped: the filter
then widens its uncertainty, and so catches up within a few symbols.
"""

from typing import Any, NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats, Integers
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.jit import kernel
from particlesim.receiver.estimation.lattice import COARSE, FINE, Lattice, tangent_near
from particlesim.receiver.estimation.search import acquire, climb
from particlesim.receiver.estimation.surface import shared_surface
from particlesim.receiver.interface import BuiltIn, Detection, given_symbols
from particlesim.receiver.likelihood import FLOOR, Evidence, Noise
from particlesim.receiver.sensing import LARGEST_ERROR
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import trellis_for
from particlesim.receiver.viterbi import UNKNOWN, search_per_survivor

_FORGETTING = 0.85  # of the residuals that reveal a jump, per symbol
_JUMP = 20.0  # their squared z-score: reached by chance once in about 100,000 symbols
_MEMORY = 4
_TEMPLATE_DOUBT = 0.02  # extra variance in the search, as a share of the peak


class _Filter(NamedTuple):
    u: Floats  # (P,), as in `Surface`
    covariance: Floats  # (P, P)
    recent: Floats  # (3, P): fading sums of the score, its information, and its variance
    low: Floats
    high: Floats
    drift: float
    dispersion: float  # how much correlation between samples inflates the noise
    baseline: float
    reach: Floats  # how far u may be from a node whose tangent is used


class Tracker:
    """One frame's tracking, fed as the blocks arrive.

    Attributes:
        decided: How many symbols have been decided.
        gains: The release that a 1 would be at each symbol, relative to the frame's.
    """

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        self._surface, self._settings = shared_surface(channel, frame, settings), settings
        self._pilots = np.array(frame.pilots, dtype=np.uint8)
        self._given, self._count = given_symbols(frame), frame.symbol_count
        self._known = Noise(channel.background)
        self._filter: _Filter | None = None
        self._symbols = np.zeros(frame.block_count, dtype=np.uint8)
        self._history = np.zeros((2, frame.block_count, len(self._surface.names)))  # u, its σ
        self.gains = np.ones(frame.block_count)
        self.decided = 0

    def hear(self, blocks: Floats) -> None:
        """Decide all that `blocks`, everything received so far, allow."""
        delay = self._settings.delay
        due = len(blocks) - (0 if len(blocks) == self._symbols.size else delay)
        if self.decided < due:
            state = self._filter = self._filter or self._start(blocks[: delay + 1])
            progress = np.array([self.decided, due])
            self._surface.run(
                _track, state, blocks, self.gains, self._given, delay, progress,
                self._symbols, self._history,
            )  # fmt: skip
            self.decided = due

    def latest(self) -> tuple[dict[str, float], dict[str, float]]:
        """The newest estimates and their standard errors."""
        values, errors = self._estimates(self._history[:, self.decided - 1])
        return self._by_name(values.tolist()), self._by_name(errors.tolist())

    def detection(self) -> Detection:
        values, errors = self._estimates(history := self._history[:, : self._count])
        (u, spread), surface = history, self._surface
        at_a_bound = ((u <= surface.low) | (u >= surface.high)).mean(axis=0) > 0.75
        lost = at_a_bound | (np.median(spread, axis=0) > LARGEST_ERROR)
        return Detection(
            symbols=self._symbols[: self._count],
            unresolved=tuple(np.array(surface.names)[lost].tolist()),
            estimates=self._by_name(values.T),
            errors=self._by_name(errors.T),
        )

    def _by_name(self, values: Any) -> dict[str, Any]:
        return dict(zip(self._surface.names, values, strict=True))

    def _estimates(self, history: Floats) -> tuple[Floats, Floats]:
        return self._surface.values(history[0]), np.exp(history[0]) * history[1]

    def _start(self, blocks: Floats) -> _Filter:
        surface = self._surface
        fit = acquire(surface, blocks, self._pilots[: len(blocks)], self._known)
        dispersion = surface.correlation(fit.u, COARSE).dispersion
        local = surface.run(climb, fit.u, blocks, fit.symbols, self._known, FINE)
        # These blocks will update the filter too, so they count only for a quarter here.
        even = np.diag(12 / (surface.high - surface.low) ** 2)
        prior = local.information / (4 * dispersion) + even
        return _Filter(
            u=fit.u.copy(),
            covariance=np.linalg.inv(prior),
            recent=np.zeros((3, fit.u.size)),
            low=surface.low,
            high=surface.high,
            drift=self._settings.drift,
            dispersion=float(dispersion),
            baseline=self._known.baseline,
            reach=surface.scales * FINE / 2,
        )


class TrackingReceiver(BuiltIn):
    uses = ("estimate", "delay", "drift")
    estimates = ("distance",)
    tracker = Tracker
    is_binary = True
    least_heard = 0.5

    @staticmethod
    def lookahead(settings: ReceiverSettings) -> float:
        return settings.delay

    def receive(self, blocks: Floats) -> Detection:
        tracker = Tracker(self.channel, self.frame, self.settings)
        tracker.hear(blocks)
        return tracker.detection()


@kernel
def _track(
    lattice: Lattice,
    state: _Filter,
    blocks: Floats,
    gains: Floats,
    given: Bits,
    delay: int,
    progress: Integers,
    symbols: Bits,
    history: Floats,
) -> None:
    """Work from symbol `progress[0]` until `progress[1]`, and note in the first how far it got."""
    while progress[0] < progress[1]:
        tangent = tangent_near(lattice, state.u, FINE)
        if not tangent.size:
            return
        progress[0] = _track_near(
            state, lattice.wanted, tangent, blocks, gains, given, delay, progress, symbols, history
        )


@kernel
def _track_near(
    state: _Filter,
    node: Floats,
    tangent: Floats,
    blocks: Floats,
    gains: Floats,
    given: Bits,
    delay: int,
    progress: Integers,
    symbols: Bits,
    history: Floats,
) -> int:
    """The same until u leaves `node`, whose `tangent` is (1 + P, lags, X); the next symbol."""
    count, lags, width = tangent.shape
    taps = np.empty((lags, width))
    lead, memory, _ = trellis_for(tangent[0], _MEMORY)
    for m in range(progress[0], progress[1]):
        for lag in range(lags):
            for q in range(width):
                tap = tangent[0, lag, q]
                for p in range(count - 1):
                    tap += tangent[p + 1, lag, q] * (state.u[p] - node[p])
                taps[lag, q] = max(tap, 0.0)
        window = blocks[m + lead : m + delay + 1]
        if m < given.size and given[m] != UNKNOWN:
            symbols[m] = given[m]
        elif len(window):
            symbols[m] = _decide(window, taps, lead, memory, gains, symbols, m, state.baseline)
        _update(state, blocks[m], taps, tangent, gains, symbols, m)
        moved = False
        for p in range(count - 1):
            history[0, m, p], history[1, m, p] = state.u[p], np.sqrt(state.covariance[p, p])
            moved |= abs(state.u[p] - node[p]) > state.reach[p]
        if moved:
            return m + 1
    return int(progress[1])


@kernel
def _decide(
    window: Floats,
    taps: Floats,
    lead: int,
    memory: int,
    gains: Floats,
    symbols: Bits,
    m: int,
    baseline: float,
) -> int:
    doubt = FLOOR + _TEMPLATE_DOUBT * gains[m] * taps.max()
    counts, known = np.empty(window.shape), np.full(window.shape, baseline + doubt)
    for row in range(window.shape[0]):
        for q in range(window.shape[1]):
            counts[row, q] = max(window[row, q] + doubt, 0.0)
            for earlier in range(max(m + lead + row - len(taps) + 1, 0), m):
                known[row, q] += (
                    symbols[earlier] * gains[earlier] * taps[m + lead + row - earlier, q]
                )
    evidence = Evidence(counts, known, counts, 0.0)
    return int(search_per_survivor(evidence, taps[lead:], gains[m:], symbols[:0], memory)[0][0])


@kernel
def _update(
    state: _Filter,
    block: Floats,
    taps: Floats,
    tangent: Floats,
    gains: Floats,
    symbols: Bits,
    m: int,
) -> None:
    """One Kalman step, a sample at a time, so that no matrix is inverted."""
    u, covariance, recent = state.u, state.covariance, state.recent
    count = u.size
    before, slope, pull = u.copy(), np.empty(count), np.empty(count)
    for p in range(count):
        covariance[p, p] += state.drift**2
        recent[0, p] *= _FORGETTING
        recent[1, p] *= _FORGETTING
        recent[2, p] *= _FORGETTING**2
    for q in range(block.size):
        expected = state.baseline
        slope[:] = 0.0
        for lag in range(min(len(taps), m + 1)):
            amount = symbols[m - lag] * gains[m - lag]
            expected += amount * taps[lag, q]
            for p in range(count):
                slope[p] += amount * tangent[p + 1, lag, q]
        noise = state.dispersion * (expected + 0.1)
        residual, total = block[q] - expected, noise
        for p in range(count):
            residual -= slope[p] * (u[p] - before[p])
            pull[p] = 0.0
            for other in range(count):
                pull[p] += covariance[p, other] * slope[other]
            total += slope[p] * pull[p]
        for p in range(count):
            u[p] += pull[p] * residual / total
            for other in range(count):
                covariance[p, other] -= pull[p] * pull[other] / total
            recent[0, p] += slope[p] * residual / total
            recent[1, p] += slope[p] ** 2 / total
            recent[2, p] += slope[p] ** 2 / total
    for p in range(count):
        u[p] = min(max(u[p], state.low[p], before[p] - 0.1), state.high[p], before[p] + 0.1)
        if recent[0, p] ** 2 > _JUMP * (recent[2, p] + 1):
            covariance[p, p] += min((recent[0, p] / recent[1, p]) ** 2, 0.1)
            recent[0, p] = recent[1, p] = recent[2, p] = 0.0
