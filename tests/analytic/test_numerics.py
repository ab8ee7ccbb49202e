import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from analytic import Channel
from analytic.geometry.grid import Grid
from analytic.geometry.symmetry import counting_chain
from analytic.inputs import units
from analytic.numerics import passage
from analytic.numerics.logarithm import log
from analytic.numerics.passage import first_passage_laws
from analytic.numerics.propagator import Propagator
from analytic.numerics.reduction import Reduction
from analytic.numerics.series import WEIGHT_FLOOR, Series
from analytic.numerics.threads import one_blas_thread

ALLOWED = 1e-9  # of the peak, as the manual states
SMALL = {"distance": 30e-6, "length": 60e-6, "advection": "central"}
CHANNELS = {
    "fine": (Channel(**SMALL, dx=0.1e-6, dt=5e-5, receiver_length=0.3e-6), 10_000),
    "late": (Channel(velocity=90e-6, distance=600e-6, length=700e-6, advection="central"), 1000),
    "no flow, irreversible": (Channel(**SMALL, velocity=0, k_off=0), 3000),
    "2-D": (Channel(**SMALL, height=10e-6, dy=2e-6, flow="poiseuille", receiver_length=3e-6), 500),
}


def assert_close(reduced, plain, peak=None):
    longest = max(len(reduced), len(plain))
    reduced, plain = (np.pad(x, ((0, longest - len(x)), (0, 0))) for x in (reduced, plain))
    assert np.abs(reduced - plain).max() <= ALLOWED * (peak or plain.max())


@pytest.mark.parametrize("name", CHANNELS)
def test_a_reduction_agrees_with_the_plain_series(name):
    channel, steps = CHANNELS[name]
    chain, samples = channel.chain(), 20
    series, reduction = Series(chain, WEIGHT_FLOOR), Reduction(chain.Q)
    plain = series.watch(chain.b, steps, samples, floor=0.0)
    assert_close(reduction.watch(chain.b, chain.observed, steps, samples), plain)
    fed = reduction.feed(chain.b, steps, chain.b / steps)
    assert_close(fed[:, None], series.feed(chain.b, steps, 1 / steps)[:, None])
    again = Reduction(chain.Q.T).watch(chain.h, chain.observed, steps, samples)
    assert_close(again, series.returns(chain.h, steps, samples))


@pytest.mark.parametrize("name", ["fine", "2-D"])
def test_reduced_first_passage_laws_agree_with_the_plain_series(name, monkeypatch):
    channel, steps = CHANNELS[name]
    chain = channel.chain()
    arguments = Propagator(chain).advance(chain.b, steps - 1)[None], steps, 30
    monkeypatch.setattr("analytic.numerics.passage.QUICK", math.inf)
    plain = list(first_passage_laws(Propagator(chain), *arguments))
    monkeypatch.setattr("analytic.numerics.passage.QUICK", 0)
    monkeypatch.setattr("analytic.numerics.propagator.QUICK", 0)
    monkeypatch.setattr(Reduction, "work", lambda *_: 0)
    monkeypatch.setattr(Series, "watch", None)
    reduced = list(first_passage_laws(Propagator(chain), *arguments))
    for one, other in zip(reduced[:-1], plain, strict=False):
        assert_close(one, other, peak=1)  # the observation that it starts from
    assert_close(reduced[-1], plain[-1])


@pytest.mark.parametrize(
    "changes",
    [{"k_off": 0.3}, {"sensor": "passive"}, {"height": 6e-6, "dy": 2e-6, "flow": "poiseuille"}],
)
def test_returns_need_only_the_states_near_the_receiver(changes, monkeypatch):
    channel = Channel(velocity=60e-6, receiver_length=3e-6, **changes)
    chain = channel.chain()
    arguments = Propagator(chain), chain.b[None], 200, 40
    monkeypatch.setattr(passage, "QUICK", math.inf)
    plain = list(first_passage_laws(*arguments))
    monkeypatch.setattr(passage, "QUICK", 0)
    monkeypatch.setattr(passage, "_reduced_returns", lambda *_: None)
    assert passage._near_receiver(chain, 8000).chain.size < 0.7 * chain.size
    for near, whole in zip(first_passage_laws(*arguments), plain, strict=True):
        np.testing.assert_allclose(near, whole[: len(near)], rtol=1e-12, atol=2e-18)
        assert whole[len(near) :].sum() < 2e-18


def test_a_reduction_too_small_for_a_pulse_to_arrive_is_not_believed():
    chain = Channel(velocity=1e-3, distance=2e-3, length=2.1e-3, dt=4e-4).chain()
    seen = Reduction(chain.Q).watch(chain.b, chain.observed, 500, 20)
    assert_close(seen, Series(chain, WEIGHT_FLOOR).watch(chain.b, 500, 20, floor=0.0))


@pytest.mark.parametrize(("flow", "sensor"), [("poiseuille", "binding"), ("uniform", "passive")])
def test_merging_symmetric_states_keeps_the_counts(flow, sensor):
    channel = Channel(**SMALL, height=6e-6, width=10e-6, dy=2e-6, flow=flow, sensor=sensor)
    whole, merged = channel.chain(), counting_chain(Grid(channel))
    assert merged.size < 0.7 * whole.size

    def moments(chain):
        propagator = Propagator(chain)
        seen = propagator.watch(chain.b, 1000, 5, floor=0.0)
        return seen.sum(axis=1), seen @ propagator.returns(1000, 3)[:, :, 0].T

    for one, other in zip(moments(merged), moments(whole), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9)


@given(st.floats(1e-300, 1e300))
def test_the_logarithm_is_the_librarys(x):
    assert abs(log(x) - math.log(x)) <= 3 * math.ulp(math.log(x))


def test_the_units_that_skip_pint_agree_with_it(monkeypatch):
    common = [(written, unit) for unit in units._COMMON for written in units._COMMON[unit]]
    quick = [units.unit_scale(*each) for each in common]
    monkeypatch.setattr(units, "_COMMON", {})
    assert quick == [units.unit_scale.__wrapped__(*each) for each in common]


def test_blas_gets_its_threads_back_when_the_last_user_is_done():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():  # which loads both libraries
        pass
    with threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() <= {2}
