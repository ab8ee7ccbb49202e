"""Poiseuille flow in a segment's cross-section: its resistance, and its dispersion."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from analytic.geometry.network.parts import Segment

_ODD_TERMS, _MODES_ACROSS, _MODES_ALONG = 60, 12, 600


class Shape(NamedTuple):
    area: float  # in m²
    conductance_factor: float  # Q η L / Δp, in m⁴
    dispersion_factor: float  # κ, in m²: at the mean speed v, dispersion adds κ v² / D to D
    half_width: float  # from the middle to the farthest wall, in m


def shape_of(segment: Segment) -> Shape:
    """A pipe has Hagen–Poiseuille's π a⁴ / 8, and κ = a² / 48 (Taylor, 1953; Aris, 1956)."""
    if radius := segment.radius:
        return Shape(math.pi * radius**2, math.pi * radius**4 / 8, radius**2 / 48, radius)
    gap, span = sorted((segment.height or 0.0, segment.width or 0.0))
    mean, dispersion_factor = _rectangle(span / gap)
    return Shape(gap * span, mean * gap**3 * span, dispersion_factor * gap**2, span / 2)


@lru_cache(maxsize=4096)
def _rectangle(aspect: float) -> tuple[float, float]:
    """The mean speed under a unit of Δp / η L, and κ; for a gap of 1 and a half-width w.

        u = Σ (4 / k³) sin(k y) [1 − cosh(k z) / cosh(k w)],  k = π, 3π, 5π, …

    (Bruus, Theoretical Microfluidics, ch. 3). Dispersion is the mean of u′ (−∇²)⁻¹ u′, where u′
    is u over its mean, less 1, and the walls reflect (Aris, 1956). In the modes cos(p y) cos(q z),
    that is the sum of each one's mean square over p² + q².
    """
    half = aspect / 2
    k = np.pi * np.arange(1, 2 * _ODD_TERMS, 2)
    p = 2 * np.pi * np.arange(_MODES_ACROSS)[:, None]
    q = np.pi / half * np.arange(_MODES_ALONG)
    across = 2 * k / (k**2 - p**2)  # the mean of sin(k y) cos(p y)
    # The same along z, but for a sign that changes with q and is lost in the square.
    along = (q == 0) - (k * np.tanh(k * half) / half)[:, None] / (k[:, None] ** 2 + q**2)
    means = (across * 4 / k**3) @ along
    squares = (means / means[0, 0]) ** 2 * (1 + (p > 0)) * (1 + (q > 0))
    return float(means[0, 0]), float((squares.ravel()[1:] / (p**2 + q**2).ravel()[1:]).sum())
