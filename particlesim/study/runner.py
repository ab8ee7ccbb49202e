"""Run the batches of many points across workers, and add up their sums in a fixed order."""

import os
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from analytic.checks import whole
from particlesim.receiver.interface import ReceiverKind
from particlesim.receiver.kinds import find_kind
from particlesim.study.scenario import Point, check_receivers
from particlesim.study.scores import Outcome, Sums, add
from particlesim.study.trials import Batch, batch_size, engine_of, run_batch


class Runner:
    """Checks everything when it is made, so that bad input stops before any work."""

    def __init__(
        self, points: Sequence[Point], receivers: Mapping[str, ReceiverKind], workers: int | None
    ) -> None:
        self._workers = worker_count(workers)
        self._kinds = {p.receiver.kind: find_kind(p.receiver.kind, receivers) for p in points}
        check_receivers(points)
        groups: dict[object, list[Point]] = {}
        for point in dict.fromkeys(points):
            groups.setdefault(
                (point.channel, point.frame, point.link, point.run, point.events), []
            ).append(point)
        self._groups = list(groups.values())
        self._outcomes: dict[Point, Outcome] = {}
        for group in self._groups:
            engine = engine_of(group[0])
            self._outcomes |= {point: Outcome(engine) for point in group}

    def run(self, progress: bool) -> dict[Point, Outcome]:
        console = Console(stderr=True)
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=console, disable=not progress) as bars:
            bar = bars.add_task("Trials", total=sum(group[0].run.trials for group in self._groups))
            for batch, results in self._finished_batches():
                for point, sums in zip(batch.points, results, strict=True):
                    self._outcomes[point].sums = add(self._outcomes[point].sums, sums)
                bars.advance(bar, len(batch.trials))
        return self._outcomes

    def _batches(self) -> Iterator[Batch]:
        for group in self._groups:
            trials = range(group[0].run.trials)
            size = batch_size(group[0], self._outcomes[group[0]].engine)
            for start in trials[::size]:
                kinds = [self._kinds[point.receiver.kind] for point in group]
                yield Batch(group, kinds, trials[start : start + size])

    def _finished_batches(self) -> Iterator[tuple[Batch, list[Sums]]]:
        """In the order of submission. Only a few are under way, so memory stays flat."""
        pending: deque[tuple[Batch, Future[list[Sums]]]] = deque()
        pool = ThreadPoolExecutor(self._workers)
        try:
            for batch in self._batches():
                pending.append((batch, pool.submit(run_batch, batch)))
                if len(pending) >= 4 * self._workers:
                    oldest, future = pending.popleft()
                    yield oldest, future.result()
            for batch, future in pending:
                yield batch, future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return whole("--workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
