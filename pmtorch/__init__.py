"""Probabilistic models of particulate pollution. What `__all__` lists is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pmtorch.core import display as _display
from pmtorch.core.errors import InputError

if TYPE_CHECKING:
    import pmtorch.parts as parts
    from pmtorch.api.comparisons import compare
    from pmtorch.api.data import explore, load_data, simulate
    from pmtorch.api.devices import gpu
    from pmtorch.api.fits import fit
    from pmtorch.api.results import Result, load
    from pmtorch.api.screening import screen
    from pmtorch.api.sweeps import sweep
    from pmtorch.api.trends import trend
    from pmtorch.core.network import Network
    from pmtorch.models.sums.model import Model
    from pmtorch.tasks.variograms import fit_variogram, variogram

__all__ = [
    "InputError",
    "Model",
    "Network",
    "Result",
    "compare",
    "explore",
    "fit",
    "fit_variogram",
    "gpu",
    "load",
    "load_data",
    "parts",
    "screen",
    "simulate",
    "sweep",
    "trend",
    "variogram",
]
_HOMES = {
    "Model": "models.sums.model",
    "Network": "core.network",
    "Result": "api.results",
    "compare": "api.comparisons",
    "explore": "api.data",
    "fit": "api.fits",
    "fit_variogram": "tasks.variograms",
    "gpu": "api.devices",
    "load": "api.results",
    "load_data": "api.data",
    "screen": "api.screening",
    "simulate": "api.data",
    "sweep": "api.sweeps",
    "trend": "api.trends",
    "variogram": "tasks.variograms",
}


def _report_display() -> _display.Display:
    from pmtorch.report import display

    return display


_display.use(_report_display)


def __getattr__(name: str) -> Any:
    """Imported on use, so that `pmtorch --help` does not wait for torch."""
    if name == "parts":
        return import_module("pmtorch.parts")
    if name in _HOMES:
        return getattr(import_module(f"pmtorch.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pmtorch' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
