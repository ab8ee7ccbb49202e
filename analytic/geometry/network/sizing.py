"""Choose each segment's cell and the time step, and estimate a grid's error."""

import itertools
import math
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Demands, open_keys
from analytic.geometry.network.request import MAX_CELLS, NetworkRequest
from analytic.geometry.rounding import divisor
from analytic.geometry.sensor import OnSegment
from analytic.geometry.store import kept
from analytic.geometry.straight.sizing import LEAVING, TARGET
from analytic.geometry.transit import AFFORDABLE, gaps, is_affordable, rough_timing, time_axis, work
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import Rows

AnyNetwork = TypeVar("AnyNetwork", bound=NetworkRequest)

_CELLS_A_PULSE = 12  # in its width, at a fineness of 1
_UPWIND_SHARE = 0.02  # of a pulse's variance, that upwind hops may add
_MATTERS = 8.0  # a way that takes so many times the quickest, beyond which cells grow quickly
_COARSE = 0.12  # the first fineness: many ways can make a pulse far wider than the quickest does
_MOST_ROUNDS = 12


def cell_counts(channel: NetworkRequest) -> Integers:
    """Each segment's intervals: as `cells` has them, or more if they would be longer than `dx`."""
    fewest = np.ceil(channel._flows.lengths / channel.dx - 1e-9)
    return np.asarray(np.maximum(channel.cells, fewest), dtype=np.int64)


def choose_grid(channel: AnyNetwork, demands: Demands) -> AnyNetwork:
    """Where `dx` and `cells` are both open, refine all segments until the error is small enough."""
    free = open_keys(channel)
    channel = channel.changed(position=channel._source)  # so that no event moves it
    cases = [channel, *(channel.changed(**{name: value}) for name, value in demands.cases)]
    if not {"dx", "cells"} <= set(free):
        counts = np.ones(len(channel.segments)) if "cells" in free else np.array(channel.cells)
        if "dx" not in free:
            counts = np.maximum(counts, np.ceil(channel._flows.lengths / channel.dx - 1e-9))
        return _on_cells(channel, counts, cases, demands)
    grid, fineness = _on_cells(channel, _counts(cases, demands, _COARSE), cases, demands), _COARSE
    for _ in range(0 if demands.is_unrefined else _MOST_ROUNDS):
        each = (grid_error(grid.changed(**{name: value})) for name, value in demands.cases)
        error = max(error or 0.0 for error in (grid_error(grid), *each))
        if error <= TARGET:
            break
        fineness *= min(max(math.sqrt(error / TARGET), 1.15), 2.0)
        try:
            finer = _on_cells(channel, _counts(cases, demands, fineness), cases, demands)
        except InputError:  # too many cells, or the user's own dt allows no finer ones
            break
        if not is_affordable(Grid(finer)):
            break
        grid = finer
    return grid


def _counts(cases: list[AnyNetwork], demands: Demands, fineness: float) -> Floats:
    sizes = np.min([_cell_sizes(case, demands, fineness) for case in cases], axis=0)
    return np.asarray(np.maximum(np.ceil(cases[0]._flows.lengths / sizes - 1e-9), 1))


def _cell_sizes(channel: NetworkRequest, demands: Demands, fineness: float) -> Floats:
    """A cell must be short beside the pulse, which widens as the root of the time on the way.

    Beyond Δx = 2 D / v, hops are upwind, and add Δx / v − 2 D / v² to the variance of the travel
    time in each second. That is allowed a small share of the pulse's own.
    """
    speeds, spreads = np.abs(channel._flows.velocities), channel._dispersions
    sizes, paths = np.full(speeds.size, np.inf), channel._paths
    for sensor, route, detours in zip(channel._sensors(), paths.routes, paths.detours, strict=True):
        gap = max(route.gap, sensor.receiver_length or 0)
        arrival, width = rough_timing(gap, route.velocity, route.dispersion)
        detours = np.minimum(detours, 1e12)
        widths = width * np.sqrt(detours)
        resolving = (speeds * widths + np.sqrt(2 * spreads * widths)) / (_CELLS_A_PULSE * fineness)
        allowed = _UPWIND_SHARE / fineness**2 * width**2 / arrival
        central = 2 * spreads / (speeds + 1e-300) + speeds * allowed
        own = np.minimum(resolving, central) * np.maximum(detours / _MATTERS, 1)
        if demands.intervals:  # a sensor is shorter than its cell only if molecules move on
            sampling = demands.intervals[0]
            reach = np.sqrt(0.4 * spreads * sampling) + speeds * sampling / 5
            under = _segments_at(channel, sensor.position)
            own[under] = np.minimum(own, np.maximum(reach, sensor.receiver_length or 0))[under]
        sizes = np.minimum(sizes, own)
    return sizes


