"""Several sensors and placed transmitters in one medium."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import (
    Chain,
    Channel,
    Event,
    Frame,
    InputError,
    Pipe,
    Releases,
    Sensor,
    Species,
    Transmitter,
    block_covariance,
    block_mean,
    block_response,
    block_variance,
    count_distribution,
    cramer_rao_bound,
    exact_ber,
    fisher_information,
    impulse_response,
)
from analytic.demands import resolve
from particlesim import (
    Link,
    ReceiverSettings,
    RunSettings,
    Scenario,
    build_receiver,
    fit,
    load_result,
    load_scenario,
    observe,
    preview,
    record,
    run,
    simulate,
    trace,
    validate,
)

from helpers import Z_LIMIT, assert_mean

TWO = Channel(sensors=[Sensor(position="100 um"), Sensor(position="150 um")])
# From the second sample on; and the chance that a molecule on A is on B 1, 2 and 3 samples later.
ON_A = [2.0827213e-03, 1.6707151e-02, 2.5081018e-02, 1.9510087e-02, 1.1033212e-02]
ON_B = [9.0978623e-07, 4.3101782e-04, 5.2667188e-03, 1.4751933e-02, 1.9821092e-02]
A_THEN_B = [0.0040977, 0.029931, 0.0258322]

SMALL = {"length": 24e-6, "dx": 1e-6, "dt": 1e-3, "advection": "central", "position": 3.3e-6}
MIXED = [
    Sensor(position=6.4e-6, sensor="passive", receiver_length=2.5e-6, background=0.4),
    Sensor(position=10e-6, k_off=1.0),
    Sensor(position=15.3e-6, sensor="absorbing"),
]
CHANNELS = {
    "duct": Channel(**SMALL, sensors=MIXED),
    "2-D": Channel(**SMALL, sensors=MIXED, height=3e-6, flow="poiseuille", degradation=0.2),
    "pipe": Pipe(**SMALL, sensors=MIXED, radius=2e-6, dy=1e-6, flow="poiseuille"),
    "absorbing": Channel(
        **SMALL | {"position": 9e-6},
        sensor="absorbing",
        sensors=[Sensor(position=2.5e-6), Sensor(position=20e-6)],
    ),
}
QUICK = Frame(symbol_interval=1.2, sampling_interval=0.3, pilots=(1, 0, 1), molecules=300)


def runs_of(channel, frame, symbols, source, count, **options):
    rng = np.random.default_rng(7)
    each = (
        observe(channel, frame, symbols, source=source, seed=rng, **options) for _ in range(count)
    )
    return np.array(list(each))


def test_the_two_sensors_have_the_reference_responses_and_cross_covariance():
    g = block_response(TWO, Frame(), 3).reshape(-1, 2)
    np.testing.assert_allclose(g[1:6].T, [ON_A, ON_B], rtol=1e-7)
    covariance = block_covariance(TWO, Frame(), [1, 0, 0], 4).reshape(4, -1, 2, 2)
    expected = 2400 * g[3, 0] * (np.array([0, *A_THEN_B]) - g[3:7, 1])
    np.testing.assert_allclose(covariance[:, 3, 0, 1], expected, rtol=2e-4)
    np.testing.assert_allclose(covariance[0, :, 0, 1], covariance[0, :, 1, 0])


@pytest.mark.parametrize(
    ("engine", "count"), [("tally", 20_000), ("stride", 20_000), ("step", 20_000)]
)
def test_each_engine_gives_the_reference_responses_and_cross_covariance(engine, count):
    """Lone molecules' paths would show R far better, so releases are small and many."""
    molecules, spacing = 10, 16  # samples, after which a release has all but gone
    releases = Releases(steps=3000 * spacing * np.arange(count), counts=molecules)
    sizes = {"sample_every": 3000, "samples": spacing * count}
    if engine == "step":  # which takes a call for each sample
        count, molecules = 1500, 100
        releases = Releases(steps=3000 * spacing * np.arange(count), counts=molecules)
        sizes["samples"] = spacing * count
    counts = simulate(TWO, releases, **sizes, engine=engine, seed=1).reshape(count, spacing, 2)
    late = block_response(TWO, Frame(), 6).reshape(-1, 2)[spacing:][1:6]  # of the one before
    assert_mean(counts[:, 1:6], molecules * (np.transpose([ON_A, ON_B]) + late))
    g = block_response(TWO, Frame(), 3).reshape(-1, 2)
    centred = counts[:, :8] - counts[:, :8].mean(axis=0)
    for lag, chance in enumerate(A_THEN_B, start=1):
        products = (centred[:, 1:5, 0] * centred[:, 1 + lag : 5 + lag, 1]).sum(axis=1)
        assert_mean(products, molecules * g[1:5, 0] @ (chance - g[1 + lag : 5 + lag, 1]))


