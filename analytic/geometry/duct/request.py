"""What a user may ask of a duct, and the checks of it that need no grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

from analytic.aliases import (
    Metres,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.geometry.interface import left_out, settle_channel
from analytic.geometry.sensor import Sensor
from analytic.geometry.straight.request import CHECKS, Straight
from analytic.inputs.checks import choice, positive
from analytic.inputs.diagnostics import Diagnostic, Key
from analytic.inputs.errors import refuse
from analytic.inputs.fields import AUTO, Check, DefaultNumber, DefaultWord

PAPER_CELL = 1e-6  # also the size of a receiver whose length is left out
_NEEDS = {"width": "height", "dy": "height", "flow": "height", "receiver_width": "width"}
_CHECKS: dict[str, Check] = {
    **CHECKS,
    **dict.fromkeys(("height", "width", "receiver_width"), positive),
    "advection": partial(choice, options=("upwind", "central")),
}


@dataclass(frozen=True, kw_only=True)
class Duct(Straight):
    """The fields of `Channel`, which describes them."""

    diffusion: SquareMetresPerSecond = 5e-11
    velocity: MetresPerSecond = 10e-6
    distance: Metres = 150e-6
    length: Metres = DefaultNumber(300e-6)
    k_on: PerMolarSecond = 6e8
    k_off: PerSecond = 3.0
    receptor_concentration: Molar = 10e-9
    dx: Metres = DefaultNumber(PAPER_CELL)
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
    sensors: tuple[Sensor, ...] = ()
    position: Metres | None = None

    def __post_init__(self) -> None:
        settle_channel(self, _CHECKS)
        self._settle_sensors()
        problems = [
            Diagnostic(
                "{key} needs {needed}.",
                key=f"channel.{name}",
                needed=Key(f"channel.{needed}"),
                advice="Set that too.",
            )
            for name, needed in _NEEDS.items()
            # "auto" asks for nothing where there is no cross-section.
            if getattr(self, needed) is None
            and getattr(self, name) not in (getattr(Duct, name), AUTO)
        ]
        for number, sensor in enumerate(self._sensors()):
            key = self._key_of(number, "receiver_width")
            if (sensor.receiver_width or 0) > (self.width or math.inf) * (1 + 1e-12):
                cause = "{key} is larger than the channel."
                problems.append(Diagnostic(cause, key=key, advice="Make it smaller."))
            elif sensor.receiver_width and not self.width and key.startswith("sensors"):
                cause = "{key} needs {channel.width}."
                problems.append(Diagnostic(cause, key=key, advice="Set that too."))
        refuse([*problems, *self._sensor_problems()])

    @property
    def has_lanes(self) -> bool:
        return bool(self.height)

    @property
    def straggling(self) -> float:
        return 0.25 if self.height else 0.0


def free_to_choose(channel: Duct) -> frozenset[str]:
    """The keys of the grid that were left out."""
    names = left_out(channel)
    return names | {"dy"} if channel.height and channel.dy is None else names
