"""The states of a straight channel: columns of lanes, with a receiver in some of them."""

from typing import Any

import numpy as np
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import Geometry, States
from analytic.geometry.section import Section


def straight_states(
    channel: Geometry,
    section: Section,
    *,
    columns: int,
    first: int,
    coverage: Floats,
    hops: tuple[Floats, Floats],
    sideways: float,
    binding_rates: tuple[float, float],
    has_half_inlet: bool,
) -> States:
    """A reflecting inlet and walls, flow-out at the far end; free cells first, then bound states.

    The receiver covers a share of each column from `first` on. `hops` are each lane's rates down
    and up the flow, and `binding_rates` those on and off the wall.
    """
    lanes = len(section.profile)
    cells = np.arange(columns * lanes).reshape(columns, lanes)
    under, is_passive = (
        cells[first : first + coverage.size],
        channel.sensor in ("passive", "effluent"),
    )
    binding = under[:, section.on_patch & section.on_wall & (not is_passive)].ravel()
    bound = cells.size + np.arange(binding.size)
    covered = np.repeat(coverage, binding.size // coverage.size)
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
    ]
    if channel.sensor != "absorbing":
        # The concentration is that across the whole gap, though all receptors are at the wall.
        moves.append((binding, bound, covered * binding_rates[0] / section.on_wall.mean()))
        moves.append((bound, binding, binding_rates[1]))
    elif not channel.is_plane:  # the wall, half a cell away, holds the concentration at zero
        moves.append((binding, bound, covered * 2 * sideways))
    if channel.degradation:
        moves.append((cells, size, channel.degradation))
    sources, targets, rates = (
        np.concatenate([np.broadcast_to(move[part], move[0].shape).ravel() for move in moves])
        for part in range(3)
    )
    inlet = (np.arange(size) < lanes) / lanes
    if channel.sensor == "absorbing" and channel.is_plane:  # to reach its cell is to be absorbed
        targets = np.where(targets == binding[0], bound[0], targets)
        inlet[[binding[0], bound[0]]] = 0, inlet[binding[0]]
    cell_of_state = np.append(cells, binding)
    states = States(
        positions=channel.dx * (cell_of_state // lanes).astype(float),
        across=section.centres[cell_of_state % lanes],
        is_bound=np.arange(size) >= cells.size,
        inlet=inlet,
        observed=under[:, section.on_patch].ravel() if is_passive else bound,
        sources=sources,
        targets=targets,
        rates=rates,
    )
    if is_passive and (coverage < 1).any():
        return _divided(states, np.repeat(coverage, section.on_patch.sum()))
    return states


def _divided(states: States, shares: Floats) -> States:
    """Give the observed share of each partly covered cell a state of its own, after the others.

    A molecule that enters the cell is in that state with the probability `shares`. Both parts
    move on alike, so the cell as a whole behaves as before.
    """
    cells, shares = states.observed[shares < 1], shares[shares < 1]
    size = states.size + cells.size
    part, inside = np.full(states.size + 1, -1), np.zeros(states.size + 1)
    part[cells], inside[cells] = np.arange(states.size, size), shares

    leaves = part[states.sources] >= 0
    sources = np.append(states.sources, part[states.sources[leaves]])
    targets = np.append(states.targets, states.targets[leaves])
    rates = np.append(states.rates, states.rates[leaves])
    enters, cell_of_state = part[targets] >= 0, np.append(np.arange(states.size), cells)
    return States(
        positions=states.positions[cell_of_state],
        across=states.across[cell_of_state],
        is_bound=states.is_bound[cell_of_state],
        inlet=np.append(states.inlet * (1 - inside[:-1]), states.inlet[cells] * shares),
        observed=np.where(part[states.observed] < 0, states.observed, part[states.observed]),
        sources=np.append(sources, sources[enters]),
        targets=np.append(np.where(targets == states.size, size, targets), part[targets[enters]]),
        rates=np.append(rates * (1 - inside[targets]), (rates * inside[targets])[enters]),
    )


def cell_shares(cells: int, first: int, coverage: Floats, section: Section) -> Any:
    """P(state | cell) in a layer with a passive sensor; sparse, shape (states, cells)."""
    lanes = np.flatnonzero(section.on_patch)
    partly = np.flatnonzero(coverage < 1)
    divided = np.add.outer((first + partly) * section.on_patch.size, lanes).ravel()
    shares, rest = np.repeat(coverage[partly], lanes.size), np.ones(cells)
    rest[divided] -= shares
    places = np.arange(cells + divided.size), np.append(np.arange(cells), divided)
    return sparse.csc_array((np.append(rest, shares), places))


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
