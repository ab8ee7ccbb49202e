"""The Markov chain that the analytic model and every engine work on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.inputs.checks import finite_numbers, is_listing, listed, plain, whole, whole_numbers
from analytic.inputs.errors import InputError, warn
from analytic.inputs.units import measure

_ROUNDING = 1e-12  # how far a sum of probabilities may exceed one
MAX_MOLECULES = 1_000_000_000  # in one release
MAX_STEPS_PER_SAMPLE = 1_000_000_000
MAX_STEP = 2**60
MAX_SENSORS = 16


class Chain:
    """One molecule's moves among N transient states, in steps of `dt` seconds.

    The full transition matrix is column-stochastic, with flow-out as state N:

        P = [[Q,  0],
             [ψᵀ, 1]]

    Args:
        transitions: Q, shape (N, N), dense or sparse. `Q[i, j]` is the probability of going
            from state j to state i in one step. The flow-out ψ_j is 1 minus the sum of column j.
        inlet: The state where a released molecule starts, or N probabilities, one per state.
        observed: The states whose molecules the receiver counts.
        dt: The time step, in s.
        capacity: The most molecules that the observed states hold together. With n there, a
            move into them succeeds with probability 1 − n / capacity, so molecules interact.
        cleared: Whether each sample takes away the molecules that it counts, as for an absorbing
            sensor. The observed states must then have no way out.
        sensors: For each observed state, the number of the sensor that counts it, from 0. By
            default there is one. `capacity` and `cleared` may then list a value for each sensor.

    A molecule that decays at 0.1/s, counted while it lives:

    >>> chain = Chain([[1 - 0.1 * 0.01]], inlet=0, observed=[0], dt=0.01)
    >>> chain.psi.round(6)
    array([0.001])
    """

    def __init__(
        self,
        transitions: Any,
        *,
        inlet: int | ArrayLike = 0,
        observed: Sequence[int] | Integers,
        dt: float,
        capacity: int | Sequence[int | None] | None = None,
        cleared: bool | Sequence[bool] = False,
        sensors: Sequence[int] | Integers | None = None,
    ) -> None:
        self.Q = _checked_transitions(transitions)
        self.size: int = self.Q.shape[0]
        self.dt = measure("dt", dt, "s", positive=True)
        self.observed = _checked_observed(observed, self.size)
        self.b = _checked_inlet(inlet, self.size)
        self.h: Floats = np.zeros(self.size)
        self.h[self.observed] = 1
        self.sensors = _checked_sensors(sensors, self.observed.size)
        self.capacity = _for_each_sensor("capacity", capacity, self.sensor_count, _checked_capacity)
        self.cleared = _for_each_sensor("cleared", cleared, self.sensor_count, bool)
        is_limited = self.capacities[self.sensors] > 0
        if self.b[self.observed[is_limited]].any():
            raise InputError("With a capacity, the inlet may not be observed. Add an inlet state.")
        if (self.is_cleared & (is_limited | (self.Q.diagonal()[self.observed] < 1))).any():
            raise InputError("With cleared, give the observed states no way out, and no capacity.")
        lack = 1 - self.Q.sum(axis=0)
        # A column that sums to one but for rounding must not leak molecules.
        self.psi: Floats = np.where(lack > 4 * np.finfo(float).eps, lack, 0.0)
        self._freeze()

    def _freeze(self) -> None:
        for array in (self.observed, self.sensors, self.b, self.h, self.psi, self.Q.data):
            np.asarray(array).flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"cleared": False, "sensors": 0 * state["observed"]} | state)
        self._freeze()  # copying an array makes it writeable

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("Q", "psi", "size", "observed", "h") and name in vars(self):
            warn(f"Chain.{name} was replaced, but not what depends on it. Make a new Chain.")
        super().__setattr__(name, value)

    @property
    def sensor_count(self) -> int:
        return int(self.sensors.max()) + 1

    @property
    def capacities(self) -> Integers:
        """Each sensor's, with 0 for no limit."""
        each = self.capacity if isinstance(self.capacity, tuple) else [self.capacity]
        return np.resize([most or 0 for most in each], self.sensor_count).astype(np.int64)

    @property
    def is_cleared(self) -> NDArray[np.bool_]:
        """For each observed state, whether a sample takes its molecules away."""
        return np.resize(self.cleared, self.sensor_count)[self.sensors]

    @property
    def P(self) -> Any:
        """The sparse transition matrix with flow-out, shape (N + 1, N + 1)."""
        last_row = [sparse.csc_array(self.psi[None, :]), sparse.csc_array([[1.0]])]
        return sparse.block_array([[self.Q, None], last_row], format="csc")

    def __repr__(self) -> str:
        return f"<Chain of {self.size} states, {self.observed.size} observed, dt={self.dt:g} s>"


def by_sensor(chain: Chain, values: Floats) -> Floats:
    """From a value for each observed state, (..., O), to their sums by sensor, (..., sensors)."""
    each = (values[..., chain.sensors == s].sum(axis=-1) for s in range(chain.sensor_count))
    return np.stack(list(each), axis=-1)


def sensor_of_states(chain: Chain) -> Integers:
    """For each of the N states and then for flow-out: the sensor that counts it, or −1."""
    sensors = np.full(chain.size + 1, -1)
    sensors[chain.observed] = chain.sensors
    return sensors


