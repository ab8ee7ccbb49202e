"""What the agents of one run share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import simpy

from analytic.aliases import Bits, Floats
from analytic.geometry.grid import Grid
from analytic.parameters import OWN_PARAMETERS, species_grids
from analytic.setup import Setup
from particlesim.engine.cloud import Cloud
from particlesim.engine.plan import background_counts
from particlesim.link.medium import DrawnMedium, Medium
from particlesim.link.transmission import Entry, Transmission
from particlesim.receiver.interface import Detection


class LinkState:
    """Each list has an entry for each transmitter.

    Attributes:
        grids: Its channel as it is now; `histories` has the steps from which each earlier one held.
        media: The molecules of each of its species.
        level: What a share of 1 would release now; `levels` has that for each of its symbols.
        counts: Shape (blocks, X, species), of which the first `observed` blocks have been read.
    """

    def __init__(
        self,
        setup: Setup,
        sent: Sequence[Bits],
        engine: str,
        rng: np.random.Generator,
        drawn: Floats | None = None,
    ) -> None:
        """`drawn` is all the counts, where nothing that happens in the link can change them."""
        self.setup, self.sent, self.dt = setup, sent, setup.grid.dt
        self.clock, frame = simpy.Environment(), setup.frames[0]
        interval, width = frame.steps_per_sample(self.dt), frame.samples_per_symbol
        self.symbol_steps = width * interval
        self.last_step = setup.block_count * self.symbol_steps

        mean, species = setup.grid.background, range(setup.species_count)
        medium, samples = DrawnMedium if drawn is not None else Medium, setup.block_count * width
        if drawn is None:
            drawn = np.stack([background_counts(mean, frame, rng) for _ in species], -1)
        self.background = drawn.reshape(-1, width, len(species))
        self.counts: Floats = np.zeros(self.background.shape)
        self.observed = 0
        self.grids = list(setup.grids)
        self.histories = [[(0, grid)] for grid in self.grids]
        self.media = [
            [medium(each, interval, samples, engine, Cloud(rng)) for each in grids]
            for grids in map(species_grids, self.grids, setup.frames)
        ]
        self.level = [own.molecules for own in setup.frames]
        self.levels = np.zeros((len(sent), setup.block_count), dtype=np.int64)
        self.detections: Sequence[Detection | None] = [None] * len(sent)
        self.log: list[Entry] = []

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's clock cannot be unpickled. Outside a run, its time is all that it holds."""
        return vars(self) | {"clock": self.clock.now}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, clock=simpy.Environment(state["clock"]))

    @property
    def step(self) -> int:
        return int(self.clock.now)

    @property
    def time(self) -> float:
        return self.step * self.dt

    @property
    def blocks(self) -> Floats:
        return self.counts if self.counts.shape[2] > 1 else self.counts[:, :, 0]

    def release(self, agent: str, medium: Medium, molecules: int, spread: int = 1) -> None:
        step = self.step
        medium.release(step, molecules, spread)
        self.log.append((step, agent, "release", {"molecules": molecules}))

    def change(
        self, agent: str, grids: Sequence[Grid], changes: Sequence[Mapping[str, float]]
    ) -> None:
        """Put each transmitter on its grid, which differs from its last by its `changes`."""
        logged: dict[str, float] = {}
        for t, (grid, own) in enumerate(zip(grids, changes, strict=True)):
            if own:
                each = species_grids(grid, self.setup.frames[t])
                for medium, of_species in zip(self.media[t], each, strict=True):
                    medium.change(self.step, of_species)
                self.grids[t] = grid
                self.histories[t].append((self.step, grid))
            logged |= self.named(own, t)
        self.log.append((self.step, agent, "change", logged))

    def named(self, values: Mapping[str, float], transmitter: int) -> dict[str, float]:
        """For the log: among several transmitters, a value that is one's own says whose it is."""
        whose = f"transmitters.{transmitter}." * (len(self.sent) > 1)
        return {whose * (name in OWN_PARAMETERS) + name: values[name] for name in values}

    def transmission(self) -> Transmission:
        blocks = self.blocks.astype(np.int64)
        each = [
            Transmission(
                symbols=sent,
                levels=self.levels[t, : sent.size],
                blocks=blocks,
                detection=self.detections[t],
                _setup=self.setup.alone(t),
                _history=self.histories[t],
                _entries=self.log,
            )
            for t, sent in enumerate(self.sent)
        ]
        return replace(each[0], transmitters=tuple(each))
