"""The response surface: all transmitters' taps as a function of the estimated parameters."""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.parameters import parameter_indices, quantity_of
from analytic.response.interface import TAIL_TOLERANCE, Response
from particlesim.receiver.estimation.lattice import COARSE, FINE, Lattice, tangent_at
from particlesim.receiver.estimation.weighting import Correlation, correlations_of
from particlesim.receiver.settings import ReceiverSettings, attributed_to_receiver, bounds_key
from particlesim.receiver.trellis.signalling import (
    baseline_of,
    counted_taps,
    input_taps,
    signalling_of,
    species_count,
)

_TAILS = {COARSE: 1e-2, FINE: 1e-6}  # where tangents end, as a share of the peak
# The delay of a pulse varies as at most these powers of them.
_POWERS = {"radius": 4, "height": 3, "width": 3}
_POWERS |= dict.fromkeys(("distance", "velocity", "flow_rate", "inflow", "pressure"), 1)
_MOST_NODES, _MOST_TAPS = 4096, 20_000_000
Found = TypeVar("Found")


class Surface:
    """Parameters θ enter as u = log(θ + offset), so that a step in u is a relative change.

    A response costs milliseconds, so searches use the tangent at the nearest node of a lattice
    in u, which is kept. The nodes are fixed, so a result never depends on which are there.

    Attributes:
        names: Each transmitter's P parameters.
        indices: Where they are in u, shape (T, P). The medium's are shared.
    """

    def __init__(self, responses: Sequence[Response], settings: Sequence[ReceiverSettings]) -> None:
        """The settings have their bounds filled in."""
        self._responses, self.names = responses, settings[0].estimated
        self.signalling, self.species = signalling_of(responses), species_count(responses)
        self.baseline = baseline_of(responses)
        self.indices = parameter_indices(self.names, len(responses))
        size = self.indices.max() + 1
        self._bounds, self.offset, self.scales = np.empty((2, size)), np.empty(size), np.ones(size)
        for response, assumed, own in zip(responses, settings, self.indices, strict=True):
            low, high = np.array([assumed.given_bounds(name) for name in self.names]).T
            self._bounds[:, own] = low, high
            self.offset[own] = np.where(low <= 0, (high - low) / 100 - low, 0.0)
            self.offset[own[np.equal(self.names, "distance")]] = response.search_offset
            scales = _scales(response, dict(zip(self.names, high.tolist(), strict=True)))
            # No position is a natural zero, so u is all but linear in one.
            is_position = np.equal(list(map(quantity_of, self.names)), "position")
            self.offset[own[is_position]] = (high - 2 * low)[is_position]
            spacings = response.resolution / (4 * COARSE * (high - low))
            scales[is_position] = np.minimum(spacings, 1)[is_position]
            self.scales[own] = np.minimum(self.scales[own], scales)
        self.low, self.high = np.log(self._bounds + self.offset)

        self._lattice = self._empty = Lattice(
            self.low,
            self.high,
            self.scales,
            self.indices,
            self.signalling.owners,
            width=self.baseline.size,
            nodes=np.empty((0, len(self.names) + 2)),
            starts=np.zeros(1, dtype=np.int64),
            tangents=np.empty(0),
            wanted=np.empty(0),
        )
        self._lock = threading.Lock()
        self._correlations = lru_cache(maxsize=256)(self._correlations_at)

    def values(self, u: Floats) -> Floats:
        return np.asarray((np.exp(u) - self.offset).clip(*self._bounds))

    def response(self, transmitter: int, own_u: Floats) -> Response:
        """At that transmitter's own P values of u."""
        own = self.indices[transmitter]
        values = np.clip(np.exp(own_u) - self.offset[own], *self._bounds[:, own]).tolist()
        with attributed_to_receiver(
            "Within {keys: and }: ", keys=list(map(bounds_key, self.names))
        ):
            return self._responses[transmitter].at(dict(zip(self.names, values, strict=True)))

    def responses(self, u: Floats) -> list[Response]:
        return [self.response(t, u[own]) for t, own in enumerate(self.indices)]

    def own_taps(self, transmitter: int, own_u: Floats, spacing: float) -> Floats:
        """One transmitter's, with the tail of nodes of that `spacing`, but made without one."""
        return counted_taps(self.response(transmitter, own_u), self.species, _TAILS[spacing])

    def run(self, call: Callable[[Lattice], Found]) -> Found:
        """`call(lattice)`, again and again until the lattice has all the nodes that it needs."""
        lattice, wanted = self._lattice, np.zeros(len(self.names) + 2)
        needed = []
        while True:
            found = call(lattice._replace(wanted=wanted))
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

    def tangent(self, u: Floats, spacing: float) -> Floats:
        """The taps, then ∂/∂u of them; shape (1 + P, R, lags, W)."""
        return self.run(lambda lattice: tangent_at(lattice, u, spacing))

    def correlations(self, u: Floats, spacing: float) -> list[Correlation]:
        """For each species, at the nearest node."""
        return self._correlations(tuple(self.nearest(u, spacing).tolist()))

    def nearest(self, u: Floats, spacing: float, among: Integers | slice = slice(None)) -> Floats:
        """The node next to u, or next to those of its entries that `among` picks."""
        gaps = spacing * self.scales[among]
        node = np.maximum(np.rint(u / gaps) * gaps, self.low[among])
        return np.asarray(np.minimum(node, self.high[among]))

    def _add(self, node: Floats) -> None:
        known, own_u = self._lattice, node[:-2]
        if (known.nodes == node).all(axis=1).any():
            return
        response = self.response(int(node[-2]), own_u)
        lags = response.whole_taps(tolerance=_TAILS.get(node[-1], TAIL_TOLERANCE)).shape[1]
        tangent = input_taps(response.frame, response.tangent(self.names, lags), self.species)
        tangent[1:] *= np.exp(own_u)[:, None, None, None]
        tangents = np.append(known.tangents, tangent)
        self._lattice = known._replace(
            nodes=np.vstack([known.nodes, node]),
            starts=np.append(known.starts, tangents.size),
            tangents=tangents,
        )

    def _correlations_at(self, node: tuple[float, ...]) -> list[Correlation]:
        return correlations_of(self.responses(np.array(node)))


def _scales(response: Response, highest: dict[str, float]) -> Floats:
    """For what moves the pulse, coarse nodes lie at most half its width apart.

    It is sharpest, for its delay, at the `highest` distance and flow.
    """
    powers = {name: _POWERS.get(quantity_of(name), 0) for name in highest}
    moving = {name: highest[name] for name in highest if powers[name]}
    scale = response.at(moving).relative_width / 2 / COARSE
    return np.array([min(scale / power, 1.0) if power else 1.0 for power in powers.values()])
