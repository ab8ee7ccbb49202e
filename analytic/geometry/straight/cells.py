"""A straight channel on its grid: a finite-volume lattice, and a receiver anywhere along it."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, Generic

import numpy as np
from scipy import sparse

from analytic.aliases import Floats
from analytic.geometry.interface import (
    Load,
    Readout,
    States,
    left_out,
    require_room,
    require_stable,
)
from analytic.geometry.released import Cells
from analytic.geometry.straight.effluent import effluent_readout
from analytic.geometry.straight.lattice import (
    Hops,
    cell_shares,
    layer_shift,
    side_by_side,
    straight_states,
)
from analytic.geometry.straight.request import AnyStraight
from analytic.geometry.straight.section import Section
from analytic.inputs.checks import multiple, spell
from analytic.inputs.diagnostics import Key
from analytic.inputs.errors import refusal
from analytic.inputs.fields import AUTO

MAX_CELLS = 2_000_000


class StraightCells(Cells, Generic[AnyStraight]):
    """A subclass gives the lanes of the cross-section, and the hops along each."""

    def __init__(self, channel: AnyStraight) -> None:
        self.channel = channel

    @property
    @abstractmethod
    def section(self) -> Section: ...

    @property
    @abstractmethod
    def hops(self) -> Hops: ...

    @property
    def columns(self) -> int:
        return round(self.channel.length / self.channel.dx)

    @cached_property
    def coverage(self) -> Floats:
        """The share that the receiver covers of each of its cells along the flow."""
        size = (self.channel.receiver_length or self.channel.dx) / self.channel.dx
        if whole := multiple(size, 1):
            return np.ones(whole)
        shares = np.ones(math.ceil(size))
        shares[[0, -1]] = size if size < 1 else (size - shares.size + 2) / 2
        return shares

    @property
    def distance_range(self) -> tuple[float, float]:
        margin = (self.coverage.size - 1) / 2
        return margin * self.channel.dx, (self.columns - 1 - margin) * self.channel.dx

    @property
    def counting(self) -> AnyStraight:
        """The channel with a sensor that counts molecules, whose grid error is the effluent's."""
        channel = self.channel
        return channel.changed(sensor="passive") if channel.sensor == "effluent" else channel

    def states(self) -> States:
        places = self._placements()
        layers = [self._layer(self.columns, cell) for cell in places]
        return side_by_side(layers, [*places.values()])

    def readout(self) -> Readout | None:
        if self.channel.sensor != "effluent":
            return None
        # The sensor disturbs nothing, so one layer with a passive sensor anywhere will do.
        column = self.channel.changed(sensor="passive", distance=0)
        return effluent_readout(column, self.channel.distance)

    def load(self) -> Load:
        """From the cells near the inlet and the receiver, so that it is cheap on any grid."""
        places, covered = self._placements(), self.coverage.size
        few = min(self.columns, covered + 4)
        layers = [self._layer(few, min(cell, 2, few - covered)) for cell in places]
        size = len(places) * (layers[0].size + (self.columns - few) * len(self.section.profile))
        return Load(
            states=size,
            moves=size * layers[0].rates.size // layers[0].size,
            observed=len(places) * layers[0].observed.size,
            fastest=max(float(layer.leaving().max()) for layer in layers),
        )

    def mixture(self) -> list[tuple[float, AnyStraight]]:
        channel, nearest = self.channel, self.distance_range[0]
        if len(places := self._placements()) == 1:
            return [(1.0, channel)]
        return [(places[c], channel.changed(distance=nearest + c * channel.dx)) for c in places]

    def transfer(self, old: AnyStraight) -> Any:
        """A molecule keeps its state within a layer, so a bound one travels with the receiver."""
        if self.channel.distance == old.distance:
            return None
        before, after = type(self)(old)._placements(), self._placements()
        shift = layer_shift([*before.values()], [*after.values()])
        if self.channel.sensor != "passive":
            return sparse.kron(shift, sparse.eye_array(self.load().states // len(shift)), "csc")
        # The molecules over a passive sensor stay in their cells.
        section, coverage = self.section, self.coverage
        cells = self.columns * len(section.profile)
        gather, scatter = (
            sparse.block_diag([cell_shares(cells, first, coverage, section) for first in places])
            for places in (before, after)
        )
        moves = scatter @ sparse.kron(shift, sparse.eye_array(cells)) @ (gather.T > 0)
        return sparse.csc_array(moves).sorted_indices()

    def _placements(self) -> dict[int, float]:
        """The receiver's first cell, with the share of the molecules that meet it there.

        At d = (r + f) Δx, a molecule meets the receiver in cell r + 1 with probability f, and else
        in cell r. The response is then linear in d between grid points. (Splitting the receptors
        over both cells instead would weaken rebinding there, and bend the slope by a third.)
        """
        beyond = max(self.channel.distance - self.distance_range[0], 0)
        cell, fraction = divmod(beyond / self.channel.dx + 1e-9, 1)
        if fraction < 2e-9:  # on the grid, but for rounding
            return {int(cell): 1.0}
        return {int(cell): 1 - (fraction - 1e-9), int(cell) + 1: fraction - 1e-9}

    def _layer(self, columns: int, first: int) -> States:
        channel = self.channel
        return straight_states(
            channel,
            self.section,
            self.hops,
            columns=columns,
            first=first,
            coverage=self.coverage,
            binding_rates=(channel.k_on * channel.receptor_concentration, channel.k_off),
        )

    def _check_motion(self) -> None:
        require_room(self.channel, self.distance_range)
        require_stable(self.channel, self.load().fastest)

    def _check_size(self, lanes: int) -> None:
        channel = self.channel
        cells, dx = self._count("length", "dx") * lanes, channel.dx
        if cells > MAX_CELLS or not 1e-15 < min(dx, channel.dy or dx) <= dx < 1e15:
            raise refusal(
                "{channel.dx} = {dx} gives {cells:,} cells. The limit is {limit:,}, each above "
                "1e-15 m.",
                dx=spell(dx, "m"),
                cells=cells,
                limit=MAX_CELLS,
                fix=dict.fromkeys(["channel.dx", "channel.dy"][: 1 + channel.has_lanes], AUTO),
            )
        if (channel.receiver_length or 0) > channel.length * (1 + 1e-12):
            raise refusal("The receiver is longer than the channel.", fix={"channel.length": AUTO})

    def _count(self, name: str, cell_name: str) -> int:
        """How many cells make up the field `name`, which must be a whole number of them."""
        extent, cell = getattr(self.channel, name), getattr(self.channel, cell_name)
        if count := 1 if extent is None else multiple(extent, cell):
            return count
        if name != "length":
            fix = {"channel.dy": AUTO}
        elif cell_name in left_out(self.channel):
            fix = {"channel.dx": AUTO}
        else:
            fix = {"channel.length": spell(math.ceil(extent / cell) * cell, "m")}
        raise refusal(
            "{key} = {extent} is not a whole number of cells of {cell_key} = {cell}.",
            key=f"channel.{name}",
            extent=spell(extent, "m"),
            cell_key=Key(f"channel.{cell_name}"),
            cell=spell(cell, "m"),
            fix=fix,
        )
