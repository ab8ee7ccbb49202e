"""Symbols in, blocks out: the Gaussian source and the engines behind one interface."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic.aliases import Bits, Seed
from analytic.channel import Channel
from analytic.checks import bits, choice, generator
from analytic.frame import Frame
from analytic.moments import GaussianSource
from particlesim.engine.choose import ENGINES, choose_engine
from particlesim.engine.plan import Plan


class Source(Protocol):
    name: str

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        """One frame's blocks, shape (K, X)."""


class ParticleSource:
    def __init__(self, channel: Channel, frame: Frame, engine: str) -> None:
        plan = frame_plan(channel, frame)
        self._engine = choose_engine(engine, plan, frame.molecules)(plan)
        self._molecules = np.int64(frame.molecules)
        self.name = self._engine.name

    def draw(self, symbols: Bits, rng: np.random.Generator) -> NDArray[Any]:
        return self._engine.run(self._molecules * symbols, rng).reshape(symbols.size, -1)


def frame_plan(channel: Channel, frame: Frame) -> Plan:
    """One release at the start of each symbol, and X samples in it."""
    interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
    starts = interval * width * np.arange(frame.symbol_count)
    return Plan(channel.chain(), starts, interval, width * frame.symbol_count)


def source_name(channel: Channel, frame: Frame, source: str) -> str:
    """What will serve `source`, found without preparing it. Raises if nothing can."""
    if source == "gaussian":
        return source
    return choose_engine(source, frame_plan(channel, frame), frame.molecules).name


@lru_cache(maxsize=4)
def prepared_source(channel: Channel, frame: Frame, source: str) -> Source:
    """A source for frames of `frame.symbol_count` symbols."""
    if source == "gaussian":
        return GaussianSource(channel, frame, frame.symbol_count)
    return ParticleSource(channel, frame, source)


def observe(
    channel: Channel,
    frame: Frame,
    symbols: ArrayLike,
    *,
    source: str = "particle",
    seed: Seed = None,
) -> NDArray[Any]:
    """Send `symbols` through an empty channel and return what the receiver counts.

    Args:
        channel: The physics.
        frame: The timing and the molecules per release.
        symbols: The whole 0/1 sequence, pilots included, of any length.
        source: "step", "stride" or "tally"; "particle" for the fastest of them that can serve;
            or "gaussian" for the paper's approximation.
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
    sized = replace(frame, pilots=(), data_symbols=sent.size)
    return prepared_source(channel, sized, source).draw(sent, generator(seed))
