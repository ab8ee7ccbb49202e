"""What users stored with a released version still opens, whole."""

import json
import math
import shutil
from operator import attrgetter
from pathlib import Path

import pandas as pd
import pytest

from analytic import InputError
from particlesim import draw, load_result, load_scenario
from particlesim.scenario.writing import to_document

from helpers import ROOT

FOLDERS = sorted(ROOT.glob("tests/stored/format-*/*"))


@pytest.mark.parametrize(
    "folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}"
)
def test_a_stored_folder_opens_and_draws(folder):
    record, result = json.loads((folder / "run.json").read_text()), load_result(folder)
    if "scenario" in record:
        today = to_document(load_scenario(folder / "run.json"))
        for key, stored in record["scenario"].items():
            assert (today[key] | stored if isinstance(stored, dict) else stored) == today[key]
    for file in folder.glob("*.csv"):
        pd.testing.assert_frame_equal(result.tables[file.stem], pd.read_csv(file))
    for file in folder.glob("*.txt"):
        assert "".join(map(str, result.tables[file.stem].symbol)) == "".join(
            file.read_text().split()
        )
    if result.command == "fit":
        found = result.tables["parameters"].set_index("parameter").to_dict("index")
        assert found == json.loads((folder / "fit.json").read_text())
    if (record["format"], result.command) == (1, "decode"):
        with pytest.raises(InputError, match="holds only the bits"):
            draw(result)
    else:
        assert draw(result) or result.command == "record"


REPEATED = [
    folder
    for folder in ROOT.glob("tests/stored/format-2/*")
    if folder.name.startswith(("run", "preview", "trace-", "validate-"))
]
UNCHANGED = ["transmitter", "trials", "bits", "bit_rate", "peak_time", "peak_count"]


@pytest.mark.parametrize("folder", sorted(REPEATED), ids=lambda folder: folder.name)
def test_a_stored_folder_is_repeated_with_its_settings_and_columns(
    folder, cli, no_figures, quick_validation
):
    shutil.copytree(folder, "stored")
    assert cli("rerun", "stored", "--out", "again")[0] == 0
    stored, again = load_result("stored"), load_result("again")
    assert again.scenario.points == stored.scenario.points
    for chosen, point in zip(stored.chosen, again.scenario.points, strict=False):
        for key in chosen.keys() - {*stored.scenario.sweep, "frame.guard_symbols"}:  # in bit_rate
            value = attrgetter(key)(point)
            value = list(value) if isinstance(value, tuple) else value
            assert value == chosen[key] or math.isclose(value, chosen[key]), key
    for name, table in stored.tables.items():
        assert set(table) <= set(again.tables[name])
        columns = [column for column in table if column in UNCHANGED or "." in column]
        if columns:
            pd.testing.assert_frame_equal(again.tables[name][columns], table[columns])


SHORT = ["--set=frame.pilots=[1,0,1,1,0,0,1,0,1,1,1,0]", "--set=frame.data_symbols=8"]
RECORDING = ROOT / "tests/stored/format-1/record/trace.csv"
MEASURING = {
    "record": SHORT,
    "decode": [RECORDING, "--symbol-interval=12 s", "--pilots=101100101110", "--symbols=20"],
    "fit": ["base", RECORDING, *SHORT, "--set=receiver.estimate=velocity"],
}


@pytest.mark.pdf
@pytest.mark.parametrize("command", MEASURING)
def test_a_command_takes_up_its_format_1_folder_and_is_redrawn_like_any(cli, command):
    shutil.copytree(ROOT / "tests/stored/format-1" / command, "r")
    status, printed, _ = cli(command, *MEASURING[command], "--out", "r")
    pictures = {file: file.read_bytes() for file in Path("r").glob("*.png")}
    for file in pictures:
        file.unlink()
    assert (status, printed) == cli("plot", "r")[:2] == (0, printed)
    assert pictures == {file: file.read_bytes() for file in Path("r").glob("*.png")}
    assert bool(pictures) == (command != "record")
    assert cli("rerun", "r")[0] == (0 if command == "record" else 2)


def test_a_newer_format_is_refused_and_kept(cli, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1/run", "r")
    record = tmp_path / "r/run.json"
    record.write_text(record.read_text().replace('"format": 1', '"format": 99'))
    assert "Update particlesim" in cli("plot", "r")[2]
    assert cli("run", "base", "--out", "r")[0] == 2
    assert '"format": 99' in record.read_text()


def test_a_table_that_was_cut_short_is_warned_of(cli):
    cli("record", *SHORT, "--out", "r")
    Path("r/sent.txt").write_text("1011")
    assert "sent.txt has 4 rows, not the 20 written" in cli("plot", "r")[2]
