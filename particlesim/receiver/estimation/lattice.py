"""The taps and their derivatives at the nodes of a lattice in u, in a form that kernels can read.

A kernel that needs a node which is not there yet writes it into `wanted` and gives up.
`Surface.run` then adds the node, and calls the kernel again.

A *tangent* has shape (1 + P, R, lags, W): the taps, and then their derivative by each of the P
parameters of the input's own transmitter.
"""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.numerics.convolution import add_scaled
from analytic.numerics.jit import brief, inline, kernel

COARSE, FINE = 0.08, 0.02  # spacings in u, before `Lattice.scales`


class Lattice(NamedTuple):
    """Each transmitter has nodes of its own, in its own P parameters."""

    low: Floats  # the bounds of u
    high: Floats
    scales: Floats  # at most 1: a sharp pulse needs closer nodes
    indices: Integers  # (T, P): where each transmitter's parameters are in u
    owners: Integers  # (R,), as in `Signalling`
    width: int  # W
    nodes: Floats  # (nodes, P + 2): the parameters, the transmitter, and the spacing
    starts: Integers  # (nodes + 1,), into `tangents`
    tangents: Floats  # of each node's own inputs, end to end
    wanted: Floats  # (P + 2,): the node last looked for. Its spacing is 0 if it was found


@brief
def tangent_at(lattice: Lattice, u: Floats, spacing: float) -> Floats:
    """At u, by the first-order Taylor series about the nearest nodes; or empty."""
    tangent, node = tangent_near(lattice, u, spacing)
    if tangent.size:
        extrapolate(tangent, lattice, node, u, tangent[0])
    return tangent


@inline
def extrapolate(tangent: Floats, lattice: Lattice, node: Floats, u: Floats, taps: Floats) -> None:
    """Write the `taps` at u, from the tangent at `node`."""
    for r in range(len(taps)):
        own = lattice.indices[lattice.owners[r]]
        for lag in range(taps.shape[1]):
            for w in range(taps.shape[2]):
                tap = tangent[0, r, lag, w]
                for p in range(own.size):
                    tap += tangent[p + 1, r, lag, w] * (u[own[p]] - node[own[p]])
                taps[r, lag, w] = max(tap, 0.0)


@kernel
def tangent_near(lattice: Lattice, u: Floats, spacing: float) -> tuple[Floats, Floats]:
    """The tangent at the nearest nodes, or an empty one; and their u."""
    (count, own), node = lattice.indices.shape, np.empty(u.size)
    for p in range(u.size):
        gap = spacing * lattice.scales[p]
        node[p] = min(max(np.rint(u[p] / gap) * gap, lattice.low[p]), lattice.high[p])
    found, inputs, lags = np.empty(count, np.int64), np.zeros(count, np.int64), 0
    for owner in lattice.owners:
        inputs[owner] += 1
    for t in range(count):
        found[t] = _find(lattice, node, t, spacing)
        if found[t] < 0:
            return np.empty((0, 0, 0, 0)), node
        size = lattice.starts[found[t] + 1] - lattice.starts[found[t]]
        lags = max(lags, size // ((1 + own) * inputs[t] * lattice.width))
    tangent, first = np.zeros((1 + own, lattice.owners.size, lags, lattice.width)), 0
    for t in range(count):
        stored = lattice.tangents[lattice.starts[found[t]] : lattice.starts[found[t] + 1]]
        rows = stored.reshape(1 + own, inputs[t], -1)
        for p in range(1 + own):
            for r in range(inputs[t]):
                add_scaled(tangent[p, first + r].ravel(), 1.0, rows[p, r])
        first += inputs[t]
    return tangent, node


@inline
def _find(lattice: Lattice, node: Floats, transmitter: int, spacing: float) -> int:
    wanted = lattice.wanted
    for p, index in enumerate(lattice.indices[transmitter]):
        wanted[p] = node[index]
    wanted[-2], wanted[-1] = transmitter, spacing
    for index in range(len(lattice.nodes)):
        is_it = True
        for p in range(wanted.size):
            is_it &= lattice.nodes[index, p] == wanted[p]
        if is_it:
            wanted[-1] = 0.0
            return index
    return -1
