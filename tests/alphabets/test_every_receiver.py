"""Every receiver, the closed loop, `record` and `fit` serve more than on-off keying."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from analytic import Channel, Event, Frame, InputError, Species, Transmitter, block_mean
from analytic.response.interface import Response
from particlesim import (
    Link,
    LinkSettings,
    ReceiverSettings,
    RunSettings,
    Scenario,
    build_receiver,
    fit,
    load_result,
    load_scenario,
    observe,
    read_recording,
    record,
    run,
    trace,
)
from particlesim.receiver.kinds import declared

from helpers import Z_LIMIT, assert_mean

NEAR = Channel(distance=40e-6, length=100e-6, dt=2e-3)
TIMING = {"symbol_interval": 9.6, "sampling_interval": 1.2}
FRAMES = {
    "csk": Frame(**TIMING, modulation="csk", order=4, pilots=(3, 1)),
    "ppm": Frame(**TIMING, modulation="ppm", order=4),
    "mosk": Frame(**TIMING, modulation="mosk", species=[Species(), Species(k_off=1)]),
    "manchester": Frame(**TIMING, alphabet=[[1, 0], [0, 1]]),
}
PAIR = [
    Transmitter(distance=25e-6, pilots=[1, 0, 1, 1]),
    Transmitter(distance=50e-6, start=14.4, alphabet=[[1, 0], [0, 1]], pilots=[0, 1, 1, 0]),
]
TOLD = ReceiverSettings(kind="sequence", candidates="known")


def ber_of(**tables):
    return run(
        Scenario(**{"channel": NEAR, "run": RunSettings(trials=4)} | tables), workers=1
    ).table


@pytest.mark.parametrize("name", FRAMES)
def test_the_dfe_decides_as_its_formula_says(name):
    frame = replace(FRAMES[name], molecules=20, data_symbols=60, guard_symbols=0)
    sent, order = frame.random_symbols(1), len(frame.shares)
    blocks, slots = observe(NEAR, frame, sent, seed=2), frame.shares.shape[1]

    def sums(counts):
        return (
            counts.reshape(len(counts), slots, 8 // slots, -1).sum(axis=2).reshape(len(counts), -1)
        )

    alone = replace(frame, guard_symbols=2)
    isi = np.array([sums(block_mean(NEAR, alone, [symbol])) for symbol in range(order)])
    decided = list(frame.pilots)
    for m, window in list(enumerate(sums(blocks)))[2:]:
        rest = window - isi[decided[m - 1], 1] - isi[decided[m - 2], 2]
        decided.append(int(((rest - isi[:, 0]) ** 2).sum(axis=1).argmin()))
    detection = build_receiver(NEAR, frame, ReceiverSettings(candidates="known"))(blocks)
    assert detection.symbols.tolist() == decided != sent.tolist()


@pytest.mark.parametrize("name", FRAMES)
def test_algorithm_1_refines_the_distance_for_any_alphabet(name):
    slow = {"symbol_interval": 38.4, "sampling_interval": 1.2}
    frame = replace(FRAMES[name], **slow, molecules=500, data_symbols=100)
    receiver = ReceiverSettings(candidates=[38e-6, 39e-6, 40e-6, 41e-6, 42e-6])
    scenario = Scenario(channel=NEAR, frame=frame, receiver=receiver, run=RunSettings(trials=20))
    accuracy = run(scenario).tables["iterations"].distance_accuracy.tolist()
    assert accuracy[-1] >= accuracy[0] + 0.25


def test_covariance_beats_sequence_for_csk_under_slow_unbinding():
    frame = Frame(
        modulation="csk", order=4, molecules=400, symbol_interval=24, sampling_interval=0.8,
        data_symbols=100,
    )  # fmt: skip
    sweep, trials = {"receiver.kind": ["sequence", "covariance"]}, RunSettings(trials=30)
    table = ber_of(channel=Channel(k_off=0.05), frame=frame, receiver=TOLD, sweep=sweep, run=trials)
    assert table.ber_high[1] < table.ber_low[0] / 2


@pytest.mark.parametrize("name", ["csk", "mosk"])
def test_tracking_follows_a_drift(name):
    frame = replace(FRAMES[name], molecules=3000, data_symbols=200)
    drift = [Event(at=192, over=1536, set={"channel.distance": 80e-6})]
    receiver = ReceiverSettings(kind="tracking", drift=0.005, distance_bounds=(20e-6, 90e-6))
    shared = {"frame": frame, "events": drift, "run": RunSettings(trials=2, source="gaussian")}
    tracked = ber_of(receiver=receiver, **shared).iloc[0]
    assert tracked.ber < 0.01 and tracked.distance_rmse < 2.5e-6
    fixed = ber_of(receiver=TOLD, **shared).iloc[0]
    assert fixed.distance_rmse > 10 * tracked.distance_rmse
    if name == "csk":  # the species of MoSK tell its symbols apart at any distance
        assert fixed.bit_errors > 30 + 10 * tracked.bit_errors


@pytest.mark.parametrize(("name", "kind"), [("manchester", "sequence"), ("ppm", "covariance")])
def test_probabilities_predict_the_errors(name, kind):
    frame = replace(FRAMES[name], molecules=30, data_symbols=500, guard_symbols=1)
    receiver, made, predicted = build_receiver(NEAR, frame, replace(TOLD, kind=kind)), [], []
    for seed in range(20):
        sent = frame.random_symbols(seed)
        detection = receiver(observe(NEAR, frame, sent, seed=seed + 100))
        chances = detection.probabilities
        assert chances.shape == ((502,) if name == "manchester" else (502, 4))
        chances = np.column_stack([1 - chances, chances]) if chances.ndim == 1 else chances
        made.append((detection.symbols != sent).sum())
        predicted.append((1 - chances[np.arange(502), detection.symbols]).sum())
    assert sum(made) > 300 and sum(predicted) == pytest.approx(sum(made), rel=0.2)
    assert_mean(np.subtract(made, predicted), 0)


@pytest.mark.parametrize("name", ["csk", "manchester", "mosk"])
def test_the_closed_loop_holds_its_target(name):
    row = ber_of(
        frame=replace(FRAMES[name], molecules=3000, data_symbols=400),
        receiver=ReceiverSettings(kind="tracking", distance_bounds=(30e-6, 50e-6)),
        link=LinkSettings(policy="adaptive", target_ber=0.02, feedback_delay=9.6),
    ).iloc[0]
    assert row.ber_low < 0.02 and row.ber_high > 0.02 / 4
    assert row.mean_release < 1000


def test_each_transmitter_gets_its_own_reports_and_level():
    reports = []

    def policy(report):
        reports.append(report)
        return [2000, 5000][report.transmitter]

    frame = Frame(**TIMING, molecules=3000, data_symbols=80)
    tracking = ReceiverSettings(kind="tracking", distance_bounds=(15e-6, 70e-6))
    loop = {"policy": policy, "settings": LinkSettings(feedback_delay=0)}
    done = Link(NEAR, frame, transmitters=PAIR, receiver=tracking, seed=1, **loop).run()
    assert [each.levels[-1] for each in done.transmitters] == [2000, 5000]
    assert [r.estimates["distance"] for r in reports[-2:]] == pytest.approx(
        [25e-6, 50e-6], abs=2e-6
    )
    assert all((each.detection.symbols == each.symbols).all() for each in done.transmitters)
    assert "transmitters.1.molecules" in set(done.log.name)


def test_an_event_moves_one_transmitter_and_tracking_follows_it():
    move = [Event(at=576, over=768, set={"transmitters.1.distance": 65e-6})]
    scenario = Scenario(
        channel=NEAR,
        frame=Frame(**TIMING, molecules=3000, data_symbols=160),
        transmitters=PAIR,
        events=move,
        receiver=ReceiverSettings(kind="tracking", drift=0.005, distance_bounds=(15e-6, 75e-6)),
        run=RunSettings(trials=2),
    )
    result = run(scenario)
    assert not result.table.bit_errors.any() and (result.table.distance_rmse < 1.5e-6).all()
    last = result.tables["timeline"].groupby("transmitter").last()
    assert last.distance.tolist() == pytest.approx([25e-6, 65e-6])
    assert set(result.tables["log"].query("event == 'change'").name) == {"transmitters.1.distance"}
    for number, end in enumerate([25e-6, 65e-6]):
        few = replace(scenario, frame=replace(scenario.frame, molecules=2))
        counts = trace(few, transmitter=number, follow=1).tables["counts"]
        assert counts.distance.iloc[-1] == pytest.approx(end)


@pytest.mark.parametrize("source", ["gaussian", "stride"])
def test_a_moved_transmitter_counts_as_it_would_alone(source):
    frame, quiet = Frame(**TIMING, pilots=[1, 1, 1], data_symbols=0, guard_symbols=0), []
    senders = [Transmitter(distance=25e-6), Transmitter(distance=50e-6)]
    moved = {"transmitters.1.distance": 35e-6, "channel.k_off": 2}
    alone = [{"channel.k_off": 2}, {"channel.distance": 35e-6, "channel.k_off": 2}]
    for sender, changes in zip(senders, alone, strict=True):
        own = replace(NEAR, distance=sender.distance)
        quiet.append(block_mean(own, frame, frame.pilots, events=[Event(at=12, set=changes)]))
    tables = {"channel": NEAR, "frame": frame, "transmitters": senders}
    scenario = Scenario(**tables, events=[Event(at=12, set=moved)])
    runs = [
        record(replace(scenario, run=RunSettings(source=source, seed=seed)))[0].signal
        for seed in range(40)
    ]
    assert_mean(runs, sum(quiet).ravel())


def test_a_shared_parameter_is_sensed_with_each_distance():
    receiver = ReceiverSettings(
        kind="covariance",
        estimate=["distance", "velocity"],
        distance_bounds=(15e-6, 70e-6),
        velocity_bounds=(7e-6, 15e-6),
    )
    frame, trials = Frame(**TIMING, molecules=3000, data_symbols=50), 20
    table = ber_of(
        frame=frame, transmitters=PAIR, receiver=receiver, run=RunSettings(trials=trials)
    )
    assert not table.bit_errors.any() and table.velocity_rmse[0] == table.velocity_rmse[1]
    ratios = np.ravel([table[f"{n}_rmse"] / table[f"{n}_crb"] for n in receiver.estimate])
    assert (abs(ratios - 1) < Z_LIMIT / np.sqrt(2 * trials)).all()


@pytest.mark.parametrize("kind", ["dfe", "threshold"])
def test_a_symbolwise_detector_reads_transmitters_that_take_turns(kind):
    """Each one's window opens at its own start, and its slot is free of the other's molecules."""
    turns = [
        Transmitter(distance=d, start=start, alphabet=[[0, 0], [1, 0]])
        for d, start in [(25e-6, 0), (30e-6, 57.6)]
    ]
    frame = Frame(symbol_interval=38.4, sampling_interval=2.4, molecules=100_000, data_symbols=50)
    table = ber_of(frame=frame, transmitters=turns, receiver=replace(TOLD, kind=kind))
    assert table.bits.tolist() == [200, 200] and not table.bit_errors.any()


@pytest.mark.parametrize(
    "receiver",
    [
        ReceiverSettings(),
        ReceiverSettings(kind="threshold"),
        ReceiverSettings(kind="covariance"),
        ReceiverSettings(kind="tracking"),
        TOLD,
    ],
    ids=lambda settings: settings.kind,
)
def test_one_table_is_the_same_as_none(receiver):
    shared = {"receiver": receiver, "run": RunSettings(trials=2)}
    frame = Frame(molecules=200, data_symbols=100)
    none = Scenario(channel=Channel(distance=140e-6), frame=frame, **shared)
    table = [Transmitter(distance=140e-6, molecules=200, data_symbols=100)]
    one = Scenario(transmitters=table, **shared)
    assert one.points == none.points
    assert run(one).table.drop(columns="transmitter").equals(run(none).table)


def test_one_table_with_sequence_still_seeks_its_distance():
    one = Scenario(receiver=ReceiverSettings(kind="sequence"), transmitters=[PAIR[0]])
    assert one.points[0].receiver.estimated == ("distance",)


@pytest.mark.parametrize("kind", ["dfe", "threshold", "sequence", "tracking"])
def test_a_later_start_changes_no_decision(kind):
    """The counts are the same but for the silence before them."""
    receiver = replace(TOLD, kind=kind)
    if kind == "tracking":
        receiver = ReceiverSettings(kind=kind, distance_bounds=(30e-6, 50e-6))
    frame, found = Frame(**TIMING, molecules=60, data_symbols=300, guard_symbols=1), []
    for start in (0, 28.8):
        sender = [Transmitter(distance=40e-6, start=start)]
        done = Link(NEAR, frame, transmitters=sender, receiver=receiver, seed=1).run()
        found.append((done.detection.symbols != done.symbols).nonzero()[0].tolist())
    assert found[0] == found[1] != []


def test_record_stores_every_species_and_transmitter(cli):
    Path("s.toml").write_text(
        '[frame]\ndata_symbols = 30\n[[transmitters]]\ndistance = "60 um"\nmodulation = "mosk"\n'
        '[[transmitters]]\ndistance = "90 um"\nmodulation = "csk"\norder = 16\npilots = [15]\n'
    )
    assert cli("record", "s.toml", "--out", "r")[0] == 0
    stored, scenario = load_result("r").tables, load_scenario("s.toml")
    for species, transmitter in itertools.product((0, 1), repeat=2):
        recording, sent = record(scenario, species=species, transmitter=transmitter)
        read = read_recording("r/trace.csv", signal_column=f"species {species}")
        assert read.signal.tolist() == recording.signal.tolist()
        assert stored["sent"].query("transmitter == @transmitter").symbol.tolist() == sent.tolist()
    with pytest.raises(InputError, match="species is 2"):
        record(scenario, species=2)


@pytest.mark.parametrize("name", ["csk", "ppm"])
def test_fit_takes_what_record_gives(name):
    frame = replace(FRAMES[name], molecules=5000, data_symbols=40)
    recording, sent = record(Scenario(channel=replace(NEAR, velocity=12e-6), frame=frame))
    found = fit(recording, NEAR, frame, ReceiverSettings(estimate=["velocity"]), symbols=sent)
    assert abs(found.values["velocity"] - 12e-6) < Z_LIMIT * found.errors["velocity"] < 1e-6


@dataclass(frozen=True)
class Decaying(Response):
    """From no chain: an absorbing sensor whose arrivals fall off geometrically."""

    frame: Frame
    distance: float
    molecules: float = 4000
    start: float = 0.0
    background = np.zeros(1)

    def observed(self, slot, species, samples, floor):
        ratio = self.distance / (self.distance + 10e-6)
        return 0.1 * (1 - ratio) * ratio ** np.arange(samples)[:, None]

    def returns(self, species, lags):
        return np.eye(lags, 1)

    def at(self, values):
        return replace(self, **values)

    def perturbed(self, name):
        return 1.000001 * self.distance, 1e-6 * self.distance


@pytest.mark.parametrize("kind", ["dfe", "threshold", "sequence", "covariance", "tracking"])
def test_a_receiver_needs_only_a_response(kind):
    frame = Frame(molecules=4000, data_symbols=200, symbol_interval=24)
    sent, taps = frame.random_symbols(1), Decaying(frame, 20e-6).whole_taps()[0, :, :, 0]
    means = [np.convolve(4000.0 * sent, column)[:202] for column in taps.T]
    blocks = np.random.default_rng(2).poisson(np.transpose(means))
    settings = ReceiverSettings(kind=kind, estimate=["distance"], distance_bounds=(5e-6, 50e-6))
    detection = declared(kind)([Decaying(frame, 27.5e-6)], [settings])(blocks)
    assert detection.symbols.tolist() == sent.tolist()
    miss = np.abs(detection.estimates["distance"] - 20e-6) / detection.errors["distance"]
    assert np.median(miss) < Z_LIMIT and np.median(detection.errors["distance"]) < 0.5e-6
