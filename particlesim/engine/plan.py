"""What an engine is prepared for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.channel import Channel
from analytic.frame import Frame
from analytic.propagator import Propagator

MAX_TABLE_ENTRIES = 100_000_000
_MAX_RELEASE = 100_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """A chain, the steps of its releases (sorted), and samples at steps M, 2 M, ..., S M."""

    chain: Chain
    release_steps: Integers
    interval: int  # M
    samples: int  # S

    @cached_property
    def first_samples(self) -> Integers:
        """For each release, the index of the first sample after it."""
        return self.release_steps // self.interval

    @cached_property
    def phases(self) -> tuple[Integers, Integers]:
        """The distinct steps from inlet to first sample, and each release's index among them."""
        travel = self.interval - 1 - self.release_steps % self.interval
        distinct, index = np.unique(travel, return_inverse=True)
        return distinct, index

    def entry_laws(self, propagator: Propagator) -> Floats:
        """Where a molecule of each phase is at its first sample, shape (phases, N)."""
        laws = np.empty((self.phases[0].size, self.chain.size))
        state = self.chain.b
        for row, steps in enumerate(np.diff(self.phases[0], prepend=0).tolist()):
            state = laws[row] = propagator.advance(state, steps)
        return laws


def frame_plan(channel: Channel, frame: Frame) -> Plan:
    """One release at the start of each symbol, and X samples in it."""
    interval, width = frame.steps_per_sample(channel.dt), frame.samples_per_symbol
    starts = interval * width * np.arange(frame.symbol_count)
    return Plan(channel.chain(), starts, interval, width * frame.symbol_count)


class Engine(Protocol):
    """Prepared once for a plan, then run any number of times, from any thread."""

    name: str

    def __init__(self, plan: Plan) -> None: ...

    @staticmethod
    def obstacle(plan: Plan, largest_release: int) -> str | None:
        """Why this engine cannot serve the plan, if so."""

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        """The observed count at each sample, shape (S,), given each release's molecules."""


def too_many_molecules(largest_release: int) -> str | None:
    """The obstacle of the engines that hold every molecule."""
    if largest_release > _MAX_RELEASE:
        return f"it holds every molecule, so at most {_MAX_RELEASE:,} in a release"
    return None
