"""Read the recording from several beginnings, until each packet's reading is confirmed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from particlesim.measured.packets.acquisition import first_model, found_again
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

_MOST_READINGS = 4
_NOISE_FITS = 3
# Rounds of detection at each step of learning. Firm decisions too early would teach their errors.
_ROUNDS = (1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6)
_RIVALS_STEP = 5  # after which each message is compared with its rivals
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

    def agrees(self, other: Reading, index: int) -> bool:
        """On packet `index`. Symbols that are in doubt count as far as they are decided."""
        apart = abs(self.belief.chances[index] - other.belief.chances[index]).sum(axis=1) / 2
        return bool(apart.mean() <= _ALIKE)


def best_reading(bins: Bins, plan: Plan) -> tuple[Reading, list[int]]:
    """The reading of greatest evidence, and the packets on which no other one agrees with it."""
    doubted = list(range(len(plan.packets)))
    best = latest = _settled(first_model(bins, plan), doubted)
    others: list[Reading] = []
    while doubted and len(others) + 1 < _MOST_READINGS:
        latest = _settled(found_again(latest.model, latest.belief, doubted), doubted)
        *others, best = sorted([*others, best, latest], key=lambda reading: reading.evidence)
        doubted = [
            index
            for index in range(len(plan.packets))
            if not any(best.agrees(other, index) for other in others)
        ]
    return best, doubted


def _settled(model: Model, fresh: Sequence[int]) -> Reading:
    """From a model whose `fresh` packets have only a first pulse."""
    for seed in range(_NOISE_FITS):
        model = with_noise(model, detect(model, rounds=1, seed=seed))
    model = with_best_delays(with_best_clock(model, fresh), fresh)
    for seed, rounds in enumerate(_ROUNDS):
        belief = detect(model, rounds, seed)
        model = with_noise(with_senders(model, belief), belief)
        if seed == _RIVALS_STEP:
            model = with_best_messages(model, belief)
    return Reading(model, detect(model, _LAST_ROUNDS))