def test_one_sensor_at_the_inlets_distance_is_the_papers_model():
    one = Channel(sensors=[Sensor(position="150 um")], position=0)
    assert (one.chain().Q != Channel().chain().Q).nnz == 0
    frame, sent = Frame(data_symbols=20), Frame(data_symbols=20).random_symbols(1)
    assert (observe(one, frame, sent, seed=2) == observe(Channel(), frame, sent, seed=2)).all()


@pytest.mark.parametrize("engine", ["step", "stride", "tally"])
@pytest.mark.parametrize("name", CHANNELS)
def test_engines_have_the_exact_means_and_covariances(name, engine):
    channel, sent = CHANNELS[name], [1, 0, 1]
    counts = runs_of(channel, QUICK, sent, engine, 600).reshape(600, 12, -1)
    mean = block_mean(channel, QUICK, sent).reshape(12, -1)
    assert_mean(counts, mean)
    exact = block_covariance(channel, QUICK, sent, 3).reshape(3, 12, *[mean.shape[1]] * 2)
    centred = counts - mean
    for lag in range(3):
        products = np.einsum("rta,rtb->rab", centred[:, : 12 - lag], centred[:, lag:])
        assert_mean(products, exact[lag, : 12 - lag].sum(axis=0))


def test_the_cross_covariance_is_large_enough_for_that_test_to_see():
    counts = runs_of(CHANNELS["absorbing"], QUICK, [1, 0, 1], "tally", 600).sum(axis=(1, 2))
    assert np.corrcoef(counts.T)[0, 1] < -0.5  # each molecule goes to one or the other


def test_the_gaussian_source_and_the_count_law_have_each_sensors_moments():
    channel, sent = CHANNELS["duct"], [1, 1]
    mean, variance = block_mean(channel, QUICK, sent), block_variance(channel, QUICK, sent)
    counts = runs_of(channel, QUICK, sent, "gaussian", 500)
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, variance)
    law = count_distribution(channel, QUICK, sent, 5)
    np.testing.assert_allclose(np.arange(len(law)) @ law, mean[1, 1])


def test_species_come_after_sensors():
    frame = replace(QUICK, modulation="mosk", order=4)
    counts = runs_of(CHANNELS["duct"], frame, [0, 3], "tally", 200)
    assert counts.shape == (200, 2, 4, 3, 4)
    assert_mean(counts, block_mean(CHANNELS["duct"], frame, [0, 3]))


@pytest.mark.parametrize("engine", ["stride", "step"])
def test_events_move_one_sensor_and_the_transmitter(engine):
    events = [
        Event(at=0.6, set={"sensors.1.position": 12.6e-6, "sensors.0.position": 8e-6}),
        Event(at=0.9, over=0.6, set={"channel.position": 7e-6, "sensors.1.k_off": 4.0}),
    ]
    channel, sent = CHANNELS["duct"], [1, 1, 0]
    mean = block_mean(channel, QUICK, sent, events=events)
    assert np.abs(mean - block_mean(channel, QUICK, sent)).max() > 10
    assert_mean(runs_of(channel, QUICK, sent, engine, 150, events=events), mean)


@given(st.lists(st.floats(1.5, 21), min_size=2, max_size=5), st.floats(0, 22))
def test_passive_sensors_disturb_nothing(places, source):
    places = np.cumsum(np.abs(np.diff([0, *sorted(places)])).clip(1.001))
    if places[-1] > 22:
        return
    sensors = [Sensor(position=place * 1e-6) for place in places]
    channel = Channel(**SMALL | {"position": source * 1e-6}, sensor="passive", sensors=sensors)
    together = impulse_response(channel, 300)
    for number, sensor in enumerate(sensors):
        alone = impulse_response(replace(channel, sensors=[sensor]), 300)
        np.testing.assert_allclose(together[:, number], alone, atol=1e-9)


