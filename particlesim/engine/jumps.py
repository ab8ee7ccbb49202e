"""Molecules moved a whole sampling interval at a time, by the alias method on the columns of P^M.

Each state's table holds only its likeliest targets, so that all tables fit the processor's cache.
One more outcome, ESCAPE, stands for all the others, which are then drawn by inversion. That is the
composition method (L. Devroye, Non-Uniform Random Variate Generation, 1986, chapter II), and exact.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.chain import Chain, sensor_of_states
from analytic.inputs.errors import InputError
from analytic.numerics.jit import inline, kernel
from particlesim.engine.draws.alias import ALIAS_MASK, alias_tables, likeliest_first, slot_count
from particlesim.engine.draws.stream import POOL_WORDS, Words, reserve, spare_uniform

States = NDArray[np.uint32]

_ESCAPE = 4095  # the largest number that fits an entry's 12 bits
MAX_STATES = _ESCAPE - 1  # P^M may be dense: 128 MB
_ESCAPE_SHARE = 1e-3


class Jumps(NamedTuple):
    """Rows are the N states, flow-out, and then one for each way to enter the channel."""

    tables: Words  # (rows, slots): 40 bits of threshold, 12 of target below it, 12 above it
    targets: NDArray[np.uint16]  # (rows, the most that any has), ascending
    escapes: Floats  # for each of them, the cumulative probability of those not in the table
    sensors: NDArray[np.int8]  # (N + 1,), the one that counts each state, or −1
    observed: States


def build_jumps(chain: Chain, steps: int, entry_laws: Floats) -> Jumps:
    """Tables for `steps` steps. `entry_laws` (entries, N) gives the extra rows."""
    if chain.size > MAX_STATES:
        raise InputError(f"stride serves at most {MAX_STATES:,} states. Use step as the source.")
    power = _power(chain, steps)
    if chain.is_cleared.any():  # a molecule that has been counted there leaves
        columns = np.arange(chain.size + 1)
        columns[chain.observed[chain.is_cleared]] = chain.size
        power = power[:, columns]
    entries = np.column_stack([entry_laws, np.maximum(1 - entry_laws.sum(axis=1), 0)])
    targets, laws = _by_row(sparse.csr_array(sparse.vstack([power.T, sparse.csr_array(entries)])))
    order = likeliest_first(laws)
    ranked = np.take_along_axis(laws, order, axis=1)
    needed = (np.cumsum(ranked, axis=1) < 1 - _ESCAPE_SHARE).sum(axis=1).max() + 1
    slots = slot_count(needed + 1)
    kept = min(slots - 1, laws.shape[1])

    np.put_along_axis(laws, order[:, :kept], 0.0, axis=1)
    escapes = np.cumsum(laws, axis=1)
    tables = alias_tables(np.column_stack([ranked[:, :kept], escapes[:, -1]]))
    below = np.full(tables.shape, _ESCAPE, dtype=np.uint64)
    below[:, :kept] = np.take_along_axis(targets, order[:, :kept], axis=1)
    above = np.take_along_axis(below, (tables & ALIAS_MASK).astype(np.int64), axis=1)
    below = np.where(tables >> 24 == 0, above, below)  # an empty slot can never be drawn
    packed = (tables >> 24 << 24 | below << 12 | above).astype(np.uint64)
    sensors = sensor_of_states(chain).astype(np.int8)
    return Jumps(packed, targets, escapes, sensors, chain.observed.astype(np.uint32))


def power_seconds(states: int, moves: int, steps: int) -> tuple[float, float]:
    """Roughly how long P^steps takes by dense squaring, and a sparse step at a time."""
    return 3e-11 * states**3 * math.log2(steps + 1), 1e-9 * steps * states * (states + moves)


def _power(chain: Chain, steps: int) -> sparse.csc_array:
    """P^steps. For squaring, each connected component is raised separately, which is faster."""
    by_squaring, by_steps = power_seconds(chain.size, chain.Q.nnz, steps)
    if by_steps < by_squaring:
        so_far = one_step = sparse.csc_array(chain.P)
        for _ in range(steps - 1):
            so_far = one_step @ so_far
        return so_far
    power = chain.P.toarray()
    count, part_of = csgraph.connected_components(chain.Q.copy(), connection="weak")
    for part in range(count):
        states = np.append(np.flatnonzero(part_of == part), chain.size)
        block = np.ix_(states, states)
        power[block] = np.linalg.matrix_power(power[block], steps)
    return sparse.csc_array(power)


def _by_row(laws: sparse.csr_array) -> tuple[NDArray[np.uint16], Floats]:
    """Each row's targets, ascending, and their probabilities; padded with its last and with 0."""
    laws.sort_indices()
    starts, ends = laws.indptr[:-1, None], laws.indptr[1:, None]
    places = starts + np.arange((ends - starts).max(), dtype=starts.dtype)
    is_filled, places = places < ends, np.minimum(places, ends - 1)
    return laws.indices[places].astype(np.uint16), laws.data[places] * is_filled


