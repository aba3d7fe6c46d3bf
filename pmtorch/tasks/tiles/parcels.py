"""A map's maker as bytes, from which a worker builds its own. No file goes with them."""

import site
import sys
import sysconfig
from dataclasses import replace
from types import ModuleType

import cloudpickle
import torch
import xarray as xr

from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST, within_memory
from pmtorch.models.base import QuadraturePoints
from pmtorch.tasks.runs.device import choose_device, device_setting
from pmtorch.tasks.tiles.making import Maker

# These have a row for each reading, and no model is built from them.
TABLES_LEFT = ("fitted", "pointwise")
REMEDY = "Make the map in this process, with workers=1."


def packed(maker: Maker) -> bytes:
    """Pack all but the model itself, which is built again on the worker's own device."""
    run = replace(
        maker.run,
        posterior=xr.Dataset(),
        sample_stats=xr.Dataset(),
        support=_moved(maker.run.support, HOST),
        tables={name: x for name, x in maker.run.tables.items() if name not in TABLES_LEFT},
    )
    light = replace(maker, run=run, scope=replace(maker.scope, model=None))  # type: ignore[arg-type]
    modules = _own_modules() if run.parts is not None else []
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(light)
    except Exception as error:  # a user's objects may raise anything
        raise InputError(f"The model cannot be sent to workers: {error}. {REMEDY}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@within_memory()
def unpacked(parcel: bytes) -> Maker:
    try:
        maker = cloudpickle.loads(parcel)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"A worker cannot build the model: {error}. Install the same packages on every "
            f"worker. Or: {REMEDY}"
        ) from None
    device = choose_device(device_setting(maker.run.device))
    run = replace(maker.run, device=device, support=_moved(maker.run.support, device))
    model = run.reading_model("Prediction")
    if maker.scope.given is not None:
        model = model.given(maker.scope.given)
    return replace(maker, run=run, scope=replace(maker.scope, model=model))


def _moved(support: QuadraturePoints, device: torch.device) -> QuadraturePoints:
    values = {name: x.to(device) for name, x in support.values.items()}
    return QuadraturePoints(values, support.weights.to(device))


def _own_modules() -> list[ModuleType]:
    """Return the user's modules, which are not installed, so that a worker cannot import them."""
    libraries = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    registered = cloudpickle.list_registry_pickle_by_value()
    found = []
    for name, module in list(sys.modules.items()):
        if not isinstance(module, ModuleType) or name in registered:
            continue
        file = vars(module).get("__file__") or ""
        is_own = file.endswith(".py") and not file.startswith(libraries)
        if is_own and module.__name__ == name and name.partition(".")[0] != "pmtorch":
            found.append(module)
    return found
