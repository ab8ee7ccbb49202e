"""The M-ary Viterbi algorithm, with per-survivor processing (PSP).

A state is the last ν symbols of all transmitters. Step m keeps, for each state s′,

    score(s′) = max over branches s → s′ of score(s) + log P(symbols) + log p(z_m | μ_m),

where μ_m holds the ISI of the survivor's own earlier symbols, however old. So this is exact
maximum-likelihood sequence estimation (MLSE) if the response lasts at most ν + 1 symbols, and
otherwise cancels the tail by decision feedback on each survivor. Its parts are the branch metric
(`metrics`), the pruning (`survivors`) and the staircase for an endless `tail`.

Forney, IEEE Trans. Inf. Theory 18, 1972; Raheli, Polydoros and Tzou, IEEE Trans. Commun. 43, 1995.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from particlesim.receiver.trellis.bcjr import Branches
from particlesim.receiver.trellis.labels import (
    Labels,
    amount_of,
    is_like_last,
    joint_bits,
    list_labels,
    log2,
    unpack_label,
)
from particlesim.receiver.trellis.metrics import Observations, add_log_likelihoods, padded
from particlesim.receiver.trellis.signalling import Signalling, Symbols
from particlesim.receiver.trellis.survivors import Survivors, best_of, select_pruned, select_whole
from particlesim.receiver.trellis.tail import Tail, tail_of

SURVIVOR_LAGS = 32  # older symbols are taken from the best survivor, for all of them
_LABEL_BITS, _LABEL_MASK = 16, 0xFFFF  # a stored branch is its parent survivor, then its label
_TOGETHER = 256  # expected counts


class Trellis(NamedTuple):
    delays: Integers  # (T,): the lag at which each transmitter's pulse begins
    memory: int  # ν
    survivors: int  # the most that are kept, a power of two
    margin: (
        float  # in log-likelihood: how far behind the best a path is dropped; inf for no pruning
    )


class StoredBranches(NamedTuple):
    """The branches that a search kept, with a step for each block from the least delay on.

    A weight is the branch's likelihood times that of its source's survivor, over that of its
    target's. Along a path those factors cancel, and no weight exceeds one.
    """

    branches: Branches
    labels: NDArray[np.int16]
    final: Floats  # each last survivor's likelihood, over the best


class Workspace(NamedTuple):
    """All that a search needs room for, so that the search itself allocates nothing."""

    flat_taps: Floats  # (R, lags × W), a view
    scores: Floats  # of each survivor
    states: Integers
    futures: Floats  # (2, survivors, span): what each adds from this block on; and from the next
    paths: NDArray[np.int32]  # (blocks, survivors): the branch into each
    totals: Floats  # of each branch: its score, its expected count, and its state
    arrivals: Floats
    targets: Integers
    found: Survivors
    labels: Labels
    coming: Floats  # (blocks × W,): what all survivors expect alike
    tail: Tail
    sent: Floats  # (R, blocks + 1): the sum of the final amounts before each block


@kernel
def viterbi(
    observed: Observations,
    taps: Floats,
    signalling: Signalling,
    trellis: Trellis,
    kept: StoredBranches,
) -> Symbols:
    """The likeliest symbols; those whose pulses begin after the last block stay UNKNOWN.

    `kept` is filled as far as it has room. Unless it is empty, its `firsts` then say how much room
    it needed.
    """
    length = len(observed.counts)
    symbols, work = (
        signalling.known[:, :length].copy(),
        workspace(length, taps, signalling, trellis),
    )
    search(work, observed, taps, signalling, np.empty((0, 0)), trellis, kept, symbols)
    return symbols


@kernel
def workspace(length: int, taps: Floats, signalling: Signalling, trellis: Trellis) -> Workspace:
    """For searches of up to `length` blocks."""
    (inputs, lags, width), bits = taps.shape, joint_bits(signalling)
    most, first = min(trellis.survivors, 1 << bits * trellis.memory), trellis.delays.min()
    span = max(min(lags - first, length - first, SURVIVOR_LAGS + 1), 1) * width
    reals, wholes = (
        np.ones((2, max(padded(most << bits), _TOGETHER))),
        np.empty((4, most << bits), np.int64),
    )
    table = np.full(1 << min(log2(most) + bits + 1, bits * trellis.memory), -1)
    return Workspace(
        taps.reshape(inputs, -1),
        np.empty(most),
        np.empty(most, np.int64),
        np.zeros((2, most, span)),
        np.empty((length, most), np.int32),
        reals[0],
        reals[1],
        wholes[0],
        Survivors(wholes[1], wholes[2], wholes[3], table, log2(table.size)),
        Labels(np.empty((1 << bits, inputs)), np.empty((width, 1 << bits)), np.empty(1 << bits)),
        np.empty(length * width),
        tail_of(taps, trellis.delays.max()),
        np.zeros((inputs, length + 1)),
    )


@inline
def search(
    work: Workspace,
    observed: Observations,
    taps: Floats,
    signalling: Signalling,
    gains: Floats,
    trellis: Trellis,
    kept: StoredBranches,
    symbols: Symbols,
) -> None:
    """`viterbi`, into `symbols`. `gains` (T, blocks) scale each symbol's release, unless empty."""
    flat_taps, scores, states, futures, paths, totals, arrivals, targets, found, labels = work[:10]
    (length, width), delays, bits = observed.counts.shape, trellis.delays, joint_bits(signalling)
    first, state_mask = length, (1 << bits * trellis.memory) - 1
    for delay in delays:
        first = min(first, delay)
    has_tail = taps.shape[1] > first + SURVIVOR_LAGS + 1
    _empty_channel(work, observed, first)

    alive, label_bits, earlier_bits = 1, 0, 0  # the last has 4 bits for each earlier step
    for m in range(first, length):
        now, later = futures[m & 1], futures[1 - (m & 1)]
        if m == first or not is_like_last(signalling, gains, delays, m):
            label_bits = list_labels(labels, signalling, gains, taps, delays, m)
        # Branch b leaves the survivor b >> label_bits, with the label b & mask.
        size, mask = alive << label_bits, (1 << label_bits) - 1
        _by_branch(totals, 0.0, scores[:alive], labels.log_priors[: mask + 1])
        # Several samples go together, so that their logarithms need not wait for each other.
        room = padded(size)
        together = max(_TOGETHER // room, 1)
        for begin in range(0, width, together):
            end = min(begin + together, width)
            for w in range(begin, end):
                shared = work.coming[m * width + w] + _tail_isi(work.tail, work.sent, m, w)
                own = arrivals[(w - begin) * room :]
                _by_branch(own, shared, now[:alive, w], labels.counts[w, : mask + 1])
            for w in range(begin, end):
                add_log_likelihoods(totals, room, arrivals[(w - begin) * room :], observed, m, w)

        if trellis.margin == np.inf:
            earlier_bits = earlier_bits << 4 | label_bits
            alive = size >> (earlier_bits >> 4 * trellis.memory & 15)
            select_whole(totals, size, scores, alive, found.branches)
            for survivor in range(alive):
                found.branches[survivor] = survivor + alive * found.branches[survivor]
            for b in range(size if kept.final.size else 0):
                targets[b] = b & (alive - 1)
        else:
            for b in range(size):
                targets[b] = (states[b >> label_bits] << bits | b & mask) & state_mask
            alive = select_pruned(found, totals[:size], targets, scores.size, trellis.margin)
            for survivor in range(alive):
                scores[survivor] = totals[found.branches[survivor]]
                states[survivor] = found.states[survivor]

        left = min(now.shape[1], (length - m) * width) - width
        for survivor in range(alive):
            parent, label = found.branches[survivor] >> label_bits, found.branches[survivor] & mask
            paths[m, survivor] = parent << _LABEL_BITS | label
        _extend(now, later[:alive], left, paths[m], labels, flat_taps, signalling.owners, delays)
        if kept.final.size:
            _record(kept, m - first, totals[:size], targets, scores, label_bits)
        if has_tail and m - SURVIVOR_LAGS >= first:
            _feed_back(work, best_of(scores[:alive]), m, signalling, gains, delays, symbols)

    survivor = best_of(scores[:alive])
    for other in range(min(alive, kept.final.size)):
        kept.final[other] = math.exp(scores[other] - scores[survivor])
    for m in range(length - 1, first - 1, -1):
        unpack_label(paths[m, survivor] & _LABEL_MASK, signalling, delays, m, symbols)
        survivor = paths[m, survivor] >> _LABEL_BITS


@kernel
def allocate_branches(steps: int, branches: int, survivors: int) -> StoredBranches:
    """Without survivors, nothing is recorded."""
    wholes = np.empty((3, branches), np.int16)
    firsts, weights = np.zeros(steps + 1, np.int64), np.empty(branches)
    return StoredBranches(
        Branches(firsts, wholes[0], wholes[1], weights), wholes[2], np.zeros(survivors)
    )


@inline
def _empty_channel(work: Workspace, observed: Observations, first: int) -> None:
    """One survivor, of no symbols."""
    work.scores[0], work.states[0] = 0.0, 0
    for i in range(work.futures.shape[2]):
        work.futures[first & 1, 0, i] = 0.0
    length, width = observed.known.shape
    for m in range(length):
        for w in range(width):
            work.coming[m * width + w] = observed.known[m, w]


@inline
def _by_branch(sums: Floats, shared: float, of_survivor: Floats, of_label: Floats) -> None:
    """For each branch, the sum of what is `shared`, its survivor's part and its label's."""
    labels = of_label.size
    if labels == 2:  # unrolled, since a loop so short costs more than its work
        zero, one = shared + of_label[0], shared + of_label[1]
        for survivor in range(of_survivor.size):
            past = of_survivor[survivor]
            sums[2 * survivor], sums[2 * survivor + 1] = past + zero, past + one
        return
    for survivor in range(of_survivor.size):
        past, row = shared + of_survivor[survivor], sums[survivor * labels :]
        for label in range(labels):
            row[label] = past + of_label[label]


@inline
def _feed_back(
    work: Workspace,
    survivor: int,
    m: int,
    signalling: Signalling,
    gains: Floats,
    delays: Integers,
    symbols: Symbols,
) -> None:
    """Take this survivor's symbols of SURVIVOR_LAGS steps ago, and expect their tail in all."""
    oldest, width = m - SURVIVOR_LAGS, work.labels.counts.shape[0]
    for step in range(m, oldest, -1):
        survivor = work.paths[step, survivor] >> _LABEL_BITS
    unpack_label(work.paths[oldest, survivor] & _LABEL_MASK, signalling, delays, oldest, symbols)
    for r, owner in enumerate(signalling.owners):
        index = oldest - delays[owner]
        if index >= 0:
            amount = amount_of(signalling, gains, r, symbols[owner, index], index)
            work.sent[r, index + 1] = work.sent[r, index] + amount
            if amount:
                older = work.flat_taps[r, (m + 1 - index) * width : work.tail.head * width]
                add_scaled(work.coming[(m + 1) * width :], amount, older)


@inline
def _tail_isi(tail: Tail, sent: Floats, m: int, w: int) -> float:
    """The ISI of the oldest symbols."""
    total = 0.0
    for r in range(len(sent)):
        for stair in range(tail.edges.size):
            total += tail.steps[stair, r, w] * sent[r, np.uint64(max(m + 1 - tail.edges[stair], 0))]
    return total


@inline
def _extend(
    now: Floats,
    later: Floats,
    left: int,
    paths: NDArray[np.int32],
    labels: Labels,
    flat_taps: Floats,
    owners: Integers,
    delays: Integers,
) -> None:
    """The first `left` of a survivor's future are its parent's, and what its new symbols add."""
    width = len(labels.counts)
    for r in range(len(flat_taps)):
        response = flat_taps[r, (delays[owners[r]] + 1) * width :]
        reach = min(left, response.size)
        for survivor in range(len(later)):
            amount = labels.amounts[np.uint64(paths[survivor] & _LABEL_MASK), r]
            future = later[survivor]
            if r == 0:
                before = now[np.uint64(paths[survivor] >> _LABEL_BITS), width:]
                for i in range(reach):
                    future[i] = before[i] + amount * response[i]
                for i in range(reach, left):
                    future[i] = before[i]
            elif amount:
                for i in range(reach):
                    future[i] += amount * response[i]


@inline
def _record(
    kept: StoredBranches,
    step: int,
    totals: Floats,
    targets: Integers,
    scores: Floats,
    label_bits: int,
) -> None:
    firsts, sources, reached, weights = kept.branches
    place = firsts[step]
    for b in range(totals.size):
        if targets[b] >= 0:
            if place < weights.size:
                sources[place], reached[place] = b >> label_bits, targets[b]
                weights[place] = math.exp(totals[b] - scores[targets[b]])
                kept.labels[place] = b & (1 << label_bits) - 1
            place += 1
    firsts[step + 1] = place
