"""A decision-directed extended Kalman filter (EKF), whose state u is a random walk.

Symbol m is decided once block m + delay is in, by a Viterbi search over those blocks with the
current estimate. Each sample z of block m, of mean μ(u) and variance σ², then updates the filter:

    k = P μ′ / (μ′ᵀ P μ′ + σ²),   u ← u + k (z − μ),   P ← P − k μ′ᵀ P,   μ′ = ∂μ/∂u.

When the recent innovations z − μ all point one way, the channel has jumped. The filter then widens
P, and so catches up within a few symbols. Kay, Fundamentals of Statistical Signal Processing:
Estimation Theory, 1993, chapter 13.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from particlesim.receiver.estimation.lattice import FINE, Lattice, extrapolate, tangent_near
from particlesim.receiver.trellis.detection import FULL, Effort, trellis_for
from particlesim.receiver.trellis.labels import amount_of
from particlesim.receiver.trellis.metrics import FLOOR, Noise, Observations
from particlesim.receiver.trellis.signalling import UNKNOWN, Signalling, Symbols
from particlesim.receiver.trellis.viterbi import (
    StoredBranches,
    Trellis,
    Workspace,
    allocate_branches,
    search,
    workspace,
)

_FORGETTING = 0.85  # of the innovations that reveal a jump, per symbol
_JUMP = 20.0  # their squared z-score: reached by chance once in about 100,000 symbols
_EFFORT = Effort(4, FULL.survivors)
_TEMPLATE_ERROR = 0.02  # extra variance in the search, as a share of the peak


class Filter(NamedTuple):
    u: Floats  # as in `Surface`
    covariance: Floats  # P
    recent: Floats  # (3, size of u): fading sums of the score, its information, and its variance
    drift: float  # the random walk's standard deviation per symbol
    variance_inflation: float  # how much correlation between samples inflates the noise
    baseline: Floats  # (W,)


class Track(NamedTuple):
    """What the filter has done so far in a frame."""

    decided: Integers  # (1,): how many blocks' symbols
    symbols: Symbols
    gains: Floats  # (T, blocks): each symbol's release, relative to the frame's
    amounts: Floats  # (R, blocks) of the decided symbols, with their gains
    history: Floats  # (2, blocks, size of u): u, and its standard deviation


class _Window(NamedTuple):
    """Room for the search of the `delay` + 1 blocks from the next undecided one on."""

    counts: Floats
    known: Floats
    signalling: Signalling
    gains: Floats
    found: Symbols
    work: Workspace


@kernel
def follow(
    lattice: Lattice,
    state: Filter,
    track: Track,
    blocks: Floats,
    signalling: Signalling,
    delay: int,
    until: int,
) -> None:
    """Go on until so many blocks are decided, or a node of the lattice is missing."""
    amounts, owners, orders, _, priors = signalling
    shape, by_symbol = (delay + 1, blocks.shape[1]), (orders.size, delay + 1)
    own_priors = np.empty((orders.size, min(priors.shape[1], delay + 1), priors.shape[2]))
    ahead = Signalling(amounts, owners, orders, np.empty(by_symbol, np.int16), own_priors)
    nothing, scratch = allocate_branches(0, 0, 0), np.empty((3, state.u.size))
    while track.decided[0] < until:
        tangent, node = tangent_near(lattice, state.u, FINE)
        if not tangent.size:
            return
        taps = tangent[0].copy()
        noise = Noise(state.baseline, _TEMPLATE_ERROR * taps.max() * amounts.max())
        trellis = trellis_for(taps, signalling, noise, _EFFORT)[0]
        work = workspace(delay + 1, taps, signalling, trellis)
        found = np.empty(by_symbol, np.int16)
        window = _Window(np.empty(shape), np.empty(shape), ahead, np.empty(by_symbol), found, work)
        is_near = True
        while track.decided[0] < until and is_near:
            m = track.decided[0]
            extrapolate(tangent, lattice, node, state.u, taps)
            _decide(window, blocks, taps, signalling, trellis, noise, track, m, nothing)
            _update(state, lattice, blocks[m], taps, tangent, track.amounts, m, scratch)
            is_near = _note(state, lattice, node, track, m)


@inline
def _decide(
    window: _Window,
    blocks: Floats,
    taps: Floats,
    signalling: Signalling,
    trellis: Trellis,
    noise: Noise,
    track: Track,
    m: int,
    nothing: StoredBranches,
) -> None:
    """The symbols of block m and their amounts, by a search of the blocks from there on."""
    length, width = min(len(window.counts), len(blocks) - m), blocks.shape[1]
    ahead, priors, variance = window.signalling, signalling.priors, 0.0
    for t in range(len(track.symbols)):
        variance = max(variance, FLOOR + track.gains[t, m] * noise.variance)
        for row in range(length):
            window.gains[t, row] = track.gains[t, m + row]
            ahead.known[t, row] = signalling.known[t, m + row]
        for row in range(min(ahead.priors.shape[1], length)):
            for symbol in range(priors.shape[2]):
                ahead.priors[t, row, symbol] = priors[t, min(m + row, priors.shape[1] - 1), symbol]
        window.found[t, 0] = max(signalling.known[t, m], 0)  # 0 if no pulse begins in the window
    for row in range(length):
        for w in range(width):
            window.counts[row, w] = max(blocks[m + row, w] + variance, 0.0)
            window.known[row, w] = noise.baseline[w] + variance
    known = window.known.reshape(window.known.size)
    for r, own in enumerate(window.work.flat_taps):
        for lag in range(1, min(m + 1, taps.shape[1])):
            add_scaled(known, track.amounts[r, m - lag], own[lag * width :])
    counts = window.counts[:length]
    observed = Observations(counts, window.known[:length], counts, counts[0, :0])
    search(window.work, observed, taps, ahead, window.gains, trellis, nothing, window.found)
    for t in range(len(track.symbols)):
        if signalling.known[t, m] == UNKNOWN:
            track.symbols[t, m] = window.found[t, 0]
    for r, owner in enumerate(signalling.owners):
        track.amounts[r, m] = amount_of(signalling, track.gains, r, track.symbols[owner, m], m)


@inline
def _note(state: Filter, lattice: Lattice, node: Floats, track: Track, m: int) -> bool:
    """Record block m as decided, and say whether `node` is still the nearest."""
    is_near = True
    for p in range(node.size):
        track.history[0, m, p] = state.u[p]
        track.history[1, m, p] = np.sqrt(state.covariance[p, p])
        is_near &= abs(state.u[p] - node[p]) <= lattice.scales[p] * FINE / 2
    track.decided[0] = m + 1
    return is_near


@inline
def _update(
    state: Filter,
    lattice: Lattice,
    block: Floats,
    taps: Floats,
    tangent: Floats,
    amounts: Floats,
    m: int,
    scratch: Floats,
) -> None:
    """One Kalman step, a sample at a time, so that no matrix is inverted."""
    u, covariance, recent = state.u, state.covariance, state.recent
    count, before, slope, pull = u.size, scratch[0], scratch[1], scratch[2]
    for p in range(count):
        before[p] = u[p]
        covariance[p, p] += state.drift**2
        recent[0, p] *= _FORGETTING
        recent[1, p] *= _FORGETTING
        recent[2, p] *= _FORGETTING**2
    for w in range(block.size):
        expected = state.baseline[w]
        for p in range(count):
            slope[p] = 0.0
        for r, owner in enumerate(lattice.owners):
            expected += _convolved(amounts[r], taps[r], m, w)
            for p, index in enumerate(lattice.indices[owner]):
                slope[index] += _convolved(amounts[r], tangent[p + 1, r], m, w)
        residual, total = block[w] - expected, state.variance_inflation * (expected + 0.1)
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
        u[p] = min(max(u[p], lattice.low[p], before[p] - 0.1), lattice.high[p], before[p] + 0.1)
        if recent[0, p] ** 2 > _JUMP * (recent[2, p] + 1):
            covariance[p, p] += min((recent[0, p] / recent[1, p]) ** 2, 0.1)
            recent[0, p] = recent[1, p] = recent[2, p] = 0.0


@inline
def _convolved(amounts: Floats, taps: Floats, m: int, w: int) -> float:
    total = 0.0
    for lag in range(min(len(taps), m + 1)):
        total += amounts[np.uint64(m - lag)] * taps[lag, w]
    return total
