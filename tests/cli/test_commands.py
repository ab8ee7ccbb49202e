import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("assignment", "fix"),
    [
        ("channel.dt=10 ms", 'channel.dt = "8 ms"'),
        ("channel.dt=0.7 ms", "frame.sampling_interval"),
        ("frame.sampling_interval=5 s", 'interval = "4 s"'),
        ("channel.distance=400 um", "0 to 299 um"),
        ("channel.distance=150", '"150 um"'),
        ("channel.distance=150 s", "converts to m"),
        ("channel.velocity=nan um/s", "finite"),
        ("frame.molecules=nan", "whole number"),
        ("channel.distanse=150 um", "channel.distance"),
        ("molecules=800", "frame.molecules"),
        ("frame.pilots=[0, 0]", "Put a 1"),
        ("frame.data_symbols=1e12", "50,000,000"),
        ("run.trials=0", "from 1"),
        ("run.source=talley", "tally"),
        ("receiver.kind=dfee", "dfe?"),
        ('receiver.candidates=["1 mm"]', "outside the channel"),
        ("frame.molecules", "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_the_key_and_the_fix(cli, assignment, fix):
    status, _, message = cli("run", "base", "--set", assignment)
    assert status == 2
    assert assignment.split("=")[0] in message
    assert fix in message
    assert not Path("results").exists()


def test_a_printed_scenario_can_be_edited_and_run(cli):
    Path("mine.toml").write_text(
        cli("scenarios", "base")[1].replace("# [sweep]", "[sweep]").replace('# "', '"')
    )
    for _ in range(2):
        status, printed, _ = cli("run", "mine.toml", "--set", "run.trials=5")
    assert status == 0
    assert "BER" in printed
    table = pd.read_csv("results/mine/results.csv")
    assert list(table.columns[:10]) == [
        "frame.molecules", "engine", "trials", "bits", "bit_errors",
        "ber", "ber_low", "ber_high", "distance_accuracy", "distance_rmse",
    ]  # fmt: skip
    assert table["frame.molecules"].tolist() == [800, 2400, 6000]
    record = json.loads(Path("results/mine/run.json").read_text())
    assert (record["format"], record["seed"]) == (2, 1)
    cli("run", "mine.toml", "--set", "run.trials=6")
    assert sorted(path.name for path in Path("results").iterdir()) == ["mine", "mine-2"]


@pytest.mark.pdf
def test_paper_shows_the_papers_trends(cli):
    sets = ["--set", "run.trials=200", "--set", "sweep.frame.molecules=[800, 6000]"]
    assert cli("paper", "--out", "p", *sets)[0] == 0
    assert len(list(Path("p").glob("*.png"))) == len(list(Path("p").glob("*.pdf"))) == 5
    for source in ("gaussian", "particle"):
        ber, accuracy, iterations = (
            pd.read_csv(f"p/{name}.csv").set_index(["source", key, "frame.molecules"]).loc[source]
            for name, key in (
                ("ber", "detector"),
                ("accuracy", "pilots"),
                ("iterations", "iteration"),
            )
        )
        assert (ber.ber_low["distance-unaware"] > ber.ber_high["pilot-assisted"]).all()
        assert (ber.ber["pilot-assisted"] > ber.ber["true-distance"]).all()
        accuracy = accuracy.distance_accuracy
        assert accuracy[4, 6000] > accuracy[1, 6000] > accuracy[1, 800]
        assert (iterations.distance_accuracy_low[1] > iterations.distance_accuracy_high[0]).all()
        assert (iterations.ber_reduction[1] > 0).all()


@pytest.mark.parametrize("arguments", [["--help"], ["run", "base", "--set", "frame.pilots=[0]"]])
def test_help_and_mistakes_do_not_load_the_slow_libraries(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "particlesim", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr
    assert " typer\n" in imports
    assert " numba\n" not in imports
    assert " matplotlib\n" not in imports


def test_a_readers_warning_is_not_repeated_as_a_note(cli, no_figures):
    rows = [f"{t / 4},5,{(t // 4) % 2 + 0.01 * (t % 3)}" for t in range(100)]
    Path("log.csv").write_text("\n".join(["time (s),X (MM),signal", *rows]))
    options = "--symbol-interval=1 s", "--pilots=10101010", "--symbols=20"
    status, printed, warned = cli("decode", "log.csv", *options)
    assert (status, (printed + warned).count("was read as the")) == (0, 1)
