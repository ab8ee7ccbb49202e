"""A pipe on its grid: a finite-volume scheme in columns of rings."""

import math
from functools import cached_property

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.interface import Coordinate, Demands
from analytic.geometry.pipe import formulas, sizing
from analytic.geometry.pipe.hops import leaping_hops
from analytic.geometry.pipe.request import RoundPipe
from analytic.geometry.sensor import ResolvedSensor
from analytic.geometry.straight.cells import StraightCells
from analytic.geometry.straight.lattice import Hops
from analytic.geometry.straight.section import Section, ring_section
from analytic.geometry.straight.sizing import extremes


class PipeCells(StraightCells[RoundPipe]):
    @cached_property
    def section(self) -> Section:
        pipe = self.channel
        rings = round(pipe.radius / pipe.dy)
        return ring_section(pipe.radius, rings, pipe.taper, pipe.flow, "binding" in pipe._kinds)

    @cached_property
    def hops(self) -> Hops:
        return leaping_hops(self.channel, self.section)

    def coverage(self, sensor: ResolvedSensor) -> Floats:
        """Of an odd number of cells, so that a distance on the grid needs only one layer."""
        pipe = self.channel
        half = round((sensor.receiver_length or pipe.dx) / (2 * pipe.dx), 9)
        reach = max(math.ceil(half - 0.5), 0)
        edges = np.arange(-reach, reach + 2) - 0.5
        return np.diff(np.clip(edges, -half, half))

    def closed_form(self, times: Floats, interval: float) -> Floats | None:
        return formulas.closed_form(self.channel, np.asarray(times, dtype=float))

    def across(self, sensor: ResolvedSensor) -> tuple[Coordinate, ...]:
        wall = self.channel.radius
        receiver = (0.0 if sensor.sensor == "passive" else wall, wall)
        return (Coordinate("radius", "From the axis", (0.0, wall), receiver, (wall,)),)

    def hop_chance(self) -> float:
        """Without the leaps, which are certain."""
        pipe, hops = self.channel, self.hops
        along = hops.downstream + np.maximum(hops.upstream, hops.from_inlet - hops.downstream)
        high = extremes(pipe, Demands())[1]
        free = (along + sizing.crossing_rates(high, self.section, pipe.dy)).max()
        return float(max(free, high["unbinding"]) * pipe.dt)

    def grid_error(self) -> float | None:
        errors = sizing.errors(self.counting)
        return None if errors is None else sum(errors)

    def coarser(self) -> RoundPipe | None:
        return sizing.coarser(self.channel)

    def check(self) -> None:
        self._check_size(self._count("radius", "dy"))
        self._check_motion()
