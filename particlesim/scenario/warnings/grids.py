"""Warnings about a point's grid: its time step, its cells and its length."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.rounding import divisor
from analytic.geometry.transit import is_distorting
from analytic.inputs.checks import spell
from analytic.inputs.diagnostics import Diagnostic
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO
from analytic.pulse import pulse_of
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.findings import Check, Finding, worst

_NEAR_LIMIT = 0.95  # the chance of leaving a state in one step
_PROMISED_ERROR = 0.01  # of a chosen grid
_OUTLET_SHOWS = 0.02  # of the peak
_SHAPING = ("channel.dx", "frame.sampling_interval")


def step_at_limit(point: Point) -> Finding:
    dt, leaving = point.grid.dt, max(grid.hop_chance() for grid in extremes(point))
    if leaving <= _NEAR_LIMIT or not point.grid.diffusion:  # pure drift is exact at the limit
        return None
    shorter = spell(divisor([point.frame.sampling_interval], 0.9 * dt / leaving), "s")
    return leaving, Diagnostic(
        "{channel.dt} = {dt} is at its limit: a molecule leaves its cell with the probability "
        "{leaving:.3g} in each step, so that every other cell can stay empty.",
        dt=spell(dt, "s"),
        leaving=leaving,
        fix={"channel.dt": AUTO if point.events or point.frame.release_duration else shorter},
    )


def distorted(point: Point) -> Finding:
    if step_at_limit(point):
        return None
    return worst(_distortion(point, grid) for grid in extremes(point))


def _distortion(point: Point, grid: Grid) -> Finding:
    is_chosen, error = "channel.dx" in point.chosen, grid.grid_error()
    if not (is_distorting(grid) or (is_chosen and (error or 0) > _PROMISED_ERROR)):
        return None
    facts = [] if error is None else [f"it is off by about {error:.1%} of its peak"]
    if grid.effective_diffusion > grid.diffusion:
        facts.append(f"upwind hops raise D to {grid.effective_diffusion:.3g} m^2/s")
    cause = Diagnostic("The grid distorts the response: {facts}.", facts=", and ".join(facts))
    if graph := grid.graph():
        finest = spell(float(f"{min(graph.segments['length'] / graph.segments['cells']):.2g}"), "m")
        cells = {"channel.dx": finest if is_chosen else AUTO, "channel.cells": AUTO}
        return error or 1.0, cause.with_fix(cells | {"channel.dt": AUTO})
    sizes = ["channel.dx", "channel.dy"] if grid.has_lanes else ["channel.dx"]
    growth = ["channel.growth"] if point["channel.growth"] else []
    keys = [*sizes, *growth, "channel.dt"]
    if not grid.diffusion and grid.effective_diffusion:
        still = (
            f"species.{n}" for n, each in enumerate(point.frame.species) if each.diffusion == 0
        )
        key = f"{next(still, 'channel')}.diffusion"
        return 1.0, cause.with_advice("Give {key} its real value.", key=key)
    if not is_chosen or not set(growth) <= set(point.chosen):
        is_upwind = grid.effective_diffusion > grid.diffusion
        scheme = {"channel.advection": "central"} if is_upwind else {}
        keys += ["channel.taper"] if point["channel.taper"] else []
        return error or 1.0, cause.with_fix(dict.fromkeys(keys, AUTO) | scheme)
    if "channel.dt" not in point.chosen:
        return error or 1.0, Diagnostic(
            "{cause} The time step allows no finer one.", cause=cause, fix={"channel.dt": AUTO}
        )
    finer = {key: spell((point[key] or grid.dx) / 2, "m") for key in sizes}
    finer |= {key: point[key] / 2 for key in growth} | {"channel.dt": AUTO}
    finer |= {
        key: point[key] for key in ("channel.advection", "channel.taper") if key in point.chosen
    }
    if "channel.receiver_length" in point.chosen or grid.is_one_cell:
        finer["channel.receiver_length"] = spell(grid.receiver_length or grid.dx, "m")
    return error or 1.0, Diagnostic(
        "{cause} A finer one is slow, but can be had.", cause=cause, fix=finer
    )


def early_outlet(point: Point) -> Finding:
    """The paper's outlet drains a pulse that a longer channel would keep."""
    grid = point.grid
    if "channel.length" not in point.inherited:
        return None
    beyond = grid.length - max(each.position for each in grid.sensors)
    if grid.velocity * beyond > 7 * grid.diffusion or step_at_limit(point):
        return None
    if (gap := _outlet_effect(grid, replace(point.frame, molecules=1))) <= _OUTLET_SHOWS:
        return None
    return gap, Diagnostic(
        "{channel.length} was left out, so the channel ends at the paper's {length}. That changes "
        "the pulse by {gap:.0%} of its peak; give the real length if it does end nearby.",
        length=spell(grid.length, "m"),
        gap=gap,
        fix={"channel.length": AUTO},
    )


def _outlet_effect(grid: Grid, frame: Frame) -> float:
    """The largest gap to an endless channel's pulse while it passes, over its peak."""
    try:
        own, endless = (
            pulse_of(each, frame) for each in (grid, grid.changed(length=4 * grid.length))
        )
    except InputError:  # too many cells
        return 0.0
    times = np.linspace(0, max(endless.end, min(frame.symbol_interval, endless.times[-1])), 200)
    return float(np.abs(own.at(times) - endless.at(times)).max() / (endless.peak or 1.0))


def sweep_checks(points: Sequence[Point]) -> list[Check]:
    """Those that compare points, as for a step in a curve that is not the physics'."""
    chosen = {key for point in points for key in point.chosen}
    cells = {point.grid.dx for point in points if point.grid.is_one_cell}
    is_always_ignored = all(point.ignored for point in points)

    def mixed(point: Point) -> Finding:
        if not (keys := [key for key in _SHAPING if key in chosen and key in point.inherited]):
            return None
        return len(keys), Diagnostic(
            "The paper's {keys: and } is used here, but one is chosen at other points, which can "
            "put a step in the curves.",
            keys=keys,
            fix=dict.fromkeys(keys, AUTO),
        )

    def resized(point: Point) -> Finding:
        if len(cells) < 2 or not point.grid.is_one_cell or not point.grid.chooses_grid:
            return None
        return 1.0, Diagnostic(
            "The receiver is one cell long, so the sweep of {channel.dx} changes its size too.",
            fix={"channel.receiver_length": spell(max(cells), "m")},
        )

    def ignored(point: Point) -> Finding:
        return (1.0, point.ignored) if point.ignored and is_always_ignored else None

    return [mixed, resized, ignored]