@pytest.mark.parametrize("kind", ["binding", "absorbing"])
def test_a_chosen_grid_is_within_one_percent_with_sensors_between_its_points(kind):
    sensors = [Sensor(position=47.3e-6), Sensor(position=91.9e-6, sensor=kind)]
    grid = dict.fromkeys(("dx", "dt"), "auto")
    channel = Channel(**grid, length=200e-6, velocity=15e-6, position=11.1e-6, sensors=sensors)
    frame = Frame(symbol_interval=10, sampling_interval=0.5)
    fine = replace(channel, dx=0.1e-6, dt=2e-5, advection="central", receiver_length=1e-6)
    exact = block_response(fine, frame, 2)
    assert (abs(block_response(channel, frame, 2) - exact) < 0.01 * exact.max(axis=(0, 1))).all()


def test_a_transmitter_downstream_is_seen_weakened_by_the_flow():
    """Far from both ends, the two responses differ by exp(−v d / D) alone."""
    fine = {"dx": 0.25e-6, "dt": 2e-4, "advection": "central", "sensor": "passive"}
    up, down = (
        block_response(Channel(**fine, position=place), Frame(), 2) for place in (140e-6, 160e-6)
    )
    np.testing.assert_allclose(down, np.exp(-2) * up, rtol=2e-3)


def test_the_information_is_that_of_the_dense_joint_covariance():
    channel, sent = CHANNELS["duct"], [1, 0, 1, 1, 0, 0]
    bands = block_covariance(channel, QUICK, sent, 24).reshape(24, 24, 3, 3)
    whole = np.zeros((24, 3, 24, 3))
    for lag, sample in zip(*np.nonzero(np.add.outer(range(24), range(24)) < 24), strict=True):
        whole[sample, :, sample + lag] = bands[lag, sample]
        whole[sample + lag, :, sample] = bands[lag, sample].T
    moved = block_mean(channel.changed(position=3.301e-6), QUICK, sent)
    slope = (moved - block_mean(channel, QUICK, sent)).ravel() / 1e-9
    exact = slope @ np.linalg.solve(whole.reshape(72, 72), slope)
    assert fisher_information(channel, QUICK, sent, ["position"])[0, 0] == pytest.approx(
        exact, 3e-3
    )


def test_a_second_sensor_lowers_the_bound():
    frame, names = Frame(data_symbols=100, guard_symbols=2), ["position", "velocity"]
    channel, sent = replace(TWO, position=40e-6), frame.random_symbols(1)
    two = cramer_rao_bound(channel, frame, sent, names)
    for sensor in TWO.sensors:
        one = cramer_rao_bound(replace(channel, sensors=[sensor]), frame, sent, names)
        assert two["velocity"] < 0.75 * one["velocity"] and two["position"] < 0.9 * one["position"]


@pytest.mark.parametrize("position", [40.3e-6, 107.7e-6, 158.4e-6])
def test_sensing_finds_a_transmitter_upstream_between_or_downstream(position):
    changes = {"transmitters.0.position": f"{position} m", "frame.molecules": 2400}
    changes |= {"receiver.sensors": [0, 1], "frame.data_symbols": 60, "run.trials": 100}
    (row,) = run(load_scenario("two-sensors", changes)).table.itertuples()
    assert row.bit_errors == row.position_false_locks == 0
    for name in ("position", "velocity"):
        ratio = getattr(row, f"{name}_rmse") / getattr(row, f"{name}_crb")
        assert abs(ratio - 1) < Z_LIMIT / (2 * 100) ** 0.5
        assert getattr(row, f"{name}_coverage") > 0.95 - Z_LIMIT * 0.022


@pytest.mark.parametrize("position", [92e-6, 108e-6])
def test_one_sensor_tells_upstream_from_downstream_by_the_size(position):
    channel = Channel(sensors=[Sensor(position=100e-6)], position=position)
    frame = Frame(data_symbols=40, sampling_interval=0.4)
    blocks = observe(channel, frame, frame.random_symbols(1), seed=2)
    found = build_receiver(channel, frame, ReceiverSettings(kind="sequence", estimate="position"))(
        blocks
    )
    assert abs(found.estimates["position"] - position) < Z_LIMIT * found.errors["position"] < 2e-6


