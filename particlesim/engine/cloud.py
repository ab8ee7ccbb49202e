"""The molecules in flight."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import Chain, sensor_of_states
from analytic.inputs.errors import InputError
from particlesim.engine.competition import walk_in_order
from particlesim.engine.draws.stream import new_pool
from particlesim.engine.jumps import States
from particlesim.engine.plan import MAX_TABLE_ENTRIES
from particlesim.engine.trajectories import Trajectories
from particlesim.engine.walk import build_transitions, count_transitions, walk

_NONE_FOLLOWED = np.empty(0, dtype=np.int64)
_NO_PATHS = np.empty((0, 0), dtype=np.uint32)
_NO_MOVE = np.uint32(2**32 - 1)  # in a path: no move
# A followed molecule: its place in the cloud, the steps of its moves, and its states.
_Path = tuple[int, Integers, States]


class UniformizedChain:
    """A chain with the tables that `walk` needs, and the sensor that counts each state."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.transitions = build_transitions(chain)
        self.sensors, self.capacities = sensor_of_states(chain), chain.capacities
        self.is_cleared = np.isin(np.arange(chain.size + 1), chain.observed[chain.is_cleared])
        self.is_absorbing = bool(self.is_cleared.any())
        self.can_move = chain.P.diagonal() < 1
        self.inlet = Inlet(chain.b)


class Inlet:
    """Where the molecules of a release start, from the share of each state."""

    def __init__(self, shares: Floats) -> None:
        self._states = np.flatnonzero(shares).astype(np.uint32)
        self._shares = shares[self._states]

    def draw(self, count: int, rng: np.random.Generator) -> States:
        if self._states.size == 1:
            return np.full(count, self._states[0])
        return rng.choice(self._states, count, p=self._shares)


class Cloud:
    """The state of each molecule in the channel at step `now`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.followed: Trajectories | None = None
        self.pool = new_pool(rng)
        self.states: States = np.empty(0, dtype=np.uint32)
        self.now = 0

    def sample(self, uniformized: UniformizedChain) -> Integers:
        """Each sensor's count. An absorbing one takes away what it has counted."""
        sensors = uniformized.sensors[self.states]
        counts = np.bincount(sensors[sensors >= 0], minlength=uniformized.capacities.size)
        if uniformized.is_absorbing:
            stays = ~uniformized.is_cleared[self.states]
            if self.followed is not None:
                self.followed.keep(stays)
            self.states = self.states[stays]
        return counts

    def transfer(self, moves: Any) -> None:
        """Move each molecule once, by inversion, through a sparse column-stochastic matrix."""
        first, last = moves.indptr[self.states], moves.indptr[self.states + 1] - 1
        sums = np.append(0, np.cumsum(moves.data))
        drawn = np.searchsorted(sums, sums[first] + self.rng.random(first.size), side="right") - 1
        self.states = moves.indices[np.minimum(drawn, last)].astype(np.uint32)

    def walk(
        self,
        uniformized: UniformizedChain,
        until: int,
        release_steps: Integers,
        entering: States | None = None,
    ) -> None:
        """Walk to step `until`. One molecule is released at each of `release_steps`.

        They start in the states `entering`, or else in the chain's inlet.
        """
        old = self.states.size
        steps = np.append(np.full(old, until - self.now), until - 1 - release_steps)
        if release_steps.size:
            if entering is None:
                entering = uniformized.inlet.draw(release_steps.size, self.rng)
            self.states = np.append(self.states, entering)
        if self.followed is not None:
            self.followed.admit(old, release_steps)
        move = self._walk_competing if uniformized.chain.capacity else self._walk_independently
        for which, (place, times, path) in enumerate(move(uniformized, until, steps)):
            assert self.followed is not None
            start = until - steps[place] + (place < old)
            self.followed.log(which, start, until, times, path, uniformized.sensors)
        stays = self.states != uniformized.chain.size
        if self.followed is not None:
            self.followed.keep(stays)
        self.states, self.now = self.states[stays], until

    def _walk_independently(
        self, uniformized: UniformizedChain, until: int, steps: Integers
    ) -> Iterator[_Path]:
        moving_steps = steps * uniformized.can_move[self.states]
        counts = count_transitions(uniformized.transitions.rate, moving_steps, self.pool)
        if self.followed is None:
            walk(uniformized.transitions, self.states, counts, self.pool, _NONE_FOLLOWED, _NO_PATHS)
            return
        places = self.followed.places
        paths = _allocate_paths(self.states[places], counts[places].max(initial=0))
        walk(uniformized.transitions, self.states, counts, self.pool, places, paths)
        for place, path in zip(places, paths, strict=True):
            # Given their number, the transitions fall on uniformly chosen steps.
            offsets = self.followed.rng.choice(
                steps[place], counts[place], replace=False, shuffle=False
            )
            yield place, until - steps[place] + 1 + np.sort(offsets), path[: counts[place] + 1]

    def _walk_competing(
        self, uniformized: UniformizedChain, until: int, steps: Integers
    ) -> Iterator[_Path]:
        places = _NONE_FOLLOWED if self.followed is None else self.followed.places
        paths = _allocate_paths(self.states[places], until - self.now)
        rows = np.full(self.states.size, -1)
        rows[places] = np.arange(places.size)
        walk_in_order(
            uniformized.transitions,
            uniformized.sensors,
            uniformized.capacities,
            self.states,
            steps,
            self.pool,
            rows,
            paths,
        )
        for place, path in zip(places, paths, strict=True):
            moments = np.flatnonzero(path != _NO_MOVE)
            yield place, until - steps.max() + moments[1:], path[moments]


def _allocate_paths(first_states: States, moves: int) -> States:
    if first_states.size * moves > 2 * MAX_TABLE_ENTRIES:
        raise InputError("Too many moves to record in one sample. Use a smaller --follow.")
    paths = np.full((first_states.size, moves + 1), _NO_MOVE)
    paths[:, 0] = first_states
    return paths
