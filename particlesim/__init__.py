"""Exact particle engines, receivers and studies for molecular sensing and communication."""

import lazy_loader

# The exports are listed in __init__.pyi and load on first use, so Numba starts only when needed.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
