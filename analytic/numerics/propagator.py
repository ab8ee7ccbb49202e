"""Powers of Q applied to a vector.

They come from uniformization (`series`), or where that is slow from a Krylov `reduction`.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.numerics.reduction import Reduction
from analytic.numerics.series import WEIGHT_FLOOR, Series

QUICK = 1e8  # multiplications: up to here, the series is always used
_LONG, _TAIL_ROUNDS = 50 * QUICK, 160
USUAL_LIFE = 120  # samples for which a molecule is taken to need following


class Propagator:
    """Moves expected occupancies, shape (N,), through a chain.

    The choice of a method rests on sizes alone, never on a timing.
    """

    def __init__(self, chain: Chain, floor: float = WEIGHT_FLOOR) -> None:
        self.chain, self.series = chain, Series(chain, floor)

    def advance(self, occupancy: Floats, steps: int) -> Floats:
        """Q^steps x."""
        moved = self._reduced_feed(occupancy, steps, 0)
        return self.series.advance(occupancy, steps) if moved is None else moved

    def feed(self, occupancy: Floats, steps: int, rate: float) -> Floats:
        """x after `steps` steps, with `rate` molecules released at each; see `Series.feed`."""
        moved = None if self.chain.capacity else self._reduced_feed(occupancy, steps, rate)
        return self.series.feed(occupancy, steps, rate) if moved is None else moved

    def watch(self, start: Floats, interval: int, samples: int, *, floor: float) -> Floats:
        """The observed entries of `start`, Q^interval start, ...; shape (≤ samples, O).

        Ends early once the molecules that could still be observed are fewer than `floor` times
        the largest sample.
        """
        if self.series.work(interval) * samples > _LONG and self._has_sharp_head(interval):
            return self._head_and_tail(start, interval, samples, floor)
        return self._by_quicker_method(
            lambda count: self.series.watch(start, interval, count, floor=floor),
            lambda: self._reduction.watch(
                start, self.chain.observed, interval, samples, self.chain.is_cleared
            ),
            interval,
            samples,
        )

    def returns(self, interval: int, lags: int) -> Floats:
        """P(counted by sensor s k samples later | now in observed state o); (lags, O, sensors)."""
        chain = self.chain
        is_cleared, again = (
            chain.is_cleared,
            np.zeros((lags, chain.observed.size, chain.sensor_count)),
        )
        for sensor in range(0 if is_cleared.all() else chain.sensor_count):
            own = chain.sensors == sensor
            held = self._held(chain.observed[own], interval, lags)
            if is_cleared[own].any():  # it counts only the molecules that have come since
                held = np.maximum(np.diff(held, axis=0, prepend=0), 0)
            again[: len(held), :, sensor] = held
        again[:, is_cleared] = 0
        again[0, is_cleared, chain.sensors[is_cleared]] = 1
        return again

    def _held(self, states: Integers, interval: int, lags: int) -> Floats:
        """P(in one of `states` k samples later | now in observed state o); shape (≤ lags, O)."""
        chain, targets = self.chain, np.zeros(self.chain.size)
        targets[states] = 1
        return self._by_quicker_method(
            lambda count: self.series.returns(targets, interval, count),
            lambda: self._backwards.watch(targets, chain.observed, interval, lags),
            interval,
            lags,
        )

    def is_slow(self, steps: int, times: int = 1) -> bool:
        """Whether a reduction is the better way to go `steps` steps, `times` over."""
        work = self.series.work(steps) * times
        return work > QUICK and self.is_aperiodic(steps) and work > self._reduction.work(1)

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.chain.Q)

    @cached_property
    def _backwards(self) -> Reduction:
        return Reduction(self.chain.Q.T)

    def is_aperiodic(self, steps: int) -> bool:
        """Whether enough self-transitions fall in `steps` to damp any periodicity of the chain."""
        return steps * (1 - self.series.rate) > 15

    def _has_sharp_head(self, interval: int) -> bool:
        return (
            self.is_aperiodic(interval)
            and self._reduction.is_swept
            and self._reduction.work(1) < math.inf
        )

    def _head_and_tail(self, start: Floats, interval: int, samples: int, floor: float) -> Floats:
        """The series follows a sharp pulse, and a reduction the smooth tail that it leaves.

        Where that tail begins is not known beforehand, so they take turns, each time for longer.
        """
        chain, state, rows = self.chain, start, list[Floats]()
        reduction, peak = Reduction(chain.Q, _TAIL_ROUNDS), 0.0
        while len(rows) < samples:
            rows.append(state[chain.observed])
            state, peak = state.copy(), max(peak, rows[-1].sum())
            state[chain.observed[chain.is_cleared]] = 0
            left = float(state @ self.series.is_observable)
            if left <= floor * peak:
                break
            is_due = (
                len(rows).bit_count() == 1 and len(rows) * self.series.work(interval) > 10 * QUICK
            )
            if is_due and rows[-1].sum() < peak:
                rest = samples - len(rows) + 1
                tail = reduction.watch(
                    state, chain.observed, interval, rest, chain.is_cleared, peak
                )
                if tail is not None:
                    return np.vstack([rows, tail[1:]])
            state = self.series.advance(state, interval)
        return np.array(rows)

    def _reduced_feed(self, occupancy: Floats, steps: int, rate: float) -> Floats | None:
        if not (self.is_slow(steps) and (rate or occupancy.any())):
            return None
        return self._reduction.feed(occupancy, steps, rate * self.chain.b)

    def _by_quicker_method(
        self,
        by_series: Callable[[int], Floats],
        by_reduction: Callable[[], Floats | None],
        interval: int,
        samples: int,
    ) -> Floats:
        """How long the series will need is not known beforehand, so it may get a try first."""
        if not self.is_slow(interval, samples):
            return by_series(samples)
        if not self.is_slow(interval, USUAL_LIFE):
            affordable = max(4 * QUICK, self._reduction.work(1)) / self.series.work(interval)
            seen = by_series(count := min(int(affordable), samples))
            if len(seen) < count or count == samples:
                return seen
        reduced = by_reduction()
        return by_series(samples) if reduced is None else reduced