def _segments_at(channel: NetworkRequest, position: Any) -> Any:
    if isinstance(position, OnSegment):
        return position.segment
    return (channel._flows.ends == channel._flows.nodes[position]).any(axis=0)


def _on_cells(
    channel: AnyNetwork, counts: Floats, cases: list[AnyNetwork], demands: Demands
) -> AnyNetwork:
    if (total := counts.sum()) > MAX_CELLS:
        raise refusal(
            "The network would have {cells:,.0f} cells. The limit is {limit:,}.",
            advice="Give a larger {channel.dx}, or leave out segments that carry no signal.",
            cells=total,
            limit=MAX_CELLS,
        )
    sizes = channel._flows.lengths / counts
    values: dict[str, Any] = {"cells": Rows(counts.astype(int).tolist())}
    if isinstance(channel.dx, str):
        values["dx"] = float(f"{sizes.max() * (1 + 1e-3):.4g}")
    if isinstance(channel.dt, str):
        real = max(_fastest(case, sizes) for case in cases)
        assumed = max((_fastest(case, sizes) for case in _corners(channel, demands)), default=real)
        largest = min(LEAVING / real, 0.5 / assumed, *demands.intervals[:1], 1e6)
        values["dt"] = divisor(demands.intervals, largest)
    return channel.changed(**values)


def _corners(channel: AnyNetwork, demands: Demands) -> list[AnyNetwork]:
    """With each parameter at either end of its range; all combinations, if they are few."""
    ranges = [each for each in demands.ranges if "position" not in each[0]]
    ends = [[(name, low), (name, high)] for name, low, high in ranges]
    each = itertools.product(*ends) if len(ends) <= 4 else ([e] for pair in ends for e in pair)
    corners = []
    for values in each:
        with suppress(InputError):  # refused where the receiver or the event is checked
            corners.append(channel.changed(**dict(values)))
    return corners


def _fastest(channel: NetworkRequest, sizes: Floats) -> float:
    """About the largest rate out of a state, in 1/s."""
    flows = channel._flows
    free = 2 * channel._dispersions / sizes**2 + 2 * np.abs(flows.velocities) / sizes
    # A node's cell is as quick as its segments on average, by their volumes there.
    nodes, halves = flows.ends.ravel(), np.tile(flows.areas * sizes, 2)
    at_nodes = np.bincount(nodes, halves * np.tile(free, 2)) / np.bincount(nodes, halves)
    inner = free[sizes < 0.75 * flows.lengths].max(initial=0)
    binding = [each for each in channel._sensors() if each.sensor == "binding"]
    on = max((each.binding_rate for each in binding), default=0.0)
    leaving = max(inner, at_nodes.max()) + on + channel.degradation
    return float(max(leaving, *(each.k_off for each in binding), 1e-300))


def coarser(channel: AnyNetwork) -> AnyNetwork | None:
    """With half the cells in each segment."""
    counts = cell_counts(channel)
    if (fewer := (counts + 1) // 2).sum() > 0.8 * counts.sum():
        return None
    with suppress(InputError):
        return channel.changed(cells=Rows(fewer.tolist()), dx=2 * channel.dx)
    return None


@kept
def grid_error(channel: NetworkRequest) -> float | None:
    """By Richardson extrapolation from cells of half the size; or, if costly, from a coarser grid.

    A scheme of order p has the error e(h) ≈ |u(h) − u(h / 2)| / (1 − 2⁻ᵖ), for the response u, and
    e(h) ≈ |u(2 h) − u(h)| / (2ᵖ − 1). Here p lies between 2, for central hops, and 1, for upwind
    ones. So the first factor lies between 4/3 and 2, and the second between 1/3 and 1.
    """
    grid, finer = Grid(channel), _finer(channel)
    cost = work(finer, *time_axis(finer)) if finer else math.inf
    rough = None if cost <= AFFORDABLE else _error_from_coarser(grid)
    # A coarser grid may turn upwind and so overstate the error, which is worth a longer check.
    if finer and (cost <= AFFORDABLE or (cost <= 4 * AFFORDABLE and (rough or 1) > TARGET)):
        return 1.75 * gaps(grid, [finer])[0]
    return rough


def _finer(channel: NetworkRequest) -> Grid | None:
    with suppress(InputError):  # too many cells
        cells = Rows((2 * cell_counts(channel)).tolist())
        return Grid(channel).changed(cells=cells, dt=channel.dt / 4)
    return None


def _error_from_coarser(grid: Grid) -> float | None:
    if (wider := grid.coarser()) is None:
        return None
    error = gaps(wider, [grid])[0] if is_affordable(grid) else wider.grid_error()
    return None if error is None else error / 2
