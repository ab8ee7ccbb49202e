"""Acquisition: find the global maximum of the likelihood, from anywhere within the bounds.

This is a multistart search. The starting points are a Halton sequence, so they never change.
"""

import math

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import brief
from analytic.parameters import OWN_PARAMETERS, quantity_of
from particlesim.receiver.estimation.estimate import Hypotheses, compare, hypotheses_of
from particlesim.receiver.estimation.lattice import COARSE
from particlesim.receiver.estimation.multiuser import Guess, MultiuserSearch
from particlesim.receiver.estimation.noise import mean_signal
from particlesim.receiver.estimation.scoring import maximise
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.trellis.detection import NARROW, SCREENING, detect
from particlesim.receiver.trellis.metrics import INDEPENDENT, Noise
from particlesim.receiver.trellis.signalling import SILENT
from particlesim.receiver.trellis.survivors import best_of

_SCREENED_SYMBOLS = 40
_LOCAL_MAXIMA = 3  # that are found and compared
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)


class SingleUserAcquisition:
    """A response that arrives one symbol later fits shifted data almost as well: it is an alias.

    So the best starting points with different delays are each maximised, and then compared.
    """

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        self._points = starting_points(surface, 0, np.full(len(surface.names), True))
        taps = [surface.own_taps(0, u, COARSE) for u in self._points]
        self._hypotheses = hypotheses_of(taps)
        self._peaks = np.array([each[0].argmax() for each in taps])  # in samples
        signalling, known = surface.signalling, surface.signalling.known[0]
        by_lag = signalling.amounts.mean(axis=1) @ self._hypotheses.taps.sum(axis=3)
        self._signals = by_lag.cumsum(axis=1) + 1e-300  # a block's mean count, after so many
        first, guard = np.argmax(known != SILENT), np.argmax(known[::-1] != SILENT)
        # Upstream and downstream of a sensor, a pulse has one shape, and only its size tells.
        is_placed = "position" in map(quantity_of, surface.names)
        self._sizes = is_placed * np.log(self._signals[:, -1])
        self._independent, self._is_sharp = np.empty((len(taps), 0, 0)), surface.scales.min() < 1
        self._head = int(first + max(_SCREENED_SYMBOLS, (known >= 0).sum(), 3 * guard))

    def __call__(self, blocks: Floats) -> Floats:
        """u."""
        surface = self._surface
        noise = Noise(surface.baseline, mean_signal(blocks, surface.baseline))
        head, (taps, lags, _) = blocks[: self._head], self._hypotheses
        # Scaled to the data, so that only the shape is judged: the size is easy to find later.
        signals = self._signals[:, min(len(blocks), taps.shape[2]) - 1]
        gains = noise.variance * head.shape[1] / signals
        scaled = Hypotheses(taps, lags, gains * ((gains > 1e-3) & (gains < 1e3)))
        scores = compare(scaled, self._independent, head, surface.signalling, noise, SCREENING)[0]
        starts = _best_starts(self._points, scores, self._peaks, blocks.shape[1] / 2, self._sizes)
        if not len(starts):
            starts = (surface.low + surface.high) / 2
        head = blocks[: 3 * len(head)]
        best = maximise(surface, starts, head, noise, COARSE, NARROW)
        while self._is_sharp and (u := self._better_alias(best.u, head, noise)) is not None:
            other = maximise(surface, u, head, noise, COARSE, NARROW)
            if other.path.score < best.path.score + 1:
                break
            best = other
        return best.u

    def _better_alias(self, u: Floats, blocks: Floats, noise: Noise) -> Floats | None:
        """A starting point, if the response at u fits better when it comes symbols sooner or later.

        Only the pilots tell. For a sharp pulse they weigh less than how well a starting point
        happens to line up with all the data, whereas shifted copies of one response line up alike.
        """
        taps, signalling = self._surface.tangent(u, COARSE)[0], self._surface.signalling

        def score(symbols: int) -> float:
            shifted = np.pad(taps, [(0, 0), (max(symbols, 0), 0), (0, 0)])[:, max(-symbols, 0) :]
            return detect(shifted.copy(), INDEPENDENT, blocks, signalling, noise, SCREENING).score

        later = (self._peaks - taps[0].argmax()) / blocks.shape[1]
        shifts = range(max(round(later.min()), 1 - taps.shape[1]), round(later.max()) + 1)
        best = max([0, *shifts], key=score)
        return self._points[np.abs(later - best).argmin()] if best else None


