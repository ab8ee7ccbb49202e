"""Powers of Q applied to a vector, and the first-passage laws that follow from them.

They come from uniformization (`series`), or where that is slow from a Krylov `reduction`.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.numerics.convolution import stack_taps
from analytic.numerics.reduction import Reduction, resolvent
from analytic.numerics.series import WEIGHT_FLOOR, Series

QUICK = 1e8  # multiplications: up to here, the series is always used
_USUAL_LIFE = 120  # samples for which a molecule is taken to need following
_TAIL_PROBABILITY = 1e-18  # the probability of a later observation, at which a law ends
_UNLIKELY = 1e-12  # a probability far below the tolerance of a reduction


class Propagator:
    """Moves expected occupancies, shape (N,), through a chain.

    The choice of a method rests on sizes alone, never on a timing.
    """

    def __init__(self, chain: Chain, floor: float = WEIGHT_FLOOR) -> None:
        self.chain, self._series = chain, Series(chain, floor)

    def advance(self, occupancy: Floats, steps: int) -> Floats:
        """Q^steps x."""
        moved = self._reduced_feed(occupancy, steps, 0)
        return self._series.advance(occupancy, steps) if moved is None else moved

    def feed(self, occupancy: Floats, steps: int, rate: float) -> Floats:
        """x after `steps` steps, with `rate` molecules released at each; see `Series.feed`."""
        moved = None if self.chain.capacity else self._reduced_feed(occupancy, steps, rate)
        return self._series.feed(occupancy, steps, rate) if moved is None else moved

    def watch(self, start: Floats, interval: int, samples: int, *, floor: float) -> Floats:
        """The observed entries of `start`, Q^interval start, ...; shape (≤ samples, O).

        Ends early once the molecules that could still be observed are fewer than `floor` times
        the largest sample.
        """
        return self._by_quicker_method(
            lambda count: self._series.watch(start, interval, count, floor=floor),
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
            lambda count: self._series.returns(interval, count),
            lambda: Reduction(chain.Q.T).watch(chain.h, chain.observed, interval, lags),
            interval,
            lags,
        )
        return np.pad(again, ((0, lags - len(again)), (0, 0)))

    def first_passage_laws(self, entries: Floats, interval: int, samples: int) -> list[Floats]:
        """Where and when a molecule is next observed; each law has the shape (≤ samples, O).

        First come those of a molecule in each observed state, from one sample later on. Then
        those of each row of `entries`, from now on.
        """
        chain, series = self.chain, self._series
        if chain.cleared:
            first = (
                self.watch(each, interval, samples, floor=_TAIL_PROBABILITY) for each in entries
            )
            return [*np.zeros((chain.observed.size, 1, chain.observed.size)), *first]
        work = series.work(interval) * min(samples, _USUAL_LIFE // 3) * chain.observed.size
        components = self._components(interval * samples) if work > 10 * QUICK else []
        if components and work > sum(each.work(own.size) for _, own, each in components):
            laws = list(self._reduced_laws(components, entries, interval, samples))
            if len(laws) == chain.observed.size + len(entries):
                return laws
        starts = (self.advance(np.eye(1, chain.size, o)[0], interval) for o in chain.observed)
        return [
            series.watch(start, interval, samples, floor=_TAIL_PROBABILITY, once=True)
            for start in (*starts, *entries)
        ]

    def is_slow(self, steps: int, times: int = 1) -> bool:
        """Whether a reduction is the better way to go `steps` steps, `times` over."""
        work = self._series.work(steps) * times
        return work > QUICK and self._is_aperiodic(steps) and work > self._reduction.work(1)

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.chain.Q)

    def _is_aperiodic(self, steps: int) -> bool:
        """Whether enough self-transitions fall in `steps` to damp any periodicity of the chain."""
        return steps * (1 - self._series.rate) > 15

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
        if not self.is_slow(interval, _USUAL_LIFE):
            affordable = max(4 * QUICK, self._reduction.work(1)) / self._series.work(interval)
            seen = by_series(count := min(int(affordable), samples))
            if len(seen) < count or count == samples:
                return seen
        reduced = by_reduction()
        return by_series(samples) if reduced is None else reduced

    def _components(self, steps: int) -> list[tuple[Integers, Integers, Reduction]]:
        """The connected components that hold an observed state, as far as returns pass through.

        Each is given as the indices of its observed states among all observed ones, their indices
        among its own states, and its reduction.
        """
        chain = self.chain
        labels = csgraph.connected_components(chain.Q.copy(), connection="weak")[1]
        components = []
        for label in np.unique(labels[chain.observed]):
            states, which = np.flatnonzero(labels == label), labels[chain.observed] == label
            states = states[_on_return_paths(chain.Q[states][:, states], chain.h[states], steps)]
            observed = np.searchsorted(states, chain.observed[which])
            reduction = Reduction(chain.Q[states][:, states])
            components.append((np.flatnonzero(which), observed, reduction))
        return components

    def _reduced_laws(
        self,
        components: list[tuple[Integers, Integers, Reduction]],
        entries: Floats,
        interval: int,
        samples: int,
    ) -> Iterator[Floats]:
        """Yields nothing if a reduction cannot serve."""
        size, laws = self.chain.observed.size, {}
        for which, observed, component in components:
            found = (
                component.return_laws(observed, interval, samples)
                if self._is_aperiodic(interval)
                else None
            )
            if found is None:
                return
            for state, law in zip(which.tolist(), found, strict=True):
                laws[state] = np.zeros((len(law), size))
                laws[state][:, which] = law
        return_laws = stack_taps([laws[state] for state in range(size)])
        yield from return_laws
        for entry in entries:
            yield _first_passages(
                self.watch(entry, interval, samples, floor=_TAIL_PROBABILITY), return_laws
            )


def _on_return_paths(transitions: Any, h: Floats, steps: int) -> NDArray[np.bool_]:
    """The states that a molecule may visit between two observations up to `steps` apart.

    With ρ = steps / (steps + 1), the resolvent G = Σ ρᵏ Qᵏ counts visits. So the chance to go from
    an observed state through j to another is at most e (G h)_j (Gᵀ h)_j. Those left out add up to
    under `_UNLIKELY`.
    """
    solve = resolvent(transitions - sparse.eye_array(h.size), steps)
    visits = (steps + 1.0) ** 2 * solve(h) * solve(h, "T")
    return np.asarray((math.e * np.abs(visits) > _UNLIKELY / h.size) | (h > 0))


def _first_passages(seen: Floats, return_laws: Floats) -> Floats:
    """First-passage probabilities f from occupancies g, by the renewal equation.

    An observation is a first one, unless it is the next after another:

        f_k = g_k − Σ_j g_{k−1−j} F_j,

    for g of shape (samples, O) and the return laws F of shape (O, lags, O). See W. Feller, An
    Introduction to Probability Theory and Its Applications, volume 1, chapter XIII.
    """
    size = len(seen) + return_laws.shape[1]
    spectra = np.fft.rfft(seen, size, axis=0), np.fft.rfft(return_laws, size, axis=1)
    again = np.fft.irfft(np.einsum("ko,okp->kp", *spectra), size, axis=0)
    first = seen.copy()
    first[1:] -= again[: len(seen) - 1]
    return np.where(first > 1e-10 * seen.max(), first, 0.0)
