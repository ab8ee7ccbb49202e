"""The project's one way to compile with Numba."""

import hashlib
import inspect
import pickle
import sys
import traceback
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
# `fastmath` is set, since a function would else inherit it from whichever caller came first.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": False}
# Without the runtime there is no atomic reference counting on arrays in inner loops. Without an
# entry for Python, a helper compiles sooner.
_HELPER = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache the machine code on disk."""
    return cast(Function, _Compiled(function, nogil=True, cache=True))


def brief(function: Function) -> Function:
    """A kernel that keeps the GIL, since to get that back would take longer than its work."""
    return cast(Function, _Compiled(function, cache=True))


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. It may not allocate or return arrays."""
    return cast(Function, _Compiled(function, **_HELPER))


def fused(function: Function) -> Function:
    """As `inline`, with fused multiply–adds, so that its last digit depends on the processor."""
    return cast(Function, _Compiled(function, **_HELPER, fastmath={"contract"}))


def is_compiling() -> bool:
    """Whether any thread is compiling a kernel, rather than loading it from the cache."""
    return any(
        frame.f_code.co_name == "compile_extra"  # Numba's entry to its compiler
        for newest in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(newest)
    )


def needs_compiling(function: Callable[..., Any]) -> bool:
    """Whether the cache on disk lacks this kernel, but could hold it."""
    files = getattr(cast(_Compiled, function)._dispatcher._cache, "_cache_file", None)
    return isinstance(files, _CheckedCache) and files.is_empty()


@contextmanager
def compiling_timed(report: Callable[[float], object]) -> Iterator[None]:
    """At the end, `report` gets any seconds spent within on compiling or loading kernels."""
    from numba.core import event

    with event.install_timer("numba:compiler_lock", report):
        yield


class _Compiled:
    """Loads Numba only when called, so that a module with kernels is quick to import."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        self.function, self._options = function, options

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees this object when another kernel calls it."""
        return self._dispatcher._numba_type_

    @cached_property
    def _for_python(self) -> Any:
        if not self._options.get("no_cpython_wrapper"):
            return self._dispatcher
        return _Compiled(self.function, **self._options | {"no_cpython_wrapper": False})._dispatcher

    @cached_property
    def _dispatcher(self) -> Any:
        from numba import njit

        # Numba watches only the kernel's own file. Its cache entries are named after the
        # function, so a name that depends on the helpers' files can never be stale.
        self.function.__qualname__ = f"{self.function.__name__}_{_digest_of_helpers(self.function)}"
        try:
            dispatcher = njit(**_OPTIONS | self._options)(self.function)
        except RuntimeError:  # no folder is writable: compile anew in each process
            return njit(**_OPTIONS | self._options | {"cache": False})(self.function)
        if hasattr(getattr(dispatcher, "_cache", None), "_cache_file"):
            dispatcher._cache._cache_file = _CheckedCache(dispatcher._cache._cache_file)
        return dispatcher


class _CheckedCache:
    """Numba's cache files with a checksum, so that damaged ones are compiled again."""

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        try:
            if (entry := self._files.load(key)) is None:
                return None
            checksum, code = entry
            if checksum == _checksum(key, code):
                return pickle.loads(code)
        except Exception:  # unpickling damaged bytes can raise anything
            pass
        self.flush()
        return None

    def save(self, key: Any, compiled: Any) -> None:
        code = self._files._dump(compiled)
        with suppress(Exception):  # a cache that cannot be written only costs time
            self._files.save(key, (_checksum(key, code), code))

    def is_empty(self) -> bool:
        with suppress(Exception):
            return not self._files._load_index()
        return True

    def flush(self) -> None:
        with suppress(OSError):
            self._files.flush()


def _checksum(key: Any, code: bytes) -> int:
    """Of the argument types too: two processes may save different ones to the same file."""
    return zlib.crc32(code, zlib.crc32(str(key[0]).encode()))


def _digest_of_helpers(function: Callable[..., Any]) -> str:
    """Hash every file with compiled code that `function` can reach through imports."""
    files: set[str] = set()
    pending = [function]
    while pending:
        current = pending.pop()
        if (file := inspect.getfile(current)) not in files:
            files.add(file)
            names = current.__globals__.values()
            pending += [name.function for name in names if isinstance(name, _Compiled)]
    return hashlib.sha256(b"".join(sorted(map(_source, files)))).hexdigest()[:8]


@cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()
