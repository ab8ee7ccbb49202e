"""The project's one way to compile with Numba."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache the machine code on disk."""
    # Numba watches only the kernel's own file. Its cache entries are named after the
    # function, so a name that depends on the helpers' files can never be stale.
    function.__qualname__ += "_" + _digest_of_helpers(function)
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, error_model="numpy")(function))
    except RuntimeError:  # no folder is writable: compile anew in each process
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it. It may not allocate or return arrays."""
    # Without the runtime there is no atomic reference counting on arrays in inner loops.
    compile_ = numba.njit(forceinline=True, _nrt=False, error_model="numpy")
    return cast(Function, compile_(function))


def _digest_of_helpers(function: Callable[..., Any]) -> str:
    """Hash every file with compiled code that `function` can reach through imports."""
    files: set[str] = set()
    pending = [function]
    while pending:
        current = pending.pop()
        if (file := inspect.getfile(current)) not in files:
            files.add(file)
            names = current.__globals__.values()
            pending += [name.py_func for name in names if numba.extending.is_jitted(name)]
    return hashlib.sha256(b"".join(sorted(map(_source, files)))).hexdigest()[:8]


@cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()
