"""`tally`: molecules in groups, from one observation at the receiver to the next.

A molecule is *observed* when it is in an observed state at a sample. Its observations form a Markov
renewal process (E. Çinlar, "Markov renewal theory", Advances in Applied Probability 1, 1969): where
and when the next one comes depends only on the state o of the last. With T = Q^M, and D the
diagonal matrix that zeroes the observed states, its first-passage law is

    F[o, k, p] = P(next observed k + 1 samples later, in state p) = ((T D)ᵏ T)_po.

So each release is one multinomial draw over first observations, and the molecules observed at each
sample are another over their next ones. Where only a few of those will return, they are set aside
and followed individually (see `draws.returns`), so that no draw waits for another.
"""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.chain import by_sensor
from analytic.numerics.jit import inline, kernel
from analytic.numerics.passage import first_passage_laws, likely_outcomes
from analytic.numerics.propagator import Propagator
from particlesim.engine.cost import Cost, Job
from particlesim.engine.draws.multinomial import Law, Laws, add_multinomial, draw_outcome, pack_laws
from particlesim.engine.draws.returns import (
    BUFFER_SIZE,
    LastObserved,
    count_individually,
    individual_limit,
)
from particlesim.engine.draws.stream import Stream, Words, load, new_state
from particlesim.engine.plan import INTERACTING, MAX_TABLE_ENTRIES, Engine, Plan, Sizes

_MOST_OUTCOMES, _SHORT_LAW = MAX_TABLE_ENTRIES // 5, 4096
_MOST_PROBED = 300_000  # states, up to which the size of the laws is worth finding out


class Schedule(NamedTuple):
    """Which first-passage law applies when. The first are those from each observed state."""

    law_of_release: Integers
    first_samples: Integers
    sensors: Integers  # the one that counts each observed state
    individual_limit: int  # up to this count, returning molecules are followed one by one
    tilted_samples: int  # so many first samples have such laws of their own, which come next


class Tally(Engine):
    name = "tally"
    keeps_positions = False
    batch_samples = 250_000

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        chain = plan.chain
        propagator = Propagator(chain)
        entries = plan.entry_laws(propagator)
        found = first_passage_laws(propagator, entries, plan.interval, plan.samples)
        sensors = chain.sensors
        if chain.is_cleared.all():  # nothing is observed twice, so only the sensor matters
            found = islice(found, sensors.size - chain.sensor_count, None)
            found, sensors = (by_sensor(chain, law) for law in found), np.arange(chain.sensor_count)
        laws = [_listed(law) for law in found]
        if sensors.size > chain.sensor_count:
            laws = _with_final_states(laws, sensors)
            sensors = np.append(sensors, np.arange(chain.sensor_count))
        observed = sensors.size
        self._laws = pack_laws(laws, len(laws) - observed, chain.sensor_count)
        limit = individual_limit(self._laws) if observed == 1 else -1
        self._schedule = Schedule(observed + plan.phases[1], plan.first_samples, sensors, limit, 0)

    @staticmethod
    def obstacle(sizes: Sizes) -> str | None:
        if sizes.has_finite_receptors:
            return INTERACTING
        observed, phases, samples = sizes.observed, sizes.phases, sizes.samples
        if fits_densely(sizes):
            return None
        is_small = phases * max(samples * observed, sizes.states) <= MAX_TABLE_ENTRIES // 2
        if is_small and sizes.states <= _MOST_PROBED and sizes.return_outcomes() <= _MOST_OUTCOMES:
            return None
        return (
            f"{observed:,} observed states and {phases:,} release phases over "
            f"{samples:,} samples could need too large a table"
        )

    @staticmethod
    def cost(job: Job) -> Cost:
        observed = job.load.observed
        places = job.samples * observed
        draws = min(places, max(3 * job.molecules, job.samples))
        frame = 3e-9 * places + 75e-9 * draws * (1 + job.life / 50) ** 0.5
        outcomes = min(observed**2 * min(5 * job.life, job.samples), 4000 * observed)
        return Cost(job.response + job.return_laws, frame, 3e7 + 10 * places + 100 * outcomes)

    def run(self, released: Integers, rng: np.random.Generator) -> Integers:
        return self.run_many(released[None], [rng]).ravel()

    def run_many(self, released: Integers, rngs: Sequence[np.random.Generator]) -> Integers:
        """In one call, so that threads rarely wait for the interpreter."""
        plan = self.plan
        batches = np.array([plan.split(*each) for each in zip(released, rngs, strict=True)])
        states = np.array([new_state(rng) for rng in rngs])
        counts = np.zeros((len(rngs), plan.samples * plan.chain.sensor_count), dtype=np.int64)
        fill_counts(self._laws, self._schedule, batches, states, counts)
        return counts


