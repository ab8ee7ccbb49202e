"""The expected response as a function of the estimated parameters."""

from functools import cached_property, lru_cache

import numpy as np
import scipy

from analytic.aliases import Floats
from analytic.bounds import tap_slopes
from analytic.correlation import correlation_length, covariance_taps
from analytic.frame import Frame
from analytic.geometry.interface import Geometry
from analytic.numerics.convolution import stack_taps
from analytic.parameters import with_values
from analytic.response import TAIL_TOLERANCE, whole_response
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis import Trellis

COARSE, FINE = 0.08, 0.02  # lattice spacings in u
_ROUGH_TAIL, _FINE_TAIL = 1e-2, 1e-6  # where their tangents end, as a share of the peak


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
        self.offset[np.equal(self.names, "distance")] = channel.length / 10
        self.low, self.high = np.log(self._bounds + self.offset)
        self._tangent = lru_cache(maxsize=4096)(self._tangent_at)
        self._trellis = lru_cache(maxsize=4096)(
            lambda node: Trellis(self._tangent(node, _FINE_TAIL)[0], max_memory=4)
        )
        self._covariance = lru_cache(maxsize=16)(self._covariance_at)

    def values(self, u: Floats) -> Floats:
        return np.asarray(np.clip(np.exp(u) - self.offset, *self._bounds))

    def physics(self, u: Floats) -> tuple[Geometry, float]:
        """The channel and the molecules released."""
        values = dict(zip(self.names, self.values(u).tolist(), strict=True))
        return with_values(self.channel, values), values.get("molecules", self.frame.molecules)

    def taps(self, u: Floats, spacing: float | None) -> Floats:
        """N_tx g, then ∂/∂u of it, shape (1 + P, lags, X). With no spacing, N_tx g is exact."""
        node = self.node(u, spacing or FINE)
        tangent = self._tangent(node, _ROUGH_TAIL if spacing == COARSE else _FINE_TAIL)
        if spacing is None:
            return stack_taps([self._exact(u), *tangent[1:]])
        moved = tangent.copy()
        for slope, step in zip(tangent[1:], u - node, strict=True):
            moved[0] += step * slope
        np.maximum(moved[0], 0, out=moved[0])
        return moved

    def near(self, u: Floats) -> tuple[Floats, Floats, Trellis]:
        """The nearest node of the fine lattice, its tangent, and a trellis that suits it."""
        node = self.node(u, FINE)
        return np.array(node), self._tangent(node, _FINE_TAIL), self._trellis(node)

    def covariance(self, u: Floats) -> Floats:
        """One release's covariance taps, shape (sample lags, symbol lags, X)."""
        return self.physics(u)[1] * self._covariance(self.node(u, COARSE))

    @cached_property
    def starts(self) -> list[tuple[Floats, Trellis]]:
        """Points spread evenly over the bounds, each with a small trellis for screening."""
        shaping = len([name for name in self.names if name != "molecules"])
        spread = scipy.stats.qmc.Halton(len(self.names), scramble=False).random(
            min(8 * 4**shaping, 256) + 1
        )
        points = self.low + spread[1:] * (self.high - self.low)
        return [(u, Trellis(self._exact(u, _ROUGH_TAIL), max_memory=2)) for u in points]

    def node(self, u: Floats, spacing: float) -> tuple[float, ...]:
        return tuple(np.clip(np.round(u / spacing) * spacing, self.low, self.high).tolist())

    def _exact(self, u: Floats, tolerance: float = TAIL_TOLERANCE) -> Floats:
        channel, molecules = self.physics(u)
        return molecules * whole_response(channel, self.frame, self.frame.block_count, tolerance)

    def _tangent_at(self, node: tuple[float, ...], tolerance: float) -> Floats:
        channel, molecules = self.physics(np.array(node))
        lags = len(whole_response(channel, self.frame, self.frame.block_count, tolerance))
        slopes = tap_slopes(channel, self.frame, lags, self.names, molecules)
        slopes[1:] *= np.exp(node)[:, None, None]
        return slopes

    def _covariance_at(self, node: tuple[float, ...]) -> Floats:
        channel, symbols = self.physics(np.array(node))[0], self.frame.block_count
        lags = correlation_length(channel, self.frame, symbols)
        return covariance_taps(channel, self.frame, symbols, lags)


@lru_cache(maxsize=4)
def shared_surface(channel: Geometry, frame: Frame, settings: ReceiverSettings) -> Surface:
    return Surface(channel, frame, settings)
