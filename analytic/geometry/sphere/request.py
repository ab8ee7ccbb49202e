"""What a user may ask of a sphere, and the checks of it that need no grid."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from analytic.aliases import Metres, MetresPerSecond, PerSecond, Seconds, SquareMetresPerSecond
from analytic.geometry.interface import Geometry, left_out, settle_channel
from analytic.geometry.sensor import checked_background
from analytic.inputs.checks import choice, positive, real, spell
from analytic.inputs.diagnostics import Diagnostic, unused
from analytic.inputs.errors import refuse
from analytic.inputs.fields import (
    AUTO,
    OPEN,
    Check,
    DefaultNumber,
    DefaultWord,
    settle,
    size_or_auto,
)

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
class SphericalReceiver(Geometry):
    """The fields of `Sphere`, which describes them."""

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
        # The sensor and its rates are each other's defaults.
        missing = left_out(self)
        no_rates = [name for name in _RATES if name in missing or getattr(self, name) is None]
        settle(self, **{name: getattr(SphericalReceiver, name) for name in no_rates})
        settle_channel(self, _CHECKS)
        if "sensor" in missing:
            settle(self, sensor="absorbing" if len(no_rates) == len(_RATES) else "binding")
        if self.sensor != "binding":
            settle(self, **dict.fromkeys(no_rates))
        refuse(self._problems())

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("distance", "diffusion", *_RATES * (self.sensor == "binding"))

    @property
    def contact_distance(self) -> float:
        return self.receiver_radius

    @property
    def gap(self) -> float:
        """From the source to the receiver's surface, in m."""
        return self.distance - self.receiver_radius

    def _problems(self) -> Iterator[Diagnostic]:
        if self.gap <= 0:
            yield Diagnostic(
                "{channel.distance} = {distance} puts the source in or on the receiver, whose "
                "radius is {radius}.",
                distance=spell(self.distance, "m"),
                radius=spell(self.receiver_radius, "m"),
                advice="It is measured from the centre, so add the radius to the gap.",
            )
        for name in _RATES:
            if self.sensor != "binding" and getattr(self, name) is not None:
                since = f"the sensor is {self.sensor}"
                yield unused(f"channel.{name}", since=since, fix={"channel.sensor": "binding"})
        for name in ("diffusion", "receiver_radius", "distance"):
            if getattr(self, name) and not 1e-30 < getattr(self, name) < 1e15:
                key = f"channel.{name}"
                yield Diagnostic("{key} is beyond any scale.", key=key, advice="Check its unit.")
        if not isinstance(self.growth, str) and self.growth > 1:
            cause = "{channel.growth} is {growth:g}, but must be a share of at most 1."
            yield Diagnostic(cause, growth=self.growth, fix={"channel.growth": AUTO})
