"""`tally`: molecules in groups, from one sighting at the receiver to the next.

By the Markov property, where and when a molecule is next seen depends only on the observed
state in which it was last seen. So each release is one multinomial draw over first sightings,
and the molecules seen at each sample are another over next sightings.
"""

import numpy as np

from analytic.aliases import Integers
from analytic.jit import kernel
from analytic.propagator import Propagator
from particlesim.engine.multinomial import Laws, pack_laws, scatter
from particlesim.engine.plan import INTERACTING, MAX_TABLE_ENTRIES, Plan
from particlesim.engine.stream import Words, load, new_state

_NEGLIGIBLE = 1e-18  # the probability of a later sighting at which a law ends


class Tally:
    name = "tally"

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        chain = plan.chain
        propagator = Propagator(chain)
        starts = [
            propagator.advance(np.eye(1, chain.size, state)[0], plan.interval)
            for state in chain.observed
        ]
        self._laws = pack_laws(
            [
                propagator.watch(
                    start, plan.interval, plan.samples, floor=_NEGLIGIBLE, once=True
                ).ravel()
                for start in [*starts, *plan.entry_laws(propagator)]
            ]
        )
        self._law_of_release = chain.observed.size + plan.phases[1]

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

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        plan = self._plan
        return _tally(
            self._laws,
            self._law_of_release,
            plan.first_samples,
            plan.split(released, rng),
            plan.samples,
            plan.chain.observed.size,
            new_state(rng),
        )


@kernel
def _tally(
    laws: Laws,
    law_of_release: Integers,
    first_samples: Integers,
    released: Integers,
    samples: int,
    observed: int,
    state: Words,
) -> Integers:
    """Counts (samples,). Laws 0 .. observed − 1 are the next sightings from each observed state."""
    stream = load(state)
    seen = np.zeros(samples * observed, dtype=np.int64)  # by sample, then by observed state
    for i in range(released.size):
        origin = first_samples[i] * observed
        stream = scatter(laws, law_of_release[i], released[i], seen, origin, stream)
    counts = np.zeros(samples, dtype=np.int64)
    for sample in range(samples):
        for o in range(observed):
            molecules = seen[sample * observed + o]
            counts[sample] += molecules
            stream = scatter(laws, o, molecules, seen, (sample + 1) * observed, stream)
    return counts
