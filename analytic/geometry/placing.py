"""What the geometries share in which a transmitter and several sensors can be placed."""

import itertools
from collections.abc import Iterator
from dataclasses import fields

from analytic.geometry.interface import Geometry
from analytic.geometry.sensor import RATES, OnSegment, Position, ResolvedSensor, Sensor
from analytic.inputs.diagnostics import Diagnostic, unused

_OWN_KEYS = [each.name for each in fields(Sensor) if each.name != "position"]


class Placing(Geometry):
    """Its fields include `sensors`, the transmitter's `position`, and the keys of a `Sensor`."""

    sensors: tuple[Sensor, ...]
    position: Position | None

    @property
    def _is_placed(self) -> bool:
        return bool(self.sensors) or self.position is not None

    def _sensors(self) -> tuple[ResolvedSensor, ...]:
        shared = {name: getattr(self, name, None) for name in _OWN_KEYS}
        if not self.sensors:
            return (ResolvedSensor(self.distance, **shared),)  # type: ignore[arg-type]
        resolved = []
        for sensor in self.sensors:
            own = shared | {k: value for k, value in vars(sensor).items() if value is not None}
            if own["sensor"] != "binding":
                own["receptors"] = None
            resolved.append(ResolvedSensor(**own))  # type: ignore[arg-type]
        return tuple(resolved)

    @property
    def _kinds(self) -> set[str]:
        return {each.sensor for each in self._sensors()}

    def _is_plane(self, sensor: ResolvedSensor) -> bool:
        """Whether it lies across the channel, and so has no size."""
        return sensor.sensor == "absorbing"

    def _size_of(self, sensor: ResolvedSensor) -> float:
        return 0.0 if self._is_plane(sensor) else float(sensor.receiver_length or 0)

    def _stretches(self, number: int, sensor: ResolvedSensor) -> list[tuple[int, float, float]]:
        """The segment, the middle and the length of each stretch that a sensor covers."""
        return [(0, sensor.position, self._size_of(sensor))]

    def _overlapping(self) -> Iterator[Diagnostic]:
        passive = [each for each in enumerate(self._sensors()) if each[1].sensor == "passive"]
        for pair in itertools.combinations(passive, 2):
            stretches = itertools.product(*(self._stretches(*each) for each in pair))
            if any(
                one == other and abs(here - there) <= (size + length) / 2 * (1 - 1e-9)
                for (one, here, size), (other, there, length) in stretches
            ):
                yield Diagnostic(
                    "The passive {keys: and } overlap, but a molecule can be in only one sensor.",
                    advice="Move them apart, or make them shorter.",
                    keys=[f"sensors.{number}" for number, _ in pair],
                )
                return

    def _sensor_parameters(self) -> tuple[str, ...]:
        """The channel's rates that a sensor uses, and then each of `sensors`' own parameters."""
        names = [name for name in RATES if self._is_inherited(name)]
        for number, sensor in enumerate(self._sensors() if self.sensors else ()):
            own = ["position"] * isinstance(sensor.position, float | OnSegment)
            own += RATES * (sensor.sensor == "binding")
            names += [f"sensors.{number}.{name}" for name in own]
        return tuple(names)

    def _sensor_problems(self) -> Iterator[Diagnostic]:
        """Sensors that overlap, and keys that would have no effect."""
        yield from self._overlapping()
        resolved = self._sensors()
        for name in _OWN_KEYS:
            if getattr(self, name, None) != getattr(type(self), name, None) and not (
                self._is_inherited(name)
            ):
                reasons = {self._why_unused(name, each) for each in resolved}
                since = reasons.pop() if len(reasons) == 1 else None
                yield unused(f"channel.{name}", since=since or "no sensor uses the channel's")
            for number, (given, sensor) in enumerate(zip(self.sensors, resolved, strict=False)):
                if getattr(given, name) is not None and (since := self._why_unused(name, sensor)):
                    yield unused(f"sensors.{number}.{name}", since=since)

    def _key_of(self, sensor: int, name: str) -> str:
        """The key that gives that sensor this value."""
        is_own = self.sensors and getattr(self.sensors[sensor], name) is not None
        return f"sensors.{sensor}.{name}" if is_own else f"channel.{name}"

    def _is_inherited(self, name: str) -> bool:
        """Whether a sensor uses the channel's value of this key."""
        given = [getattr(each, name) for each in self.sensors] or [None]
        pairs = zip(given, self._sensors(), strict=True)
        return any(own is None and not self._why_unused(name, each) for own, each in pairs)

    def _why_unused(self, name: str, sensor: ResolvedSensor) -> str | None:
        kind = "a passive" if sensor.sensor == "passive" else f"an {sensor.sensor}"
        if name in (*RATES, "receptors") and sensor.sensor != "binding":
            return f"{kind} sensor binds nothing"
        if name in ("receiver_length", "receiver_width") and self._is_plane(sensor):
            return f"{kind} sensor is a plane across this channel"
        if not hasattr(self, name):
            return f"a {self.geometry} has no such key"
        return None
