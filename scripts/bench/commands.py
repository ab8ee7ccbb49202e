"""Whole commands on all cores, against `run base`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.timing import Job, Row, medians

CASES = {"fine-1d": 4, "chip-2d": 5, "duct-3d": 15, "ramp-2d": 8}  # with their targets
LIBRARIES = "import numpy, scipy, numba, pandas, matplotlib, pint, simpy, typer, rich"
RARE = ["receiver.candidates=known", "run.estimator=importance", "run.target_width=0.2"]


def command(scenario: object, *settings: str, peaks: list[float] | None = None) -> Job:
    """Each call adds its peak memory in GB to `peaks`, where the system tells it."""

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            words = ["-m", "particlesim", "run", str(scenario), "--out", folder]
            words += [f"--set={each}" for each in settings]
            quiet = subprocess.DEVNULL
            process = subprocess.Popen([sys.executable, *words], stdout=quiet, stderr=quiet)
            if peaks is not None and sys.platform == "linux":
                _, process.returncode, usage = os.wait4(process.pid, 0)
                peaks.append(usage.ru_maxrss / 1e6)
            if process.wait():
                raise RuntimeError(f"{' '.join(words)} failed.")

    return job


def measure() -> Iterator[Row]:
    imports, start = medians(
        lambda: subprocess.run([sys.executable, "-c", LIBRARIES], check=True),
        command("base", "run.trials=1"),
        rounds=3,
    )
    yield Row("run base, one trial", f"{start:.1f} s", f"{start / imports:.1f}× imports", "≤ 2.5")

    cases = Path(__file__).parent / "cases"
    runs: dict[str, tuple[int, list[str]]] = {
        name: (target, [str(cases / f"{name}.toml")]) for name, target in CASES.items()
    }
    runs["BER 1.7e-12 to ±10%"] = 10, ["base", "frame.molecules=32000", *RARE]
    runs["sphere"] = 3, ["sphere"]
    peaks: dict[str, list[float]] = {name: [] for name in runs}
    jobs = (command(*words, peaks=peaks[name]) for name, (_, words) in runs.items())
    base, *times = medians(command("base"), *jobs, rounds=1)
    yield Row("run base", f"{base:.1f} s", "1")
    for (name, (target, _)), time in zip(runs.items(), times, strict=True):
        memory = f", {max(peaks[name]):.1f} GB" if peaks[name] else ""
        yield Row(name, f"{time:.1f} s{memory}", f"{time / base:.1f}× run base", f"≤ {target}")
