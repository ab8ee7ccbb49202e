"""The channel of most papers in the field: a point source and a sphere, in still, open space."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self, cast

import numpy as np

from analytic.aliases import (
    Floats,
    Metres,
    MetresPerSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.geometry.interface import (
    Coordinate,
    Demands,
    Geometry,
    Outline,
    Resolution,
    States,
    checked_background,
)
from analytic.geometry.sphere import formulas, sizing
from analytic.geometry.sphere.shells import Spacing, radial_states, shell_counts, shell_edges
from analytic.inputs.checks import choice, positive, real, spell
from analytic.inputs.errors import InputError, refuse
from analytic.inputs.fields import (
    AUTO,
    OPEN,
    Check,
    DefaultNumber,
    DefaultWord,
    is_default,
    settle,
    settle_fields,
    size_or_auto,
)

_MOST_CHECKED = 1_500  # states, up to which the grid's error is measured
_GRID_KEYS = ("dx", "growth", "length", "dt")
_RATES = ("adsorption", "k_off")
_CHECKS: dict[str, Check] = {
    **dict.fromkeys(("diffusion", "receiver_radius"), positive),
    **dict.fromkeys(("distance", "degradation", *_RATES), real),
    "background": checked_background,
    **dict.fromkeys(_GRID_KEYS, size_or_auto),
    "sensor": partial(choice, options=("absorbing", "passive", "binding")),
}


@dataclass(frozen=True, kw_only=True)
class Sphere(Geometry):
    """A point source and a spherical receiver in unbounded 3-D space, without flow. SI units.

    The count depends only on each molecule's distance ρ from the receiver's centre, so the states
    are concentric shells. The grid chooses itself, to within 1% of `closed_form`'s peak.

    Attributes:
        distance: From the source to the receiver's centre.
        sensor: "absorbing", to count the molecules that have hit the surface since the last
            sample; "passive", to count those inside; or "binding", to count those held on the
            surface. Left out, it is "binding" if `adsorption` or `k_off` is given.
        adsorption: A binding surface takes up this times the concentration next to it.
        k_off: The rate at which a bound molecule comes off.
        degradation: The rate at which free molecules are lost.
        background: The mean of Poisson counts added to every sample.
        dx: The thickness of the shells at the surface.
        growth: Far from the surface, by what share each shell is thicker than the one before.
        length: The outer radius of the shells. It is raised wherever a frame would show it.

    >>> from analytic import Frame, block_response
    >>> frame = Frame(symbol_interval=0.2, sampling_interval=0.1)
    >>> block_response(Sphere(), frame, lags=1).cumsum().round(2)  # (r / d) erfc(x / √(4 D t))
    array([0.1 , 0.19])
    """

    geometry = "sphere"
    chooses_grid = True
    has_candidates = False
    instead: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("velocity", "flow", "advection"), "It has no flow."),
        **dict.fromkeys(("k_on", "receptor_concentration"), "It binds at channel.adsorption."),
        **dict.fromkeys(
            ("radius", "receiver_length", "receiver_width"), "Its size is channel.receiver_radius."
        ),
    }
    diffusion: SquareMetresPerSecond = 79.4e-12
    receiver_radius: Metres = 5e-6
    distance: Metres = 10e-6
    sensor: str = DefaultWord("absorbing")
    adsorption: MetresPerSecond | None = DefaultNumber(20e-6)
    k_off: PerSecond | None = DefaultNumber(5.0)
    degradation: PerSecond = 0.0
    background: float = 0.0
    dx: Metres = OPEN
    growth: float = OPEN
    length: Metres = OPEN
    dt: Seconds = OPEN

    def __post_init__(self) -> None:
        left_out = [n for n in _RATES if getattr(self, n) is None or is_default(getattr(self, n))]
        settle(self, **{name: getattr(Sphere, name) for name in left_out})
        settle_fields(self, "channel", **_CHECKS)
        if is_default(self.sensor):
            settle(self, sensor="absorbing" if len(left_out) == len(_RATES) else "binding")
        if self.sensor != "binding":
            settle(self, **dict.fromkeys(left_out))
        self._check_values()
        if not self._is_open():
            self._check_grid()
            super().__post_init__()

    @property
    def contact_distance(self) -> float:
        return self.receiver_radius

    @property
    def distance_range(self) -> tuple[float, float]:
        """The source needs a shell on either side of its own."""
        grid = self._fixed()
        last = Spacing(grid.dx, grid.growth).depth(shell_counts(grid)[1] - 1)
        return self.receiver_radius + grid.dx, self.receiver_radius + float(last)

    @property
    def search_range(self) -> tuple[float, float]:
        """Space has no end, so the gap is known roughly, and sought within a factor of three."""
        rough = sizing.rough_gap(self)
        return self.receiver_radius + rough / 3, self.receiver_radius + 3 * rough

    @property
    def search_offset(self) -> float:
        return -self.receiver_radius

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("distance", "diffusion", *_RATES * (self.sensor == "binding"))

    def states(self) -> States:
        return radial_states(self._fixed())

    def outline(self) -> Outline:
        edges = shell_edges(self._fixed())
        name = "From the receiver's centre"
        radius = Coordinate("position", name, (0.0, np.inf), (0.0, self.receiver_radius))
        return Outline(along=radius, across=(), source=self.distance, edges=edges)

    def closed_form(self, times: Floats, interval: float) -> Floats:
        times = np.asarray(times, dtype=float)
        counts, later = np.zeros(times.shape), times > 0
        if self.sensor == "absorbing":
            counts[later] = formulas.absorbed_within(self, times[later], interval)
        else:
            formula = formulas.inside if self.sensor == "passive" else formulas.bound
            counts[later] = formula(self, times[later])
        return counts

    def on_grid(self, demands: Demands) -> Self:
        return cast(Self, sizing.choose_grid(self, demands))

    @property
    def is_continuum(self) -> bool:
        return True

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Self:
        return self.changed(**values, **sizing.fitting_grid(self, resolution))

    def grid_error(self) -> float | None:
        grid = self._fixed()
        return sizing.grid_error(grid) if sum(shell_counts(grid)) <= _MOST_CHECKED else None

    def _check_values(self) -> None:
        problems = []
        if self.gap <= 0:
            cause = (
                f"channel.distance = {spell(self.distance, 'm')} puts the source in or on the "
                f"receiver, whose radius is {spell(self.receiver_radius, 'm')}. It is measured "
                "from the centre, so add the radius to the gap."
            )
            problems.append(InputError(cause))
        for name in _RATES:
            if self.sensor != "binding" and getattr(self, name) is not None:
                cause = f"channel.{name} has no effect on a sensor that is {self.sensor}."
                problems.append(InputError(cause, {"channel.sensor": "binding"}))
        for name in ("diffusion", "receiver_radius", "distance"):
            if getattr(self, name) and not 1e-30 < getattr(self, name) < 1e15:
                problems.append(InputError(f"channel.{name} is beyond any scale. Check its unit."))
        if not isinstance(self.growth, str) and self.growth > 1:
            cause = f"channel.growth is {self.growth:g}, but must be a share of at most 1."
            problems.append(InputError(cause, {"channel.growth": AUTO}))
        refuse(problems)

    def _check_grid(self) -> None:
        if self.gap < self.dx * (1 - 1e-9):
            raise InputError(
                f"channel.distance = {spell(self.distance, 'm')} is nearer to the surface than "
                f"one shell of channel.dx = {spell(self.dx, 'm')}.",
                {"channel.dx": AUTO},
            )
        if shell_counts(self)[1] < 3 or self.distance > self.distance_range[1]:
            raise InputError(
                f"channel.distance = {spell(self.distance, 'm')} is too far for shells that end "
                f"at channel.length = {spell(self.length, 'm')}.",
                {"channel.length": AUTO},
            )
