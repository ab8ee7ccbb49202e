"""The states of a straight channel: columns of lanes, with sensors in some of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import States
from analytic.geometry.layout import Layout, Patch, with_sensors
from analytic.geometry.straight.request import Straight
from analytic.geometry.straight.section import Section

Move = tuple[Integers, Integers | int, float | Floats]  # from, to, and the rate in 1/s


class Hops(NamedTuple):
    """How free molecules move. Arrays have an entry for each lane, and rates are in 1/s."""

    downstream: Floats
    upstream: Floats
    from_inlet: Floats  # downstream, out of the first column
    sideways: float  # D / Δy², which the section's `exchange` multiplies
    leaps: Integers | None = None  # the columns that every step adds to a free molecule's move
    start: float = 0.0  # the column, whole or not, in which a release at the inlet appears


def straight_layout(
    channel: Straight, section: Section, hops: Hops, columns: int, patches: Sequence[Patch]
) -> Layout:
    """A reflecting inlet and walls, and flow-out at the far end."""
    lanes = len(section.profile)
    cells = np.arange(columns * lanes).reshape(columns, lanes)
    size = cells.size
    downstream = np.vstack([hops.from_inlet, np.tile(hops.downstream, (columns - 1, 1))])
    one, other = cells[:, section.neighbours[0]], cells[:, section.neighbours[1]]
    travel: list[Move] = [
        (cells, cells + lanes, downstream),
        (cells[1:], cells[:-1], np.maximum(hops.upstream, 0)),
        (one, other, hops.sideways * section.exchange[0]),
        (other, one, hops.sideways * section.exchange[1]),
    ]
    decay: list[Move] = [(cells, size, channel.degradation)] * bool(channel.degradation)
    if hops.leaps is not None and hops.leaps.any():
        first_cells = cells[0, hops.leaps > 0]  # a leap makes room for a hop back
        travel.append((first_cells, first_cells - lanes, np.maximum(hops.upstream, 0)[first_cells]))
        binding: list[Move] = [(each.cells, size, each.on * each.shares) for each in patches]
        travel = _leaping(travel, binding + decay, cells, hops.leaps, channel.dt)
    travel = [(start, np.where(end < size, end, size), rate) for start, end, rate in travel]
    sources, targets, rates = _flat(travel + decay)
    start = hops.start + round((channel.position or 0.0) / channel.dx, 9)
    free = States(
        positions=channel.dx * (cells.ravel() // lanes).astype(float),
        across=section.centres[cells.ravel() % lanes],
        is_bound=np.zeros(size, dtype=bool),
        inlet=_release(section, start, columns),
        observed=cells.ravel()[:0],
        sources=sources,
        targets=targets,
        rates=rates,
    )
    return with_sensors(free, patches)


def _flat(moves: list[Move]) -> list[Any]:
    return [
        np.concatenate([np.broadcast_to(move[part], move[0].shape).ravel() for move in moves])
        for part in range(3)
    ]


def _leaping(
    travel: list[Move], others: list[Move], cells: Integers, leaps: Integers, dt: float
) -> list[Move]:
    """`travel` carried on by each lane's leap, which a molecule that makes no move takes too."""
    sources, _, rates = _flat(travel + others)
    carried = cells[:, leaps > 0]
    resting = np.maximum(1 / dt - np.bincount(sources, rates)[carried], 0)
    return [
        (start, end + leaps.size * leaps[start % leaps.size], rate)
        for start, end, rate in [*travel, (carried, carried, resting)]
    ]


def _release(section: Section, start: float, columns: int) -> Floats:
    """Each cell's share: even over the cross-section, and split between the nearest columns."""
    offsets = np.arange(columns)[:, None] - min(start, columns - 1)
    return np.ravel(np.maximum(1 - np.abs(offsets), 0) * section.areas / section.areas.sum())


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
