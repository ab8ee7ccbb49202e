"""Maximum-likelihood search over continuous parameters and the symbols together."""

from typing import NamedTuple

import numpy as np
import scipy

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import superpose
from particlesim.receiver.likelihood import Noise, independent, log_likelihood, wary
from particlesim.receiver.surface import COARSE, Surface
from particlesim.receiver.trellis import Trellis
from particlesim.receiver.viterbi import UNKNOWN

_SCREENED_SYMBOLS = 40
_BASINS = 3
_LONGEST_STEP = 0.3  # in u


class Fit(NamedTuple):
    u: Floats
    symbols: Bits
    score: float


class Scoring(NamedTuple):
    """The likelihood's gradient and Fisher information in u, and each sample's weight in them."""

    gradient: Floats  # (P,)
    information: Floats  # (P, P)
    weights: Floats  # (P, samples)
    expected: Floats  # (K, X)


def scoring(taps: Floats, amounts: Bits | Floats, blocks: Floats, noise: Noise) -> Scoring:
    """For the last `len(blocks)` of the symbols `amounts`, with `taps` from `Surface.taps`."""
    expected, *each = (superpose(t, amounts)[len(amounts) - len(blocks) :] for t in taps)
    slopes = np.reshape(each, (len(each), -1))
    weights = slopes / (expected.ravel() + noise.floor)
    residuals = (blocks - noise.baseline - expected).ravel()
    # einsum, since a threaded BLAS would fight the workers for the cores.
    gradient = np.einsum("pi,i", weights, residuals)
    information = np.einsum("pi,qi", weights, slopes)
    return Scoring(gradient, information, weights, expected)


def bounded_step(surface: Surface, u: Floats, gradient: Floats, information: Floats) -> Floats:
    """Newton's step, kept short and inside the bounds."""
    # The ridge holds still whatever the data say nothing about.
    curvature = information + (1 + 1e-12 * information.max()) * np.eye(u.size)
    low = np.maximum(surface.low - u, -_LONGEST_STEP)
    high = np.minimum(surface.high - u, _LONGEST_STEP)
    step = np.linalg.solve(curvature, gradient)
    if ((step < low) | (step > high)).any():
        root = np.linalg.cholesky(curvature).T
        step = scipy.optimize.lsq_linear(root, root @ step, (low, high), method="bvls").x
    return np.asarray(step, dtype=float)


def climb(
    surface: Surface, u: Floats, blocks: Floats, known: Bits, noise: Noise, spacing: float | None
) -> Fit:
    """Detect the symbols that are not `known`, improve u, and repeat until neither gains."""
    evidence = independent(blocks, noise)
    taps = surface.taps(u, spacing)
    for _ in range(30):
        is_known = known.size == len(blocks) and UNKNOWN not in known
        symbols = known if is_known else Trellis(taps[0]).search(evidence, known).symbols
        local = scoring(taps, symbols, blocks, noise)
        score = log_likelihood(evidence, local.expected)
        step = bounded_step(surface, u, local.gradient, local.information)
        gain = float(step @ local.gradient) / 2
        if gain < 0.5:  # within one standard error, where the tangent is as good as exact
            return Fit(u + step, symbols, score + gain)
        for shorter in (step, step / 3, step / 10):
            taps = surface.taps(u + shorter, spacing)
            if log_likelihood(evidence, superpose(taps[0], symbols)) > score:
                u = u + shorter
                break
        else:
            break
    return Fit(u, symbols, score)


def acquire(surface: Surface, blocks: Floats, pilots: Bits, known: Noise) -> Fit:
    """Find the right basin from anywhere within the bounds.

    A response that arrives one symbol later fits shifted data almost as well. So the best
    starting points with different delays are each climbed, and then compared.
    """
    level = max(float(blocks.mean()) - known.baseline, 1e-3)
    noise = wary(known, np.array(2 * level))
    head = blocks[: max(_SCREENED_SYMBOLS, pilots.size, 3 * (surface.frame.guard_symbols or 0))]
    ranked = []
    for u, trellis in surface.starts:
        # Scaled to the data, so that only the shape is judged: the size is easy to climb to.
        gain = 2 * level * blocks.shape[1] / max(trellis.taps[: len(blocks)].sum(), 1e-300)
        if 1e-3 < gain < 1e3:
            path = trellis.search(independent(head, noise), pilots, np.full(len(head), gain))
            ranked.append((-path.score, int(trellis.taps.argmax()), u))
    chosen: dict[int, Floats] = {}
    for _, peak, u in sorted(ranked, key=lambda entry: entry[0]):
        if len(chosen) < _BASINS and all(abs(peak - p) > blocks.shape[1] / 2 for p in chosen):
            chosen[peak] = u
    starts = list(chosen.values()) or [(surface.low + surface.high) / 2]
    head = blocks[: 3 * len(head)]
    return max(
        (climb(surface, u, head, pilots, noise, COARSE) for u in starts), key=lambda f: f.score
    )
