import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from analytic import (
    Chain,
    Channel,
    Event,
    Frame,
    InputError,
    Releases,
    block_covariance,
    block_mean,
    block_response,
    block_variance,
    count_distribution,
    exact_ber,
    state_space,
)
from analytic.geometry.straight.section import cross_section
from particlesim import ReceiverSettings, RunSettings, Scenario, draw, observe, run, simulate, trace

from helpers import Z_LIMIT, assert_mean

SHORT = Channel(length=20e-6, distance=8.4e-6, dt=1e-3)
FRAME = Frame(symbol_interval=0.6, sampling_interval=0.2, molecules=150, data_symbols=2)
SYMBOLS = [1, 0, 1, 0]
PHYSICS = {
    "central": ({"advection": "central", "degradation": 0.7, "receiver_length": 4e-6}, {}),
    "passive": ({"sensor": "passive", "receiver_length": 3e-6, "background": 2.5}, {}),
    "in part": ({"sensor": "passive", "receiver_length": 1.4e-6, "height": 2e-6}, {}),
    "long release": ({}, {"release_duration": 0.45}),
    "2-D": ({"height": 3e-6, "flow": "poiseuille"}, {}),
    "3-D": ({"height": 2e-6, "width": 4e-6, "receiver_width": 2e-6, "flow": "poiseuille"}, {}),
}


def case(name):
    return replace(SHORT, **PHYSICS[name][0]), replace(FRAME, **PHYSICS[name][1])


def spread_and_mean(channel, seconds):
    steps = round(seconds / channel.dt)
    occupancy = state_space(channel.chain(), np.eye(1, steps)[0], every=steps)[1]
    x = channel.states().positions
    return occupancy @ (x - occupancy @ x) ** 2, occupancy @ x


def measured_diffusion(channel, early, late):
    (before, _), (after, _) = (spread_and_mean(channel, t) for t in (early, late))
    return (after - before) / (2 * (late - early))


@pytest.mark.parametrize("source", ["step", "stride", "tally"])
@pytest.mark.parametrize("name", PHYSICS)
def test_every_engine_serves_each_piece_of_physics(name, source):
    (channel, frame), rng = case(name), np.random.default_rng(1)
    counts = np.array(
        [observe(channel, frame, SYMBOLS, source=source, seed=rng).ravel() for _ in range(700)]
    )
    mean = block_mean(channel, frame, SYMBOLS).ravel()
    covariance = block_covariance(channel, frame, SYMBOLS, 2).reshape(2, -1)
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, covariance[0])
    assert_mean((counts - mean)[:, 1:] * (counts - mean)[:, :-1], covariance[1, :-1])


@pytest.mark.parametrize("name", PHYSICS)
def test_trace_and_events_serve_each_piece_of_physics(name):
    channel, frame = case(name)
    events = [Event(at=0.3, set={"channel.distance": 11e-6})]
    result = trace(Scenario(channel=channel, frame=frame, events=events))
    counts = result.tables["counts"]
    assert (abs(counts["count"] - counts["mean"]) < Z_LIMIT * np.sqrt(counts.variance + 1)).all()
    assert ("plane" in draw(result)) == bool(channel.height)
    assert ("degraded" in set(result.tables["trajectories"].state)) == bool(channel.degradation)


def test_a_long_release_is_the_recursion_with_a_steady_input():
    channel, frame = case("long release")
    inputs = np.zeros(2400)
    inputs[:450] = inputs[1200:1650] = 150 / 450
    expected = state_space(channel.chain(), inputs, every=200)[1:] @ channel.chain().h
    np.testing.assert_allclose(block_mean(channel, frame, SYMBOLS).ravel(), expected)


def test_central_converges_to_the_closed_form_at_second_order():
    d, v, diffusion, size, t = 60e-6, 10e-6, 5e-11, 4e-6, np.arange(1, 16.0)

    def beyond(x):
        """The share of a pulse from a reflecting inlet that is past x."""
        root = np.sqrt(4 * diffusion * t)
        mirrored = np.exp(v * x / diffusion) * special.erfc((x + v * t) / root)
        return (special.erfc((x - v * t) / root) + mirrored) / 2

    errors = []
    for dx in (2e-6, 1e-6, 0.5e-6):
        channel = Channel(
            advection="central",
            sensor="passive",
            distance=d,
            receiver_length=size,
            dx=dx,
            dt=1e9 * dx**2,
        )
        taps = block_response(channel, Frame(symbol_interval=15, sampling_interval=1), lags=1)[0]
        errors.append(np.abs(taps - (beyond(d - size / 2) - beyond(d + size / 2))).max())
    np.testing.assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 2, atol=0.1)


def test_refining_the_grid_keeps_the_receiver():
    taps = [
        block_response(
            Channel(advection="central", receiver_length=4e-6, dx=dx, dt=0.2e-3), Frame(), 3
        )
        for dx in (1e-6, 0.5e-6)
    ]
    assert np.abs(taps[0] - taps[1]).max() < 0.005 * taps[1].max()


