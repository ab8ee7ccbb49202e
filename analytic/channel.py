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
from analytic.checks import InputError, multiple, real, settle, spell
from analytic.grid import build_grid

MAX_CELLS = 2_000_000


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

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            positive = name in ("length", "dx", "dt")
            settle(self, **{name: real(f"channel.{name}", value, positive=positive)})
        self._check_grid()
        self._check_time_step()

    @property
    def distance_range(self) -> tuple[float, float]:
        """The nearest and the farthest place for the receiver, in m."""
        return 0.0, (round(self.length / self.dx) - 1) * self.dx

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
            sparse.csc_array((values, places)), inlet=grid.inlet, observed=grid.observed, dt=self.dt
        )

    def _check_grid(self) -> None:
        dx, length = spell(self.dx, "m"), spell(self.length, "m")
        if self.length / self.dx > MAX_CELLS or not 1e-15 < self.dx < 1e15:
            raise InputError(
                f"channel.dx = {dx} does not suit channel.length = {length}: the limit is "
                f"{MAX_CELLS:,} cells, each above 1e-15 m. Use a larger dx or a shorter channel."
            )
        cells = multiple(self.length, self.dx)
        if not cells:
            raise InputError(
                f"channel.length = {length} is not a whole number of cells of channel.dx = {dx}. "
                f"Use {spell(np.ceil(self.length / self.dx) * self.dx, 'm')}, or another dx."
            )
        last = self.distance_range[1]
        if self.distance > last * (1 + 1e-12):
            raise InputError(
                f"channel.distance = {spell(self.distance, 'm')} is outside the channel. "
                f"Use 0 to {spell(last, 'm')}, or a larger channel.length."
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
