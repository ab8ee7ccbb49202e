"""A network's segments and ports."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from analytic.aliases import CubicMetresPerSecond, Metres, Pascals
from analytic.inputs.checks import positive, signed
from analytic.inputs.errors import refusal
from analytic.inputs.fields import settle_fields


@dataclass(frozen=True, kw_only=True)
class Segment:
    """A round pipe, or a rectangular duct. With a `flow_rate`, it holds a pump."""

    from_: str
    to: str
    length: Metres
    radius: Metres | None = None
    height: Metres | None = None
    width: Metres | None = None
    flow_rate: CubicMetresPerSecond | None = None

    def __post_init__(self) -> None:
        sizes = dict.fromkeys(("length", "radius", "height", "width"), _size)
        settle_fields(
            self, "channel.segments", from_=node_name, to=node_name, flow_rate=signed, **sizes
        )
        is_round = self.radius and not (self.height or self.width)
        if not (is_round or (self.height and self.width and not self.radius)):
            cause = "{channel.segments} needs either a radius, or a height and a width."
            raise refusal(cause, advice="Give one or the other.")


@dataclass(frozen=True, kw_only=True)
class Port:
    """Where fluid enters or leaves. An `inflow` that is negative draws fluid off."""

    node: str
    inflow: CubicMetresPerSecond | None = None
    pressure: Pascals | None = None

    def __post_init__(self) -> None:
        settle_fields(self, "channel.ports", node=node_name, inflow=signed, pressure=signed)
        if (self.inflow is None) == (self.pressure is None):
            raise refusal(
                "{channel.ports}, at the node {node!r}, needs either an inflow or a pressure.",
                advice='For an open end, give pressure = "0 Pa" alone.',
                node=self.node,
            )


def node_name(key: str, value: object) -> str:
    """Text. A whole number is a name too."""
    if isinstance(value, float) and value.is_integer():  # as pandas gives it beside a gap
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | Integral) or not str(value).strip():
        cause = "{key} must be a node's name, in words or as a whole number, not {value!r}."
        raise refusal(cause, key=key, value=value)
    return str(value).strip()


def _size(key: str, value: object) -> float:
    if not 1e-12 < (size := positive(key, value)) < 1e6:
        raise refusal("{key} is beyond any scale.", key=key, advice="Check its unit.")
    return size