@pytest.mark.parametrize("kind", ["dfe", "threshold", "sequence", "covariance", "tracking"])
def test_each_receiver_gains_from_a_second_sensor(kind):
    sensors = [Sensor(position=60e-6, background=0.3), Sensor(position=75e-6, background=0.2)]
    estimate = {"estimate": ["velocity"]} if kind == "tracking" else {}
    scenario = Scenario(
        channel=Channel(sensors=sensors),
        frame=Frame(molecules=40, data_symbols=500, symbol_interval=24, pilots=(1, 1, 0, 1, 1)),
        receiver=ReceiverSettings(kind=kind, **estimate),
        run=RunSettings(trials=40),
        sweep={"receiver.sensors": [[0], [1], [0, 1]]},
    )
    table = run(scenario).table
    assert table.ber_high[2] < table.ber_low[:2].min()


def test_the_exact_ber_is_that_of_the_combining_dfe():
    channel = Channel(sensors=[Sensor(position=100e-6, background=3), Sensor(position=120e-6)])
    frame, settings = Frame(molecules=150), ReceiverSettings(offset=4.8)
    trials = RunSettings(source="gaussian", trials=300)
    (row,) = run(
        Scenario(channel=channel, frame=frame, receiver=settings, run=trials)
    ).table.itertuples()
    error = (row.ber_high - row.ber_low) / 3.92
    assert abs(row.ber - exact_ber(channel, frame, offset=4.8)) < Z_LIMIT * error < 0.15 * row.ber


def test_sixteen_sensors_serve_and_seventeen_are_refused():
    sensors = [Sensor(position=(30 + 7.3 * n) * 1e-6) for n in range(17)]
    scenario = Scenario(
        channel=Channel(sensors=sensors[:16]),
        frame=Frame(molecules=100, data_symbols=100),
        receiver=ReceiverSettings(kind="sequence"),
        run=RunSettings(trials=5),
    )
    assert run(scenario).table.bit_errors[0] == 0
    with pytest.raises(InputError, match="at most 16"):
        Channel(sensors=sensors)


def test_placed_transmitters_are_decoded_and_located_together():
    scenario = Scenario(
        channel=TWO,
        frame=Frame(data_symbols=100, molecules=1500),
        transmitters=[
            Transmitter(position="20 um", pilots=[1, 0, 1, 0, 1, 1]),
            Transmitter(position="120 um", pilots=[0, 1, 1, 0, 0, 1]),
        ],
        receiver=ReceiverSettings(
            kind="sequence", estimate="position", position_bounds=[0, 145e-6]
        ),
        run=RunSettings(trials=10),
    )
    table = run(scenario).table
    assert table.bit_errors.sum() == 0 and (table.position_rmse < 2 * table.position_crb).all()


def test_transmitters_compete_for_finite_receptors_in_one_cloud():
    sensors = [Sensor(position=10e-6, receptors=20, k_off=0.5), Sensor(position=15e-6)]
    channel, frame = (
        Channel(**SMALL, sensors=sensors),
        replace(QUICK, molecules=200, guard_symbols=0),
    )
    pair = [Transmitter(position=3.3e-6), Transmitter(position=3.3e-6)]
    links = (
        Link(channel, frame, transmitters=pair, symbols=[[1, 1]] * 2, seed=n) for n in range(60)
    )
    together = np.array([link.run().blocks for link in links])
    assert together[..., 0].max() == 20 < together[..., 1].max()
    alone = runs_of(channel, replace(frame, molecules=400), [1, 1], "step", 60)
    assert_mean(together - alone, 0)
    mean_field = block_mean(channel, replace(frame, molecules=400), [1, 1])
    np.testing.assert_allclose(
        together.mean(axis=(0, 1, 2)), mean_field.mean(axis=(0, 1)), rtol=0.05
    )


