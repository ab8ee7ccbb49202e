"""The one trellis against an exhaustive search, and each special case against the general one."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from analytic.numerics.convolution import superpose, superpose_long
from particlesim.receiver.trellis.detection import FULL, detect, symbol_probabilities, trellis_for
from particlesim.receiver.trellis.metrics import (
    FLOOR,
    INDEPENDENT,
    Noise,
    Observations,
    add_log_likelihoods,
    correlated,
    independent,
)
from particlesim.receiver.trellis.signalling import SILENT, UNKNOWN, Signalling, stacked_amounts
from particlesim.receiver.trellis.tabled import viterbi_tabled
from particlesim.receiver.trellis.tail import superposed, tail_of
from particlesim.receiver.trellis.viterbi import Trellis, allocate_branches, viterbi

seeds = st.integers(0, 2**32)
ON_OFF = np.array([[0.0, 1.0]])


def signalling_for(amounts, known, priors=None):
    """From each transmitter's amounts, (inputs, M)."""
    orders = np.array([each.shape[1] for each in amounts])
    if priors is None:
        priors = ((np.arange(orders.max()) < orders[:, None]) / orders[:, None])[:, None]
    known = np.array(known, dtype=np.int16)
    return Signalling(*stacked_amounts(amounts), orders, known, np.ascontiguousarray(priors))


def mean_of(taps, signalling, symbols):
    total = np.zeros((symbols.shape[1] + taps.shape[1], taps.shape[2]))
    for r, owner in enumerate(signalling.owners):
        for m, symbol in enumerate(symbols[owner]):
            if symbol != SILENT:
                total[m : m + taps.shape[1]] += signalling.amounts[r, symbol] * taps[r]
    return total[: symbols.shape[1]]


def every_sequence(signalling):
    places = np.argwhere(signalling.known == UNKNOWN)
    for choice in itertools.product(*(range(signalling.orders[t]) for t, _ in places)):
        symbols = signalling.known.copy()
        symbols[tuple(places.T)] = choice
        yield symbols


def drawn(taps, signalling, rng):
    """Counts for random data."""
    random = rng.integers(signalling.orders[:, None], size=signalling.known.shape)
    sent = np.where(signalling.known == UNKNOWN, random, signalling.known)
    return sent, rng.poisson(mean_of(taps, signalling, sent)).astype(float)


def quiet(blocks):
    return Noise(np.zeros(blocks.shape[-1]))


def search(taps, signalling, blocks, trellis):
    return viterbi(
        independent(blocks, quiet(blocks)), taps, signalling, trellis, allocate_branches(0, 0, 0)
    )


U, S = UNKNOWN, SILENT
LINKS = {  # each transmitter's M, inputs and delay; and what is known
    "binary": ([(2, 1, 0)], [[1, U, U, U, U, U, U, U]]),
    "4-ary, with a guard": ([(4, 2, 1)], [[3, U, U, U, U, S, S]]),
    "8-ary": ([(8, 1, 0)], [[U, U, U]]),
    "two, one of them late": ([(2, 2, 0), (4, 1, 2)], [[1, U, U, U, S, S], [S, 2, U, U, S, S]]),
}


@pytest.mark.parametrize("link", LINKS)
@given(seeds, st.integers(1, 3), st.integers(1, 3), st.booleans())
def test_decisions_and_probabilities_are_those_of_an_exhaustive_search(
    link, seed, lags, width, is_biased
):
    rng, (sizes, known) = np.random.default_rng(seed), LINKS[link]
    amounts = [rng.uniform(0.1, 1, (inputs, order)) for order, inputs, _ in sizes]
    signalling = signalling_for(amounts, known)
    if is_biased:  # a prior for each symbol, as a decoder's extrinsic information is
        priors = signalling.priors * rng.uniform(0.1, 1, (1, len(known[0]), 1))
        priors = priors * rng.uniform(0.1, 1, priors.shape)
        signalling = signalling._replace(priors=priors / priors.sum(axis=2, keepdims=True))
    taps = np.zeros((signalling.owners.size, lags + 2, width))
    for r, owner in enumerate(signalling.owners):
        taps[r, sizes[owner][2] :][:lags] = rng.uniform(0.5, 3, (lags, width))
    blocks, every = drawn(taps, signalling, rng)[1], np.array(list(every_sequence(signalling)))

    priors = np.broadcast_to(signalling.priors, (*every.shape[1:], signalling.priors.shape[2]))
    is_data, ones = signalling.known == UNKNOWN, every[..., None] == np.arange(priors.shape[2])
    means = np.array([mean_of(taps, signalling, each) for each in every]) + FLOOR
    scores = stats.poisson.logpmf(blocks, means).sum(axis=(1, 2))
    scores += np.log((ones * priors).sum(axis=3)[:, is_data]).sum(axis=1)

    path = detect(taps, INDEPENDENT, blocks, signalling, quiet(blocks), FULL)
    assert path.symbols.tolist() == every[scores.argmax()].tolist()
    chances = symbol_probabilities(taps, INDEPENDENT, blocks, signalling, quiet(blocks))
    np.testing.assert_allclose(chances, np.tensordot(special.softmax(scores), ones, 1), atol=1e-9)