@pytest.mark.parametrize(("advection", "expected"), [("upwind", 5.496e-11), ("central", 5e-11)])
def test_the_effective_diffusion_is_the_one_that_molecules_show(advection, expected):
    channel = Channel(advection=advection, sensor="passive", length=900e-6)
    assert channel.effective_diffusion / expected == pytest.approx(1)
    assert measured_diffusion(channel, 30, 40) / expected == pytest.approx(1, rel=1e-5)


def test_poiseuille_flow_gives_taylor_aris_dispersion():
    channel = Channel(
        advection="central", sensor="passive", flow="poiseuille",
        velocity=40e-6, height=25e-6, length=2000e-6,
    )  # fmt: skip
    expected = 5e-11 * (1 + 20**2 / 210)
    assert measured_diffusion(channel, 12, 20) / expected == pytest.approx(1, rel=0.03)


def test_a_square_duct_has_its_known_peak_velocity():
    section = cross_section(21e-6, 21e-6, 1e-6, "poiseuille")
    assert section.profile.max() == pytest.approx(2.096, rel=0.005)


def test_degradation_thins_the_response_exponentially():
    channel = Channel(sensor="passive")
    ratio = (
        block_response(replace(channel, degradation=0.1), Frame(), 2)[1]
        / block_response(channel, Frame(), 2)[1]
    )
    np.testing.assert_allclose(ratio, np.exp(-0.1 * (12 + 2.4 * np.arange(1, 6))), rtol=2e-3)


def test_finite_receptors_reach_the_langmuir_equilibrium():
    bind, unbind, molecules, receptors = 2e-4, 1e-3, 4000, 400
    chain = Chain([[1 - bind, unbind], [bind, 1 - unbind]], observed=[1], dt=1, capacity=receptors)
    langmuir = optimize.brentq(
        lambda n: n / receptors - 1 / (1 + unbind * receptors / (bind * (molecules - n))),
        0,
        receptors,
    )
    releases = Releases(steps=[0], counts=molecules)
    counts = simulate(chain, releases, sample_every=3000, samples=600, seed=1)
    assert_mean(counts[5:], langmuir)
    mean_field = state_space(chain, molecules * np.eye(1, 9000)[0], every=9000)[1, 1]
    assert mean_field == pytest.approx(langmuir, rel=1e-3)


def test_finite_receptors_follow_the_mean_field_and_can_be_traced():
    channel, frame, rng = (
        replace(SHORT, receptors=100),
        replace(FRAME, molecules=2000),
        np.random.default_rng(1),
    )
    counts = np.array([observe(channel, frame, SYMBOLS, seed=rng).ravel() for _ in range(60)])
    mean = block_mean(channel, frame, SYMBOLS).ravel()
    assert_mean(counts, mean)
    assert mean.max() < 0.7 * block_mean(SHORT, frame, SYMBOLS).max()

    tables = trace(
        Scenario(channel=channel, frame=replace(frame, molecules=300)), follow=300, symbols=1
    ).tables
    bound = tables["trajectories"].query("state == 'bound'").time.round(6).value_counts()
    seen = tables["counts"]
    assert bound.reindex(seen.time.round(6), fill_value=0).tolist() == seen["count"].tolist()


def test_background_enters_the_count_law_and_the_exact_ber():
    channel = Channel(background=20)
    law = count_distribution(channel, Frame(), [1], 4)
    assert law @ np.arange(law.size) == pytest.approx(block_mean(channel, Frame(), [1])[0, 4])
    settings, trials = (
        ReceiverSettings(candidates=(150e-6,)),
        RunSettings(source="gaussian", trials=100),
    )
    row = run(Scenario(channel=channel, receiver=settings, run=trials)).table.iloc[0]
    assert (
        abs(row.ber - exact_ber(channel, Frame())) < Z_LIMIT * (row.ber_high - row.ber_low) / 3.92
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel(advection="central", velocity=2e-4, dx=1e-6), "at most 2"),
        (lambda: Channel(flow="poiseuille"), "needs channel.height"),
        (lambda: Channel(sensor="passive", k_off=1), "binds nothing"),
        (lambda: Channel(height=2.5e-6, dy=1e-6), "whole number of cells"),
        (lambda: Channel(receiver_length=9e-6, distance=1e-6), "from 4 um to 295 um"),
        (lambda: Frame(release_duration=13), "longer than a symbol"),
        (
            lambda: observe(Channel(receptors=9), Frame(), [1], source="tally"),
            "interact. Set run.source",
        ),
        (lambda: observe(Channel(receptors=9), Frame(), [1], source="stride"), "interact"),
        (lambda: block_variance(Channel(receptors=9), Frame(), [1]), "mean field"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make()
