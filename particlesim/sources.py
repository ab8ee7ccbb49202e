"""Symbols in, blocks out: the Gaussian source and the engines behind one interface."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Floats, Seed
from analytic.alphabet import symbols_of
from analytic.demands import on_grid
from analytic.frame import Frame, released_by
from analytic.geometry.interface import Geometry
from analytic.inputs.checks import choice, generator
from analytic.inputs.errors import warn
from analytic.moments import GaussianModel, require_independence
from analytic.parts import MAX_TRANSMITTERS, by_species, stacked, timing_of
from analytic.pulse import unheard_bits
from analytic.timeline import Event
from particlesim.engine.choose import ENGINES, choose_engine
from particlesim.engine.cost import Cost, Job, job_of
from particlesim.engine.plan import Engine, background_counts, frame_plan
from particlesim.link.link import Link
from particlesim.link.medium import link_engine

Events = tuple[Event, ...]


class Source(ABC):
    name: str

    @abstractmethod
    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        """One frame's blocks, shape (K + guard, X)."""

    def draw_many(self, sent: Bits, rngs: Sequence[np.random.Generator]) -> NDArray[Any]:
        """One frame for each row of `sent`, shape (frames, K + guard, X)."""
        return np.array([self.draw(*each) for each in zip(sent, rngs, strict=True)])


class GaussianSource(GaussianModel, Source):
    name = "gaussian"
    batch_samples = 250_000

    def __init__(self, channel: Geometry, frame: Frame, events: Events) -> None:
        super().__init__(channel, frame, frame.block_count, events)
        self._frame = frame

    @staticmethod
    def cost(job: Job) -> Cost:
        return Cost(job.response, job.samples * (25e-9 + 0.2e-9 * job.life), 0)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> Floats:
        return self.sample(released_by(self._frame, symbols) / self._frame.molecules, rng)


class ParticleSource(Source):
    def __init__(self, channel: Geometry, frame: Frame, engine: Engine) -> None:
        self._engine, self.name = engine, engine.name
        self._background, self._table = channel.background, frame.table[:, :, 0]
        self._frame, self._shape = frame, (frame.block_count, frame.samples_per_symbol)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return self.draw_many(symbols[None], [rng]).reshape(self._shape)

    def draw_many(self, sent: Bits, rngs: Sequence[np.random.Generator]) -> NDArray[Any]:
        mean, slots = self._background, self._table.shape[1]
        released = np.zeros((len(sent), self._shape[0], slots), dtype=np.int64)
        noise = [background_counts(mean, self._frame, rng) for rng in rngs if mean]
        released[:, : sent.shape[1]] = self._table.take(sent, axis=0)
        counts = self._engine.run_many(released.reshape(len(sent), -1), rngs)
        return (counts + noise if noise else counts).reshape(-1, *self._shape)


class SpeciesSource(Source):
    """A source for each species."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources, self.name = sources, sources[0].name

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return stacked([source.draw(symbols, rng) for source in self._sources])

    def draw_many(self, sent: Bits, rngs: Sequence[np.random.Generator]) -> NDArray[Any]:
        return stacked([source.draw_many(sent, rngs) for source in self._sources])


class LinkSource(Source):
    """Particles on a channel that changes."""

    def __init__(self, channel: Geometry, frame: Frame, engine: str, events: Events) -> None:
        self.name = link_engine(channel, frame, events, engine)
        self._link = partial(Link, channel, frame, events=events, source=self.name)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return self._link(symbols=symbols, seed=rng).run().blocks


@lru_cache(maxsize=4096)
def source_name(
    channel: Geometry, frame: Frame, source: str, events: Events = (), frames: int = 1
) -> str:
    """What will serve `source` for so many frames, without preparing it. Raises if nothing can."""
    if source == "gaussian":
        require_independence(channel)
        return source
    if events:
        return link_engine(channel, frame, events, source, frames)
    plan, job = _plan(channel, timing_of(frame)), job_of(channel, frame)
    return choose_engine(source, plan, int(frame.table.max()), job=job, frames=frames).name


@cached(LRUCache(MAX_TRANSMITTERS), condition=threading.Condition())
def prepared_source(channel: Geometry, frame: Frame, source: str, events: Events = ()) -> Source:
    """A source for frames of `frame.symbol_count` symbols."""
    name = source_name(channel, frame, source, events)
    sources = [_source(*part, name) for part in by_species(channel, frame, events)]
    return SpeciesSource(sources) if len(sources) > 1 else sources[0]


def draw_together(
    senders: Sequence[tuple[Geometry, Frame]],
    source: str,
    events: Events,
    sent: Sequence[Bits],
    rngs: Sequence[np.random.Generator],
) -> NDArray[Any]:
    """As `Source.draw_many`, with the molecules of all transmitters drawn apart and added up."""
    # One with all the species comes first, and brings their background.
    first, *others = sorted(range(len(senders)), key=lambda n: -senders[n][1].shares.shape[2])
    total = prepared_source(*senders[first], source, events).draw_many(sent[first], rngs)
    for number in others:
        channel, frame = senders[number]
        own = prepared_source(channel.changed(background=0.0), frame, source, events)
        counts = np.reshape(own.draw_many(sent[number], rngs), (*total.shape[:3], -1))
        total.reshape(*total.shape[:3], -1)[..., : counts.shape[-1]] += counts
    return total


def _source(channel: Geometry, frame: Frame, events: Events, name: str) -> Source:
    if name == "gaussian":
        return GaussianSource(channel, frame, events)
    if events:
        return LinkSource(channel, frame, name, events)
    return ParticleSource(channel, frame, _engine(channel, timing_of(frame), name))


# Engines do not depend on the size of a release, so a sweep over it prepares one.
_plan = lru_cache(maxsize=2)(frame_plan)


@cached(LRUCache(4), condition=threading.Condition())
def _engine(channel: Geometry, timing: Frame, name: str) -> Engine:
    return ENGINES[name](_plan(channel, timing))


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
        "gaussian". Several species add a last axis.

    >>> from analytic import Channel
    >>> observe(Channel(), Frame(), [1, 0, 1], seed=1).shape
    (3, 5)
    """
    sent = symbols_of("symbols", symbols, len(frame.shares))
    choice("source", source, ["particle", "gaussian", *ENGINES])
    if sent.size == 0:
        return np.zeros((0, *frame.block_shape[1:]), float if source == "gaussian" else int)
    channel = on_grid(channel, frame, events, symbols=sent.size + (frame.guard_symbols or 0))
    is_whole_frame = sent.size == frame.symbol_count
    if (is_whole_frame or frame.table[sent[-1]].any()) and (
        warning := unheard_bits(channel, frame)
    ):
        warn(warning)  # a sequence of the user's own that ends in silence has its own guard
    if not is_whole_frame:
        frame = replace(frame, pilots=(), data_symbols=sent.size)
    return prepared_source(channel, frame, source, tuple(events)).draw(sent, generator(seed))
