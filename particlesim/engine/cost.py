"""The sizes from which an engine estimates its cost. Nothing is timed."""

import math
from typing import NamedTuple

from analytic.frame import Frame
from analytic.geometry.grid import Grid
from analytic.geometry.interface import Load
from analytic.geometry.symmetry import counting_chain
from analytic.geometry.transit import work
from analytic.numerics.propagator import QUICK
from analytic.numerics.reduction import reduction_work

_MULTIPLICATIONS = 3e9  # a second
_WORTH_A_LOOK = 500_000  # states, up to which the savings of symmetry are counted


class Job(NamedTuple):
    """One frame, as far as its cost goes."""

    load: Load
    steps: int  # in a sample
    transitions: float  # of the uniformized chain, by one molecule in a sample
    samples: int
    life: float  # the samples that a molecule typically stays for
    tail: float  # the samples until the last of a release is gone
    molecules: float  # released in all
    response: float  # the seconds to follow a release through the chain
    return_laws: float  # the same for a molecule in each of the receiver's states
    has_finite_receptors: bool
    stretches: int = 1  # of the channel, between its changes


class Cost(NamedTuple):
    """Rough, on one core of a desktop."""

    preparing: float  # s
    frame: float  # s
    memory: float  # bytes


def job_of(grid: Grid, frame: Frame) -> Job:
    load, steps = _counting_load(grid), frame.steps_per_sample(grid.dt)
    samples = frame.block_count * frame.samples_per_symbol
    beyond = max(grid.length - grid.distance, 0)
    life, tail, _, later = (
        min(seconds / frame.sampling_interval + 1, samples)
        for seconds in (*_lifetimes(grid, grid.length), *_lifetimes(grid, beyond))
    )
    a_sample, layers = work(grid, steps, 1), len(grid.mixture())
    lanes = load.states / layers * grid.dx / grid.length

    # Against the flow, a molecule gets some tens of D / v far; returns need no other states.
    reach = (
        (grid.receiver_length or 0) + 3 * grid.dx + 90 * grid.diffusion / (grid.velocity + 1e-300)
    )

    def seconds(samples: float, starts: int, share: float = 1) -> float:
        states = math.ceil(share * load.states / layers)
        reduced = layers * reduction_work(states, lanes, math.ceil(starts / layers))
        return min(1.3 * starts * samples * share * a_sample, reduced + QUICK) / _MULTIPLICATIONS

    return Job(
        load=load,
        steps=steps,
        transitions=load.fastest * frame.sampling_interval,
        samples=samples,
        life=life,
        tail=tail,
        molecules=frame.table.sum() / len(frame.table) * frame.symbol_count,
        response=seconds(tail, 1),
        return_laws=seconds(later + 1, load.observed, min(reach / grid.length, 1)),
        has_finite_receptors=bool(grid.receptors),
    )


def _counting_load(grid: Grid) -> Load:
    load = grid.load()
    if not grid.height or load.states > _WORTH_A_LOOK:
        return load
    chain = counting_chain(grid)
    return load._replace(states=chain.size, moves=chain.Q.nnz, observed=chain.observed.size)


def _lifetimes(grid: Grid, way: float) -> tuple[float, float]:
    """How long a molecule `way` from the outlet typically stays, and until the last is gone."""
    spreading = 2.5 * grid.diffusion / grid.length**2 + grid.degradation + 1e-300
    life = 1 / (grid.velocity / (way or grid.dx) + spreading)
    fading = spreading + grid.velocity**2 / (4 * grid.diffusion + 1e-300)
    rates = (each.k_off for each in grid.sensors if each.sensor == "binding")
    unbinding = min(rates, default=math.inf)
    return life, 1.5 * life + 25 / fading + 28 / (unbinding + 1e-300)
