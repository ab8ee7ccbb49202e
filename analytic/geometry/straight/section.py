"""A channel's cross-section, as lanes of cells along the flow."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers
from analytic.geometry.store import kept

_DUCT_TERMS = 200  # of the series, whose terms fall as 1/n³


class Section(NamedTuple):
    centres: Floats  # (lanes, dimensions − 1), in m
    profile: Floats  # (lanes,), the velocity over its mean
    neighbours: Integers  # (2, pairs)
    on_wall: NDArray[np.bool_]  # beside the receiver's wall
    areas: Floats  # (lanes,), up to a factor
    exchange: Floats  # (2, pairs): the rate from each neighbour to the other, over D / Δy²
    to_wall: float  # the same for the rate into an absorbing wall


@kept
def cross_section(height: float | None, width: float | None, cell: float, flow: str) -> Section:
    """One lane in 1-D, a row of them across the gap in 2-D, and a rectangle in 3-D."""
    rows, columns = (round((extent or cell) / cell) for extent in (height, width))
    lanes = np.arange(rows * columns).reshape(rows, columns)
    y, z = np.divmod(lanes.ravel(), columns)
    profile = np.ones(lanes.size)
    if flow == "poiseuille":
        aspect = width / height if width and height else None
        profile = _poiseuille((y + 0.5) / rows, (z + 0.5 - columns / 2) / rows, rows, aspect)
    pairs = (lanes[1:], lanes[:-1]), (lanes[:, 1:], lanes[:, :-1])
    neighbours = np.hstack([np.reshape(pair, (2, -1)) for pair in pairs])
    return Section(
        centres=cell * (np.column_stack([y, z]) + 0.5)[:, : bool(height) + bool(width)],
        profile=profile / profile.mean(),
        neighbours=neighbours,
        on_wall=y == 0,
        areas=np.ones(lanes.size),
        exchange=np.ones(neighbours.shape),
        to_wall=2.0,
    )


@kept
def ring_section(radius: float, rings: int, taper: float, flow: str, binds: bool) -> Section:
    """Rings from the axis outwards, with edges at r / a = tanh(β i / n) / tanh β.

    They are `taper` = cosh² β times as wide on the axis as at the wall. Neighbours exchange
    molecules by Fick's law between their middles; but if the wall `binds`, the last ring stands
    for the concentration at the wall itself, which makes binding accurate to second order.
    """
    stretch, edges = math.acosh(math.sqrt(taper)), np.linspace(0, 1, rings + 1)
    if stretch:
        edges = np.tanh(stretch * edges) / math.tanh(stretch)
    middles, areas, lanes = (edges[1:] + edges[:-1]) / 2, np.diff(edges**2), np.arange(rings)
    nodes = np.append(middles[:-1], 1.0) if binds else middles
    conductance = 2 * edges[1:-1] / np.diff(nodes) / rings**2
    parabola = 2 - edges[1:] ** 2 - edges[:-1] ** 2  # the mean of 2 (1 − r² / a²) over each ring
    return Section(
        centres=radius * middles[:, None],
        profile=parabola if flow == "poiseuille" else np.ones(rings),
        neighbours=np.array([lanes[:-1], lanes[1:]]),
        on_wall=lanes == rings - 1,
        areas=areas,
        exchange=conductance / np.array([areas[:-1], areas[1:]]),
        to_wall=float(2 / (1 - middles[-1]) / areas[-1] / rings**2),
    )


def _poiseuille(y: Floats, z: Floats, rows: int, aspect: float | None) -> Floats:
    """Poiseuille flow in a rectangular duct of half-width w, up to a factor, as a Fourier series.

        u = y (1 − y) − Σ (8 / k³) sin(k y) cosh(k z) / cosh(k w),  k = π, 3π, 5π, …

    Lengths are in heights, and z is from the middle. See Bruus, Theoretical Microfluidics, ch. 3.
    """
    if aspect is None:
        return y * (1 - y) - 1 / (12 * rows**2)  # the parabola's mean over each cell
    half_width, profile = aspect / 2, y * (1 - y)
    for k in np.pi * np.arange(1, 2 * _DUCT_TERMS, 2):
        # cosh(k z) / cosh(k w), written so that it cannot overflow
        walls = np.exp(k * (z - half_width)) + np.exp(-k * (z + half_width))
        profile -= 8 / k**3 * np.sin(k * y) * walls / (1 + np.exp(-2 * k * half_width))
    return np.maximum(profile, 0)
