"""What a user may ask of a pipe, and what follows from it without a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass

from analytic.aliases import (
    Metres,
    MetresPerSecond,
    Molar,
    PerMolarSecond,
    PerSecond,
    Seconds,
    SquareMetresPerSecond,
)
from analytic.geometry.duct.request import Duct
from analytic.geometry.interface import open_keys, settle_channel
from analytic.geometry.sensor import Sensor
from analytic.geometry.straight.request import CHECKS, Straight
from analytic.inputs.checks import positive
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import InputError, refusal, refuse
from analytic.inputs.fields import AUTO, OPEN, settle, size_or_auto

_MOST_TAPER = 1000


def _taper(key: str, value: object) -> object:
    if isinstance(taper := size_or_auto(key, value), float) and not 1 <= taper <= _MOST_TAPER:
        cause = "{key} must be from 1, for equal rings, to {most}."
        raise refusal(cause, key=key, most=_MOST_TAPER, fix={key: AUTO})
    return taper


def _central(key: str, value: object) -> object:
    if not (isinstance(value, str) and value == "central"):
        raise InputError(unused(key, since='a pipe\'s hops are always "central"'))
    return value


@dataclass(frozen=True, kw_only=True)
class RoundPipe(Straight):
    """The fields of `Pipe`, which describes them."""

    radius: Metres = 10e-6
    diffusion: SquareMetresPerSecond = Duct.diffusion
    velocity: MetresPerSecond = Duct.velocity
    flow: str = "uniform"
    distance: Metres = Duct.distance
    sensor: str = "binding"
    receiver_length: Metres | None = None
    k_on: PerMolarSecond = Duct.k_on
    k_off: PerSecond = Duct.k_off
    receptor_concentration: Molar = Duct.receptor_concentration
    receptors: int | None = None
    degradation: PerSecond = 0.0
    background: float = 0.0
    length: Metres = OPEN
    dx: Metres = OPEN
    dy: Metres = OPEN
    dt: Seconds = OPEN
    taper: float = OPEN
    advection: str = "central"
    sensors: tuple[Sensor, ...] = ()
    position: Metres | None = None

    def __post_init__(self) -> None:
        settle_channel(self, CHECKS | {"radius": positive, "taper": _taper, "advection": _central})
        self._settle_sensors()
        problems = list(self._sensor_problems())
        if not self.diffusion and self._kinds & {"binding", "absorbing"}:
            cause = "With {channel.diffusion} = 0 no molecule reaches the wall."
            advice = 'Give it its real value, or use the sensor "passive".'
            problems.append(Diagnostic(cause, advice=advice))
        refuse(problems)
        if open_keys(self) == ["taper"]:  # its default on a grid that is given whole
            settle(self, taper=1.0)

    @property
    def has_lanes(self) -> bool:
        return True

    @property
    def taylor_dispersion(self) -> float:
        """Taylor–Aris dispersion, (v a)² / 48 D, in m²/s.

        Shear adds this to D once molecules have crossed the pipe (Taylor, Proc. R. Soc. A 219,
        1953; Aris, Proc. R. Soc. A 235, 1956).
        """
        if self.flow == "uniform" or not self.velocity:
            return 0.0
        shear = (self.velocity * self.radius) ** 2 / 48
        return shear / self.diffusion if self.diffusion else math.inf

    @property
    def mixing(self) -> float:
        """D d / (v a²): the time of the journey, over that for diffusing across the pipe."""
        if not self.velocity:
            return math.inf
        return self.diffusion * min(self._gaps) / (self.velocity * self.radius**2)

    @property
    def dispersion(self) -> float:
        gap, size = min(self._gaps), self._sensors()[0].receiver_length
        if not (self.taylor_dispersion and gap):
            return self.diffusion
        # Before Taylor's regime sets in, the front is as sharp as the sensor is short.
        front = (size or self.radius) / (2 * gap) + self.mixing
        early = self.velocity * gap * min(front, 0.3) ** 2 / 2
        return self.diffusion + min(self.taylor_dispersion, early)

    @property
    def straggling(self) -> float:
        return 1 / math.sqrt(max(12 * self.mixing, 16)) if self.taylor_dispersion else 0.0
