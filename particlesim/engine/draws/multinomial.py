"""Exact multinomial draws, by the conditional binomial method.

Outcomes are visited from the likeliest down. Of the n_i molecules that have reached outcome i,

    n_{i+1} ~ Binomial(n_i, Σ_{j>i} p_j / Σ_{j≥i} p_j)

pass on to the rarer ones, so the cost barely grows with the number of molecules. Where few pass
the first outcome, or a draw would mostly place none, the molecules left are placed one by one, by
the alias method or by inversion.

C. S. Davis, "The computer generation of multinomial random variates", Computational Statistics &
Data Analysis 16, 1993.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.jit import inline
from particlesim.engine.draws.alias import alias_tables, likeliest_first, pick
from particlesim.engine.draws.binomial import (
    TABLE_LIMIT,
    binomial,
    binomial_tables,
    tabled_binomial,
)
from particlesim.engine.draws.stream import Stream, Words, next_uniform, next_word

NOWHERE = 1 << 60  # a target beyond every array
_TABLED_OUTCOMES = 96  # for each kind of law: each takes up to 0.3 MB
_FEW_OUTCOMES, _FEW_MOLECULES = 4096, 16
_WORTH_A_DRAW = 0.25  # molecules expected on an outcome


class Law(NamedTuple):
    """What it lacks to one goes NOWHERE."""

    targets: Integers  # ascending
    chances: Floats


class Laws(NamedTuple):
    """Discrete probability laws, end to end. Law i has the outcomes starts[i] to starts[i + 1]."""

    starts: Integers
    targets: Integers
    tails: Floats  # probability of this outcome or a later one
    passing: Floats  # probability of a later outcome, given this one or a later one
    table_of: Integers  # index into `directory`, or −1
    rest_starts: Integers  # into `rest_tables`, for each law and one more
    rest_tables: Words  # for each law, an alias table of its outcomes after the first
    few_molecules: int  # up to so many that pass the first outcome are placed by the alias method
    directory: Words
    tables: Words


def pack_laws(laws: list[Law], favoured: int = 0, sensors: int = 1) -> Laws:
    """The last `favoured` laws get the most molecules, and so the most tables.

    Each of several `sensors` brings its own likely outcomes.
    """
    targets, tails, passing, tabled, rarer = [], [], [], [], []
    for index, law in enumerate(laws):
        sharing = favoured if index >= len(laws) - favoured else len(laws)
        full = np.append(law.chances, max(1 - law.chances.sum(), 0.0))
        order = likeliest_first(full)
        order = order[full[order] > 0]
        tail = np.cumsum(full[order][::-1])[::-1]
        targets.append(np.append(law.targets, NOWHERE)[order])
        tails.append(tail)
        rarer.append(full[order[1:]])
        passing.append(np.append(tail[1:] / tail[:-1], 0.0))
        tabled.append(np.arange(order.size) < min(24 * sensors, _TABLED_OUTCOMES // sharing))
    nothing = np.empty(0, dtype=np.uint64)
    rests = [alias_tables(r[None])[0] if 0 < r.size <= _FEW_OUTCOMES else nothing for r in rarer]
    has_table, onward = np.concatenate(tabled), np.concatenate(passing)
    return Laws(
        np.cumsum([0] + [target.size for target in targets]),
        np.concatenate(targets),
        np.concatenate(tails),
        onward,
        np.where(has_table, np.cumsum(has_table) - 1, -1),
        np.cumsum([0] + [rest.size for rest in rests]),
        np.concatenate(rests),
        _FEW_MOLECULES * sensors,
        *binomial_tables(onward[has_table]),
    )


@inline
def add_multinomial(
    laws: Laws, law: int, molecules: int, counts: Integers, origin: int, stream: Stream
) -> Stream:
    """Add a multinomial draw to `counts[origin + target]`; targets past the end are dropped."""
    rank = 0
    while molecules:
        molecules, stream = draw_outcome(laws, law, rank, molecules, counts, origin, stream)
        rank += 1
    return stream


@inline
def draw_outcome(
    laws: Laws, law: int, rank: int, molecules: int, counts: Integers, origin: int, stream: Stream
) -> tuple[int, Stream]:
    """Place those of `molecules` that stop at the outcome of `rank`; return how many go on."""
    outcome = np.uint64(laws.starts[np.uint64(law)] + rank)
    if rank == 1 and molecules <= laws.few_molecules:
        start, slots = laws.rest_starts[law], laws.rest_starts[law + 1] - laws.rest_starts[law]
        if slots:
            for _ in range(molecules):
                word, stream = next_word(stream)
                later = pick(laws.rest_tables, np.uint64(start), np.uint64(slots - 1), word)
                _add(counts, origin + laws.targets[outcome + later], 1)
            return 0, stream
    passing, table = laws.passing[outcome], laws.table_of[outcome]
    if molecules * (1 - passing) < _WORTH_A_DRAW:
        for _ in range(molecules):
            u, stream = next_uniform(stream)
            found = _search(laws.tails, int(np.int64(outcome)), laws.starts[law + 1], u)
            _add(counts, origin + laws.targets[found], 1)
        return 0, stream
    if table >= 0 and molecules < TABLE_LIMIT:
        rest, stream = tabled_binomial(laws.directory, laws.tables, table, molecules, stream)
    else:
        rest, stream = binomial(molecules, passing, stream)
    _add(counts, origin + laws.targets[outcome], molecules - rest)
    return rest, stream


@inline
def _search(tails: Floats, low: int, end: int, u: float) -> int:
    """Inversion by binary search: the outcome, from `low` on, of the uniform number `u`."""
    level, size = u * tails[low], end - low
    while size > 1:
        half = size >> 1
        low, size = low + half * (tails[np.uint64(low + half)] > level), size - half
    return low


@inline
def _add(counts: Integers, index: int, molecules: int) -> None:
    if index < counts.size:
        counts[np.uint64(index)] += molecules
