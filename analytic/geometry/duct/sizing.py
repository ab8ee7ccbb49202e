"""Choose a duct's grid, and estimate a grid's error."""

import math
from collections.abc import Set
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from analytic.geometry.interface import Demands, TimeStepError
from analytic.geometry.rounding import divisor, tidy
from analytic.geometry.sizing import (
    LEAVING,
    Errors,
    extremes,
    open_length,
    refined,
    sampled_cell,
    worst_errors,
)
from analytic.geometry.transit import (
    AFFORDABLE,
    gaps,
    is_affordable,
    is_distorting,
    time_axis,
    work,
)
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO

Duct = Any  # a `Channel`, which itself calls on this module

GRID_KEYS = ("length", "dx", "dy", "dt", "advection")
PAPER_CELL = 1e-6  # also the size of a receiver whose length is left out
_MOST_COLUMNS = 50_000
_CHEAP = 5e7  # states × turns in a molecule's life, up to which the paper's cell is kept


@lru_cache(maxsize=1024)
def choose_grid(channel: Duct, left_out: Set[str], demands: Demands) -> Duct:
    """Keys that were left out keep the paper's values as far as those run and do no harm."""
    free = {key for key in GRID_KEYS if getattr(channel, key) == AUTO}
    while "dx" not in free:
        grid = None
        try:
            grid = _search(channel, free, demands)
            _check(grid, demands)
        except InputError as error:
            if more := {key.removeprefix("channel.") for key in error.fix} & left_out - free:
                free |= more
                continue
            if grid is None:
                raise
        # Whatever the grid still cannot serve is refused where it is met.
        if not free or "dx" not in left_out or _is_fit(grid, demands):
            return grid
        break
    sized = channel.changed(dx=AUTO, receiver_length=_size(channel, PAPER_CELL))
    grid = _search(sized, free | left_out, demands)
    # Bounds or events so wide that no grid serves them well are a mistake, to be refused.
    is_poor = grid.effective_diffusion > grid.diffusion or not is_affordable(grid)
    return channel.changed() if is_poor and AUTO not in vars(channel).values() else grid


def _size(channel: Duct, cell: float) -> float | None:
    """The receiver's length, to be kept on another grid."""
    return None if channel.is_plane else channel.receiver_length or cell


def grid_error(channel: Duct) -> float | None:
    errors = _errors(channel)
    return None if errors is None else sum(errors)


def coarser(channel: Duct) -> Duct | None:
    """A cheaper stand-in. Wider upwind cells would add more to D, so central ones take over."""
    if channel.effective_diffusion > channel.diffusion and channel.flow == "uniform":
        with suppress(InputError):
            central = channel.changed(advection="central", diffusion=channel.effective_diffusion)
            return _widened(central) or _widened(channel)
    return _widened(channel)


def _widened(channel: Duct) -> Duct | None:
    """With cells about twice the size in each direction that allows it."""
    cell = channel.dy or channel.dx
    sized = channel.changed(receiver_length=_size(channel, channel.dx))
    for along, across in ((2, 2), (1, 2)):
        dx = divisor([channel.length], along * channel.dx * 1.01)
        dy = divisor(_spans(channel), across * cell * 1.01) if channel.height else None
        if dx <= channel.distance / 2 and dx * (dy or 1) > 1.2 * channel.dx * (cell if dy else 1):
            with suppress(InputError):
                return sized.changed(dx=dx, dy=dy, dt=along**2 * channel.dt)
            with suppress(InputError):
                return sized.changed(dx=dx, dy=dy)
    return None


def can_be_central(channel: Duct) -> bool:
    """Whether cells small enough for central hops are few enough."""
    fastest = channel.velocity * _peak_speed(dict(vars(channel)))
    return bool(fastest * channel.distance < 1.5 * channel.diffusion * _MOST_COLUMNS)


def _check(grid: Duct, demands: Demands) -> None:
    if not all(multiple(each, grid.dt) is not None for each in demands.intervals):
        raise TimeStepError("channel.dt does not divide an interval.", grid.dt)
    if demands.ranges:
        grid.changed(**{name: high for name, _, high in demands.ranges})


def _is_fit(grid: Duct, demands: Demands) -> bool:
    load, life = grid.load(), grid.length / (grid.velocity or 1e-300)
    is_cheap = load.states * load.fastest * min(life, demands.duration or life) <= _CHEAP
    return bool(is_cheap and not is_distorting(grid))


def _search(channel: Duct, free: Set[str], demands: Demands) -> Duct:
    """From a coarse grid, refine each direction that may until the error is small enough."""
    low, high = extremes(channel, demands)
    dx = _widest_cell(low, high, demands) if "dx" in free else channel.dx
    dy = channel.height if "dy" in free else channel.dy
    if dy and "dy" in free and (channel.sensor != "passive" or channel.flow != "uniform"):
        dy /= 4
    grid = _grid(channel, free, demands, dx, dy)
    if "advection" in free and grid.advection == "upwind":  # as fine as is allowed already
        return grid
    return refined(
        grid,
        ("dx" in free, "dy" in free and bool(channel.height)),
        partial(_grid, channel, free, demands),
        partial(worst_errors, _errors, low, high),
    )


