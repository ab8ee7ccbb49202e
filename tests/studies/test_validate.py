from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from analytic import Channel, Frame, Transmitter, exact_ber
from analytic.setup import setup_of
from particlesim import ReceiverSettings, RunSettings, Scenario, validate
from particlesim.engine.choose import ENGINES
from particlesim.engine.step import Step
from particlesim.studies.validate import engines as engine_check

SMALL = """
name = "<script>alert(1)</script> $x^$"
[channel]
length = "20 um"
distance = "8 um"
[frame]
symbol_interval = "1.2 s"
sampling_interval = "0.4 s"
[receiver]
candidates = ["7 um"]
[run]
trials = 100
[sweep]
"frame.molecules" = [30, 100000]
"channel.k_off" = ["3 1/s"]
"""
CHANNEL = Channel(length=20e-6, distance=8e-6)
FRAME = Frame(symbol_interval=1.2, sampling_interval=0.4, molecules=30)


def break_step(monkeypatch, rate, channel=CHANNEL):
    wrong = replace(channel, **{rate: 1.05 * getattr(channel, rate)}).chain()

    class WrongStep(Step):
        def __init__(self, plan):
            super().__init__(replace(plan, chain=wrong))

    monkeypatch.setitem(ENGINES, "step", WrongStep)


@pytest.mark.pdf
def test_right_engines_pass_and_users_text_stays_text(quick_validation, cli):
    Path("s.toml").write_text(SMALL)
    status, printed, _ = cli("validate", "s.toml", "--out", "v")
    assert status == 0
    assert "Is the engine right? Yes" in printed
    table = pd.read_csv("v/validation.csv")
    assert table.ber_exact[0] == pytest.approx(exact_ber(CHANNEL, FRAME, assumed_distance=7e-6))
    assert table.ratio_low[0] < table.ratio[0] < table.ratio_high[0]
    assert table.verdict.tolist() == ["fails", "too few errors to tell"]
    report = Path("v/report.html").read_text("utf-8")
    assert "<script" not in report
    assert "&lt;script&gt;" in report
    assert report.count("src=") == report.count('src="data:') == 6


def test_a_wrong_engine_fails_validation(cli, monkeypatch):
    Path("s.toml").write_text(SMALL)
    break_step(monkeypatch, "k_off")
    status, printed, _ = cli("validate", "s.toml")
    assert status == 1
    assert "step against exact (mean)" in printed
    assert "stride against exact" not in printed


@pytest.mark.parametrize("rate", ["diffusion", "velocity", "k_on"])
def test_any_rate_that_is_off_by_five_percent_is_caught(monkeypatch, rate):
    break_step(monkeypatch, rate)
    first = next(engine_check.check_engines(setup_of(CHANNEL, FRAME), seed=1, workers=2))
    assert first["p_value"] < engine_check.FALSE_ALARM / 12


@pytest.mark.parametrize(
    "changes",
    [
        {"k_off": 0, "receptor_concentration": 1e-9},
        {"receptor_concentration": 1e-11},
        {"sensor": "passive"},
    ],
    ids=["irreversible", "sparse", "passive"],
)
def test_right_engines_pass_where_events_are_rare(monkeypatch, changes):
    monkeypatch.setattr(engine_check, "_MOST_TRANSITIONS", 1e8)
    monkeypatch.setattr(engine_check, "_MOST_JUMPS", 1e4)
    channel = replace(CHANNEL, velocity=30e-6, **changes)
    table = pd.DataFrame(engine_check.check_engines(setup_of(channel, FRAME), seed=1, workers=1))
    assert table.p_value.count() >= 3
    assert table.p_value.min() > 1e-3


@pytest.mark.parametrize(
    ("changes", "rate"),
    [({"k_off": 0, "receptor_concentration": 1e-9}, "k_on"), ({"sensor": "passive"}, "velocity")],
    ids=["irreversible", "passive"],
)
def test_a_wrong_rate_is_caught_there_too(monkeypatch, changes, rate):
    channel = replace(CHANNEL, **changes)
    break_step(monkeypatch, rate, channel)
    first = next(engine_check.check_engines(setup_of(channel, FRAME), seed=1, workers=2))
    assert first["p_value"] < engine_check.FALSE_ALARM / 12


def test_an_engine_that_cannot_serve_says_why(monkeypatch):
    monkeypatch.setattr("particlesim.engine.stride.MAX_STATES", 3)
    monkeypatch.setattr("particlesim.studies.validate.engines._RUNS", 30)
    rows = list(
        engine_check.check_engines(setup_of(Channel(distance=3e-6, length=6e-6), Frame()), 1, 1)
    )
    (row,) = (each for each in rows if each["engine"] == "stride")
    assert row["test"].startswith("cannot serve: its tables") and pd.isna(row["p_value"])


def validated(frame=FRAME, transmitters=()):
    scenario = Scenario(
        channel=CHANNEL,
        frame=replace(frame, data_symbols=20),
        transmitters=transmitters,
        receiver=ReceiverSettings(kind="sequence", candidates="known"),
        run=RunSettings(trials=2),
    )
    return validate(scenario, workers=1)


def test_the_default_sweep_reaches_a_transmitters_own_molecules(quick_validation):
    one = validated(transmitters=[Transmitter(distance=8e-6, molecules=240)]).table
    none = validated(replace(FRAME, molecules=240)).table
    assert one["frame.molecules"].tolist() == [10, 20, 80, 240, 600]
    pd.testing.assert_frame_equal(one.drop(columns="transmitter"), none)


def test_the_default_sweep_scales_unlike_transmitters_alike(quick_validation):
    result = validated(
        replace(FRAME, molecules=480),
        [Transmitter(distance=5e-6), Transmitter(distance=8e-6, molecules=240)],
    )
    first, second = [20, 40, 160, 480, 1200], [10, 20, 80, 240, 600]
    assert result.scenario.sweep == {
        "transmitters.0.molecules": tuple(first),
        "transmitters.1.molecules": tuple(second),
    }
    own = result.table.groupby("transmitter")["frame.molecules"].agg(list)
    assert own.tolist() == [first, second]
    assert "transmitter" in repr(result).splitlines()[1].split()
