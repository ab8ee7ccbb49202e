"""Bounds on channels whose covariance has no end."""

import numpy as np
import pytest

from analytic import Channel, Frame, Sphere, block_covariance, block_mean, fisher_information

QUICK = Frame(symbol_interval=0.5, sampling_interval=0.05, molecules=5000, guard_symbols=0)
CASES = {
    "absorbing sphere": (Sphere(), QUICK, 60),
    "passive sphere": (Sphere(sensor="passive", background=0.5), QUICK, 60),
    "slow unbinding": (Channel(k_off=0.02, background=0.1), Frame(guard_symbols=0), 100),
}


@pytest.mark.parametrize("case", CASES)
def test_the_information_is_that_of_the_dense_covariance(case):
    channel, frame, count = CASES[case]
    symbols = np.append(1, np.random.default_rng(1).integers(0, 2, count - 1))
    slope = (block_mean(channel, frame, symbols).ravel() - channel.background) / frame.molecules
    band = block_covariance(channel, frame, symbols, slope.size).reshape(slope.size, -1)
    upper = sum(np.diag(row[: row.size - lag], lag) for lag, row in enumerate(band))
    dense = upper + upper.T - np.diag(band[0]) * (1 - 1e-4)  # with the ridge
    information = fisher_information(channel, frame, symbols, ["molecules"])
    assert information.item() == pytest.approx(slope @ np.linalg.solve(dense, slope), rel=1e-5)
