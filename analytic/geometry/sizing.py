"""Choose the grid of a straight channel, and estimate a grid's error."""

import math
from collections.abc import Callable, Set
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

from analytic.geometry.interface import Demands, TimeStepError
from analytic.geometry.rounding import divisor, tidy
from analytic.geometry.transit import (
    AFFORDABLE,
    gaps,
    is_affordable,
    is_distorting,
    rough_timing,
    time_axis,
    work,
)
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO

Duct = Any  # a `Channel` or a `Pipe`, which themselves call on this module
Errors = tuple[float, float]  # of the peak: those of the cells along and across the flow

GRID_KEYS = ("length", "dx", "dy", "dt", "advection")
PAPER_CELL = 1e-6  # also the size of a receiver whose length is left out
_TARGET = 0.008  # of the peak: short of 1%, since the error is itself an estimate
LEAVING = 0.1  # the chance to leave a cell in one step. A shorter Δt costs the engines nothing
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


def refined(
    grid: Duct,
    is_free: tuple[bool, bool],
    regrid: Callable[[float, Any], Duct],
    errors_of: Callable[[Duct], Errors | None],
) -> Duct:
    """`is_free` says whether dx and dy may shrink, and `regrid` makes a grid of given ones."""
    for _ in range(30 if any(is_free) and is_affordable(grid) else 0):
        errors = errors_of(grid)
        if (
            errors is None
            or sum(e for e, may in zip(errors, is_free, strict=True) if may) <= _TARGET
        ):
            break
        # Each direction may use what the other leaves, and at least half.
        shares = [max(_TARGET - other, _TARGET / 2) for other in errors[::-1]]
        along, across = (
            min(max(math.sqrt(share / error), 0.5), 0.9) if may and error > share else 1.0
            for error, share, may in zip(errors, shares, is_free, strict=True)
        )
        try:
            finer = regrid(grid.dx * along, grid.dy and grid.dy * across)
        except InputError:  # the user's own dt allows no finer cell, or it is over the limit
            break
        if finer == grid or finer.hop_chance() > 0.9 or not is_affordable(finer):
            break
        grid = finer
    return grid


def extremes(channel: Duct, demands: Demands) -> tuple[dict[str, Any], dict[str, Any]]:
    """The channel's fields, with the least and with the greatest value of each parameter."""
    low, high = dict(vars(channel)), dict(vars(channel))
    for name, least, greatest in demands.ranges:
        # No grid resolves a bound near zero, and a value so far off is never a contender.
        low[name] = min(low[name], max(least, low[name] / 4))
        high[name] = max(high[name], greatest)
    return low, high


def _widest_cell(low: dict[str, Any], high: dict[str, Any], demands: Demands) -> float:
    size = low["receiver_length"]
    distance, diffusion = (
        max(low["distance"], size or PAPER_CELL * (not low["distance"])),
        low["diffusion"],
    )
    fastest = high["velocity"] * _peak_speed(high)
    widest = distance / 3
    if fastest:  # central hops need a cell Péclet number of at most 2
        widest = min(widest, 2 * diffusion / fastest)
    widest = min(widest, sampled_cell(low, demands))
    return float(max(widest, max(high["distance"], distance) / _MOST_COLUMNS))


def sampled_cell(low: dict[str, Any], demands: Demands) -> float:
    """A receiver is smaller than its cell only if molecules change cell between samples."""
    if not (demands.intervals and low["receiver_length"]):
        return math.inf
    sampling = demands.intervals[0]
    reach = math.sqrt(0.4 * low["diffusion"] * sampling) + low["velocity"] * sampling / 5
    return float(max(reach, low["receiver_length"]))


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
    errors_of: Callable[[Duct], Errors | None],
    low: dict[str, Any],
    high: dict[str, Any],
    grid: Duct,
) -> Errors | None:
    """At the channel's own values, and where the pulse is sharpest, on and off a grid point."""
    cases = [grid]
    sharpest = {"velocity": high["velocity"], "diffusion": low["diffusion"]}
    nearest = max(low["distance"], grid.distance_range[0])
    for offset in (0, grid.dx / 2)[: 1 + (low["distance"] < high["distance"])]:
        with suppress(InputError):  # refused where the receiver is checked
            cases.append(grid.changed(**sharpest, distance=nearest + offset))
    each = [errors for case in dict.fromkeys(cases) if (errors := errors_of(case))]
    return max(each, key=sum, default=None)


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
