"""Powers of Q applied to a vector, by uniformization. The series is exact but for rounding.

With Q = (1 − λ) I + λ R (see `uniformize`),

    Qⁿ x = Σ_j Binomial(j; n, λ) Rʲ x,

which takes about λ n sparse products instead of n. No term is negative, so even tiny
probabilities keep their relative accuracy. Weights below 1e-30 are left out.

This is the discrete-time form of Jensen's method, with binomial weights for Poisson ones
(A. Jensen, "Markoff chains as an aid in the study of Markoff processes", Skandinavisk
Aktuarietidskrift 36, 1953).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.chain import Chain, sensor_of_states, uniformize
from analytic.numerics.binomial import binomial_weights
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import inline, kernel

WEIGHT_FLOOR = 1e-30
_UNDERFLOW = 1e-200  # flushed to zero, since subnormal arithmetic is slow
_SAMPLES_PER_CALL = 256
_TILE = 1024  # states


class _Entries(NamedTuple):
    rows: Integers
    columns: Integers
    values: Floats


class _Banded(NamedTuple):
    """R as its well-filled diagonals, which vectorise, plus the remaining entries.

    It multiplies vectors that have `margin` zeros at either end, so no diagonal needs a case of
    its own there.
    """

    margin: int
    offsets: Integers  # (B,), column minus row; B is odd and at least 3
    bands: Floats  # (B, N), by row
    rest: _Entries


class Series:
    """Moves expected occupancies, shape (N,), through a chain."""

    def __init__(self, chain: Chain, floor: float = WEIGHT_FLOOR) -> None:
        self.chain, self._floor = chain, floor
        self.rate, transitions = uniformize(chain)
        self._matrix = transitions[:-1, :-1].tocoo()
        self._transitions = _banded(self._matrix)

    @cached_property
    def is_observable(self) -> Floats:
        """1 for each state from which a molecule can still reach an observed one."""
        # The graph's edges run from row to column, that is, backwards in time.
        chain = self.chain
        steps = csgraph.dijkstra(
            chain.Q.copy(), indices=chain.observed, unweighted=True, min_only=True
        )
        return np.asarray(np.isfinite(steps), dtype=float)

    def work(self, steps: int) -> float:
        """The multiplications that one `advance` takes."""
        expected = self.rate * steps
        return float(self.chain.size + self._matrix.nnz) * min(
            expected + 12 * expected**0.5 + 1, steps
        )

    def advance(self, occupancy: Floats, steps: int) -> Floats:
        """Q^steps x."""
        state = np.array(occupancy, dtype=float)
        _advance(self._transitions, *binomial_weights(steps, self.rate, self._floor), state)
        return state

    def feed(self, occupancy: Floats, steps: int, rate: float) -> Floats:
        """x after `steps` steps, with `rate` molecules released at each.

        On a chain with a capacity, this is the mean-field approximation: moves into the observed
        states are scaled by the expected vacant share, 1 − n / capacity, as in Langmuir kinetics.
        """
        chain = self.chain
        if chain.capacity:
            state = np.array(occupancy, dtype=float)
            _mean_field(
                *self._moves_and_entries,
                chain.observed,
                sensor_of_states(chain),
                chain.capacities,
                rate * chain.b,
                steps,
                state,
            )
            return state
        state = self.advance(occupancy, steps)
        if rate:  # Σ_{n<steps} Qⁿ = Σ_j P(Binomial(steps, λ) > j) Rʲ / λ
            first, weights = binomial_weights(steps, self.rate, self._floor)
            above = np.append(np.ones(first), np.cumsum(weights[::-1])[::-1][1:])
            fed = chain.b * (rate / self.rate)
            _advance(self._transitions, 0, above, fed)
            state += fed
        return state

    @cached_property
    def _moves_and_entries(self) -> tuple[_Banded, _Entries]:
        """Q, and its moves onto the sensors that have a capacity."""
        moves, sensors = self.chain.Q.tocoo(), sensor_of_states(self.chain)
        is_limited = np.append(self.chain.capacities, 0)[sensors] > 0
        entering = is_limited[moves.row] & (sensors[moves.row] != sensors[moves.col])
        rows, columns = (each[entering].astype(np.int64) for each in (moves.row, moves.col))
        return _banded(moves), _Entries(rows, columns, moves.data[entering])

    def returns(self, targets: Floats, interval: int, lags: int) -> Floats:
        """P(in a state marked in `targets` k samples later | now in state o); shape (lags, O)."""
        first, weights = binomial_weights(interval, self.rate, self._floor)
        backwards, probability = _banded(self._matrix.T), targets.copy()
        again = np.empty((lags, self.chain.observed.size))
        for row in again:
            row[:] = probability[self.chain.observed]
            _advance(backwards, first, weights, probability)
        return again

    def watch(
        self, start: Floats, interval: int, samples: int, *, floor: float, once: bool = False
    ) -> Floats:
        """The observed entries of `start`, Q^interval start, ...; shape (≤ samples, O).

        Ends early once the molecules that could still be observed are fewer than `floor` times
        the largest sample. With `once`, only first passages are counted.
        """
        first, weights = binomial_weights(interval, self.rate, self._floor)
        state = np.array(start, dtype=float)
        observed = self.chain.observed
        pieces = [np.empty((0, observed.size))]
        peak = 0.0
        for done in range(0, samples, _SAMPLES_PER_CALL):
            seen = np.empty((min(_SAMPLES_PER_CALL, samples - done), observed.size))
            filled, peak, ended = _watch(
                self._transitions, first, weights, state, observed, self.is_observable,
                floor, peak, once | self.chain.is_cleared, seen,
            )  # fmt: skip
            pieces.append(seen[:filled])
            if ended:
                break
        return np.concatenate(pieces)


def _banded(matrix: sparse.coo_array) -> _Banded:
    size = matrix.shape[0]
    rows, columns = matrix.row.astype(np.int64), matrix.col.astype(np.int64)
    offsets, band, filled = np.unique(rows - columns, return_inverse=True, return_counts=True)
    dense = filled * 4 >= size
    inside = dense[band]
    bands = np.zeros((max(dense.sum(), 2) | 1, size))
    bands[(np.cumsum(dense) - 1)[band[inside]], rows[inside]] = matrix.data[inside]
    offsets = np.pad(-offsets[dense], (0, len(bands) - dense.sum()))
    rest = _Entries(rows[~inside], columns[~inside], matrix.data[~inside])
    return _Banded(int(np.abs(offsets).max()), offsets, bands, rest)


@inline
def _multiply(matrix: _Banded, padded: Floats, out: Floats) -> None:
    """Several diagonals at a time, and in tiles, so that `out` stays in the nearest cache."""
    margin, offsets, bands, rest = matrix
    for start in range(0, out.size, _TILE):
        tile, first = out[start : start + _TILE], margin + start
        a, b, c = bands[0, start:], bands[1, start:], bands[2, start:]
        x, y = padded[first + offsets[0] :], padded[first + offsets[1] :]
        z = padded[first + offsets[2] :]
        for i in range(tile.size):
            tile[i] = a[i] * x[i] + b[i] * y[i] + c[i] * z[i]
        for band in range(3, offsets.size, 2):
            a, b = bands[band, start:], bands[band + 1, start:]
            x, y = padded[first + offsets[band] :], padded[first + offsets[band + 1] :]
            for i in range(tile.size):
                tile[i] = tile[i] + a[i] * x[i] + b[i] * y[i]
    for e in range(rest.values.size):
        out[rest.rows[e]] += rest.values[e] * padded[margin + rest.columns[e]]


@kernel
def _advance(transitions: _Banded, first: int, weights: Floats, state: Floats) -> None:
    """state ← Σ_j weights[j] R^(first + j) state, in place."""
    margin, size = transitions.margin, state.size
    powers = np.zeros((2, size + 2 * margin))
    for i in range(size):
        powers[0, margin + i], state[i] = state[i], 0.0
    _add_powers(transitions, first, weights, powers, state)
    for i in range(size):
        if state[i] < _UNDERFLOW:
            state[i] = 0.0


@inline
def _add_powers(
    transitions: _Banded, first: int, weights: Floats, powers: Floats, total: Floats
) -> None:
    margin = transitions.margin
    for j in range(first + weights.size):
        power, following = powers[j & 1], powers[1 - (j & 1)]
        if j >= first:
            add_scaled(total, weights[j - first], power[margin:])
        _multiply(transitions, power, following[margin : margin + total.size])


@kernel
def _mean_field(
    moves: _Banded,
    entries: _Entries,
    observed: Integers,
    sensors: Integers,
    capacities: Integers,
    released: Floats,
    steps: int,
    state: Floats,
) -> None:
    """Langmuir kinetics in the mean field, in place.

    With n of R receptors occupied and w molecules trying to bind in a step, (R − n) (1 − e^(−w/R))
    succeed: the solution of dn/dw = 1 − n / R.
    """
    after, padded = np.empty(state.size), np.zeros(state.size + 2 * moves.margin)
    occupied, attempts, admitted = np.empty((3, capacities.size))
    for _ in range(steps):
        for i in range(state.size):
            padded[moves.margin + i] = state[i]
        _multiply(moves, padded, after)
        occupied[:] = attempts[:] = 0.0
        for o in observed:
            occupied[sensors[o]] += state[o]
        for e in range(entries.values.size):
            attempts[sensors[entries.rows[e]]] += entries.values[e] * state[entries.columns[e]]
        for s, capacity in enumerate(capacities):
            bound = (capacity - occupied[s]) * -np.expm1(-attempts[s] / max(capacity, 1))
            admitted[s] = bound / max(attempts[s], _UNDERFLOW)
        for e in range(entries.values.size):
            share = 1 - admitted[sensors[entries.rows[e]]]
            refused = share * entries.values[e] * state[entries.columns[e]]
            after[entries.rows[e]] -= refused
            after[entries.columns[e]] += refused
        for i in range(state.size):
            state[i] = after[i] + released[i] if after[i] > _UNDERFLOW else released[i]


@kernel
def _watch(
    transitions: _Banded,
    first: int,
    weights: Floats,
    state: Floats,
    observed: Integers,
    is_observable: Floats,
    floor: float,
    peak: float,
    is_taken: NDArray[np.bool_],
    seen: Floats,
) -> tuple[int, float, bool]:
    """Fill `seen` (samples, O); return the rows filled, the peak, and whether it has ended."""
    for sample in range(seen.shape[0]):
        total = 0.0
        for o in range(observed.size):
            seen[sample, o] = state[observed[o]]
            total += seen[sample, o]
            if is_taken[o]:
                state[observed[o]] = 0.0
        peak = max(peak, total)
        remaining = 0.0
        for i in range(state.size):
            remaining += state[i] * is_observable[i]
        if remaining <= floor * peak:
            return sample + 1, peak, True
        _advance(transitions, first, weights, state)
    return seen.shape[0], peak, False
