"""What the agents of one run share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import simpy
from numpy.typing import NDArray

from analytic.aliases import Bits, Floats
from analytic.frame import Frame, without_single_axes
from analytic.geometry.grid import Grid
from analytic.parameters import OWN_PARAMETERS, species_grids
from analytic.setup import Setup
from particlesim.engine.cloud import Cloud
from particlesim.engine.plan import background_counts
from particlesim.link.forwarding import Forwarder
from particlesim.link.hops import Relaying
from particlesim.link.medium import DrawnMedium, Medium, ReleaseDraw, SharedMedium
from particlesim.link.transmission import Entry, Transmission
from particlesim.receiver.interface import Detection


class Drawn(NamedTuple):
    """For a channel that nothing in the link changes, where any source can serve."""

    blocks: NDArray[Any]  # of the transmitters' molecules and their species' background
    relays: Sequence[Sequence[ReleaseDraw]] = ()  # for each species of each


@dataclass
class Emitter:
    """A transmitter, a relay, or a place at which a user's agent releases.

    Attributes:
        grid: Its channel as it is now; `history` has the steps from which each earlier one held.
        grids: The same for each of its species, whose molecules are in `media`.
    """

    frame: Frame
    grid: Grid
    grids: list[Grid]
    media: list[Medium]
    history: list[tuple[int, Grid]]


class LinkState:
    """The transmitters come first in `emitters`, and then the relays.

    Attributes:
        level: What a share of 1 would release now; `levels` has that for each symbol. Both have an
            entry for each transmitter.
        media: By species, all that hold its molecules.
        counts: Shape (blocks, X, sensors, species), of which the first `observed` blocks are read.
    """

    def __init__(
        self,
        setup: Setup,
        sent: Sequence[Bits],
        engine: str,
        rng: np.random.Generator,
        drawn: Drawn | None = None,
        relaying: Relaying | None = None,
    ) -> None:
        self.setup, self.sent, self.relaying, self.rng = setup, sent, relaying, rng
        self.clock, self.dt, frame = simpy.Environment(), setup.grid.dt, setup.frames[0]
        self._interval, self._engine = frame.steps_per_sample(self.dt), engine
        self.symbol_steps = frame.samples_per_symbol * self._interval
        self.last_step, self.is_drawn = setup.block_count * self.symbol_steps, drawn is not None
        relays, transmitters = relaying.relays if relaying else (), range(len(sent))
        self.nodes = [*map(setup.reading().alone, transmitters), *(each.setup for each in relays)]
        species = max([setup.species_count, *(each.species.stop for each in relays)])
        self.background = self._background(species, drawn)
        self.counts: Floats = np.zeros(self.background.shape)
        self.observed = 0
        self.media: list[list[Medium]] = [[] for _ in range(species)]
        self.emitters: list[Emitter] = []
        for alone in self.nodes[: len(sent)]:
            self.add_emitter(alone, 0, None)
        for number, node in enumerate(relays):
            self.add_emitter(
                node.setup, node.species.start, drawn.relays[number] if drawn else None
            )
        self.forwarders = [Forwarder(relaying, n) for n in range(len(relays))] if relaying else []
        self.level = [own.molecules for own in setup.frames]
        self.levels = np.outer(self.level, np.ones(setup.block_count, dtype=np.int64))
        self.detections: Sequence[Detection | None] = [None] * len(sent)
        self.log: list[Entry] = []

    def _background(self, species: int, drawn: Drawn | None) -> NDArray[Any]:
        """All counts that are no medium's own."""
        frame, means = self.setup.frames[0], self.setup.grid.reading().background
        shape = *frame.block_shape[:2], means.size
        each = list(np.moveaxis(drawn.blocks.reshape(*shape, -1), -1, 0)) if drawn else []
        for _ in range(species - len(each)):
            if self._engine == "gaussian":
                each.append(self.rng.normal(means, np.sqrt(means), shape))
            else:
                each.append(background_counts(means, frame, self.rng).reshape(shape))
        return np.stack(each, axis=-1)

    def add_emitter(self, alone: Setup, first: int, draws: Sequence[ReleaseDraw] | None) -> Emitter:
        """`first` is the number of its first species."""
        grids, media = species_grids(alone.grid, alone.frame), []
        for own, grid in enumerate(grids):
            arguments = grid, self._interval, self.counts[:, :, 0, 0].size, self._engine
            sharing = self.media[first + own]
            if self.is_drawn:
                slots = np.add.outer(
                    self.symbol_steps * np.arange(len(self.counts)), alone.slot_steps(0)
                )
                draw = draws[own] if draws else None
                sharing.append(DrawnMedium(*arguments, Cloud(self.rng), draw=draw, slots=slots))
            elif not (grid.receptors and grid.is_placed):
                sharing.append(Medium(*arguments, Cloud(self.rng)))
            elif not sharing:
                sharing.append(SharedMedium(*arguments, Cloud(self.rng)))
            media.append(sharing[-1])
        self.emitters.append(Emitter(alone.frame, alone.grid, grids, media, [(0, alone.grid)]))
        return self.emitters[-1]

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
    def grids(self) -> list[Grid]:
        return [each.grid for each in self.emitters]

    @property
    def blocks(self) -> Floats:
        """Without an axis of one sensor or one species."""
        return without_single_axes(self.counts)

    def counted(self, blocks: slice, species: int) -> NDArray[Any]:
        """Shape (blocks, X, sensors), once the media have been advanced that far."""
        total = self.background[blocks, :, :, species]
        for medium in self.media[species]:
            total = total + medium.counts.reshape(self.counts.shape[:3])[blocks]
        return total

    def release(
        self, agent: str, emitter: Emitter, species: int, molecules: int, step: int, spread: int = 1
    ) -> None:
        """`species` counts from the emitter's first. A relay knows its `step` ahead of time."""
        emitter.media[species].release(emitter.grids[species], step, molecules, spread)
        self.log.append((step, agent, "release", {"molecules": molecules}))

    def change(
        self, agent: str, grids: Sequence[Grid], changes: Sequence[Mapping[str, float]]
    ) -> None:
        """Put each emitter on its grid, which differs from its last by its `changes`."""
        logged: dict[str, float] = {}
        for number, (emitter, grid, own) in enumerate(
            zip(self.emitters, grids, changes, strict=True)
        ):
            if own:
                emitter.grid, emitter.grids = grid, species_grids(grid, emitter.frame)
                emitter.history.append((self.step, grid))
                for medium, of_species in zip(emitter.media, emitter.grids, strict=True):
                    medium.change(self.step, of_species)
            logged |= self.named(own, number) if number < len(self.sent) else {}
        self.log.append((self.step, agent, "change", logged))

    def named(self, values: Mapping[str, float], transmitter: int) -> dict[str, float]:
        """For the log: among several transmitters, a value that is one's own says whose it is."""
        whose = f"transmitters.{transmitter}." * (len(self.sent) > 1)
        return {whose * (name in OWN_PARAMETERS) + name: values[name] for name in values}

    def transmission(self) -> Transmission:
        blocks = self.blocks.astype(float if self._engine == "gaussian" else np.int64)
        self.log.sort(key=lambda entry: entry[0])
        each = [
            Transmission(
                symbols=sent,
                levels=self.levels[t, : sent.size],
                blocks=blocks,
                detection=self.detections[t],
                _setup=self.setup.alone(t),
                _history=self.emitters[t].history,
                _entries=self.log,
                relays=tuple(each.forwarded for each in self.forwarders) if t == 0 else (),
            )
            for t, sent in enumerate(self.sent)
        ]
        return replace(each[0], transmitters=tuple(each))