def fits_densely(sizes: Sizes) -> bool:
    """Whether the laws would fit even if every outcome were possible."""
    longest = max(sizes.samples * sizes.observed, sizes.states)
    return (sizes.observed + sizes.phases) * longest <= MAX_TABLE_ENTRIES


def _listed(law: Floats) -> Law:
    """In a fast flow, few of a large receiver's outcomes are possible at all."""
    targets = likely_outcomes(law) if law.size > _SHORT_LAW else np.flatnonzero(law)
    return Law(targets, law.ravel()[targets])


def _with_final_states(laws: list[Law], sensors: Integers) -> list[Law]:
    """Add a state to each sensor, for all molecules that it observes for the last time.

    Most are, and they then need no further draw. The others' laws are conditioned on a return.
    """
    observed, added = sensors.size, int(sensors.max()) + 1
    returning = np.minimum([law.chances.sum() for law in laws[:observed]], 1)

    def split(law: Law, given: float) -> Law:
        lags, states = np.divmod(law.targets, observed)
        last = np.bincount(lags * added + sensors[states], law.chances * (1 - returning[states]))
        final = np.arange(last.size)
        targets = np.append(law.targets + lags * added, final + (final // added + 1) * observed)
        order, chances = np.argsort(targets), np.append(law.chances * returning[states], last)
        return Law(targets[order], chances[order] / given)

    conditioned = [split(law, share or 1) for law, share in zip(laws, returning, strict=False)]
    finals = [_listed(np.zeros(1))] * added
    return [*conditioned, *finals, *(split(law, 1) for law in laws[observed:])]


@kernel
def fill_counts(
    laws: Laws, schedule: Schedule, released: Integers, states: Words, counts: Integers
) -> None:
    """Fill `counts` (runs, samples × sensors)."""
    samples = counts.shape[1] // (schedule.sensors.max() + 1)
    seen = np.empty(samples * schedule.sensors.size, dtype=np.int64)  # by sample, then state
    groups = np.empty((released.shape[1], 2), dtype=np.int64)  # a release, and its molecules left
    last_observed = np.empty(BUFFER_SIZE, dtype=np.int32)
    for run in range(len(counts)):
        stream = _first_passages(laws, schedule, released[run], groups, seen, load(states[run]))
        _returns(laws, schedule, seen, last_observed, counts[run], stream)


@inline
def _first_passages(
    laws: Laws,
    schedule: Schedule,
    released: Integers,
    groups: Integers,
    seen: Integers,
    stream: Stream,
) -> Stream:
    """All releases side by side, an outcome at a time, so that no draw waits for the last."""
    for i in range(seen.size):
        seen[i] = 0
    waiting = rank = 0
    for i in range(released.size):
        groups[waiting, 0], groups[waiting, 1] = i, released[i]
        waiting += released[i] > 0
    while waiting:
        kept = 0
        for group in range(waiting):
            at, molecules = np.uint64(groups[group, 0]), groups[group, 1]
            law = schedule.law_of_release[at]
            origin = schedule.first_samples[at] * schedule.sensors.size
            molecules, stream = draw_outcome(laws, law, rank, molecules, seen, origin, stream)
            groups[np.uint64(kept), 0], groups[np.uint64(kept), 1] = at, molecules
            kept += molecules > 0
        waiting, rank = kept, rank + 1
    return stream


@inline
def _returns(
    laws: Laws,
    schedule: Schedule,
    seen: Integers,
    last_observed: LastObserved,
    counts: Integers,
    stream: Stream,
) -> None:
    observed, sample = schedule.sensors.size, 0
    samples, width = seen.size // observed, schedule.sensors.max() + 1
    while sample < samples:
        sample, stream = count_individually(
            laws, schedule.individual_limit, seen, sample, last_observed, counts, stream
        )
        while sample < samples and seen[sample] > schedule.individual_limit:
            first = observed * (sample + 1) if sample < schedule.tilted_samples else 0
            for o in range(observed):
                molecules = seen[np.uint64(sample * observed + o)]
                if not molecules:  # as in most states of a large receiver
                    continue
                counts[sample * width + schedule.sensors[o]] += molecules
                stream = add_multinomial(
                    laws, first + o, molecules, seen, (sample + 1) * observed, stream
                )
            sample += 1
