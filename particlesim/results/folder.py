"""Result folders: one run each, described by `run.json`, and never silently replaced."""

import itertools
import json
import os
import platform
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from analytic.inputs.errors import InputError
from particlesim.files import write_atomically
from particlesim.scenario.manifest import FORMAT, MANIFEST, read_manifest

_LIBRARIES = ("particlesim", "numpy", "scipy", "numba", "pandas")
_OUTPUT_SUFFIXES = (".csv", ".png", ".pdf", ".gif", ".html", ".json", ".jsonl", ".txt")
_IDENTITY = ("command", "scenario", "details")


class Folder:
    """A result folder that this process has claimed."""

    def __init__(self, path: Path, manifest: dict[str, Any], replaced: list[Path] | None) -> None:
        self.path, self._manifest, self._replaced = path, manifest, replaced

    def begin(self) -> None:
        """Call before the first write. Until then, a run that is to be replaced stays whole."""
        if self._replaced is not None:
            for file in self._replaced:
                file.unlink(missing_ok=True)
            self._replaced = None
            self._write_manifest()

    def finish(self, **findings: object) -> None:
        """Mark the run as whole, by listing its tables and notes in `run.json`."""
        self._manifest |= findings
        self._write_manifest()

    def _write_manifest(self) -> None:
        write_files(self.path, {MANIFEST: (json.dumps(self._manifest, indent=2) + "\n").encode()})


def write_files(path: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        write_atomically(path / name, content)


@contextmanager
def claim(
    path: Path,
    identity: Mapping[str, Any],
    outputs: Sequence[str],
    *,
    overwrite: bool = False,
    inputs: Sequence[Path | None] = (),
) -> Iterator[Folder]:
    """Lock `path` for the run `identity`, which writes files with the stems `outputs`."""
    with locked(path):
        is_same, earlier = _holds(path, identity), _manifest_or_nothing(path)
        stems = {*outputs, *earlier.get("outputs", [])}
        # The disk is asked for each name, since it may take Fit.csv to be fit.csv.
        names = [f"{Path(str(stem)).name}{suffix}" for stem in stems for suffix in _OUTPUT_SUFFIXES]
        in_the_way = [path / name for name in names if os.path.lexists(path / name)]
        if not earlier and (path / MANIFEST).exists():
            in_the_way.append(path / MANIFEST)
        for file in inputs:
            if file and any(other.exists() and file.samefile(other) for other in in_the_way):
                raise InputError(
                    f"Writing to {path} would replace the input {file}. Use another --out."
                )
        if in_the_way and not is_same and not overwrite:
            raise InputError(
                f"{path} holds a different run's {max(in_the_way).name}. "
                "Choose another --out, or add --overwrite to replace it."
            )
        versions = {"python": platform.python_version(), **{n: version(n) for n in _LIBRARIES}}
        manifest = {"format": FORMAT, **identity, "versions": versions, "outputs": list(outputs)}
        yield Folder(path, manifest, None if is_same else in_the_way)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system frees if the process dies."""
    lock = FileLock(path / ".lock", timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {path}. Wait, or use another --out.") from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. Use another --out.") from None
    try:
        yield
    finally:
        lock.release()


def free_folder(name: str, identity: Mapping[str, Any] | None) -> Path:
    """The first of results/NAME, results/NAME-2, ... that is new or holds this same run."""
    stem = re.sub(r"[^\w-]+", "-", name)[:60].strip("-") or "run"
    paths = (Path("results", stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in paths if _is_empty(path) or (identity and _holds(path, identity)))


def _is_empty(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and all(f.name == ".lock" for f in path.iterdir()))


def _manifest_or_nothing(path: Path) -> dict[str, Any]:
    try:
        return read_manifest(path / MANIFEST)
    except InputError:
        return {}


def _holds(path: Path, identity: Mapping[str, Any]) -> bool:
    """Another version of particlesim may give other numbers, so its run is a different one."""
    manifest = _manifest_or_nothing(path)
    same_version = manifest.get("versions", {}).get("particlesim") == version("particlesim")
    # Compared as text, since the order of a sweep's keys orders the rows.
    stored, wanted = (json.dumps([each.get(k) for k in _IDENTITY]) for each in (manifest, identity))
    return same_version and stored == wanted
