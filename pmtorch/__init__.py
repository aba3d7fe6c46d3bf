"""Probabilistic models of particulate pollution. What `__all__` lists is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmtorch.core.errors import InputError

if TYPE_CHECKING:
    from pmtorch.api import Network, Result, compare, fit, load, load_data, simulate
    from pmtorch.tasks.variograms import fit_variogram, variogram

__all__ = [
    "InputError",
    "Network",
    "Result",
    "compare",
    "fit",
    "fit_variogram",
    "load",
    "load_data",
    "simulate",
    "variogram",
]


def __getattr__(name: str) -> Any:
    """Imported on use, so that `pmtorch --help` does not wait for torch."""
    if name not in __all__:
        raise AttributeError(f"module 'pmtorch' has no attribute '{name}'")
    return getattr(import_module("pmtorch.api"), name)


def __dir__() -> list[str]:
    return __all__
