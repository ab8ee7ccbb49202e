"""Put sensors on the cells of any geometry, and carry the molecules over when one moves."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import States
from analytic.inputs.errors import refusal

_ROUNDING = 1e-9


class Patch(NamedTuple):
    """One sensor, as the share of each cell that it covers.

    A "volume" counts the free molecules in it. A "wall" takes molecules from its cells, and has a
    state for each. A "plane" lies in one cell or between two, and absorbs all that reach it.
    """

    shape: Literal["volume", "wall", "plane"]
    cells: Integers
    shares: Floats
    on: float = 0.0  # the rate onto a wall from a cell that it covers whole, in 1/s
    off: float = 0.0


class Layout(NamedTuple):
    """The free cells come first, then the states that hold molecules, then parts of cells."""

    states: States
    sensors: Integers  # (O,), the one that counts each observed state
    cells: Integers  # (N,), the cell that each state is in or beside
    shares: Floats  # (N,), P(state | free in that cell); for a held state, its coverage


def with_sensors(free: States, patches: Sequence[Patch]) -> Layout:
    """`free` has a state for each cell, and no sensor."""
    held = [_held_cells(each) for each in patches]
    firsts = free.size + np.cumsum([0, *map(len, held)])
    cells, size = np.concatenate([np.arange(free.size), *held]), int(firsts[-1])
    sources, targets, rates = free.sources, free.targets, free.rates
    targets = np.where(targets == free.size, size, targets)
    inlet, shares = np.append(free.inlet, np.zeros(size - free.size)), np.ones(size)
    observed = []
    for patch, first, last in zip(patches, firsts, firsts[1:], strict=False):
        own = np.arange(first, last)
        observed.append(patch.cells if patch.shape == "volume" else own)
        if patch.shape == "wall":
            shares[own] = patch.shares
            sources, targets = np.append(sources, patch.cells), np.append(targets, own)
            rates = np.append(rates, patch.on * patch.shares)
            if patch.off:
                sources, targets = np.append(sources, own), np.append(targets, patch.cells)
                rates = np.append(rates, np.full(own.size, patch.off))
        elif patch.shape == "plane":
            taken = _absorbed_shares(patch, sources, targets) * (sources < free.size)
            hits = np.flatnonzero(taken)
            sources, targets = (
                np.append(sources, sources[hits]),
                np.append(targets, 0 * hits + first),
            )
            rates = np.append(rates * (1 - taken), (rates * taken)[hits])
            if patch.cells.size == 1:
                inlet[[patch.cells[0], first]] = 0, inlet[patch.cells[0]]
    states = States(
        positions=free.positions[cells],
        across=free.across[cells],
        is_bound=np.arange(size) >= free.size,
        inlet=inlet,
        observed=np.concatenate(observed),
        sources=sources,
        targets=targets,
        rates=rates,
    )
    sensors = np.repeat(np.arange(len(patches)), list(map(len, observed)))
    counted = [
        p.shares if p.shape == "volume" else np.ones(len(o))
        for p, o in zip(patches, observed, strict=True)
    ]
    return _divided(Layout(states, sensors, cells, shares), np.concatenate(counted))


def _held_cells(patch: Patch) -> Integers:
    """The cell beside each state in which the sensor holds molecules."""
    if patch.shape == "plane":
        return patch.cells[[patch.shares.argmax()]]
    return patch.cells if patch.shape == "wall" else patch.cells[:0]


def _absorbed_shares(plane: Patch, sources: Integers, targets: Integers) -> Floats:
    """The share of each move that ends on the plane.

    A cell that lies f cells before the plane absorbs (1 − f) / (1 + f) of the molecules that enter
    it, which makes a linear concentration reach zero at the plane. No molecule crosses it.
    """
    taken = np.zeros(targets.size)
    for cell, share in zip(plane.cells, plane.shares, strict=True):
        taken[targets == cell] = share / (2 - share)
    taken[np.isin(sources, plane.cells) & np.isin(targets, plane.cells)] = 1
    return taken


def _divided(layout: Layout, counted: Floats) -> Layout:
    """Give each part of a cell that a sensor counts a state of its own, after the others.

    `counted` is the share of each observed state's cell. A molecule that enters the cell is in the
    part with that probability. All parts move on alike, so the cell as a whole behaves as before.
    """
    states = layout.states
    covered = np.bincount(states.observed, counted, states.size)
    if covered.max() > 1 + _ROUNDING:
        sharing = layout.sensors[states.observed == covered.argmax()]
        raise refusal(
            "The passive {keys: and } overlap on this grid, where they cover one cell twice.",
            advice="Move them apart, or use a smaller {channel.dx}.",
            keys=[f"sensors.{number}" for number in sharing],
        )
    if not (is_part := counted < 1).any():
        return layout
    whole = np.append(np.arange(states.size), states.observed[is_part])  # of each new state
    rest = 1 - np.bincount(states.observed[is_part], counted[is_part], states.size)
    chances = np.append(np.maximum(rest, 0), counted[is_part])
    sources, moves = _each_part(whole, states.sources)
    # Flow-out is one more state, which is not divided.
    targets, copies = _each_part(np.append(whole, states.size), states.targets[moves])
    observed = states.observed.copy()
    observed[is_part] = np.arange(states.size, whole.size)
    divided = States(
        positions=states.positions[whole],
        across=states.across[whole],
        is_bound=states.is_bound[whole],
        inlet=states.inlet[whole] * chances,
        observed=observed,
        sources=sources[copies],
        targets=targets,
        rates=states.rates[moves[copies]] * np.append(chances, 1)[targets],
    )
    return Layout(divided, layout.sensors, layout.cells[whole], layout.shares[whole] * chances)


def _each_part(whole: Integers, states: Integers) -> tuple[Integers, Integers]:
    """All parts of the listed `states`; and for each part, the index of its state in the list."""
    parts = sparse.csr_array((np.ones(whole.size), (whole, np.arange(whole.size))))[states].tocoo()
    return parts.col.astype(np.int64), parts.row.astype(np.int64)


def carried_over(old: Layout, new: Layout) -> Any:
    """Sparse P(new state | old state), on the same cells.

    A free molecule stays in its cell, and one that a sensor holds travels with that sensor.
    """
    cells = int(new.cells.max()) + 1

    def by_cell(layout: Layout, values: Floats) -> Any:
        free = np.flatnonzero(~layout.states.is_bound)
        shape = layout.states.size, cells
        return sparse.csc_array((values[free], (free, layout.cells[free])), shape=shape)

    moves = by_cell(new, new.shares) @ by_cell(old, np.ones(old.states.size)).T
    for sensor in np.unique(new.sensors[new.states.is_bound[new.states.observed]]):
        before, after = (each.states.observed[each.sensors == sensor] for each in (old, new))
        shift = sparse.coo_array(least_shift(old.shares[before], new.shares[after]))
        moves += sparse.csc_array((shift.data, (after[shift.row], before[shift.col])), moves.shape)
    return sparse.csc_array(moves).sorted_indices()


def least_shift(old: Sequence[float] | Floats, new: Sequence[float] | Floats) -> Floats:
    """P(new part | old part) between two lists of shares, shape (new parts, old parts).

    As few molecules as possible change part: the shares are laid end to end and overlapped.
    """
    before, after = (np.cumsum([0, *each]) / np.sum(each) for each in (old, new))
    overlap = np.minimum(after[1:, None], before[1:]) - np.maximum(after[:-1, None], before[:-1])
    overlap = np.maximum(overlap, 0)
    return np.asarray(overlap / overlap.sum(axis=0))
