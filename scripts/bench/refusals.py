"""Sizes past a limit, against `run base`. Each must be refused under a cap on memory."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from bench.commands import command
from bench.timing import Row, medians

CAP = 2 * 2**30  # bytes of address space
SLOWEST = 3  # that are reported
CELLS, CROSS = "channel.dx=1um", "channel.dx=1um channel.dy=1um"
WEIGHTED = "receiver.candidates=known run.estimator=importance"
# Words with "=" are settings, and the names of FILES stand for those files.
CASES = {
    "cells": f"run base channel.length=2000001um {CELLS}",
    "cells, 1000×": f"run base channel.length=2000001mm {CELLS}",
    "cells in 2-D": f"run base channel.height=6667um {CROSS}",
    "cells in 3-D": f"run base channel.height=82um channel.width=82um {CROSS}",
    "cells of a pipe": f"run pipe channel.length=500001um {CELLS}",
    "rings, 1000×": "run pipe channel.dy=1e-15m",
    "shells": "run sphere channel.growth=1e-4 channel.dx=1nm",
    "steps a sample": "run base channel.dt=2ns",
    "samples": "run base frame.data_symbols=10000000",
    "samples with the guard": "run base frame.data_symbols=9999998 receiver.kind=sequence",
    "molecules of step": "run base frame.molecules=100000001 run.source=step",
    "states of stride": f"run base channel.length=1999000um {CELLS} run.source=stride",
    "states of step": f"run base channel.length=1960000um {CELLS} run.source=step",
    "table of tally": "run base channel.sensor=passive channel.receiver_length=200um "
    "frame.data_symbols=100000 run.source=tally",
    "importance sampling": f"run base {WEIGHTED} frame.data_symbols=2000000",
    "taps through events": "run pump-surge run.source=gaussian frame.data_symbols=201000",
    "rows of trajectories": "trace --follow 100000 frame.molecules=100000",
    "moves of trajectories": "trace --follow 100000 frame.molecules=100000 channel.dx=0.1um",
    "points of a sweep": "run points.toml",
    "joint symbols": "run joint.toml",
    "events": "run events.toml",
    "rows of a recording": "fit base rows.csv",
}
FILES = {
    "points.toml": '[sweep]\n"frame.molecules" = { from = 1, to = 1e9, count = 100000 }\n'
    '"run.seed" = { from = 1, to = 1e9, count = 100000 }\n',
    "joint.toml": '[frame]\nmodulation = "csk"\norder = 256\n[receiver]\nkind = "sequence"\n'
    + "".join(f'[[transmitters]]\ndistance = "{50 + 10 * n} um"\n' for n in range(12)),
    "events.toml": "".join(
        f'[[events]]\nat = "{12 * n} s"\nset = {{ "channel.k_off" = "{2 + n % 2} 1/s" }}\n'
        for n in range(1001)
    ),
    "rows.csv": "time (s),signal\n" + "1,1\n" * 2_000_001,
}


def _cap_memory() -> None:
    import resource  # which Windows lacks

    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))


def refused(case: str, folder: Path) -> float:
    """The seconds that it took. Raises unless it ends with status 2 and a plain message."""
    words = [str(folder / word) if word in FILES else word for word in case.split()]
    words = [f"--set={word}" if "=" in word else word for word in words]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "particlesim", *words, "--out", str(folder / "out"), "--overwrite"],
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
        preexec_fn=_cap_memory if sys.platform == "linux" else None,
        check=False,
    )
    if done.returncode != 2 or "Error: " not in done.stderr or "Traceback" in done.stderr:
        raise RuntimeError(f"{case} ended with status {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - start


def measure() -> Iterator[Row]:
    (base,) = medians(command("base"), rounds=3)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in FILES.items():
            (folder / file).write_text(text)
        times = {what: refused(case, folder) for what, case in CASES.items()}
    for what in sorted(times, key=times.__getitem__, reverse=True)[:SLOWEST]:
        ratio = f"{times[what] / base:.1f}× run base"
        yield Row(f"refusal: {what}", f"{times[what]:.1f} s", ratio, "≤ 1.5")
