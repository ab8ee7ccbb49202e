from dataclasses import replace

import numpy as np
import pytest

from analytic import (
    Channel,
    Frame,
    InputError,
    block_covariance,
    block_response,
    count_distribution,
    exact_ber,
)
from particlesim import ReceiverSettings, RunSettings, Scenario, observe, run

from helpers import Z_LIMIT, assert_mean, dense_moments


@pytest.mark.parametrize(
    ("molecules", "true", "mismatched"),
    [
        (100, 0.311145, 0.330213),
        (200, 0.262788, 0.292246),
        (800, 0.118282, 0.157449),
        (2400, 0.0227007, 0.0431865),
        (6000, 0.000950844, 0.00553440),
    ],
)
def test_exact_ber_matches_the_reference(molecules, true, mismatched):
    frame = Frame(molecules=molecules)
    assert exact_ber(Channel(), frame) == pytest.approx(true, rel=1e-5)
    assert exact_ber(Channel(), frame, assumed_distance=140e-6) == pytest.approx(
        mismatched, rel=1e-5
    )


@pytest.mark.parametrize("memory", [0, 1, 5])
def test_exact_ber_matches_trials_on_a_long_response(memory):
    channel, frame = Channel(k_off=0.1, distance=100e-6), Frame(molecules=100, data_symbols=50_000)
    settings = ReceiverSettings(candidates=(105e-6,), memory=memory)
    scenario = Scenario(
        channel=channel,
        frame=frame,
        receiver=settings,
        run=RunSettings(source="gaussian", trials=30),
    )
    row = run(scenario).table.iloc[0]
    exact = exact_ber(channel, frame, assumed_distance=105e-6, memory=memory)
    assert abs(row.ber - exact) < Z_LIMIT * (row.ber_high - row.ber_low) / 3.92


def test_a_response_too_long_for_an_exact_ber_is_refused():
    with pytest.raises(InputError, match="too many symbols"):
        exact_ber(Channel(k_off=0), Frame(data_symbols=100))


def test_covariance_matches_the_reference():
    g = block_response(Channel(), Frame(), lags=2).ravel()
    covariance = block_covariance(Channel(), Frame(), [1, 0], lags=4)[1:, 0, 4]
    again = np.array([0.03282841, 0.00753211, 0.00214372])
    np.testing.assert_allclose(covariance, 2400 * g[4] * (again - g[5:8]), rtol=1e-5)


@pytest.mark.parametrize(
    "changes", [{"k_off": 0.1}, {"k_off": 0}, {"velocity": 0}, {"distance": 20.25e-6}]
)
def test_covariance_matches_dense_powers(changes):
    channel, frame, symbols = Channel(**changes), Frame(), [1, 1, 0, 1]
    _, dense = dense_moments(channel.chain(), frame.releases(symbols, channel.dt), 3000, 20)
    for lag, values in enumerate(block_covariance(channel, frame, symbols, lags=7)):
        np.testing.assert_allclose(values.ravel()[: 20 - lag], dense.diagonal(lag), atol=1e-8)


def test_particle_counts_follow_the_count_distribution():
    channel, frame, symbols = Channel(k_off=0.1), replace(Frame(), molecules=8), [1, 1, 0]
    law = count_distribution(channel, frame, symbols, 11)
    rng = np.random.default_rng(1)
    counts = np.array([observe(channel, frame, symbols, seed=rng)[2, 1] for _ in range(5000)])
    assert law.sum() == pytest.approx(1)
    assert_mean(counts[:, None] == np.arange(9), law[:9])
