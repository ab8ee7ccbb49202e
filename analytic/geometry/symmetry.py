"""The smallest chain that gives a channel's counts, by its symmetry across the flow."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats
from analytic.chain import Chain, sensor_of_states
from analytic.geometry.grid import Grid
from analytic.geometry.store import kept


@kept
def counting_chain(grid: Grid) -> Chain:
    """The chain lumped exactly, so that the counts keep their joint law.

    States are merged if they differ only in a coordinate that has no effect, or are each other's
    mirror image in it. Each merger is checked for strong lumpability: P(j → B) is the same for all
    states j of a group, for each group B (Kemeny and Snell, Finite Markov Chains, section 6.3).
    """
    if grid.read:  # it is the same, whichever sensors are read
        return counting_chain(grid.reading())
    chain, states = grid.chain(), grid.states()
    if not states.across.size or chain.capacity:
        return chain
    layers = csgraph.connected_components(chain.Q.copy(), connection="weak")[1]
    sensors = sensor_of_states(chain)[:-1]
    keys = np.vstack([layers, states.positions, states.is_bound, sensors, states.across.T])
    smallest = chain
    for axis in range(4, len(keys)):
        places = np.unique(keys[axis], return_inverse=True)[1]
        for fewer in (0 * places, np.minimum(places, places.max() - places)):
            tried = keys.copy()
            tried[axis] = fewer
            if merged := _merged(chain, tried):
                keys, smallest = tried, merged
                break
    return smallest


def _merged(chain: Chain, keys: Floats) -> Chain | None:
    """One state for each distinct column of `keys`, if its members all move on alike."""
    order = np.lexsort(keys[::-1])
    is_first = np.append(True, np.diff(keys[:, order]).any(axis=0))
    group = np.empty(chain.size, dtype=np.int64)
    group[order] = np.cumsum(is_first) - 1
    gather = sparse.csc_array((np.ones(chain.size), (group, np.arange(chain.size))))
    into_groups = sparse.csc_array(gather @ chain.Q)
    moves = into_groups[:, order[is_first]]
    usual = moves[:, group]
    if (abs(into_groups - usual) - 1e-13 * usual).max() > 0:
        return None
    observed, firsts = np.unique(group[chain.observed], return_index=True)
    return Chain(
        moves,
        inlet=gather @ chain.b,
        observed=observed,
        dt=chain.dt,
        cleared=chain.cleared,
        sensors=chain.sensors[firsts],
    )