@kernel
def jump(
    jumps: Jumps,
    states: States,
    first_samples: Integers,
    rows: Integers,
    released: Integers,
    pool: Words,
    counts: Integers,
) -> States:
    """Add to `counts` (samples, sensors), from the molecules in `states`; return those left.

    Release i puts `released[i]` molecules in row `rows[i]` just before `first_samples[i]`.
    """
    entries, targets = np.empty(256, dtype=np.uint64), np.empty(256, dtype=np.uint32)
    in_flight, release, used = states.size, 0, POOL_WORDS
    for sample in range(len(counts)):
        while release < released.size and first_samples[release] == sample:
            total = in_flight + released[release]
            if total > states.size:
                larger = np.empty(total + total // 2, dtype=np.uint32)
                for i in range(in_flight):
                    larger[i] = states[i]
                states = larger
            states[in_flight:total] = rows[release]
            in_flight = total
            release += 1
        in_flight, used = _one_sample(
            jumps, states[:in_flight], entries, targets, pool, used, counts[sample]
        )
    return states[:in_flight]


@inline
def _one_sample(
    jumps: Jumps,
    states: States,
    entries: Words,
    targets: States,
    pool: Words,
    used: int,
    counts: Integers,
) -> tuple[int, int]:
    """In blocks that stay in the cache. Returns the molecules left, and `used`."""
    words, kept = pool[:POOL_WORDS], 0
    for start in range(0, states.size, targets.size):
        block = states[start : start + targets.size]
        moved = targets[: block.size]
        used = reserve(pool, words, used, block.size)
        _move(jumps.tables, block, words[used - block.size : used], entries, moved)
        if _contains(moved, _ESCAPE):
            for i in range(block.size):
                if moved[i] == _ESCAPE:
                    moved[i] = jumps.targets[block[i], _escape(jumps.escapes[block[i]], pool)]
        _count_observed(jumps, moved, counts)
        kept += _keep_inside(moved, states[kept:], jumps.sensors.size - 1)
    return kept, used


@inline
def _move(tables: Words, states: States, words: Words, entries: Words, targets: States) -> None:
    """In three passes, of which only the look-up cannot be vectorised."""
    flat, slots = tables.reshape(tables.size), np.uint32(tables.shape[1])
    for i in range(states.size):
        targets[i] = states[i] * slots + (words[i] & (slots - np.uint32(1)))
    for i in range(states.size):
        entries[i] = flat[targets[i]]
    for i in range(states.size):
        shift = np.uint64(words[i] < entries[i]) * np.uint64(12)
        targets[i] = entries[i] >> shift & np.uint64(_ESCAPE)


@inline
def _contains(states: States, state: int) -> bool:
    found, code = np.uint32(0), np.uint32(state)
    for i in range(states.size):  # no early exit, so that it vectorises
        found = np.uint32(found | np.uint32(states[i] == code))
    return bool(found)


@inline
def _count_observed(jumps: Jumps, states: States, counts: Integers) -> None:
    if jumps.observed.size > 4 * counts.size:
        for sensor in range(counts.size):
            seen = 0
            for i in range(states.size):
                seen += jumps.sensors[states[i]] == sensor
            counts[sensor] += seen
        return
    for state in jumps.observed:
        count = np.uint32(0)  # 32 bits, so that it vectorises eight wide
        for i in range(states.size):
            count = np.uint32(count + np.uint32(states[i] == state))
        counts[jumps.sensors[state]] += count


@inline
def _escape(cumulative: Floats, pool: Words) -> np.uint64:
    level = spare_uniform(pool) * cumulative[-1]
    target = 0
    while target < cumulative.size - 1 and cumulative[target] <= level:
        target += 1
    return np.uint64(target)


@inline
def _keep_inside(block: States, destination: States, outside: int) -> int:
    """Copy the molecules that have not flowed out, and count them."""
    code = np.uint32(outside)
    if not _contains(block, outside):  # the usual case, and it vectorises
        for i in range(block.size):
            destination[i] = block[i]
        return block.size
    kept = np.uint64(0)
    for i in range(block.size):
        state = block[i]
        destination[kept] = state
        kept += np.uint64(state != code)
    return int(np.int64(kept))
