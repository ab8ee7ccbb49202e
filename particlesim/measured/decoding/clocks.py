"""Keep several clocks in play, and let the evidence choose. Times are in nominal intervals.

Where pulses overlap, a wrong clock still explains a few dozen symbols well: it drops or repeats
one, and fits the rest. So no clock is ever settled on. Each is tried against its neighbours as
more is heard, and at the end against those that gain or lose a whole symbol somewhere.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.learning import Fit, fit
from particlesim.measured.decoding.model import KNOTS, Model, hear
from particlesim.measured.decoding.tracking import proposals

_GROWTH = 1.5  # of the time heard, from one round to the next
_RIVALS = 6
_OUT_OF_REACH = 30.0  # a rival this far behind in evidence is dropped
_CLOSE = 10.0  # and one that cannot come this close is fitted no further
_WORTH_FITTING = 150.0  # the same, before it is fitted
_CALM = 0.3  # the unrest of a steady clock
_PROGRESS = 3.0  # the gain in evidence that is worth another round
_SAME_CLOCK = 0.2  # symbols
_BENDS = (-1.0, -0.67, -0.33, 0.33, 0.67, 1.0)  # symbols, at the end of what is heard
_SHORTEST_SLIP = 30  # symbols over which a clock may have lost or gained one
_QUICK, _THOROUGH = 6, 20  # steps of a fit

Candidate = tuple[float, Model]  # with the evidence that it has before it is fitted


def follow(rivals: list[Fit], end: float) -> list[Fit]:
    """Hear more and more, up to the time `end`. The best comes first."""
    while (heard := rivals[0].model.end) < end:
        origin = rivals[0].model.origin
        further = origin + _GROWTH * (heard - origin)
        if further > end - drift.SPACING:
            further = end
        candidates = []
        for rival in rivals:
            model = rival.model.until(further)
            unchanged = np.zeros(model.knots.size)
            candidates += _judged(rival, model, [unchanged, *_bends(model, heard)])
        model = rivals[0].model.until(further)
        candidates += _judged(rivals[0], model, proposals(model))
        rivals = _recentred(strongest(_fitted(candidates, _QUICK)))
    return rivals


def settle(rivals: list[Fit]) -> list[Fit]:
    """Fit to the end, and undo slips for as long as that adds evidence."""
    rivals = strongest(race([rival.model for rival in rivals], _THOROUGH))
    while True:
        best = rivals[0]
        for changes in (list(_slips(best.model)), proposals(best.model)):
            rivals += _fitted(_judged(best, best.model, changes), _THOROUGH, best.evidence)
        rivals = _recentred(strongest(rivals))
        if rivals[0].evidence < best.evidence + _PROGRESS:
            return rivals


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
    return kept[:_RIVALS]


def _is_new(model: Model, others: list[Model]) -> bool:
    """Starts that share a clock may fill only two places."""
    alike = [other for other in others if np.ptp(model.curves[0] - other.curves[0]) < _SAME_CLOCK]
    return len(alike) < 2 and all(abs(model.start - other.start) > _SAME_CLOCK for other in alike)


def _bends(model: Model, heard: float) -> Iterator[Floats]:
    """Another rate throughout, or another one from about where the hearing had got to."""
    middle = (model.origin + heard) / 2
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


def _judged(rival: Fit, model: Model, changes: list[Floats]) -> list[Candidate]:
    """`model` on each changed clock, with the unrest that suits it."""
    restless = max(model.unrest[0], 1)
    cost = drift.cost(drift.CLOCK, restless, model.curves[0])
    candidates = []
    for change in changes:
        changed, unrest = model.retimed(change), model.unrest.copy()
        if _is_straight(changed.curves[0]):
            unrest[0] = _CALM
        elif not _is_straight(change):
            unrest[0] = restless
        added = drift.cost(drift.CLOCK, restless, changed.curves[0]) - cost
        evidence = hear(changed).likelihood - rival.complexity - added
        candidates.append((evidence, replace(changed, unrest=unrest)))
    return candidates


def _is_straight(curve: Floats) -> bool:
    return bool(np.allclose(np.diff(curve, 2), 0))


def _fitted(candidates: list[Candidate], steps: int, to_beat: float = -np.inf) -> list[Fit]:
    least = max(to_beat, *(evidence for evidence, _ in candidates)) - _WORTH_FITTING
    chosen: list[Model] = []
    for evidence, model in sorted(candidates, key=lambda candidate: -candidate[0]):
        if evidence >= least and len(chosen) < _RIVALS + 2 and _is_new(model, chosen):
            chosen.append(model)
    return race(chosen, steps, to_beat)


def _recentred(rivals: list[Fit]) -> list[Fit]:
    """The best one's pulse may sit better half a symbol earlier or later in its window."""
    moved = [
        fit(rivals[0].model.recentred(way * KNOTS // 2), _QUICK, rivals[0].evidence)
        for way in (-1, 1)
    ]
    best = max(rivals[0], *moved, key=lambda each: each.evidence)
    return strongest([best, *rivals[1:]])
