"""Packages that only some jobs need, and that are imported when those jobs start."""

from importlib import import_module
from typing import Any

from pmtorch.core.errors import InputError


def imported(module: str, job: str) -> Any:
    """Return `module`, or say what to install. `job` starts a sentence: "Reading a GeoTIFF"."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{job} needs the package {package}, which cannot be imported ({error}). "
            f"Install it: pip install {package}"
        ) from None
