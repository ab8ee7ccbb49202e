"""The states of a straight channel: columns of lanes, with a receiver in some of them."""

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import Geometry, States
from analytic.geometry.section import Section


def straight_states(
    channel: Geometry,
    section: Section,
    receiver: slice,
    *,
    hops: tuple[Floats, Floats],
    sideways: float,
    binding_rates: tuple[float, float],
    has_half_inlet: bool,
) -> States:
    """A reflecting inlet and walls, flow-out at the far end; free cells first, then bound states.

    `receiver` is its columns, `hops` each lane's rates down and up the flow, and `binding_rates`
    those on and off the wall.
    """
    columns, lanes = round(channel.length / channel.dx), len(section.profile)
    cells = np.arange(columns * lanes).reshape(columns, lanes)
    under, is_passive = cells[receiver], channel.sensor == "passive"
    binding = under[:, section.on_patch & section.on_wall & (not is_passive)].ravel()
    bound = cells.size + np.arange(binding.size)
    size = cells.size + bound.size

    downstream = np.tile(hops[0], (columns, 1))
    if has_half_inlet:  # which puts the inlet's wall at x = 0 to second order
        downstream[0] *= 2
    one, other = cells[:, section.neighbours[0]], cells[:, section.neighbours[1]]
    moves: list[tuple[Integers, Integers | int, float | Floats]] = [
        (cells, np.where(cells + lanes < cells.size, cells + lanes, size), downstream),
        (cells[1:], cells[:-1], np.maximum(hops[1], 0)),
        (one, other, sideways),
        (other, one, sideways),
        # The concentration is that across the whole gap, though all receptors are at the wall.
        (binding, bound, binding_rates[0] / section.on_wall.mean()),
        (bound, binding, binding_rates[1]),
    ]
    if channel.degradation:
        moves.append((cells, size, channel.degradation))
    sources, targets, rates = (
        np.concatenate([np.broadcast_to(move[part], move[0].shape).ravel() for move in moves])
        for part in range(3)
    )
    cell_of_state = np.append(cells, binding)
    return States(
        positions=channel.dx * (cell_of_state // lanes).astype(float),
        across=section.centres[cell_of_state % lanes],
        is_bound=np.arange(size) >= cells.size,
        inlet=(np.arange(size) < lanes) / lanes,
        observed=under[:, section.on_patch].ravel() if is_passive else bound,
        sources=sources,
        targets=targets,
        rates=rates,
    )


def side_by_side(layers: list[States], shares: list[float]) -> States:
    """Layers of equal size that never meet, each taking its share of a release."""
    size = layers[0].size

    def renumbered(states: Integers, layer: int) -> Integers:
        return np.where(states == size, len(layers) * size, states + layer * size)

    moved = [
        each._replace(
            inlet=share * each.inlet,
            observed=renumbered(each.observed, index),
            sources=renumbered(each.sources, index),
            targets=renumbered(each.targets, index),
        )
        for index, (each, share) in enumerate(zip(layers, shares, strict=True))
    ]
    return States(*map(np.concatenate, zip(*moved, strict=True)))


def layer_shift(old: list[float], new: list[float]) -> Floats:
    """P(new layer | old layer) between two lists of shares, shape (new layers, old layers).

    As few molecules as possible change layer: the shares are laid end to end and overlapped.
    """
    before, after = np.cumsum([0, *old]), np.cumsum([0, *new])
    overlap = np.minimum(after[1:, None], before[1:]) - np.maximum(after[:-1, None], before[:-1])
    overlap = np.maximum(overlap, 0)
    return np.asarray(overlap / overlap.sum(axis=0))
