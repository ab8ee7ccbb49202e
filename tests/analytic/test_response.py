import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import (
    Channel,
    Frame,
    block_mean,
    block_response,
    block_variance,
    gaussian_blocks,
    impulse_response,
    state_space,
)

from helpers import assert_moments, chains, dense_moments

REFERENCE_TAPS = [
    [1.5313938e-15, 1.0097809e-06, 4.7515413e-04, 5.6770214e-03, 1.5469900e-02],
    [2.0208741e-02, 1.7419061e-02, 1.1618378e-02, 6.5481993e-03, 3.2863037e-03],
    [1.5179363e-03, 6.5952964e-04, 2.7361708e-04, 1.0953923e-04, 4.2642544e-05],
]


def test_taps_match_the_reference():
    taps = block_response(Channel(), Frame(), lags=3)
    np.testing.assert_allclose(taps, REFERENCE_TAPS, rtol=1e-6)


def test_impulse_response_has_the_reference_peak_and_sum():
    g = impulse_response(Channel().chain(), 200_000)
    assert g.argmax() == 18179
    assert g.max() == pytest.approx(0.0202231361, rel=1e-8)
    assert g.sum() == pytest.approx(250, rel=1e-9)


def test_the_whole_tail_is_kept():
    whole, longer = block_response(Channel(), Frame()), block_response(Channel(), Frame(), lags=30)
    np.testing.assert_array_equal(whole, longer[: len(whole)])
    assert longer[len(whole) :].max() < 1e-12 * whole.max() < whole[-1].max()


def test_a_response_that_never_decays_lasts_to_the_frames_end():
    taps = block_response(Channel(k_off=0), Frame(data_symbols=98))
    assert taps.shape == (100, 5)
    assert taps[-1, -1] == pytest.approx(0.0048 / (0.0048 + 0.008), rel=1e-9)


@given(chains, st.lists(st.sampled_from([0, 0, 1.5, 40]), max_size=30), st.integers(1, 7))
def test_state_space_is_the_plain_recursion(chain, inputs, every):
    states = [np.zeros(chain.size)]
    for u in inputs:
        states.append(chain.Q @ states[-1] + chain.b * u)
    np.testing.assert_allclose(state_space(chain, inputs, every=every), states[::every], rtol=1e-11)


@given(chains)
def test_the_full_matrix_is_column_stochastic(chain):
    np.testing.assert_allclose(chain.P.sum(axis=0), 1, rtol=1e-14)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"velocity": 0},
        {"k_off": 0},
        {"distance": 0},
        {"distance": 299e-6},
        {"distance": 20.25e-6},
    ],
)
def test_mean_and_variance_match_dense_powers(changes):
    channel, frame, symbols = Channel(**changes), Frame(), [1, 0, 1, 1, 0, 0]
    mean, covariance = dense_moments(channel.chain(), frame.releases(symbols, channel.dt), 3000, 30)
    close = {"rtol": 1e-8, "atol": 1e-12 * mean.max()}  # the stated tolerance of the tail
    np.testing.assert_allclose(block_mean(channel, frame, symbols).ravel(), mean, **close)
    variance = block_variance(channel, frame, symbols).ravel()
    np.testing.assert_allclose(variance, covariance.diagonal(), **close)


def test_gaussian_blocks_are_independent_and_unclipped():
    channel, frame, symbols = Channel(), Frame(molecules=100), [1, 0, 1]
    rng = np.random.default_rng(1)
    runs = np.array(
        [gaussian_blocks(channel, frame, symbols, seed=rng).ravel() for _ in range(4000)]
    )
    variance = np.diag(block_variance(channel, frame, symbols).ravel())
    assert_moments(runs, block_mean(channel, frame, symbols).ravel(), variance)
    assert runs.min() < 0
