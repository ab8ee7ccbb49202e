"""Relays that decode or amplify."""

from dataclasses import replace

import numpy as np
import pytest

from analytic import Channel, Event, Frame, InputError, Sensor, Species, Transmitter, block_mean
from particlesim import (
    Link,
    ReceiverSettings,
    Relay,
    RunSettings,
    Scenario,
    draw,
    load_result,
    load_scenario,
    preview,
    record,
    run,
    trace,
    validate,
)
from particlesim.link.forwarding import Forwarder
from particlesim.trials.batch import transmit
from particlesim.trials.own import OwnCode

from helpers import Z_LIMIT, assert_mean

GRID = {"length": 60e-6, "dx": 2e-6, "dt": 4e-3, "advection": "central", "receiver_length": 2e-6}
CHANNEL = Channel(**GRID, sensors=[Sensor(position=20e-6), Sensor(position=44e-6)], degradation=0.3)
FRAME = Frame(symbol_interval=4, sampling_interval=0.8, data_symbols=60, molecules=3000)
OWN_SPECIES, SHARED = (Relay(sensor=0, position=24e-6, species=n) for n in (1, 0))
KINDS = ["dfe", "threshold", "sequence", "covariance", "tracking"]


def scenario_with(*relays, kind="sequence", trials=4, source="particle", **more):
    estimate = {"estimate": ["velocity"]} if kind == "tracking" else {}
    offset = {"offset": "auto"} if kind in ("dfe", "threshold") else {}
    return Scenario(
        **{"channel": CHANNEL, "frame": FRAME} | more,
        relays=relays,
        receiver=ReceiverSettings(kind=kind, **estimate, **offset),
        run=RunSettings(trials=trials, source=source, frames=True),
    )


def test_a_decoding_relay_with_its_own_species_has_the_ber_of_two_channels_in_series():
    """A high background and no ISI make each hop symmetric, as the formula assumes."""
    frame = Frame(symbol_interval=8, sampling_interval=0.8, data_symbols=1000, molecules=200)
    channel = replace(CHANNEL, background=400.0, degradation=0.1)
    result = run(scenario_with(OWN_SPECIES, channel=channel, frame=frame, trials=60))
    p1, p2, whole = (
        result.tables["frames"][f"{n}_errors"] / 1000 for n in ("hop_0", "hop_1", "bit")
    )
    assert min(p1.mean(), p2.mean()) > 0.1  # so that 2 p₁ p₂ is many standard errors
    assert_mean(whole - (p1 + p2 - 2 * p1 * p2), 0)
    row = result.table.iloc[0]
    assert [row.hop_0_ber, row.hop_1_ber, row.ber] == pytest.approx(
        [p1.mean(), p2.mean(), whole.mean()]
    )


def test_a_relay_beats_the_direct_link_over_a_long_channel_for_equal_molecules():
    changes = {"frame.molecules": 1500, "relays.0.policy": "decode", "run.trials": 40}
    relayed = load_scenario("relay", changes)
    direct = replace(
        relayed,
        relays=(),
        channel=replace(relayed.channel, sensors=relayed.channel.sensors[1:]),
        sweep={"frame.molecules": [3000]},
    )
    one, two = (run(each).table.iloc[0] for each in (direct, relayed))
    assert two.molecules_per_bit == pytest.approx(one.molecules_per_bit, rel=0.02)
    assert two.relay_0_molecules_per_bit == pytest.approx(750, rel=0.04)
    assert two.ber_high < one.ber_low / 3


