"""Multi-start expectation–maximisation: decode anew until two attempts agree on each packet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

from analytic.aliases import Floats
from particlesim.measured.packets import alignment
from particlesim.measured.packets.acquisition import Acquisition
from particlesim.measured.packets.bins import Bins
from particlesim.measured.packets.detection import Belief, detect
from particlesim.measured.packets.learning import with_channels, with_noise
from particlesim.measured.packets.model import Model
from particlesim.measured.packets.plan import Plan

_RETRIES = 3  # of the first attempt
# Rounds of detection at each step of learning. Firm decisions too early would teach their errors.
_EARLY_ROUNDS, _LATE_ROUNDS = (1, 2, 3, 4, 5), (6, 6, 8, 8, 8)
_LAST_ROUNDS = 12
_ALIKE = 0.1  # the share of a packet's symbols in which two attempts may differ
_rank = attrgetter("rank")


@dataclass(frozen=True, eq=False)
class Attempt:
    model: Model
    belief: Belief

    @property
    def evidence(self) -> float:
        """With the noise's own term, so that attempts with different noise compare."""
        return self.belief.evidence + self.model.noise.log_scale

    @property
    def rank(self) -> tuple[bool, float]:
        """By the evidence, but last if the responses oppose their priors."""
        return self.model.learnt_sign == self.model.sign, self.evidence

    @cached_property
    def probabilities(self) -> list[Floats]:
        """For each packet, the probability of each word, shape (symbols, M).

        Expectation propagation is overconfident, since the model was fitted to its decisions. The
        LMMSE detector, which takes no symbol as decided, is underconfident. This is their mean.
        """
        linear = detect(self.model, rounds=1).probabilities
        return [(a + b) / 2 for a, b in zip(self.belief.probabilities, linear, strict=True)]

    def agrees(self, other: Attempt, index: int) -> bool:
        """On packet `index`. Uncertain symbols count as far as they are decided."""
        apart = abs(self.belief.probabilities[index] - other.belief.probabilities[index])
        return bool(apart.sum(axis=1).mean() / 2 <= _ALIKE)


def best_attempt(bins: Bins, plan: Plan) -> tuple[Attempt, list[int]]:
    """The attempt of highest rank, and the packets on which no other one agrees with it."""
    found = [_best_from(Acquisition(bins, plan), plan)]
    if any(packet.is_long for packet in plan.packets):
        # Its mean pumping looks like the baseline, and a drift can pass for a pulse.
        found.append(_best_from(Acquisition(bins, plan, by_openings=True), plan))
    return max(found, key=lambda each: each[0].rank)


def _best_from(acquisition: Acquisition, plan: Plan) -> tuple[Attempt, list[int]]:
    everyone, models = range(len(plan.packets)), acquisition.first_models()
    attempts = _retried(acquisition, [_settled(next(models), everyone)], _RETRIES)
    if _unconfirmed(attempts):
        # All of them, since the next one alone may only confirm a wrong message.
        fresh = sorted((_settled(model, everyone) for model in models), key=_rank)
        attempts = _retried(acquisition, [*attempts, *fresh], 1)
    return max(attempts, key=_rank), _unconfirmed(attempts)


def _retried(acquisition: Acquisition, attempts: list[Attempt], most: int) -> list[Attempt]:
    """With further attempts, each of which finds the unconfirmed pulses anew in the one before."""
    for _ in range(most):
        if unconfirmed := _unconfirmed(attempts):
            model = acquisition.found_again(attempts[-1].model, attempts[-1].belief, unconfirmed)
            attempts = [*attempts, _settled(model, unconfirmed)]
    return attempts


def _unconfirmed(attempts: Sequence[Attempt]) -> list[int]:
    *others, best = sorted(attempts, key=_rank)
    packets = range(len(best.model.channels))
    return [index for index in packets if not any(best.agrees(other, index) for other in others)]


def _settled(model: Model, fresh: Sequence[int]) -> Attempt:
    """From a model whose `fresh` packets have only a first pulse."""
    # An earlier attempt's noise is too small for first pulses, and would mislead the search.
    model = with_noise(model, detect(model, rounds=1))
    model = alignment.with_best_delays(alignment.with_best_clock(model, fresh), fresh)
    model = alignment.with_best_messages(*_learnt(model, _EARLY_ROUNDS))
    attempt = _finished(model)
    if steady := alignment.without_slips(attempt.model):
        return max(attempt, _finished(steady), key=_rank)
    return attempt


def _finished(model: Model) -> Attempt:
    model, _ = _learnt(model, _LATE_ROUNDS)
    return Attempt(model, detect(model, _LAST_ROUNDS))


def _learnt(model: Model, schedule: Sequence[int]) -> tuple[Model, Belief]:
    """After a step of learning for each number of rounds; with the last step's belief."""
    for seed, rounds in enumerate(schedule):
        belief = detect(model, rounds, seed)
        model = with_noise(with_channels(model, belief), belief)
    return model, belief
