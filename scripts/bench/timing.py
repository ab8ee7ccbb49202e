"""The clock, and the two baselines."""

import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analytic.numerics.jit import kernel

Job = Callable[[], object]
RNG = np.random.default_rng(1)


class Row(NamedTuple):
    what: str
    measured: str
    ratio: str = ""
    target: str = ""


def medians(*jobs: Job, rounds: int = 9) -> list[float]:
    """Each job's typical time in s, warm.

    The jobs take turns, and each is measured by the median of its ratio to the first job within
    a round. A shared machine changes speed from second to second, and that cancels this way.
    """
    times = np.empty((rounds + 1, len(jobs)))
    for row in times:
        for column, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            row[column] = time.perf_counter() - start
    warm = times[1:]
    return [float(ratio * np.median(warm[:, 0])) for ratio in np.median(warm / warm[:, :1], axis=0)]


def peak_megabytes(job: Job) -> float:
    """The most memory that a warm `job` holds at once, in Python, NumPy and Numba."""
    job()
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def noise_floor() -> NDArray[np.float64]:
    """The least that a Gaussian frame can cost."""
    return RNG.standard_normal(5010)


@kernel
def plain_loop(rng: np.random.Generator, molecules: int) -> int:
    """One random number per molecule per Δt, through the paper's channel until flow-out."""
    steps = 0
    for _ in range(molecules):
        cell, bound = 0, False
        while cell < 300:
            u = rng.random()
            steps += 1
            if bound:
                bound = u >= 0.0024
            elif u < 0.048:
                cell += 1
            elif u < 0.088:
                cell = max(cell - 1, 0)
            elif cell == 150 and u < 0.0928:
                bound = True
    return steps
