"""`tally`: molecules in groups, from one sighting at the receiver to the next.

By the Markov property, where and when a molecule is next seen depends only on the observed
state in which it was last seen. So each release is one multinomial draw over first sightings,
and the molecules seen at each sample are another over next sightings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from analytic.aliases import Integers
from analytic.numerics.jit import inline, kernel
from analytic.numerics.propagator import Propagator
from particlesim.engine.cost import Cost, Job
from particlesim.engine.multinomial import Laws, pack_laws, scatter
from particlesim.engine.plan import INTERACTING, MAX_TABLE_ENTRIES, Engine, Plan
from particlesim.engine.stream import Words, load, new_state

_NEGLIGIBLE = 1e-18  # the probability of a later sighting at which a law ends


class _Schedule(NamedTuple):
    law_of_release: Integers  # the first laws are the next sightings from each observed state
    first_samples: Integers
    observed: int


class Tally(Engine):
    name = "tally"
    keeps_positions = False
    batch_samples = 250_000

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        chain = plan.chain
        propagator = Propagator(chain)
        starts = [
            propagator.advance(np.eye(1, chain.size, state)[0], plan.interval)
            for state in chain.observed
        ]
        laws = (
            propagator.watch(start, plan.interval, plan.samples, floor=_NEGLIGIBLE, once=True)
            for start in [*starts, *plan.entry_laws(propagator)]
        )
        self._laws = pack_laws([law.ravel() for law in laws])
        observed = chain.observed.size
        self._schedule = _Schedule(observed + plan.phases[1], plan.first_samples, observed)

    @staticmethod
    def obstacle(plan: Plan, largest_release: int) -> str | None:
        if plan.chain.capacity:
            return INTERACTING
        observed, phases = plan.chain.observed.size, len(plan.phases[0])
        longest = max(plan.samples * observed, plan.chain.size)
        if (observed + phases) * longest > MAX_TABLE_ENTRIES:
            return (
                f"{observed:,} observed states and {phases:,} release phases over "
                f"{plan.samples:,} samples could need over {MAX_TABLE_ENTRIES:,} probabilities"
            )
        return None

    @staticmethod
    def is_slow_to_prepare(plan: Plan) -> bool:
        """It must first follow the chain from each observed state, which can outlast any run."""
        return plan.chain.size * plan.chain.observed.size > 400_000

    @staticmethod
    def cost(job: Job) -> Cost:
        observed = job.load.observed
        frame = 80e-9 * job.samples * observed * (1 + job.life / 50) ** 0.5
        memory = 3e7 + 100 * observed**2 * min(5 * job.life, job.samples)
        return Cost(1.3 * (job.response + observed * job.aftermath), frame, memory)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        return self.run_many(released[None], [rng]).ravel()

    def run_many(self, released: Integers, rngs: Sequence[np.random.Generator]) -> Integers:
        """In one call, so that threads rarely wait for the interpreter."""
        plan = self.plan
        batches = np.array([plan.split(*each) for each in zip(released, rngs, strict=True)])
        states = np.array([new_state(rng) for rng in rngs])
        counts = np.zeros((len(rngs), plan.samples), dtype=np.int64)
        _tally(self._laws, self._schedule, batches, states, counts)
        return counts


@kernel
def _tally(
    laws: Laws, schedule: _Schedule, released: Integers, states: Words, counts: Integers
) -> None:
    """Fill `counts` (runs, samples)."""
    seen = np.empty(counts.shape[1] * schedule.observed, dtype=np.int64)  # by sample, then state
    for run in range(len(counts)):
        _one_run(laws, schedule, released[run], states[run], seen, counts[run])


@inline
def _one_run(
    laws: Laws,
    schedule: _Schedule,
    released: Integers,
    state: Words,
    seen: Integers,
    counts: Integers,
) -> None:
    law_of_release, first_samples, observed = schedule
    stream = load(state)
    for i in range(seen.size):
        seen[i] = 0
    for i in range(released.size):
        stream = scatter(
            laws, law_of_release[i], released[i], seen, first_samples[i] * observed, stream
        )
    for sample in range(counts.size):
        for o in range(observed):
            molecules = seen[sample * observed + o]
            if molecules:
                counts[sample] += molecules
                stream = scatter(laws, o, molecules, seen, (sample + 1) * observed, stream)
