"""What choosing a grid takes in a duct and in a pipe alike."""

import math
from collections.abc import Callable, Set
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from analytic.geometry.grid import Grid, grid_for
from analytic.geometry.interface import Demands, is_placed, sensors_of
from analytic.geometry.sensor import RATES
from analytic.geometry.straight.request import AnyStraight, Straight
from analytic.geometry.transit import is_affordable, rough_timing
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO

Errors = tuple[float, float]  # of the peak: those of the cells along and across the flow

TARGET = 0.008  # of the peak: short of 1%, since the error is itself an estimate
LEAVING = 0.1  # the chance to leave a cell in one step. A shorter Δt costs the engines nothing


def effluent_on_grid(channel: AnyStraight, demands: Demands) -> AnyStraight:
    """The grid that resolves the concentration resolves its flux."""
    passive = grid_for(replace(channel, sensor="passive"), demands).channel
    return cast(AnyStraight, passive.changed(sensor="effluent", receiver_length=None))


def with_cells(channel: AnyStraight, free: Set[str], values: dict[str, Any]) -> AnyStraight:
    """`channel` on chosen cells. If even those are too many, it is the length that must give."""
    try:
        return channel.changed(**values)
    except InputError as error:
        is_chosen = "dx" in free and ("dy" in free or not values["dy"])
        if "cells" not in error.diagnostic.values or not is_chosen or "length" in free:
            raise
        raise InputError(error.diagnostic.with_fix({"channel.length": AUTO})) from None


def refined(
    grid: AnyStraight,
    is_free: tuple[bool, bool],
    regrid: Callable[[float, Any], AnyStraight],
    errors_of: Callable[[AnyStraight], Errors | None],
) -> AnyStraight:
    """Shrink the cells until the estimated error meets the target, as if it fell as their square.

    `is_free` says whether dx and dy may shrink, and `regrid` makes a grid of given ones.
    """
    for _ in range(30 if any(is_free) and is_affordable(Grid(grid)) else 0):
        errors = errors_of(grid)
        if (
            errors is None
            or sum(e for e, may in zip(errors, is_free, strict=True) if may) <= TARGET
        ):
            break
        # Each direction may use what the other leaves, and at least half.
        shares = [max(TARGET - other, TARGET / 2) for other in errors[::-1]]
        along, across = (
            min(max(math.sqrt(share / error), 0.5), 0.9) if may and error > share else 1.0
            for error, share, may in zip(errors, shares, is_free, strict=True)
        )
        try:
            finer = regrid(grid.dx * along, grid.dy and grid.dy * across)
        except InputError:  # the user's own dt allows no finer cell, or it is over the limit
            break
        if finer == grid or Grid(finer).hop_chance() > 0.9 or not is_affordable(Grid(finer)):
            break
        grid = finer
    return grid


def extremes(channel: Straight, demands: Demands) -> tuple[dict[str, Any], dict[str, Any]]:
    """The channel's fields, with the least and with the greatest value of each parameter.

    Of several sensors, they have the nearest and the farthest, and the shortest and the longest.
    "binding" and "unbinding" are the largest rates of any sensor, in 1/s, and "kinds" are theirs.
    """
    low, high = dict(vars(channel)), dict(vars(channel))
    own = [each._asdict() for each in sensors_of(channel)]
    for name, least, greatest in demands.ranges:
        if "." in name:
            _, number, key = name.split(".")
            own[int(number)][key] = max(own[int(number)][key], greatest)
            continue
        # No grid resolves a bound near zero, and a value so far off is never a likely hypothesis.
        low[name] = min(low[name] or 0, max(least, (low[name] or 0) / 4))
        high[name] = max(high[name] or 0, greatest)
        for sensor in own if name in RATES else ():
            sensor[name] = max(sensor[name], greatest)
    low["diffusion"] = min(low["diffusion"], demands.least_diffusion)
    binding = [each for each in own if each["sensor"] == "binding"]
    high["binding"] = max((s["k_on"] * s["receptor_concentration"] for s in binding), default=0.0)
    high["unbinding"] = max((each["k_off"] for each in binding), default=0.0)
    high["kinds"] = channel._kinds
    if is_placed(channel):
        sizes = [each["receiver_length"] for each in own if each["receiver_length"]]
        low["receiver_length"], high["receiver_length"] = (
            f(sizes, default=None) for f in (min, max)
        )
        starts = [channel.position or 0.0, *(v for name, v in demands.cases if name == "position")]
        places = [each.position for each in sensors_of(channel)]
        nearest = min(abs(place - start) for place in places for start in starts)
        low["distance"] = max(nearest + low["distance"] - channel.distance, nearest / 4)
        last = max(each["position"] for each in own) + high["distance"] - channel.distance
        high["distance"] = max(last, high["position"] or 0.0, *starts)
    return low, high


def with_size(channel: AnyStraight, size: float) -> dict[str, float]:
    """The change that gives `size` to the sensors which would else shrink with the cells."""
    needs = (not (s.receiver_length or channel._is_plane(s)) for s in sensors_of(channel))
    return {"receiver_length": size} if any(needs) else {}


def sampled_cell(low: dict[str, Any], demands: Demands) -> float:
    """A receiver is smaller than its cell only if molecules change cell between samples."""
    if not (demands.intervals and low["receiver_length"]):
        return math.inf
    sampling = demands.intervals[0]
    reach = math.sqrt(0.4 * low["diffusion"] * sampling) + low["velocity"] * sampling / 5
    return float(max(reach, low["receiver_length"]))


def open_length(
    low: dict[str, Any], high: dict[str, Any], demands: Demands, dx: float, slack: float
) -> float:
    """So long that the outlet changes the response by about 0.1% of its peak, or 1% of its tail.

    `slack` is the depth of the slow flow by the walls, in which molecules can go upstream.
    """
    farthest, diffusion = max(high["distance"], dx), high["diffusion"]
    if demands.seeks_distance:  # the end of the search must not give the truth away
        farthest = 2.0 ** math.ceil(math.log2(farthest) + 0.5)
    arrival = rough_timing(farthest, low["velocity"], diffusion)[0]
    margins = [300 * farthest, 2.2 * math.sqrt(diffusion * max(demands.duration, 10 * arrival))]
    if low["velocity"]:
        margins.append(7 * diffusion / low["velocity"] + 2 * slack)
    if low["degradation"]:
        margins.append(3.5 * math.sqrt(diffusion / low["degradation"]))
    length = farthest + (high["receiver_length"] or 0) + min(margins) + 3 * dx
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(unit * math.ceil(length / unit))


def worst_errors(
    errors_of: Callable[[AnyStraight], Errors | None], demands: Demands, grid: AnyStraight
) -> Errors | None:
    """At the channel's own values, and where the pulse is sharpest, on and off a grid point."""
    cases, (low, high) = [grid], extremes(grid, demands)
    sharpest = {"velocity": high["velocity"], "diffusion": low["diffusion"]}
    nearest = max(low["distance"], grid.distance_range[0])
    offsets = (0, grid.dx / 2)[: 1 + (low["distance"] < high["distance"])]
    places: list[dict[str, float]] = [{"distance": nearest + offset} for offset in offsets]
    if is_placed(grid):
        places = [{}, *({name: value} for name, value in demands.cases if "position" in name)]
    for place in places:
        with suppress(InputError):  # refused where the receiver is checked
            cases.append(grid.changed(**sharpest, **place))
    each = [errors for case in dict.fromkeys(cases) if (errors := errors_of(case))]
    return max(each, key=sum, default=None)
