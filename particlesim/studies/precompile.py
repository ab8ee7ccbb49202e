"""On a first run, compile on two cores. Numba compiles one kernel at a time in each process.

So a second process compiles what the run needs last, and leaves it in the cache on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from analytic.numerics.jit import needs_compiling

ENGINE = "engine"  # in place of a receiver's name


@contextmanager
def compiling_ahead(part: str, workers: int | None) -> Iterator[None]:
    """`part` is ENGINE, or a built-in receiver."""
    from particlesim.receiver.trellis.detection import envelope  # which every receiver compiles
    from particlesim.trials.pools import worker_count

    if worker_count(workers) < 2 or not needs_compiling(envelope):
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-m", __name__, part]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            yield
        finally:
            process.kill()  # Numba writes a file of its cache whole or not at all


def _compile(part: str) -> None:
    from analytic import Channel, Frame
    from particlesim.receiver.settings import ReceiverSettings
    from particlesim.scenario.definition import Scenario
    from particlesim.scenario.keys import RunSettings
    from particlesim.sources import observe
    from particlesim.studies.run import run

    if part == ENGINE:
        observe(Channel(), Frame(), [1, 0, 0], source="tally")
    else:
        settings = RunSettings(trials=1, source="gaussian")
        run(Scenario(receiver=ReceiverSettings(kind=part), run=settings))


if __name__ == "__main__":
    _compile(sys.argv[1])
