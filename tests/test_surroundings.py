"""A user's files, settings, disk and processor neither crash a command nor change its result."""

import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version

from analytic.numerics.jit import kernel
from particlesim import load_scenario, simulate

from helpers import ROOT

ENTRY = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["particlesim"]
CONSOLE_SCRIPT = ["-c", "from {0} import {1}; {1}()".format(*ENTRY.split(":"))]


def python(*arguments, folder, **variables):
    command, environment = [sys.executable, *map(str, arguments)], os.environ | variables
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("route", "status"),
    [(CONSOLE_SCRIPT, 2), (["-m", "particlesim"], 2), (["-c", "from particlesim import run"], 1)],
)
def test_a_users_own_analytic_is_named(tmp_path, route, status):
    (tmp_path / "analytic.py").write_text("")
    done = python(*route, "scenarios", folder=tmp_path)
    assert done.returncode == status
    assert "analytic.py hides the package `analytic`" in done.stderr
    assert ("Traceback" in done.stderr) == (status == 1)


def test_a_notebooks_backend_and_a_users_matplotlibrc(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-2/preview", tmp_path / "r")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: qtagg\n")
    backend = "module://matplotlib_inline.backend_inline"
    done = python(*CONSOLE_SCRIPT, "plot", "r", folder=tmp_path, MPLBACKEND=backend, PATH="")
    assert done.returncode == 0, done.stderr
    assert {".png", ".pdf"} <= {file.suffix for file in (tmp_path / "r").iterdir()}


@pytest.mark.parametrize(
    ("command", "output"),
    [
        (["fit", "tracer-column"], "fit.csv"),
        (["decode", "--symbol-interval=12 s", "--pilots=10", "--symbols=20"], "decisions.csv"),
    ],
)
def test_an_input_is_kept_on_a_disk_that_ignores_case(cli, command, output):
    recording = Path(shutil.copy(ROOT / "tests/stored/format-1/record/trace.csv", output.title()))
    before = recording.read_bytes()
    if not Path(output).exists():
        os.link(recording, output)  # one file under both names, as such a disk has it
    status, _, message = cli(*command, recording, "--out", ".", "--overwrite")
    assert (status, "would replace the input" in message) == (2, True)
    assert recording.read_bytes() == before


def test_the_true_bits_are_kept_there_too(cli):
    record = ROOT / "tests/stored/format-1/record"
    truth = Path(shutil.copy(record / "sent.txt", "Bits.txt"))
    if not Path("bits.txt").exists():
        os.link(truth, "bits.txt")
    frame = ["--symbol-interval=12 s", "--pilots=10", "--symbols=5"]
    status, _, message = cli(
        "decode", record / "trace.csv", *frame, "--truth", truth, "--out", ".", "--overwrite"
    )
    assert (status, "would replace the input Bits.txt" in message) == (2, True)


def test_the_documented_dask_commands_listen_on_this_machine_alone():
    manual = (ROOT / "docs/long-runs.md").read_text("utf-8").replace("\\\n", "")
    commands = [line for line in manual.splitlines() if line.startswith("dask ")]
    assert len(commands) == 2
    for command in commands:
        assert "--host 127.0.0.1 " in command
        assert "--dashboard-address 127.0.0.1:" in command


def test_the_lowest_versions_are_pinned_above_those_that_fail(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    requirements = runpy.run_path(ROOT / "scripts/versions.py")["requirements"](is_lowest=True)
    pins = dict(each.split("==") for each in requirements)
    failing = {
        "scipy": "1.14.1",
        "pint": "0.24",
        "typer": "0.17.5",
        "openpyxl": "3.1",
        "pandas": "2.2.1",
    }
    for name, version in failing.items():
        assert Version(pins[name]) > Version(version)


DAMAGE = {
    "empty index": ("*.nbi", lambda data: b""),
    "cut code": ("*.nbc", lambda data: data[: len(data) // 2]),
    "zeros in the code": ("*.nbc", lambda data: data[:1000] + bytes(500) + data[1500:]),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_cache_is_rebuilt(tmp_path, name):
    (tmp_path / "doubling.py").write_text("def twice(x):\n    return 2 * x\n")

    def called():
        compiled = kernel(runpy.run_path(tmp_path / "doubling.py", run_name="__main__")["twice"])
        assert compiled(21) == 42
        return compiled._dispatcher.stats

    pattern, damage = DAMAGE[name]
    (file,) = Path(called().cache_path).glob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [len(called().cache_hits) for _ in range(2)] == [0, 1]


def test_seeded_counts_survive_another_processors_rounding(monkeypatch):
    """Across a duct, targets are equally likely by symmetry, but for the last bits of P^M."""
    shorter = {
        "channel.distance": "20 um",
        "channel.length": "30 um",
        "receiver.candidates": "known",
    }
    point = load_scenario("duct", shorter).points[0]
    releases = point.frame.releases([1, 1, 1], point.channel.dt)

    def counts():
        options = {"sample_every": 500, "samples": 90, "engine": "stride", "seed": 1}
        return simulate(point.channel.chain(), releases, **options).tolist()

    def rounded_otherwise(matrix, steps, exact=np.linalg.matrix_power):
        return exact(matrix, steps) * (
            1 + 1e-15 * np.random.default_rng(1).normal(size=matrix.shape)
        )

    here = counts()
    monkeypatch.setattr(np.linalg, "matrix_power", rounded_otherwise)
    assert counts() == here
    assert sum(here) > 0
