"""A new geometry is one class: the one that docs/development.md shows is served everywhere."""

import re
import sys
from dataclasses import fields
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest
from columns import assert_recovered

from analytic.geometry.kinds import GEOMETRIES
from particlesim import fit, load_result, load_scenario, record
from particlesim.scenario.keys import KEYS

from helpers import ROOT

SCENARIO = """
channel = { geometry = "gel", distance = "8 um", leak = "0.2 1/s" }
frame = { symbol_interval = "4.8 s", sampling_interval = "0.8 s", data_symbols = 30 }
receiver = { kind = "sequence", estimate = ["diffusion"] }
run.trials = 4
"""


@pytest.fixture(autouse=True)
def gel(monkeypatch, cli):
    page = (ROOT / "docs/development.md").read_text("utf-8")
    module = ModuleType("gel")
    monkeypatch.setitem(sys.modules, "gel", module)
    exec(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1], vars(module))
    monkeypatch.setitem(GEOMETRIES, "gel", module.Gel)
    for each in fields(module.Gel):
        monkeypatch.setitem(
            KEYS, f"channel.{each.name}", KEYS.get(f"channel.{each.name}", module.Gel)
        )
    Path("s.toml").write_text(SCENARIO)


def test_it_runs_is_sensed_and_is_stored(cli):
    assert cli("run", "s.toml", "--out", "r")[0] == 0
    result = load_result("r")
    assert result.scenario.channel.leak == 0.2
    assert result.table.ber[0] == 0
    assert result.table.diffusion_rmse[0] < 4 * result.table.diffusion_crb[0]


def test_it_is_fitted():
    mine = load_scenario("s.toml", {"frame.molecules": 50000})
    (recording, sent), start = record(mine), mine.channel.changed(diffusion=1e-11)
    found = fit(recording, start, mine.frame, mine.receiver, symbols=sent)
    assert_recovered(found, {"diffusion": 5e-11})


def test_it_is_traced(cli):
    assert cli("trace", "s.toml", "--follow", 20, "--out", "t")[0] == 0
    assert pd.read_csv("t/trajectories.csv").position.max() > 8e-6


@pytest.mark.parametrize("setting", ["channel.k_off=1 1/s", "receiver.estimate=k_off"])
def test_what_it_lacks_is_refused(cli, setting):
    status, _, message = cli("run", "s.toml", "--set", setting)
    assert status == 2
    assert re.search("has no (channel.)?k_off", message)


@pytest.mark.parametrize(
    ("setting", "message"),
    [("channel.distance=1 mm", "0 to 39 um"), ("channel.dt=0.05 s", "above 1")],
)
def test_its_distance_and_time_step_are_checked(cli, setting, message):
    assert message in cli("run", "s.toml", "--set", setting)[2]
