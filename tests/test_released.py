"""A program written against a release keeps working: its names, arguments and flags stay."""

import json

import pytest

from particlesim import RunSettings, Scenario, load_scenario, run

from helpers import ROOT
from surface import surface

SCENARIOS = """adaptive-link base distance drifting-receiver duct lingering paper pump-surge
receivers receptor-wear sensing slow-unbinding tracer-column tradeoff"""


@pytest.mark.parametrize("pinned", sorted(ROOT.glob("tests/released/*.json")), ids=lambda p: p.stem)
def test_released_names_arguments_and_flags_stay(pinned):
    released, today = json.loads(pinned.read_text("utf-8")), surface()
    assert released.keys() - today.keys() == set()
    for name, arguments in released.items():
        for argument, (place, default) in arguments.items():
            now_place, now_default = today[name][argument]
            assert place in (None, now_place), (name, argument)
            assert default in ("required", now_default), (name, argument)
        added = today[name].keys() - arguments.keys()
        if not name.startswith("a ") or "." in name:
            assert [each for each in added if today[name][each][1] == "required"] == [], name


def test_released_options_of_run_stay(tmp_path):
    options = {"workers": 1, "scheduler": None, "receivers": {}, "overwrite": True}
    result = run(Scenario(run=RunSettings(trials=1)), out=tmp_path, progress=False, **options)
    assert result.folder == tmp_path


@pytest.mark.parametrize("name", SCENARIOS.split())
def test_released_scenarios_stay(name):
    assert load_scenario(name).name == name
