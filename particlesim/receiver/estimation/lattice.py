"""Tangents of the response at the nodes of a lattice, in a form that kernels can read.

A kernel that needs a node which is not there yet writes it into `wanted` and gives up.
`Surface.run` then adds the node, and calls the kernel again.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import kernel

COARSE, FINE = 0.08, 0.02  # spacings in u, before `Lattice.scales`


class Lattice(NamedTuple):
    low: Floats  # (P,), the bounds of u
    high: Floats
    scales: Floats  # (P,), at most 1: a sharp pulse needs closer nodes
    width: int  # X
    nodes: Floats  # (nodes, P + 1): u, then the spacing
    starts: Integers  # (nodes + 1,), into `tangents`
    tangents: Floats  # each of shape (1 + P, lags, X), end to end
    wanted: Floats  # (P + 1,): the node last looked for. Its spacing is 0 if it was found


@kernel
def taps_at(lattice: Lattice, u: Floats, spacing: float) -> Floats:
    """N_tx g, then ∂/∂u of it, from the nearest node; (1 + P, lags, X), or empty."""
    tangent = tangent_near(lattice, u, spacing).copy()
    taps = tangent[0].ravel()
    for p in range(u.size):
        add_scaled(taps, u[p] - lattice.wanted[p], tangent[p + 1].ravel())
    for i in range(taps.size):
        taps[i] = max(taps[i], 0.0)
    return tangent


@kernel
def tangent_near(lattice: Lattice, u: Floats, spacing: float) -> Floats:
    """The same at the node itself."""
    wanted, start, stop = lattice.wanted, 0, 0
    for p in range(u.size):
        gap = spacing * lattice.scales[p]
        wanted[p] = min(max(np.rint(u[p] / gap) * gap, lattice.low[p]), lattice.high[p])
    wanted[-1] = spacing
    for index in range(len(lattice.nodes)):
        is_it = True
        for p in range(wanted.size):
            is_it &= lattice.nodes[index, p] == wanted[p]
        if is_it:
            wanted[-1], start, stop = 0.0, lattice.starts[index], lattice.starts[index + 1]
            break
    lags = (stop - start) // (wanted.size * lattice.width)
    return lattice.tangents[start:stop].reshape(wanted.size, lags, lattice.width)
