"""The states of a channel, and the rates between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers
from analytic.section import cross_section

if TYPE_CHECKING:
    from analytic.channel import Channel


class Grid(NamedTuple):
    """A channel's states. The state `size` is flow-out.

    The states form one layer, or two if the receiver lies between grid points (see
    `placements`). In each layer the free cells come first, then the bound states.
    """

    positions: Floats  # (size,), in m from the inlet
    across: Floats  # (size, dimensions − 1): y from the receiver's wall, then z, in m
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
    """The receiver's first cell, with the share of the molecules that meet it there.

    At d = (r + f) Δx, a molecule meets the receiver in cell r + 1 with probability f, and else in
    cell r. The response is then linear in d between grid points. (Splitting the receptors over
    both cells instead would weaken rebinding there, and bend the slope by a third.)
    """
    cell, fraction = divmod(
        max(channel.distance - channel.distance_range[0], 0) / channel.dx + 1e-9, 1
    )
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
        across=np.concatenate([layer.across for layer in layers]),
        is_bound=np.concatenate([layer.is_bound for layer in layers]),
        inlet=np.outer(shares, layers[0].inlet).ravel(),
        observed=stacked([layer.observed for layer in layers]),
        sources=stacked([layer.sources for layer in layers]),
        targets=stacked([layer.targets for layer in layers]),
        rates=np.concatenate([layer.rates for layer in layers]),
    )


def hop_rates(channel: Channel, velocity: Floats) -> tuple[Floats, Floats]:
    """The downstream and upstream rates, in 1/s, of lanes that flow at `velocity`."""
    diffusion, flow = channel.diffusion / channel.dx**2, velocity / channel.dx
    if channel.advection == "upwind":
        return diffusion + flow, np.full(flow.shape, diffusion)
    # A step's variance is its mean square less the drift squared, so that is put back.
    even = diffusion + flow**2 * channel.dt / 2
    return even + flow / 2, even - flow / 2


def _layer(channel: Channel, first_cell: int) -> Grid:
    """A reflecting inlet and walls, flow-out at the far end, and the receiver."""
    section = cross_section(channel)
    columns, lanes = round(channel.length / channel.dx), len(section.velocity)
    cells = np.arange(columns * lanes).reshape(columns, lanes)
    under = cells[first_cell : first_cell + channel.receiver_cells]
    is_passive = channel.sensor == "passive"
    binding = under[:, section.on_patch & section.on_wall & (not is_passive)].ravel()
    bound = cells.size + np.arange(binding.size)
    size = cells.size + bound.size

    downstream, upstream = hop_rates(channel, section.velocity)
    downstream = np.tile(downstream, (columns, 1))
    if channel.advection == "central":
        downstream[0] *= 2  # a half cell, which puts the inlet's wall at x = 0 to second order
    one, other = cells[:, section.neighbours[0]], cells[:, section.neighbours[1]]
    sideways = channel.diffusion / (channel.dy or channel.dx) ** 2
    # The concentration is that across the whole gap, though all receptors are in the wall's cells.
    bind = channel.k_on * channel.receptor_concentration / section.on_wall.mean()
    moves: list[tuple[Integers, Integers | int, float | Floats]] = [
        (cells, np.where(cells + lanes < cells.size, cells + lanes, size), downstream),
        (cells[1:], cells[:-1], np.maximum(upstream, 0)),
        (one, other, sideways),
        (other, one, sideways),
        (binding, bound, bind),
        (bound, binding, channel.k_off),
    ]
    if channel.degradation:
        moves.append((cells, size, channel.degradation))
    sources, targets, rates = (
        np.concatenate([np.broadcast_to(move[part], move[0].shape).ravel() for move in moves])
        for part in range(3)
    )
    cell_of_state = np.append(cells, binding)
    return Grid(
        positions=channel.dx * (cell_of_state // lanes).astype(float),
        across=section.centres[cell_of_state % lanes],
        is_bound=np.arange(size) >= cells.size,
        inlet=(np.arange(size) < lanes) / lanes,
        observed=under[:, section.on_patch].ravel() if is_passive else bound,
        sources=sources,
        targets=targets,
        rates=rates,
    )
