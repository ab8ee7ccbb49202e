import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

from analytic import Chain, Channel, Frame, InputError, Pipe, Releases
from analytic.setup import setup_of
from particlesim import observe, simulate
from particlesim.engine.choose import ENGINES, choose_engine
from particlesim.engine.plan import Plan
from particlesim.sources import source_name

from helpers import Z_LIMIT, assert_moments, dense_moments, random_chain

SHORT = {"length": 20e-6, "distance": 8e-6, "dt": 2e-3}
CASES = {
    "paper": (Channel().chain(), 3000, 400),
    "no flow": (Channel(**SHORT, velocity=0).chain(), 400, 1500),
    "never unbinds": (Channel(**SHORT, k_off=0).chain(), 150, 1500),
    "slow unbinding": (Channel(**SHORT, k_off=0.3).chain(), 100, 1500),
    "at the inlet": (Channel(**SHORT | {"distance": 0}).chain(), 100, 1500),
    "in the last cell": (Channel(**SHORT | {"distance": 19e-6}).chain(), 150, 1500),
    "no diffusion": (Channel(**SHORT, diffusion=0).chain(), 100, 1500),
    "off the grid": (Channel(**SHORT | {"distance": 7.4e-6}).chain(), 150, 1500),
    "hand-built": (random_chain(1, 7), 3, 1500),
    "every step": (random_chain(2, 4), 1, 1500),
}


def repeat(engine, chain, releases, interval, samples, runs, seed=1):
    prepared = ENGINES[engine](Plan(chain, releases.steps, interval, samples))
    rng = np.random.default_rng(seed)
    return np.array([prepared.run(releases.counts, rng) for _ in range(runs)])


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("case", CASES)
def test_counts_have_the_exact_moments(engine, case):
    chain, interval, runs = CASES[case]
    releases = Releases(
        steps=[0, interval + interval // 3, 4 * interval - 1], counts=[400, 90, 250]
    )
    counts = repeat(engine, chain, releases, interval, 12, runs if engine == "step" else 10_000)
    assert_moments(counts, *dense_moments(chain, releases, interval, 12))


def test_the_moment_check_rejects_a_rate_that_is_off_by_two_percent():
    releases = Releases(steps=[0], counts=700)
    counts = repeat("stride", Channel(k_off=3.06).chain(), releases, 3000, 12, 10_000)
    with pytest.raises(AssertionError):
        assert_moments(counts, *dense_moments(Channel().chain(), releases, 3000, 12))


def test_tally_is_exact_for_huge_releases():
    chain, releases = Channel().chain(), Releases(steps=[0, 15_000], counts=6_000_000)
    counts = repeat("tally", chain, releases, 3000, 16, 20_000)
    assert_moments(counts, *dense_moments(chain, releases, 3000, 16))


@pytest.mark.parametrize("engine", ["step", "stride"])
def test_rare_moves_keep_their_probability(engine):
    """They lie outside the engines' fast tables."""
    moves = np.eye(40)
    moves[:, 0] = [0.3, 0.7 - 38e-5] + [1e-5] * 38
    chain = Chain(moves, observed=range(30, 40), dt=1)
    releases = Releases(steps=[0], counts=4_000_000)
    (_, seen) = simulate(chain, releases, sample_every=1, samples=2, engine=engine, seed=1)
    assert abs(seen - 400) < Z_LIMIT * 20


def test_step_agrees_with_a_plain_walker():
    p_diff, p_flow, p_bind, p_unbind, cells, receiver = 0.1, 0.02, 0.012, 0.006, 20, 8
    runs, molecules, interval, samples = 600, 100, 150, 8
    rng = np.random.default_rng(1)
    place = np.zeros((runs, molecules), dtype=int)
    bound = np.zeros(place.shape, dtype=bool)
    plain = []
    for step in range(2, interval * samples + 1):  # in the inlet at step 1
        u = rng.random(place.shape)
        free = ~bound & (place < cells)
        down = free & (u < p_diff + p_flow)
        up = free & ~down & (u < 2 * p_diff + p_flow) & (place > 0)
        binds = free & (place == receiver) & (u > 1 - p_bind)
        bound = (bound & (u >= p_unbind)) | binds
        place += down.astype(int) - up
        if step % interval == 0:
            plain.append(bound.sum(axis=1))
    plain = np.transpose(plain)

    releases = Releases(steps=[0], counts=molecules)
    ours = repeat("step", Channel(**SHORT).chain(), releases, interval, samples, 3000)
    for statistic in (lambda z: z, np.square, lambda z: z[:, 1:] * z[:, :-1], lambda z: z.sum(1)):
        z = stats.ttest_ind(statistic(ours), statistic(plain), equal_var=False).statistic
        assert np.abs(z).max() < Z_LIMIT


@pytest.mark.parametrize("engine", ENGINES)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 6),
    schedule=st.lists(st.tuples(st.integers(0, 60), st.integers(0, 5000)), max_size=5),
    interval=st.integers(1, 9),
)
def test_molecules_are_conserved(engine, seed, size, schedule, interval):
    chain = Chain(random_chain(seed, size).P, observed=range(size + 1), dt=1)
    releases = Releases(steps=[s for s, _ in schedule], counts=[c for _, c in schedule])
    counts = simulate(chain, releases, sample_every=interval, samples=8, engine=engine, seed=seed)
    released = [releases.counts[releases.steps < interval * j].sum() for j in range(1, 9)]
    assert counts.tolist() == released


