"""The physical parameters that a receiver can estimate."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from analytic.channel import Channel
from analytic.checks import InputError, choice, listed
from analytic.frame import Frame

# By name, with the SI unit. "molecules" is the frame's; the others are the channel's.
PARAMETERS = {
    "distance": "m",
    "velocity": "m/s",
    "diffusion": "m^2/s",
    "k_on": "1/(M*s)",
    "k_off": "1/s",
    "receptor_concentration": "M",
    "molecules": "",
}


def checked_parameters(key: str, names: Iterable[str]) -> tuple[str, ...]:
    each = listed(key, [names] if isinstance(names, str) else names, '["distance", "velocity"]')
    if len({choice(key, name, PARAMETERS) for name in each}) < len(each):
        raise InputError(f"{key} names a parameter twice. Name each once.")
    return each


def value_of(name: str, channel: Channel, frame: Frame) -> float:
    return float(getattr(frame if name == "molecules" else channel, name))


def with_values(channel: Channel, values: Mapping[str, float]) -> Channel:
    """`channel` with those of `values` that are a channel's."""
    own: dict[str, Any] = {name: values[name] for name in values if name != "molecules"}
    return replace(channel, **own)