def test_a_hand_built_chain_has_sensors_too():
    belt = Chain(
        np.eye(3, k=-1) + np.diag([0, 0, 1]),
        observed=[1, 2],
        sensors=[1, 0],
        cleared=[True, False],
        dt=1.0,
    )
    for engine in ("step", "stride", "tally"):
        counts = simulate(
            belt, Releases(steps=[0], counts=7), sample_every=1, samples=4, engine=engine
        )
        assert counts.tolist() == [[0, 0], [0, 7], [7, 0], [0, 0]]
    with pytest.raises(InputError, match="no gap"):
        Chain(np.eye(2), observed=[0, 1], sensors=[0, 2], dt=1.0)


def test_a_sweep_moves_one_sensor_and_a_stored_run_repeats(tmp_path):
    changes = {"sweep.sensors.1.position": ["130 um", "400 um"], "sensors.1.k_off": "1 1/s"}
    changes |= {"frame.molecules": 300, "receiver.sensors": [1], "frame.data_symbols": 20}
    scenario = load_scenario("two-sensors", changes | {"run.trials": 2})
    assert [p.channel.sensors[1].position for p in scenario.points] == [130e-6, 400e-6]
    assert scenario.points[1].channel.length > 400e-6
    run(scenario, out=tmp_path)
    assert load_result(tmp_path).scenario.points == scenario.points


def test_every_command_serves_several_sensors(quick_validation):
    frame = replace(QUICK, data_symbols=20)
    scenario = Scenario(channel=CHANNELS["duct"], frame=frame, run=RunSettings(trials=2))
    taps = block_response(scenario.channel, frame, 2).reshape(8, 3)
    responses = preview(scenario).tables["responses"]
    assert list(responses) == ["transmitter", "sensor", "species", "time", "response"]
    np.testing.assert_allclose(responses.pivot(index="time", columns="sensor").response[:8], taps)

    engines = validate(replace(scenario, sweep={"frame.molecules": [100]})).tables["engines"]
    assert engines.passed.all() and "cross-covariance" in engines.test.tolist()

    traced = trace(scenario, follow=100, symbols=[1], sensor=1).tables
    counts, events = traced["counts"], traced["events"]
    assert (abs(counts["count"] - counts["mean"]) < Z_LIMIT * counts["variance"] ** 0.5 + 2).all()
    kinds = events.dropna(subset="sensor").groupby("sensor").event.agg(set).tolist()
    assert kinds == [{"enter", "leave"}, {"bind", "unbind"}, {"absorb"}]

    recording, sent = record(replace(scenario, frame=replace(frame, molecules=5000)), sensor=2)
    settings = ReceiverSettings(estimate=["position"], sensors=[2], position_bounds=[1e-6, 12e-6])
    found = fit(
        recording,
        scenario.channel.changed(position=8e-6),
        replace(frame, molecules=5000),
        settings,
        symbols=sent,
    )
    assert abs(found.values["position"] - 3.3e-6) < Z_LIMIT * found.errors["position"] < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors": [{"position": 100}]}, r"sensors.0.position = 100 needs a unit"),
        ({"sensors": [{"k_off": "1 1/s"}]}, r"No value is given for sensors.0.position"),
        ({"sensors": [{"position": "400 um"}]}, r"sensors.0.position = 400 um puts the receiver"),
        ({"sensors": [{"position": {"segment": 0, "at": "1 um"}}]}, "only a network"),
        ({"sensors": [{"position": "9 um"}], "channel.distance": "5 um"}, "set sensors.0.position"),
        (
            {"sensors": [{"position": "9 um", "sensor": "passive", "k_on": "1 1/(M*s)"}]},
            "sensors.0.k_on would have no",
        ),
        (
            {
                "sensors": [{"position": "9 um"}, {"position": "9.5 um"}],
                "channel.sensor": "passive",
            },
            "sensors.0 and sensors.1 overlap",
        ),
        (
            {"sensors": [{"position": "9 um", "sensor": "absorbing"}, {"position": "20 um"}]},
            "can reach sensors.1.position",
        ),
        ({"transmitters": [{"position": "9 um"}, {"distance": "9 um"}]}, "all a position"),
        ({"transmitters": [{"position": "9 um", "distance": "9 um"}]}, "or else a position"),
        ({"transmitters": [{"position": "900 um"}]}, "transmitters.0.position = 900 um puts"),
        ({"receiver.sensors": [1]}, "last sensor is number 0"),
        ({"channel.geometry": "sphere", "sensors": [{"position": "9 um"}]}, "sphere has no"),
        (
            {"events": [{"at": "0 s", "set": {"sensors.1.position": "9 um"}}]},
            "no sensors.1.position",
        ),
    ],
)
def test_bad_nodes_are_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("base", changes)


