"""`stride`: each molecule, from one sample to the next."""

import numpy as np

from analytic.aliases import Integers
from analytic.propagator import Propagator
from particlesim.engine.jumps import MAX_STATES, build_jumps, jump
from particlesim.engine.plan import INTERACTING, MAX_TABLE_ENTRIES, Plan, too_many_molecules
from particlesim.engine.stream import new_pool


class Stride:
    name = "stride"

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        entry_laws = plan.entry_laws(Propagator(plan.chain))
        self._jumps = build_jumps(plan.chain, plan.interval, entry_laws)
        self._row_of_release = plan.chain.size + 1 + plan.phases[1]

    @staticmethod
    def obstacle(plan: Plan, largest_release: int) -> str | None:
        if plan.chain.capacity:
            return INTERACTING
        size, phases = plan.chain.size, len(plan.phases[0])
        if size > MAX_STATES:
            return f"it holds P^M densely, so at most {MAX_STATES:,} states, not {size:,}"
        if phases * size > MAX_TABLE_ENTRIES:
            return f"{phases:,} release phases need too large a table"
        return too_many_molecules(largest_release)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        counts = np.empty(self._plan.samples, dtype=np.int64)
        jump(
            self._jumps,
            np.empty(0, dtype=np.uint32),
            self._plan.first_samples,
            self._row_of_release,
            self._plan.split(released, rng),
            new_pool(rng),
            counts,
        )
        return counts
