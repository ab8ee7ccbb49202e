"""Choose a duct's grid, and estimate a grid's error."""

import math
from collections.abc import Set
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from analytic.geometry.duct.request import PAPER_CELL, Duct
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Demands, open_keys, sensors_of
from analytic.geometry.rounding import divisor, tidy
from analytic.geometry.store import kept
from analytic.geometry.straight.sizing import (
    LEAVING,
    Errors,
    extremes,
    open_length,
    refined,
    sampled_cell,
    with_cells,
    with_size,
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
from analytic.inputs.diagnostics import bad_time_step
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO

AnyDuct = TypeVar("AnyDuct", bound=Duct)

_MOST_COLUMNS = 50_000
_CHEAP = 5e7  # states × turns in a molecule's life, up to which the paper's cell is kept


def choose_grid(channel: AnyDuct, left_out: Set[str], demands: Demands) -> AnyDuct:
    """Keys that were left out keep the paper's values as far as those run and do no harm."""
    free = set(open_keys(channel))
    if not free and left_out <= {"advection", "dy"}:  # the user has given the grid
        return channel
    if "dx" in left_out and "length" not in free and not multiple(channel.length, PAPER_CELL):
        free.add("dx")
    while "dx" not in free:
        chosen = None
        try:
            chosen = _search(channel, free, demands)
            _check(chosen, demands)
        except InputError as error:
            if more := blamed(error) & left_out - free:
                free |= more
                continue
            if chosen is None:
                raise
        # Whatever the grid still cannot serve is refused where it is met.
        if not free or "dx" not in left_out or _is_adequate(Grid(chosen), demands):
            return chosen
        break
    sized = channel.changed(dx=AUTO, **with_size(channel, PAPER_CELL))
    chosen = _search(sized, free | left_out, demands)
    # Bounds or events so wide that no grid serves them well are a mistake, to be refused.
    grid = Grid(chosen)
    is_poor = grid.effective_diffusion > grid.diffusion or not is_affordable(grid)
    return channel if is_poor and not open_keys(channel) else chosen


def blamed(error: InputError) -> set[str]:
    """The fields that its fix would change."""
    return {key.removeprefix("channel.") for key in error.diagnostic.fix}


def coarser(channel: Duct) -> Duct | None:
    """A cheaper stand-in. Wider upwind cells would add more to D, so central ones take over."""
    effective = Grid(channel).effective_diffusion
    if effective > channel.diffusion and channel.flow == "uniform":
        with suppress(InputError):
            central = channel.changed(advection="central", diffusion=effective)
            return _widened(central) or _widened(channel)
    return _widened(channel)


def _widened(channel: Duct) -> Duct | None:
    """With cells about twice the size in each direction that allows it."""
    cell = channel.dy or channel.dx
    sized = channel.changed(**with_size(channel, channel.dx))
    for along, across in ((2, 2), (1, 2)):
        dx = divisor([channel.length], along * channel.dx * 1.01)
        dy = divisor(_spans(channel), across * cell * 1.01) if channel.height else None
        if dx <= min(channel._gaps) / 2 and dx * (dy or 1) > 1.2 * channel.dx * (cell if dy else 1):
            with suppress(InputError):
                return sized.changed(dx=dx, dy=dy, dt=along**2 * channel.dt)
            with suppress(InputError):
                return sized.changed(dx=dx, dy=dy)
    return None


def can_be_central(channel: Duct) -> bool:
    """Whether cells small enough for central hops are few enough."""
    fastest = channel.velocity * _peak_speed(dict(vars(channel)))
    return bool(fastest * max(channel._gaps) < 1.5 * channel.diffusion * _MOST_COLUMNS)


def _check(grid: Duct, demands: Demands) -> None:
    if not all(multiple(each, grid.dt) is not None for each in demands.intervals):
        raise InputError(
            bad_time_step("{channel.dt} does not divide an interval.", largest=grid.dt)
        )
    if demands.ranges:
        grid.changed(**{name: high for name, _, high in demands.ranges})
    for name, value in demands.cases:
        grid.changed(**{name: value})


def _is_adequate(grid: Grid, demands: Demands) -> bool:
    load, life = grid.load(), grid.length / (grid.velocity or 1e-300)
    is_cheap = load.states * load.fastest * min(life, demands.duration or life) <= _CHEAP
    return bool(is_cheap and not is_distorting(grid))


def _search(channel: AnyDuct, free: Set[str], demands: Demands) -> AnyDuct:
    """From a coarse grid, refine each direction that may until the error is small enough."""
    low, high = extremes(channel, demands)
    dx = _widest_cell(low, high, demands) if "dx" in free else channel.dx
    dy = channel.height if "dy" in free else channel.dy
    if dy and "dy" in free and (channel._kinds != {"passive"} or channel.flow != "uniform"):
        dy /= 4
    grid = _grid(channel, free, demands, dx, dy)
    is_finest = "advection" in free and grid.advection == "upwind"  # as fine as is allowed
    if is_finest or demands.is_unrefined:
        return grid
    return refined(
        grid,
        ("dx" in free, "dy" in free and bool(channel.height)),
        partial(_grid, channel, free, demands),
        partial(worst_errors, errors, demands),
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
    width, patches = channel.width or 0, [s.receiver_width or 0 for s in sensors_of(channel)]
    margins = [max((width - patch) / 2, 0) for patch in patches if patch]
    return [channel.height or 0, width, *patches, *margins]


def _grid(
    channel: AnyDuct, free: Set[str], demands: Demands, dx: float, dy: float | None
) -> AnyDuct:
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
        least = 0 if demands.only_drifts else low["diffusion"]
        is_central = fastest * dx <= 2 * least * (1 + 1e-9)
        values["advection"] = "central" if is_central else "upwind"
    if "length" in free:
        values["length"] = tidy(
            dx * math.ceil(open_length(low, high, demands, dx, channel.height or 0) / dx)
        )
    if "dt" in free:
        cell, height = values["dy"] or dx, channel.height
        rate = 2 * high["diffusion"] / dx**2 + 2 * fastest / dx + channel.degradation
        rate += 2 * high["diffusion"] / cell**2 * (bool(height) + bool(channel.width))
        rate += 2 * high["diffusion"] / cell**2 * (bool(height) and "absorbing" in high["kinds"])
        rate = max(rate + high["binding"] * (height or cell) / cell, high["unbinding"])
        largest = min(LEAVING / (rate or 1e-300), *demands.intervals[:1], 1e6)
        values["dt"] = divisor(demands.intervals, largest)
    chosen = with_cells(channel, free, values)
    if open_keys(chosen):  # `dy` follows `dx`, and cannot
        raise refusal("{channel.dx} does not suit the cross-section.", fix={"channel.dy": AUTO})
    return chosen


@kept
def errors(channel: Duct) -> Errors | None:
    """The error that the cells cause along and across the flow, by Richardson extrapolation.

    A scheme of order p has the error e(h) ≈ |u(h) − u(h / 2)| / (1 − 2⁻ᵖ), for the response u.
    """
    if (finer := _finer(channel)) is None:
        return _scaled_errors(channel)
    along, *across = gaps(Grid(channel), finer)
    # Central hops converge at second order, and binding in the wall's cells at first order.
    # Upwind hops are compared with central ones, which are far closer.
    along *= 4 / 3 if channel.advection == "central" else 1
    return along, sum(across) * (4 / 3 if channel._kinds == {"passive"} else 2)


def _scaled_errors(channel: Duct) -> Errors | None:
    """Where no finer grid can be afforded: from the errors of a coarser one."""
    wider = None if not channel.diffusion or not min(channel._gaps) else _widened(channel)
    if wider is None or (theirs := errors(wider)) is None:
        return None
    along, across = channel.dx / wider.dx, (channel.dy or channel.dx) / (wider.dy or wider.dx)
    along **= 2 if channel.advection == "central" else 1
    return theirs[0] * along, theirs[1] * across ** (2 if channel._kinds == {"passive"} else 1)


def _finer(channel: Duct) -> list[Grid] | None:
    """Refined along the flow, and across it; None where that cannot be done or afforded."""
    if not channel.diffusion:
        return None
    fastest = channel.velocity * _peak_speed(dict(vars(channel)))
    parts = max(2, math.ceil(fastest * channel.dx / (2 * channel.diffusion)))
    cell = (channel.dy or channel.dx) if channel.height else None
    grid = Grid(channel)
    substeps = parts**2 * math.ceil(grid.load().fastest * channel.dt / 0.25 + 1e-9)
    along: dict[str, Any] = {"dx": channel.dx / parts, "dy": cell, "advection": "central"}
    along |= with_size(channel, channel.dx)
    try:
        finer = [grid.changed(**along, dt=channel.dt / substeps)]
        if cell:
            finer.append(grid.changed(dy=cell / 2, dt=channel.dt / 4))
    except InputError:  # too many cells, or a receiver at the very end
        return None
    steps, points = time_axis(grid)
    costs = (work(each, steps * round(channel.dt / each.dt), points) for each in finer)
    return finer if max(costs) <= AFFORDABLE else None
