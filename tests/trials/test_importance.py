import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic import Channel, Event, Frame, InputError, InputWarning, exact_ber
from particlesim import ReceiverSettings, RunSettings, Scenario, load_result, run, validate
from particlesim.engine.plan import Plan
from particlesim.engine.tilted import TiltedTally
from particlesim.trials.batch import Batch, Group, run_batch
from particlesim.trials.journal import Journal
from particlesim.trials.own import OwnCode

from helpers import Z_LIMIT, assert_mean, chains

NO_FLOW = Channel(velocity=0, distance=20e-6, length=60e-6, sensor="passive", background=2)
FLAT = Channel(
    height=8e-6, dy=2e-6, flow="poiseuille", advection="central", distance=40e-6, length=80e-6
)


def scenario(channel=None, memory=2, run=(), **frame):
    return Scenario(
        channel=channel or Channel(),
        frame=Frame(**frame),
        receiver=ReceiverSettings(candidates="known", memory=memory),
        run=RunSettings(**{"estimator": "importance", "trials": 100} | dict(run)),
    )


def ber(study, **settings):
    """With its standard error."""
    row = run(replace(study, run=replace(study.run, **settings)), workers=1).table.iloc[0]
    return row.ber, (row.ber_high - row.ber_low) / 3.92


@given(chains, st.floats(-1, 1), st.integers(1, 3))
def test_tilted_molecules_have_the_mean_that_their_moments_imply(chain, tilt, width):
    engine = TiltedTally(Plan(chain, np.array([0]), 2, 12, spread=3), width)
    step = np.linalg.matrix_power(chain.Q.toarray(), 2)
    # The release lasts three steps, so its last third comes after the first sample.
    state, late = (chain.Q @ chain.b + chain.b) / 3, chain.Q @ chain.b / 3
    expected = 1.0
    for sample in range(2 * width):
        if sample >= width:
            expected += np.expm1(tilt) * chain.h @ state
            state = state * np.exp(tilt * chain.h)
        state = step @ state + (sample == 0) * late
    assert engine.log_moments(tilt, 2)[1] == pytest.approx(np.log(expected), abs=1e-12)

    slope = (engine.log_moments(tilt + 1e-6, 2) - engine.log_moments(tilt - 1e-6, 2)) / 2e-6
    counts = engine.prepared(tilt, 2, 12)(np.tile([50, 20], (500, 1)), np.random.default_rng(1))
    assert_mean(counts[:, width : 2 * width].sum(axis=1), slope @ [20, 50])


@pytest.mark.parametrize(
    ("molecules", "reference"), [(17_000, 1.556e-7), (24_000, 7.04e-10), (32_000, 1.70e-12)]
)
def test_the_reference_values_are_met(molecules, reference):
    value, error = ber(scenario(molecules=molecules))
    assert error < 0.025 * value
    assert abs(value - reference) < Z_LIMIT * error + 0.01 * reference  # its own approximation


@pytest.mark.parametrize(("molecules", "assumed"), [(200, 150e-6), (40_000, 140e-6)])
def test_on_the_gaussian_source_it_gives_the_exact_ber(molecules, assumed):
    study = scenario(Channel(background=3), molecules=molecules)
    study = replace(study, receiver=ReceiverSettings(candidates=[assumed]))
    value, error = ber(study, source="gaussian")
    exact = exact_ber(study.channel, study.frame, assumed_distance=assumed)
    assert abs(value - exact) < Z_LIMIT * error < 0.1 * exact


@pytest.mark.parametrize(
    "study",
    [
        scenario(Channel(k_off=0.3), 4, molecules=7000),
        scenario(NO_FLOW, 12, molecules=900, symbol_interval=9.6, release_duration=3.2),
        scenario(FLAT, 0, molecules=500),
        scenario(molecules=2400, data_symbols=3, pilots=(0, 1), run={"trials": 1500}),
    ],
    ids=["slow unbinding", "no flow", "2-D", "short frames"],
)
def test_it_agrees_with_counting(study):
    weighted, counted = ber(study), ber(study, estimator="count", trials=4 * study.run.trials)
    assert abs(weighted[0] - counted[0]) < Z_LIMIT * np.hypot(weighted[1], counted[1])
    assert weighted[1] < 0.08 * weighted[0]


