"""`stride`: each molecule from one sample to the next, through the M-step skeleton of the chain.

By the Chapman–Kolmogorov equation, a molecule in state j is in state i one sampling interval of M
steps later with probability (P^M)_ij. `jumps` draws from those columns.
"""

import numpy as np

from analytic.aliases import Integers
from analytic.numerics.propagator import Propagator
from particlesim.engine.cost import Cost, Job
from particlesim.engine.draws.stream import new_pool
from particlesim.engine.jumps import MAX_STATES, build_jumps, jump, power_seconds
from particlesim.engine.plan import (
    INTERACTING,
    MAX_TABLE_ENTRIES,
    Engine,
    Plan,
    Sizes,
    too_many_molecules,
)


class Stride(Engine):
    name = "stride"
    batch_samples = 20_000

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        entry_laws = plan.entry_laws(Propagator(plan.chain))
        self._jumps = build_jumps(plan.chain, plan.interval, entry_laws)
        self._rows = plan.chain.size + 1 + plan.phases[1]

    @staticmethod
    def obstacle(sizes: Sizes) -> str | None:
        if sizes.has_finite_receptors:
            return INTERACTING
        size, phases = sizes.states, sizes.phases
        if size > MAX_STATES:
            return f"its tables hold at most {MAX_STATES:,} states, not {size:,}"
        if phases * size > MAX_TABLE_ENTRIES:
            return f"{phases:,} release phases need too large a table"
        return too_many_molecules(sizes.largest_release)

    @staticmethod
    def cost(job: Job) -> Cost:
        size = job.load.states
        by_squaring, by_steps = power_seconds(size, job.load.moves, job.steps)
        power = min(by_squaring + 1e-7 * size**2, by_steps)
        memory = 50 * size**2 + 6 * job.molecules * job.life / job.samples
        return Cost(power, 2.5e-9 * job.molecules * job.life, memory)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        plan, states = self.plan, np.empty(0, dtype=np.uint32)
        counts, batches = plan.no_counts(), plan.split(released, rng)
        jump(self._jumps, states, plan.first_samples, self._rows, batches, new_pool(rng), counts)
        return counts.ravel()
