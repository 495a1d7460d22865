"""Spatial fish-stock assessment and management strategy evaluation with xarray.

The public interface is listed in `__init__.pyi`.
"""

from importlib import import_module
from typing import Any

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    is_version = name == "__version__"
    return import_module("importlib.metadata").version(__name__) if is_version else _public(name)
