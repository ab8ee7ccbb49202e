"""Follow chosen molecules through the `step` engine."""

import numpy as np
from numpy.typing import NDArray

from analytic.aliases import Integers
from analytic.inputs.errors import InputError
from particlesim.engine.jumps import States

MAX_ROWS = 10_000_000


def require_rows(rows: float) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"The trajectories need over {MAX_ROWS:,} rows, the limit. "
            "Use a smaller --follow or --symbols, or a longer --every."
        )


class Trajectories:
    """Keeps states every `every` steps, and each entry to or exit from a sensor's states.

    It draws from its own generator, so following changes no count.

    Attributes:
        places: Where each followed molecule in flight is in the cloud's array; ascending.
        snapshots: Arrays of rows (molecule, step, state). Flow-out is state −1.
        changes: Arrays of rows (molecule, step, state before, state after).
    """

    def __init__(self, molecules: Integers, every: int, rng: np.random.Generator) -> None:
        """`molecules` are numbered from 0 in the order of release, and sorted."""
        self._chosen, self._every, self.rng = molecules, every, rng
        self._released = self._rows = 0
        self._flying: Integers = np.empty(0, dtype=np.int64)
        self.places: Integers = np.empty(0, dtype=np.int64)
        self.release_steps: list[int] = []
        self.snapshots = [np.empty((0, 3), dtype=np.int64)]
        self.changes = [np.empty((0, 4), dtype=np.int64)]

    def admit(self, first_place: int, steps: Integers) -> None:
        """Molecules released at `steps` have joined the cloud, from `first_place` on."""
        count = steps.size
        low, high = np.searchsorted(self._chosen, [self._released, self._released + count])
        new = self._chosen[low:high]
        self.release_steps += steps[new - self._released].tolist()
        self._flying = np.append(self._flying, new)
        self.places = np.append(self.places, first_place + new - self._released)
        self._released += count

    def log(
        self,
        which: int,
        start: int,
        stop: int,
        times: Integers,
        path: States | Integers,
        sensors: Integers,
    ) -> None:
        """Followed molecule `which` was in `path[0]` from step `start`, and moved at `times`.

        `sensors` has the one that counts each state, or −1. The last state is flow-out.
        """
        molecule, is_out = self._flying[which], path == sensors.size - 1
        crossings = np.flatnonzero(np.diff(sensors[path]) | np.diff(is_out))
        if is_out[-1]:  # one last row, at the first snapshot after it has left
            stop = int(times[crossings[-1]]) + self._every - 1
        steps = np.arange(start + -start % self._every, stop + 1, self._every)
        path = np.where(is_out, -1, path.astype(np.int64))
        states = path[np.searchsorted(times, steps, side="right")]
        for rows, columns in (
            (self.snapshots, (steps, states)),
            (self.changes, (times[crossings], path[crossings], path[crossings + 1])),
        ):
            if count := columns[0].size:
                rows.append(np.column_stack([np.full(count, molecule), *columns]))
                self._rows += count
        require_rows(self._rows)

    def keep(self, stays: NDArray[np.bool_]) -> None:
        """The cloud has dropped the molecules for which `stays` is false."""
        followed = stays[self.places]
        self._flying = self._flying[followed]
        self.places = (np.cumsum(stays) - 1)[self.places[followed]]
