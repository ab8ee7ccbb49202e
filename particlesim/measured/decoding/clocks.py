"""Symbol timing by a beam search over clock hypotheses. Times are in nominal symbol intervals.

Where pulses overlap, a wrong clock still explains a few dozen symbols well: it drops or repeats
one, which is a slip, and fits the rest. So several hypotheses survive, ranked by their evidence
(marginal likelihood). Each is tried against its neighbours as the observation window grows, and at
the end against those that gain or lose a whole symbol somewhere.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.learning import Fit, fit
from particlesim.measured.decoding.model import KNOTS, Model, infer
from particlesim.measured.decoding.tracking import proposals, relevelled

_GROWTH = 1.5  # of the observation window, from one round to the next
_HYPOTHESES = 6  # the width of the beam
_OUT_OF_REACH = 30.0  # a hypothesis this far behind in evidence is dropped
_CLOSE = 10.0  # and one that cannot come this close is fitted no further
_WORTH_FITTING = 150.0  # the same, before it is fitted
_STEADY = 0.3  # the prior scale of a steady clock
_PROGRESS = 3.0  # the gain in evidence that is worth another round
_WEAK = 0.01  # the share of the symbols that is expected to be wrong
_SAME_CLOCK = 0.2  # symbols
_BENDS = (-1.0, -0.67, -0.33, 0.33, 0.67, 1.0)  # symbols, at the end of the observation window
_SHORTEST_SLIP = 30  # symbols over which a clock may have lost or gained one
_QUICK, _THOROUGH = 6, 20  # steps of a fit

Candidate = tuple[float, Model]  # with the evidence that it has before it is fitted
Variants = Callable[[Model], list[Model]]


def follow(hypotheses: list[Fit], end: float, variants: Variants) -> list[Fit]:
    """Widen the observation window step by step, up to the time `end`. The best comes first.

    After each step, the best is tried against its `variants`.
    """
    while (reached := hypotheses[0].model.end) < end:
        origin = hypotheses[0].model.origin
        further = origin + _GROWTH * (reached - origin)
        if further > end - drift.SPACING:
            further = end
        candidates = []
        for hypothesis in hypotheses:
            model = hypothesis.model.until(further)
            unchanged = np.zeros(model.knots.size)
            candidates += _judged(hypothesis, model, [unchanged, *_bends(model, reached)])
        model = hypotheses[0].model.until(further)
        candidates += _judged(hypotheses[0], model, proposals(model))
        hypotheses = _improved(strongest(_fitted(candidates, _QUICK)), variants)
    return hypotheses


def settle(hypotheses: list[Fit]) -> list[Fit]:
    """Fit to the end, and undo slips for as long as that adds evidence."""
    hypotheses = strongest(race([hypothesis.model for hypothesis in hypotheses], _THOROUGH))
    while True:
        best = hypotheses[0]
        for changes in (list(_slips(best.model)), proposals(best.model)):
            hypotheses += _fitted(_judged(best, best.model, changes), _THOROUGH, best.evidence)
        hypotheses = _improved(_improved(strongest(hypotheses), relevelled), recentred)
        if hypotheses[0].evidence < best.evidence + _PROGRESS:
            return hypotheses


def retraced(hypotheses: list[Fit]) -> list[Fit]:
    """Where decisions are close, follow the clock from the start again, while that adds evidence.

    The pilots of a weak frame teach too little to hold the clock. But a fit to the whole frame,
    even on a wrong clock, has learned the filter, the noise and roughly the pulse.
    """
    while np.minimum((best := hypotheses[0]).ones, 1 - best.ones).mean() > _WEAK:
        opening = fit(best.model.opening(), _QUICK)
        hypotheses = strongest(hypotheses + settle(follow([opening], best.model.end, relevelled)))
        if hypotheses[0].evidence < best.evidence + _PROGRESS:
            break
    return hypotheses


def race(models: list[Model], steps: int, to_beat: float = -np.inf) -> list[Fit]:
    """Fit each in turn, for as long as it may come close to the best so far."""
    fits = []
    for model in models:
        fits.append(fit(model, steps, to_beat - _CLOSE))
        to_beat = max(to_beat, fits[-1].evidence)
    return fits


def strongest(fits: list[Fit]) -> list[Fit]:
    """The best few that differ, in order."""
    kept: list[Fit] = []
    best = max(each.evidence for each in fits)
    for each in sorted(fits, key=lambda each: -each.evidence):
        if each.evidence > best - _OUT_OF_REACH and _is_new(each.model, [k.model for k in kept]):
            kept.append(each)
    return kept[:_HYPOTHESES]


def _is_new(model: Model, others: list[Model]) -> bool:
    """Starts that share a clock may fill only two places."""
    alike = [other for other in others if np.ptp(model.curves[0] - other.curves[0]) < _SAME_CLOCK]
    return len(alike) < 2 and all(abs(model.start - other.start) > _SAME_CLOCK for other in alike)


def _bends(model: Model, reached: float) -> Iterator[Floats]:
    """Another rate throughout, or another one from the middle of the earlier window."""
    middle = (model.origin + reached) / 2
    turn = (model.knots - middle) / (model.end - middle)
    for bend in _BENDS:
        yield bend * turn
    for bend in _BENDS[1:-1]:
        yield bend * np.maximum(turn, 0) ** 2


def _slips(model: Model) -> Iterator[Floats]:
    """One symbol more or less, over the whole and over ever shorter parts of it."""
    length = model.end - model.origin
    for sign in (-1, 1):
        yield sign * (model.knots - model.origin) / length
    while length >= _SHORTEST_SLIP:
        for first in np.arange(model.origin, model.end - length / 4, length / 2):
            rise = (1 - np.cos(np.pi * ((model.knots - first) / length).clip(0, 1))) / 2
            yield from (rise, -rise)
        length /= 2


def _judged(hypothesis: Fit, model: Model, changes: list[Floats]) -> list[Candidate]:
    """`model` on each changed clock, with the prior scale that suits it."""
    wandering = max(model.scales[0], 1)
    cost = model.drifts[0].cost(wandering, model.curves[0])
    candidates = []
    for change in changes:
        changed, scales = model.retimed(change), model.scales.copy()
        if _is_straight(changed.curves[0]):
            scales[0] = _STEADY
        elif not _is_straight(change):
            scales[0] = wandering
        added = model.drifts[0].cost(wandering, changed.curves[0]) - cost
        evidence = infer(changed).likelihood - hypothesis.complexity - added
        candidates.append((evidence, replace(changed, scales=scales)))
    return candidates


def _is_straight(curve: Floats) -> bool:
    return bool(np.allclose(np.diff(curve, 2), 0))


def _fitted(candidates: list[Candidate], steps: int, to_beat: float = -np.inf) -> list[Fit]:
    least = max(to_beat, *(evidence for evidence, _ in candidates)) - _WORTH_FITTING
    chosen: list[Model] = []
    for evidence, model in sorted(candidates, key=lambda candidate: -candidate[0]):
        if evidence >= least and len(chosen) < _HYPOTHESES + 2 and _is_new(model, chosen):
            chosen.append(model)
    return race(chosen, steps, to_beat)


def _improved(hypotheses: list[Fit], variants: Variants) -> list[Fit]:
    """With the best one replaced by one of its `variants`, if that fits better."""
    best, *others = hypotheses
    fits = [fit(model, _QUICK, best.evidence) for model in variants(best.model)]
    return strongest([max([best, *fits], key=lambda each: each.evidence), *others])


def recentred(model: Model) -> list[Model]:
    """The pulse may sit better half a symbol earlier or later in its window."""
    return [model.recentred(way * KNOTS // 2) for way in (-1, 1)]
