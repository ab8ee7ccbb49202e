"""`receiver.offset`: a window that waits for the pulse."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import (
    Channel,
    Frame,
    InputError,
    InputWarning,
    Sphere,
    Transmitter,
    block_mean,
    block_response,
    exact_ber,
)
from particlesim import (
    ReceiverSettings,
    RunSettings,
    Scenario,
    build_receiver,
    load_result,
    load_scenario,
    observe,
    run,
    validate,
)

from helpers import CHIP, Z_LIMIT

# Particle counts at N_tx = 400 over 2,000 frames, by a separate program: the BER and its error.
REFERENCE = {
    0.0: (0.1996, 4e-4),
    4.8: (5.97e-3, 6e-5),
    7.2: (1.97e-3, 3e-5),
    9.6: (1.52e-3, 3e-5),
    12.0: (2.02e-2, 1e-4),
}
PAPER = Scenario(frame=Frame(molecules=400), receiver=ReceiverSettings(candidates="known"))
LATE = load_scenario(CHIP, {"receiver.kind": "dfe", "frame.molecules": 400})


def changed(scenario, trials=200, sweep=None, run=(), **receiver):
    return replace(
        scenario,
        receiver=replace(scenario.receiver, **receiver),
        run=RunSettings(trials=trials, **dict(run)),
        sweep=sweep or {},
    )


def rates(scenario):
    """Each point's BER, and its standard error."""
    table = run(scenario, workers=1).table
    return table.ber.to_numpy(), ((table.ber_high - table.ber_low) / 3.92).to_numpy()


def test_the_reference_is_met_and_auto_is_its_best():
    bers, errors = rates(changed(PAPER, 500, {"receiver.offset": [*REFERENCE, "auto"]}))
    expected, spreads = np.array(list(REFERENCE.values())).T
    assert (abs(bers[:-1] - expected) < Z_LIMIT * np.hypot(errors[:-1], spreads)).all()
    assert bers[-1] == bers[:-1].min()


@given(st.integers(0, 14), st.integers(0, 3), st.integers(0, 2**32 - 1))
def test_the_dfe_is_the_rule_written_out(samples, memory, seed):
    frame = Frame(molecules=300, data_symbols=12, guard_symbols=3)
    sent = frame.random_symbols(seed)
    blocks = observe(Channel(), frame, sent, seed=seed)
    taps = np.pad(300 * block_response(Channel(), frame, 9).ravel(), (15, 0))
    tap = {lag: taps[15 + samples + 5 * lag :][:5].sum() for lag in range(-3, 4)}
    decided = [1, 1]
    for m in range(2, sent.size):
        rest = blocks.ravel()[5 * m + samples :][:5].sum()
        rest -= sum(tap[lag] * decided[m - lag] for lag in range(1, min(memory, m) + 1))
        rest -= sum(tap[-lag] / 2 for lag in range(1, 4) if m + lag < sent.size)
        decided.append(int(rest >= tap[0] / 2))
    settings = ReceiverSettings(candidates="known", memory=memory, offset=samples * 2.4)
    assert build_receiver(Channel(), frame, settings)(blocks).symbols.tolist() == decided


@pytest.mark.parametrize(("scenario", "offset"), [(PAPER, 7.2), (PAPER, 12.0), (LATE, 10.0)])
def test_the_exact_ber_is_that_of_the_gaussian_source(scenario, offset):
    scenario = replace(scenario, frame=replace(scenario.frame, data_symbols=2000))
    (ber,), (error,) = rates(changed(scenario, run={"source": "gaussian"}, offset=offset))
    exact = exact_ber(scenario.channel, scenario.frame, offset=offset)
    assert abs(ber - exact) < Z_LIMIT * error < exact / 3


