"""Symbols in, blocks out: the Gaussian source and the engines behind one interface."""

import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from cachetools import LRUCache, cached
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Seed
from analytic.channel import Channel
from analytic.checks import bits, choice, generator
from analytic.frame import Frame
from analytic.moments import GaussianSource, require_independence
from analytic.timeline import Event
from particlesim.engine.choose import ENGINES, choose_engine
from particlesim.engine.plan import Engine, background_counts, frame_plan
from particlesim.engine.tally import Tally
from particlesim.link.link import Link, link_engine

Events = tuple[Event, ...]


class Source(Protocol):
    name: str

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        """One frame's blocks, shape (K, X)."""


class ParticleSource:
    def __init__(self, channel: Channel, frame: Frame, engine: Engine) -> None:
        self._engine, self.name = engine, engine.name
        self._background, self._molecules = channel.background, np.int64(frame.molecules)
        self._shape = frame.symbol_count, frame.samples_per_symbol

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return self.draw_many(symbols[None], [rng]).reshape(self._shape)

    def draw_many(self, sent: Bits, rngs: Sequence[np.random.Generator]) -> NDArray[Any]:
        released, samples = list(self._molecules * sent), math.prod(self._shape)
        noise = [
            background_counts(self._background, samples, rng) for rng in rngs if self._background
        ]
        if isinstance(self._engine, Tally):
            counts = self._engine.run_many(released, rngs)
        else:
            counts = np.array(
                [self._engine.run(*each) for each in zip(released, rngs, strict=True)]
            )
        return (counts + noise if noise else counts).reshape(-1, *self._shape)


class LinkSource:
    """Particles on a channel that changes."""

    def __init__(self, channel: Channel, frame: Frame, engine: str, events: Events) -> None:
        self.name = link_engine(channel, frame, events, engine)
        self._link = partial(Link, channel, frame, events=events, source=self.name)

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return self._link(symbols=symbols, seed=rng).run().blocks


def source_name(channel: Channel, frame: Frame, source: str, events: Events = ()) -> str:
    """What will serve `source`, found without preparing it. Raises if nothing can."""
    if source == "gaussian":
        require_independence(channel)
        return source
    if events:
        return link_engine(channel, frame, events, source)
    return choose_engine(source, frame_plan(channel, frame), frame.molecules).name


@cached(LRUCache(4), condition=threading.Condition())
def prepared_source(channel: Channel, frame: Frame, source: str, events: Events = ()) -> Source:
    """A source for frames of `frame.symbol_count` symbols."""
    if source == "gaussian":
        return GaussianSource(channel, frame, frame.symbol_count, events)
    if events:
        return LinkSource(channel, frame, source, events)
    timing = replace(frame, molecules=1, pilots=(), data_symbols=frame.symbol_count)
    return ParticleSource(
        channel, frame, _engine(channel, timing, source_name(channel, frame, source))
    )


@cached(LRUCache(4), condition=threading.Condition())
def _engine(channel: Channel, timing: Frame, name: str) -> Engine:
    """Engines do not depend on the size of a release, so a sweep over it prepares one."""
    return ENGINES[name](frame_plan(channel, timing))


def draw_frames(source: Source, sent: Bits, rngs: Sequence[np.random.Generator]) -> NDArray[Any]:
    """One frame for each row of `sent`, shape (frames, K, X)."""
    if isinstance(source, ParticleSource):
        return source.draw_many(sent, rngs)
    return np.array([source.draw(*each) for each in zip(sent, rngs, strict=True)])


def observe(
    channel: Channel,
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
        symbols: The whole 0/1 sequence, pilots included, of any length.
        source: "step", "stride" or "tally"; "particle" for the fastest of them that can serve;
            or "gaussian" for the paper's approximation.
        events: Changes of the channel, which molecules in flight feel.
        seed: Equal seeds give equal blocks.

    Returns:
        Shape (len(symbols), X): integers from an engine, floats from "gaussian".

    >>> observe(Channel(), Frame(), [1, 0, 1], seed=1).shape
    (3, 5)
    """
    sent = bits("symbols", symbols)
    choice("source", source, ["particle", "gaussian", *ENGINES])
    if sent.size == 0:
        return np.zeros((0, frame.samples_per_symbol), float if source == "gaussian" else int)
    if sent.size != frame.symbol_count:
        frame = replace(frame, pilots=(), data_symbols=sent.size)
    return prepared_source(channel, frame, source, tuple(events)).draw(sent, generator(seed))