@pytest.mark.parametrize("is_correlated", [False, True])
@given(seeds, st.sampled_from([2, 4]), st.integers(1, 3), st.integers(1, 4), st.integers(0, 2))
def test_the_tabled_search_equals_the_general_one(is_correlated, seed, order, lags, width, delay):
    rng, known = np.random.default_rng(seed), [[S, 1, *[U] * 200, S, S, S]]
    priors = rng.dirichlet(np.full(order, 5.0))[None, None]
    signalling = signalling_for([rng.uniform(0, 1, (2, order))], known, priors)
    taps = np.pad(rng.uniform(0.2, 3, (2, lags, width)), ((0, 0), (delay, 0), (0, 0)))
    sent, blocks = drawn(taps, signalling, rng)
    observed = independent(blocks, quiet(blocks))
    if is_correlated:
        observed = correlated(blocks, rng.uniform(0.01, 0.3, (1, 3)), quiet(blocks))[0]
    trellis = Trellis(np.array([delay]), 2, order**2, np.inf)
    general = viterbi(observed, taps, signalling, trellis, allocate_branches(0, 0, 0))
    tabled = viterbi_tabled(observed, np.zeros(width), taps, signalling, delay, 2)
    assert tabled.tolist() == general.tolist() != sent.tolist()


@given(seeds, st.integers(4, 60))
def test_pruning_that_drops_nothing_equals_the_whole_trellis(seed, lags):
    """The response outlasts the memory, so this holds the feedback of the tail too."""
    rng, known = np.random.default_rng(seed), [[1, *[U] * 80, S], [S, S, *[U] * 80]]
    signalling = signalling_for([ON_OFF, rng.uniform(0, 1, (1, 4))], known)
    taps = rng.uniform(0.2, 3, (2, lags, 2)) / np.arange(1, lags + 1)[:, None]
    sent, blocks = drawn(taps, signalling, rng)
    whole = Trellis(np.zeros(2, np.int64), 2, 64, np.inf)
    found = search(taps, signalling, blocks, whole)
    pruned = search(taps, signalling, blocks, whole._replace(margin=1e6))
    assert pruned.tolist() == found.tolist() != sent.tolist()


def test_few_survivors_make_few_more_errors_and_one_makes_many():
    rng = np.random.default_rng(1)
    signalling = signalling_for([np.linspace(0, 1, 4)[None]], [[U] * 20_000])
    taps = np.array([[[1.0, 6], [40, 30], [20, 8], [3, 1]]])
    sent, blocks = drawn(taps, signalling, rng)

    def errors(survivors, margin):
        trellis = Trellis(np.zeros(1, np.int64), 3, survivors, margin)
        return (search(taps, signalling, blocks, trellis) != sent).sum()

    assert 100 < errors(64, np.inf) == errors(64, 50.0)
    assert errors(16, 50.0) < 1.05 * errors(64, np.inf) < errors(1, 50.0) / 2


def test_a_symbol_that_the_prior_rules_out_is_never_chosen():
    priors = np.array([[[0.5, 0, 0.5, 0]]])
    signalling = signalling_for([np.linspace(0, 1, 4)[None]], [[U] * 50], priors)
    taps = np.array([[[30.0], [10.0]]])
    blocks = drawn(taps, signalling, np.random.default_rng(1))[1]
    assert set(detect(taps, INDEPENDENT, blocks, signalling, quiet(blocks), FULL).symbols[0]) == {
        0,
        2,
    }
    chances = symbol_probabilities(taps, INDEPENDENT, blocks, signalling, quiet(blocks))
    assert not chances[..., 1::2].any() and np.allclose(chances.sum(axis=2), 1)


