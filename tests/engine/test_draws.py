import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from analytic import Channel
from particlesim.engine.draws.alias import alias_tables
from particlesim.engine.draws.binomial import binomial, binomial_tables, tabled_binomial
from particlesim.engine.draws.stream import (
    POOL_WORDS,
    load,
    new_pool,
    new_state,
    next_word,
    reserve,
)
from particlesim.engine.jumps import build_jumps


def numpy_words(state, count):
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": state}}
    return generator.random_raw(count)


@numba.njit
def stream_words(state, out):
    stream = load(state)
    for i in range(out.size):
        out[i], stream = next_word(stream)


@numba.njit
def binomials(n, p, state, directory, tables, tabled, out):
    stream = load(state)
    for i in range(out.size):
        if tabled:
            out[i], stream = tabled_binomial(directory, tables, 0, n, stream)
        else:
            out[i], stream = binomial(n, p, stream)


def test_streams_and_pools_are_numpys_sfc64():
    rng = np.random.default_rng(1)
    state, words = new_state(rng), np.empty(100, np.uint64)
    stream_words(state, words)
    np.testing.assert_array_equal(words, numpy_words(state, 100))

    pool = new_pool(rng)
    expected = numpy_words(pool[POOL_WORDS + 5 : -4 : 128].copy(), 16)
    for refill in range(2):
        reserve(pool, pool[:POOL_WORDS], POOL_WORDS, 1)
        np.testing.assert_array_equal(pool[5:POOL_WORDS:128], expected[8 * refill :][:8])


@given(
    st.lists(st.sampled_from([0, 1e-20, 1e-6, 0.1, 1 / 3, 1]), min_size=1, max_size=70).filter(any)
)
def test_an_alias_table_holds_its_law_and_nothing_else(weights):
    table = alias_tables(np.array([weights], dtype=float))[0]
    kept = (table >> 16) / 2.0**48
    law = (kept + np.bincount((table & 0xFFFF).astype(int), 1 - kept, table.size)) / table.size
    expected = np.pad(weights, (0, table.size - len(weights))) / sum(weights)
    np.testing.assert_allclose(law, expected, rtol=0, atol=1e-14)
    assert not law[expected == 0].any()


@pytest.mark.parametrize(
    ("n", "p", "tabled"),
    [
        (7, 0.3, True),
        (200, 0.04, True),
        (4095, 0.9, True),
        (7, 0.3, False),
        (21, 0.5, False),
        (300, 0.96, False),
        (6000, 0.08, False),
        (10**9, 3e-9, False),
        (10**9, 0.3, False),
    ],
)
def test_binomial_draws_follow_the_exact_law(n, p, tabled):
    draws = np.empty(2_000_000, dtype=np.int64)
    state = new_state(np.random.default_rng(n))
    binomials(n, p, state, *binomial_tables(np.array([p])), tabled, draws)
    law = stats.binom(n, p)
    edges = np.unique(law.ppf(stats.norm.cdf(np.linspace(-4, 4, 81))))
    edges = edges[edges < n]
    expected = np.diff([0, *law.cdf(edges), 1]) * draws.size
    seen = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    assert stats.chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize("steps", [3000, 5], ids=["by squaring", "by sparse steps"])
def test_strides_thresholds_resolve_what_the_manual_says(steps):
    chain = Channel().chain()
    jumps = build_jumps(chain, steps, chain.b[None])
    exact = np.linalg.matrix_power(chain.P.toarray(), steps).T
    law = np.zeros((chain.size + 1, 4096))
    tables, rows = jumps.tables[: chain.size + 1], np.arange(chain.size + 1)[:, None]
    below = (tables >> 24) / 2**40
    np.add.at(law, (rows, tables >> 12 & 4095), below / tables.shape[1])
    np.add.at(law, (rows, tables & 4095), (1 - below) / tables.shape[1])
    escapes = np.diff(jumps.escapes[: chain.size + 1], prepend=0)
    np.add.at(law, (rows, jumps.targets[: chain.size + 1]), escapes)
    assert np.abs(law[:, : chain.size + 1] - exact).max() < 4.6e-13  # half of 2⁻⁴⁰
