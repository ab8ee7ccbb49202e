"""How long a run will take on this machine: `cost`'s estimate, corrected by timing a few frames.

What a pruned search or an estimator costs depends on the counts, which no size tells. So of each
kind of point, the costliest is run for a moment, and the others are scaled like it.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from analytic.inputs.errors import InputError
from analytic.numerics.jit import compiling_timed
from particlesim.engine.cost import Cost
from particlesim.link.settings import POLICIES
from particlesim.scenario.points import Point
from particlesim.trials.batch import Batch, Group, grouped, run_batch
from particlesim.trials.cost import cost_of
from particlesim.trials.own import OwnCode
from particlesim.trials.planning import batch_size, engine_of
from particlesim.trials.rows import result_row
from particlesim.trials.scores import Outcome

_ENOUGH = 0.1  # s of frames, to time them by
_LONGEST_FRAME = 0.1  # s, by the estimate: a longer one is cut short
_FEWEST_SYMBOLS = 30


class _Factors(NamedTuple):
    """Timed over estimated."""

    preparing: float = 1.0
    frame: float = 1.0


class _Kind(NamedTuple):
    """What makes the estimate err in the same way."""

    engine: str
    receivers: object
    link: object


class Forecast(NamedTuple):
    factors: list[tuple[Point, _Factors]]  # for each point
    seconds: float  # for all of them

    @property
    def costs(self) -> list[Cost]:
        """Of each point, with its source."""
        return [_scaled(cost_of(point), factor) for point, factor in self.factors]


def forecast(
    points: Sequence[Point], own: Collection[str], workers: int, budget: float
) -> Forecast:
    """For `points` with their guards. No timing is begun that should outlast `budget`, in s.

    A user's `own` receivers, agents and policies are never called.
    """
    groups = [[points[index] for index in each] for each in grouped(points)]
    costs, kinds = [cost_of(*group) for group in groups], list(map(_kind, groups))
    timed: dict[_Kind, _Factors] = {}
    for index in sorted(range(len(groups)), key=lambda i: -_seconds(groups[i][0], costs[i])):
        group, kind = groups[index], kinds[index]
        link = group[0].link
        is_built_in = not any(point.settings.kind in own for point in group)
        is_built_in &= link.policy in POLICIES and not link.agents
        if is_built_in and kind not in timed and costs[index].preparing < budget:
            with stopwatch() as watch, suppress(InputError):  # not every frame can be cut short
                timed[kind] = _timed_factors(group, kind.engine, costs[index].frame, budget)
            budget -= watch.seconds

    factors: dict[Point, _Factors] = {}
    preparing, trials = {}, 0.0
    for group, kind, estimate in zip(groups, kinds, costs, strict=True):
        factor, first = timed.get(kind, _Factors()), group[0]
        factors |= dict.fromkeys(group, factor)
        cost = _scaled(estimate, factor)
        # Points that differ only in their release prepare once.
        preparing[first.grid, first.setup.events, first.run.source, kind] = cost.preparing
        batches = first.run.trials / batch_size(first, kind.engine)
        side_by_side = min(max(batches * len(groups), 1), workers) ** 0.8
        trials += first.run.trials * cost.frame / side_by_side
    return Forecast([(p, factors[p]) for p in points], sum(preparing.values()) + trials)


def _seconds(point: Point, cost: Cost) -> float:
    return cost.preparing + point.run.trials * cost.frame


def _scaled(cost: Cost, factor: _Factors) -> Cost:
    return Cost(factor.preparing * cost.preparing, factor.frame * cost.frame, cost.memory)


def _kind(group: Sequence[Point]) -> _Kind:
    first = group[0]
    receivers = frozenset((point.receiver.kind, point.receiver.estimated) for point in group)
    link = first.setup.joint_order, first.is_weighted, first.is_closed_loop, len(first.relays)
    return _Kind(engine_of(first), receivers, link)


def _timed_factors(points: Sequence[Point], engine: str, whole: float, budget: float) -> _Factors:
    """From a first frame, which prepares all that is needed, and then ever larger batches.

    `whole` is the estimate for a whole frame, in s.
    """
    if whole > _LONGEST_FRAME:
        if points[0].is_weighted:  # which may refuse so long a frame, and should do that at once
            return _Factors()
        points = [_shortened(point, _LONGEST_FRAME / whole, engine) for point in points]
    group, cost = Group(points, engine, OwnCode()), cost_of(*points)
    if cost.preparing + cost.frame > budget:
        return _Factors()
    with stopwatch() as watch, ThreadPoolExecutor(1) as second:
        if not points[0].is_interactive and not points[0].is_weighted:
            second.submit(group.source)  # so that it is prepared beside the receivers, as in a run
        for point, sums in zip(points, run_batch(Batch(group, points, range(1))), strict=True):
            result_row(Outcome(point, engine, sums))  # which works out the bounds
    spent = frame = watch.seconds
    trials, done = points[0].run.trials, 1
    most = min(batch_size(points[0], engine), trials)
    # An estimator's first frames are slow, so a long run is timed for longer.
    while done == 1 or (spent < budget and done <= most):
        if done > 1 and frame * done > np.clip(frame * trials / 30, _ENOUGH, budget / 3):
            break
        with stopwatch() as watch:
            run_batch(Batch(group, points, range(done, 2 * done)))
        spent, frame, done = spent + watch.seconds, watch.seconds / done, 2 * done
    return _Factors(max(spent - done * frame, 0) / cost.preparing, frame / cost.frame)


def _shortened(point: Point, share: float, engine: str) -> Point:
    """On the same engine, though a short frame might get another."""
    symbols = point.setup.frame.data_symbols
    fewer = min(max(round(share * symbols), _FEWEST_SYMBOLS), symbols)
    setup, run = point.setup.with_frame(data_symbols=fewer), replace(point.run, source=engine)
    return replace(point, setup=setup, run=run)


@contextmanager
def stopwatch() -> Iterator[SimpleNamespace]:
    """Afterwards its `seconds` are those spent within, without compiling."""
    watch, began, compiling = SimpleNamespace(), time.perf_counter(), [0.0]
    with compiling_timed(compiling.append):
        yield watch
    watch.seconds = max(time.perf_counter() - began - sum(compiling), 1e-6)
