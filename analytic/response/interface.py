"""All that receivers, bounds and the Gaussian source know of a channel."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats, Integers
from analytic.alphabet import symbols_of
from analytic.frame import Frame

TAIL_TOLERANCE = 1e-12  # taps are kept until all later ones are below this share of the peak


class Response(ABC):
    """The sampled channel impulse response (CIR) from one transmitter, with its covariance.

    Molecules are independent, so two probabilities give the mean and the covariance of all counts:
    `observed`, that a released molecule is counted in observed state o at sample j; and
    `returns`, that one in state o is counted again k samples later. A subclass gives those, from
    a Markov chain or from anything else. It is frozen and hashable, and computes on demand.

    Several sensors' samples form one sequence, in which the sensor varies fastest. So "sample j"
    is sensor j mod `sensors` at the time j // `sensors`, and the covariance of that sequence holds
    the sensors' cross-covariance.

    Attributes:
        frame: The transmitter's own. Its guard reaches to the end of all transmitters' symbols.
        start: When its first symbol begins, in s. Taps count from the block in which that is.
        molecules: N_tx. It need not be whole, where it is an estimate.
        background: The mean of the Poisson counts that a sample holds besides, for each sensor.
        is_linear: False if molecules interact, so that only the mean of one release is known.
    """

    frame: Frame
    start: float
    molecules: float

    @property
    @abstractmethod
    def background(self) -> Floats: ...

    @property
    def sensors(self) -> int:
        return self.background.size

    @property
    def width(self) -> int:
        """The samples in a block: X for each sensor."""
        return self.frame.samples_per_symbol * self.sensors

    @property
    def baseline(self) -> Floats:
        """The background of a block's samples, shape (width,)."""
        return np.tile(self.background, self.frame.samples_per_symbol)

    @property
    def has_late_returns(self) -> bool:
        """Whether a molecule can be counted again after a long silence, as by a later sensor."""
        return self.sensors > 1

    @property
    def is_linear(self) -> bool:
        return True

    @abstractmethod
    def observed(self, slot: int, species: int, samples: int, floor: float) -> Floats:
        """P(a molecule of that release is in observed state o at sample j); shape (≤ samples, O).

        It may end once all later samples are below `floor` times the peak.
        """

    @abstractmethod
    def returns(self, species: int, lags: int) -> Floats:
        """R_o(k) = P(counted k samples later | now in observed state o); shape (lags, O)."""

    @abstractmethod
    def at(self, values: Mapping[str, float]) -> Response:
        """With other values of some parameters, in SI units."""

    @abstractmethod
    def perturbed(self, name: str) -> tuple[float, float]:
        """One parameter's value after a step that suits a finite difference; and that step."""

    @property
    def search_offset(self) -> float:
        """The taps change about evenly with log(distance + this), in m."""
        return 0.0

    @property
    def relative_width(self) -> float:
        """Roughly the pulse's width over its delay, if a flow makes that small."""
        return math.inf

    @property
    def resolution(self) -> float:
        """Roughly the shift of a position, in m, beyond which the taps are no longer alike."""
        return math.inf

    @property
    def first_block(self) -> int:
        return math.floor(self.start / self.frame.symbol_interval + 1e-9)

    @property
    def first_sample(self) -> int:
        """How many times each sensor is sampled in `first_block` before its symbol begins."""
        samples = math.floor(self.start / self.frame.sampling_interval + 1e-9)
        return max(samples - self.first_block * self.frame.samples_per_symbol, 0)

    def releases(self, symbols: ArrayLike) -> Integers:
        """The molecules released in each block, shape (len(symbols) + guard, slots, species).

        The first symbol is in `first_block`.
        """
        frame = self.frame
        sent = frame.table[symbols_of("symbols", symbols, len(frame.shares))]
        silence = self.first_block, (frame.guard_symbols or 0) - self.first_block
        return np.pad(sent, (silence, (0, 0), (0, 0)))

    def expected(self, slot: int, species: int, samples: int, floor: float) -> Floats:
        """g_j, the expected count per molecule of that release; shape (≤ samples,)."""
        return np.asarray(self.observed(slot, species, samples, floor).sum(axis=1))

    def taps(self, lags: int) -> Floats:
        """g by block and sample, per molecule; shape (slots, lags, width, species)."""
        return self._taps(lags, 0.0)

    def whole_taps(self, blocks: int | None = None, tolerance: float = TAIL_TOLERANCE) -> Floats:
        """The same, up to the last lag above `tolerance` times the peak, or the frame's end."""
        taps = self._taps(max(self.frame.block_count if blocks is None else blocks, 1), tolerance)
        matters = taps > tolerance * taps.max(axis=(1, 2), keepdims=True)
        return taps[:, : np.flatnonzero(matters.any(axis=(0, 2, 3))).max(initial=0) + 1]

    def tangent(self, names: Sequence[str], lags: int) -> Floats:
        """N_tx g, then its derivative by each parameter; (1 + P, slots, lags, width, species).

        The derivatives are forward differences.
        """
        taps = self.taps(lags)
        # Where the response is as small as a reduced model's error, its difference would be noise.
        weight = self.molecules * (taps > 1e-8 * taps.max())
        tangent = [self.molecules * taps]
        for name in names:
            if name == "molecules":
                tangent.append(taps)
            else:
                value, step = self.perturbed(name)
                tangent.append(weight * (self.at({name: value}).taps(lags) - taps) / step)
        return np.array(tangent)

    def _taps(self, lags: int, floor: float) -> Floats:
        """With a `floor`, only as many of the `lags` as are above it."""
        (_, slots, species), width = self.frame.shares.shape, self.width
        releases = itertools.product(range(slots), range(species))
        each = {(k, s): self.expected(k, s, lags * width, floor) for k, s in releases}
        if floor:
            lags = math.ceil(max(map(len, each.values())) / width)
        taps = np.zeros((slots, lags * width, species))
        for (slot, kind), counts in each.items():
            taps[slot, : counts.size, kind] = counts
        return taps.reshape(slots, lags, width, species)
