"""The expected response as a function of the estimated parameters."""

import math
import threading
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.bounds import tap_slopes
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.geometry.transit import rough_timing
from analytic.numerics.convolution import stack_taps
from analytic.parameters import with_values
from analytic.response import TAIL_TOLERANCE, taps_of
from particlesim.receiver.estimation.lattice import COARSE, FINE, Lattice, taps_at
from particlesim.receiver.estimation.weighting import Correlation, correlation_of
from particlesim.receiver.settings import ReceiverSettings, tried

_TAILS = {COARSE: 1e-2, FINE: 1e-6}  # where tangents end, as a share of the peak
_MOST_NODES, _MOST_TAPS = 4096, 20_000_000
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19)
Found = TypeVar("Found")


class Starts(NamedTuple):
    points: Floats  # (starts, P), in u
    taps: Floats  # (starts, lags, X)
    lags: Integers  # how many of those each has
    peaks: Integers  # the sample at which each is highest


class Surface:
    """Parameters θ enter as u = log(θ + offset), so that a step in u is a relative change.

    A response costs milliseconds, so searches use the tangent at the nearest node of a lattice
    in u, which is cached. The nodes are fixed, so a result never depends on what is cached.
    """

    def __init__(self, channel: Geometry, frame: Frame, settings: ReceiverSettings) -> None:
        self.channel, self.frame, self.names = channel, frame, settings.estimated
        self._bounds = np.array([settings.bounds(name, channel, frame) for name in self.names]).T
        low, high = self._bounds
        self.offset = np.where(low == 0, high / 100, 0.0)
        self.offset[np.equal(self.names, "distance")] = channel.search_offset
        self.low, self.high = np.log(self._bounds + self.offset)
        self.scales = _scales(channel, dict(zip(self.names, high.tolist(), strict=True)))
        nothing = np.empty((0, len(self.names) + 1)), np.zeros(1, dtype=np.int64), np.empty(0)
        self._empty = Lattice(self.low, self.high, self.scales, self.width, *nothing, np.empty(0))
        self._lattice = self._empty
        self._lock = threading.Lock()
        self._correlation = lru_cache(maxsize=256)(self._correlation_at)

    @property
    def width(self) -> int:
        return self.frame.samples_per_symbol

    def response(self, channel: Geometry, lags: int | None, tolerance: float) -> Floats:
        """Per molecule, shape (lags, `width`); without `lags`, down to `tolerance` of its peak."""
        return taps_of(channel, self.frame, lags, tolerance)

    def values(self, u: Floats) -> Floats:
        return np.asarray(np.clip(np.exp(u) - self.offset, *self._bounds))

    def physics(self, u: Floats) -> tuple[Geometry, float]:
        """The channel and the molecules released."""
        values = dict(zip(self.names, self.values(u).tolist(), strict=True))
        keys = " and ".join(f"receiver.{name}_bounds" for name in self.names)
        channel = tried(self.channel, values, f"Within {keys}")
        return channel, values.get("molecules", self.frame.molecules)

    def run(self, kernel: Callable[..., Found], *arguments: Any) -> Found:
        """`kernel(lattice, *arguments)`, with whatever nodes it needs."""
        lattice, wanted = self._lattice, np.zeros(len(self.names) + 1)
        needed = []
        while True:
            found = kernel(lattice._replace(wanted=wanted), *arguments)
            if not wanted[-1]:
                return found
            needed.append(wanted.copy())
            with self._lock:
                is_full = len(lattice.nodes) > _MOST_NODES or lattice.tangents.size > _MOST_TAPS
                if is_full and len(needed) == 1:
                    self._lattice = self._empty
                for node in needed:  # all of them, since another thread may have emptied it
                    self._add(node)
                lattice, wanted[-1] = self._lattice, 0

    def taps(self, u: Floats, spacing: float) -> Floats:
        """N_tx g, then ∂/∂u of it, shape (1 + P, lags, X)."""
        return self.run(taps_at, u, spacing)

    def correlation(self, u: Floats, spacing: float) -> Correlation:
        """At the nearest node."""
        return self._correlation(self.node(u, spacing))

    def node(self, u: Floats, spacing: float) -> tuple[float, ...]:
        gaps = spacing * self.scales
        nearest = np.rint(u / gaps) * gaps
        return tuple(np.minimum(np.maximum(nearest, self.low), self.high).tolist())

    @cached_property
    def starts(self) -> Starts:
        """Points spread evenly over the bounds, each with its rough response."""
        shaping = len([name for name in self.names if name != "molecules"])
        # A sharp pulse is found only from within about its own width.
        widths = ((self.high - self.low) / (2 * COARSE * self.scales))[self.scales < 1].prod()
        spread = _halton(min(max(8 * 4**shaping, math.ceil(widths)), 256), len(self.names))
        points = self.low + spread * (self.high - self.low)
        taps = [self._response(u, _TAILS[COARSE]) for u in points]
        lags, peaks = np.array([(len(each), each.argmax()) for each in taps]).T.copy()
        return Starts(points, stack_taps(taps), lags, peaks)

    def _response(self, u: Floats, tolerance: float) -> Floats:
        channel, molecules = self.physics(u)
        return molecules * self.response(channel, None, tolerance)

    def _add(self, node: Floats) -> None:
        known, u = self._lattice, node[:-1]
        if (known.nodes == node).all(axis=1).any():
            return
        channel, molecules = self.physics(u)
        lags = len(self._response(u, _TAILS.get(node[-1], TAIL_TOLERANCE)))
        tangent = tap_slopes(
            channel, self.frame, lags, self.names, molecules, lambda c, _, n: self.response(c, n, 0)
        )
        tangent[1:] *= np.exp(u)[:, None, None]
        tangents = np.append(known.tangents, tangent)
        self._lattice = known._replace(
            nodes=np.vstack([known.nodes, node]),
            starts=np.append(known.starts, tangents.size),
            tangents=tangents,
        )

    def _correlation_at(self, node: tuple[float, ...]) -> Correlation:
        channel, molecules = self.physics(np.array(node))
        return correlation_of(channel, self.frame, molecules)


def _scales(channel: Geometry, highest: dict[str, float]) -> Floats:
    """For what moves the pulse, coarse nodes lie at most half its width apart.

    It is sharpest, for its delay, at the `highest` distance and velocity.
    """
    moving = {name: highest[name] for name in highest if name in ("distance", "velocity")}
    sharpest = with_values(channel, moving)
    if not (sharpest.gap and sharpest.velocity):
        return np.ones(len(highest))
    arrival, width = rough_timing(sharpest.gap, sharpest.velocity, sharpest.dispersion)
    scale = min(width / arrival / 2 / COARSE, 1.0)
    return np.array([scale if name in moving else 1.0 for name in highest])


def _halton(count: int, dimensions: int) -> Floats:
    """Points 1 to `count` of Halton's sequence. SciPy's takes most of a second to import."""
    points = np.zeros((count, dimensions))
    for column, base in zip(points.T, _PRIMES, strict=False):
        for place in range(count.bit_length()):
            column += np.arange(1, count + 1) // base**place % base / base ** (place + 1)
    return points


@lru_cache(maxsize=4)
def shared_surface(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Surface:
    return Surface(channel, frame, settings)
