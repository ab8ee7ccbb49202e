"""Run the batches of many points, and add up their sums in a fixed order."""

from collections import deque
from collections.abc import Iterator, Sequence

from particlesim.progress import counted, is_showing, say, stage
from particlesim.scenario.notes import duration
from particlesim.scenario.points import Point
from particlesim.trials.batch import Batch, Group, grouped, longest
from particlesim.trials.forecast import forecast
from particlesim.trials.journal import Journal
from particlesim.trials.own import OwnCode
from particlesim.trials.planning import batch_size, engine_of, with_guards
from particlesim.trials.pools import Pending, Pool
from particlesim.trials.rows import ber_columns, effective_errors
from particlesim.trials.scores import ROWS, Outcome, Sums, add

_LONG, _TIMING = 60.0, 2.0  # s


class Runner:
    """Batches are added, and stopping is decided, in the order of their trials. Batches that were
    started beyond a point's stop are dropped. So nothing depends on the workers or on a resume.
    """

    def __init__(self, points: Sequence[Point], own: OwnCode) -> None:
        own.check(points)
        self._own = own.used_by(points)
        self._given = list(dict.fromkeys(points))
        self.points = with_guards(self._given, own.receivers)
        self._groups = grouped(self.points)
        engines = counted("Choosing engines", self._groups, lambda g: engine_of(self._longest(g)))
        self._outcomes = {
            index: Outcome(self.points[index], engine)
            for group, engine in zip(self._groups, engines, strict=True)
            for index in group
        }

    def run(self, pool: Pool, journal: Journal | None) -> dict[Point, Outcome]:
        """The outcome of each point that was given."""
        outcomes = self._outcomes
        if journal:
            journal.restore(outcomes)
        total = sum(point.run.trials for point in self.points)
        with stage("Preparing the first trials", total) as progress:
            progress.done = progress.resumed = sum(map(self._settled, outcomes))
            if is_showing() and pool.is_local:
                self._announce(pool.size, 1 - progress.done / total)
            for indices, results in self._finished_batches(pool):
                progress.name = "Trials"
                for index, sums in zip(indices, results, strict=True):
                    if not (outcome := outcomes[index]).stopped_by:
                        before = self._settled(index)
                        outcome.rows += [sums.pop(ROWS)] if ROWS in sums else []
                        outcome.sums = add(outcome.sums, sums)
                        outcome.stopped_by = _stop(outcome.point, outcome.sums)
                        progress.done += self._settled(index) - before
                if journal:
                    journal.append({index: outcomes[index] for index in indices})
        if journal:
            journal.rewrite(outcomes)
        return {self._given[index]: outcome for index, outcome in outcomes.items()}

    def _announce(self, workers: int, share_left: float) -> None:
        """Say so at once if the run will be long. Only one that may be is worth timing."""
        for budget, least in ((0.0, _LONG / 20), (_TIMING, _LONG)):
            seconds = (
                share_left * forecast(self.points, self._own.receivers, workers, budget).seconds
            )
            if seconds < least:
                return
        may_stop = any(point.run.target_errors or point.run.target_width for point in self.points)
        say(f"This run should take {'up to' if may_stop else 'about'} {duration(seconds)}.")

    def _longest(self, group: list[int]) -> Point:
        return longest([self.points[index] for index in group])

    def _settled(self, index: int) -> int:
        """The point's trials that are done, or no longer needed."""
        outcome, cap = self._outcomes[index], self.points[index].run.trials
        return cap if outcome.stopped_by else int(outcome.sums.get("frames", 0))

    def _batches(self) -> Iterator[tuple[list[int], Batch]]:
        for group in self._groups:
            first = self._longest(group)
            trials = range(first.run.trials)
            engine = self._outcomes[group[0]].engine
            size = batch_size(first, engine)
            prepared = Group([self.points[index] for index in group], engine, self._own)
            for start in trials[min(map(self._settled, group)) :: size]:
                indices = [index for index in group if not self._outcomes[index].stopped_by]
                if not indices:
                    break
                points = [self.points[index] for index in indices]
                yield indices, Batch(prepared, points, trials[start : start + size])

    def _finished_batches(self, pool: Pool) -> Iterator[tuple[list[int], list[Sums]]]:
        """In the order of submission. Only a few are under way, so memory stays flat."""
        pending: deque[tuple[list[int], Pending]] = deque()
        for indices, batch in self._batches():
            pending.append((indices, pool.submit(batch)))
            while len(pending) >= 3 * pool.size:
                oldest, wait = pending.popleft()
                yield oldest, wait()
        for indices, wait in pending:
            yield indices, wait()


def _stop(point: Point, sums: Sums) -> str | None:
    """Why the point needs no more trials, if so."""
    run, frames = point.run, sums["frames"]
    errors = effective_errors(sums)
    if run.target_errors and errors >= run.target_errors and frames > 1:
        return "errors"
    if run.target_width and errors:
        row = ber_columns(point, sums)
        if row["ber_high"] - row["ber_low"] <= run.target_width * row["ber"] or not row["ber"]:
            return "width"
    return "trials" if frames >= run.trials else None
