"""First-passage laws: when a molecule is next observed, and in which of the O observed states.

A law has the shape (≤ samples, O). A *return law* is that of a molecule which is observed now.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.numerics.convolution import stack_taps
from analytic.numerics.propagator import QUICK, USUAL_LIFE, Propagator
from analytic.numerics.reduction import Reduction, resolvent
from analytic.numerics.series import Series

NEGLIGIBLE = 1e-18  # the probability that a law may leave out in each way, such as by ending
_PROBED = 12  # return laws, from which the size of all is estimated
_MOST_DENSE = 1e8  # probabilities that a reduction may need to hold at once

# The indices of its observed states among all observed ones, and among its own states.
_Component = tuple[Integers, Integers, Reduction]


def first_passage_laws(
    propagator: Propagator, entries: Floats, interval: int, samples: int
) -> Iterator[Floats]:
    """First the return laws, from one sample later on; then those of `entries`, from now on.

    `entries` has a row of N probabilities for each.
    """
    chain, series = propagator.chain, propagator.series
    observed, followed = chain.observed.size, min(samples, USUAL_LIFE // 3)
    if chain.is_cleared.all():
        yield from (np.zeros((1, observed)) for _ in range(observed))
        yield from (propagator.watch(each, interval, samples, floor=NEGLIGIBLE) for each in entries)
        return
    near, known = series, list[Floats]()
    affordable = int(min(10 * QUICK / series.work(interval) / observed, samples))
    # In a loop or a dead end, molecules stay far longer than usual.
    if len(entries) and followed <= affordable < samples:
        first = series.watch(entries[0], interval, affordable, floor=NEGLIGIBLE, once=True)
        known, followed = ([first], followed) if len(first) < affordable else ([], samples)
    if series.work(interval) * followed * observed > 10 * QUICK:
        near = _near_receiver(chain, interval * samples)
        work = followed * (near.work(interval) * observed + series.work(interval) * len(entries))
        components = _components(near.chain)
        is_quicker = work > sum(each.work(own.size) for _, own, each in components)
        if (
            is_quicker
            and observed**2 * samples <= _MOST_DENSE
            and propagator.is_aperiodic(interval)
        ):
            returns = _reduced_returns(components, interval, samples)
            if returns is not None:
                returns[chain.is_cleared] = 0
                yield from returns
                for entry in entries:
                    seen = propagator.watch(entry, interval, samples, floor=NEGLIGIBLE)
                    yield _first_passages(seen, returns)
                return
    for state, is_cleared in zip(near.chain.observed, chain.is_cleared, strict=True):
        yield np.zeros((1, observed)) if is_cleared else _return_law(near, state, interval, samples)
    yield from known
    for entry in entries[len(known) :]:
        yield series.watch(entry, interval, samples, floor=NEGLIGIBLE, once=True)


def likely_outcomes(law: Floats) -> Integers:
    """The flat indices of a law, without those that together are `NEGLIGIBLE`."""
    return np.flatnonzero(law > NEGLIGIBLE / law.size)


@lru_cache(maxsize=4)  # an engine's obstacle is asked for again and again
def return_outcomes(chain: Chain, interval: int, samples: int) -> float:
    """About how many `likely_outcomes` all return laws have; infinite if they are slow to end."""
    if chain.is_cleared.all():
        return 0.0
    near, sizes = _near_receiver(chain, interval * samples), []
    affordable = min(int(10 * QUICK / near.work(interval)), samples)
    observed = near.chain.observed[~chain.is_cleared]
    spread = observed[:: max(observed.size // _PROBED, 1) | 1]  # odd, to meet every lane
    for state in (observed[-1], *spread):  # the longest laws are those at the receiver's ends
        if not affordable:
            return math.inf
        law = _return_law(near, state, interval, affordable)
        if len(law) == affordable < samples:
            return math.inf
        sizes.append(likely_outcomes(law).size)
    return float(sizes[0] + np.mean(sizes[1:]) * observed.size)


def _return_law(series: Series, state: int, interval: int, samples: int) -> Floats:
    start = series.advance(np.eye(1, series.chain.size, state)[0], interval)
    return series.watch(start, interval, samples, floor=NEGLIGIBLE, once=True)


def _near_receiver(chain: Chain, steps: int) -> Series:
    """On the states that a molecule may visit between two observations up to `steps` apart.

    With ρ = steps / (steps + 1), the resolvent G = Σ ρᵏ Qᵏ counts visits. So the chance to go from
    an observed state through j to another is at most e (G h)_j (Gᵀ h)_j. In a flow, that falls off
    exponentially on either side of the receiver.
    """
    if not math.isfinite(Reduction(chain.Q).work(0)):  # its LU would be too large
        return Series(chain)
    solve = resolvent(chain.Q - sparse.eye_array(chain.size), steps)
    chances = math.e * (steps + 1.0) ** 2 * np.abs(solve(chain.h) * solve(chain.h, "T"))
    states = np.flatnonzero((chances > NEGLIGIBLE / chain.size) | (chain.h > 0))
    observed = np.searchsorted(states, chain.observed)
    return Series(Chain(chain.Q[states][:, states], observed=observed, dt=chain.dt))


def _components(chain: Chain) -> list[_Component]:
    """The connected components that hold an observed state, each with its reduction."""
    labels = csgraph.connected_components(chain.Q.copy(), connection="weak")[1]
    components = []
    for label in np.unique(labels[chain.observed]):
        states, which = np.flatnonzero(labels == label), labels[chain.observed] == label
        observed = np.searchsorted(states, chain.observed[which])
        components.append((np.flatnonzero(which), observed, Reduction(chain.Q[states][:, states])))
    return components


def _reduced_returns(components: list[_Component], interval: int, samples: int) -> Floats | None:
    """All return laws, (O, lags, O); None if a reduction does not converge."""
    size, laws = sum(which.size for which, _, _ in components), {}
    with ThreadPoolExecutor(2) as pool:  # a receiver between two grid points has two components
        each = [pool.submit(r.return_laws, own, interval, samples) for _, own, r in components]
    for (which, _, _), work in zip(components, each, strict=True):
        if (found := work.result()) is None:
            return None
        for state, law in zip(which.tolist(), found, strict=True):
            laws[state] = np.zeros((len(law), size))
            laws[state][:, which] = law
    return stack_taps([laws[state] for state in range(size)])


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
