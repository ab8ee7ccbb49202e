"""The physical parameters that a receiver can estimate."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from analytic.aliases import Integers
from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Geometry, assigned_value, is_built_in, is_placed, open_keys
from analytic.geometry.sensor import RATES
from analytic.inputs.checks import choice, listed
from analytic.inputs.diagnostics import Key
from analytic.inputs.errors import InputError, refusal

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
    "position": "m",
}
OWN_PARAMETERS = ("distance", "molecules", "position")  # of each transmitter
# Those of one entry in a list of the channel's, as in "segments.3.radius".
LISTED = {
    "sensors": {name: PARAMETERS[name] for name in ("position", *RATES)},
    "segments": {"radius": "m", "height": "m", "width": "m", "flow_rate": "m^3/s"},
    "ports": {"inflow": "m^3/s", "pressure": "Pa"},
}
UNITS = PARAMETERS | LISTED["segments"] | LISTED["ports"]  # by `quantity_of` a parameter
SIGNED = ("flow_rate", "inflow", "pressure")  # these may be negative
_LISTED = re.compile(rf"({'|'.join(LISTED)})\.(?:0|[1-9]\d{{0,8}})\.(\w+)")


def is_parameter(name: object) -> bool:
    match = _LISTED.fullmatch(str(name))
    return match[2] in LISTED[match[1]] if match else name in PARAMETERS


def in_usual_order(names: Iterable[str]) -> list[str]:
    """Those that are parameters: as in `PARAMETERS`, and then the listed ones as they come."""
    given = [name for name in names if is_parameter(name)]
    return [name for name in PARAMETERS if name in given] + [name for name in given if "." in name]


def quantity_of(name: str) -> str:
    """What a parameter measures: "radius" for "segments.3.radius"."""
    return name.rpartition(".")[2]


def parameter_unit(name: str) -> str:
    return UNITS[quantity_of(name)]


def parameter_key(name: str) -> str:
    """The scenario's key that sets it."""
    if name.startswith("sensors."):
        return name
    return f"frame.{name}" if name == "molecules" else f"channel.{name}"


def checked_parameter(key: str, name: object) -> str:
    if isinstance(name, str) and "." in name:
        if is_parameter(name := name.removeprefix("channel.")):
            return name
        lists = (f"{listing}.N.{'|'.join(names)}" for listing, names in LISTED.items())
        advice = "One entry of a list is named by its number N: {lists}."
        raise refusal(
            "{key} cannot be {name!r}.", advice=advice, key=key, name=name, lists=", ".join(lists)
        )
    if isinstance(name, str) and name in UNITS.keys() - PARAMETERS.keys():
        listing = "ports" if name in LISTED["ports"] else "segments"
        advice = 'In a network, say whose it is, as in "{listing}.0.{name}".'
        raise refusal(
            "{key} cannot be {name!r}.", advice=advice, key=key, name=name, listing=listing
        )
    return choice(key, name, PARAMETERS)


def checked_parameters(key: str, names: Iterable[str]) -> tuple[str, ...]:
    each = listed(key, [names] if isinstance(names, str) else names, '["distance", "velocity"]')
    each = tuple(checked_parameter(key, name) for name in each)
    if len(set(each)) < len(each):
        raise refusal("{key} names a parameter twice.", advice="Name each once.", key=key)
    return each


def parameter_indices(names: Sequence[str], transmitters: int) -> Integers:
    """Where each transmitter's parameters lie in the vector of all unknowns; shape (T, P).

    Each has its own place and release. The other parameters are the medium's, and shared.
    """
    indices = np.tile(np.arange(len(names)), (transmitters, 1))
    is_own = np.isin(names, OWN_PARAMETERS)
    later = len(names) + np.arange((transmitters - 1) * is_own.sum())
    indices[1:, is_own] = later.reshape(transmitters - 1, is_own.sum())
    return indices


