"""The Discrete Stochastic Model Test Suite (Evans, Gillespie and Wilkinson, 2008)."""

import numpy as np
import pandas as pd
import pytest

from analytic import Chain, Releases
from particlesim import simulate

from helpers import outside_data

RUNS, DT, STEPS_PER_SECOND = 500, 1e-4, 10_000


@pytest.mark.parametrize("engine", ["step", "stride"])
@pytest.mark.parametrize(
    ("case", "species", "arrivals", "batch", "death"),
    [
        ("00020", "X", 1, 1, 0.1),
        ("00025", "X", 10, 1, 0.1),
        ("00025", "Sink", 10, 1, 0.1),
        ("00037", "X", 1, 5, 0.2),
    ],
)
def test_immigration_and_death(engine, case, species, arrivals, batch, death):
    expected = pd.read_csv(outside_data(f"dsmts/{case}-results.csv")).iloc[1:]
    mean, spread = expected[f"{species}-mean"].to_numpy(), expected[f"{species}-sd"].to_numpy()
    chain = Chain([[1 - death * DT, 0], [death * DT, 1]], observed=[int(species == "Sink")], dt=DT)
    rng = np.random.default_rng(1)
    counts = np.empty((RUNS, 50))
    for row in counts:
        steps = rng.integers(50 * STEPS_PER_SECOND, size=rng.poisson(50 * arrivals))
        releases = Releases(steps=steps, counts=batch)
        row[:] = simulate(
            chain, releases, sample_every=STEPS_PER_SECOND, samples=50, engine=engine, seed=rng
        )
    z = np.sqrt(RUNS) * (counts.mean(axis=0) - mean) / spread
    y = np.sqrt(RUNS / 2) * (((counts - mean) ** 2).mean(axis=0) / spread**2 - 1)
    assert (np.abs(z) > 3).sum() <= 2  # the suite allows for a few chance misses
    assert (np.abs(y) > 5).sum() <= 1
