"""Sequence detection on one known channel: size the trellis, search it, and score the result."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from analytic.response.interface import Response
from particlesim.receiver.trellis.bcjr import bcjr
from particlesim.receiver.trellis.labels import joint_bits, unpack_label
from particlesim.receiver.trellis.metrics import (
    Noise,
    Observations,
    arrival_taps,
    correlated,
    independent,
    log_likelihood,
)
from particlesim.receiver.trellis.signalling import (
    UNKNOWN,
    Signalling,
    Symbols,
    baseline_of,
    counted_taps,
    input_amounts,
    joined,
    mean_amount,
    signalling_of,
    species_count,
)
from particlesim.receiver.trellis.tabled import viterbi_tabled
from particlesim.receiver.trellis.tail import superposed
from particlesim.receiver.trellis.viterbi import StoredBranches, Trellis, allocate_branches, viterbi

MAX_JOINT_SYMBOLS = 4096
_NEGLIGIBLE = 1e-3  # molecules: a part of the response this small enters by its mean
_UNPRUNED_BITS = 7  # log₂ of the branches up to which the whole trellis is searched
_TABLED_BITS = 8  # the same where their metrics can be tabled, which is quicker
_MARGIN = 50.0  # in log-likelihood


class Effort(NamedTuple):
    """The most that a search may use."""

    memory: int  # symbols
    survivors: int  # where it is pruned


FULL, NARROW, SCREENING = Effort(6, 256), Effort(6, 32), Effort(2, 32)


class Path(NamedTuple):
    symbols: Symbols
    expected: Floats  # (K, W), what they add to the samples; with predictors, the new arrivals
    score: float  # the log-likelihood, by which to compare channels


@kernel
def detect(
    taps: Floats,
    predictors: Floats,
    blocks: Floats,
    signalling: Signalling,
    noise: Noise,
    effort: Effort,
) -> Path:
    """The likeliest symbols in `blocks` (K, W), which may end before the frame does.

    It uses the covariance metric if `predictors` is given, and the Poisson metric if it is empty.
    """
    observed = scored = independent(blocks, noise)
    if predictors.size:
        observed, scored = correlated(observed.counts, predictors, noise)
        taps = arrival_taps(taps, predictors)
    trellis, is_whole = trellis_for(taps, signalling, noise, effort)
    is_fixed = signalling.orders.size == signalling.priors.shape[1] == 1
    if is_whole and is_fixed and joint_bits(signalling) * (trellis.memory + 1) <= _TABLED_BITS:
        delay, memory = trellis.delays[0], trellis.memory
        outside = _mean_outside(taps, signalling, delay, memory)
        symbols = viterbi_tabled(observed, outside, taps, signalling, delay, memory)
    else:
        observed = _with_precursors(observed, taps, signalling, trellis.delays)
        symbols = viterbi(observed, taps, signalling, trellis, allocate_branches(0, 0, 0))
    expected = expected_counts(taps, signalling, symbols)
    return Path(symbols, expected, log_likelihood(scored, expected))


def symbol_probabilities(
    taps: Floats, predictors: Floats, blocks: Floats, signalling: Signalling, noise: Noise
) -> Floats:
    """Soft output: P(symbol | all counts), by the BCJR on the branches that the search keeps.

    The shape is (T, blocks, M). A symbol whose pulse begins after the last block keeps its prior.
    The log-likelihood ratio (LLR) of a bit is log(P(1) / P(0)).
    """
    observed = independent(blocks, noise)
    if predictors.size:
        observed = correlated(observed.counts, predictors, noise)[0]
        taps = arrival_taps(taps, predictors)
    trellis = trellis_for(taps, signalling, noise, FULL)[0]
    observed = _with_precursors(observed, taps, signalling, trellis.delays)
    steps = max(len(blocks) - int(trellis.delays.min()), 0)
    room = 32 * steps
    while True:  # twice at most, since the first search says how much room it lacked
        kept = allocate_branches(steps, room, trellis.survivors)
        viterbi(observed, taps, signalling, trellis, kept)
        if (needed := int(kept.branches.firsts[-1])) <= room:
            break
        room = needed
    posteriors = bcjr(kept.branches, np.eye(1, trellis.survivors)[0], kept.final)[0]
    return _by_symbol(kept, posteriors, signalling, trellis.delays, len(blocks))


def whole_states(responses: Sequence[Response]) -> int:
    """How many states the trellis of these responses has, before any pruning."""
    signalling, species = signalling_of(responses), species_count(responses)
    taps = joined([counted_taps(response, species) for response in responses])
    memory = trellis_for(taps, signalling, Noise(baseline_of(responses)), FULL)[0].memory
    return int(math.prod(signalling.orders.tolist()) ** memory)


@kernel
def expected_counts(taps: Floats, signalling: Signalling, symbols: Symbols) -> Floats:
    """What `symbols` add to the samples, shape (blocks, W). An unknown one adds its mean."""
    return superposed(taps, input_amounts(signalling, symbols, symbols.shape[1]))


@kernel
def trellis_for(
    taps: Floats, signalling: Signalling, noise: Noise, effort: Effort
) -> tuple[Trellis, bool]:
    """The trellis, and whether its memory holds the whole response.

    If it does not, the states cover the strongest part of each pulse.
    """
    delays, memory, is_whole = np.empty(signalling.orders.size, np.int64), 2, True
    for t in range(delays.size):
        delays[t], last, fits = _extent(envelope(taps, signalling, t), effort.memory)
        memory, is_whole = max(memory, last - delays[t]), is_whole and fits
    bits = joint_bits(signalling)
    allowed = min(effort.memory, 62 // bits - 1)  # a state must fit into one integer
    memory, is_whole = min(memory, allowed), is_whole and memory <= allowed
    if bits * (memory + 1) <= _UNPRUNED_BITS:
        return Trellis(delays, memory, 1 << bits * memory, np.inf), is_whole
    # Extra noise means a rough template, under which the true path can fall far behind at first.
    margin = _MARGIN + noise.variance * taps.shape[2]
    return Trellis(delays, memory, effort.survivors, margin), is_whole


@kernel
def envelope(taps: Floats, signalling: Signalling, transmitter: int) -> Floats:
    """The most that any of its symbols adds to each sample; shape (lags, W)."""
    most, own = np.zeros(taps.shape[1:]), np.empty(taps.shape[1] * taps.shape[2])
    flat = most.ravel()
    for symbol in range(signalling.orders[transmitter]):
        own[:] = 0.0
        for r, owner in enumerate(signalling.owners):
            if owner == transmitter and signalling.amounts[r, symbol]:
                add_scaled(own, signalling.amounts[r, symbol], taps[r].ravel())
        for i in range(own.size):
            flat[i] = max(flat[i], own[i])
    return most


@kernel
def _extent(pulse: Floats, max_memory: int) -> tuple[int, int, bool]:
    """The first and the last lag that matter, and whether the rest is negligible."""
    arrived, energy = np.empty(len(pulse)), np.empty(len(pulse))
    total = squares = 0.0
    for lag in range(len(pulse)):
        for tap in pulse[lag]:
            total, squares = total + tap, squares + tap * tap
        arrived[lag], energy[lag] = total, squares
    negligible = _NEGLIGIBLE * min(total, 1.0)
    first, last = _reaches(arrived, negligible), _reaches(arrived, total - negligible)
    if last - first <= max_memory:
        return first, last, True
    rise, last = _reaches(energy, 1e-3 * squares), _reaches(energy, 0.99 * squares)
    return max(first, min(rise, last - max_memory)), last, False


@inline
def _reaches(rising: Floats, level: float) -> int:
    index = 0
    while index < rising.size - 1 and rising[index] < level:
        index += 1
    return index


@kernel
def _mean_outside(taps: Floats, signalling: Signalling, delay: int, memory: int) -> Floats:
    """The mean of the lags that the states leave out; shape (W,)."""
    total = np.zeros(taps.shape[2])
    for r in range(len(taps)):
        for lag in range(taps.shape[1]):
            if not delay <= lag <= delay + memory:
                add_scaled(total, mean_amount(signalling, r, 0), taps[r, lag])
    return total


@kernel
def _with_precursors(
    observed: Observations, taps: Floats, signalling: Signalling, delays: Integers
) -> Observations:
    """What comes before a pulse begins, its precursor ISI, enters by its mean."""
    if not delays.max():
        return observed
    early = np.zeros((len(taps), delays.max(), taps.shape[2]))
    for r, owner in enumerate(signalling.owners):
        add_scaled(early[r, : delays[owner]].ravel(), 1.0, taps[r].ravel())
    known = superposed(early, input_amounts(signalling, signalling.known, len(observed.counts)))
    add_scaled(known.ravel(), 1.0, observed.known.ravel())
    return Observations(observed.counts, known, observed.previous, observed.survival)


@kernel
def _by_symbol(
    kept: StoredBranches, posteriors: Floats, signalling: Signalling, delays: Integers, length: int
) -> Floats:
    """Add up the probabilities of the branches that stand for each symbol."""
    known, priors, firsts = signalling.known, signalling.priors, kept.branches.firsts
    chances, spelled = np.zeros((delays.size, length, priors.shape[2])), known.copy()
    for step in range(firsts.size - 1):
        m = step + delays.min()
        for b in range(firsts[step], firsts[step + 1]):
            unpack_label(kept.labels[b], signalling, delays, m, spelled)
            for t in range(delays.size):
                index = m - delays[t]
                if index >= 0 and known[t, index] == UNKNOWN:
                    chances[t, index, spelled[t, index]] += posteriors[b]
    for t in range(delays.size):
        for index in range(length):
            if known[t, index] >= 0:
                chances[t, index, known[t, index]] = 1.0
            elif known[t, index] == UNKNOWN and index + delays[t] >= length:
                add_scaled(chances[t, index], 1.0, priors[t, min(index, priors.shape[1] - 1)])
    return chances