def require_parameters(
    channel: Geometry, names: Sequence[str], key: str = "receiver.estimate", regrids: bool = False
) -> None:
    """Raise unless each of the `names`, which `key` gave, can be estimated in this channel.

    A caller that `regrids` lays a new grid for each distance, and so needs no `mixture`.
    """
    for name in set(names) - {"molecules", *channel.parameters}:
        if name == "position" and is_built_in(channel) and hasattr(channel, name):
            raise _without_position(channel)
        if "." in name:
            cause = "{name} cannot be estimated: there is no such entry, or it has no such value."
            raise refusal(cause, advice="Leave it out of {key}.", name=Key(name), key=key)
        if not _is_unlisted(channel, name):
            advice = "Leave it out of {key}."
            raise refusal("This channel has no {name}.", name=name, key=key, advice=advice)
        advice = "Add it there, or leave it out of {key}."
        if name == "distance":  # which some receivers estimate unasked
            advice = "Add it there, and define `mixture` and `transfer`."
            if key == "receiver.estimate":
                advice += (
                    ' Or set {receiver.candidates} = "known", and let {key} name only other '
                    "parameters; tracking needs one."
                )
        raise refusal(
            "{owner}.parameters does not list {name}, so it cannot be estimated.",
            advice=advice,
            owner=type(channel).__name__,
            name=name,
            key=key,
        )
    if "distance" in names and not regrids and _is_stepwise(channel):
        raise refusal(
            "{owner}.states() is the same for all distances within a cell, so the distance cannot "
            "be estimated.",
            advice="Define `mixture` and `transfer`, and let `states` return "
            '`States.mixed(self.mixture())`; see "Adding a geometry" in docs/development.md.',
            owner=type(channel).__name__,
        )


def _without_position(channel: Geometry) -> InputError:
    if not is_placed(channel):
        cause = "The transmitter has no position, but a distance."
        return refusal(cause, advice="Give it one in {[[transmitters]]}, or use the distance.")
    return refusal(
        "The transmitter is at a node, so it has no length along which to move or to be sought.",
        advice="Place it on a segment, as in position = {example}; or, to sense another value, "
        "name that in {receiver.estimate}.",
        example='{ segment = 0, at = "40 um" }',
    )


def require_changeable(channel: Geometry, name: str) -> None:
    if name not in channel.parameters and is_built_in(channel):
        if name == "position" and hasattr(channel, name):
            raise _without_position(channel)
        if "." in name or is_placed(channel):
            cause = "This channel has no {name} for an event to change."
            raise refusal(cause, name=name, advice="Check {events.set}.")
    if _is_unlisted(channel, name):
        raise refusal(
            "{owner}.parameters does not list {name}, so no event can change it.",
            advice="Add it there.",
            owner=type(channel).__name__,
            name=name,
        )


def _is_unlisted(channel: Geometry, name: str) -> bool:
    """Whether a user's geometry has this field, but leaves it out of its `parameters`."""
    return not is_built_in(channel) and name in vars(channel) and name not in channel.parameters


def _is_stepwise(channel: Geometry) -> bool:
    """Whether a user's geometry rounds the distance, so that the response has no slope in it."""
    if is_built_in(channel) or open_keys(channel):
        return False
    (low, high), here = channel.distance_range, channel.states()
    nearby = (channel.distance + share * channel.dx for share in (-1e-4, 1e-4))
    others = (channel.changed(distance=each).states() for each in nearby if low <= each <= high)
    return any(all(map(np.array_equal, here, other)) for other in others)


def value_of(name: str, channel: Geometry, frame: Frame) -> float:
    return float(frame.molecules if name == "molecules" else assigned_value(channel, name) or 0.0)


def with_values(grid: Grid, values: Mapping[str, float]) -> Grid:
    """The same grid, with those of `values` that are a channel's."""
    own = own_fields(grid.channel, values)
    return grid.changed(**own) if own else grid


def own_fields(channel: Geometry, values: Mapping[str, float]) -> dict[str, Any]:
    """`values` without the frame's. Raises if this geometry lacks one."""
    own = {name: values[name] for name in values if name != "molecules"}
    for name in own.keys() - vars(channel).keys() - {"distance"}:
        if name not in channel.parameters:
            raise InputError(f"A {channel.geometry} has no {name}. Leave it out.")
    return own


def own_values(frame: Frame) -> list[dict[str, Any]]:
    """For each species of the alphabet, what it has in place of the channel's values."""
    count = frame.shares.shape[2]
    given = [each.own for each in frame.species[:count]]
    return given + [{} for _ in range(count - len(given))]


def require_one_rate(channel: Geometry, frame: Frame, names: Iterable[str]) -> None:
    """Raise if one of `names` is a sensor's rate that it takes from each species."""
    for name in (name for name in names if name.startswith("sensors.")):
        _, number, rate = name.split(".")
        is_inherited = getattr(vars(channel)["sensors"][int(number)], rate) is None
        if is_inherited and any(rate in own for own in own_values(frame)):
            raise refusal(
                "{name} is not one value, since the sensor takes it from each of the species.",
                advice="Give the sensor its own, which then holds for all species.",
                name=Key(name),
            )


def species_grids(grid: Grid, frame: Frame) -> list[Grid]:
    """The grid with each species' own values."""
    grids = []
    for index, own in enumerate(own_values(frame)):
        try:
            grids.append(with_values(grid, own))
        except InputError as error:
            problem = error.diagnostic.within("For {key} {n}: ", key="species", n=index)
            raise InputError(problem) from None
    return grids
