"""`tally` under exponential tilting, for importance sampling.

Each molecule's path is made more likely by e^(θ s), where s is how often the molecule is observed
in a *target block* of samples. Let h(t, o) be the expectation of e^(θ s) from an observation at
sample t in state o on. The tilted molecule is again a Markov chain, Doob's h-transform, with the
first-passage laws

    F_θ[o, k, p] ∝ F[o, k, p] h(t + k + 1, p),

and the weight 1 for never being observed again. The likelihood ratio of one molecule is
E[e^(θ s)] e^(−θ s). See S. Asmussen and P. W. Glynn, Stochastic Simulation, 2007, chapter VI.
"""

from collections.abc import Callable

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.inputs.errors import refusal
from analytic.numerics.convolution import stack_taps
from analytic.numerics.passage import first_passage_laws
from analytic.numerics.propagator import Propagator
from particlesim.engine.draws.multinomial import Law, pack_laws
from particlesim.engine.plan import MAX_TABLE_ENTRIES, Plan
from particlesim.engine.tally import Schedule, fill_counts

Draw = Callable[[Integers, np.random.Generator], Integers]


class TiltedTally:
    """For releases that come every `width` samples, like the plan's first but `lead` later."""

    def __init__(self, plan: Plan, width: int, lead: int = 0) -> None:
        plan = Plan(plan.chain, plan.release_steps[:1], plan.interval, plan.samples, plan.spread)
        propagator, observed = Propagator(plan.chain), plan.chain.observed.size
        entries = plan.entry_laws(propagator)
        laws = list(first_passage_laws(propagator, entries, plan.interval, plan.samples))
        self._width, self._return_laws = width, stack_taps(laws[:observed])  # (O, lags, O)
        parts = zip(plan.batches[1], plan.first_samples, plan.phases[1], strict=True)
        self._first = stack_taps(
            [
                steps / plan.spread * np.pad(laws[observed + phase], ((sample + lead, 0), (0, 0)))
                for steps, sample, phase in parts
            ]
        ).sum(axis=0)

    def log_moments(self, tilt: float, lags: int) -> Floats:
        """The cumulant generating function log E[e^(θ s)], shape (lags,).

        It is that of a molecule released 0, 1, ... blocks before the target.
        """
        excess = self._excess(tilt, lags * self._width)
        starts = range(len(excess) - self._width, -1, -self._width)
        gains = [_mean_excess(self._first, excess[start:]) for start in starts]
        return np.log1p(np.maximum(gains, 1e-16 - 1))

    def prepared(self, tilt: float, releases: int, samples: int) -> Draw:
        """A function from molecules (runs, releases) to tilted counts (runs, samples).

        The target is the block of the last release.
        """
        observed, tilted_samples = len(self._return_laws), releases * self._width if tilt else 0
        if tilted_samples * self._return_laws.size > MAX_TABLE_ENTRIES // 5:
            raise refusal(
                "The receiver has too many states, and holds its molecules for too long, for "
                "importance sampling.",
                fix={"run.estimator": "count"},
            )
        excess, starts = self._excess(tilt, tilted_samples), self._width * np.arange(releases)
        laws = [law.ravel() for law in self._return_laws]
        for t in range(tilted_samples):
            laws += [_tilted(law, excess[t + 1 :]) for law in self._return_laws]
        laws += [_tilted(self._first, excess[start:]) for start in starts]
        packed = pack_laws([Law(np.arange(law.size), law) for law in laws], favoured=releases)
        of_releases, sensors = np.arange(len(laws) - releases, len(laws)), np.zeros(observed, int)
        schedule = Schedule(of_releases, starts, sensors, -1, tilted_samples)

        def draw(released: Integers, rng: np.random.Generator) -> Integers:
            counts = np.zeros((len(released), samples), dtype=np.int64)
            states = rng.integers(0, 2**64, (len(released), 4), dtype=np.uint64)
            fill_counts(packed, schedule, released, states, counts)
            return counts

        return draw

    def _excess(self, tilt: float, samples: int) -> Floats:
        """h − 1, which keeps its digits, for the samples up to the target's end; (samples, O)."""
        excess = np.zeros((samples, len(self._return_laws)))
        for t in range(samples - 1, -1, -1):
            excess[t] = _mean_excess(self._return_laws, excess[t + 1 :])
            if t >= samples - self._width:
                excess[t] = np.expm1(tilt) + np.exp(tilt) * excess[t]
        return excess


def _mean_excess(laws: Floats, excess: Floats) -> Floats:
    """The expectation of h − 1 under each of the laws (..., lags, O)."""
    lags = min(laws.shape[-2], len(excess))
    return np.asarray(np.einsum("...ko,ko->...", laws[..., :lags, :], excess[:lags]))


def _tilted(law: Floats, excess: Floats) -> Floats:
    weighted, lags = law.copy(), min(len(law), len(excess))
    weighted[:lags] *= np.maximum(1 + excess[:lags], 0)
    return weighted.ravel() / max(weighted.sum() + 1 - law.sum(), 1e-300)
