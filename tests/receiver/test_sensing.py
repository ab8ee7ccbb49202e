from dataclasses import replace

import numpy as np
import pytest

from analytic import Channel, Frame, InputError, block_mean, block_response, cramer_rao_bound
from particlesim import ReceiverSettings, RunSettings, Scenario, build_receiver, observe, run

from helpers import Z_LIMIT

CHANNEL, FRAME = Channel(distance=147.3e-6), Frame(molecules=800)
NEAR = (100e-6, 200e-6)
NARROW = {"distance_bounds": NEAR, "velocity_bounds": (7e-6, 15e-6)}


def sensing(*names, **settings):
    return ReceiverSettings(kind="sequence", estimate=names, **settings)


def test_between_grid_points_the_response_is_interpolated():
    below, above = (block_response(Channel(distance=d), FRAME, 4) for d in (147e-6, 148e-6))
    np.testing.assert_allclose(block_response(CHANNEL, FRAME, 4), 0.7 * below + 0.3 * above)


@pytest.mark.parametrize(
    "expected",
    [
        {"distance": 0.285e-6},
        {"distance": 0.60e-6, "velocity": 0.038e-6},
        {"distance": 0.87e-6, "velocity": 0.054e-6, "diffusion": 0.81e-12},
    ],
)
@pytest.mark.parametrize("correlated", [False, True])
def test_bounds_match_the_reference(expected, correlated):
    symbols = FRAME.random_symbols(1)
    bounds = cramer_rao_bound(Channel(), FRAME, symbols, list(expected), correlated=correlated)
    assert bounds == pytest.approx(expected, rel=0.07, abs=0)  # one random frame of symbols


@pytest.mark.parametrize(
    ("channel", "settings"),
    [
        (CHANNEL, sensing("distance")),
        (CHANNEL, sensing("distance", "velocity", **NARROW)),
        (replace(CHANNEL, k_off=0.1), sensing("distance", distance_bounds=NEAR)),  # correlated
    ],
)
def test_estimates_reach_the_bound_and_their_intervals_cover(channel, settings):
    trials = 200
    scenario = Scenario(
        channel=channel, frame=FRAME, receiver=settings, run=RunSettings(trials=trials)
    )
    row = run(scenario, workers=1).table.iloc[0]
    for name in settings.estimate:
        assert abs(row[f"{name}_rmse"] / row[f"{name}_crb"] - 1) < Z_LIMIT / np.sqrt(2 * trials)
        assert abs(row[f"{name}_coverage"] - 0.95) < Z_LIMIT * np.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize(
    "name", ["distance", "velocity", "diffusion", "k_on", "k_off", "molecules"]
)
def test_noiseless_blocks_give_the_true_value_back(name):
    frame = Frame(molecules=1_000_000, data_symbols=100)
    blocks = block_mean(CHANNEL, frame, frame.random_symbols(1))
    detection = build_receiver(CHANNEL, frame, sensing(name))(blocks)
    truth = getattr(frame if name == "molecules" else CHANNEL, name)
    assert abs(detection.estimates[name] - truth) < 0.05 * detection.errors[name]


def test_the_receiver_is_told_nothing_of_the_true_values():
    settings = sensing("distance", "velocity", "molecules")
    other = replace(CHANNEL, distance=20e-6, velocity=9e-6), replace(FRAME, molecules=900)
    assert settings.conceal(CHANNEL, FRAME) == settings.conceal(*other)


@pytest.mark.parametrize(
    "settings",
    [
        sensing("k_on", "receptor_concentration"),
        sensing("distance", distance_bounds=(120e-6, 140e-6)),
    ],
    ids=["alike", "beyond the bounds"],
)
def test_what_cannot_be_determined_is_named(settings):
    blocks = observe(CHANNEL, FRAME, FRAME.random_symbols(1), seed=2)
    detection = build_receiver(CHANNEL, FRAME, settings)(blocks)
    assert detection.unresolved == settings.estimate
    assert np.isnan(list(detection.estimates.values())).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: sensing("distanse"), "Did you mean distance"),
        (lambda: sensing("distance", distance_bounds=(2e-4, 1e-4)), "low below high"),
        (lambda: sensing("distance", distance_bounds=(0, 1)), "outside the channel"),
        (lambda: sensing("velocity", velocity_bounds=(0, 1)), "velocity_bounds"),
        (lambda: sensing("distance", k_off_bounds=(1, 2)), "no effect"),
        (lambda: sensing(memory=3), "no effect"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        build_receiver(replace(CHANNEL, length=300e-6, dt=0.8e-3), FRAME, settings())


def test_a_response_that_outlasts_the_frame_can_be_sensed():
    channel, frame = replace(CHANNEL, k_off=0, distance=250e-6), replace(FRAME, data_symbols=6)
    settings = ReceiverSettings(
        kind="covariance", estimate=("velocity",), velocity_bounds=(8e-6, 12e-6)
    )
    detection = build_receiver(channel, frame, settings)(
        observe(channel, frame, [1, 1, 0, 1, 0, 0, 0, 0], seed=1)
    )
    assert abs(detection.estimates["velocity"] - 10e-6) < Z_LIMIT * detection.errors["velocity"]


def test_a_guess_that_the_grid_cannot_serve_is_blamed_on_the_bounds():
    channel = Channel(advection="central", dt=2e-4)
    wide = {"velocity_bounds": (5e-6, 4e-5), "diffusion_bounds": (5e-12, 1e-10)}
    settings = sensing("velocity", "diffusion", candidates="known", **wide)
    with pytest.raises(InputError, match=r"Within receiver\.velocity_bounds and .* Péclet"):
        run(Scenario(channel=channel, receiver=settings, run=RunSettings(trials=1)))
