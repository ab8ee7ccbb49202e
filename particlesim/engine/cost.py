"""The sizes from which an engine estimates its cost. Nothing is timed."""

import math
from functools import lru_cache
from typing import NamedTuple

from analytic.frame import Frame
from analytic.geometry.interface import Geometry, Load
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
    turns: float  # of a molecule, in a sample
    samples: int
    life: float  # the samples that a molecule typically stays for
    tail: float  # the samples until the last of a release is gone
    molecules: float  # released in all
    response: float  # the seconds to follow a release through the chain
    aftermath: float  # the same for a molecule in each of the receiver's states
    is_crowded: bool
    stretches: int = 1  # of the channel, between its changes


class Cost(NamedTuple):
    """Rough, on one core of a desktop."""

    preparing: float  # s
    frame: float  # s
    memory: float  # bytes


@lru_cache(maxsize=64)
def job_of(channel: Geometry, frame: Frame) -> Job:
    load, steps = _counting_load(channel), frame.steps_per_sample(channel.dt)
    samples = frame.block_count * frame.samples_per_symbol
    beyond = channel.length - channel.distance
    life, tail, _, later = (
        min(seconds / frame.sampling_interval + 1, samples)
        for seconds in (*_lifetimes(channel, channel.length), *_lifetimes(channel, beyond))
    )
    a_sample, layers = work(channel, steps, 1), len(channel.mixture())
    lanes = load.states / layers * channel.dx / channel.length

    def seconds(samples: float, starts: int) -> float:
        reduced = layers * reduction_work(load.states // layers, lanes, math.ceil(starts / layers))
        return min(1.3 * starts * samples * a_sample, reduced + QUICK) / _MULTIPLICATIONS

    return Job(
        load=load,
        steps=steps,
        turns=load.fastest * frame.sampling_interval,
        samples=samples,
        life=life,
        tail=tail,
        molecules=frame.table.sum() / len(frame.table) * frame.symbol_count,
        response=seconds(tail, 1),
        aftermath=seconds(later + 1, load.observed),
        is_crowded=bool(channel.receptors),
    )


def _counting_load(channel: Geometry) -> Load:
    load = channel.load()
    if not channel.height or load.states > _WORTH_A_LOOK:
        return load
    chain = counting_chain(channel)
    return load._replace(states=chain.size, moves=chain.Q.nnz, observed=chain.observed.size)


def _lifetimes(channel: Geometry, way: float) -> tuple[float, float]:
    """How long a molecule `way` from the outlet typically stays, and until the last is gone."""
    spreading = 2.5 * channel.diffusion / channel.length**2 + channel.degradation + 1e-300
    life = 1 / (channel.velocity / (way or channel.dx) + spreading)
    fading = spreading + channel.velocity**2 / (4 * channel.diffusion + 1e-300)
    unbinding = getattr(channel, "k_off", math.inf) if channel.sensor == "binding" else math.inf
    return life, 1.5 * life + 25 / fading + 28 / (unbinding + 1e-300)
