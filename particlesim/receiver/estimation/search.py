"""Maximum-likelihood search over continuous parameters and the symbols together."""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import add_scaled, dot, superpose
from analytic.numerics.jit import kernel
from particlesim.receiver.estimation.lattice import COARSE, Lattice, taps_at
from particlesim.receiver.estimation.newton import bounded_step
from particlesim.receiver.estimation.surface import Starts, Surface
from particlesim.receiver.likelihood import Noise, floor_of, independent, log_likelihood
from particlesim.receiver.trellis import MAX_MEMORY, search, trellis_for
from particlesim.receiver.viterbi import UNKNOWN

_SCREENED_SYMBOLS = 40
_BASINS = 3


class Fit(NamedTuple):
    u: Floats
    symbols: Bits
    score: float
    information: Floats  # Fisher's, in u, with the counts taken as independent; (P, P)
    expected: Floats  # (K, X), before the last small step


@kernel
def climb(
    lattice: Lattice, u: Floats, blocks: Floats, known: Bits, noise: Noise, spacing: float
) -> Fit:
    """Detect the symbols that are not `known`, improve u, and repeat until neither gains."""
    evidence, tangent = independent(blocks, noise), taps_at(lattice, u, spacing)
    is_known = known.size == len(blocks)
    for symbol in known:
        is_known &= symbol != UNKNOWN
    fit = Fit(u, known, -np.inf, np.zeros((u.size, u.size)), blocks)
    for _ in range(30):
        if not tangent.size:
            break
        taps, symbols = tangent[0], known
        if not is_known:
            symbols = search(taps, trellis_for(taps, MAX_MEMORY), evidence, known).symbols
        expected = superpose(taps, symbols)
        gradient, information = _scoring(tangent, symbols, expected, blocks, noise)
        score = log_likelihood(evidence, expected)
        step, gain = bounded_step(u, gradient, information, lattice.low, lattice.high), 0.0
        for p in range(u.size):
            gain += step[p] * gradient[p] / 2
        if gain < 0.5:  # within one standard error, where the tangent is as good as exact
            return Fit(_moved(u, 1.0, step), symbols, score + gain, information, expected)
        fit = Fit(u, symbols, score, information, expected)
        for share in (1.0, 1 / 3, 1 / 10):
            u = _moved(fit.u, share, step)
            tangent = taps_at(lattice, u, spacing)
            if not tangent.size or log_likelihood(evidence, superpose(tangent[0], symbols)) > score:
                break
        else:
            break
    return fit


@kernel
def _moved(u: Floats, share: float, step: Floats) -> Floats:
    moved = u.copy()
    add_scaled(moved, share, step)
    return moved


@kernel
def _scoring(
    tangent: Floats, symbols: Bits, expected: Floats, blocks: Floats, noise: Noise
) -> tuple[Floats, Floats]:
    """The likelihood's gradient and Fisher's information in u."""
    count, means, samples = len(tangent) - 1, expected.ravel(), blocks.ravel()
    slopes = [superpose(tangent[p + 1], symbols).ravel() for p in range(count)]
    gradient, information = np.zeros(count), np.zeros((count, count))
    weights, floor = np.empty(means.size), floor_of(noise)
    for p in range(count):
        slope, total = slopes[p], 0.0
        for i in range(means.size):
            weights[i] = slope[i] / (means[i] + floor)
        for i in range(means.size):
            total += weights[i] * (samples[i] - noise.baseline - means[i])
        gradient[p] = total
        for other in range(p + 1):
            information[p, other] = information[other, p] = dot(weights, slopes[other])
    return gradient, information


def acquire(surface: Surface, blocks: Floats, pilots: Bits, known: Noise) -> Fit:
    """Find the right basin from anywhere within the bounds.

    A response that arrives one symbol later fits shifted data almost as well. So the best
    starting points with different delays are each climbed, and then compared.
    """
    level = max(float(blocks.mean()) - known.baseline, 1e-3)
    noise, starts = Noise(known.baseline, level), surface.starts
    head = blocks[: max(_SCREENED_SYMBOLS, pilots.size, 3 * (surface.frame.guard_symbols or 0))]
    scores = _screen(starts, head, len(blocks), pilots, noise)
    chosen: dict[int, Floats] = {}
    for index in np.argsort(-scores, kind="stable")[: np.isfinite(scores).sum()].tolist():
        peak = int(starts.peaks[index])
        if all(abs(peak - other) > blocks.shape[1] / 2 for other in chosen):
            chosen[peak] = starts.points[index]
            if len(chosen) == _BASINS:
                break
    points = list(chosen.values()) or [(surface.low + surface.high) / 2]
    head = blocks[: 3 * len(head)]
    fits = (surface.run(climb, u, head, pilots, noise, COARSE) for u in points)
    best, is_sharp = max(fits, key=lambda fit: fit.score), surface.scales.min() < 1
    while is_sharp and (u := _better_alias(surface, best.u, head, pilots, noise)) is not None:
        if (rival := surface.run(climb, u, head, pilots, noise, COARSE)).score < best.score + 1:
            break
        best = rival
    return best


def _better_alias(
    surface: Surface, u: Floats, blocks: Floats, pilots: Bits, noise: Noise
) -> Floats | None:
    """A starting point, if the response at u fits better when it comes symbols sooner or later.

    Only the pilots tell. For a sharp pulse they weigh less than how well a starting point happens
    to line up with all the data, whereas shifted copies of one response line up alike.
    """
    taps, evidence = surface.taps(u, COARSE)[0], independent(blocks, noise)

    def score(symbols: int) -> float:
        shifted = np.pad(taps, [(symbols, 0), (0, 0)]) if symbols > 0 else taps[-symbols:]
        path = search(shifted, trellis_for(shifted, 2), evidence, pilots)
        return log_likelihood(evidence, path.expected)

    later = (surface.starts.peaks - taps.argmax()) / blocks.shape[1]
    shifts = range(max(round(later.min()), 1 - len(taps)), round(later.max()) + 1)
    best = max([0, *shifts], key=score)
    return surface.starts.points[np.abs(later - best).argmin()] if best else None


@kernel
def _screen(starts: Starts, head: Floats, length: int, pilots: Bits, noise: Noise) -> Floats:
    """Each start's score with a small trellis. The noise's variance is the frame's mean signal."""
    evidence, scores = independent(head, noise), np.full(len(starts.lags), -np.inf)
    for index in range(scores.size):
        taps = starts.taps[index, : starts.lags[index]]
        # Scaled to the data, so that only the shape is judged: the size is easy to climb to.
        gain = 2 * noise.variance * head.shape[1] / max(taps[:length].ravel().sum(), 1e-300)
        if 1e-3 < gain < 1e3:
            scaled = np.zeros(taps.shape)
            add_scaled(scaled.ravel(), gain, taps.ravel())
            path = search(scaled, trellis_for(taps, 2), evidence, pilots)
            scores[index] = log_likelihood(evidence, path.expected)
    return scores
