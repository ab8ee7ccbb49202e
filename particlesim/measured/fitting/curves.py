"""Model curves at a recording's own times."""

import math
from typing import TypeGuard

import numpy as np
from scipy.interpolate import CubicSpline

from analytic.aliases import Floats
from analytic.geometry.duct import Channel
from analytic.geometry.interface import Geometry
from analytic.geometry.transit import rough_timing
from analytic.inputs.errors import InputError
from analytic.numerics.propagator import Propagator

_MAX_FIT_CELLS = 20_000


def superposed(cir: CubicSpline, times: Floats, releases: Floats, duration: float) -> Floats:
    """Σ over releases of the CIR, averaged over `duration`, at ascending `times`; per molecule."""
    total, end, area = np.zeros(times.size), cir.x[-1], cir.antiderivative() if duration else cir
    for release in releases:
        low, high = np.searchsorted(times, [release, release + duration + end * (1 + 1e-9)])
        ages = times[low:high] - release
        if duration:
            ahead, behind = np.clip([ages, ages - duration], 0, end)
            total[low:high] += (area(ahead) - area(behind)) / duration
        else:
            total[low:high] += cir(ages)
    return total


def markov_cir(channel: Geometry, span: float, resolution: float) -> CubicSpline:
    """g(t) from the chain, for up to `span` s, through points `resolution` s apart."""
    chain = channel.chain()
    interval = max(int(resolution / chain.dt), 1)
    points = int(span / (interval * chain.dt)) + 4
    seen = Propagator(chain).watch(chain.b, interval, points, floor=1e-9).sum(axis=1)
    seen = np.pad(seen, (0, max(4 - seen.size, 0)))
    # A molecule released at time 0 is in the inlet one step later.
    return CubicSpline(
        np.append(0, (1 + interval * np.arange(seen.size)) * chain.dt), np.append(seen[0], seen)
    )


def free_space_cir(distance: float, velocity: float, diffusion: float, span: float) -> CubicSpline:
    """The shape of the pulse without walls or binding: enough to find starting values."""
    arrival, width = rough_timing(distance, velocity, diffusion)
    times = np.linspace(0, min(span, arrival + 12 * width), 200)
    ages = np.maximum(times, times[1] / 10)
    return CubicSpline(
        times, np.exp(-((distance - velocity * ages) ** 2) / (4 * diffusion * ages)) / np.sqrt(ages)
    )


def is_continuum(channel: Geometry) -> TypeGuard[Channel]:
    """Whether the channel means the same on any fine grid, or its grid is part of the model."""
    has_size = channel.sensor == "passive" or channel.receiver_length is not None
    return getattr(channel, "advection", "") == "central" and has_size and channel.height is None


def regridded(
    channel: Channel, values: dict[str, float], nearest: float, farthest: float, refinement: float
) -> Channel:
    """`channel` with `values`, on a grid that stays valid if they change by a factor of two."""
    known = vars(channel) | values
    velocity, diffusion = known["velocity"], known["diffusion"]
    reach = diffusion / velocity if velocity else math.inf  # how far diffusion works upstream
    dx = min(0.45 * reach, nearest / 25) / refinement
    if 0 < dx < (size := channel.receiver_length or 0):
        dx = size / math.ceil(size / dx)
    # An outlet this far beyond the receiver changes its signal by e⁻⁴⁰.
    length = min(channel.length, farthest + (channel.receiver_length or 0) + 40 * reach)
    if farthest > channel.length:
        raise InputError("A distance lies outside the channel. Raise channel.length.")
    if length > _MAX_FIT_CELLS * dx:
        raise InputError(
            f"The fit would need over {_MAX_FIT_CELLS:,} cells: a distance is zero, or the "
            "front is too sharp. Set receiver.diffusion_bounds, or check the file's units."
        )
    if length == channel.length and not channel.receiver_length:
        dx = length / math.ceil(length / dx)
    rate = 2 * diffusion / dx**2 + velocity / dx + channel.degradation
    if channel.sensor == "binding":
        rate += known["k_on"] * known["receptor_concentration"] + known["k_off"]
    grid = {
        "dx": dx,
        "dt": 0.1 / rate,
        "length": dx * math.ceil(length / dx - 1e-9),
        "distance": nearest,
    }
    return channel.changed(**(values | grid))
