"""Molecules that compete for a finite number of receptors, by uniformization with thinning.

They interact, so they must move in true time order. Read step by step and molecule by molecule,
the transitions of the uniformized chain (see `walk`) are one Bernoulli(λ) sequence. The gap to the
next is geometric: 1 + ⌊log u / log(1 − λ)⌋, for a uniform u.

With n of the R receptors occupied, a transition that would bind is accepted with probability
1 − n / R. This is thinning (P. A. W. Lewis and G. S. Shedler, "Simulation of nonhomogeneous
Poisson processes by thinning", Naval Research Logistics Quarterly 26, 1979), in discrete time.
"""

import math

import numpy as np

from analytic.aliases import Integers
from analytic.numerics.jit import kernel
from particlesim.engine.draws.stream import Words, load, next_uniform, store
from particlesim.engine.jumps import States
from particlesim.engine.walk import Transitions, transition_target


@kernel
def walk_in_order(
    transitions: Transitions,
    sensors: Integers,
    capacities: Integers,
    states: States,
    steps: Integers,
    pool: Words,
    rows: Integers,
    paths: States,
) -> None:
    """Let molecule i walk the last `steps[i]` steps of the longest walk, in place.

    If `rows[i]` is not negative, `paths[rows[i], n]` receives its state after a move at step n.
    """
    if states.size == 0:
        return
    stream, longest = load(pool[-4:]), steps.max()
    bound = np.zeros(capacities.size + 1, dtype=np.int64)  # the last is on no sensor
    for state in states:
        bound[sensors[state]] += 1
    log_no_transition = math.log1p(-transitions.rate) if transitions.rate < 1 else -math.inf
    step, molecule = 0, -1
    while True:
        u, stream = next_uniform(stream)
        molecule += 1 + int(min(math.log(u) / log_no_transition, 2.0**61))
        if molecule >= states.size:
            step, molecule = step + molecule // states.size, molecule % states.size
        if step >= longest:
            break
        if step < longest - steps[molecule]:  # not released yet
            continue
        u, stream = next_uniform(stream)
        target = transition_target(transitions, transitions.probabilities, states[molecule], u)
        before, after = sensors[states[molecule]], sensors[target]
        if after != before:
            if after >= 0 and capacities[after]:
                u, stream = next_uniform(stream)
                if u * capacities[after] < bound[after]:  # it met an occupied receptor
                    continue
            bound[before] -= 1
            bound[after] += 1
        states[molecule] = target
        if rows[molecule] >= 0:
            paths[rows[molecule], step + 1] = target
    store(pool[-4:], stream)
