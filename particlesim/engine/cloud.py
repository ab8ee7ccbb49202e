"""The molecules in flight."""

import numpy as np

from analytic.aliases import Integers
from analytic.chain import Chain
from analytic.checks import InputError
from particlesim.engine.jumps import States
from particlesim.engine.plan import MAX_TABLE_ENTRIES
from particlesim.engine.recorder import Recorder
from particlesim.engine.stream import new_pool
from particlesim.engine.walk import build_turns, count_turns, walk

_NOBODY = np.empty(0, dtype=np.int64)
_NO_PATHS = np.empty((0, 0), dtype=np.uint32)


class Terrain:
    """A chain, prepared for walking."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.turns = build_turns(chain)
        self.kinds: Integers = np.append(chain.h, 2).astype(np.int64)  # hidden, observed, out
        self.can_move = chain.P.diagonal() < 1
        self._inlets = np.flatnonzero(chain.b).astype(np.uint32)

    def inlet_states(self, count: int, rng: np.random.Generator) -> States:
        if self._inlets.size == 1:
            return np.full(count, self._inlets[0])
        return rng.choice(self._inlets, count, p=self.chain.b[self._inlets])


class Cloud:
    """The state of each molecule in the channel at step `now`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.recorder: Recorder | None = None
        self.pool = new_pool(rng)
        self.states: States = np.empty(0, dtype=np.uint32)
        self.now = 0

    def count(self, terrain: Terrain) -> int:
        return int(terrain.kinds[self.states].sum())

    def walk(self, terrain: Terrain, until: int, release_steps: Integers) -> None:
        """Walk to step `until`. One molecule is released at each of `release_steps`."""
        old = self.states.size
        steps = np.append(np.full(old, until - self.now), until - 1 - release_steps)
        if release_steps.size:
            entering = terrain.inlet_states(release_steps.size, self.rng)
            self.states = np.append(self.states, entering)
        counts = count_turns(terrain.turns.rate, steps * terrain.can_move[self.states], self.pool)
        if self.recorder is None:
            walk(terrain.turns, self.states, counts, self.pool, _NOBODY, _NO_PATHS)
        else:
            self.recorder.admit(old, release_steps.size)
            self._walk_recorded(self.recorder, terrain, until, old, steps, counts)
        stays = self.states != terrain.chain.size
        if self.recorder is not None:
            self.recorder.keep(stays)
        self.states, self.now = self.states[stays], until

    def _walk_recorded(
        self,
        recorder: Recorder,
        terrain: Terrain,
        until: int,
        old: int,
        steps: Integers,
        counts: Integers,
    ) -> None:
        places = recorder.places
        shape = (places.size, counts[places].max(initial=0) + 1)
        if shape[0] * shape[1] > 2 * MAX_TABLE_ENTRIES:
            raise InputError("Too many moves to record in one sample. Use a smaller --follow.")
        paths = np.empty(shape, dtype=np.uint32)
        paths[:, 0] = self.states[places]
        walk(terrain.turns, self.states, counts, self.pool, places, paths)
        for which, place in enumerate(places):
            # Given their number, the turns fall on a uniformly random choice of the steps.
            offsets = recorder.rng.choice(steps[place], counts[place], replace=False, shuffle=False)
            start = until - steps[place]
            path = paths[which, : counts[place] + 1]
            times = start + 1 + np.sort(offsets)
            recorder.log(which, start + (place < old), until, times, path, terrain.kinds)
