"""The noise of counts, against dense matrices, where a tail correlates all samples."""

import numpy as np
import pytest
from scipy import stats

from analytic import Channel, Frame, Sphere, block_covariance, block_mean
from analytic.correlation import SampleCovariance
from analytic.setup import setup_of
from particlesim.measured.fitting.counts import CountNoise

SHORT = {"symbol_interval": 0.2, "sampling_interval": 0.04, "molecules": 300, "guard_symbols": 0}


def both(channel, frame):
    """The covariance under test; the same as a matrix, by direct sums; and the mean."""
    setup, sent = setup_of(channel, frame), frame.random_symbols(1)
    channel, size = setup.grid.channel, frame.block_count * frame.samples_per_symbol
    band = block_covariance(channel, frame, sent, size).reshape(size, size)
    dense = np.zeros((size, size))
    for lag, row in enumerate(band):
        first = np.arange(size - lag)
        dense[first, first + lag] = dense[first + lag, first] = row[first]
    mean = block_mean(channel, frame, sent).ravel()
    return SampleCovariance(setup.responses[0], sent, 0), dense, mean


@pytest.mark.parametrize(
    ("channel", "frame"),
    [
        (Sphere(), Frame(data_symbols=20, **SHORT)),
        (Sphere(sensor="passive"), Frame(data_symbols=20, **SHORT)),
        (Channel(k_off=0.1), Frame(data_symbols=20, modulation="ppm", order=4, guard_symbols=2)),
    ],
    ids=["absorbing", "many observed states", "slots and returns"],
)
def test_diagonals_and_sums_are_those_of_the_dense_covariance(channel, frame):
    covariance, dense, _ = both(channel, frame)
    for lag in (0, 1, 7, covariance.size - 1):
        np.testing.assert_allclose(covariance.diagonal(lag), dense.diagonal(lag), atol=1e-6)
    weights = np.random.default_rng(1).normal(1, 1, (covariance.size, 3))
    np.testing.assert_allclose(
        weights.T @ covariance.times(weights), weights.T @ dense @ weights, rtol=1e-6
    )


def test_a_short_band_gives_the_errors_and_the_test_of_the_dense_fit():
    covariance, dense, mean = both(Sphere(), Frame(data_symbols=240, **SHORT))
    samples = np.delete(np.arange(covariance.size), [3, 500, 501])
    dense = 2 * dense[np.ix_(samples, samples)] + 0.5 * np.eye(samples.size)
    noise = CountNoise([(covariance, samples)], gain=2, background=0.5)
    assert len(noise._band) < samples.size / 2

    jacobian = np.column_stack([mean[samples], np.ones(samples.size)])
    ridged = dense + np.diag(0.25 + 1e-4 * dense.diagonal())
    weighted = np.linalg.solve(ridged, jacobian)
    estimator = np.linalg.solve(jacobian.T @ weighted, weighted.T)
    errors = np.sqrt(np.diag(estimator @ dense @ estimator.T))
    np.testing.assert_allclose(noise.errors(jacobian), errors, rtol=1e-3)

    residuals = np.linalg.cholesky(ridged) @ np.random.default_rng(1).normal(size=samples.size)
    white = noise.whiten(np.column_stack([jacobian, residuals]))
    shift = np.linalg.lstsq(white[:, :2], white[:, 2], rcond=None)[0] - estimator @ residuals
    assert (np.abs(shift) < 0.1 * errors).all()

    drift = np.linspace(-1, 1, samples.size)
    signal = residuals + 0.3 * drift
    added = np.linalg.solve(ridged, drift - jacobian @ (estimator @ drift))
    score = abs(added @ signal) / np.sqrt(added @ ridged @ added)
    p_value = noise.p_value(drift[:, None], signal, jacobian)
    assert stats.norm.isf(p_value / 2) == pytest.approx(score, abs=0.05)
