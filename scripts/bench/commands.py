"""Whole commands on all cores, against `run base`."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.timing import Job, Row, medians

CASES = Path(__file__).parent / "cases"
LIBRARIES = "import numpy, scipy, numba, pandas, matplotlib, pint, simpy, typer, rich"
RARE = ["receiver.candidates=known", "run.estimator=importance", "run.target_width=0.2"]
RUNS: dict[str, tuple[int, Path | str, list[str]]] = {  # the target, the scenario and its changes
    "fine-1d": (4, CASES / "fine-1d.toml", []),
    "chip-2d": (4, CASES / "chip-2d.toml", []),
    "duct-3d": (15, CASES / "duct-3d.toml", []),
    "ramp-2d": (8, CASES / "ramp-2d.toml", []),
    "csk-64, 100 frames": (10, CASES / "csk-64.toml", ["run.trials=100"]),
    "eight-transmitters, 100 frames": (10, CASES / "eight-transmitters.toml", ["run.trials=100"]),
    "pipe-fast-flow, 1,000 frames": (8, CASES / "pipe-fast-flow.toml", ["run.trials=1000"]),
    "an absorbing pipe": (4, "pipe", ["channel.sensor=absorbing"]),
    "sphere": (3, "sphere", []),
    "BER 1.7e-12 to ±10%": (10, "base", ["frame.molecules=32000", *RARE]),
}


def command(
    scenario: object, *settings: str, peaks: list[float] | None = None, name: str = "run"
) -> Job:
    """Each call adds its peak memory in GB to `peaks`, where the system tells it."""

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            words = ["-m", "particlesim", name, str(scenario), "--out", folder]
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

    peaks: dict[str, list[float]] = {name: [] for name in RUNS}
    jobs = (command(each, *words, peaks=peaks[name]) for name, (_, each, words) in RUNS.items())
    base, *times = medians(command("base"), *jobs, rounds=3)
    yield Row("run base", f"{base:.1f} s", "1")
    for (name, (target, _, _)), time in zip(RUNS.items(), times, strict=True):
        memory = f", {max(peaks[name]):.1f} GB" if peaks[name] else ""
        yield Row(name, f"{time:.1f} s{memory}", f"{time / base:.1f}× run base", f"≤ {target}")


def paper(*options: str, is_cold: bool) -> Job:
    """A cold one has an empty cache of kernels."""

    def job() -> None:
        with tempfile.TemporaryDirectory() as folder:
            cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"} if is_cold else {}
            words = [sys.executable, "-m", "particlesim", "paper", "--out", f"{folder}/out"]
            subprocess.run(
                [*words, *options], env=os.environ | cache, check=True, capture_output=True
            )

    return job


def measure_compiling() -> Iterator[Row]:
    """What a first `paper` takes beyond a later one. With one worker, one process compiles."""
    jobs = (
        paper(*each, is_cold=is_cold) for each in ([], ["--workers=1"]) for is_cold in (False, True)
    )
    warm, cold, warm_alone, cold_alone = medians(*jobs, rounds=1)
    share = (cold - warm) / (cold_alone - warm_alone)
    yield Row("compiling for paper", f"{cold - warm:.1f} s", f"{share:.2f}× on one core", "< 1")
