"""On a first run, compile on two cores. Numba compiles one kernel at a time in each process.

So while the first compiles the engine, a second compiles the receiver into the cache on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from analytic.numerics.jit import needs_compiling


@contextmanager
def compiling_ahead(kind: str, workers: int | None) -> Iterator[None]:
    """`kind` names a built-in receiver."""
    from particlesim.receiver.trellis.detection import envelope  # which every receiver compiles
    from particlesim.trials.pools import worker_count

    if worker_count(workers) < 2 or not needs_compiling(envelope):
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-m", __name__, kind]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()  # Numba writes a file of its cache whole or not at all


def _compile(kind: str) -> None:
    from particlesim.receiver.settings import ReceiverSettings
    from particlesim.scenario.definition import Scenario
    from particlesim.scenario.keys import RunSettings
    from particlesim.studies.run import run

    settings = RunSettings(trials=1, source="gaussian")
    run(Scenario(receiver=ReceiverSettings(kind=kind), run=settings))


if __name__ == "__main__":
    _compile(sys.argv[1])
