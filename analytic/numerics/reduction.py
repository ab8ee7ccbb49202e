"""Model order reduction of a large chain, by projection on a rational Krylov subspace.

Its cost does not grow with the steps in a sample. With A = Q − I and Z = (I − γ A)⁻¹, block
shift-and-invert Arnoldi gives an orthonormal basis of the space spanned by x, Z x, Z² x, ...
With that basis as the rows of V, the Galerkin approximation is

    Qⁿ x ≈ Vᵀ (I + V A Vᵀ)ⁿ V x,

and the small matrix is raised by squaring. One sparse LU serves all starts x, which share the
basis. It grows until a fifth more vectors change the answer by under `TOLERANCE` of its peak.

The same subspace serves the matrix exponential in J. van den Eshof and M. Hochbruck,
"Preconditioning Lanczos approximations to the matrix exponential", SIAM Journal on Scientific
Computing 27, 2006.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.numerics.threads import one_blas_thread

TOLERANCE = 2e-10
_NOISE = 5e-11  # of the peak: smaller values are set to zero
_DEFLATION = 1e-13
_UNDERFLOW = 1e-100  # flushed to zero, since subnormal arithmetic is slow
_MOST_ENTRIES = 100_000_000  # of the basis
_MOST_VECTORS = 3000
_MOST_ROUNDS, _SWEPT = 700, 500
_MOST_FILL = 150_000_000  # states × bandwidth, which bounds the size of the LU
_SAMPLES_AT_ONCE = 64


def reduction_work(states: int, bandwidth: float, starts: int, peclet: float = 0) -> float:
    """Roughly the time of a reduction, in multiplications of the series.

    A pulse that travels far for its width, as at a high Péclet number, needs many vectors.
    """
    vectors = min(60 + 22 * starts + peclet / 4, states)
    if states * bandwidth > _MOST_FILL or vectors > _most_vectors(states):
        return math.inf
    return 3e7 + states * (1.2 * bandwidth**2 + vectors * (6 * bandwidth + 240 + 1.2 * vectors))


def _most_vectors(states: int) -> int:
    return min(_MOST_VECTORS, _MOST_ENTRIES // states, states)


class _Model(NamedTuple):
    basis: Floats  # V, shape (m, N)
    change: Floats  # V A Vᵀ
    is_invariant: bool  # A maps the subspace into itself, so the model is exact


class Reduction:
    """For Q, or for its transpose. Each method returns None if it does not converge."""

    def __init__(self, transitions: Any, most_rounds: int = _MOST_ROUNDS) -> None:
        self._size, self._most_rounds = transitions.shape[0], most_rounds
        self._change = sparse.csr_array(transitions - sparse.eye_array(self._size))
        self._solver: tuple[float, Any] = 0.0, None

    def work(self, starts: int) -> float:
        return reduction_work(self._size, self._bandwidth, starts, self._peclet)

    @property
    def is_swept(self) -> bool:
        """Whether a pulse travels so far for its width that it needs very many vectors."""
        return self._peclet > _SWEPT

    def feed(self, start: Floats, steps: int, released: Floats) -> Floats | None:
        """Q^steps start + Σ_{n<steps} Qⁿ released."""

        def moved(model: _Model) -> Floats:
            size = len(model.basis)
            change = np.zeros((size + 1, size + 1))  # the last coordinate stays 1, and feeds
            change[:size, :size], change[:size, size] = model.change, model.basis @ released
            after = _power(change, steps) @ np.append(model.basis @ start, 1)
            return np.asarray(after[:size] @ model.basis)

        return self._converged(np.array([start, released]), steps, moved)

    def watch(
        self,
        start: Floats,
        observed: Integers,
        interval: int,
        samples: int,
        gains: Any = False,
        peak: float = 0.0,
    ) -> Floats | None:
        """The observed entries of `start`, Q^interval start, ...; shape (≤ samples, O).

        Of the states that `gains` marks, it gives the change since the last sample. The tolerance
        is a share of `peak`, if that is above their own.
        """

        def seen(model: _Model) -> Floats:
            step, state = _power(model.change, interval), model.basis @ start[:, None]
            reading = np.vstack([model.basis[:, observed].T, model.basis.sum(axis=1)])
            values: Floats = _readings(step, state, reading, samples)[0]
            values[1:, :-1] -= gains * values[:-1, :-1]
            # Models too small for the bulk to have arrived would agree. So the total that is left
            # must converge as well, though less closely.
            values[:, -1] *= 1e-5 * np.abs(values[:, :-1]).max() / np.abs(values[:, -1]).max()
            return values

        values = self._converged(start[None], interval, seen, peak)
        if values is None:
            return None
        return values[: np.flatnonzero(values[:, :-1].any(axis=1)).max(initial=0) + 2, :-1]

    def return_laws(self, observed: Integers, interval: int, samples: int) -> Floats | None:
        """First-passage laws: [o, k, p] = P(next observed k + 1 samples later, in p | now in o)."""
        starts = np.zeros((observed.size, self._size))
        starts[np.arange(observed.size), observed] = 1

        def seen(model: _Model) -> Floats:
            step, places = _power(model.change, interval), model.basis[:, observed]
            leaving = step @ places
            return _readings(step - leaving @ places.T, leaving, places.T, samples)

        # The peak that matters is the observation itself, however rare the next one is.
        return self._converged(starts, interval, seen, least_peak=0.1)

    @cached_property
    def _bandwidth(self) -> float:
        """After reverse Cuthill–McKee ordering: about the states in a cross-section."""
        place = np.argsort(csgraph.reverse_cuthill_mckee(self._change))
        moves = self._change.tocoo()
        return float(np.abs(place[moves.row] - place[moves.col]).max(initial=1))

    @cached_property
    def _peclet(self) -> float:
        """The share of moves that have no move back, times the chain's length."""
        one_way = abs(self._change - self._change.T).sum() / (1e-300 - self._change.trace())
        return float(one_way * self._size / self._bandwidth)

    @one_blas_thread()
    def _converged(
        self, starts: Floats, steps: int, answer: Callable[[_Model], Floats], least_peak: float = 0
    ) -> Floats | None:
        before = None
        for model in self._models(starts, steps):
            with np.errstate(all="ignore"):  # a model that is too small may be unstable
                now = answer(model)
            peak = max(np.abs(now).max(), least_peak)
            if not peak < np.inf:
                continue
            if model.is_invariant or (before is not None and _gap(now, before) < TOLERANCE * peak):
                return np.where(now > _NOISE * peak, now, 0.0)
            before = now
        return None

    def _models(self, starts: Floats, steps: int) -> Iterator[_Model]:
        solve = self._solver_for(steps)
        most = _most_vectors(self._size)
        basis, change = np.empty((most, self._size)), np.empty((0, 0))
        lengths = np.linalg.norm(starts, axis=1)
        block, size, due = starts[lengths > 0] / lengths[lengths > 0, None], 0, 14
        for rounds in range(1, self._most_rounds):
            block = _new_directions(block, basis[:size])[: self._size - size]
            if size + len(block) > most:
                return
            basis[size : size + len(block)], size = block, size + len(block)
            if rounds == due or not len(block):
                old, new = basis[: len(change)], basis[len(change) : size]
                below = (self._change.T @ new.T).T @ old.T
                change = np.hstack(
                    [np.vstack([change, below]), basis[:size] @ (self._change @ new.T)]
                )
                yield _Model(basis[:size], change, is_invariant=not len(block))
                due += due // 5
            if not len(block):
                return
            block = solve(block.T).T

    def _solver_for(self, steps: int) -> Any:
        """Z. Its γ is near a fifth of the steps, and rounded so that the LU can be kept."""
        shift, solver = 4.0 ** round(np.log2(steps / 5) / 2), self._solver
        if solver[0] != shift:
            self._solver = solver = shift, resolvent(self._change, shift)
        return solver[1]