def test_a_sensor_far_upstream_is_warned_of():
    changes = {
        "sensors": [{"position": "20 um"}, {"position": "200 um"}],
        "channel.position": "150 um",
    }
    (warning,) = preview(load_scenario("base", changes | {"receiver.kind": "sequence"})).warnings
    assert "Next to no molecules reach sensors.0.position" in warning


def test_the_distance_moves_all_sensors_together():
    grid = resolve(TWO, Frame()).changed(distance=110e-6)
    assert [each.position for each in grid.sensors] == pytest.approx([110e-6, 160e-6])


PAIR = Channel(sensors=[Sensor(position=100e-6), Sensor(position=150e-6)])
BY_DISTANCE = [Transmitter(distance=80e-6), Transmitter(distance=130e-6, pilots=[1, 0, 1])]


@pytest.mark.parametrize(
    ("first", "ramped", "start", "end"),
    [
        ({"channel.k_off": 0.5}, "sensors.1.k_off", 0.5, 0.6),
        ({"channel.distance": 110e-6}, "sensors.1.position", 160e-6, 170e-6),
    ],
)
def test_a_ramp_starts_from_what_another_key_has_set(first, ramped, start, end):
    ramp, frame = Event(at=12, over=24, set={ramped: end}), Frame(data_symbols=2)
    one, other = (
        block_mean(PAIR, frame, [1, 1, 0, 1], events=[Event(at=0, set=first | more), ramp])
        for more in ({}, {ramped: start})
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_a_rate_that_differs_by_species_is_not_estimated_as_one():
    frame = Frame(modulation="mosk", species=[Species(k_off=1), Species()], data_symbols=2)
    with pytest.raises(InputError, match="is not one value"):
        cramer_rao_bound(PAIR, frame, [0, 1, 0, 1], ["sensors.1.k_off"])


def test_transmitters_with_distances_are_sought_also_among_sensors():
    scenario = Scenario(
        channel=PAIR, transmitters=BY_DISTANCE, receiver=ReceiverSettings(kind="sequence")
    )
    assert scenario.points[0].receiver.estimated == ("distance",) and not scenario.warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": [Event(at=12, set={"sensors.0.position": 101e-6})]}, "its own channel"),
        ({"receiver": ReceiverSettings(estimate=["sensors.1.position"])}, "its own channel"),
        ({"channel": replace(PAIR, position=20e-6)}, "is at the inlet"),
        (
            {
                "channel": Channel(sensors=PAIR.sensors[::-1]),
                "transmitters": [Transmitter(distance=40e-6)],
            },
            "before the inlet",
        ),
        (
            {
                "transmitters": [Transmitter(position=0.0), Transmitter(position=20e-6)],
                "events": [Event(at=12, set={"transmitters.1.distance": 120e-6})],
            },
            "for one transmitter alone",
        ),
    ],
)
def test_distances_and_positions_may_not_contradict_each_other(changes, message):
    with pytest.raises(InputError, match=message):
        preview(Scenario(**{"channel": PAIR, "transmitters": BY_DISTANCE} | changes))


def test_a_receiver_is_not_told_a_sensors_position_as_its_candidate():
    settings = ReceiverSettings(estimate=["sensors.0.position"], position_bounds=(90e-6, 120e-6))
    (point,) = Scenario(channel=PAIR, receiver=settings).points
    channel, _, given = point.receiver.conceal(point.channel, point.frame)
    assert [channel.distance, *given.candidates] == pytest.approx([105e-6] * 2)


def test_a_fit_to_another_sensors_column_is_warned_of(cli):
    short = ["two-sensors", "--set=frame.data_symbols=4", "--set=frame.molecules=2000"]
    short += ["--set=receiver.sensors=[0]"]
    cli("record", *short, "--out=r")
    for column in (0, 1):
        options = "--bits=r/sent.txt", f"--signal-column=sensor {column}"
        message = cli("fit", short[0], "r/trace.csv", *short[1:], *options)[2]
        assert ("set receiver.sensors = [1]" in " ".join(message.split())) == bool(column)
