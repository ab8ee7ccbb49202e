"""The physical parameters that a receiver can estimate."""

from collections.abc import Iterable, Mapping
from typing import Any

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import choice, listed
from analytic.inputs.errors import InputError

# By name, with the SI unit. "molecules" is the frame's; the others are the channel's.
PARAMETERS = {
    "distance": "m",
    "velocity": "m/s",
    "diffusion": "m^2/s",
    "k_on": "1/(M*s)",
    "k_off": "1/s",
    "receptor_concentration": "M",
    "adsorption": "m/s",
    "molecules": "",
}


def checked_parameters(key: str, names: Iterable[str]) -> tuple[str, ...]:
    each = listed(key, [names] if isinstance(names, str) else names, '["distance", "velocity"]')
    if len({choice(key, name, PARAMETERS) for name in each}) < len(each):
        raise InputError(f"{key} names a parameter twice. Name each once.")
    return each


def require_parameters(channel: Geometry, names: Iterable[str]) -> None:
    for name in set(names) - {"molecules", *channel.parameters}:
        raise InputError(f"This channel has no {name}. Leave it out of receiver.estimate.")


def value_of(name: str, channel: Geometry, frame: Frame) -> float:
    return float(getattr(frame if name == "molecules" else channel, name))


def with_values(channel: Geometry, values: Mapping[str, float]) -> Geometry:
    """`channel` on the same grid, with those of `values` that are a channel's."""
    return channel.changed(**own_fields(channel, values))


def own_fields(channel: Geometry, values: Mapping[str, float]) -> dict[str, Any]:
    """`values` without the frame's. Raises if this geometry lacks one."""
    own = {name: values[name] for name in values if name != "molecules"}
    for name in own.keys() - vars(channel).keys():
        raise InputError(f"A {channel.geometry} has no {name}. Leave it out.")
    return own
