"""How often each printed 95% interval holds the truth, and the bias of stopping on errors.

Run it with the checkout's Python; it takes about a quarter of an hour.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from particlesim import load_scenario
from particlesim.receiver.building import receive_all
from particlesim.sources import prepared_source
from particlesim.studies.validate.counts import count_tables
from particlesim.trials.batch import Batch, Group, run_batch
from particlesim.trials.intervals import ber_interval, ratio_interval
from particlesim.trials.own import OwnCode
from particlesim.trials.planning import batch_size, engine_of, with_guard
from particlesim.trials.rows import Row, iteration_rows, measured_row
from particlesim.trials.scores import Outcome, Sums, score

REPEATS = 2000
SIZES = (2, 5, 10, 30, 100, 1000)
N, K = "frame.molecules", "frame.data_symbols"
SHORT = {"channel.length": "20 um", "channel.distance": "8 um", "receiver.candidates": "8 um"}
FAST = {"frame.symbol_interval": "1.2 s", "frame.sampling_interval": "0.4 s"}
POOLS: dict[str, tuple[str, dict[str, Any], int]] = {
    "paper, 800": ("base", {N: 800}, 5000),
    "paper, 6000": ("base", {N: 6000}, 20_000),
    "pilots only": ("base", {N: 2400, K: 200, "receiver.max_iterations": 0}, 5000),
    "short frames": ("base", {N: 2400, K: 20}, 10_000),
    "off the grid": ("base", {N: 2400, K: 100, "channel.distance": "147 um"}, 5000),
    "slow unbinding": ("slow-unbinding", {N: 30, K: 100}, 5000),
    "sensing": ("sensing", {N: 800, K: 30, "receiver.estimate": ["distance"]}, 1000),
    "weak sensing": (
        "sensing",
        {N: 100, K: 30, "receiver.estimate": ["distance", "velocity"]},
        600,
    ),
    "closed loop": ("adaptive-link", {K: 30}, 300),
}
COUNTS: dict[str, dict[str, Any]] = {
    "paper": {},
    "sparse": {N: 2},
    "irreversible": {N: 2, "channel.k_off": "0 1/s", "channel.receptor_concentration": "1 nM"},
    "passive": {N: 10, "channel.sensor": "passive", **SHORT, **FAST},
}


class FramePool:
    """A population of frames. Its own scores are the truth for samples drawn from it."""

    def __init__(self, scenario: str, settings: Mapping[str, Any], size: int) -> None:
        self.point, self.size = with_guard(load_scenario(scenario, settings).points[0]), size
        self._rng = np.random.default_rng(1)
        frames = list(self._frames())
        self.columns = {key: np.array([sums[key] for sums in frames], float) for key in frames[0]}

    def whole(self) -> Sums:
        return {key: column.sum(axis=0) for key, column in self.columns.items()}

    def sample(self, frames: int) -> Sums:
        rows = self._rng.integers(self.size, size=frames)
        return {key: column[rows].sum(axis=0) for key, column in self.columns.items()}

    def _frames(self) -> Iterator[Sums]:
        point, rng = self.point, self._rng
        group = Group([point], engine_of(point), OwnCode())
        if point.is_closed_loop:
            for trial in range(self.size):
                trials = range(trial, trial + 1)
                yield from run_batch(Batch(group, [point], trials))
            return
        source = prepared_source(point.setup, point.run.source)
        receiver = group.receiver(point)
        for start in range(0, self.size, 100):
            count = min(100, self.size - start)
            sent = np.array([point.frame.random_symbols(rng) for _ in range(count)])
            blocks = source.draw_many([sent], [rng] * count).astype(float)
            for symbols, detections in zip(sent, receive_all(receiver, blocks), strict=True):
                yield score(point, symbols[None], detections)


def scores(pool: FramePool, sums: Sums) -> Row:
    """The columns of `run` that have an interval; `ber_reduction` is the last iteration's."""
    outcome = Outcome(pool.point, "", sums)
    iterations = iteration_rows(outcome)
    return (iterations[-1] if iterations else {}) | measured_row(outcome)


def share(table: pd.DataFrame, name: str, truth: object) -> float:
    """Among the intervals that are given at all."""
    low, high = table[f"{name}_low"], table[f"{name}_high"]
    return float(((low <= truth) & (truth <= high))[low.notna()].mean())


def trial_coverage(pool: FramePool) -> Iterator[tuple[str, int, float]]:
    truth = scores(pool, pool.whole())
    names = [key.removesuffix("_low") for key in truth if key.endswith("_low")]
    for frames in SIZES:
        table = pd.DataFrame(scores(pool, pool.sample(frames)) for _ in range(REPEATS))
        for name in names:
            if truth[name] > 0:
                yield name, frames, share(table, name, truth[name])
        if truth["ber"]:
            # Two independent runs of one point have the ratio 1.
            rates = table[["ber", "ber_low", "ber_high"]].to_numpy().tolist()
            ratios = map(ratio_interval, rates[1:], rates)
            yield "ratio", frames, float(np.mean([low <= 1 <= high for low, high in ratios]))


def count_coverage(settings: dict[str, object]) -> dict[str, float]:
    """Over all samples or lags of 60 validations."""
    points = (load_scenario("base", settings | {"run.seed": seed}).points[0] for seed in range(60))
    made = [count_tables(point, workers=1) for point in points]
    shares = {}
    for name, key in (("mean", "moments"), ("variance", "moments"), ("correlation",) * 2):
        table = pd.concat([tables[key] for tables in made], ignore_index=True)
        shares[name] = share(table, name, table[f"{name}_exact"])
    return shares


def stopping_bias(pool: FramePool, target: int = 200, runs: int = 100_000) -> dict[str, float]:
    """Of runs that stop after the batch that brings their errors to `target`."""
    rng, each = np.random.default_rng(1), pool.columns["errors"]
    batch = batch_size(pool.point, "tally")
    errors, squares, frames = np.zeros((3, runs))
    while (going := errors < target).any():
        more = rng.choice(each, (going.sum(), batch))
        errors[going] += more.sum(axis=1)
        squares[going] += (more**2).sum(axis=1)
        frames[going] += batch
    bias, bits = errors / frames / each.mean() - 1, pool.point.frame.data_symbols
    intervals = map(ber_interval, errors, squares, frames, frames * bits)
    return {
        "bias": bias.mean(),
        "its standard error": bias.std() / runs**0.5,
        "variance / mean of a frame's errors": each.var() / each.mean(),
        "coverage": float(np.mean([low <= each.mean() / bits <= high for low, high in intervals])),
    }


def main() -> None:
    pools = {case: FramePool(*POOLS[case]) for case in POOLS}
    rows = [(case, *row) for case, pool in pools.items() for row in trial_coverage(pool)]
    table = pd.DataFrame(rows, columns=["case", "interval", "frames", "coverage"])
    print(table.pivot(index=["interval", "case"], columns="frames").round(3).to_string())
    for case, pool in pools.items():
        row = scores(pool, pool.whole())
        print(case, {key: round(row[key], 3) for key in row if key.endswith("_coverage")})
    print(pd.DataFrame({case: count_coverage(COUNTS[case]) for case in COUNTS}).round(3))
    print(pd.Series(stopping_bias(pools["paper, 6000"])).round(4).to_string())


if __name__ == "__main__":
    main()
