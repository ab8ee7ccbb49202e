"""The paper's channel: a straight duct, in one to three dimensions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np
from scipy import sparse

from analytic.aliases import (
    Floats,
    Metres,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.chain import Chain
from analytic.geometry import sizing
from analytic.geometry.effluent import ONLY_FITTED, effluent_readout
from analytic.geometry.free import share_between
from analytic.geometry.interface import Demands, Geometry, Load, Readout, Resolution, States
from analytic.geometry.lattice import cell_shares, layer_shift, side_by_side, straight_states
from analytic.geometry.refining import fitting_grid
from analytic.geometry.section import Section, cross_section
from analytic.inputs.checks import choice, multiple, positive, real, spell
from analytic.inputs.errors import InputError, problems_of, refuse
from analytic.inputs.fields import (
    AUTO,
    Check,
    DefaultNumber,
    DefaultWord,
    between,
    is_default,
    settle,
    settle_fields,
    size_or_auto,
)

MAX_CELLS = 2_000_000
_NEEDS = {"width": "height", "dy": "height", "flow": "height", "receiver_width": "width"}
_RATES = ("k_on", "k_off", "receptor_concentration")


_CHECKS: dict[str, Check] = {
    **dict.fromkeys(
        ("diffusion", "velocity", "distance", "degradation", "background", *_RATES), real
    ),
    **dict.fromkeys(("receiver_length", "height", "width", "receiver_width"), positive),
    **dict.fromkeys(("length", "dx", "dy", "dt"), size_or_auto),
    "advection": partial(choice, options=("upwind", "central")),
    "sensor": partial(choice, options=("binding", "passive", "absorbing", "effluent")),
    "flow": partial(choice, options=("uniform", "poiseuille")),
    "receptors": between(1, 10**15),
}


@dataclass(frozen=True, kw_only=True)
class Channel(Geometry):
    """A microfluidic channel with a binding receiver. SI units; every default is the paper's.

    In one time step a molecule moves with the probabilities

        p_diff = D Δt / Δx²,  p_flow = v Δt / Δx,  p_bind = k_on c Δt,  p_unbind = k_off Δt.

    `length`, `dx`, `dy` and `dt` may be "auto", for a grid whose response is within 1% of the
    continuous channel's. Left out, they are chosen too where the paper's values cannot run.

    The fields after `dt` go beyond the paper:

    Attributes:
        advection: "upwind", or "central" for hops without numerical diffusion.
        degradation: The rate at which free molecules are lost.
        sensor: "binding"; "passive", to count the free molecules at the receiver; "absorbing", to
            count those that have hit it since the last sample; or "effluent", for the net flow of
            molecules past `distance`, which only `fit` serves.
        receiver_length: Along the flow, centred on `distance`; by default one cell, or 1 µm on
            a chosen grid.
        receptors: How many molecules can be bound at once; by default any number.
        background: The mean of Poisson counts added to every sample.
        height: The gap above the receiver's wall, which makes the channel 2-D.
        width: With `height`, makes it 3-D.
        dy: The cell size across the flow; by default `dx`.
        flow: "uniform" or "poiseuille"; `velocity` is the mean.
        receiver_width: In 3-D, of a patch in the middle of the wall; by default all of it.

    >>> Channel(distance=140e-6).chain()
    <Chain of 301 states, 1 observed, dt=0.0008 s>
    """

    geometry = "duct"
    chooses_grid = True
    diffusion: SquareMetresPerSecond = 5e-11
    velocity: MetresPerSecond = 10e-6
    distance: Metres = 150e-6
    length: Metres = DefaultNumber(300e-6)
    k_on: PerMolarSecond = 6e8
    k_off: PerSecond = 3.0
    receptor_concentration: Molar = 10e-9
    dx: Metres = DefaultNumber(sizing.PAPER_CELL)
    dt: Seconds = DefaultNumber(0.8e-3)
    advection: str = DefaultWord("upwind")
    degradation: PerSecond = 0.0
    sensor: str = "binding"
    receiver_length: Metres | None = None
    receptors: int | None = None
    background: float = 0.0
    height: Metres | None = None
    width: Metres | None = None
    dy: Metres | None = None
    flow: str = "uniform"
    receiver_width: Metres | None = None

    def __post_init__(self) -> None:
        # A copy made by `replace` starts from the paper's values again.
        settle(self, **{name: getattr(Channel, name) for name in self._left_out()})
        settle_fields(self, "channel", **_CHECKS)
        self._check_combination()
        if self._is_open():
            return
        try:
            self._check_grid()
            super().__post_init__()
        except InputError as error:
            named = {
                key.removeprefix("channel.") for each in problems_of(error) for key in each.fix
            }
            if not (unfit := named & self._left_out()):
                raise
            settle(self, **dict.fromkeys(unfit, DefaultWord(AUTO)))

    @property
    def receiver_cells(self) -> int:
        """The cells along the flow that the receiver covers, wholly or in part."""
        return self._fixed()._coverage().size

    @property
    def distance_range(self) -> tuple[float, float]:
        grid, margin = self._fixed(), (self.receiver_cells - 1) / 2
        return margin * grid.dx, (round(grid.length / grid.dx) - 1 - margin) * grid.dx

    @property
    def effective_diffusion(self) -> float:
        """D along the flow as the hops have it, in m²/s: upwind adds v Δx / 2 − v² Δt / 2."""
        grid = self._fixed()
        velocity = self.velocity * grid._section().profile
        extra = np.mean(velocity * grid.dx / 2 - velocity**2 * grid.dt / 2)
        return self.diffusion + float(extra) * (grid.advection == "upwind")

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("distance", "velocity", "diffusion", *_RATES * (self.sensor == "binding"))

    @property
    def is_plane(self) -> bool:
        return self.sensor == "effluent" or (self.sensor == "absorbing" and not self.height)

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

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        """For a passive sensor in a uniform flow, as if the channel had no end."""
        if self.sensor != "passive" or self.flow != "uniform" or not self.diffusion:
            return None
        half = (self.receiver_length or self._fixed().receiver_length or self._fixed().dx) / 2
        ends = self.distance - half, self.distance + half
        patch = self.receiver_width / self.width if self.receiver_width and self.width else 1.0
        inside = share_between(*ends, times, self.velocity, self.diffusion)
        return patch * inside * np.exp(-self.degradation * np.maximum(times, 0))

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

    def changed(self, **values: Any) -> Self:
        marked = ((name, value) for name, value in vars(self).items() if is_default(value))
        plain: dict[str, Any] = {
            name: str(value) if isinstance(value, str) else float(value) for name, value in marked
        }
        return replace(self, **plain | values)

    def on_grid(self, demands: Demands) -> Self:
        left_out = self._left_out()
        if left_out <= {"advection", "dy"} and not self._is_open():
            return self
        if self.sensor == "effluent":  # the grid that resolves the concentration resolves its flux
            grid = replace(self, sensor="passive").on_grid(demands)
            return grid.changed(sensor="effluent", receiver_length=None)
        return cast(Self, sizing.choose_grid(self, frozenset(left_out), demands))

    @property
    def is_continuum(self) -> bool:
        has_size = self.sensor != "binding" or self.receiver_length is not None
        return self.advection == "central" and has_size and self.height is None

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Self:
        grid = fitting_grid(self, values["distance"], resolution) if self.is_continuum else {}
        return self.changed(**values, **grid)

    def grid_error(self) -> float | None:
        grid = self._fixed()
        is_flux = self.sensor == "effluent"
        return sizing.grid_error(grid.changed(sensor="passive") if is_flux else grid)

    def coarser(self) -> Self | None:
        return sizing.coarser(self._fixed())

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

    def _left_out(self) -> set[str]:
        names = {name for name in sizing.GRID_KEYS if is_default(getattr(self, name))}
        return names | {"dy"} if self.height and self.dy is None else names

    def _is_open(self) -> bool:
        return any(isinstance(size, str) for size in (self.length, self.dx, self.dy, self.dt))

    def _fixed(self) -> Self:
        return self.on_grid(Demands()) if self._is_open() else self

    def _coverage(self) -> Floats:
        """The share of each of its cells that the receiver covers."""
        size = (self.receiver_length or self.dx) / self.dx
        if whole := multiple(size, 1):
            return np.ones(whole)
        shares = np.ones(math.ceil(size))
        shares[[0, -1]] = size if size < 1 else (size - shares.size + 2) / 2
        return shares

    def _layer(self, columns: int, first: int) -> States:
        section = self._section()
        return straight_states(
            self,
            section,
            columns=columns,
            first=first,
            coverage=self._coverage(),
            hops=self._hops(section),
            sideways=self.diffusion / (self.dy or self.dx) ** 2,
            binding_rates=(self.k_on * self.receptor_concentration, self.k_off),
            has_half_inlet=self.advection == "central",
        )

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

    def _section(self) -> Section:
        cell = self.dy or self.dx
        return cross_section(self.height, self.width, cell, self.receiver_width, self.flow)

    def _hops(self, section: Section) -> tuple[Floats, Floats]:
        """Each lane's downstream and upstream rate, in 1/s."""
        diffusion, flow = self.diffusion / self.dx**2, self.velocity * section.profile / self.dx
        if self.advection == "upwind":
            return diffusion + flow, np.full(flow.shape, diffusion)
        # A step's variance is its mean square less the drift squared, so that is put back.
        even = diffusion + flow**2 * self.dt / 2
        return even + flow / 2, even - flow / 2

    def _check_combination(self) -> None:
        changed = [name for name, value in vars(self).items() if value != getattr(Channel, name)]
        problems = []
        for name in changed:
            # "auto" asks for nothing where there is no cross-section.
            if name in _NEEDS and _NEEDS[name] not in changed and getattr(self, name) != AUTO:
                problems.append(f"channel.{name} needs channel.{_NEEDS[name]}. Set that too.")
            if name in (*_RATES, "receptors") and self.sensor != "binding":
                sensor = "A passive" if self.sensor == "passive" else f"An {self.sensor}"
                problems.append(f"{sensor} sensor binds nothing. Leave channel.{name} out.")
            if name in ("receiver_length", "receiver_width") and self.is_plane:
                problems.append(
                    f"An {self.sensor} sensor is a plane across this channel. "
                    f"Leave channel.{name} out."
                )
        for name, room in (("receiver_length", self.length), ("receiver_width", self.width)):
            is_given = isinstance(room, float) and not is_default(room)
            if is_given and (getattr(self, name) or 0) > (room or 0) * (1 + 1e-12):
                problems.append(f"channel.{name} is larger than the channel. Make it smaller.")
        if self.background > 1e9:
            problems.append("channel.background is over the limit of 1e9 counts. Lower it.")
        refuse([InputError(each) for each in problems])

    def _check_grid(self) -> None:
        across = "dy" if self.dy else "dx"
        lanes = self._cells("height", across) * self._cells("width", across)
        cells = self._cells("length", "dx") * lanes
        if cells > MAX_CELLS or not 1e-15 < min(self.dx, self.dy or self.dx) <= self.dx < 1e15:
            raise InputError(
                f"channel.dx = {spell(self.dx, 'm')} gives {cells:,} cells. The limit is "
                f"{MAX_CELLS:,}, each above 1e-15 m.",
                dict.fromkeys(["channel.dx", "channel.dy"][: 1 + bool(self.height)], AUTO),
            )
        if (self.receiver_length or 0) > self.length * (1 + 1e-12):
            raise InputError("The receiver is longer than the channel.", {"channel.length": AUTO})
        margins = self._cells("width", across) - self._cells("receiver_width", across)
        if self.receiver_width and margins % 2:
            raise InputError("channel.receiver_width cannot be centred.", {"channel.dy": AUTO})
        downstream, upstream = self._hops(self._section())
        if (upstream < -1e-12 * downstream).any():
            raise InputError(
                'channel.advection = "central" needs a cell Péclet number v dx / D of at most 2, '
                f"which channel.dx = {spell(self.dx, 'm')} exceeds.",
                {"channel.dx": AUTO}
                if sizing.can_be_central(self)
                else {"channel.advection": "upwind"},
            )

    def _cells(self, name: str, cell_name: str) -> int:
        extent, cell = getattr(self, name), getattr(self, cell_name)
        if not (count := 1 if extent is None else multiple(extent, cell)):
            raise InputError(
                f"channel.{name} = {spell(extent, 'm')} is not a whole number of cells of "
                f"channel.{cell_name} = {spell(cell, 'm')}.",
                {"channel.dy": AUTO}
                if name != "length"
                else {"channel.dx": AUTO}
                if is_default(cell)
                else {"channel.length": spell(math.ceil(extent / cell) * cell, "m")},
            )
        return count