@pytest.mark.parametrize("policy", ["decode", "amplify"])
@pytest.mark.parametrize("relay", [OWN_SPECIES, SHARED], ids=["own species", "shared"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_receiver_serves_after_every_relay(kind, relay, policy):
    frame = replace(FRAME, molecules=20_000, symbol_interval=8)
    row = run(
        scenario_with(replace(relay, policy=policy), kind=kind, frame=frame, trials=2)
    ).table.iloc[0]
    # To a receiver that decides symbol by symbol, the transmitter's own pulse is noise.
    assert row.ber <= (0.1 if relay is SHARED and kind in ("dfe", "threshold") else 0)
    assert np.isnan(row.hop_0_ber) == (policy == "amplify")


@pytest.mark.parametrize("source", ["gaussian", "tally", "stride", "step"])
@pytest.mark.parametrize("relay", [OWN_SPECIES, SHARED], ids=["own species", "shared"])
def test_the_counts_are_those_of_both_nodes_releases(relay, source):
    frame = replace(FRAME, data_symbols=4, molecules=500)
    channel = replace(CHANNEL, background=2.0)
    (point,) = scenario_with(relay, source=source, frame=frame, channel=channel).points
    node, residuals = point.relaying.relays[0].setup, []
    first, count = node.responses[0].first_block, point.setup.block_count
    for trial in range(60):
        done = transmit(point, OwnCode(), trial)
        mean = np.full((count, 5, 2, relay.species + 1), 2.0)
        mean[..., 0] += block_mean(CHANNEL, frame, np.pad(done.symbols, (0, count - 6)))
        passed = np.pad(done.relays[0].symbols, (first, count - first - 6))
        mean[..., -1] += block_mean(replace(CHANNEL, position=24e-6), frame, passed)
        residuals.append((done.blocks.reshape(mean.shape) - mean).sum(axis=1))
    assert_mean(residuals, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_relay_looks_no_further_ahead_than_its_next_release(kind):
    """All its counts at once give what they give a block at a time."""
    (point,) = scenario_with(OWN_SPECIES, kind=kind, frame=replace(FRAME, molecules=15)).points
    done, relaying = transmit(point, OwnCode(), 0), point.relaying
    counts, forwarder = done.blocks[:, :, 0, 0], Forwarder(relaying, 0)
    first = relaying.relays[0].setup.responses[0].first_block
    released = [forwarder.forward(counts[:first])]
    released += [forwarder.forward(counts[m : m + 1]) for m in range(first, first + 61)]
    assert list(map(len, released)) == [1] * 62
    assert (np.concatenate(released) == done.relays[0].released).all()
    assert 0 < (done.relays[0].symbols != done.symbols).sum() < 20


def test_a_relay_that_shares_the_species_senses_its_own_molecules():
    frame = replace(FRAME, molecules=150, data_symbols=300)
    loud = {"position": 20e-6, "molecules": 5000}
    own, shared = (
        run(scenario_with(replace(each, **loud), frame=frame, trials=8)).table.iloc[0]
        for each in (OWN_SPECIES, SHARED)
    )
    assert own.hop_0_ber_high < shared.hop_0_ber_low / 2 and shared.hop_0_ber_high < 0.45


def test_an_amplifier_releases_its_gain_times_the_count_and_the_model_has_that_mean():
    relay = replace(SHARED, policy="amplify", gain=20.0, offset=0.8, position=40e-6)
    frame = replace(FRAME, pilots=(0, 0, 1, 0, 1, 1, 0, 0, 0, 0), data_symbols=0)
    (point,) = scenario_with(relay, frame=frame).points
    frames = [transmit(point, OwnCode(), trial) for trial in range(60)]
    counts, released = frames[0].blocks[:, :, 0].ravel(), frames[0].relays[0].released.ravel()
    assert released[2] == pytest.approx(20 * counts[11:16].sum(), rel=0.005)  # less its own
    assert released[2] > 1000
    (response,) = point.relaying.destinations[0].responses
    taps, sent = 3000 * response.taps(point.setup.block_count)[0, :, :, 0], np.array(frame.pilots)
    mean = np.transpose([np.convolve(sent, column)[: len(taps)] for column in taps.T])
    totals = np.array([each.blocks[:, :, 1].sum(axis=1) for each in frames])
    assert_mean(totals[:, 2:9], mean.sum(axis=1)[2:9])


def test_a_chain_of_relays_with_other_alphabets_species_and_a_second_transmitter():
    sensors = [Sensor(position=place * 1e-6) for place in (14, 28, 42, 54)]
    relays = [
        Relay(sensor=0, position=16e-6, species=1, modulation="ppm", order=2, kind="dfe"),
        Relay(sensor=1, position=30e-6, species=2, policy="amplify"),
        Relay(sensor=2, position=44e-6, species=3, modulation="mosk", molecules=2000),
    ]
    transmitters = [
        Transmitter(position=2e-6, start=0.4),
        Transmitter(position=48e-6, pilots=[0, 1, 1]),
    ]
    frame = replace(FRAME, species=[Species(), Species(diffusion=3e-11)], sampling_interval=0.4)
    scenario = scenario_with(
        *relays,
        channel=replace(CHANNEL, sensors=sensors),
        frame=frame,
        transmitters=transmitters,
        trials=2,
    )
    table = run(scenario).table
    assert (table.ber < 0.05).all()
    hops = table.filter(regex=r"hop_\d_ber$").iloc[0]
    assert list(hops.index[hops.isna()]) == ["hop_1_ber"] and len(hops) == 4
    assert table.relay_2_molecules_per_bit[0] == 2000
    assert table.molecules_per_bit[0] == pytest.approx(1500 + 3000 + 3000 + 2000, rel=0.1)


def test_a_link_takes_relays_and_events():
    events = [Event(at=100, set={"channel.velocity": 11e-6})]
    link = Link(
        CHANNEL,
        FRAME,
        receiver=ReceiverSettings(kind="sequence"),
        relays=[SHARED],
        events=events,
        seed=1,
    )
    done = link.run()
    assert (done.detection.symbols == done.symbols).all() and (
        done.relays[0].symbols == done.symbols
    ).all()
    releases = done.log.query("event == 'release'").groupby("agent").time
    assert releases.min()["relay 0"] > releases.min()["transmitter"] + 4
    assert (
        releases.count()["relay 0"] == done.symbols.sum() and done.log.time.is_monotonic_increasing
    )


def test_the_destination_senses_the_medium_through_an_amplifier():
    scenario = scenario_with(replace(OWN_SPECIES, policy="amplify"), trials=10)
    settings = ReceiverSettings(
        kind="sequence", estimate=["velocity"], velocity_bounds=(6e-6, 15e-6)
    )
    result = run(replace(scenario, receiver=settings))
    assert_mean(result.tables["frames"].velocity_estimate, 10e-6)
    assert "too small" in result.notes[-1]


def test_every_command_serves_relays(tmp_path, quick_validation):
    scenario = replace(
        scenario_with(OWN_SPECIES, trials=2), sweep={"relays.0.molecules": [100, 3000]}
    )
    result = run(scenario, out=tmp_path)
    assert load_result(tmp_path).scenario.points == scenario.points and "hops" in draw(result)
    previewed = preview(scenario)
    assert previewed.table.hop.tolist() == [0, 1, 0, 1]
    assert set(previewed.tables["responses"].query("transmitter == 1").species) == {1}
    assert validate(scenario).tables["engines"].passed.all()
    recording, sent = record(scenario, sensor=1, species=1)
    assert abs(recording.signal.sum() / sent.sum() / 100 - 0.12) < 0.12
    counts = trace(scenario, follow=10, symbols=2).tables["counts"]
    assert (abs(counts["count"] - counts["mean"]) < Z_LIMIT * counts["variance"] ** 0.5 + 2).all()


def test_a_relays_keys_may_be_nested_and_a_warning_names_them():
    relay = {
        "sensor": 0,
        "position": "200 um",
        "species": 1,
        "frame": {"molecules": 5},
        "receiver": {"kind": "sequence"},
    }
    scenario = load_scenario(
        "relay", {"relays": [relay], "frame.molecules": 6000, "relays.0.policy": "decode"}
    )
    assert scenario.relays == (
        Relay(sensor=0, position=200e-6, species=1, molecules=5, kind="sequence"),
    )
    (warning,) = preview(scenario).warnings
    assert "hop = 1" in warning and "Set relays.0.molecules" in warning


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"relays.0.sensor": 2},
            r"relays.0.sensor is 2, but the last of the \[\[sensors\]\] is number 1",
        ),
        ({"receiver.sensors": [0]}, "another node reads"),
        ({"sensors": [{"position": "200 um"}]}, "the destination has none"),
        ({"relays.0.position": "2 mm"}, "relays.0.position = 2 mm puts"),
        ({"relays.0.gain": 3}, "relays.0.gain would have no effect"),
        (
            {"relays.0.policy": "amplify", "relays.0.kind": "dfe"},
            "relays.0.kind would have no effect",
        ),
        (
            {"relays.0.kind": "sequence", "relays.0.memory": 5},
            "relays.0.memory would have no effect",
        ),
        ({"relays.0.offset": "1 s"}, "relays.0.offset is 1 s, which is no multiple"),
        (
            {"relays.0.modulation": "csk", "relays.0.order": 4},
            "relays.0 has 4 symbols, but passes on 2",
        ),
        ({"receiver.estimate": ["position"]}, "do not show the transmitter's position"),
        ({"transmitters": [{"distance": "100 um"}]}, "needs a position"),
        ({"link.policy": "adaptive"}, "reports are of the last relay"),
    ],
)
def test_a_bad_relay_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("relay", {"frame.molecules": 500, "relays.0.policy": "decode"} | changes)


