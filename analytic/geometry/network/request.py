"""What a user may ask of a network, and what follows from it without a grid."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from analytic.aliases import (
    Floats,
    Metres,
    Molar,
    PascalSeconds,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.geometry.duct.request import PAPER_CELL, Duct
from analytic.geometry.interface import Route, settle_channel
from analytic.geometry.network.hydraulics import Flows, flows_of, node_index
from analytic.geometry.network.parts import Port, Segment, node_name
from analytic.geometry.network.routes import ShortestPaths, shortest_paths
from analytic.geometry.placing import Placing
from analytic.geometry.sensor import (
    KINDS,
    RATES,
    OnSegment,
    Position,
    ResolvedSensor,
    Sensor,
    checked_background,
    checked_position,
    checked_sensors,
)
from analytic.inputs.checks import choice, positive, real, spell, whole_numbers
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import refusal, refuse
from analytic.inputs.fields import (
    AUTO,
    OPEN,
    Check,
    Rows,
    between,
    made_from_tables,
    settle,
    size_or_auto,
)

MAX_SEGMENTS, MAX_CELLS = 100_000, 2_000_000
_SIZES = ("radius", "height", "width", "flow_rate")


def _segments(key: str, value: Any) -> tuple[Segment, ...]:
    if isinstance(value, str | PurePath):
        advice = "Here, give the rows, as dictionaries or as a DataFrame."
        raise refusal("{key} can name a file only in a scenario.", advice=advice, key=key)
    if hasattr(value, "__len__") and len(value) > MAX_SEGMENTS:
        raise refusal("{key} has over {most:,} rows, the limit.", key=key, most=MAX_SEGMENTS)
    example = '[{"from": "a", "to": "b", "length": "100 um", "radius": "5 um"}]'
    return made_from_tables(key, value, Segment, example)


def _cells(key: str, value: Any) -> object:
    if isinstance(value, Rows) or (isinstance(value, str) and value == AUTO):
        return value
    counts = whole_numbers(key, value, MAX_CELLS)
    if counts is None or counts.ndim != 1 or not counts.all():
        cause = "{key} must list a whole number above 0 for each segment."
        raise refusal(cause, key=key, fix={key: AUTO})
    return Rows(counts.tolist())


_CHECKS: dict[str, Check] = {
    "segments": _segments,
    "ports": partial(made_from_tables, kind=Port, example='[{"node": "b", "pressure": "0 Pa"}]'),
    "sensors": checked_sensors,
    "position": checked_position,
    **dict.fromkeys(("diffusion", "viscosity", "receiver_length"), positive),
    **dict.fromkeys(("degradation", *RATES), real),
    "background": checked_background,
    "flow": partial(choice, options=("uniform", "poiseuille")),
    "sensor": partial(choice, options=KINDS),
    "receptors": between(1, 10**15),
    **dict.fromkeys(("dx", "dt"), size_or_auto),
    "cells": _cells,
}


@dataclass(frozen=True, kw_only=True)
class NetworkRequest(Placing):
    """The fields of `Network`, which describes them."""

    segments: tuple[Any, ...] = ()
    ports: tuple[Any, ...] = ()
    sensors: tuple[Sensor, ...] = ()
    position: Any = None
    viscosity: PascalSeconds = 1e-3
    flow: str = "uniform"
    diffusion: SquareMetresPerSecond = Duct.diffusion
    degradation: PerSecond = 0.0
    sensor: str = "binding"
    receiver_length: Metres = PAPER_CELL
    k_on: PerMolarSecond = Duct.k_on
    k_off: PerSecond = Duct.k_off
    receptor_concentration: Molar = Duct.receptor_concentration
    receptors: int | None = None
    background: float = 0.0
    dx: Metres = OPEN
    cells: Any = AUTO
    dt: Seconds = OPEN

    def __post_init__(self) -> None:
        settle_channel(self, _CHECKS)
        if not self.segments:
            raise refusal("A network needs {[[channel.segments]]}.", advice="Add at least one.")
        if self.position is not None:
            settle(self, position=self._checked_place("channel.position", self.position))
        keys = (f"sensors.{number}.position" for number in range(len(self.sensors)))
        places = list(map(self._checked_place, keys, (each.position for each in self.sensors)))
        if places != [each.position for each in self.sensors]:
            pairs = zip(self.sensors, places, strict=True)
            settle(self, sensors=Rows(replace(each, position=place) for each, place in pairs))
        refuse(self._problems())

    @property
    def parameters(self) -> tuple[str, ...]:
        names = ["diffusion", *["position"] * isinstance(self.position, OnSegment)]
        for listing, keys in (("segments", _SIZES), ("ports", ("inflow", "pressure"))):
            for number, row in enumerate(getattr(self, listing)):
                names += [f"{listing}.{number}.{k}" for k in keys if getattr(row, k) is not None]
        return (*names, *(self._sensor_parameters() if self.sensors else ()))

    # What the other rooms ask of any channel. Here they only describe it, and cannot be set.

    @property
    def distance(self) -> float:  # type: ignore[override]
        """The length of the quickest way from the transmitter to the first sensor, in m."""
        return self._routes()[0].gap

    @property
    def velocity(self) -> float:  # type: ignore[override]
        """Roughly the speed along that way, in m/s."""
        return self._routes()[0].velocity

    @property
    def length(self) -> float:  # type: ignore[override]
        """Of all segments together, in m."""
        return float(self._flows.lengths.sum())

    @property
    def distance_range(self) -> tuple[float, float]:
        return self.distance, self.distance

    @property
    def _is_placed(self) -> bool:
        return True

    @property
    def _flows(self) -> Flows:
        return flows_of(self.segments, self.ports, self.viscosity)

    @property
    def _dispersions(self) -> Floats:
        """Each segment's D, with its Taylor–Aris dispersion if the flow is "poiseuille"."""
        flows, is_sheared = self._flows, self.flow == "poiseuille"
        return (
            self.diffusion
            + is_sheared * flows.dispersion_factors * flows.velocities**2 / self.diffusion
        )

    @property
    def _source(self) -> Position:
        """The transmitter's position; by default where most fluid enters."""
        flows = self._flows
        return self.position or [*flows.nodes][int(np.maximum(flows.inflows, 0).argmax())]

    @property
    def _paths(self) -> ShortestPaths:
        if not self.sensors:
            cause = "A network has no sensor of its own."
            raise refusal(cause, advice="Add one to {[[sensors]]}, with its position.")
        places = self._source, *(each.position for each in self.sensors)
        key = self.segments, self.ports, self.viscosity, self.flow, self.diffusion
        return shortest_paths(key, places, self._flows, self._dispersions)

    @property
    def _turnover(self) -> float:
        """If molecules can take several ways: the volume over the largest flow rate."""
        flows = self._flows
        if len(self.segments) < len(flows.nodes) or not flows.rates.any():
            return 0.0
        return float(flows.areas @ flows.lengths / np.abs(flows.rates).max())

    def _routes(self) -> tuple[Route, ...]:
        return self._paths.routes

    def _as_fields(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The distance follows from the positions."""
        return {name: value for name, value in values.items() if name != "distance"}

    def _checked_place(self, key: str, position: Position) -> Position:
        if isinstance(position, float):
            raise refusal(
                "In a network, {key} is a node's name or a place on a segment, not a length.",
                advice='Write, for example, {{ segment = 0, at = "{at}" }}. If it names a node, '
                "rename that, so that it does not read as a length.",
                key=key,
                at=spell(position, "m"),
            )
        if not isinstance(position, OnSegment):
            node_index(self._flows.nodes, name := node_name(key, position), key)
            return name
        if position.segment >= len(self.segments):
            cause = "{key} names segment {number}, but the last is number {last}."
            advice = "They are numbered from 0."
            raise refusal(
                cause, advice=advice, key=key, number=position.segment, last=len(self.segments) - 1
            )
        if position.at > (length := self.segments[position.segment].length) * (1 + 1e-12):
            cause = "{key} is {place}, which is only {length} long."
            raise refusal(
                cause, advice="Lower it.", key=key, place=str(position), length=spell(length, "m")
            )
        return position

    def _stretches(self, number: int, sensor: ResolvedSensor) -> list[tuple[int, float, float]]:
        """At a node, a sensor's length is shared evenly among the segments that meet there."""
        place, size, lengths = sensor.position, self._size_of(sensor), self._flows.lengths
        if isinstance(place, OnSegment) and not 1e-9 < place.at / lengths[place.segment] < 1 - 1e-9:
            place = [*self._flows.nodes][
                self._flows.ends[round(place.at / lengths[place.segment]), place.segment]
            ]
        if isinstance(place, OnSegment):
            stretches = [(place.segment, place.at, size)]
        else:
            sides, segments = np.nonzero(self._flows.ends == self._flows.nodes[place])
            size /= segments.size
            middles = np.where(sides, lengths[segments] - size / 2, size / 2)
            stretches = [(int(s), at, size) for s, at in zip(segments, middles, strict=True)]
        for segment, middle, size in stretches:
            if (
                min(middle, lengths[segment] - middle) < size / 2 * (1 - 1e-9)
                or size > lengths[segment]
            ):
                raise refusal(
                    "The sensor at {key} is {size} long, and reaches beyond the end of segment "
                    "{segment}.",
                    advice="Move it, or give it a shorter receiver_length.",
                    key=f"sensors.{number}.position",
                    size=spell(self._size_of(sensor), "m"),
                    segment=segment,
                )
        return stretches

    def _problems(self) -> Iterator[Diagnostic]:
        _ = self._flows  # which refuses a network whose flows cannot be found
        if self.sensors:
            yield from self._sensor_problems()
        if not isinstance(self.cells, str) and len(self.cells) != len(self.segments):
            cause = "{channel.cells} has {given} numbers for {count} segments."
            fix = {"channel.cells": AUTO}
            yield Diagnostic(cause, given=len(self.cells), count=len(self.segments), fix=fix)