def test_its_intervals_cover():
    study = scenario(molecules=24_000, data_symbols=300, run={"source": "gaussian", "trials": 4})
    exact, runs = exact_ber(study.channel, study.frame), 150
    table = run(replace(study, sweep={"run.seed": range(runs)}), workers=1).table
    covered = ((table.ber_low <= exact) & (exact <= table.ber_high)).mean()
    assert covered > 0.95 - Z_LIMIT * np.sqrt(0.95 * 0.05 / runs)
    assert (table.ber_high / table.ber_low).median() < 3


def test_it_stops_on_targets_and_resumes_whatever_the_workers(tmp_path, monkeypatch):
    study = scenario(
        molecules=24_000, run={"source": "gaussian", "trials": 10**6, "target_errors": 3000}
    )
    whole = run(study, workers=1, out=tmp_path / "whole").table.iloc[0]
    assert (whole.stopped_by, whole.trials, whole.bit_errors) == ("errors", 150, 0)

    def interrupted(journal, outcomes, append=Journal.append):
        append(journal, outcomes)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "append", interrupted)
        run(study, workers=1, out=tmp_path / "cut")
    run(study, workers=2, out=tmp_path / "cut")
    assert load_result(tmp_path / "cut").table.equals(load_result(tmp_path / "whole").table)

    narrow = scenario(molecules=24_000, run={"trials": 10**6, "target_width": 0.2})
    assert run(narrow).table.stopped_by[0] == "width"


def test_a_batch_can_be_sent_to_a_cluster():
    point = scenario(molecules=24_000).points[0]
    batch = Batch(Group([point], "tally", OwnCode()), [point], range(2))
    assert run_batch(pickle.loads(pickle.dumps(batch))) == run_batch(batch)


def test_a_poor_effective_sample_size_is_a_warning():
    with pytest.warns(InputWarning, match="poor effective sample size"):
        result = run(scenario(molecules=24_000, data_symbols=10, run={"trials": 5}))
    assert "effective_errors" in result.warnings[-1]


def test_where_counting_sees_more_errors_the_warning_advises_it():
    result = run(scenario(molecules=100, data_symbols=100, run={"trials": 2}))
    assert 'run.estimator = "count"' in result.warnings[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"receiver": ReceiverSettings()}, 'receiver.candidates = "known"'),
        ({"receiver": ReceiverSettings(kind="sequence")}, "the receiver sequence"),
        ({"receiver": ReceiverSettings(estimate=["distance"])}, "receiver.estimate"),
        ({"channel": Channel(receptors=1000)}, "finite receptors"),
        ({"events": [Event(at=24, set={"channel.velocity": 9e-6})]}, "events"),
        ({"run": RunSettings(source="step", estimator="importance")}, 'run.source = "tally"'),
    ],
)
def test_what_it_cannot_serve_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        run(replace(scenario(), **change))


def test_a_users_own_dfe_is_refused():
    with pytest.raises(InputError, match="only the built-in dfe"):
        run(scenario(), receivers={"dfe": lambda *known: None})


def test_validate_reaches_rates_that_no_count_does(monkeypatch):
    monkeypatch.setattr(
        "particlesim.studies.validate.verdicts.check_engines", lambda *_: [{"p_value": 1.0}]
    )
    study = Scenario(run=RunSettings(trials=200), sweep={"frame.molecules": [800, 10_000, 32_000]})
    table = validate(study).table
    assert table.estimator.tolist() == ["count", "importance", "importance"]
    assert table.verdict.tolist() == ["holds", "holds", "fails"]
    assert table.ratio[2] == pytest.approx(0.651, rel=0.1)
    assert "told the distance" in table.note[2]
