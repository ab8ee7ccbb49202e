"""A network on its grid: a finite-volume scheme with a cell around each node.

A segment of n intervals has n − 1 cells of its own, and gives half a cell to either end's node.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from analytic.aliases import Floats, Integers
from analytic.geometry.interface import Coordinate, Graph, Outline, States, require_stable
from analytic.geometry.layout import Layout, Patch, carried_over, with_sensors
from analytic.geometry.network import sizing, taylor
from analytic.geometry.network.request import NetworkRequest
from analytic.geometry.sensor import OnSegment, Position, ResolvedSensor
from analytic.inputs.diagnostics import Diagnostic


class NetworkCells:
    """The nodes' cells come first, and then each segment's own, from its `from` to its `to`."""

    def __init__(self, channel: NetworkRequest) -> None:
        self.channel, self._flows = channel, channel._flows

    def states(self) -> States:
        return self.layout.states

    @cached_property
    def layout(self) -> Layout:
        sensors = enumerate(self.channel._sensors())
        return with_sensors(self._free_states(), [self._patch(*each) for each in sensors])

    def mixture(self) -> list[tuple[float, NetworkRequest]]:
        return [(1.0, self.channel)]

    def transfer(self, old: NetworkRequest) -> Any:
        """A molecule keeps its cell, also where a segment narrows."""
        if self.channel.sensors == old.sensors:
            return None
        return carried_over(NetworkCells(old).layout, self.layout)

    def grid_error(self) -> float | None:
        return sizing.grid_error(self.channel)

    def coarser(self) -> NetworkRequest | None:
        return sizing.coarser(self.channel)

    def position_range(self, name: str) -> tuple[float, float]:
        place, margin = self.channel.position, 0.0
        if name != "position":
            sensor = self.channel._sensors()[int(name.split(".")[1])]
            place, margin = sensor.position, self.channel._size_of(sensor) / 2
        return margin, float(self._flows.lengths[place.segment]) - margin

    def unreached(self) -> set[int]:
        states, sensors = self.layout[:2]
        moves = (states.rates > 0) & (states.targets < states.size)
        # A hop against a fast flow may have the rate 0, but that is the grid's doing.
        ends = states.sources[moves], states.targets[moves]
        graph = sparse.csr_array((np.ones(moves.sum()), ends), (states.size,) * 2)
        graph += graph.T.multiply(~states.is_bound[:, None])
        starts = np.flatnonzero(states.inlet)
        steps = csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True)
        return set(sensors.tolist()) - set(sensors[np.isfinite(steps[states.observed])].tolist())

    def outline_of(self, sensor: int) -> Outline:
        own = self.channel._sensors()[sensor]
        middle, half = self._unrolled(own.position), self.channel._size_of(own) / 2
        name, places = "Along the segments, laid end to end", np.unique(self._positions)
        along = Coordinate(
            "position", name, (0.0, self.channel.length), (middle - half, middle + half)
        )
        edges = np.concatenate(
            [[-1e-9 * places[-1]], (places[1:] + places[:-1]) / 2, [self.channel.length]]
        )
        return Outline(along, (), self._unrolled(self.channel._source), edges)

    def labels(self) -> dict[str, NDArray[Any]]:
        segments, places = self._places
        return {"segment": segments[self.layout.cells], "at": places[self.layout.cells]}

    def cautions(self) -> list[Diagnostic]:
        if self.channel.flow != "poiseuille":
            return []
        return taylor.cautions(self.channel, self.layout.states, self.labels()["segment"])

    def graph(self) -> Graph:
        flows, names = self._flows, np.array([*self._flows.nodes])
        segments = {
            "segment": np.arange(flows.lengths.size),
            "flow_rate": flows.rates,
            "velocity": flows.velocities,
            "dispersion": self.channel._dispersions,
            "from": names[flows.ends[0]],
            "to": names[flows.ends[1]],
            "length": flows.lengths,
            "area": flows.areas,
            "cells": self._counts,
        }
        return Graph(
            segments, {"node": names, "pressure": flows.pressures, "inflow": flows.inflows}
        )

    def check(self) -> None:
        require_stable(self.channel, self.states().leaving().max())

    @cached_property
    def _counts(self) -> Integers:
        return sizing.cell_counts(self.channel)

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(self._flows.lengths / self._counts)

    @cached_property
    def _firsts(self) -> Integers:
        """Each segment's first cell of its own; and last, the number of all cells."""
        return np.asarray(len(self._flows.nodes) + np.append(0, np.cumsum(self._counts - 1)))

    def _cell(self, segments: Any, points: Any) -> Any:
        """That around a segment's grid point, which is 0 at its `from`."""
        starts, ends = self._flows.ends[:, segments]
        inner = np.where(
            points == self._counts[segments], ends, self._firsts[segments] + points - 1
        )
        return np.where(points == 0, starts, inner)

    @cached_property
    def _intervals(self) -> tuple[Integers, Integers, Integers]:
        """For each interval: its segment, and the cells at its two ends."""
        segments = np.repeat(np.arange(self._counts.size), self._counts)
        points = np.arange(segments.size) - (np.cumsum(self._counts) - self._counts)[segments]
        return segments, self._cell(segments, points), self._cell(segments, points + 1)

    @cached_property
    def _volumes(self) -> Floats:
        segments, near, far = self._intervals
        halves = (self._flows.areas * self._sizes / 2)[segments]
        return np.asarray(np.bincount(np.append(near, far), np.tile(halves, 2)), dtype=float)

    @cached_property
    def _places(self) -> tuple[Integers, Floats]:
        """Each cell's segment, and its length along that. A node has the first that ends there."""
        flows, each = self._flows, np.arange(self._counts.size)
        first_ends = np.unique(flows.ends.T.ravel(), return_index=True)[1]
        of_nodes, is_far = np.divmod(first_ends, 2)
        inner = np.repeat(each, self._counts - 1)
        points = len(flows.nodes) + np.arange(inner.size) - self._firsts[inner] + 1
        places = np.append(is_far * flows.lengths[of_nodes], points * self._sizes[inner])
        return np.append(of_nodes, inner), places

    @cached_property
    def _positions(self) -> Floats:
        segments, places = self._places
        return np.asarray((np.cumsum(self._flows.lengths) - self._flows.lengths)[segments] + places)

    def _unrolled(self, position: Position) -> float:
        if isinstance(position, OnSegment):
            return float(self._flows.lengths[: position.segment].sum() + position.at)
        return float(self._positions[self._flows.nodes[str(position)]])

    def _free_states(self) -> States:
        """Across an interval of area A flow A (D′ / Δx ± v / 2) times the concentration behind.

        These are the duct's central hops, with D′ = D + v² Δt / 2. Where the cell Péclet number is
        over 2, D′ is raised to |v| Δx / 2, which makes them upwind. At a port, molecules leave with
        the fluid that does.
        """
        flows, channel, volumes = self._flows, self.channel, self._volumes
        speeds, (segments, near, far), size = flows.velocities, self._intervals, volumes.size
        even = np.maximum(
            (channel._dispersions + speeds**2 * channel.dt / 2) / self._sizes, np.abs(speeds) / 2
        )
        forth, back = ((flows.areas * (even + sign * speeds / 2))[segments] for sign in (1, -1))
        losses = np.full(size, channel.degradation)
        losses[: len(flows.nodes)] += np.maximum(-flows.inflows, 0) / volumes[: len(flows.nodes)]
        losing = np.flatnonzero(losses)
        sources, targets = np.append(near, far), np.append(far, near)
        is_move = sources != targets  # not in a loop of one interval
        cells, shares = self._point_shares(channel._source)
        return States(
            positions=self._positions,
            across=np.empty((size, 0)),
            is_bound=np.zeros(size, dtype=bool),
            inlet=np.asarray(np.bincount(cells, shares, size), dtype=float),
            observed=losing[:0],
            sources=np.append(sources[is_move], losing),
            targets=np.append(targets[is_move], np.full(losing.size, size)),
            rates=np.append((np.append(forth, back) / volumes[sources])[is_move], losses[losing]),
        )

    def _point_shares(self, position: Position) -> tuple[Integers, Floats]:
        """The one or two cells next to a position, with their weights in a linear interpolation."""
        if not isinstance(position, OnSegment):
            return np.array([self._flows.nodes[str(position)]]), np.ones(1)
        return self._overlaps(position.segment, position.at, 0.0)

    def _overlaps(self, segment: int, middle: float, length: float) -> tuple[Integers, Floats]:
        """The cells under a stretch of a segment, with the share of the stretch in each.

        One that is shorter than a cell is spread over a cell's length, so that it has no steps as
        it moves.
        """
        size, count = self._sizes[segment], self._counts[segment]
        half, centre = max(length / size, 1) / 2, round(middle / size, 9)
        edges = np.concatenate([[-np.inf], np.arange(count) + 0.5, [np.inf]])
        shares = np.diff(np.clip(edges - centre, -half, half)) / (2 * half)
        points = np.flatnonzero(shares > 1e-12)
        return self._cell(segment, points), shares[points]

    def _patch(self, number: int, sensor: ResolvedSensor) -> Patch:
        if sensor.sensor == "absorbing":
            return Patch("plane", *self._point_shares(sensor.position))
        covered = np.zeros(self._volumes.size)
        for segment, middle, length in self.channel._stretches(number, sensor):
            cells, shares = self._overlaps(segment, middle, length)
            np.add.at(covered, cells, shares * length * self._flows.areas[segment])
        cells = np.flatnonzero(covered)
        shares = covered[cells] / self._volumes[cells]
        shares[shares > 1 - 1e-9] = 1
        if sensor.sensor == "passive":
            return Patch("volume", cells, shares)
        return Patch("wall", cells, shares, sensor.binding_rate, sensor.k_off)
