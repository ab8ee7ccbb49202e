"""What an engine is prepared for."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import Chain
from analytic.frame import Frame
from analytic.geometry.interface import Load
from analytic.geometry.symmetry import counting_chain
from analytic.numerics.passage import return_outcomes
from analytic.numerics.propagator import Propagator
from analytic.setup import Setup
from particlesim.engine.cost import Cost, Job

MAX_TABLE_ENTRIES = 100_000_000
INTERACTING = "finite receptors make the molecules interact"
_MAX_RELEASE = 100_000_000
_ANY_CHAIN = Chain([[1]], observed=[0], dt=1.0)


class Sizes(NamedTuple):
    """What decides whether an engine can serve a plan."""

    states: int
    observed: int
    phases: int
    samples: int
    largest_release: int
    has_finite_receptors: bool
    return_outcomes: Callable[[], float]  # as in `passage`; it needs the chain, so ask it last


@dataclass(frozen=True, eq=False)
class Plan:
    """A chain, the steps of its releases (sorted), and samples at steps M, 2 M, ..., S M.

    Engines see *batches*: the part of a release that falls between two samples.
    """

    chain: Chain
    release_steps: Integers
    interval: int  # M
    samples: int  # S
    spread: int = 1  # the steps that each release lasts

    @cached_property
    def _parts(self) -> tuple[Integers, Integers, Integers]:
        """First steps and widths, (releases, parts), and the flat indices of the batches."""
        starts = self.release_steps[:, None]
        parts = min((self.spread + self.interval - 2) // self.interval, self.samples) + 1
        edges = (starts // self.interval + np.arange(parts + 1)) * self.interval
        edges = np.clip(edges, starts, starts + self.spread)
        edges[:, -1:] = starts + self.spread
        first, widths = edges[:, :-1], np.diff(edges)
        seen = np.flatnonzero((widths > 0) & (first < self.samples * self.interval))
        return first, widths, seen[np.argsort(first.ravel()[seen], kind="stable")]

    @cached_property
    def batches(self) -> tuple[Integers, Integers]:
        """Each batch's first step, ascending, and the steps that it lasts."""
        first, widths, order = self._parts
        return first.ravel()[order], widths.ravel()[order]

    def no_counts(self) -> Integers:
        """Zeros, shape (S, sensors)."""
        return np.zeros((self.samples, self.chain.sensor_count), dtype=np.int64)

    def split(self, released: Integers, rng: np.random.Generator) -> Integers:
        """The molecules of each batch, given those of each release."""
        if self.spread == 1:
            return released[: self.first_samples.size]
        _, widths, order = self._parts
        return rng.multinomial(released, widths / self.spread).ravel()[order]

    @cached_property
    def first_samples(self) -> Integers:
        """For each batch, the index of the first sample after it."""
        return self.batches[0] // self.interval

    @cached_property
    def phases(self) -> tuple[Integers, Integers]:
        """The distinct (width, steps from its end to the sample), and each batch's among them."""
        first, widths = self.batches
        keys = widths * self.interval + (self.interval - first % self.interval - widths)
        distinct, index = np.unique(keys, return_inverse=True)
        return np.column_stack(np.divmod(distinct, self.interval)), index

    def sizes(self, largest_release: int) -> Sizes:
        chain, phases = self.chain, len(self.phases[0])
        counts = chain.size, chain.observed.size, phases, self.samples
        outcomes = partial(return_outcomes, chain, self.interval, self.samples)
        return Sizes(*counts, largest_release, bool(chain.capacity), outcomes)

    def entry_laws(self, propagator: Propagator) -> Floats:
        """Where a molecule of each phase is at its first sample, shape (phases, N)."""
        laws = np.empty((len(self.phases[0]), self.chain.size))
        state, last_width, travelled = self.chain.b, 1, 0
        for row, (width, travel) in enumerate(self.phases[0].tolist()):
            if width != last_width:
                state, last_width = propagator.feed(0 * state, width, 1 / width), width
                travelled = 0
            state = laws[row] = propagator.advance(state, travel - travelled)
            travelled = travel
        return laws


def frame_plan(part: Setup) -> Plan:
    """One release in each slot of each symbol, and X samples in it; for one species."""
    frame, dt = part.frames[0], part.grid.dt
    starts = frame.release_schedule(frame.block_count, dt) + part.slot_steps(0)[0]
    samples, spread = frame.samples_per_symbol * frame.block_count, frame.release_steps(dt)
    return Plan(counting_chain(part.grid), starts, frame.steps_per_sample(dt), samples, spread)


def frame_sizes(part: Setup, load: Load) -> Sizes:
    """Those of a frame's plan on a chain with that `load`, without making either."""
    frame, dt = part.frames[0], part.grid.dt
    # Every symbol has the phases of the first, whatever the chain.
    starts = frame.release_schedule(1, dt) + part.slot_steps(0)[0]
    samples, spread = frame.samples_per_symbol * frame.block_count, frame.release_steps(dt)
    first = Plan(_ANY_CHAIN, starts, frame.steps_per_sample(dt), samples, spread)
    return first.sizes(int(frame.table.max()))._replace(
        states=load.states,
        observed=load.observed,
        has_finite_receptors=bool(part.grid.receptors),
        return_outcomes=lambda: return_outcomes(counting_chain(part.grid), first.interval, samples),
    )


class Engine(ABC):
    """Prepared once for a plan, then run any number of times, from any thread."""

    name: str
    keeps_positions = True  # of single molecules, as a live link needs
    batch_samples: int  # enough work to hide a batch's overhead, little enough to show progress

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @staticmethod
    @abstractmethod
    def obstacle(sizes: Sizes) -> str | None:
        """Why this engine cannot serve a plan of these sizes, if so."""

    @staticmethod
    @abstractmethod
    def cost(job: Job) -> Cost: ...

    @abstractmethod
    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        """The counts by sample and then by sensor, flat, given each release's molecules."""

    def run_many(self, released: Integers, rngs: Sequence[np.random.Generator]) -> Integers:
        """One run for each row of `released`; shape (runs, S × sensors)."""
        return np.array([self.run(*each) for each in zip(released, rngs, strict=True)])


def too_many_molecules(largest_release: int) -> str | None:
    """The obstacle of the engines that hold every molecule."""
    if largest_release > _MAX_RELEASE:
        return f"it holds every molecule, so at most {_MAX_RELEASE:,} in a release"
    return None


def background_counts(means: Floats, frame: Frame, rng: np.random.Generator) -> Integers:
    """Independent Poisson counts for each sample of the frame and each sensor, flat."""
    mean = np.tile(means, frame.samples_per_symbol)
    if not mean.any():
        return np.zeros(frame.block_count * mean.size, dtype=np.int64)
    counts = rng.poisson(mean, (frame.symbol_count, mean.size)).ravel()
    if not frame.guard_symbols:
        return counts
    # From a stream of its own, so that a guard changes none of the counts before it.
    return np.append(counts, rng.spawn(1)[0].poisson(mean, (frame.guard_symbols, mean.size)))
