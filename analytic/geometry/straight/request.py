"""The fields that a duct and a pipe share, and the checks of them that need no grid."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from analytic.chain import Chain
from analytic.geometry.interface import Route, left_out
from analytic.geometry.placing import Placing
from analytic.geometry.sensor import (
    RATES,
    ResolvedSensor,
    checked_background,
    checked_position,
    checked_sensors,
    length_from_inlet,
)
from analytic.inputs.checks import choice, positive, real, spell
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import Check, DefaultNumber, Rows, between, settle, size_or_auto

AnyStraight = TypeVar("AnyStraight", bound="Straight")

CHECKS: dict[str, Check] = {
    **dict.fromkeys(("diffusion", "velocity", "distance", "degradation", *RATES), real),
    "background": checked_background,
    "receiver_length": positive,
    **dict.fromkeys(("length", "dx", "dy", "dt"), size_or_auto),
    "sensor": partial(choice, options=("binding", "passive", "absorbing", "effluent")),
    "flow": partial(choice, options=("uniform", "poiseuille")),
    "receptors": between(1, 10**15),
    "sensors": checked_sensors,
    "position": lambda key, value: length_from_inlet(key, checked_position(key, value)),
}


class _OfFirstSensor(DefaultNumber):
    """A distance that follows from `sensors`."""


class Straight(Placing):
    """A channel of one cross-section throughout."""

    k_on: float
    k_off: float
    receptor_concentration: float
    dy: float | None
    flow: str
    position: float | None

    @property
    def is_plane(self) -> bool:
        return all(map(self._is_plane, self._sensors()))

    @property
    @abstractmethod
    def has_lanes(self) -> bool: ...

    @property
    def parameters(self) -> tuple[str, ...]:
        moving = ("distance", "velocity", "diffusion", *["position"] * self._is_placed)
        return (*moving, *self._sensor_parameters())

    def chain(self) -> Chain:
        if self.sensor == "effluent":
            raise refusal(
                '{channel.sensor} = "effluent" reads the net flow past a plane, but the engines, '
                "the receivers and their statistics count the molecules in a place, so only fit "
                "serves it.",
                advice='Use the sensor "passive" or "binding" here.',
            )
        return super().chain()

    @property
    def _gaps(self) -> list[float]:
        """From the transmitter to each sensor, in m, be that downstream or upstream."""
        return [abs(each.position - (self.position or 0.0)) for each in self._sensors()]

    def _routes(self) -> tuple[Route, ...]:
        dispersion = getattr(self, "dispersion", self.diffusion)
        return tuple(Route(gap, self.velocity, dispersion) for gap in self._gaps)

    def _is_plane(self, sensor: ResolvedSensor) -> bool:
        return sensor.sensor == "effluent" or (sensor.sensor == "absorbing" and not self.has_lanes)

    def _as_fields(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The distance is the first sensor's. The others keep their places beside it."""
        fields = dict(values)
        if (
            self.sensors
            and "distance" in fields
            and (shift := fields.pop("distance") - self.distance)
        ):
            first, *others = self.sensors
            for number, each in enumerate(others, 1):
                if each.position + shift < -1e-9 * each.position:
                    raise refusal(
                        "The sensors keep their spacing, so a distance of {distance} puts {key} "
                        "before the inlet.",
                        advice="List the sensor nearest the inlet first.",
                        distance=spell(values["distance"], "m"),
                        key=f"sensors.{number}.position",
                    )
            moved = (replace(each, position=max(each.position + shift, 0.0)) for each in others)
            fields["sensors"] = Rows([replace(first, position=values["distance"]), *moved])
        return fields

    def _settle_sensors(self) -> None:
        if not self.sensors:
            return
        if not all(isinstance(each.position, float) for each in self.sensors):
            keys = (f"sensors.{number}.position" for number in range(len(self.sensors)))
            each = zip(keys, self.sensors, strict=True)
            placed = (replace(s, position=length_from_inlet(key, s.position)) for key, s in each)
            settle(self, sensors=Rows(placed))
        first = self.sensors[0].position
        is_given = not isinstance(self.distance, _OfFirstSensor)
        if is_given and self.distance not in (first, getattr(type(self), "distance")):  # noqa: B009
            instead = Diagnostic("set {key}", key="sensors.0.position")
            raise InputError(
                unused("channel.distance", since="each sensor has a position", instead=instead)
            )
        settle(self, distance=_OfFirstSensor(first))

    def _sensor_problems(self) -> Iterator[Diagnostic]:
        yield from super()._sensor_problems()
        if self.sensor == "effluent" and self._is_placed:
            yield Diagnostic(
                '{channel.sensor} = "effluent" reads what passes {channel.distance} after a '
                "release at the inlet.",
                advice="Leave the positions out.",
            )
        is_given = isinstance(self.length, float) and "length" not in left_out(self)
        for number, sensor in enumerate(self._sensors()):
            if is_given and (sensor.receiver_length or 0) > self.length * (1 + 1e-12):
                key = self._key_of(number, "receiver_length")
                yield Diagnostic(
                    "{key} is larger than the channel.", key=key, advice="Make it smaller."
                )
