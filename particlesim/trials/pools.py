"""Where batches run: on local threads, or on a Dask cluster."""

import hashlib
import os
import re
import ssl
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import analytic
from analytic.inputs.checks import whole
from analytic.inputs.errors import InputError
from particlesim.trials.batch import Batch, run_batch
from particlesim.trials.scores import Sums

Pending = Callable[[], list[Sums]]  # waits for a batch's sums


class Pool(Protocol):
    is_local: bool

    @property
    def size(self) -> int:
        """How many batches can run at once."""

    def submit(self, batch: Batch) -> Pending: ...

    def close(self) -> None: ...


class DaskCluster(Protocol):
    """A LocalCluster, a SLURMCluster or the like."""

    @property
    def scheduler_address(self) -> str: ...


def open_pool(workers: int | None, scheduler: str | DaskCluster | None) -> Pool:
    if scheduler is None:
        return _Threads(worker_count(workers))
    if workers is not None:
        raise InputError("With --scheduler, the cluster sets the workers. Leave --workers out.")
    return _Cluster(scheduler)


def worker_count(workers: int | None) -> int:
    if workers is not None:
        return whole("--workers", workers, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def code_stamp() -> str:
    """Names everything that the sums depend on besides the scenario."""
    folders = Path(analytic.__file__).parent, Path(__file__).parent.parent
    sources = sorted(file.read_text("utf-8") for each in folders for file in each.rglob("*.py"))
    digest = hashlib.sha256("".join(sources).encode()).hexdigest()[:10]
    return f"particlesim {version('particlesim')} (source {digest}) with NumPy {version('numpy')}"


class _Threads:
    is_local = True

    def __init__(self, size: int) -> None:
        self.size, self._executor = size, ThreadPoolExecutor(size)

    def submit(self, batch: Batch) -> Pending:
        return self._executor.submit(run_batch, batch).result

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)


class _Cluster:
    is_local = False

    def __init__(self, scheduler: str | DaskCluster) -> None:
        address = _address_of(scheduler)
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In particlesim's folder, run: "
                f'{sys.executable} -m pip install ".[cluster]"'
            ) from None
        self._address, self._submitted = address, 0
        self._killed = distributed.KilledWorker
        self._lost = (CancelledError, OSError, distributed.KilledWorker)
        try:
            # A cluster object brings its own certificates, and outlives this client.
            self._client: Any = distributed.Client(scheduler, timeout=5, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise _unreachable(address, error) from None
        try:
            self._check_workers()
        except InputError:
            self.close()
            raise
        self.size = self._threads()

    def submit(self, batch: Batch) -> Pending:
        self._submitted += 1
        if self._submitted % 100 == 0:  # workers come and go
            self.size = self._guarded(self._threads)
        future = self._guarded(
            lambda: self._client.submit(_run_checked, code_stamp(), batch, pure=False)
        )

        def wait() -> list[Sums]:
            error = self._guarded(future.exception)
            is_own_error = future.status == "error" and not isinstance(error, self._killed)
            if is_own_error:  # whatever its type
                return list(future.result())
            return list(self._guarded(future.result))

        return wait

    def close(self) -> None:
        self._client.close()

    def _guarded(self, call: Callable[[], Any]) -> Any:
        try:
            return call()
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, self._lost) or self._client.status != "running":
                raise ConnectionError(f"The cluster at {self._address} was lost") from None
            raise

    def _threads(self) -> int:
        return max(int(sum(self._client.nthreads().values())), 4)

    def _check_workers(self) -> None:
        stamps = self._client.run(code_stamp, on_error="return")
        for worker, stamp in stamps.items():
            if stamp != code_stamp():
                raise _other_version(f"The worker {worker}", stamp, code_stamp())
        if not stamps:
            print(f"Waiting for workers to join {self._address} ...", file=sys.stderr)


def _address_of(scheduler: object) -> str:
    if isinstance(scheduler, str):
        if re.fullmatch(r"(tcp|tls)://\S+:\d{1,5}", scheduler):
            return scheduler
        raise InputError(f"--scheduler is {scheduler!r}. Give an address like tcp://HOST:8786.")
    if isinstance(address := getattr(scheduler, "scheduler_address", None), str):
        return address
    raise InputError(
        f"scheduler is a {type(scheduler).__name__}. Give a Dask cluster, such as a LocalCluster, "
        "or an address like tcp://HOST:8786."
    )


def _unreachable(address: str, error: Exception) -> InputError:
    # Dask raises TypeError if it has no certificates, and the others if it cannot use them.
    unusable = (TypeError, FileNotFoundError, PermissionError, ssl.SSLError)
    if address.startswith("tls://") and any(
        isinstance(each, unusable) for each in (error, error.__cause__)
    ):
        return InputError(
            f"{address} needs TLS certificates, but Dask has none that it can use there. Name "
            "their files in Dask's settings distributed.comm.tls.ca-file, "
            "distributed.comm.tls.client.cert and distributed.comm.tls.client.key, as "
            "docs/long-runs.md shows."
        )
    return InputError(
        f"No Dask scheduler answers at {address}. Start one as docs/long-runs.md shows, "
        "or check the address."
    )


def _run_checked(wanted: str, batch: Batch) -> list[Sums]:
    """Checked again for each batch, since a worker may join during the run."""
    if code_stamp() != wanted:
        raise _other_version("A worker", code_stamp(), wanted)
    return run_batch(batch)


def _other_version(who: str, theirs: object, ours: str) -> InputError:
    has = theirs if isinstance(theirs, str) else "no working particlesim of this version"
    return InputError(f"{who} has {has}, but this is {ours}. Install the same on both.")
