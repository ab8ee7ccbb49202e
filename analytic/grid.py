"""The states of a channel, and the rates between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers

if TYPE_CHECKING:
    from analytic.channel import Channel


class Grid(NamedTuple):
    """A channel's states. The state `size` is flow-out.

    The states form one layer, or two if the receiver lies between grid points (see
    `placements`). In each layer the free cells come first, then the bound states.
    """

    positions: Floats  # (size,), in m from the inlet
    is_bound: NDArray[np.bool_]  # (size,)
    inlet: Floats  # (size,)
    observed: Integers
    sources: Integers  # one entry per possible move, like `targets` and `rates`
    targets: Integers
    rates: Floats  # 1/s

    @property
    def size(self) -> int:
        return len(self.positions)

    def leaving(self) -> Floats:
        """The total rate out of each state, in 1/s, shape (size,)."""
        return np.asarray(np.bincount(self.sources, self.rates, self.size), dtype=float)


def placements(channel: Channel) -> list[tuple[int, float]]:
    """The receiver's cell, with the share of the molecules that meet it there.

    At d = (r + f) Δx, a molecule meets the receiver in cell r + 1 with probability f, and else in
    cell r. The response is then linear in d between grid points. (Splitting the receptors over
    both cells instead would weaken rebinding there, and bend the slope by a third.)
    """
    cell, fraction = divmod(channel.distance / channel.dx + 1e-9, 1)
    if fraction < 2e-9:  # on the grid, but for rounding
        return [(int(cell), 1.0)]
    return [(int(cell), 1 - (fraction - 1e-9)), (int(cell) + 1, fraction - 1e-9)]


def build_grid(channel: Channel) -> Grid:
    cells, shares = zip(*placements(channel), strict=True)
    layers = [_layer(channel, cell) for cell in cells]
    size = layers[0].size

    def stacked(states: list[Integers]) -> Integers:
        moved = [
            np.where(s == size, len(layers) * size, s + i * size) for i, s in enumerate(states)
        ]
        return np.concatenate(moved)

    return Grid(
        positions=np.concatenate([layer.positions for layer in layers]),
        is_bound=np.concatenate([layer.is_bound for layer in layers]),
        inlet=np.outer(shares, layers[0].inlet).ravel(),
        observed=stacked([layer.observed for layer in layers]),
        sources=stacked([layer.sources for layer in layers]),
        targets=stacked([layer.targets for layer in layers]),
        rates=np.concatenate([layer.rates for layer in layers]),
    )


def _layer(channel: Channel, receiver_cell: int) -> Grid:
    """Upwind hops, a reflecting inlet, flow-out, and binding at the receiver."""
    cells = np.arange(round(channel.length / channel.dx))
    receiver = np.array([receiver_cell])
    bound = cells.size + np.arange(receiver.size)
    size = cells.size + bound.size
    diffusion = channel.diffusion / channel.dx**2
    moves: list[tuple[Integers, Integers, float | Floats]] = [
        (cells, np.append(cells[1:], size), diffusion + channel.velocity / channel.dx),
        (cells[1:], cells[:-1], diffusion),
        (receiver, bound, channel.k_on * channel.receptor_concentration),
        (bound, receiver, channel.k_off),
    ]
    return Grid(
        positions=channel.dx * np.append(cells, receiver).astype(float),
        is_bound=np.arange(size) >= cells.size,
        inlet=np.eye(1, size).ravel(),
        observed=bound,
        sources=np.concatenate([source for source, _, _ in moves]),
        targets=np.concatenate([target for _, target, _ in moves]),
        rates=np.concatenate([np.broadcast_to(rate, source.shape) for source, _, rate in moves]),
    )