def uniformize(chain: Chain) -> tuple[float, Any]:
    """Uniformization in discrete time: P = (1 − λ) I + λ R.

    λ is the largest probability of leaving a state in one step. In any state, a molecule then makes
    one transition of the uniformized chain R with probability λ, and otherwise stays. So n steps of
    P are Binomial(n, λ) steps of R. Returns λ and the sparse R, shape (N + 1, N + 1).

    The continuous-time form is from A. Jensen, "Markoff chains as an aid in the study of Markoff
    processes", Skandinavisk Aktuarietidskrift 36 (1953).
    """
    moves, states = chain.Q.tocoo(), np.arange(chain.size + 1)
    away = moves.row != moves.col
    sources = np.append(moves.col[away], states[:-1])
    targets = np.append(moves.row[away], np.full(chain.size, chain.size))
    probabilities = np.append(moves.data[away], chain.psi)
    leaving = np.bincount(sources, probabilities, states.size)
    rate = float(leaving.max()) or 1.0
    values = np.append(probabilities / rate, 1 - leaving / rate)
    uniformized = sparse.csc_array(
        (values, (np.append(targets, states), np.append(sources, states)))
    )
    uniformized.eliminate_zeros()
    return min(rate, 1.0), uniformized


def _checked_transitions(transitions: Any) -> Any:
    transitions = plain("transitions", transitions)
    try:
        matrix = sparse.csc_array(transitions, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise InputError("transitions must be a square matrix of probabilities.") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(f"transitions has shape {matrix.shape}. Give a square matrix.")
    if not (matrix.data >= 0).all():
        raise InputError("transitions holds a negative value or NaN. Give probabilities.")
    sums = matrix.sum(axis=0)
    if sums.max() > 1 + _ROUNDING:
        raise InputError(
            f"transitions: column {sums.argmax()} sums to {sums.max():.12g}, above 1. "
            "Entry [i, j] is the probability from j to i; transpose a row-stochastic matrix."
        )
    return matrix


def _checked_observed(observed: object, size: int) -> Integers:
    states = [whole("observed", s, 0, size - 1) for s in listed("observed", observed, "[0]")]
    if not states or len(set(states)) < len(states):
        raise InputError("observed must list at least one state, and each state once.")
    return np.array(states, dtype=np.int64)


def _checked_sensors(sensors: object, observed: int) -> Integers:
    if sensors is None:
        return np.zeros(observed, dtype=np.int64)
    numbers = _whole_numbers("sensors", np.asarray(plain("sensors", sensors)), MAX_SENSORS - 1)
    if numbers.shape != (observed,) or not np.bincount(numbers).all():
        raise InputError("sensors needs a number for each observed state, from 0 with no gap.")
    return numbers


def _checked_capacity(capacity: object) -> int | None:
    return None if capacity is None else whole("capacity", capacity, 1, 10**15)


def _for_each_sensor(key: str, given: object, count: int, check: Callable[[Any], Any]) -> Any:
    """One value if all sensors have the same, and else a tuple."""
    each = tuple(map(check, listed(key, given, "") if is_listing(given) else [given] * count))
    if len(each) != count:
        raise InputError(f"{key} must be one value, or one for each of the {count} sensors.")
    return each if len(set(each)) > 1 else each[0]


def _checked_inlet(inlet: int | ArrayLike, size: int) -> Floats:
    if np.ndim(inlet := plain("inlet", inlet)) == 0:
        return np.eye(1, size, whole("inlet", inlet, 0, size - 1)).ravel()
    shares = finite_numbers("inlet", inlet).copy()
    if shares.shape != (size,) or not (shares >= 0).all() or abs(shares.sum() - 1) > _ROUNDING:
        raise InputError(f"inlet must be one state, or {size} probabilities that sum to 1.")
    return shares


class Releases:
    """`counts[i]` molecules released at Markov step `steps[i]`, in any order.

    A molecule released at step k is in the inlet at step k + 1. `counts` may be one number.
    With a `spread`, each molecule is released at a random one of that many steps from k on.

    >>> Releases(steps=[30, 0], counts=100)
    Releases(steps=[0, 30], counts=[100, 100], spread=1)
    """

    def __init__(self, *, steps: ArrayLike, counts: ArrayLike, spread: int = 1) -> None:
        self.spread = whole("spread", spread, 1, MAX_STEP)
        steps = _whole_numbers("steps", steps, MAX_STEP)
        counts = _whole_numbers("counts", counts, MAX_MOLECULES)
        if steps.ndim != 1 or counts.shape not in ((), steps.shape):
            raise InputError("steps must be a flat list, and counts one number or one per step.")
        order = np.argsort(steps, kind="stable")
        self.steps: Integers = steps[order]
        self.counts: Integers = np.broadcast_to(counts, steps.shape)[order]

    def __repr__(self) -> str:
        steps, counts = self.steps.tolist(), self.counts.tolist()
        return f"Releases({steps=}, {counts=}, spread={self.spread})"


def _whole_numbers(key: str, values: ArrayLike, most: int) -> Integers:
    if (array := whole_numbers(key, values, most)) is None:
        raise InputError(f"{key} must hold whole numbers from 0 to {most:,}.")
    return array
