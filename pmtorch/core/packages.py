"""Packages that only some jobs need, and that are imported when those jobs start."""

from importlib import import_module
from typing import Any

from pmtorch.core.errors import InputError


def imported(module: str, job: str, extra: str | None = None) -> Any:
    """Return `module`, or say what to install. `job` starts a sentence: "Reading a GeoTIFF".

    `extra` names the extra of pmtorch that brings the module, if one does.
    """
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        wanted = f'"pmtorch[{extra}]"' if extra else package
        raise InputError(
            f"{job} needs the package {package}, which cannot be imported ({error}). "
            f"Install it: pip install {wanted}"
        ) from None
