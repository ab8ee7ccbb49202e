"""Sensors, and the positions at which they and the transmitters are placed."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from analytic.aliases import Metres, Molar, PerMolarSecond, PerSecond
from analytic.chain import MAX_SENSORS
from analytic.inputs.checks import choice, positive, real, require_at_most, spell, whole
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import between, made_from_tables, settle_fields
from analytic.inputs.units import measure, to_si

KINDS = ("binding", "passive", "absorbing")
RATES = ("k_on", "k_off", "receptor_concentration")


class OnSegment(NamedTuple):
    """A position in a network, `at` metres from the segment's node `from`."""

    segment: int
    at: float

    def __str__(self) -> str:
        return f"{spell(self.at, 'm')} along segment {self.segment}"


# A length from the inlet, in m; a node's name; or a place on a segment. Only the geometry can tell
# whether a whole number is a length or a name.
Position = float | int | str | OnSegment


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """A sensor at its own `position`. The other fields are the channel's, unless they are given.

    In a duct or a pipe, a position is the length from the inlet to the sensor's centre. In a
    network it is a node's name, or {"segment": 3, "at": "40 um"}.

    >>> from analytic import Channel, Frame, block_response
    >>> two = Channel(sensors=[Sensor(position="100 um"), Sensor(position="150 um", k_off=1)])
    >>> block_response(two, Frame(), lags=3).shape
    (3, 5, 2)
    """

    position: Any
    sensor: str | None = None
    receiver_length: Metres | None = None
    receiver_width: Metres | None = None
    k_on: PerMolarSecond | None = None
    k_off: PerSecond | None = None
    receptor_concentration: Molar | None = None
    receptors: int | None = None
    background: float | None = None

    def __post_init__(self) -> None:
        settle_fields(
            self,
            "sensors",
            position=checked_position,
            sensor=partial(choice, options=KINDS),
            receiver_length=positive,
            receiver_width=positive,
            receptors=between(1, 10**15),
            background=checked_background,
            **dict.fromkeys(RATES, real),
        )


class ResolvedSensor(NamedTuple):
    """A sensor with the channel's values for all that it leaves out."""

    position: Any
    sensor: str
    receiver_length: float | None = None
    receiver_width: float | None = None
    k_on: float = 0.0
    k_off: float = 0.0
    receptor_concentration: float = 0.0
    receptors: int | None = None
    background: float = 0.0

    @property
    def binding_rate(self) -> float:
        """k_on c, in 1/s."""
        return self.k_on * self.receptor_concentration


def checked_sensors(key: str, value: object) -> tuple[Sensor, ...]:
    sensors = made_from_tables("sensors", value, Sensor, '[Sensor(position="100 um")]')
    require_at_most("sensors", len(sensors), MAX_SENSORS)
    return sensors


def checked_background(key: str, value: object) -> float:
    if (counts := real(key, value)) > 1e9:
        raise refusal("{key} is over the limit of 1e9 counts.", key=key, advice="Lower it.")
    return counts


def checked_position(key: str, value: object) -> Position:
    if isinstance(value, OnSegment):
        value = value._asdict()
    if isinstance(value, Mapping):
        if set(value) != set(OnSegment._fields):
            example = '{ segment = 3, at = "40 um" }'
            raise refusal("{key} needs a segment and a place on it: {at}.", key=key, at=example)
        segment = whole(f"{key}.segment", value["segment"], 0, 10**9)
        return OnSegment(segment, measure(f"{key}.at", value["at"], "m"))
    if isinstance(value, str):
        with suppress(InputError):
            value = to_si(key, value, "m")
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    return measure(key, value, "m")


def length_from_inlet(key: str, position: Position) -> float:
    """The position, as a duct or a pipe takes it."""
    if isinstance(position, OnSegment):
        advice = 'Give the length from the inlet, such as "100 um".'
        raise refusal("{key} names a segment, which only a network has.", advice=advice, key=key)
    return measure(key, position, "m")
