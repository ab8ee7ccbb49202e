"""`step`: each molecule through each of its transitions, at Δt resolution.

`walk` has the method, uniformization, and `competition` its form for finite receptors.
"""

import numpy as np

from analytic.aliases import Integers
from particlesim.engine.cloud import Cloud, UniformizedChain
from particlesim.engine.cost import Cost, Job
from particlesim.engine.plan import MAX_TABLE_ENTRIES, Engine, Plan, Sizes, too_many_molecules
from particlesim.engine.walk import BYTE_VALUES


class Step(Engine):
    name = "step"
    batch_samples = 100

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._uniformized = UniformizedChain(plan.chain)

    @staticmethod
    def obstacle(sizes: Sizes) -> str | None:
        if sizes.states * BYTE_VALUES > 5 * MAX_TABLE_ENTRIES:
            return f"{sizes.states:,} states need too large a table"
        return too_many_molecules(sizes.largest_release)

    @staticmethod
    def cost(job: Job) -> Cost:
        transitions = job.molecules * job.life * job.transitions
        each = 20e-9 if job.has_finite_receptors else 1.2e-9 if job.load.states < 2000 else 3e-9
        tables = (4 * BYTE_VALUES + 200) * job.load.states
        memory = tables + 40 * job.molecules * job.life / job.samples
        return Cost(3e-6 * job.load.states, each * transitions + 60e-6 * job.samples, memory)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        plan, cloud = self.plan, Cloud(rng)
        (first, widths), batches = plan.batches, plan.split(released, rng)
        bounds = np.searchsorted(plan.first_samples, np.arange(plan.samples + 1))
        counts = plan.no_counts()
        for sample in range(plan.samples):
            due = slice(bounds[sample], bounds[sample + 1])
            release_steps = np.repeat(first[due], batches[due])
            if plan.spread > 1:
                release_steps += rng.integers(np.repeat(widths[due], batches[due]))
            cloud.walk(self._uniformized, (sample + 1) * plan.interval, release_steps)
            counts[sample] = cloud.sample(self._uniformized)
        return counts.ravel()
