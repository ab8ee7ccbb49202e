import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import Frame
from particlesim import ReceiverSettings, RunSettings, Scenario, run
from particlesim.trials.intervals import ber_interval, paired_ratio_interval, rmse_interval
from particlesim.trials.runner import _stop

from helpers import Z_LIMIT, assert_mean

REPEATS = 2000
MARGIN = Z_LIMIT * np.sqrt(0.95 * 0.05 / REPEATS)
CANDIDATES = [100.0, 25.0, 0.0, 25.0, 100.0]  # squared errors
# The allowance for unseen events makes intervals cover above 95%; `most` limits by how much.


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


def test_the_ber_interval_covers_under_bursts():
    errors = 12 * np.random.default_rng(1).poisson(0.5, (REPEATS, 200))
    intervals = [ber_interval(e.sum(), e @ e, 200, 200_000) for e in errors]
    assert coverage(intervals, 0.006) == pytest.approx(0.95, abs=MARGIN)


@pytest.mark.parametrize("frames", [4, 8, 16])
def test_the_ber_interval_covers_when_few_bursts_were_seen(frames):
    rng = np.random.default_rng(1)
    shape = REPEATS, frames
    errors = (rng.random(shape) < 0.4) * rng.geometric(0.4, shape)
    intervals = [ber_interval(e.sum(), e @ e, frames, 1000 * frames) for e in errors]
    assert coverage(intervals, 1e-3) > 0.95 - MARGIN


@pytest.mark.parametrize("frames", [1, 100])
def test_no_error_gives_an_upper_bound_that_allows_for_pairs(frames):
    assert ber_interval(0, 0, frames, 1e5) == (0, pytest.approx(2 * 1.96**2 / 1e5, rel=1e-4))


@pytest.mark.parametrize(("kept", "most"), [(0.8, 0.995), (0.999, 1)])
def test_the_paired_ratio_interval_covers(kept, most):
    rng = np.random.default_rng(1)
    bottom = rng.poisson(10, (REPEATS, 2000 if kept == 0.8 else 100))
    top = rng.binomial(bottom, kept)
    intervals = [
        paired_ratio_interval(x.sum(), y.sum(), x @ x, y @ y, x @ y, x.size)
        for x, y in zip(top, bottom, strict=True)
    ]
    assert 0.95 - MARGIN < coverage(intervals, kept) <= most


@pytest.mark.parametrize(("frames", "most"), [(2, 1), (10, 1), (1000, 0.985)])
@pytest.mark.parametrize("on_candidates", [True, False])
def test_the_rmse_interval_covers(on_candidates, frames, most):
    rng, shape = np.random.default_rng(1), (REPEATS, frames)
    if on_candidates:
        shares = [0.001, 0.025, 0.948, 0.025, 0.001]
        squares, truth = rng.choice(CANDIDATES, shape, p=shares), np.dot(shares, CANDIDATES)
    else:
        squares, truth = rng.normal(size=shape) ** 2, 1
    possible = CANDIDATES if on_candidates else ()
    intervals = [rmse_interval(x.sum(), x @ x, frames, possible) for x in squares]
    assert 0.95 - MARGIN < coverage(intervals, np.sqrt(truth)) <= most


@given(st.lists(st.sampled_from(CANDIDATES), min_size=1, max_size=30))
def test_the_rmse_interval_holds_its_estimate_and_has_a_width(squares):
    x = np.array(squares)
    low, high = rmse_interval(x.sum(), x @ x, x.size, CANDIDATES)
    assert 0 <= low <= np.sqrt(x.mean()) <= high <= 10
    assert low < high


@pytest.mark.parametrize(
    ("candidates", "high"), [((140e-6, 150e-6, 160e-6), 1.96e-5 / np.sqrt(10)), ((150e-6,), 0)]
)
def test_without_a_miss_the_rmse_is_bounded_by_the_other_candidates(candidates, high):
    scenario = Scenario(
        frame=Frame(molecules=6000, data_symbols=200),
        receiver=ReceiverSettings(candidates=candidates),
        run=RunSettings(trials=10, source="gaussian"),
    )
    row = run(scenario, workers=1).table.iloc[0]
    assert row.distance_rmse == row.distance_rmse_low == 0
    assert row.distance_rmse_high == pytest.approx(high, rel=1e-4)


def test_stopping_on_errors_biases_the_ber_by_the_burstiness_over_their_number():
    """A frame's errors have the mean 1 and the variance 3, as the DFE's at 6000 molecules."""
    rng, point = np.random.default_rng(1), Scenario(run=RunSettings(target_errors=200)).points[0]
    totals = rng.negative_binomial(50 / 2, 1 / 3, (20_000, 10)).cumsum(axis=1)  # by batches of 50
    rates = [
        next(
            errors / (50 * batch)
            for batch, errors in enumerate(each, start=1)
            if _stop(point, {"frames": 50 * batch, "errors": errors})
        )
        for each in totals.tolist()
    ]
    assert_mean(rates, 1 + 3 / 225)  # a run overshoots its target by half a batch
