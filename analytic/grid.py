"""The states of a channel, and the rates between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers

if TYPE_CHECKING:
    from analytic.channel import Channel


class Grid(NamedTuple):
    """Free cells come first, then bound states; the state `size` is flow-out."""

    size: int
    cells: int
    positions: Floats  # (size,), in m from the inlet
    observed: Integers
    sources: Integers  # one entry per possible move, like `targets` and `rates`
    targets: Integers
    rates: Floats  # 1/s

    def leaving(self) -> Floats:
        """The total rate out of each state, in 1/s, shape (size,)."""
        return np.asarray(np.bincount(self.sources, self.rates, self.size), dtype=float)


def build_grid(channel: Channel) -> Grid:
    """Lay out upwind hops, a reflecting inlet, flow-out, and binding at the receiver."""
    cells = np.arange(round(channel.length / channel.dx))
    receiver = np.array([round(channel.distance / channel.dx)])
    bound = cells.size + np.arange(receiver.size)
    size = cells.size + bound.size
    diffusion = channel.diffusion / channel.dx**2
    moves = [
        (cells, np.append(cells[1:], size), diffusion + channel.velocity / channel.dx),
        (cells[1:], cells[:-1], diffusion),
        (receiver, bound, channel.k_on * channel.receptor_concentration),
        (bound, receiver, channel.k_off),
    ]
    return Grid(
        size=size,
        cells=cells.size,
        positions=channel.dx * np.append(cells, receiver),
        observed=bound,
        sources=np.concatenate([source for source, _, _ in moves]),
        targets=np.concatenate([target for _, target, _ in moves]),
        rates=np.concatenate([np.broadcast_to(rate, source.shape) for source, _, rate in moves]),
    )
