"""What users stored with a released version still opens, whole."""

import json
import shutil

import pandas as pd
import pytest

from particlesim import draw, load_result, load_scenario
from particlesim.study.schema import to_document

from helpers import ROOT

FOLDERS = sorted(ROOT.glob("tests/stored/format-*/*"))


@pytest.mark.parametrize(
    "folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}"
)
def test_a_stored_folder_opens_and_draws(folder):
    record, result = json.loads((folder / "run.json").read_text()), load_result(folder)
    today = to_document(load_scenario(folder / "run.json"))
    for key, stored in record["scenario"].items():
        assert (today[key] | stored if isinstance(stored, dict) else stored) == today[key]
    for name in record["tables"]:
        pd.testing.assert_frame_equal(result.tables[name], pd.read_csv(folder / f"{name}.csv"))
    assert draw(result)


def test_a_newer_format_is_refused_and_kept(cli, tmp_path):
    shutil.copytree(FOLDERS[0], "r")
    record = tmp_path / "r/run.json"
    record.write_text(record.read_text().replace('"format": 1', '"format": 99'))
    assert "Update particlesim" in cli("plot", "r")[2]
    assert cli("run", "base", "--out", "r")[0] == 2
    assert '"format": 99' in record.read_text()
