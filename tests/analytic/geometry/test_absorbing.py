import numpy as np
import pytest

from analytic import (
    Chain,
    Channel,
    Event,
    Frame,
    InputError,
    block_covariance,
    block_mean,
    block_response,
    cramer_rao_bound,
)
from analytic.geometry.grid import Grid
from analytic.numerics.reduction import Reduction
from analytic.numerics.series import Series
from analytic.pulse import pulse_of
from particlesim import ReceiverSettings, Recording, fit, observe

from helpers import assert_mean

AUTO = {"dx": "auto", "dt": "auto", "length": "auto"}
NEAR = {"sensor": "absorbing", "distance": 12e-6, "length": 24e-6, "advection": "central"}
FRAME = Frame(molecules=40, symbol_interval=0.96, sampling_interval=0.32)
SENT = [1, 0, 1, 0]


def absorbed(channel, time):
    """The first passage from a reflecting inlet, from its Laplace transform by Talbot's method."""
    d, v, diffusion, terms = channel.distance, channel.velocity, channel.diffusion, 32
    angles = np.pi * np.arange(1, terms) / terms
    cot, r = 1 / np.tan(angles), 2 * terms / (5 * time)
    p = np.append(r, r * angles * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cot - 1) * cot))
    a = v / (2 * diffusion)
    q = np.sqrt(a**2 + (p + channel.degradation) / diffusion)
    passage = 2 * np.exp((a - q) * d) / (1 + a / q + (1 - a / q) * np.exp(-2 * q * d))
    return r / terms * (weights * np.exp(p * time) * passage / p).real.sum()


@pytest.mark.parametrize(
    ("physics", "symbol"),
    [
        ({}, 12.0),
        ({"velocity": 0, "distance": 20e-6, "degradation": 0.1}, 3.0),
        ({"velocity": 20e-6, "distance": 2e-3, "diffusion": 1e-9}, 60.0),
    ],
)
def test_in_one_dimension_the_counts_are_first_passages(physics, symbol):
    channel = Channel(sensor="absorbing", **physics, **AUTO)
    taps = block_response(channel, Frame(symbol_interval=symbol, sampling_interval=symbol / 10), 4)
    exact = np.diff([absorbed(channel, k * symbol / 10) for k in range(1, 41)], prepend=0)
    assert np.abs(taps.ravel() - exact).max() < 0.01 * exact.max()


def test_a_wall_that_absorbs_takes_molecules_at_the_rate_of_its_slowest_mode():
    channel = Channel(
        sensor="absorbing", velocity=0, distance=49e-6, length=100e-6, receiver_length=100e-6,
        dx=2e-6, height=4e-6, dy=0.25e-6, dt=2e-4,
    )  # fmt: skip
    taps = block_response(channel, Frame(symbol_interval=0.4, sampling_interval=0.1), 1).ravel()
    slowest = channel.diffusion * (np.pi / (2 * channel.height)) ** 2
    assert np.log(taps[2] / taps[3]) / 0.1 == pytest.approx(slowest, rel=0.003)


@pytest.mark.parametrize("source", ["step", "stride", "tally"])
@pytest.mark.parametrize(
    "more", [{}, {"height": 3e-6, "receiver_length": 2e-6}], ids=["1-D", "2-D"]
)
def test_counts_are_multinomial(source, more):
    channel, rng = Channel(**NEAR, **more), np.random.default_rng(1)
    frame = Frame(molecules=40, symbol_interval=0.96, sampling_interval=0.32, release_duration=0.48)
    runs = [observe(channel, frame, SENT, source=source, seed=rng).ravel() for _ in range(300)]
    mean, covariance = block_mean(channel, frame, SENT), block_covariance(channel, frame, SENT, 2)
    assert covariance[1].max() <= 0 and covariance[1].min() < -0.3
    assert_mean(runs, mean.ravel())
    centred = runs - mean.ravel()
    assert_mean(centred**2, covariance[0].ravel())
    assert_mean((centred[:, 1:] * centred[:, :-1]).sum(axis=1), covariance[1].ravel()[:-1].sum())


@pytest.mark.parametrize("source", ["step", "stride"])
def test_through_events_each_molecule_counts_once(source):
    channel, rng = Channel(**NEAR), np.random.default_rng(1)
    events = [Event(at=0.8, set={"channel.distance": 14.5e-6})]
    runs = [
        observe(channel, FRAME, SENT, source=source, events=events, seed=rng) for _ in range(200)
    ]
    assert_mean(runs, block_mean(channel, FRAME, SENT, events=events))
    assert np.sum(runs, axis=(1, 2)).max() <= 80


def test_a_reduction_gives_the_same_arrivals():
    chain = Channel(**NEAR, dx=0.05e-6, dt=1e-5).chain()
    plain = Series(chain).watch(chain.b, 20_000, 30, floor=0.0)
    reduced = Reduction(chain.Q).watch(chain.b, chain.observed, 20_000, 30, gains=True)
    assert np.abs(reduced - plain).max() < 1e-9 * plain.max()


def test_arrivals_are_fitted():
    channel, frame = (
        Channel(**NEAR),
        Frame(symbol_interval=3.2, sampling_interval=0.32, data_symbols=0),
    )
    truth = Channel(**NEAR | AUTO, velocity=12e-6)
    signal = block_mean(truth, frame, [1, 1]).ravel()
    recording = Recording(time=0.32 * np.arange(1, 21), signal=signal)
    found = fit(recording, channel, frame, ReceiverSettings(estimate=["velocity"]))
    assert found.values["velocity"] == pytest.approx(12e-6, rel=0.01)


def test_what_an_absorbing_sensor_cannot_have_is_refused():
    with pytest.raises(InputError, match="plane across this channel"):
        Channel(sensor="absorbing", receiver_length=2e-6)
    with pytest.raises(InputError, match="binds nothing"):
        Channel(sensor="absorbing", k_off=1)
    with pytest.raises(InputError, match="no way out"):
        Chain([[0.5]], observed=[0], dt=1.0, cleared=True)


@pytest.mark.parametrize("distance", [0, 0.4e-6])
def test_a_release_onto_the_plane_is_part_of_the_pulse(distance):
    channel, frame = Channel(sensor="absorbing", distance=distance), Frame()
    first = block_response(channel, frame, lags=1)[0, 0]
    assert pulse_of(Grid(channel), frame).at(frame.sampling_interval) == pytest.approx(
        first, rel=0.01
    )


def test_a_sensor_that_absorbs_every_molecule_knows_the_release_exactly():
    frame = Frame(molecules=200, guard_symbols=6)
    bound = cramer_rao_bound(Channel(sensor="absorbing"), frame, [1, 0, 1, 1], ["molecules"])
    assert bound["molecules"] < 1e-3 * np.sqrt(200 / 3)  # against that of Poisson releases
