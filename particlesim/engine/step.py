"""`step`: each molecule, at Δt resolution."""

import numpy as np

from analytic.aliases import Integers
from particlesim.engine.plan import MAX_TABLE_ENTRIES, Plan, too_many_molecules
from particlesim.engine.stream import new_pool
from particlesim.engine.walk import CELLS, build_turns, count_turns, walk


class Step:
    name = "step"

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._turns = build_turns(plan.chain)
        self._is_observed = np.append(plan.chain.h, 0).astype(bool)
        self._can_move = plan.chain.P.diagonal() < 1

    @staticmethod
    def obstacle(plan: Plan, largest_release: int) -> str | None:
        if plan.chain.size * CELLS > 5 * MAX_TABLE_ENTRIES:
            return f"{plan.chain.size:,} states need too large a table"
        return too_many_molecules(largest_release)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        plan = self._plan
        pool = new_pool(rng)
        inlets = np.flatnonzero(plan.chain.b).astype(np.uint32)
        bounds = np.searchsorted(plan.first_samples, np.arange(plan.samples + 1))
        distinct, phase = plan.phases
        counts = np.empty(plan.samples, dtype=np.int64)
        states = np.empty(0, dtype=np.uint32)
        stuck = 0  # observed molecules that will never move again
        for sample in range(plan.samples):
            steps = np.full(states.size, plan.interval)
            due = slice(bounds[sample], bounds[sample + 1])
            if entering := released[due].sum():
                states = np.append(states, rng.choice(inlets, entering, p=plan.chain.b[inlets]))
                steps = np.append(steps, np.repeat(distinct[phase[due]], released[due]))
            walk(self._turns, states, count_turns(self._turns.rate, steps, pool), pool)
            seen, moving = self._is_observed[states], self._can_move[states]
            counts[sample] = stuck + np.count_nonzero(seen)
            stuck += int(np.count_nonzero(seen & ~moving))
            states = states[moving]
        return counts
