"""Sources that give what a group of symbols adds to the counts, plain or tilted by e^(θ S).

S is the sum of the counts in the block of the group's last symbol: the *target*. The background
of a group's own blocks counts as part of it. Blocks here are the receiver's windows, so with an
offset, a release comes `lead` samples into its block.
"""

import math
import threading
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import NDArray

from analytic.aliases import Bits, Floats
from analytic.numerics.convolution import superpose
from analytic.response.interface import Response
from analytic.setup import Setup
from particlesim.engine.plan import frame_plan
from particlesim.engine.tilted import TiltedTally

Draw = Callable[[Bits, np.random.Generator], NDArray[Any]]


class Groups(Protocol):
    lags: int  # the symbols that a release lasts

    def log_moments(self, tilt: float) -> tuple[Floats, float]:
        """log E[e^(θ S)] of a release at each lag before the target, and of the background."""

    def prepared(self, tilt: float, size: int, blocks: int) -> Draw:
        """From symbols (groups, size) to counts (groups, blocks × X)."""


class ParticleGroups:
    def __init__(self, setup: Setup, lead: int) -> None:
        (response,), frame = setup.responses, setup.frame
        self.lags, self._width = _delayed_taps(response, lead).shape
        self._engine = _engine(setup.timing, lead)
        self._molecules, self._background = np.int64(frame.molecules), response.background.item()

    def log_moments(self, tilt: float) -> tuple[Floats, float]:
        releases = self._molecules * self._engine.log_moments(tilt, self.lags)
        return releases, self._width * self._background * math.expm1(tilt)

    def prepared(self, tilt: float, size: int, blocks: int) -> Draw:
        molecules = self._engine.prepared(tilt, size, blocks * self._width)
        background = np.full(size * self._width, self._background)
        background[-self._width :] *= math.exp(tilt)

        def draw(symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
            counts = molecules(self._molecules * symbols, rng)
            if self._background:
                counts[:, : background.size] += rng.poisson(
                    background, (len(counts), background.size)
                )
            return counts

        return draw


class GaussianGroups:
    """A tilt moves a normal variable by θ times its variance."""

    def __init__(self, setup: Setup, lead: int) -> None:
        (response,), frame = setup.responses, setup.frame
        taps = _delayed_taps(response, lead)
        self.lags, self._width = taps.shape
        self._means, self._background = frame.molecules * taps, response.background.item()
        self._variances = frame.molecules * abs(taps - taps * taps)

    def log_moments(self, tilt: float) -> tuple[Floats, float]:
        releases = (tilt * self._means + tilt**2 / 2 * self._variances).sum(axis=1)
        return releases, self._width * self._background * (tilt + tilt**2 / 2)

    def prepared(self, tilt: float, size: int, blocks: int) -> Draw:
        own, target = size * self._width, slice((size - 1) * self._width, size * self._width)
        means, variances = (
            np.array([superpose(taps, one).ravel() for one in np.eye(size, blocks)])
            for taps in (self._means, self._variances)
        )

        def draw(symbols: Bits, rng: np.random.Generator) -> Floats:
            mean, variance = symbols @ means, symbols @ variances
            mean[:, :own] += self._background
            variance[:, :own] += self._background
            mean[:, target] += tilt * variance[:, target]
            return np.asarray(mean + np.sqrt(variance) * rng.standard_normal(mean.shape))

        return draw


def _delayed_taps(response: Response, lead: int) -> Floats:
    """g, `lead` samples later; shape (lags, X)."""
    width = response.frame.samples_per_symbol
    return np.pad(response.whole_taps().ravel(), (lead, -lead % width)).reshape(-1, width)


@cached(LRUCache(4), condition=threading.Condition())
def _engine(timing: Setup, lead: int) -> TiltedTally:
    return TiltedTally(frame_plan(timing), timing.frame.samples_per_symbol, lead)