def _widest_cell(low: dict[str, Any], high: dict[str, Any], demands: Demands) -> float:
    size = low["receiver_length"]
    distance = max(low["distance"], size or PAPER_CELL * (not low["distance"]))
    diffusion = low["diffusion"]
    fastest = high["velocity"] * _peak_speed(high)
    widest = distance / 3
    if fastest:  # central hops need a cell Péclet number of at most 2
        widest = min(widest, 2 * diffusion / fastest)
    widest = min(widest, sampled_cell(low, demands))
    return float(max(widest, max(high["distance"], distance) / _MOST_COLUMNS))


def _peak_speed(values: dict[str, Any]) -> float:
    """The fastest lane over the mean."""
    return 1.0 if values["flow"] == "uniform" else 2.1 if values["width"] else 1.5


def _spans(channel: Duct) -> list[float]:
    """What the cell across the flow must divide."""
    margin = (channel.width - channel.receiver_width) / 2 if channel.receiver_width else 0
    return [channel.height, channel.width or 0, channel.receiver_width or 0, max(margin, 0)]


def _grid(channel: Duct, free: Set[str], demands: Demands, dx: float, dy: float | None) -> Duct:
    """`channel` with cells of at most dx and dy, and its other free keys to suit them."""
    low, high = extremes(channel, demands)
    has_lanes = "dy" in free and dy
    if "dx" in free:
        spans = [] if "length" in free else [channel.length]
        dx = divisor(spans + (_spans(channel) if channel.height and not dy else []), dx)
    values: dict[str, Any] = {
        "dx": dx,
        "dy": divisor(_spans(channel), dy) if dy and has_lanes else dy,
    }
    fastest = high["velocity"] * _peak_speed(high)
    if "advection" in free:
        is_central = fastest * dx <= 2 * low["diffusion"] * (1 + 1e-9)
        values["advection"] = "central" if is_central else "upwind"
    if "length" in free:
        values["length"] = tidy(
            dx * math.ceil(open_length(low, high, demands, dx, channel.height or 0) / dx)
        )
    if "dt" in free:
        cell, height = values["dy"] or dx, channel.height
        rate = 2 * high["diffusion"] / dx**2 + 2 * fastest / dx + channel.degradation
        rate += 2 * high["diffusion"] / cell**2 * (bool(height) + bool(channel.width))
        rate += 2 * high["diffusion"] / cell**2 * (bool(height) and channel.sensor == "absorbing")
        if channel.sensor == "binding":
            binding = high["k_on"] * high["receptor_concentration"] * (height or cell) / cell
            rate = max(rate + binding, high["k_off"])
        largest = min(LEAVING / (rate or 1e-300), *demands.intervals[:1], 1e6)
        values["dt"] = divisor(demands.intervals, largest)
    return channel.changed(**values)


@lru_cache(maxsize=1024)
def _errors(channel: Duct) -> Errors | None:
    """The error that the cells cause along and across the flow, by Richardson's extrapolation."""
    if (finer := _finer(channel)) is None:
        return _scaled_errors(channel)
    along, *across = gaps(channel, finer)
    # Central hops converge at second order, and binding in the wall's cells at first order.
    # Upwind hops are compared with central ones, which are far closer.
    along *= 4 / 3 if channel.advection == "central" else 1
    return along, sum(across) * (4 / 3 if channel.sensor == "passive" else 2)


def _scaled_errors(channel: Duct) -> Errors | None:
    """Where no finer grid can be afforded: from the errors of a coarser one."""
    wider = None if not channel.diffusion or not channel.distance else _widened(channel)
    if wider is None or (errors := _errors(wider)) is None:
        return None
    along, across = channel.dx / wider.dx, (channel.dy or channel.dx) / (wider.dy or wider.dx)
    along **= 2 if channel.advection == "central" else 1
    return errors[0] * along, errors[1] * across ** (2 if channel.sensor == "passive" else 1)


def _finer(channel: Duct) -> list[Duct] | None:
    """Refined along the flow, and across it; None where that cannot be done or afforded."""
    if not channel.diffusion:
        return None
    fastest = channel.velocity * _peak_speed(dict(vars(channel)))
    parts = max(2, math.ceil(fastest * channel.dx / (2 * channel.diffusion)))
    cell = (channel.dy or channel.dx) if channel.height else None
    substeps = parts**2 * math.ceil(channel.load().fastest * channel.dt / 0.25 + 1e-9)
    along = {"dx": channel.dx / parts, "dy": cell, "advection": "central"}
    along["receiver_length"] = _size(channel, channel.dx)
    try:
        finer = [channel.changed(**along, dt=channel.dt / substeps)]
        if cell:
            finer.append(channel.changed(dy=cell / 2, dt=channel.dt / 4))
    except InputError:  # too many cells, or a receiver at the very end
        return None
    steps, points = time_axis(channel)
    costs = (work(each, steps * round(channel.dt / each.dt), points) for each in finer)
    return finer if max(costs) <= AFFORDABLE else None
