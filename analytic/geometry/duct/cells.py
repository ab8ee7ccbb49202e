"""A duct on its grid: a finite-volume scheme for advection and diffusion, in cubic cells."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats
from analytic.geometry.duct import sizing
from analytic.geometry.duct.fitting import fitting_grid
from analytic.geometry.duct.request import Duct, free_to_choose
from analytic.geometry.interface import Coordinate, Resolution, is_placed, open_keys
from analytic.geometry.sensor import ResolvedSensor
from analytic.geometry.store import kept
from analytic.geometry.straight.cells import StraightCells
from analytic.geometry.straight.free import share_between
from analytic.geometry.straight.lattice import Hops
from analytic.geometry.straight.section import Section, cross_section
from analytic.inputs.checks import spell
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO


class DuctCells(StraightCells[Duct]):
    @cached_property
    def section(self) -> Section:
        duct = self.channel
        cell = duct.dy or duct.dx
        return cross_section(duct.height, duct.width, cell, duct.flow)

    @cached_property
    def hops(self) -> Hops:
        """The rates k₊ down and k₋ up the flow, in 1/s, for each lane's speed v.

            First-order upwind:  k₊ = D / Δx² + v / Δx,  k₋ = D / Δx²
            Central:             k± = D / Δx² ± v / (2 Δx) + v² Δt / (2 Δx²)

        The last term is that of the Lax–Wendroff scheme (Lax and Wendroff, "Systems of
        conservation laws", 1960). It gives a step exactly the variance 2 D Δt.
        """
        duct = self.channel
        diffusion, flow = (
            duct.diffusion / duct.dx**2,
            duct.velocity * self.section.profile / duct.dx,
        )
        sideways = duct.diffusion / (duct.dy or duct.dx) ** 2
        if duct.advection == "upwind":
            downstream = diffusion + flow
            return Hops(downstream, np.full(flow.shape, diffusion), downstream, sideways)
        even = diffusion + flow**2 * duct.dt / 2
        downstream = even + flow / 2
        # The inlet is a half cell, which puts its wall at x = 0 to second order.
        return Hops(downstream, even - flow / 2, 2 * downstream, sideways)

    @property
    def effective_diffusion(self) -> float:
        """In m²/s. Upwind hops add the numerical diffusion v Δx / 2 − v² Δt / 2 to D."""
        duct = self.channel
        velocity = duct.velocity * self.section.profile
        extra = np.mean(velocity * duct.dx / 2 - velocity**2 * duct.dt / 2)
        return duct.diffusion + float(extra) * (duct.advection == "upwind")

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        """For a passive sensor in a uniform flow, as if the channel had no end."""
        duct, (sensor, *others) = self.channel, self.sensors
        if sensor.sensor != "passive" or duct.flow != "uniform" or not duct.diffusion:
            return None
        if others or duct.position:
            return None
        half = (sensor.receiver_length or duct.dx) / 2
        ends = duct.distance - half, duct.distance + half
        patch = sensor.receiver_width / duct.width if sensor.receiver_width and duct.width else 1.0
        inside = share_between(*ends, times, duct.velocity, duct.diffusion)
        return patch * inside * np.exp(-duct.degradation * np.maximum(times, 0))

    def across(self, sensor: ResolvedSensor) -> tuple[Coordinate, ...]:
        """A passive sensor counts across the whole gap; any other lies on the wall at y = 0."""
        height, width = self.channel.height or 0.0, self.channel.width or 0.0
        margin = (width - (sensor.receiver_width or width)) / 2
        each = (
            ("y", "From the receiver's wall", height, (0.0, height * (sensor.sensor == "passive"))),
            ("z", "From the side wall", width, (margin, width - margin)),
        )
        return tuple(
            Coordinate(column, name, (0.0, size), receiver, (0.0, size))
            for column, name, size, receiver in each
            if size
        )

    def lanes_under(self, sensor: ResolvedSensor) -> NDArray[np.bool_]:
        if not (sensor.receiver_width and self.channel.width):
            return super().lanes_under(sensor)
        from_middle = self.section.centres[:, 1] - self.channel.width / 2
        return np.abs(from_middle) < sensor.receiver_width / 2

    @property
    def is_continuum(self) -> bool:
        duct = self.channel
        has_size = duct.sensor != "binding" or duct.receiver_length is not None
        return duct.advection == "central" and has_size and not (duct.height or is_placed(duct))

    def regridded(self, values: dict[str, float], resolution: Resolution) -> Duct:
        grid = fitting_grid(self.channel, values["distance"], resolution)
        return self.channel.changed(**values, **grid)

    def grid_error(self) -> float | None:
        errors = sizing.errors(self.counting)
        return None if errors is None else sum(errors)

    def coarser(self) -> Duct | None:
        return sizing.coarser(self.channel)

    def check(self) -> None:
        duct = self.channel
        across = "dy" if duct.dy else "dx"
        self._check_size(self._count("height", across) * self._count("width", across))
        for number, sensor in enumerate(self.sensors):
            key = duct._key_of(number, "receiver_width")
            covered = self._count(key.removeprefix("channel."), across)
            if sensor.receiver_width and (self._count("width", across) - covered) % 2:
                raise refusal("{key} cannot be centred.", key=key, fix={"channel.dy": AUTO})
        if (self.hops.upstream < -1e-12 * self.hops.downstream).any():
            raise refusal(
                '{channel.advection} = "central" needs a cell Péclet number v dx / D of at most 2, '
                "which {channel.dx} = {dx} exceeds.",
                dx=spell(duct.dx, "m"),
                fix={"channel.dx": AUTO}
                if sizing.can_be_central(duct)
                else {"channel.advection": "upwind"},
            )
        self._check_motion()


def unable_to_run(channel: Duct) -> frozenset[str]:
    """The left-out keys whose defaults must be chosen anew. Raises if given ones are to blame."""
    return _unable_to_run(channel, free_to_choose(channel))


@kept
def _unable_to_run(channel: Duct, free: frozenset[str]) -> frozenset[str]:
    try:
        if not open_keys(channel):
            DuctCells(channel).check()
    except InputError as error:
        if names := free & sizing.blamed(error):
            return names
        raise
    return frozenset()