def test_a_symbol_whose_pulse_comes_after_the_end_keeps_its_prior():
    signalling, taps = signalling_for([ON_OFF], [[U] * 5]), np.array([[[0.0], [0], [50]]])
    blocks = np.array([[0.0], [0], [50], [0], [50]])
    path = detect(taps, INDEPENDENT, blocks, signalling, quiet(blocks), FULL)
    assert path.symbols.tolist() == [[1, 0, 1, U, U]]
    ones = symbol_probabilities(taps, INDEPENDENT, blocks, signalling, quiet(blocks))[0, :, 1]
    np.testing.assert_allclose(ones, [1, 0, 1, 0.5, 0.5], atol=1e-9)


def endless(lags, power):
    return 100 / np.arange(1, 2 * lags + 1).reshape(1, lags, 2) ** power


@given(seeds, st.floats(0.5, 2))
def test_long_tails_are_added_up_whole(seed, power):
    taps, sent = endless(2500, power), np.random.default_rng(seed).integers(4, size=3000) / 3
    exact = superpose(taps[0], sent)
    np.testing.assert_allclose(superpose_long(taps[0], sent), exact, atol=1e-9)
    assert np.abs(superposed(taps, sent[None]) - exact).max() < 3e-4 * exact.max()


def test_the_stairs_of_a_tail_barely_grow_with_its_length():
    long, short = (tail_of(endless(lags, 1.0), 0).edges.size for lags in (100_000, 2000))
    assert long < 3 * short


def test_the_search_cancels_the_endless_tails_of_two_transmitters():
    """The tails add up to many times a symbol's step, so any part left out would cause errors."""
    signalling = signalling_for([np.linspace(0, 1, 4)[None], ON_OFF], [[U] * 3000] * 2)
    taps = 1000 * np.vstack([endless(2500, 0.7), np.roll(endless(2500, 0.9), 1, axis=2)])
    sent = drawn(taps, signalling, np.random.default_rng(1))[0]
    blocks = mean_of(taps, signalling, sent)
    trellis, is_whole = trellis_for(taps, signalling, quiet(taps), FULL)
    assert not is_whole and trellis.memory <= 6
    path = detect(taps, INDEPENDENT, blocks, signalling, quiet(blocks), FULL)
    assert path.symbols.tolist() == sent.tolist()
    cut = detect(taps[:, :1000].copy(), INDEPENDENT, blocks, signalling, quiet(blocks), FULL)
    assert cut.symbols.tolist() != sent.tolist()


def test_the_covariance_metric_without_survivors_is_the_poisson_one():
    rng = np.random.default_rng(1)
    signalling = signalling_for([rng.uniform(0, 1, (2, 4))], [[U] * 300])
    taps = rng.uniform(10, 60, (2, 3, 4))
    sent, blocks = drawn(taps, signalling, rng)
    plain, correlated = (
        symbol_probabilities(taps, predictors, blocks, signalling, quiet(blocks))
        for predictors in (INDEPENDENT, np.full((2, 8), 1e-12))
    )
    assert (plain.argmax(axis=2) != sent).any()
    np.testing.assert_allclose(correlated, plain, atol=1e-6)


@pytest.mark.parametrize(("count", "previous"), [(0, 3), (2, 0), (5, 4), (3, 8), (40, 30)])
def test_the_saddle_point_follows_the_exact_likelihood(count, previous):
    rates, stayed = np.array([0.5, 2, 8]), np.arange(previous + 1)
    exact = np.log(
        stats.poisson.pmf(count - stayed, rates[:, None]) @ stats.binom.pmf(stayed, previous, 0.7)
    )
    ours, one = np.zeros(rates.size), np.ones((1, 1))
    observed = Observations(count * one, one, previous * one, np.array([0.7]))
    add_log_likelihoods(ours, rates.size, rates, observed, 0, 0)
    assert np.ptp(ours - exact) < 0.15
