"""A straight channel on its grid: a finite-volume lattice, and sensors anywhere along it."""

import math
from abc import abstractmethod
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic.aliases import Floats, Integers
from analytic.geometry.grid import straight_outline
from analytic.geometry.interface import (
    Coordinate,
    Load,
    Outline,
    Readout,
    States,
    assigned_value,
    left_out,
    require_room,
    require_stable,
    sensors_of,
)
from analytic.geometry.layout import Layout, Patch, carried_over, least_shift
from analytic.geometry.released import Cells
from analytic.geometry.sensor import ResolvedSensor
from analytic.geometry.straight.effluent import effluent_readout
from analytic.geometry.straight.lattice import Hops, side_by_side, straight_layout
from analytic.geometry.straight.request import AnyStraight
from analytic.geometry.straight.section import Section
from analytic.inputs.checks import multiple, spell
from analytic.inputs.diagnostics import Key
from analytic.inputs.errors import refusal
from analytic.inputs.fields import AUTO

MAX_CELLS = 2_000_000

Span = tuple[
    int, Floats
]  # a sensor's first column, and the share that it covers of each from there


class StraightCells(Cells, Generic[AnyStraight]):
    """A subclass gives the lanes of the cross-section, and the hops along each."""

    def __init__(self, channel: AnyStraight) -> None:
        self.channel, self.sensors = channel, sensors_of(channel)

    @property
    @abstractmethod
    def section(self) -> Section: ...

    @property
    @abstractmethod
    def hops(self) -> Hops: ...

    @property
    def columns(self) -> int:
        return round(self.channel.length / self.channel.dx)

    @abstractmethod
    def across(self, sensor: ResolvedSensor) -> tuple[Coordinate, ...]:
        """The coordinates across the flow, with that sensor as the receiver."""

    def lanes_under(self, sensor: ResolvedSensor) -> NDArray[np.bool_]:
        """Those within the sensor's width."""
        return np.full(len(self.section.profile), True)

    def coverage(self, sensor: ResolvedSensor) -> Floats:
        """The share that it covers of each of its cells along the flow."""
        size = self._length_of(sensor) / self.channel.dx
        if whole := multiple(size, 1):
            return np.ones(whole)
        shares = np.ones(math.ceil(size))
        shares[[0, -1]] = size if size < 1 else (size - shares.size + 2) / 2
        return shares

    @property
    def distance_range(self) -> tuple[float, float]:
        """Of the first sensor, with the others beside it."""
        first = self.sensors[0].position
        each = [np.subtract(self._room(s), s.position - first) for s in self.sensors]
        return float(max(low for low, _ in each)), float(min(high for _, high in each))

    def position_range(self, name: str) -> tuple[float, float]:
        if name == "position":
            return 0.0, (self.columns - 1) * self.channel.dx
        return self._room(self.sensors[int(name.split(".")[1])])

    def unreached(self) -> set[int]:
        """Those behind an absorbing plane."""
        start = self.channel.position or 0.0
        planes = [each.position for each in self.sensors if self.channel._is_plane(each)]
        return {
            number
            for number, sensor in enumerate(self.sensors)
            if any((plane - start) * (sensor.position - plane) > 0 for plane in planes)
        }

    def outline(self) -> Outline:
        return self.outline_of(0)

    def outline_of(self, sensor: int) -> Outline:
        plain, own = straight_outline(self.channel), self.sensors[sensor]
        half = 0.0 if self.channel._is_plane(own) else self._length_of(own) / 2
        along = plain.along._replace(receiver=(own.position - half, own.position + half))
        source = self.channel.position or 0.0
        return plain._replace(along=along, across=self.across(own), source=source)

    @property
    def counting(self) -> AnyStraight:
        """The channel with a sensor that counts molecules, whose grid error is the effluent's."""
        channel = self.channel
        return channel.changed(sensor="passive") if channel.sensor == "effluent" else channel

    def states(self) -> States:
        layers = self._layers()
        each = [self._layout(self.columns, spans).states for _, spans in layers]
        return side_by_side(each, [share for share, _ in layers])

    def counted_states(self) -> tuple[States, Integers | None]:
        ((_, spans),) = self._layers()
        return self._layout(self.columns, spans)[:2]

    def readout(self) -> Readout | None:
        if self.channel.sensor != "effluent":
            return None
        # The sensor disturbs nothing, so one layer with a passive sensor anywhere will do.
        column = self.channel.changed(sensor="passive", distance=0)
        return effluent_readout(column, self.channel.distance)

    def load(self) -> Load:
        """From the cells near the inlet and the sensors, so that it is cheap on any grid."""
        layers = []
        for _, spans in self._layers():
            close = _closed_up(spans)
            extent = max(first + s.size for first, s in close) - min(first for first, _ in close)
            few = min(self.columns, extent + 4)
            layers.append(self._layout(few, close).states)
        size = len(layers) * (layers[0].size + (self.columns - few) * len(self.section.profile))
        return Load(
            states=size,
            moves=size * layers[0].rates.size // layers[0].size,
            observed=len(layers) * layers[0].observed.size,
            fastest=max(float(layer.leaving().max()) for layer in layers),
        )

    def mixture(self) -> list[tuple[float, AnyStraight]]:
        channel, nearest = self.channel, self.distance_range[0]
        if len(layers := self._layers()) == 1:
            return [(1.0, channel)]
        return [
            (share, channel.changed(distance=nearest + first * channel.dx))
            for share, ((first, _),) in layers
        ]

    def transfer(self, old: AnyStraight) -> Any:
        """A free molecule keeps its cell, and a bound one travels with its sensor."""
        earlier = type(self)(old)
        if [each.position for each in self.sensors] == [each.position for each in earlier.sensors]:
            return None
        before, after = (
            [(share, cells._layout(cells.columns, spans)) for share, spans in cells._layers()]
            for cells in (earlier, self)
        )
        shift = least_shift(*([share for share, _ in layers] for layers in (before, after)))
        blocks = [
            [share * carried_over(one, other) for share, (_, one) in zip(row, before, strict=True)]
            for row, (_, other) in zip(shift, after, strict=True)
        ]
        moves = sparse.block_array(blocks, format="csc")
        moves.eliminate_zeros()
        return moves.sorted_indices()

    def _length_of(self, sensor: ResolvedSensor) -> float:
        has_size = sensor.receiver_length and not self.channel._is_plane(sensor)
        return float(sensor.receiver_length or 0) if has_size else self.channel.dx

    def _room(self, sensor: ResolvedSensor) -> tuple[float, float]:
        margin = (self.coverage(sensor).size - 1) / 2
        return margin * self.channel.dx, (self.columns - 1 - margin) * self.channel.dx

    def _layers(self) -> list[tuple[float, list[Span]]]:
        """Copies of the lattice that never meet: each one's share of a release, and its sensors.

        At d = (r + f) Δx, a molecule meets a lone sensor in cell r + 1 with probability f, and else
        in cell r. The response is then linear in d between grid points. Several sensors would need
        2ⁿ layers, so each of them is spread over both places instead. That weakens rebinding there,
        which is part of the grid's error.
        """
        if len(self.sensors) == 1:
            coverage = self.coverage(self.sensors[0])
            places = self._placements(self.sensors[0])
            return [(share, [(first, coverage)]) for first, share in places.items()]
        spans = []
        for sensor in self.sensors:
            places = self._placements(sensor)
            shares = np.convolve(self.coverage(sensor), [*places.values()])
            spans.append((min(places), np.where(shares > 1 - 1e-12, 1.0, shares)))
        return [(1.0, spans)]

    def _placements(self, sensor: ResolvedSensor) -> dict[int, float]:
        """The sensor's first column at the grid points on either side, with the share of each."""
        beyond = max(sensor.position - self._room(sensor)[0], 0)
        cell, fraction = divmod(beyond / self.channel.dx + 1e-9, 1)
        if fraction < 2e-9:  # on the grid, but for rounding
            return {int(cell): 1.0}
        return {int(cell): 1 - (fraction - 1e-9), int(cell) + 1: fraction - 1e-9}

    def _layout(self, columns: int, spans: list[Span]) -> Layout:
        patches = [self._patch(*each) for each in zip(self.sensors, spans, strict=True)]
        return straight_layout(self.channel, self.section, self.hops, columns, patches)

    def _patch(self, sensor: ResolvedSensor, span: Span) -> Patch:
        (first, coverage), section = span, self.section
        is_passive = sensor.sensor in ("passive", "effluent")
        lanes = np.flatnonzero(self.lanes_under(sensor) & (section.on_wall | is_passive))
        cells = np.add.outer((first + np.arange(coverage.size)) * section.on_wall.size, lanes)
        covered = cells.ravel(), np.repeat(coverage, lanes.size)
        if is_passive:
            return Patch("volume", *covered)
        if sensor.sensor == "binding":
            # The concentration is that across the whole gap, though all receptors are at the wall.
            wall_share = section.areas[section.on_wall].sum() / section.areas.sum()
            return Patch("wall", *covered, sensor.binding_rate / wall_share, sensor.k_off)
        if self.channel._is_plane(sensor):
            return Patch("plane", *covered)
        # The wall, half a cell away, holds the concentration at zero.
        return Patch("wall", *covered, section.to_wall * self.hops.sideways)

    def _check_motion(self) -> None:
        channel = self.channel
        places = {f"sensors.{n}.position": each.position for n, each in enumerate(channel.sensors)}
        for name, place in {**places, "position": channel.position or 0.0}.items():
            key = name if name in places else "channel.position"
            require_room(channel, self.position_range(name), key, place)
        require_room(channel, self.distance_range)
        require_stable(channel, self.load().fastest)

    def _check_size(self, lanes: int) -> None:
        channel = self.channel
        cells, dx = self._count("length", "dx") * lanes, channel.dx
        if cells > MAX_CELLS or not 1e-15 < min(dx, channel.dy or dx) <= dx < 1e15:
            raise refusal(
                "{channel.dx} = {dx} gives {cells:,} cells. The limit is {limit:,}, each above "
                "1e-15 m.",
                dx=spell(dx, "m"),
                cells=cells,
                limit=MAX_CELLS,
                fix=dict.fromkeys(["channel.dx", "channel.dy"][: 1 + channel.has_lanes], AUTO),
            )
        if max(map(self._length_of, self.sensors)) > channel.length * (1 + 1e-12):
            raise refusal("The receiver is longer than the channel.", fix={"channel.length": AUTO})

    def _count(self, name: str, cell_name: str) -> int:
        """How many cells make up the value `name`, which must be a whole number of them."""
        extent, cell = assigned_value(self.channel, name), getattr(self.channel, cell_name)
        if count := 1 if extent is None else multiple(extent, cell):
            return count
        if name != "length":
            fix = {"channel.dy": AUTO}
        elif cell_name in left_out(self.channel):
            fix = {"channel.dx": AUTO}
        else:
            fix = {"channel.length": spell(math.ceil(extent / cell) * cell, "m")}
        raise refusal(
            "{key} = {extent} is not a whole number of cells of {cell_key} = {cell}.",
            key=name if "." in name else f"channel.{name}",
            extent=spell(extent, "m"),
            cell_key=Key(f"channel.{cell_name}"),
            cell=spell(cell, "m"),
            fix=fix,
        )


def _closed_up(spans: list[Span]) -> list[Span]:
    """With at most two columns before the first sensor, and between any two."""
    close, end, dropped = list(spans), 0, 0
    for index in sorted(range(len(spans)), key=lambda index: spans[index][0]):
        first, shares = spans[index]
        dropped += max(first - end - 2, 0)
        close[index], end = (first - dropped, shares), max(end, first + shares.size)
    return close
