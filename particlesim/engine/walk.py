"""The walk of single molecules through every move that they make.

With P = (1 − λ) I + λ R, a molecule takes a turn by R at each step with probability λ, wherever
it is. Its holding times are geometric, so n steps hold Binomial(n, λ) turns, at a uniformly
random choice of those steps. The walk draws that number and then takes each turn. Molecules
take their turns in rounds, side by side, which keeps the processor's pipeline full.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Bits, Floats, Integers
from analytic.chain import Chain, without_idle_steps
from analytic.jit import inline, kernel
from particlesim.engine.binomial import binomial
from particlesim.engine.jumps import States
from particlesim.engine.stream import POOL_WORDS, Words, load, reserve, spare_uniform, store

CELLS = 256  # a turn spends one random byte
_BLOCK = 1024  # molecules that share rounds


class Turns(NamedTuple):
    """R's columns, and for each state the target of each 1/256 of a uniform number."""

    rate: float  # λ
    shortcuts: NDArray[Any]  # (N + 1) × 256, flat; N + 1 where the byte alone does not settle it
    starts: Integers
    targets: Integers
    probabilities: Floats


def build_turns(chain: Chain) -> Turns:
    rate, turn = without_idle_steps(chain)
    unsettled = chain.size + 1
    shortcuts = np.full(unsettled * CELLS, unsettled, np.uint16 if unsettled < 2**16 else np.uint32)
    turns = Turns(
        rate, shortcuts, turn.indptr.astype(np.int64), turn.indices.astype(np.int64), turn.data
    )
    _fill_shortcuts(turns)
    return turns


@kernel
def _fill_shortcuts(turns: Turns) -> None:
    for state in range(turns.starts.size - 1):
        low = 0.0
        for entry in range(turns.starts[state], turns.starts[state + 1]):
            high = low + turns.probabilities[entry]
            for cell in range(int(np.ceil(low * CELLS)), min(int(high * CELLS), CELLS)):
                turns.shortcuts[state * CELLS + cell] = turns.targets[entry]
            low = high


@kernel
def count_turns(rate: float, steps: Integers, pool: Words) -> Integers:
    """How many turns each molecule takes in its `steps`."""
    counts = np.empty(steps.size, dtype=np.int64)
    stream = load(pool[-4:])
    for i in range(steps.size):
        counts[i], stream = binomial(steps[i], rate, stream)
    store(pool[-4:], stream)
    return counts


@kernel
def walk(
    turns: Turns, states: States, counts: Integers, pool: Words, followed: Integers, paths: States
) -> None:
    """Let molecule i take `counts[i]` turns from `states[i]`, in place.

    `paths[k, n]` receives the state of molecule `followed[k]` (ascending) after its turn n ≥ 1.
    """
    cells = pool[:POOL_WORDS].view(np.uint8)
    used = cells.size
    lined_up = np.empty(_BLOCK, dtype=np.uint32)
    for start in range(0, states.size, _BLOCK):
        block = states[start : start + _BLOCK]
        places, still_turning = _line_up(counts[start : start + _BLOCK])
        for i in range(block.size):
            lined_up[places[i]] = block[i]
        here = range((followed < start).sum(), (followed < start + _BLOCK).sum())
        for turn, turning in enumerate(still_turning):
            used = reserve(pool, cells, used, turning)
            _take_turns(turns, lined_up, cells[used - turning : used], pool)
            for k in here:
                place = places[followed[k] - start]
                if place < turning:
                    paths[k, turn + 1] = lined_up[place]
        for i in range(block.size):
            block[i] = lined_up[places[i]]


@kernel
def _line_up(counts: Integers) -> tuple[Integers, Integers]:
    """Each molecule's place, most turns first; and how many take a turn in each round."""
    ahead = np.zeros(counts.max() + 1, dtype=np.int64)
    places = np.empty(counts.size, dtype=np.int64)
    for i in range(counts.size):
        places[i] = ahead[counts[i]]
        ahead[counts[i]] += 1
    total = 0
    for count in range(ahead.size - 1, -1, -1):
        ahead[count], total = total, total + ahead[count]
    for i in range(counts.size):
        places[i] += ahead[counts[i]]
    return places, ahead[:-1]


@inline
def _take_turns(turns: Turns, states: States, cells: Bits, pool: Words) -> None:
    shortcuts, unsettled = turns.shortcuts, np.uint64(turns.starts.size - 1)
    for i in range(cells.size):
        target = np.uint64(shortcuts[np.uint64(states[i]) * np.uint64(CELLS) + cells[i]])
        if target == unsettled:
            target = turn_target(turns, states[i], (cells[i] + spare_uniform(pool)) / CELLS)
        states[i] = target


@inline
def turn_target(turns: Turns, state: int, u: float) -> np.uint64:
    """Where a turn from `state` leads, for a uniform number `u`."""
    entry, last = turns.starts[state], turns.starts[state + 1] - 1
    while entry < last and u >= turns.probabilities[entry]:
        u -= turns.probabilities[entry]
        entry += 1
    return np.uint64(turns.targets[entry])
