"""`step`: each molecule, at Δt resolution."""

import numpy as np

from analytic.aliases import Integers
from particlesim.engine.cloud import Cloud, Terrain
from particlesim.engine.plan import MAX_TABLE_ENTRIES, Engine, Plan, too_many_molecules
from particlesim.engine.walk import CELLS


class Step(Engine):
    name = "step"
    batch_samples = 100

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._terrain = Terrain(plan.chain)

    @staticmethod
    def obstacle(plan: Plan, largest_release: int) -> str | None:
        if plan.chain.size * CELLS > 5 * MAX_TABLE_ENTRIES:
            return f"{plan.chain.size:,} states need too large a table"
        return too_many_molecules(largest_release)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        plan, cloud = self.plan, Cloud(rng)
        (first, widths), batches = plan.batches, plan.split(released, rng)
        bounds = np.searchsorted(plan.first_samples, np.arange(plan.samples + 1))
        counts = np.empty(plan.samples, dtype=np.int64)
        for sample in range(plan.samples):
            due = slice(bounds[sample], bounds[sample + 1])
            release_steps = np.repeat(first[due], batches[due])
            if plan.spread > 1:
                release_steps += rng.integers(np.repeat(widths[due], batches[due]))
            cloud.walk(self._terrain, (sample + 1) * plan.interval, release_steps)
            counts[sample] = cloud.count(self._terrain)
        return counts
