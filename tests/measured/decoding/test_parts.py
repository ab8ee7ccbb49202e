"""The decoder's sum over sequences, and its search for a clock."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from particlesim.measured.decoding.clocks import settle
from particlesim.measured.decoding.diagnostics import of_slips
from particlesim.measured.decoding.learning import fit
from particlesim.measured.decoding.samples import Samples
from particlesim.measured.decoding.segments import _slips
from particlesim.measured.decoding.synchronising import find_frame
from particlesim.measured.decoding.trellis import BRANCHES, LAGS, branch_posteriors


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0.0, 0.3, 0.5, 1.0]), min_size=1, max_size=4), st.integers(0, 99))
def test_the_bcjr_equals_a_sum_over_every_sequence(prior, seed):
    rng, count = np.random.default_rng(seed), len(prior)
    symbol = np.sort(rng.integers(0, count, 7))
    densities = rng.normal(size=(7, BRANCHES)).astype(np.float32)
    sequences = np.array(list(product([0, 1], repeat=LAGS + count)))
    windows = np.lib.stride_tricks.sliding_window_view(sequences[:, 1:], LAGS, axis=1)
    states = windows @ 2 ** np.arange(LAGS)[::-1]
    chances = np.where(sequences[:, LAGS:], prior, 1 - np.array(prior)).prod(axis=1) / BRANCHES
    states, chances = states[chances > 0], chances[chances > 0]
    joint = densities[np.arange(7), states[:, symbol]].sum(axis=1, dtype=float) + np.log(chances)

    likelihoods, found = branch_posteriors(densities, symbol, np.array(prior))
    assert likelihoods.sum() == pytest.approx(logsumexp(joint))
    expected = [np.bincount(column, softmax(joint), BRANCHES) for column in states.T]
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.fixture(scope="module")
def synchronised():
    """A frame's bits, and its model."""
    rng = np.random.default_rng(0)
    sent, time = rng.integers(0, 2, 90).astype(np.uint8), np.arange(-5, 95, 0.25)
    age = (time[:, None] - np.arange(90)).clip(0)
    samples = Samples(time, age * np.exp(-age) @ sent + 0.02 * rng.standard_normal(time.size), sent)
    return sent, find_frame(samples, sent[:20], 90, 0.0)[0].model


@pytest.mark.parametrize("slip", [-1, 1])
def test_a_slip_is_undone(synchronised, slip):
    sent, model = synchronised
    slipped = fit(model.retimed(slip * ((model.knots - 40) / 10).clip(0, 1)), 10)
    assert ((slipped.ones[:85] > 0.5) != sent[:85]).sum() > 10
    assert (settle([slipped])[0].ones[:85] > 0.5).tolist() == sent[:85].tolist()


@pytest.mark.parametrize(
    ("share", "is_shifted", "is_warned"),
    [(0.18, True, True), (0.005, True, False), (0.4, False, False)],
)
def test_a_likely_hypothesis_with_shifted_bits_is_warned_of(share, is_shifted, is_warned):
    sent = np.random.default_rng(0).integers(0, 2, 90)
    hypothesis = sent.copy()
    hypothesis[::15] ^= 1  # lone disagreements are no slip
    if is_shifted:
        hypothesis[50:] = sent[49:-1]
    slips = _slips(np.array([sent, hypothesis], dtype=float), np.array([1 - share, share]), 0)
    warnings = list(of_slips(slips, np.arange(90.0)))
    assert len(warnings) == is_warned
    if is_warned:
        assert "about 18%" in warnings[0]
        assert float(warnings[0].split("near ")[1].split()[0]) == pytest.approx(50, abs=6)
