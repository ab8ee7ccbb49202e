"""Walker's alias method: a draw from any discrete law in one table look-up.

A table has a power-of-two number of slots. Each packs a 48-bit threshold above a 16-bit alias.
One random word picks the slot with its low bits, and slot or alias with its high bits.
"""

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import inline, kernel
from particlesim.engine.draws.stream import Words

ALIAS_MASK = np.uint64(0xFFFF)


def likeliest_first(laws: Floats) -> Integers:
    """The outcomes of each law (the last axis) by falling probability; ties by their number.

    Outcomes that are equally likely by symmetry differ in their last bits, and differently on
    another processor. They count as ties, so that a seed draws the same there.
    """
    order = np.argsort(-laws, axis=-1, kind="stable")
    ranked = np.take_along_axis(laws, order, axis=-1)
    is_new = np.diff(ranked, axis=-1, prepend=2) < -1e-9 * ranked - 1e-250
    keys = np.cumsum(is_new, axis=-1) * laws.shape[-1] + order
    return np.asarray(np.sort(keys, axis=-1, kind="stable") % laws.shape[-1])


@kernel
def slot_count(outcomes: int) -> int:
    """The smallest power of two that holds `outcomes`, and at least 2."""
    slots = 2
    while slots < outcomes:
        slots *= 2
    return slots


@kernel
def alias_tables(laws: Floats) -> Words:
    """One table for each row of `laws` (rows, outcomes); shape (rows, slots)."""
    tables = np.empty((laws.shape[0], slot_count(laws.shape[1])), dtype=np.uint64)
    for row in range(laws.shape[0]):
        fill_table(laws[row], tables[row])
    return tables


@kernel
def fill_table(weights: Floats, table: Words) -> None:
    """Write the table of `weights`, which need not sum to exactly one."""
    share = np.zeros(table.size)
    scale = table.size / weights.sum()
    for slot in range(weights.size):
        share[slot] = weights[slot] * scale
    # Slots below their fair share stack up from the left, the others from the right.
    stack = np.empty(table.size, dtype=np.int64)
    poor, rich = 0, table.size
    for slot in range(table.size):
        table[slot] = slot  # its own alias: right for whichever slots rounding leaves over
        if share[slot] < 1:
            stack[poor] = slot
            poor += 1
        else:
            rich -= 1
            stack[rich] = slot
    while poor > 0 and rich < table.size:
        taker, giver = stack[poor - 1], stack[rich]
        threshold = np.uint64(share[taker] * 2.0**48)
        table[taker] = (threshold << np.uint64(16)) | np.uint64(giver)
        share[giver] = (share[giver] + share[taker]) - 1
        if share[giver] < 1:
            stack[poor - 1] = giver
            rich += 1
        else:
            poor -= 1


@inline
def pick(tables: Words, start: np.uint64, mask: np.uint64, word: np.uint64) -> np.uint64:
    """The outcome of `word` in the table at `tables[start]`, which has `mask + 1` slots."""
    slot = word & mask
    entry: np.uint64 = tables[start + slot]
    alias = entry & ALIAS_MASK
    # Masks rather than `if`: the branch would be mispredicted half the time.
    keep = np.uint64(0) - np.uint64((word | ALIAS_MASK) < entry)
    return alias ^ ((alias ^ slot) & keep)
