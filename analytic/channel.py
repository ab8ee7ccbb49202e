"""The physical channel."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context

import numpy as np
from scipy import sparse

from analytic.aliases import (
    Metres,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.chain import Chain
from analytic.checks import InputError, choice, multiple, real, settle, spell, whole
from analytic.grid import build_grid, hop_rates
from analytic.section import cross_section

MAX_CELLS = 2_000_000
_CHOICES = {
    "advection": ("upwind", "central"),
    "sensor": ("binding", "passive"),
    "flow": ("uniform", "poiseuille"),
}
_SIZES = ("length", "dx", "dt", "receiver_length", "height", "width", "dy", "receiver_width")
_NEEDS = {"width": "height", "dy": "height", "flow": "height", "receiver_width": "width"}
_CHEMISTRY = ("k_on", "k_off", "receptor_concentration", "receptors")


class TimeStepError(InputError):
    """A time step so long that a state's outgoing probability exceeds one."""

    def __init__(self, message: str, largest: float = 0.0) -> None:
        super().__init__(message)
        self.largest = largest


@dataclass(frozen=True, kw_only=True)
class Channel:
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
        self._check_time_step()

    @property
    def receiver_cells(self) -> int:
        """The receiver's length in cells."""
        return round((self.receiver_length or self.dx) / self.dx)

    @property
    def distance_range(self) -> tuple[float, float]:
        """The nearest and the farthest place for the receiver's centre, in m."""
        margin = (self.receiver_cells - 1) / 2
        return margin * self.dx, (round(self.length / self.dx) - 1 - margin) * self.dx

    @property
    def effective_diffusion(self) -> float:
        """D along the flow as the hops have it, in m²/s: upwind adds v Δx / 2 − v² Δt / 2."""
        velocity = cross_section(self).velocity
        extra = np.mean(velocity * self.dx / 2 - velocity**2 * self.dt / 2)
        return self.diffusion + float(extra) * (self.advection == "upwind")

    def chain(self) -> Chain:
        """The channel's Markov chain: free cells from the inlet on, then the bound states."""
        grid = build_grid(self)
        inside = grid.targets < grid.size
        states = np.arange(grid.size)
        values = np.append(
            grid.rates[inside] * self.dt, np.maximum(1 - grid.leaving() * self.dt, 0)
        )
        places = np.append(grid.targets[inside], states), np.append(grid.sources[inside], states)
        return Chain(
            sparse.csc_array((values, places)),
            inlet=grid.inlet,
            observed=grid.observed,
            dt=self.dt,
            capacity=self.receptors,
        )

    def _check_combination(self) -> None:
        changed = [name for name, value in vars(self).items() if value != getattr(Channel, name)]
        for name in changed:
            if name in _NEEDS and _NEEDS[name] not in changed:
                raise InputError(f"channel.{name} needs channel.{_NEEDS[name]}. Set that too.")
            if name in _CHEMISTRY and self.sensor == "passive":
                raise InputError(f"A passive sensor binds nothing. Leave channel.{name} out.")
        if self.background > 1e9:
            raise InputError("channel.background is over the limit of 1e9 counts. Lower it.")

    def _check_grid(self) -> None:
        across = "dy" if self.dy else "dx"
        cells = (
            self._cells("length", "dx")
            * self._cells("height", across)
            * self._cells("width", across)
        )
        if cells > MAX_CELLS or not 1e-15 < min(self.dx, self.dy or self.dx) <= self.dx < 1e15:
            raise InputError(
                f"channel.dx = {spell(self.dx, 'm')} gives {cells:,} cells. The limit is "
                f"{MAX_CELLS:,}, each above 1e-15 m. Use larger cells or a smaller channel."
            )
        for name, room, cell in (
            ("receiver_length", "length", "dx"),
            ("receiver_width", "width", across),
        ):
            if self._cells(name, cell) > self._cells(room, cell):
                raise InputError(f"channel.{name} is larger than channel.{room}. Make it smaller.")
        if (
            self.receiver_width
            and (self._cells("width", across) - self._cells("receiver_width", across)) % 2
        ):
            raise InputError("channel.receiver_width cannot be centred. Change it by one cell.")
        low, high = self.distance_range
        if not low * (1 - 1e-12) <= self.distance <= high * (1 + 1e-12):
            raise InputError(
                f"channel.distance = {spell(self.distance, 'm')} puts the receiver outside the "
                f"channel. Use {spell(low, 'm') if low else 0} to {spell(high, 'm')}, "
                "or a larger channel.length."
            )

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
        velocity = cross_section(self).velocity
        downstream, upstream = hop_rates(self, velocity)
        if (upstream < -1e-12 * downstream).any():
            raise InputError(
                'channel.advection = "central" needs a cell Péclet number v dx / D of at most 2, '
                f"or its upstream hop is negative. Use a channel.dx of at most "
                f'{2e6 * self.diffusion / velocity.max():.3g} um, or "upwind".'
            )

    def _check_time_step(self) -> None:
        fastest = build_grid(self).leaving().max()
        if fastest * self.dt > 1 + 1e-13:
            largest = float(Context(4, ROUND_DOWN).create_decimal(f"{1 / fastest:.14g}"))
            raise TimeStepError(
                f"channel.dt = {spell(self.dt, 's')} gives an outgoing probability of "
                f"{fastest * self.dt:.4g}, above 1. The largest dt that works is "
                f"{spell(largest, 's')}.",
                largest,
            )
