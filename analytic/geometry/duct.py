"""The paper's channel: a straight duct, in one to three dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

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
from analytic.checks import InputError, choice, multiple, real, settle, spell, whole
from analytic.geometry.interface import Geometry, States
from analytic.geometry.lattice import layer_shift, side_by_side, straight_states
from analytic.geometry.section import Section, cross_section

MAX_CELLS = 2_000_000
_CHOICES = {
    "advection": ("upwind", "central"),
    "sensor": ("binding", "passive"),
    "flow": ("uniform", "poiseuille"),
}
_SIZES = ("length", "dx", "dt", "receiver_length", "height", "width", "dy", "receiver_width")
_NEEDS = {"width": "height", "dy": "height", "flow": "height", "receiver_width": "width"}
_RATES = ("k_on", "k_off", "receptor_concentration")


@dataclass(frozen=True, kw_only=True)
class Channel(Geometry):
    """A microfluidic channel with a binding receiver. SI units; every default is the paper's.

    In one time step a molecule moves with the probabilities

        p_diff = D Δt / Δx²,  p_flow = v Δt / Δx,  p_bind = k_on c Δt,  p_unbind = k_off Δt.

    The fields after `dt` go beyond the paper:

    Attributes:
        advection: "upwind", or "central" for hops without numerical diffusion.
        degradation: The rate at which free molecules are lost.
        sensor: "binding", or "passive" to count the free molecules at the receiver.
        receiver_length: Along the flow, centred on `distance`; by default one cell.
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
    diffusion: SquareMetresPerSecond = 5e-11
    velocity: MetresPerSecond = 10e-6
    distance: Metres = 150e-6
    length: Metres = 300e-6
    k_on: PerMolarSecond = 6e8
    k_off: PerSecond = 3.0
    receptor_concentration: Molar = 10e-9
    dx: Metres = 1e-6
    dt: Seconds = 0.8e-3
    advection: str = "upwind"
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
        for name, value in vars(self).items():
            key = f"channel.{name}"
            if name in _CHOICES:
                choice(key, value, _CHOICES[name])
            elif name == "receptors" and value is not None:
                settle(self, receptors=whole(key, value, 1, 10**15))
            elif value is not None or getattr(Channel, name) is not None:
                settle(self, **{name: real(key, value, positive=name in _SIZES)})
        self._check_combination()
        self._check_grid()
        self._check_hops()
        super().__post_init__()

    @property
    def receiver_cells(self) -> int:
        """The receiver's length in cells."""
        return round((self.receiver_length or self.dx) / self.dx)

    @property
    def distance_range(self) -> tuple[float, float]:
        margin = (self.receiver_cells - 1) / 2
        return margin * self.dx, (round(self.length / self.dx) - 1 - margin) * self.dx

    @property
    def effective_diffusion(self) -> float:
        """D along the flow as the hops have it, in m²/s: upwind adds v Δx / 2 − v² Δt / 2."""
        velocity = self.velocity * self._section().profile
        extra = np.mean(velocity * self.dx / 2 - velocity**2 * self.dt / 2)
        return self.diffusion + float(extra) * (self.advection == "upwind")

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("distance", "velocity", "diffusion", *_RATES * (self.sensor == "binding"))

    def states(self) -> States:
        section = self._section()
        layers = [
            straight_states(
                self,
                section,
                slice(cell, cell + self.receiver_cells),
                hops=self._hops(section),
                sideways=self.diffusion / (self.dy or self.dx) ** 2,
                binding_rates=(self.k_on * self.receptor_concentration, self.k_off),
                has_half_inlet=self.advection == "central",
            )
            for cell in self._placements()
        ]
        return side_by_side(layers, [*self._placements().values()])

    def mixture(self) -> list[tuple[float, Self]]:
        if len(places := self._placements()) == 1:
            return super().mixture()
        nearest = self.distance_range[0]
        return [(places[c], self.changed(distance=nearest + c * self.dx)) for c in places]

    def transfer(self, old: Self) -> Any:
        """A molecule keeps its state within a layer, so a bound one travels with the receiver."""
        if self.distance == old.distance:
            return None
        shift = layer_shift([*old._placements().values()], [*self._placements().values()])
        return sparse.kron(shift, sparse.eye_array(self.states().size // len(shift)), "csc")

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
        for name in changed:
            if name in _NEEDS and _NEEDS[name] not in changed:
                raise InputError(f"channel.{name} needs channel.{_NEEDS[name]}. Set that too.")
            if name in (*_RATES, "receptors") and self.sensor == "passive":
                raise InputError(f"A passive sensor binds nothing. Leave channel.{name} out.")
        if self.background > 1e9:
            raise InputError("channel.background is over the limit of 1e9 counts. Lower it.")

    def _check_grid(self) -> None:
        across = "dy" if self.dy else "dx"
        lanes = self._cells("height", across) * self._cells("width", across)
        cells = self._cells("length", "dx") * lanes
        if cells > MAX_CELLS or not 1e-15 < min(self.dx, self.dy or self.dx) <= self.dx < 1e15:
            raise InputError(
                f"channel.dx = {spell(self.dx, 'm')} gives {cells:,} cells. The limit is "
                f"{MAX_CELLS:,}, each above 1e-15 m. Use larger cells or a smaller channel."
            )
        parts = ("receiver_length", "length", "dx"), ("receiver_width", "width", across)
        for name, room, cell in parts:
            if self._cells(name, cell) > self._cells(room, cell):
                raise InputError(f"channel.{name} is larger than channel.{room}. Make it smaller.")
        margins = self._cells("width", across) - self._cells("receiver_width", across)
        if self.receiver_width and margins % 2:
            raise InputError("channel.receiver_width cannot be centred. Change it by one cell.")

    def _cells(self, name: str, cell_name: str) -> int:
        extent, cell = getattr(self, name), getattr(self, cell_name)
        if not (count := 1 if extent is None else multiple(extent, cell)):
            raise InputError(
                f"channel.{name} = {spell(extent, 'm')} is not a whole number of cells of "
                f"channel.{cell_name} = {spell(cell, 'm')}. "
                f"Use {spell(np.ceil(extent / cell) * cell, 'm')}, or another {cell_name}."
            )
        return count

    def _check_hops(self) -> None:
        section = self._section()
        velocity, (downstream, upstream) = self.velocity * section.profile, self._hops(section)
        if (upstream < -1e-12 * downstream).any():
            raise InputError(
                'channel.advection = "central" needs a cell Péclet number v dx / D of at most 2, '
                f"or its upstream hop is negative. Use a channel.dx of at most "
                f'{2e6 * self.diffusion / velocity.max():.3g} um, or "upwind".'
            )
