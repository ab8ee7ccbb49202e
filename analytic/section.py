"""A channel's cross-section, as lanes of cells along the flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Floats, Integers

if TYPE_CHECKING:
    from analytic.channel import Channel

_DUCT_TERMS = 200  # of the series, whose terms fall as 1/n³


class Section(NamedTuple):
    centres: Floats  # (lanes, dimensions − 1), in m
    velocity: Floats  # (lanes,), in m/s; its mean is the channel's
    neighbours: Integers  # (2, pairs)
    on_wall: NDArray[np.bool_]  # beside the receiver's wall, y = 0
    on_patch: NDArray[np.bool_]  # within the receiver's width


def cross_section(channel: Channel) -> Section:
    """One lane in 1-D, a row of them across the gap in 2-D, and a rectangle in 3-D."""
    cell = channel.dy or channel.dx
    rows, columns = (round((extent or cell) / cell) for extent in (channel.height, channel.width))
    lanes = np.arange(rows * columns).reshape(rows, columns)
    y, z = np.divmod(lanes.ravel(), columns)
    profile = np.ones(lanes.size)
    if channel.flow == "poiseuille":
        profile = _poiseuille((y + 0.5) / rows, (z + 0.5 - columns / 2) / rows, rows, channel)
    pairs = (lanes[1:], lanes[:-1]), (lanes[:, 1:], lanes[:, :-1])
    patch = (channel.receiver_width or columns * cell) / cell
    return Section(
        centres=cell
        * (np.column_stack([y, z]) + 0.5)[:, : bool(channel.height) + bool(channel.width)],
        velocity=channel.velocity * (profile / profile.mean()),
        neighbours=np.hstack([np.reshape(pair, (2, -1)) for pair in pairs]),
        on_wall=y == 0,
        on_patch=np.abs(z + 0.5 - columns / 2) < patch / 2,
    )


def _poiseuille(y: Floats, z: Floats, rows: int, channel: Channel) -> Floats:
    """The laminar profile, up to a factor, with y and z (from the middle) in gaps."""
    if channel.width is None or channel.height is None:
        return y * (1 - y) - 1 / (12 * rows**2)  # the parabola's mean over each cell
    half_width, profile = channel.width / channel.height / 2, y * (1 - y)
    for k in np.pi * np.arange(1, 2 * _DUCT_TERMS, 2):
        # cosh(k z) / cosh(k w), written so that it cannot overflow
        walls = np.exp(k * (z - half_width)) + np.exp(-k * (z + half_width))
        profile -= 8 / k**3 * np.sin(k * y) * walls / (1 + np.exp(-2 * k * half_width))
    return np.maximum(profile, 0)
