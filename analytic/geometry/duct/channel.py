"""The paper's channel: a straight duct, in one to three dimensions."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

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
from analytic.geometry.duct import sizing
from analytic.geometry.duct.fitting import fitting_grid
from analytic.geometry.free import share_between
from analytic.geometry.interface import Demands, Outline, Resolution
from analytic.geometry.lattice import Hops
from analytic.geometry.section import Section, cross_section
from analytic.geometry.straight import CHECKS, Straight
from analytic.inputs.checks import choice, positive, spell
from analytic.inputs.errors import InputError, problems_of, refuse
from analytic.inputs.fields import (
    AUTO,
    Check,
    DefaultNumber,
    DefaultWord,
    is_default,
    settle,
    settle_fields,
)

_NEEDS = {"width": "height", "dy": "height", "flow": "height", "receiver_width": "width"}
_CHECKS: dict[str, Check] = {
    **CHECKS,
    **dict.fromkeys(("height", "width", "receiver_width"), positive),
    "advection": partial(choice, options=("upwind", "central")),
}


@dataclass(frozen=True, kw_only=True)
class Channel(Straight):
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
    def effective_diffusion(self) -> float:
        """D along the flow as the hops have it, in m²/s: upwind adds v Δx / 2 − v² Δt / 2."""
        grid = self._fixed()
        velocity = self.velocity * grid._section().profile
        extra = np.mean(velocity * grid.dx / 2 - velocity**2 * grid.dt / 2)
        return self.diffusion + float(extra) * (grid.advection == "upwind")

    @property
    def is_plane(self) -> bool:
        return self.sensor == "effluent" or (self.sensor == "absorbing" and not self.height)

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        """For a passive sensor in a uniform flow, as if the channel had no end."""
        if self.sensor != "passive" or self.flow != "uniform" or not self.diffusion:
            return None
        half = (self.receiver_length or self._fixed().receiver_length or self._fixed().dx) / 2
        ends = self.distance - half, self.distance + half
        patch = self.receiver_width / self.width if self.receiver_width and self.width else 1.0
        inside = share_between(*ends, times, self.velocity, self.diffusion)
        return patch * inside * np.exp(-self.degradation * np.maximum(times, 0))

    def outline(self) -> Outline:
        """A passive sensor counts across the whole gap; any other lies on the wall at y = 0."""
        plain, width = super().outline(), self.width or 0.0
        margin = (width - (self.receiver_width or width)) / 2
        receivers = {
            "From the receiver's wall": (0.0, (self.height or 0.0) * (self.sensor == "passive")),
            "From the side wall": (margin, width - margin),
        }
        across = (
            each._replace(name=name, receiver=receiver)
            for each, (name, receiver) in zip(plain.across, receivers.items(), strict=False)
        )
        return plain._replace(across=tuple(across))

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
        if self.sensor == "effluent":
            return self._effluent_on_grid(demands)
        return cast(Self, sizing.choose_grid(self, frozenset(left_out), demands))

    @property
    def is_continuum(self) -> bool:
        has_size = self.sensor != "binding" or self.receiver_length is not None
        return self.advection == "central" and has_size and self.height is None

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Self:
        grid = fitting_grid(self, values["distance"], resolution) if self.is_continuum else {}
        return self.changed(**values, **grid)

    def grid_error(self) -> float | None:
        return sizing.grid_error(self._counting_grid())

    def coarser(self) -> Self | None:
        return sizing.coarser(self._fixed())

    def _left_out(self) -> set[str]:
        names = {name for name in sizing.GRID_KEYS if is_default(getattr(self, name))}
        return names | {"dy"} if self.height and self.dy is None else names

    def _section(self) -> Section:
        cell = self.dy or self.dx
        return cross_section(self.height, self.width, cell, self.receiver_width, self.flow)

    def _hops(self, section: Section) -> Hops:
        diffusion, flow = self.diffusion / self.dx**2, self.velocity * section.profile / self.dx
        sideways = self.diffusion / (self.dy or self.dx) ** 2
        if self.advection == "upwind":
            downstream = diffusion + flow
            return Hops(downstream, np.full(flow.shape, diffusion), downstream, sideways)
        # A step's variance is its mean square less the drift squared, so that is put back.
        even = diffusion + flow**2 * self.dt / 2
        downstream = even + flow / 2
        # The inlet is a half cell, which puts its wall at x = 0 to second order.
        return Hops(downstream, even - flow / 2, 2 * downstream, sideways)

    def _check_combination(self) -> None:
        changed = [name for name, value in vars(self).items() if value != getattr(Channel, name)]
        problems = []
        for name in changed:
            # "auto" asks for nothing where there is no cross-section.
            if name in _NEEDS and _NEEDS[name] not in changed and getattr(self, name) != AUTO:
                problems.append(f"channel.{name} needs channel.{_NEEDS[name]}. Set that too.")
        if self.receiver_width and self.receiver_width > (self.width or math.inf) * (1 + 1e-12):
            problems.append("channel.receiver_width is larger than the channel. Make it smaller.")
        refuse([InputError(each) for each in problems + self._sensor_problems()])

    def _check_grid(self) -> None:
        across = "dy" if self.dy else "dx"
        lanes = self._cells("height", across) * self._cells("width", across)
        self._check_size(lanes)
        margins = self._cells("width", across) - self._cells("receiver_width", across)
        if self.receiver_width and margins % 2:
            raise InputError("channel.receiver_width cannot be centred.", {"channel.dy": AUTO})
        downstream, upstream, *_ = self._hops(self._section())
        if (upstream < -1e-12 * downstream).any():
            raise InputError(
                'channel.advection = "central" needs a cell Péclet number v dx / D of at most 2, '
                f"which channel.dx = {spell(self.dx, 'm')} exceeds.",
                {"channel.dx": AUTO}
                if sizing.can_be_central(self)
                else {"channel.advection": "upwind"},
            )
