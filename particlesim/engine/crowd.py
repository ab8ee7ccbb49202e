"""The walk of molecules that compete for a finite number of receptors.

They must move in true time order. Read step by step and molecule by molecule, their turns are
one Bernoulli sequence, so the walk jumps from turn to turn by geometric gaps.
"""

import math

from analytic.aliases import Integers
from analytic.numerics.jit import kernel
from particlesim.engine.draws.stream import Words, load, next_uniform, store
from particlesim.engine.jumps import States
from particlesim.engine.walk import Turns, turn_target


@kernel
def walk_in_order(
    turns: Turns,
    kinds: Integers,
    capacity: int,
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
    stream, longest, bound = load(pool[-4:]), steps.max(), 0
    for state in states:
        bound += kinds[state] == 1
    log_idle = math.log1p(-turns.rate) if turns.rate < 1 else -math.inf
    step, molecule = 0, -1
    while True:
        u, stream = next_uniform(stream)
        molecule += 1 + int(min(math.log(u) / log_idle, 2.0**61))
        if molecule >= states.size:
            step, molecule = step + molecule // states.size, molecule % states.size
        if step >= longest:
            break
        if step < longest - steps[molecule]:  # not released yet
            continue
        u, stream = next_uniform(stream)
        target = turn_target(turns, turns.probabilities, states[molecule], u)
        change = int(kinds[target] == 1) - int(kinds[states[molecule]] == 1)
        if change > 0:
            u, stream = next_uniform(stream)
            if u * capacity < bound:  # it met a taken receptor
                continue
        bound += change
        states[molecule] = target
        if rows[molecule] >= 0:
            paths[rows[molecule], step + 1] = target
    store(pool[-4:], stream)
