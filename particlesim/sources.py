"""Symbols in, blocks out: the Gaussian source and the engines behind one interface."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Integers, Seed
from analytic.alphabet import symbols_of
from analytic.frame import Frame, released_by
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import choice, generator
from analytic.inputs.errors import warn
from analytic.moments import GaussianModel, require_linear
from analytic.pulse import cut_off_bits
from analytic.setup import Setup, blocks_read, setup_of
from analytic.timeline import Event
from particlesim.engine.choose import ENGINES, choose_engine, counting_sizes, serving_all
from particlesim.engine.cost import Cost, Job, job_of
from particlesim.engine.plan import Engine, background_counts, frame_plan
from particlesim.link.link import SetupLink
from particlesim.link.medium import ReleaseDraw, link_engine

Generators = Sequence[np.random.Generator]
# For one transmitter and species: from symbols (frames, K) to counts (frames, blocks, width).
Draw = Callable[[Bits, Generators], NDArray[Any]]


class Source:
    """Draws the molecules of each transmitter and species apart, and adds up their counts."""

    def __init__(
        self, setup: Setup, name: str, make: Callable[[Setup], Draw] | None = None
    ) -> None:
        """`name` is "gaussian" or an engine's. `make` prepares a part in some other way."""
        self.name, self._species, self._shape = name, setup.species_count, setup.block_shape
        make = make or partial(_prepared_part, name=name)
        self._parts: list[tuple[int, int, Draw]] = []
        # One with all the species comes first, and brings their background.
        order = sorted(range(len(setup.frames)), key=lambda t: -setup.frames[t].shares.shape[2])
        for t in order:
            for species, part in enumerate(setup.parts(t)):
                if t != order[0] and part.grid.background.any():
                    part = replace(part, grid=part.grid.without("background"))
                self._parts.append((t, species, make(part)))

    def draw(self, sent: Sequence[Bits], rng: np.random.Generator) -> NDArray[Any]:
        """One frame's blocks, in the setup's `block_shape`."""
        return np.asarray(self.draw_many([each[None] for each in sent], [rng])[0])

    def draw_many(self, sent: Sequence[Bits], rngs: Generators) -> NDArray[Any]:
        """A frame for each generator, from each transmitter's symbols of shape (frames, K)."""
        counts: list[Any] = [None] * self._species
        for t, species, draw in self._parts:
            own = draw(sent[t], rngs)
            counts[species] = own if counts[species] is None else counts[species] + own
        whole = np.stack(counts, axis=-1) if len(counts) > 1 else np.asarray(counts[0])
        return whole.reshape(-1, *self._shape)


class SharedSource(Source):
    """Transmitters whose molecules compete for finite receptors, and so move in one cloud."""

    def __init__(self, setup: Setup, name: str) -> None:
        self.name, self._setup = name, setup

    def draw_many(self, sent: Sequence[Bits], rngs: Generators) -> NDArray[Any]:
        each = zip(zip(*sent, strict=True), rngs, strict=True)
        return np.array([_through_link(self._setup, own, self.name, rng) for own, rng in each])


class Gaussian:
    """The paper's approximation, as a `Draw`. It declares its cost as an engine does."""

    batch_samples = 250_000

    def __init__(self, part: Setup) -> None:
        self._model, self._frame = GaussianModel(part, part.block_count), part.frames[0]

    @staticmethod
    def cost(job: Job) -> Cost:
        return Cost(job.response, job.samples * (25e-9 + 0.2e-9 * job.life), 0)

    def __call__(self, sent: Bits, rngs: Generators) -> NDArray[Any]:
        amounts = (released_by(self._frame, each) / self._frame.molecules for each in sent)
        return np.array(list(map(self._model.sample, amounts, rngs)))


def by_engine(part: Setup, engine: Engine) -> Draw:
    frame, mean = part.frames[0], part.grid.background
    table, blocks = frame.table[:, :, 0], frame.block_count

    def draw(sent: Bits, rngs: Generators) -> NDArray[Any]:
        released = np.zeros((len(sent), blocks, table.shape[1]), dtype=np.int64)
        noise = [background_counts(mean, frame, rng) for rng in rngs if mean.any()]
        released[:, : sent.shape[1]] = table.take(sent, axis=0)
        counts = _run(part, engine, released, rngs)
        return counts + np.reshape(noise, counts.shape) if noise else counts

    return draw


def _run(part: Setup, engine: Engine, released: Integers, rngs: Generators) -> NDArray[Any]:
    """From molecules (frames, blocks, slots) to the counts of the sensors that are read."""
    counts = engine.run_many(released.reshape(len(released), -1), rngs)
    read = part.grid.of_read(counts.reshape(-1, engine.plan.chain.sensor_count))
    return read.reshape(*released.shape[:2], -1)


