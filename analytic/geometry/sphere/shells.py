"""Concentric shells that grow away from the receiver's surface, and the rates between them."""

import math
from typing import Any, NamedTuple

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.interface import States
from analytic.inputs.errors import InputError
from analytic.inputs.fields import AUTO

Ball = Any  # a `Sphere` on a grid, which itself calls on this module

MAX_SHELLS = 20_000


class Spacing(NamedTuple):
    """Shell j spans the depths from j to j + 1, where depth(j) = dx sinh(g j) / sinh(g).

    At a depth x from the surface, a shell is about √(dx² + g² x²) thick.
    """

    dx: float
    growth: float

    def depth(self, place: Any) -> Any:
        return self.dx * np.sinh(self.growth * place) / math.sinh(self.growth)

    def place(self, depth: float) -> float:
        return math.asinh(depth / self.dx * math.sinh(self.growth)) / self.growth


def shell_counts(channel: Ball) -> tuple[int, int]:
    """Inside the receiver, and outside it up to `length`."""
    spacing, radius = Spacing(channel.dx, channel.growth), channel.receiver_radius
    inner = max(round(spacing.place(radius)), 1) if channel.sensor == "passive" else 0
    outer = math.floor(spacing.place(channel.length - radius))
    if inner + outer > MAX_SHELLS:
        cause = f"The grid has {inner + outer:,} shells, over the limit of {MAX_SHELLS:,}."
        raise InputError(cause, {"channel.dx": AUTO, "channel.growth": AUTO})
    return inner, outer


def shell_edges(channel: Ball) -> Floats:
    """The radii between which the shells lie, in m."""
    return np.asarray(channel.receiver_radius + _depths(channel)[::2])


def _depths(channel: Ball) -> Floats:
    """Edges and centres by turns, and one centre more for the space beyond the last shell."""
    spacing, radius = Spacing(channel.dx, channel.growth), channel.receiver_radius
    inner, outer = shell_counts(channel)
    depths = spacing.depth(np.arange(-2 * inner, 2 * outer + 2) / 2)
    if inner:
        depths[: 2 * inner] *= radius / -depths[0]
    return np.asarray(depths)


def radial_states(channel: Ball) -> States:
    """The shells from the centre outwards; then the surface, unless molecules pass through it.

    Between the radii ρ and ρ′ a steady flux is G = D ρ ρ′ / (ρ′ − ρ) times the difference in
    concentration, per unit of solid angle. A molecule in a shell of volume V crosses at the rate
    G / V, so the chance ever to reach the receiver is right on any grid.
    """
    spacing, radius = Spacing(channel.dx, channel.growth), channel.receiver_radius
    inner, outer = shell_counts(channel)
    shells = np.arange(inner + outer)
    depths = _depths(channel)
    edges, centres = radius + depths[::2], radius + depths[1::2]
    low, high = edges[:-1], edges[1:]
    volumes = np.diff(depths[::2]) * (low**2 + low * high + high**2) / 3
    conductances = channel.diffusion * centres[:-1] * centres[1:] / np.diff(depths[1::2])

    size = shells.size + (not inner)
    moves = [
        (shells, np.append(shells[1:], size), conductances / volumes),
        (shells[1:], shells[:-1], conductances[:-1] / volumes[1:]),
    ]
    if channel.degradation:
        moves.append(
            (shells, np.full(shells.size, size), np.full(shells.size, channel.degradation))
        )
    if not inner:
        reaching = channel.diffusion * radius * centres[0] / depths[1]
        moves += _surface_moves(channel, reaching, volumes[0], size - 1)
    inlet = np.zeros(size)
    first, shares = _source(spacing.place(channel.gap), outer)
    around = inner + first + np.arange(3)
    # ρ times the concentration diffuses as in one dimension, so that is what is interpolated.
    inlet[around] = shares * centres[around] / (shares @ centres[around])
    sources, targets, rates = (np.concatenate(part) for part in zip(*moves, strict=True))
    return States(
        positions=np.append(centres[:-1], radius)[:size],
        across=np.empty((size, 0)),
        is_bound=np.arange(size) >= shells.size,
        inlet=inlet,
        observed=shells[:inner] if inner else np.array([size - 1]),
        sources=sources,
        targets=targets,
        rates=rates,
    )


def _surface_moves(channel: Ball, reaching: float, volume: float, surface: int) -> list[Any]:
    """`reaching` is the conductance from the first shell's centre to the surface."""
    if channel.sensor == "absorbing":
        return [([0], [surface], [reaching / volume])]
    # Diffusion and adsorption act in series. The share `sticking` of the molecules at the surface
    # bind before they reach the shell's centre, and so does that of those that have just come off.
    uptake = channel.adsorption * channel.receiver_radius**2
    sticking = uptake / (uptake + reaching)
    return [
        ([0], [surface], [sticking * reaching / volume]),
        ([surface], [0], [(1 - sticking) * channel.k_off]),
    ]


def _source(place: float, shells: int) -> tuple[int, Floats]:
    """The first of three shells, and their weights: a quadratic B-spline, smooth in the place."""
    middle = min(max(math.floor(place), 1), shells - 2)
    part = place - middle
    return middle - 1, np.array([(1 - part) ** 2 / 2, 0.5 + part * (1 - part), part**2 / 2])