@pytest.mark.parametrize("relay", [OWN_SPECIES, SHARED], ids=["own species", "shared"])
def test_the_model_holds_an_interferer_that_an_amplifier_passes_on(relay):
    pilots = (0, 0, 0, 0, 1, 0, 1, 1, 0, 0, 0, 0, 0, 0)
    transmitters = [
        Transmitter(position=0.0, pilots=[0] * 20),
        Transmitter(position=8e-6, start=4.8),
    ]
    relay = replace(relay, policy="amplify", gain=20.0, position=30e-6)
    frame = replace(FRAME, pilots=pilots, data_symbols=0)
    point = scenario_with(relay, frame=frame, transmitters=transmitters).points[0]
    response = point.relaying.destinations[0].responses[1]
    taps = 3000 * response.taps(20)[0, :, :, 0].sum(axis=1)
    mean = np.pad(np.convolve(pilots, taps), (response.first_block, 0))
    frames = np.array([transmit(point, OwnCode(), trial).blocks for trial in range(40)])
    counts = frames.reshape(40, -1, 5, 2, relay.species + 1)[:, :, :, 1, -1].sum(axis=2)
    busy = np.flatnonzero(mean[:18] > 5)
    assert_mean(counts[:, busy], mean[busy])
    assert busy.size > 3


@pytest.mark.parametrize(
    "changes",
    [
        {"sensors.0.sensor": "absorbing"},
        {"relays.0.position": "440 um", "channel.velocity": "49 um/s"},
    ],
)
def test_a_relay_whose_molecules_cannot_arrive_is_refused(changes):
    with pytest.raises(InputError, match=r"released at relays.0.position reaches sensors.1"):
        load_scenario("relay", changes)


def test_a_relay_that_decides_before_its_pulse_is_warned_of():
    scenario = scenario_with(
        replace(OWN_SPECIES, delay=0), channel=replace(CHANNEL, velocity=2e-6, diffusion=1e-11)
    )
    assert "Set relays.0.delay" in " ".join(preview(scenario).warnings)


def test_a_relay_alone_may_track_within_the_receivers_bounds():
    relay = replace(OWN_SPECIES, kind="tracking", estimate=["velocity"])
    settings = ReceiverSettings(kind="sequence", velocity_bounds=(6e-6, 15e-6))
    scenario = replace(scenario_with(relay, trials=2), receiver=settings)
    assert scenario.points[0].relaying.hops[0].settings.velocity_bounds == (6e-6, 15e-6)
    assert run(scenario).table.bit_errors[0] == 0
