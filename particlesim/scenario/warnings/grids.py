"""Warnings about a point's grid: its time step, its cells and its length."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.rounding import divisor
from analytic.geometry.transit import is_distorting
from analytic.inputs.checks import spell
from analytic.inputs.errors import InputError, advised
from analytic.inputs.fields import AUTO
from analytic.pulse import pulse_of
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding

_NEAR_LIMIT = 0.95  # the chance of leaving a state in one step
_PROMISED_ERROR = 0.01  # of a chosen grid
_OUTLET_SHOWS = 0.02  # of the peak
_SHAPING = ("channel.dx", "frame.sampling_interval")


@lru_cache(maxsize=256)
def _leaving(channel: Geometry) -> float:
    return channel.hop_chance()


def step_at_limit(point: Point) -> Finding:
    dt, leaving = point.channel.dt, max(map(_leaving, extremes(point)))
    if leaving <= _NEAR_LIMIT or not point.channel.diffusion:  # pure drift is exact at the limit
        return None
    shorter = spell(divisor([point.frame.sampling_interval], 0.9 * dt / leaving), "s")
    return leaving, advised(
        f"channel.dt = {spell(dt, 's')} is at its limit: a molecule leaves its cell with the "
        f"probability {leaving:.3g} in each step, so that every other cell can stay empty.",
        {"channel.dt": AUTO if point.events or point.frame.release_duration else shorter},
    )


def distorted(point: Point) -> Finding:
    if step_at_limit(point):
        return None
    return max(filter(None, (_distortion(point, c) for c in extremes(point))), default=None)


def _distortion(point: Point, channel: Geometry) -> Finding:
    is_chosen, error = "channel.dx" in point.chosen, channel.grid_error()
    if not (is_distorting(channel) or (is_chosen and (error or 0) > _PROMISED_ERROR)):
        return None
    facts = [] if error is None else [f"it is off by about {error:.1%} of its peak"]
    if channel.effective_diffusion > channel.diffusion:
        facts.append(f"upwind hops raise D to {channel.effective_diffusion:.3g} m^2/s")
    cause = f"The grid distorts the response: {', and '.join(facts)}."
    sizes = ["channel.dx", "channel.dy"] if channel.has_lanes else ["channel.dx"]
    growth = ["channel.growth"] if point["channel.growth"] else []
    keys = [*sizes, *growth, "channel.dt"]
    if not channel.diffusion and channel.effective_diffusion:
        return 1.0, f"{cause} Give channel.diffusion its real value."
    if not is_chosen or not set(growth) <= set(point.chosen):
        is_upwind = channel.effective_diffusion > channel.diffusion
        scheme = {"channel.advection": "central"} if is_upwind else {}
        keys += ["channel.taper"] if point["channel.taper"] else []
        return error or 1.0, advised(cause, dict.fromkeys(keys, AUTO) | scheme)
    if "channel.dt" not in point.chosen:
        return error or 1.0, advised(
            f"{cause} The time step allows no finer one.", {"channel.dt": AUTO}
        )
    finer = {key: spell((point[key] or channel.dx) / 2, "m") for key in sizes}
    finer |= {key: point[key] / 2 for key in growth} | {"channel.dt": AUTO}
    finer |= {
        key: point[key] for key in ("channel.advection", "channel.taper") if key in point.chosen
    }
    if "channel.receiver_length" in point.chosen or channel.is_one_cell:
        finer["channel.receiver_length"] = spell(channel.receiver_length or channel.dx, "m")
    return error or 1.0, advised(f"{cause} A finer one is slow, but can be had.", finer)


def cut_short(point: Point) -> Finding:
    """The paper's outlet drains a pulse that a longer channel would keep."""
    channel = point.channel
    is_swept_away = channel.velocity * (channel.length - channel.distance) > 7 * channel.diffusion
    if "channel.length" not in point.inherited or is_swept_away or step_at_limit(point):
        return None
    if (gap := _outlet_effect(channel, replace(point.frame, molecules=1))) <= _OUTLET_SHOWS:
        return None
    cause = (
        f"channel.length was left out, so the channel ends at the paper's "
        f"{spell(channel.length, 'm')}. That changes the pulse by {gap:.0%} of its peak; give the "
        "real length if it does end nearby."
    )
    return gap, advised(cause, {"channel.length": AUTO})


@lru_cache(maxsize=256)
def _outlet_effect(channel: Geometry, frame: Frame) -> float:
    """The largest gap to an endless channel's pulse while it passes, over its peak."""
    try:
        own, endless = (
            pulse_of(each, frame) for each in (channel, channel.changed(length=4 * channel.length))
        )
    except InputError:  # too many cells
        return 0.0
    times = np.linspace(0, max(endless.end, min(frame.symbol_interval, endless.times[-1])), 200)
    return float(np.abs(own.at(times) - endless.at(times)).max() / (endless.peak or 1.0))


def sweep_checks(points: Sequence[Point]) -> list[Check]:
    """Those that compare points, as for a step in a curve that is not the physics'."""
    chosen = {key for point in points for key in point.chosen}
    cells = {point.channel.dx for point in points if point.channel.is_one_cell}
    is_always_overruled = all(point.overruled for point in points)

    def mixed(point: Point) -> Finding:
        if not (keys := [key for key in _SHAPING if key in chosen and key in point.inherited]):
            return None
        cause = (
            f"The paper's {' and '.join(keys)} is used here, but one is chosen at other points, "
            "which can put a step in the curves."
        )
        return len(keys), advised(cause, dict.fromkeys(keys, AUTO))

    def resized(point: Point) -> Finding:
        if len(cells) < 2 or not point.channel.is_one_cell or not point.channel.chooses_grid:
            return None
        cause = "The receiver is one cell long, so the sweep of channel.dx changes its size too."
        return 1.0, advised(cause, {"channel.receiver_length": spell(max(cells), "m")})

    def overruled(point: Point) -> Finding:
        return (1.0, point.overruled) if point.overruled and is_always_overruled else None

    return [mixed, resized, overruled]