@pytest.mark.parametrize("source", ["gaussian", "particle", *ENGINES])
def test_observe_repeats_for_a_seed(source):
    def blocks(seed, symbols=(1, 0, 1)):
        return observe(Channel(), Frame(), symbols, source=source, seed=seed)

    np.testing.assert_array_equal(blocks(1), blocks(1))
    assert (blocks(1) != blocks(2)).any()
    assert blocks(1, []).shape == (0, 5)
    assert not blocks(1, [0, 0]).any()


def test_an_engine_that_cannot_serve_says_so():
    chain = Chain(sparse.eye_array(5000), observed=range(5000), dt=1)
    plan = Plan(chain, np.array([0]), 10, 100)
    assert choose_engine("particle", plan.sizes(10)).name == "step"
    with pytest.raises(InputError, match=r"stride cannot serve.*source = \"tally"):
        choose_engine("stride", plan.sizes(10))


def test_steps_taken_cost_no_memory():
    def peak(interval):
        chain, releases = Channel(velocity=0).chain(), Releases(steps=[0], counts=20_000)
        tracemalloc.start()
        simulate(chain, releases, sample_every=interval, samples=3, engine="step", seed=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    observe(Channel(), Frame(), [1], source="step")  # compiled before memory is traced
    assert peak(10_000) < 1.5 * peak(100)


def test_editing_a_helper_in_another_file_does_not_leave_a_stale_kernel(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from analytic.numerics.jit import kernel\nfrom inner import helper\n"
        "@kernel\ndef f():\n    return helper()\nprint(f())"
    )
    for value, locators in (("1", {}), ("22", {}), ("333", "IPythonCacheLocator")):
        (tmp_path / "inner.py").write_text(
            f"from analytic.numerics.jit import inline\n@inline\ndef helper():\n    return {value}"
        )
        # The last case leaves Numba nowhere to cache, as on a read-only install.
        environment = os.environ | (locators and {"NUMBA_CACHE_LOCATOR_CLASSES": locators})
        printed = subprocess.check_output(
            [sys.executable, "outer.py"], cwd=tmp_path, env=environment
        )
        assert printed.decode().strip() == value


def test_the_choice_weighs_preparing_against_the_trials():
    chip = Channel(
        diffusion=1e-9, velocity=200e-6, distance=2e-3, length=3e-3, dx=5e-6, dt=1e-3, height=50e-6,
        dy=2.5e-6, flow="poiseuille", advection="central", receiver_length=100e-6,
    )  # fmt: skip
    few = setup_of(chip, Frame(molecules=10, data_symbols=5))
    many = setup_of(chip, Frame(molecules=200))
    assert source_name(few, "particle", frames=1) == "step"
    assert source_name(few, "particle", frames=10**6) == "tally"
    assert source_name(many, "particle", frames=1000) == "tally"


def test_edited_releases_are_checked_again():
    releases = Releases(steps=[0], counts=5)
    releases.counts = np.array([-5])
    with pytest.raises(InputError, match="counts"):
        simulate(Channel(), releases, sample_every=3000, samples=3)


def test_tally_is_exact_for_a_large_receiver_in_a_fast_flow(monkeypatch):
    """With laws that are worked out near the receiver, and listed without their zeros."""
    monkeypatch.setattr("particlesim.engine.tally.MAX_TABLE_ENTRIES", 10_000)
    monkeypatch.setattr("particlesim.engine.tally._SHORT_LAW", 0)
    monkeypatch.setattr("analytic.numerics.passage.QUICK", 2e5)
    sizes = {"radius": 100e-6, "dy": 25e-6, "dx": 100e-6, "length": 5e-3, "receiver_length": 1e-3}
    flow = {"velocity": 2e-3, "flow": "poiseuille", "dt": 0.025, "sensor": "passive"}
    chain = Pipe(distance=3e-3, **sizes, **flow).chain()
    releases = Releases(steps=[0, 20], counts=[400, 250])
    assert ENGINES["tally"].obstacle(Plan(chain, releases.steps, 8, 16).sizes(400)) is None
    counts = repeat("tally", chain, releases, 8, 16, 10_000)
    assert_moments(counts, *dense_moments(chain, releases, 8, 16))


def test_tally_refuses_many_observed_states_to_which_molecules_keep_returning():
    channel = Channel(velocity=0, length=3e-3, sensor="passive", receiver_length=200e-6)
    plan = Plan(channel.chain(), np.array([0]), 3000, 50_000)
    assert "could need too large" in ENGINES["tally"].obstacle(plan.sizes(10))