def by_link(part: Setup, engine: str) -> Draw:
    """Particles on a channel that changes."""

    def draw(sent: Bits, rngs: Generators) -> NDArray[Any]:
        each = zip(sent, rngs, strict=True)
        counts = np.array([_through_link(part, [own], engine, rng) for own, rng in each])
        return counts.reshape(len(sent), part.block_count, -1)

    return draw


def _through_link(
    setup: Setup, sent: Sequence[Bits], engine: str, rng: np.random.Generator
) -> NDArray[Any]:
    return blocks_read(setup, SetupLink(setup, sent, engine, rng).run().blocks)


@cached(LRUCache(8), condition=threading.Condition())
def release_draws(alone: Setup, name: str) -> list[ReleaseDraw]:
    """For each species of one node, whatever it releases; without the background."""

    def prepared(part: Setup) -> ReleaseDraw:
        part = replace(part, grid=part.grid.without("background"))
        if name != "gaussian":
            engine = _engine(part.timing, name)
            return lambda released, rng: _run(part, engine, released[None], [rng])[0]
        model = GaussianModel(part, part.block_count)
        return lambda released, rng: model.sample(released / part.frame.molecules, rng)

    return list(map(prepared, alone.reading().parts()))


def source_name(setup: Setup, source: str, frames: int = 1) -> str:
    """What will serve `source` for so many frames, without preparing it. Raises if nothing can."""
    if source == "gaussian":
        require_linear(setup.responses[0])
        return source
    if setup.events or setup.is_shared:
        return link_engine(setup, source, frames)

    def engine_for(alone: Setup, source: str) -> str:
        job = job_of(alone.grid, alone.frames[0])
        return choose_engine(source, counting_sizes(alone), job=job, frames=frames).name

    each = (setup.alone(t) for t in range(len(setup.transmitters)))
    return serving_all([partial(engine_for, alone) for alone in each], source)


# For a script that calls `observe` for each frame, and for a cluster's workers.
@cached(LRUCache(8), condition=threading.Condition())
def prepared_source(setup: Setup, source: str) -> Source:
    return (SharedSource if setup.is_shared else Source)(setup, source_name(setup, source))


def _prepared_part(part: Setup, name: str) -> Draw:
    if name == "gaussian":
        return Gaussian(part)
    return by_link(part, name) if part.events else by_engine(part, _engine(part.timing, name))


# Engines do not depend on the size of a release, so a sweep over it prepares one.
@cached(LRUCache(4), condition=threading.Condition())
def _engine(timing: Setup, name: str) -> Engine:
    return ENGINES[name](frame_plan(timing))


def observe(
    channel: Geometry,
    frame: Frame,
    symbols: ArrayLike,
    *,
    source: str = "particle",
    events: Sequence[Event] = (),
    seed: Seed = None,
) -> NDArray[Any]:
    """Send `symbols` through an empty channel and return what the receiver counts.

    Args:
        channel: The physics.
        frame: The timing and the molecules per release.
        symbols: The whole sequence, pilots included, of any length.
        source: "step", "stride" or "tally"; "particle" for the fastest of them that can serve;
            or "gaussian" for the paper's approximation.
        events: Changes of the channel, which molecules in flight feel.
        seed: Equal seeds give equal blocks.

    Returns:
        Shape (len(symbols) + frame.guard_symbols, X): integers from an engine, floats from
        "gaussian". Several sensors add an axis, and several species a last one.

    >>> from analytic import Channel
    >>> observe(Channel(), Frame(), [1, 0, 1], seed=1).shape
    (3, 5)
    """
    sent = symbols_of("symbols", symbols, len(frame.shares))
    choice("source", source, ["particle", "gaussian", *ENGINES])
    if sent.size == 0:
        shape = setup_of(channel, frame).block_shape
        return np.zeros((0, *shape[1:]), float if source == "gaussian" else int)
    setup = setup_of(channel, frame, events, symbols=sent.size + (frame.guard_symbols or 0))
    # A sequence of the user's own that ends in silence has its own guard.
    is_whole_frame = sent.size == frame.symbol_count
    if (is_whole_frame or frame.table[sent[-1]].any()) and (
        late := cut_off_bits(setup.grid, frame)
    ):
        warn(late)
    if not is_whole_frame:
        setup = setup.with_frame(pilots=(), data_symbols=sent.size)
    return prepared_source(setup, source).draw([sent], generator(seed))
