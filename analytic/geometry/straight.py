"""What a duct and a pipe have in common: columns of lanes, and a receiver somewhere along them."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from analytic.aliases import Floats
from analytic.chain import Chain
from analytic.geometry.effluent import ONLY_FITTED, effluent_readout
from analytic.geometry.interface import Demands, Geometry, Load, Readout, States, checked_background
from analytic.geometry.lattice import Hops, cell_shares, layer_shift, side_by_side, straight_states
from analytic.geometry.section import Section
from analytic.inputs.checks import choice, multiple, positive, real, spell
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO, Check, between, is_default, size_or_auto

MAX_CELLS = 2_000_000
_RATES = ("k_on", "k_off", "receptor_concentration")


CHECKS: dict[str, Check] = {
    **dict.fromkeys(("diffusion", "velocity", "distance", "degradation", *_RATES), real),
    "background": checked_background,
    "receiver_length": positive,
    **dict.fromkeys(("length", "dx", "dy", "dt"), size_or_auto),
    "sensor": partial(choice, options=("binding", "passive", "absorbing", "effluent")),
    "flow": partial(choice, options=("uniform", "poiseuille")),
    "receptors": between(1, 10**15),
}


class Straight(Geometry):
    """A channel of one cross-section throughout, whose subclass gives the lanes and the hops."""

    k_on: float
    k_off: float
    receptor_concentration: float
    dy: float | None

    @abstractmethod
    def _section(self) -> Section: ...

    @abstractmethod
    def _hops(self, section: Section) -> Hops: ...

    @property
    def receiver_cells(self) -> int:
        """The cells along the flow that the receiver covers, wholly or in part."""
        return self._fixed()._coverage().size

    @property
    def distance_range(self) -> tuple[float, float]:
        grid, margin = self._fixed(), (self.receiver_cells - 1) / 2
        return margin * grid.dx, (round(grid.length / grid.dx) - 1 - margin) * grid.dx

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("distance", "velocity", "diffusion", *_RATES * (self.sensor == "binding"))

    def states(self) -> States:
        grid = self._fixed()
        places, columns = grid._placements(), round(grid.length / grid.dx)
        return side_by_side([grid._layer(columns, cell) for cell in places], [*places.values()])

    def chain(self) -> Chain:
        if self.sensor == "effluent":
            raise InputError(ONLY_FITTED)
        return super().chain()

    def readout(self) -> Readout:
        if self.sensor != "effluent":
            return super().readout()
        # The sensor disturbs nothing, so one layer with a passive sensor anywhere will do.
        return effluent_readout(self._fixed().changed(sensor="passive", distance=0), self.distance)

    def load(self) -> Load:
        """From the cells near the inlet and the receiver, so that it is cheap on any grid."""
        columns, places = round(self.length / self.dx), self._placements()
        few = min(columns, self.receiver_cells + 4)
        layers = [self._layer(few, min(cell, 2, few - self.receiver_cells)) for cell in places]
        more = len(places) * (columns - few) * len(self._section().profile)
        return Load(
            states=len(places) * layers[0].size + more,
            moves=(len(places) * layers[0].size + more) * layers[0].rates.size // layers[0].size,
            observed=len(places) * layers[0].observed.size,
            fastest=max(float(layer.leaving().max()) for layer in layers),
        )

    def mixture(self) -> list[tuple[float, Self]]:
        if len(places := self._placements()) == 1:
            return super().mixture()
        nearest = self.distance_range[0]
        return [(places[c], self.changed(distance=nearest + c * self.dx)) for c in places]

    def transfer(self, old: Self) -> Any:
        """A molecule keeps its state within a layer, so a bound one travels with the receiver."""
        if self.distance == old.distance:
            return None
        before, after = old._placements(), self._placements()
        shift = layer_shift([*before.values()], [*after.values()])
        if self.sensor != "passive":
            return sparse.kron(shift, sparse.eye_array(self.load().states // len(shift)), "csc")
        # The molecules over a passive sensor stay in their cells.
        section, coverage = self._section(), self._coverage()
        cells = round(self.length / self.dx) * len(section.profile)
        gather, scatter = (
            sparse.block_diag([cell_shares(cells, first, coverage, section) for first in places])
            for places in (before, after)
        )
        moves = scatter @ sparse.kron(shift, sparse.eye_array(cells)) @ (gather.T > 0)
        return sparse.csc_array(moves).sorted_indices()

    def _effluent_on_grid(self, demands: Demands) -> Self:
        """The grid that resolves the concentration resolves its flux."""
        grid = replace(self, sensor="passive").on_grid(demands)
        return grid.changed(sensor="effluent", receiver_length=None)

    def _counting_grid(self) -> Self:
        """On its grid, with a sensor that counts molecules."""
        grid = self._fixed()
        return grid.changed(sensor="passive") if self.sensor == "effluent" else grid

    def _coverage(self) -> Floats:
        """The share of each of its cells that the receiver covers."""
        size = (self.receiver_length or self.dx) / self.dx
        if whole := multiple(size, 1):
            return np.ones(whole)
        shares = np.ones(math.ceil(size))
        shares[[0, -1]] = size if size < 1 else (size - shares.size + 2) / 2
        return shares

    def _placements(self) -> dict[int, float]:
        """The receiver's first cell, with the share of the molecules that meet it there.

        At d = (r + f) Δx, a molecule meets the receiver in cell r + 1 with probability f, and else
        in cell r. The response is then linear in d between grid points. (Splitting the receptors
        over both cells instead would weaken rebinding there, and bend the slope by a third.)
        """
        cell, fraction = divmod(max(self.distance - self.distance_range[0], 0) / self.dx + 1e-9, 1)
        if fraction < 2e-9:  # on the grid, but for rounding
            return {int(cell): 1.0}
        return {int(cell): 1 - (fraction - 1e-9), int(cell) + 1: fraction - 1e-9}

    def _layer(self, columns: int, first: int) -> States:
        section = self._section()
        return straight_states(
            self,
            section,
            self._hops(section),
            columns=columns,
            first=first,
            coverage=self._coverage(),
            binding_rates=(self.k_on * self.receptor_concentration, self.k_off),
        )

    def _sensor_problems(self) -> list[str]:
        problems = []
        for name in (n for n, value in vars(self).items() if value != getattr(type(self), n)):
            if name in (*_RATES, "receptors") and self.sensor != "binding":
                sensor = "A passive" if self.sensor == "passive" else f"An {self.sensor}"
                problems.append(f"{sensor} sensor binds nothing. Leave channel.{name} out.")
            if name in ("receiver_length", "receiver_width") and self.is_plane:
                problems.append(
                    f"An {self.sensor} sensor is a plane across this channel. "
                    f"Leave channel.{name} out."
                )
        is_given = isinstance(self.length, float) and not is_default(self.length)
        if is_given and (self.receiver_length or 0) > self.length * (1 + 1e-12):
            problems.append("channel.receiver_length is larger than the channel. Make it smaller.")
        return problems

    def _check_size(self, lanes: int) -> None:
        cells = self._cells("length", "dx") * lanes
        if cells > MAX_CELLS or not 1e-15 < min(self.dx, self.dy or self.dx) <= self.dx < 1e15:
            raise InputError(
                f"channel.dx = {spell(self.dx, 'm')} gives {cells:,} cells. The limit is "
                f"{MAX_CELLS:,}, each above 1e-15 m.",
                dict.fromkeys(["channel.dx", "channel.dy"][: 1 + self.has_lanes], AUTO),
            )
        if (self.receiver_length or 0) > self.length * (1 + 1e-12):
            raise InputError("The receiver is longer than the channel.", {"channel.length": AUTO})

    def _cells(self, name: str, cell_name: str) -> int:
        extent, cell = getattr(self, name), getattr(self, cell_name)
        if not (count := 1 if extent is None else multiple(extent, cell)):
            cause = (
                f"channel.{name} = {spell(extent, 'm')} is not a whole number of cells of "
                f"channel.{cell_name} = {spell(cell, 'm')}."
            )
            if name != "length":
                raise InputError(cause, {"channel.dy": AUTO})
            if is_default(cell):
                raise InputError(cause, {"channel.dx": AUTO})
            raise InputError(cause, {"channel.length": spell(math.ceil(extent / cell) * cell, "m")})
        return count
