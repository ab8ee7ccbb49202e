import time
from pathlib import Path

import pytest

from analytic import InputError
from particlesim import Scenario, load_result, load_scenario, progress

TEXT = """
[receiver]
candidates = "known"
[run]
trials = 2
[sweep]
"channel.distance" = { from = "60 um", to = "120 um", count = 4 }
[[sweep.together]]
"frame.molecules" = { from = 100, to = 900, count = 3, scale = "log" }
frame.data_symbols = [10, 20, 30]
"""


def test_ranges_and_keys_that_vary_together_run_and_are_stored(cli):
    Path("s.toml").write_text(TEXT)
    assert cli("run", "s.toml", "--out", "r")[0] == 0
    result = load_result("r")
    rows = result.table[["channel.distance", "frame.molecules", "bits"]].to_numpy().tolist()
    pairs = [(100, 20), (300, 40), (900, 60)]
    assert rows == [[d, *pair] for d in (60e-6, 80e-6, 100e-6, 120e-6) for pair in pairs]
    assert result.scenario.points == load_scenario("s.toml").points
    assert all(p.receiver.candidates == (p.channel.distance,) for p in result.scenario.points)
    assert len(load_scenario("s.toml", {"frame.molecules": 5}).points) == 12


def test_words_can_be_swept_beside_numbers():
    scenario = Scenario(
        sweep={"channel.dx": [2e-6, "auto"], "receiver.candidates": ["known", [1e-4]]}
    )
    assert scenario.sweep == {
        "channel.dx": (2e-6, "auto"),
        "receiver.candidates": ("known", (1e-4,)),
    }
    assert [point.channel.advection for point in scenario.points] == ["upwind"] * 2 + [
        "central"
    ] * 2


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"frame.molecules": {"from": 1, "to": 3}}, "needs from, to and count"),
        ({"frame.molecules": {"from": 1, "to": 3, "count": 9}}, "Lower its count"),
        ({"channel.velocity": {"from": 0, "to": 1e-5, "count": 3, "scale": "log"}}, "above zero"),
        ({"together": [{"frame.molecules": [1, 2], "run.seed": [1]}]}, "equally many"),
        ({"run.seed": [1], "together": [{"frame.molecules": [1], "run.seed": [2]}]}, "swept twice"),
        ({"run.seed": [1, 1]}, "twice"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, message):
    with pytest.raises(InputError, match=message):
        Scenario(sweep=sweep)


def test_progress_is_shown_without_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_INTERVAL", 0.01)
    printed = ""
    with progress.showing(), progress.stage("Outer"), progress.stage("Checking", 97_000) as inner:
        inner.done, deadline = 12, time.monotonic() + 30
        while "Checking: 12 of 97,000" not in printed and time.monotonic() < deadline:
            printed += capsys.readouterr().err
    assert "Checking: 12 of 97,000" in printed
