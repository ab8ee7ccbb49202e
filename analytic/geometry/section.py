"""A channel's cross-section, as lanes of cells along the flow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers

_DUCT_TERMS = 200  # of the series, whose terms fall as 1/n³


class Section(NamedTuple):
    centres: Floats  # (lanes, dimensions − 1), in m
    profile: Floats  # (lanes,), the velocity over its mean
    neighbours: Integers  # (2, pairs)
    on_wall: NDArray[np.bool_]  # beside the receiver's wall, y = 0
    on_patch: NDArray[np.bool_]  # within the receiver's width


@lru_cache(maxsize=16)
def cross_section(
    height: float | None, width: float | None, cell: float, patch: float | None, flow: str
) -> Section:
    """One lane in 1-D, a row of them across the gap in 2-D, and a rectangle in 3-D."""
    rows, columns = (round((extent or cell) / cell) for extent in (height, width))
    lanes = np.arange(rows * columns).reshape(rows, columns)
    y, z = np.divmod(lanes.ravel(), columns)
    profile = np.ones(lanes.size)
    if flow == "poiseuille":
        aspect = width / height if width and height else None
        profile = _poiseuille((y + 0.5) / rows, (z + 0.5 - columns / 2) / rows, rows, aspect)
    pairs = (lanes[1:], lanes[:-1]), (lanes[:, 1:], lanes[:, :-1])
    patch = (patch or columns * cell) / cell
    return Section(
        centres=cell * (np.column_stack([y, z]) + 0.5)[:, : bool(height) + bool(width)],
        profile=profile / profile.mean(),
        neighbours=np.hstack([np.reshape(pair, (2, -1)) for pair in pairs]),
        on_wall=y == 0,
        on_patch=np.abs(z + 0.5 - columns / 2) < patch / 2,
    )


def _poiseuille(y: Floats, z: Floats, rows: int, aspect: float | None) -> Floats:
    """The laminar profile, up to a factor, with y and z (from the middle) in gaps."""
    if aspect is None:
        return y * (1 - y) - 1 / (12 * rows**2)  # the parabola's mean over each cell
    half_width, profile = aspect / 2, y * (1 - y)
    for k in np.pi * np.arange(1, 2 * _DUCT_TERMS, 2):
        # cosh(k z) / cosh(k w), written so that it cannot overflow
        walls = np.exp(k * (z - half_width)) + np.exp(-k * (z + half_width))
        profile -= 8 / k**3 * np.sin(k * y) * walls / (1 + np.exp(-2 * k * half_width))
    return np.maximum(profile, 0)
