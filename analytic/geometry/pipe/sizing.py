"""Choose a pipe's grid, and estimate a grid's error."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Demands, open_keys, sensors_of
from analytic.geometry.pipe.request import RoundPipe
from analytic.geometry.rounding import divisor, round_down, tidy
from analytic.geometry.store import kept
from analytic.geometry.straight.cells import MAX_CELLS
from analytic.geometry.straight.section import Section, ring_section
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
from analytic.geometry.transit import gaps, is_affordable
from analytic.inputs.checks import multiple
from analytic.inputs.errors import InputError, refusal
from analytic.inputs.fields import AUTO

AnyPipe = TypeVar("AnyPipe", bound=RoundPipe)

_FEWEST_COLUMNS, _FEWEST_RINGS = 12, 4  # before the receiver; and across, if rings matter
_MOST_TAPER = 16.0
_WORTH_A_LEAP = 0.3  # the cells in a step, from which they are shrunk to make it a whole one


def choose_grid(channel: AnyPipe, demands: Demands) -> AnyPipe:
    """From a coarse grid, refine what is "auto" until the error is small enough."""
    free = open_keys(channel)
    if "dx" in free:
        places = [each.position for each in sensors_of(channel)]
        room = math.inf if "length" in free else channel.length - max(places)
        size = min(each for each in (channel.radius, *places, room) if each > 0)
        channel = channel.changed(**with_size(channel, size))
    low, high = extremes(channel, demands)
    is_sheared = high["velocity"] and channel.flow != "uniform"
    is_mixed = channel._kinds == {"passive"} and not is_sheared
    widest = max(low["distance"], low["receiver_length"] or 0) / _FEWEST_COLUMNS
    if "length" not in free:  # the last cells must lie beyond the receiver, if anything can
        room = channel.length - high["distance"] - (high["receiver_length"] or 0) / 2
        widest = min(widest, max(room / 2, widest / 100))
    regrid = partial(_grid, channel, demands)
    rings = 1 if is_mixed else _FEWEST_RINGS
    grid = regrid(min(widest, sampled_cell(low, demands)), channel.radius / rings)
    if demands.is_unrefined:
        return grid
    along, across = "dx" in free, "dy" in free and not is_mixed
    # Where refining both directions would cost too much, one alone may not.
    for is_free in dict.fromkeys([(along, across), (along, False), (False, across)]):
        grid = refined(grid, is_free, regrid, partial(worst_errors, errors, demands))
    return grid


def crossing_rates(values: Mapping[str, Any], section: Section, dy: float) -> Floats:
    """The rate at which a molecule leaves each ring other than along the flow, in 1/s.

    `values` are the greatest of `extremes`.
    """
    sideways = values["diffusion"] / dy**2
    rates = np.bincount(section.neighbours.ravel(), section.exchange.ravel(), section.areas.size)
    at_wall = values["binding"] / section.areas[-1]
    at_wall += section.to_wall * sideways * ("absorbing" in values["kinds"])
    return np.asarray(rates * sideways + section.on_wall * at_wall + values["degradation"])


def _grid(channel: AnyPipe, demands: Demands, dx: float, dy: float) -> AnyPipe:
    """`channel` with cells of at most dx and dy where those are open, and the rest to suit them."""
    free, (low, high) = open_keys(channel), extremes(channel, demands)
    dx = dx if "dx" in free else channel.dx
    rings = math.ceil(channel.radius / (dy if "dy" in free else channel.dy) - 1e-9)
    if rings > MAX_CELLS:  # the time step is chosen from the rings, before the cells are counted
        raise refusal(
            "{channel.dy} gives {rings:,} rings. The limit is {limit:,} cells.",
            rings=rings,
            limit=MAX_CELLS,
            fix={"channel.dy": AUTO},
        )
    dy = tidy(channel.radius / rings) if "dy" in free else channel.dy
    taper = _taper(channel) if "taper" in free else channel.taper
    fastest = _fastest(channel)
    is_swept = fastest * dx > 2 * channel.diffusion  # too fast for central hops alone

    dt, length = channel.dt, channel.length
    if "dt" in free:
        section = ring_section(channel.radius, rings, taper, "uniform", "binding" in high["kinds"])
        rate = 2 * high["diffusion"] / dx**2 + float(crossing_rates(high, section, dy).max())
        rate += 0 if is_swept else 2 * fastest / dx
        rate = max(rate, high["unbinding"], 1e-300)
        largest = min(LEAVING / rate, dx / (fastest or 1e-300), *demands.intervals[:1], 1e6)
        is_whole = is_swept and all(multiple(each, largest) for each in demands.intervals)
        dt = tidy(largest) if is_whole else divisor(demands.intervals, largest)
    if "dx" in free:
        # The fastest molecules make the front, and it stays sharp if they move whole cells.
        leap = fastest * dt
        if is_swept and leap > _WORTH_A_LEAP * dx and 2 * high["diffusion"] * dt < 0.3 * leap**2:
            dx = tidy(leap / math.ceil(leap / dx - 1e-9))
        elif "length" in free:  # a distance on the grid halves the states
            dx = divisor([channel.distance] if channel.distance > dx else [], dx)
        if "length" not in free:
            dx = tidy(channel.length / math.ceil(channel.length / dx - 1e-9))
    if "length" in free:
        slack = math.sqrt(10 * high["diffusion"] * channel.radius / (low["velocity"] or 1e-300))
        length = open_length(low, high, demands, dx, min(slack, channel.radius))
        length = tidy(dx * math.ceil(length / dx))
    values = {"dx": dx, "dy": dy, "dt": dt, "taper": taper, "length": length}
    return with_cells(channel, set(free), values)


def _fastest(channel: RoundPipe) -> float:
    return float(channel.velocity * (1 if channel.flow == "uniform" else 2))


def _taper(channel: RoundPipe) -> float:
    """Thin rings for the layer by the wall that diffusion reaches while the flow passes."""
    if "dy" not in open_keys(channel) or not (gap := min(channel._gaps)):
        return 1.0
    mixing = channel.mixing
    if channel._kinds != {"passive"}:
        mixing *= min(s.receiver_length or channel.dx for s in sensors_of(channel)) / gap
    elif channel.flow == "uniform":
        return 1.0
    depth = (mixing / 4) ** (1 / 3)  # Lévêque's, over the radius
    return round_down(min(max(0.5 / (depth or 1e-300), 1.0), _MOST_TAPER))


def coarser(channel: RoundPipe) -> RoundPipe | None:
    """With cells about twice the size in each direction that allows it."""
    wider = _fewer_rings(channel) or channel
    wider = _longer_cells(wider) or wider
    return None if wider is channel else wider


def _fewer_rings(channel: RoundPipe) -> RoundPipe | None:
    if (rings := round(channel.radius / channel.dy)) == 1:
        return None
    with suppress(InputError):
        return channel.changed(dy=tidy(channel.radius / (2 * rings // 3)))
    return None


def _longer_cells(channel: RoundPipe) -> RoundPipe | None:
    """Twice as long, and with twice the time step if that runs, so that leaps stay the same."""
    sized = channel.changed(**with_size(channel, channel.dx))
    if 4 * channel.dx > max(min(channel._gaps), sensors_of(sized)[0].receiver_length or 0):
        return None
    columns = round(channel.length / channel.dx)
    length = channel.length + channel.dx * (columns % 2)
    for dt in (2 * channel.dt, channel.dt):
        with suppress(InputError):
            return sized.changed(dx=2 * channel.dx, dt=dt, length=length)
    return None


@kept
def errors(channel: RoundPipe) -> Errors | None:
    """Along and across the flow, by Richardson extrapolation from coarser grids.

    A scheme of order p has the error e(h) ≈ |u(r h) − u(h)| / (rᵖ − 1), for the response u.
    """
    longer, fewer = _longer_cells(channel), _fewer_rings(channel)
    is_mixed = channel._kinds == {"passive"} and not channel.taylor_dispersion
    if longer is None or not (fewer or is_mixed):
        return None
    along = 2 if _fastest(channel) * longer.dx <= 2 * channel.diffusion else 1
    across = 1 if "absorbing" in channel._kinds else 2  # the flux is singular at the ring's edges
    if not is_affordable(grid := Grid(channel)):
        wider = coarser(channel)
        if wider is None or (theirs := errors(wider)) is None:
            return None
        return (
            theirs[0] * (channel.dx / wider.dx) ** along,
            theirs[1] * (channel.dy / wider.dy) ** across,
        )
    if is_mixed or fewer is None:
        return gaps(Grid(longer), [grid])[0] / (2**along - 1), 0.0
    return (
        gaps(Grid(longer), [grid])[0] / (2**along - 1),
        gaps(Grid(fewer), [grid])[0] / ((fewer.dy / channel.dy) ** across - 1),
    )