@pytest.mark.parametrize("source", ["particle", "gaussian"])
@pytest.mark.parametrize(
    ("scenario", "kind", "offset"),
    [(PAPER, "dfe", 7.2), (PAPER, "threshold", 12.0), (LATE, "dfe", 10.0)],
)
def test_importance_sampling_agrees_with_counting(scenario, kind, offset, source):
    trials = 300_000 // scenario.frame.data_symbols

    def rate(estimator, trials):
        settings = {"source": source, "estimator": estimator}
        return rates(changed(scenario, trials, run=settings, kind=kind, offset=offset))

    (counted, weighted), errors = np.hstack(
        [rate("count", trials), rate("importance", trials // 5)]
    )
    assert abs(counted - weighted) < Z_LIMIT * np.hypot(*errors) < counted / 3


@pytest.mark.parametrize("kind", ["dfe", "threshold"])
@pytest.mark.parametrize(
    ("channel", "frame"),
    [
        (LATE.channel, replace(LATE.frame, molecules=120)),
        (Channel(), Frame(modulation="csk", order=4, molecules=2500)),
        (Channel(background=2), Frame(modulation="ppm", sampling_interval=1.2, molecules=400)),
        (Sphere(distance=25e-6), Frame(symbol_interval=3, sampling_interval=0.25, molecules=3000)),
    ],
    ids=["late", "csk", "ppm", "sphere"],
)
def test_auto_is_as_good_as_its_neighbours(channel, frame, kind):
    frame = replace(frame, data_symbols=100)
    scenario = changed(replace(PAPER, channel=channel, frame=frame), 300, kind=kind, offset="auto")
    chosen = scenario.points[0].receiver.offset
    others = [chosen + step * frame.sampling_interval for step in (-2, -1, 1, 2)]
    offsets = [chosen, *(each for each in others if each > -1e-9)]
    bers, errors = rates(replace(scenario, sweep={"receiver.offset": np.abs(offsets).tolist()}))
    assert 0 < bers[0] < 1.1 * bers.min() + Z_LIMIT * errors[0]


@pytest.mark.parametrize("kind", ["dfe", "threshold"])
def test_a_late_pulse_finds_its_distance_among_candidates(kind):
    frame = replace(LATE.frame, molecules=5000, guard_symbols=3)
    sent = frame.random_symbols(seed=1)
    settings = ReceiverSettings(kind=kind, offset=13, candidates=[560e-6, 620e-6, 680e-6])
    found = build_receiver(LATE.channel, frame, settings)(block_mean(LATE.channel, frame, sent))
    assert found.symbols.tolist() == sent.tolist() and found.estimates == {"distance": 620e-6}


def test_each_transmitter_has_its_own_window():
    scenario = replace(
        changed(LATE, 5, offset="auto"),
        frame=replace(LATE.frame, molecules=5000, data_symbols=10),
        transmitters=[Transmitter(distance=300e-6), Transmitter(distance=620e-6, start=122)],
    )
    near, far = (point.receiver.offset for point in scenario.points)
    assert far - near == pytest.approx(320e-6 / LATE.channel.velocity, abs=1)
    assert not run(scenario, workers=1).table.bit_errors.any()


@pytest.mark.parametrize(
    ("scenario", "kind", "cause"),
    [(LATE, "dfe", "too late"), (LATE, "threshold", "too late"), (PAPER, "threshold", "floor")],
)
def test_the_warning_names_an_offset_that_helps(scenario, kind, cause):
    scenario = changed(
        replace(scenario, frame=replace(scenario.frame, molecules=5000)), 20, kind=kind
    )
    result = run(scenario, workers=1)
    (warning,) = result.warnings
    assert cause in warning and result.table.ber[0] > 0.2
    offset = warning.partition("Set receiver.offset = ")[2].strip('".')
    mended = run(changed(scenario, 20, offset=offset), workers=1)
    assert not mended.warnings and mended.table.bit_errors[0] == 0


def test_a_window_after_the_pulse_or_beyond_the_frame_is_warned_of():
    (warning,) = run(changed(LATE, 1, offset=40), workers=1).warnings
    assert "opens after the pulse" in warning
    with pytest.warns(InputWarning, match="Set frame.guard_symbols = 3"):
        build_receiver(LATE.channel, LATE.frame, replace(LATE.receiver, offset=13))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frame = replace(LATE.frame, guard_symbols=3)
        build_receiver(LATE.channel, frame, replace(LATE.receiver, offset=13))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"offset": 5}, 'no multiple of .* Set receiver.offset = "4.8 s"'),
        ({"offset": -2.4}, "receiver.offset"),
        ({"offset": 1e30}, "shorter time"),
        ({"offset": 4.8, "kind": "sequence"}, "does not use it"),
        ({"offset": "auto", "kind": "sequence"}, "does not use it"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        run(changed(PAPER, 1, **settings))


def test_the_choice_is_told_and_stored(tmp_path):
    result = run(changed(PAPER, 2, offset="auto"), out=tmp_path, workers=1)
    assert "receiver.offset = 9.6 s" in result.notes[0] and "guard_symbols = 1" in result.notes[1]
    assert load_result(tmp_path).scenario.points[0].receiver.offset == 9.6


def test_validate_has_the_exact_ber(quick_validation):
    scenario = changed(PAPER, 20, {"frame.molecules": [400]}, offset=7.2)
    exact = exact_ber(Channel(), Frame(molecules=400), offset="7.2 s")
    assert validate(scenario, workers=1).table.ber_exact[0] == pytest.approx(exact)
    assert abs(exact - 2.64e-3) < Z_LIMIT * 4e-5  # as a separate implementation counted it


@pytest.mark.parametrize(
    ("order", "offset", "has_floor"), [(2, "0 s", True), (2, "auto", False), (4, "auto", True)]
)
def test_threshold_warns_of_a_floor_on_code_words_where_there_is_one(order, offset, has_floor):
    settings = {
        "frame.modulation": "ppm",
        "frame.order": order,
        "frame.sampling_interval": "1 s",
        "frame.molecules": 10**7,
        "receiver.kind": "threshold",
        "receiver.candidates": "known",
        "receiver.offset": offset,
        "run.source": "gaussian",
        "run.trials": 5,
    }
    result = run(load_scenario("base", settings), workers=1)
    assert (result.table.ber[0] > 0) == has_floor
    assert any("floor" in warning for warning in result.warnings) == has_floor


def test_a_keyword_in_capitals_is_named():
    with pytest.raises(InputError, match='lower case, as in "auto"'):
        ReceiverSettings(offset="Auto")
