"""Exact particle engines, receivers and studies for molecular sensing and communication."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import lazy_loader

# The exports are listed in __init__.pyi and load on first use, so Numba starts only when needed.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in __all__:
        _require_own_analytic()
    return _load(name)


def _require_own_analytic() -> None:
    found = Path(getattr(find_spec("analytic"), "origin", None) or "analytic")
    if not (found.name == "__init__.py" and found.with_name("geometry").is_dir()):
        raise ImportError(
            f"{found} hides the package `analytic`, which is part of particlesim. "
            "Rename yours, or start Python in another folder."
        )
