"""The covariance by which sensing weights several sensors' samples."""

import numpy as np
import pytest

from analytic import Channel, Frame, Sensor
from analytic.correlation import SampleCovariance
from analytic.setup import setup_of
from particlesim.receiver.estimation.weighting import _covariance, _times, correlations_of
from particlesim.receiver.trellis.metrics import FLOOR, Noise


@pytest.mark.parametrize("count", [1, 2, 3])
def test_its_product_is_that_of_the_exact_covariance(count):
    sensors = [
        Sensor(position=20e-6, k_off=0.5),
        Sensor(position=31e-6, sensor="passive", receiver_length=4e-6),
        Sensor(position=40e-6, sensor="absorbing"),
    ]
    channel = Channel(length=60e-6, sensors=sensors[:count])
    frame = Frame(symbol_interval=4, sampling_interval=0.8, data_symbols=10, guard_symbols=0)
    (response,), sent = setup_of(channel, frame).responses, frame.random_symbols(1)
    (correlation,) = correlations_of([response])
    covariance = _covariance(correlation, 1.0 * sent[None], Noise(response.baseline))
    vector = np.random.default_rng(1).normal(size=sent.size * response.width)
    exact = SampleCovariance(response, sent, 0).times(vector[:, None])[:, 0] + FLOOR * vector
    np.testing.assert_allclose(_times(covariance, vector), exact, atol=1e-5 * abs(exact).max())
