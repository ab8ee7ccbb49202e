"""Read the recording from several beginnings, until each packet's reading is confirmed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from analytic.aliases import Floats
from particlesim.measured.packets.acquisition import first_models, found_again
from particlesim.measured.packets.alignment import (
    with_best_clock,
    with_best_delays,
    with_best_messages,
)
from particlesim.measured.packets.bins import Bins
from particlesim.measured.packets.detection import Belief, detect
from particlesim.measured.packets.learning import with_noise, with_senders
from particlesim.measured.packets.model import Model
from particlesim.measured.packets.plan import Plan

_RETRIES = 3  # of the first reading
# Rounds of detection at each step of learning. Firm decisions too early would teach their errors.
_EARLY_ROUNDS, _LATE_ROUNDS = (1, 2, 3, 4, 5), (6, 6, 8, 8, 8)
_LAST_ROUNDS = 12
_ALIKE = 0.1  # the share of a packet's symbols in which two readings may differ


@dataclass(frozen=True, eq=False)
class Reading:
    model: Model
    belief: Belief

    @property
    def evidence(self) -> float:
        """With the noise's own term, so that readings with different noise compare."""
        return self.belief.evidence + self.model.noise.log_scale

    @cached_property
    def chances(self) -> list[Floats]:
        """For each packet, the probability of each word, shape (symbols, M).

        The belief is too sure, since the model was fitted to its decisions. The linear detector,
        which takes no symbol as decided, is too unsure. This is their mean.
        """
        linear = detect(self.model, rounds=1).chances
        return [(a + b) / 2 for a, b in zip(self.belief.chances, linear, strict=True)]

    def agrees(self, other: Reading, index: int) -> bool:
        """On packet `index`. Symbols that are in doubt count as far as they are decided."""
        apart = abs(self.belief.chances[index] - other.belief.chances[index]).sum(axis=1) / 2
        return bool(apart.mean() <= _ALIKE)


def best_reading(bins: Bins, plan: Plan) -> tuple[Reading, list[int]]:
    """The reading of greatest evidence, and the packets on which no other one agrees with it."""
    everyone, models = range(len(plan.packets)), first_models(bins, plan)
    readings = _retried([_settled(next(models), everyone)], _RETRIES)
    if _unconfirmed(readings):
        # All of them, since the next one alone may only confirm a wrong reading.
        fresh = sorted((_settled(model, everyone) for model in models), key=_evidence)
        readings = _retried([*readings, *fresh], 1)
    return max(readings, key=_evidence), _unconfirmed(readings)


def _retried(readings: list[Reading], most: int) -> list[Reading]:
    """With further readings, each of which finds the doubted pulses anew in the one before."""
    for _ in range(most):
        if doubted := _unconfirmed(readings):
            model = found_again(readings[-1].model, readings[-1].belief, doubted)
            readings = [*readings, _settled(model, doubted)]
    return readings


def _unconfirmed(readings: Sequence[Reading]) -> list[int]:
    *others, best = sorted(readings, key=_evidence)
    packets = range(len(best.model.senders))
    return [index for index in packets if not any(best.agrees(other, index) for other in others)]


def _evidence(reading: Reading) -> float:
    return reading.evidence


def _settled(model: Model, fresh: Sequence[int]) -> Reading:
    """From a model whose `fresh` packets have only a first pulse."""
    # An earlier reading's noise is too small for first pulses, and would mislead the search.
    model = with_noise(model, detect(model, rounds=1))
    model = with_best_delays(with_best_clock(model, fresh), fresh)
    model = with_best_messages(*_learnt(model, _EARLY_ROUNDS))
    model, _ = _learnt(model, _LATE_ROUNDS)
    return Reading(model, detect(model, _LAST_ROUNDS))


def _learnt(model: Model, schedule: Sequence[int]) -> tuple[Model, Belief]:
    """After a step of learning for each number of rounds; with the last step's belief."""
    for seed, rounds in enumerate(schedule):
        belief = detect(model, rounds, seed)
        model = with_noise(with_senders(model, belief), belief)
    return model, belief
