"""Powers of Q applied to a vector.

They come from uniformization (`series`), or where that is slow from a Krylov `reduction`.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from analytic.aliases import Floats
from analytic.chain import Chain
from analytic.numerics.reduction import Reduction
from analytic.numerics.series import WEIGHT_FLOOR, Series

QUICK = 1e8  # multiplications: up to here, the series is always used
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
        return self._by_quicker_method(
            lambda count: self.series.watch(start, interval, count, floor=floor),
            lambda: self._reduction.watch(
                start, self.chain.observed, interval, samples, self.chain.cleared
            ),
            interval,
            samples,
        )

    def returns(self, interval: int, lags: int) -> Floats:
        """P(observed k samples later | now in observed state o), for k < lags; shape (lags, O)."""
        chain = self.chain
        if chain.cleared:
            return np.eye(lags, 1).repeat(chain.observed.size, axis=1)
        again = self._by_quicker_method(
            lambda count: self.series.returns(interval, count),
            lambda: Reduction(chain.Q.T).watch(chain.h, chain.observed, interval, lags),
            interval,
            lags,
        )
        return np.pad(again, ((0, lags - len(again)), (0, 0)))

    def is_slow(self, steps: int, times: int = 1) -> bool:
        """Whether a reduction is the better way to go `steps` steps, `times` over."""
        work = self.series.work(steps) * times
        return work > QUICK and self.is_aperiodic(steps) and work > self._reduction.work(1)

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.chain.Q)

    def is_aperiodic(self, steps: int) -> bool:
        """Whether enough self-transitions fall in `steps` to damp any periodicity of the chain."""
        return steps * (1 - self.series.rate) > 15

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
