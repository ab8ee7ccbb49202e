"""A Viterbi search over the symbols of all transmitters, which keeps only the live states.

A state is the last ν joint symbols. Each survivor carries what its own symbols add from now on.
Paths whose log-likelihood is over `margin` below the best are dropped, and at most `beam` stay.
"""

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel
from particlesim.receiver.likelihood import add_log_likelihoods
from particlesim.receiver.viterbi import SURVIVOR_LAGS

OPEN, SILENT = -1, -2  # among the given symbols: one that is unknown, and none at all


@kernel
def search_jointly(
    counts: Floats,
    known: Floats,
    responses: Floats,
    orders: Integers,
    given: Integers,
    memory: int,
    beam: int,
    margin: float,
) -> Integers:
    """The likeliest symbols, like `given` of shape (K, T).

    `counts` and what is `known` to be in them are (K, W); `responses` is (T, M, lags × W).
    """
    (length, width), most = counts.shape, 1
    for order in orders:
        most *= order
    span, states = min(responses.shape[2], (SURVIVOR_LAGS + 1) * width), most**memory
    coming = known.ravel().copy()
    futures, keys = np.zeros((2, beam, span)), np.zeros((2, beam), np.int64)
    scores, alive = np.zeros(beam), 1
    parents, choices = np.empty((length, beam), np.int16), np.empty((length, beam), np.int32)
    heads, totals, arrivals = np.empty((width, most)), np.empty(beam * most), np.empty(beam * most)
    kept, places = np.empty(beam * most, np.int64), np.full(2 * beam * most + 1, -1)
    found, symbols = given.copy(), given[0].copy()
    for m in range(length):
        now, later, ways = m & 1, 1 - (m & 1), 1
        for t in range(orders.size):
            ways *= orders[t] if given[m, t] == OPEN else 1
        for way in range(ways):
            _spell_out(way, given[m], orders, symbols)
            for w in range(width):
                heads[w, way] = coming[m * width + w]
                for t in range(orders.size):
                    heads[w, way] += responses[t, symbols[t], w] if symbols[t] != SILENT else 0.0
        branches = totals[: alive * ways]
        for branch in range(branches.size):
            branches[branch] = scores[branch // ways]
        for w in range(width):
            for survivor in range(alive):
                past, row = futures[now, survivor, w], arrivals[survivor * ways :]
                for way in range(ways):
                    row[way] = past + heads[w, way]
            add_log_likelihoods(branches, counts[m, w], arrivals, 0.0, 0.0)

        alive = _select(branches, keys[now], ways, most, states, beam, margin, kept, places)
        for survivor in range(alive):
            parent, way = divmod(kept[survivor], ways)
            parents[m, survivor], choices[m, survivor] = parent, way
            scores[survivor] = branches[kept[survivor]]
            keys[later, survivor] = (keys[now, parent] * most + way) % states
            future, before = futures[later, survivor], futures[now, parent, width:]
            for i in range(before.size):
                future[i] = before[i]
            future[before.size :] = 0.0
            _spell_out(way, given[m], orders, symbols)
            for t in range(orders.size):
                if symbols[t] != SILENT:
                    add_scaled(future[: before.size], 1.0, responses[t, symbols[t], width:])

        if m == length - 1 or (m >= SURVIVOR_LAGS and responses.shape[2] > span):
            survivor = int(scores[:alive].argmax())
            oldest = 0 if m == length - 1 else m - SURVIVOR_LAGS
            for earlier in range(m, oldest - 1, -1):
                _spell_out(choices[earlier, survivor], given[earlier], orders, found[earlier])
                survivor = parents[earlier, survivor]
            for t in range(orders.size):
                if found[oldest, t] != SILENT:
                    late = responses[t, found[oldest, t], span:]
                    add_scaled(coming[(m + 1) * width :], 1.0, late)
    return found


@inline
def _spell_out(way: int, given: Integers, orders: Integers, symbols: Integers) -> None:
    """The digits of `way` fill the open places."""
    for t in range(orders.size):
        symbols[t] = given[t]
        if given[t] == OPEN:
            way, symbols[t] = way // orders[t], way % orders[t]


@inline
def _select(
    branches: Floats,
    keys: Integers,
    ways: int,
    most: int,
    states: int,
    beam: int,
    margin: float,
    kept: Integers,
    places: Integers,
) -> int:
    """Put the best branch into each live state in `kept`, and return how many there are.

    `places` is an empty hash table, from a state to its place in `kept`.
    """
    best, count, size = -np.inf, 0, 2 * branches.size + 1
    for score in branches:
        best = max(best, score)
    for branch in range(branches.size):
        if branches[branch] >= best - margin:
            state = (keys[branch // ways] * most + branch % ways) % states
            slot = state % size
            while places[slot] >= 0:
                rival = kept[places[slot]]
                if (keys[rival // ways] * most + rival % ways) % states == state:
                    break
                slot = (slot + 1) % size
            if places[slot] < 0:
                places[slot], kept[count], count = count, branch, count + 1
            elif branches[branch] > branches[kept[places[slot]]]:
                kept[places[slot]] = branch
    for slot in range(size):
        places[slot] = -1
    if count <= beam:
        return count
    low, high = best - margin, best  # the least score that stays, by bisection
    for _ in range(24):
        middle, above = (low + high) / 2, 0
        for index in range(count):
            above += branches[kept[index]] >= middle
        low, high = (middle, high) if above > beam else (low, middle)
    staying = 0
    for index in range(count):
        if branches[kept[index]] >= high and staying < beam:
            kept[staying], staying = kept[index], staying + 1
    return staying