def resolvent(change: Any, shift: float) -> Any:
    """A function that applies (I − γ A)⁻¹, or with "T" its transpose, for A = Q − I."""
    matrix = sparse.csc_array(sparse.eye_array(change.shape[0]) - shift * change)
    # It is diagonally dominant, so no pivoting is needed to spoil the ordering.
    return scipy.sparse.linalg.splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve


def _new_directions(block: Floats, basis: Floats) -> Floats:
    """Orthonormal rows for what the rows of `block`, of about unit length, add to `basis`.

    Block Gram–Schmidt with reorthogonalisation. A pivoted QR deflates the dependent directions.
    """
    for _ in range(2):  # rounding leaves a weak direction partly within the basis
        block = np.where(np.abs(block) > _UNDERFLOW, block, 0)
        rest = block - block @ basis.T @ basis
        columns, triangle, _ = scipy.linalg.qr(rest.T, mode="economic", pivoting=True)
        block = columns.T[np.abs(triangle.diagonal()) > _DEFLATION]
        if not len(block):
            break
    return np.where(np.abs(block) > _UNDERFLOW, block, 0)


def _power(change: Floats, steps: int) -> Floats:
    """(I + change)^steps by squaring. Keeping I apart saves the digits of slow rates."""
    total = np.zeros_like(change)
    while steps:
        if steps & 1:
            total += change + total @ change
        change, steps = 2 * change + change @ change, steps >> 1
    return total + np.eye(len(change))


def _readings(step: Floats, states: Floats, reading: Floats, samples: int) -> Floats:
    """reading · stepᵏ · states, until all states have died away; (starts, ≤ samples, O)."""
    # Blocks of about √samples balance the cost of making one against that of the loop over them.
    readings, at_once = [reading], max(_SAMPLES_AT_ONCE, 2 * samples**0.5) // len(reading) ** 0.5
    while len(readings) < min(samples, at_once):
        readings, step = readings + [each @ step for each in readings], step @ step
    stacked, pieces, peak = np.vstack(readings), [], 0.0
    for _ in range(0, samples, len(readings)):
        pieces.append((stacked @ states).T)
        states, peak = step @ states, max(peak, np.abs(pieces[-1]).max())
        if not 1e-3 * _NOISE * peak < np.abs(states).sum(axis=0).max() < np.inf:
            break
    return np.hstack(pieces).reshape(states.shape[1], -1, len(reading))[:, :samples]


def _gap(one: Floats, other: Floats) -> float:
    """The largest difference. Where one has ended, it goes on with zeros."""
    padding = np.maximum(np.subtract(one.shape, other.shape), 0)
    other = np.pad(other, [(0, each) for each in padding])
    other[tuple(map(slice, one.shape))] -= one
    return float(np.abs(other).max())
