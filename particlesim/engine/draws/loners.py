"""Molecules that `tally` follows one by one, in loops without a branch to mispredict.

Law 0 is that of the next sighting, and its likeliest outcome is that there is none.
"""

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Integers
from analytic.numerics.jit import inline
from particlesim.engine.draws.alias import pick
from particlesim.engine.draws.binomial import tabled_binomial
from particlesim.engine.draws.multinomial import NOWHERE, Laws
from particlesim.engine.draws.stream import Stream, next_word

Loners = NDArray[np.int32]  # the sample at which each was last seen
_MOST = 1024  # in a sample
ROOM = 4 * _MOST
_USUAL = 16  # loners from one sample


def most_for_loners(laws: Laws) -> int:
    """The count up to which its returning molecules are best followed alone; −1 if never."""
    if laws.targets[0] != NOWHERE or not laws.rest_starts[1] or laws.table_of[0] < 0:
        return -1
    back = laws.passing[0]
    return int(min(_USUAL * (1 - back) / back, _MOST))


@inline
def count_few(
    laws: Laws,
    few: int,
    seen: Integers,
    sample: int,
    loners: Loners,
    counts: Integers,
    stream: Stream,
) -> tuple[int, Stream]:
    """Count the molecules `seen` from `sample` on, and their returns, while they are `few`.

    Returns the first sample that is left.
    """
    directory, tables = laws.directory, laws.tables
    while sample < counts.size and seen[sample] <= few:
        waiting = 0
        while sample < counts.size and waiting < ROOM - _MOST:
            molecules = seen[np.uint64(sample)]
            if molecules > few:
                break
            counts[np.uint64(sample)] += molecules
            returning, stream = tabled_binomial(directory, tables, 0, molecules, stream)
            for i in range(_USUAL):  # a fixed number is quicker, and the excess is overwritten
                loners[np.uint64(waiting) + np.uint64(i)] = sample
            for i in range(_USUAL, returning):
                loners[waiting + i] = sample
            sample, waiting = sample + 1, waiting + returning
        stream = _follow(laws, loners, waiting, counts, stream)
    return sample, stream


@inline
def _follow(laws: Laws, loners: Loners, waiting: int, counts: Integers, stream: Stream) -> Stream:
    """Count every later sighting of the first `waiting` loners."""
    mask, last = np.uint64(laws.rest_starts[1] - 1), counts.size - 1
    back = np.uint64(laws.passing[0] * 2.0**64)
    while waiting:
        kept = 0
        for i in range(waiting):
            word, stream = next_word(stream)
            outcome = np.uint64(1) + pick(laws.rest_tables, np.uint64(0), mask, word)
            sample = loners[np.uint64(i)] + 1 + laws.targets[outcome]
            counts[np.uint64(min(sample, last))] += sample <= last
            word, stream = next_word(stream)
            loners[np.uint64(kept)] = sample
            kept += (word < back) & (sample < last)
        waiting = kept
    return stream
