"""A straight, round pipe, in rings."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar, Self, cast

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
from analytic.geometry.duct.channel import Channel
from analytic.geometry.interface import Coordinate, Demands, Outline
from analytic.geometry.lattice import Hops
from analytic.geometry.pipe import formulas, sizing
from analytic.geometry.pipe.hops import leaping_hops
from analytic.geometry.section import Section, ring_section
from analytic.geometry.straight import CHECKS, Straight
from analytic.inputs.checks import positive
from analytic.inputs.errors import InputError, refuse
from analytic.inputs.fields import AUTO, OPEN, settle, settle_fields, size_or_auto

_MOST_TAPER = 1000


def _taper(key: str, value: object) -> object:
    if isinstance(taper := size_or_auto(key, value), float) and not 1 <= taper <= _MOST_TAPER:
        raise InputError(f"{key} must be from 1, for equal rings, to {_MOST_TAPER}.", {key: AUTO})
    return taper


def _central(key: str, value: object) -> object:
    if not (isinstance(value, str) and value == "central"):
        raise InputError(f'A pipe\'s hops are always "central". Leave {key} out.')
    return value


@dataclass(frozen=True, kw_only=True)
class Pipe(Straight):
    """A round pipe, whose release is spread evenly over its inlet. SI units.

    Poiseuille flow has the speed 2 v (1 − r² / a²) at the distance r from the axis. The fields
    that are not listed here mean what they do in `Channel`, and the grid is "auto" by default.

    Attributes:
        radius: a.
        flow: "uniform" or "poiseuille"; `velocity` is the mean, v.
        sensor: "binding" or "absorbing", for a ring on the wall; "passive", to count the whole
            cross-section; or "effluent", which only `fit` serves.
        receiver_length: Along the flow; by default one cell, or the radius on a chosen grid.
        receptor_concentration: Averaged over the cross-section.
        dy: The rings' mean width, which divides the radius.
        taper: How many times wider the rings are on the axis than at the wall; by default 1
            if `dy` is given.

    >>> pipe = Pipe(radius=10e-6, flow="poiseuille", dx=2e-6, dy=2.5e-6, dt=1e-3, length=200e-6)
    >>> pipe.chain()
    <Chain of 401 states, 1 observed, dt=0.001 s>
    """

    geometry = "pipe"
    chooses_grid = True
    has_candidates = False
    instead: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("height", "width"), "Its size across the flow is its radius."),
        "receiver_width": "Its receiver goes all the way round.",
        "receiver_radius": "Its receiver has the pipe's radius, and a receiver_length.",
        "adsorption": "Its wall binds by k_on and receptor_concentration.",
    }
    radius: Metres = 10e-6
    diffusion: SquareMetresPerSecond = Channel.diffusion
    velocity: MetresPerSecond = Channel.velocity
    flow: str = "uniform"
    distance: Metres = Channel.distance
    sensor: str = "binding"
    receiver_length: Metres | None = None
    k_on: PerMolarSecond = Channel.k_on
    k_off: PerSecond = Channel.k_off
    receptor_concentration: Molar = Channel.receptor_concentration
    receptors: int | None = None
    degradation: PerSecond = 0.0
    background: float = 0.0
    length: Metres = OPEN
    dx: Metres = OPEN
    dy: Metres = OPEN
    dt: Seconds = OPEN
    taper: float = OPEN
    advection: str = "central"

    def __post_init__(self) -> None:
        settle_fields(self, "channel", **CHECKS, radius=positive, taper=_taper, advection=_central)
        problems = self._sensor_problems()
        if not self.diffusion and self.sensor in ("binding", "absorbing"):
            problems.append(
                "With channel.diffusion = 0 no molecule reaches the wall. Give it its real value, "
                'or use the sensor "passive".'
            )
        refuse([InputError(each) for each in problems])
        if [name for name, value in vars(self).items() if value == AUTO] == ["taper"]:
            settle(self, taper=1.0)
        if not self._is_open():
            self._check_size(self._cells("radius", "dy"))
            super().__post_init__()

    @property
    def has_lanes(self) -> bool:
        return True

    @property
    def is_plane(self) -> bool:
        return self.sensor == "effluent"

    @property
    def taylor_dispersion(self) -> float:
        """(v a)² / 48 D, in m²/s: what shear adds to D once molecules have crossed the pipe."""
        if self.flow == "uniform" or not self.velocity:
            return 0.0
        shear = (self.velocity * self.radius) ** 2 / 48
        return shear / self.diffusion if self.diffusion else math.inf

    @property
    def mixing(self) -> float:
        """D d / (v a²): the time of the journey, over that for diffusing across the pipe."""
        if not self.velocity:
            return math.inf
        return self.diffusion * self.distance / (self.velocity * self.radius**2)

    @property
    def dispersion(self) -> float:
        if not (self.taylor_dispersion and self.distance):
            return self.diffusion
        # Before Taylor's regime sets in, the front is as sharp as the sensor is short.
        front = (self.receiver_length or self.radius) / (2 * self.distance) + self.mixing
        early = self.velocity * self.distance * min(front, 0.3) ** 2 / 2
        return self.diffusion + min(self.taylor_dispersion, early)

    @property
    def straggling(self) -> float:
        return 1 / math.sqrt(max(12 * self.mixing, 16)) if self.taylor_dispersion else 0.0

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        return formulas.closed_form(
            self if self.receiver_length else self._fixed(), np.asarray(times, dtype=float)
        )

    def outline(self) -> Outline:
        wall = self.radius
        receiver = (0.0 if self.sensor == "passive" else wall, wall)
        radius = Coordinate("radius", "From the axis", (0.0, wall), receiver, (wall,))
        return super().outline()._replace(across=(radius,))

    def hop_chance(self) -> float:
        section = self._section()
        hops = self._hops(section)
        along = hops.downstream + np.maximum(hops.upstream, hops.from_inlet - hops.downstream)
        free = (along + sizing.crossing_rates(vars(self), section, self.dy)).max()
        return float(max(free, self.k_off * (self.sensor == "binding")) * self.dt)

    def on_grid(self, demands: Demands) -> Self:
        if not self._is_open():
            return self
        if self.sensor == "effluent":
            return self._effluent_on_grid(demands)
        return cast(Self, sizing.choose_grid(self, demands))

    def grid_error(self) -> float | None:
        errors = sizing.errors(self._counting_grid())
        return None if errors is None else sum(errors)

    def coarser(self) -> Self | None:
        return sizing.coarser(self._fixed())

    def _coverage(self) -> Floats:
        """Of an odd number of cells, so that a distance on the grid needs only one layer."""
        half = round((self.receiver_length or self.dx) / (2 * self.dx), 9)
        reach = max(math.ceil(half - 0.5), 0)
        edges = np.arange(-reach, reach + 2) - 0.5
        return np.diff(np.clip(edges, -half, half))

    def _section(self) -> Section:
        rings = round(self.radius / self.dy)
        return ring_section(self.radius, rings, self.taper, self.flow, self.sensor == "binding")

    def _hops(self, section: Section) -> Hops:
        return leaping_hops(self, section, self.dy, self.taylor_dispersion)