@brief
def _best_starts(
    points: Floats, scores: Floats, peaks: Integers, apart: float, sizes: Floats
) -> Floats:
    """The points of the best `scores` whose `peaks` are over so many samples `apart`.

    Or else their `sizes` differ by more than 1.
    """
    chosen = np.empty((_LOCAL_MAXIMA, points.shape[1]))
    for count in range(_LOCAL_MAXIMA):
        best = best_of(scores)
        if scores[best] == -np.inf:
            return chosen[:count]
        for p in range(points.shape[1]):
            chosen[count, p] = points[best, p]
        for other in range(scores.size):
            if abs(peaks[other] - peaks[best]) <= apart and abs(sizes[other] - sizes[best]) <= 1:
                scores[other] = -np.inf
    return chosen


class MultiuserAcquisition:
    """A `MultiuserSearch` of the transmitters' own parameters, at each start of the shared ones."""

    def __init__(self, surface: Surface) -> None:
        self._surface, self._searches = surface, []
        is_own = np.isin(surface.names, OWN_PARAMETERS)
        own_points = [starting_points(surface, t, is_own) for t in range(len(surface.indices))]
        for shared in starting_points(surface, 0, ~is_own, density=2):
            places = [np.where(is_own, points, shared) for points in own_points]
            taps = [[surface.own_taps(t, u, COARSE) for u in each] for t, each in enumerate(places)]
            search = MultiuserSearch(taps, surface.signalling, surface.baseline, places)
            self._searches.append(search)

    def __call__(self, blocks: Floats) -> Floats:
        """u."""
        searches = self._searches
        if len(searches) > 1:
            searches = sorted(searches, key=lambda search: search.by_pilots(blocks)[0][0])
        guesses = (search.acquire(blocks, self._refined) for search in searches[:_LOCAL_MAXIMA])
        return self._u(max(guesses, key=lambda guess: guess.path.score))

    def _refined(self, guess: Guess, blocks: Floats, noise: Noise) -> Guess:
        surface = self._surface
        fit = maximise(surface, self._u(guess), blocks, noise, COARSE, NARROW)
        taps, owners = surface.tangent(fit.u, COARSE)[0], surface.signalling.owners
        own_taps = [taps[owners == t] for t in range(len(surface.indices))]
        return Guess([fit.u[own] for own in surface.indices], own_taps, fit.path)

    def _u(self, guess: Guess) -> Floats:
        """A shared parameter is the mean of what the transmitters' places hold for it."""
        indices = self._surface.indices.ravel()
        return np.bincount(indices, np.ravel(guess.places)) / np.bincount(indices)


def acquisition_for(surface: Surface) -> SingleUserAcquisition | MultiuserAcquisition:
    return (SingleUserAcquisition if len(surface.indices) == 1 else MultiuserAcquisition)(surface)


def starting_points(
    surface: Surface, transmitter: int, varied: NDArray[np.bool_], density: int = 8
) -> Floats:
    """Its own P values of u, spread evenly over the bounds of those `varied`; shape (points, P)."""
    own = surface.indices[transmitter]
    low, high, scales = surface.low[own], surface.high[own], surface.scales[own]
    shaping = int((varied & np.not_equal(surface.names, "molecules")).sum())
    # A sharp pulse is found only from within about its own width.
    widths = ((high - low) / (2 * COARSE * scales))[varied & (scales < 1)].prod()
    count = min(max(density * 4**shaping, math.ceil(widths)), 32 * density) if varied.any() else 1
    spread = np.full((count, own.size), 0.5)
    spread[:, varied] = _halton(count, int(varied.sum()))
    return np.asarray(low + spread * (high - low))


def _halton(count: int, dimensions: int) -> Floats:
    """Points 1 to `count` of Halton's sequence. SciPy's takes most of a second to import."""
    points = np.zeros((count, dimensions))
    for column, base in zip(points.T, _PRIMES, strict=False):
        for place in range(count.bit_length()):
            column += np.arange(1, count + 1) // base**place % base / base ** (place + 1)
    return points
