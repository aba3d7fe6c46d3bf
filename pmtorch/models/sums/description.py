"""A `Model` as plain data, as in a user's YAML file and a run's config.yaml, and back.

An object is {_target_: its class, argument: value, ...}, as Hydra writes it, or only its class.
Classes of pmtorch.parts and of GPyTorch come from a table. Any other must be imported, which is
done for a user's own file and never for a run folder.
"""

import inspect
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import gpytorch
import numpy as np
import torch
from pydantic import PositiveInt
from torch.distributions import Distribution

from pmtorch import parts
from pmtorch.core.errors import InputError, some, suggest
from pmtorch.models.base import ModelOptions
from pmtorch.models.sums.model import NEIGHBOURS, Model, SolverName
from pmtorch.parts.kernels import free_parameters
from pmtorch.parts.priors import as_written

TARGET = "_target_"
# GPyTorch keeps these arguments under other names, or has no use for them once it has started.
UNDESCRIBED = (
    "self",
    "batch_shape",
    "transform",
    "inv_transform",
    "initial_value",
    "validate_args",
)
UNSTATED = (("times", None), ("inputs", None), ("episodes", True), ("anisotropic", False))
# Arguments at which a bare name stands for an object of that class.
OBJECTS = ("parts", "kernel", "base_kernel")
# The argument at which one stands for a function of the user's own.
FUNCTION = "function"
CLASSES: dict[str, Any] = {
    prefix + name: member
    for module in (gpytorch.kernels, gpytorch.priors, gpytorch.constraints, parts)
    for name in module.__all__
    if inspect.isclass(member := getattr(module, name))
    for prefix in ("", f"{module.__name__}.")
}


class Options(ModelOptions):
    parts: list[Any]
    noise: Any = None
    transform: Any = None
    intercept: bool = True
    solver: SolverName = "auto"
    neighbours: PositiveInt = NEIGHBOURS
    folder: str | None = None  # of the user's file, beside which their own modules may lie


def described(model: Model) -> dict[str, Any]:
    own = {"noise": model.noise, "transform": model.transform, "intercept": model.intercept}
    own |= {"solver": model.solver, "neighbours": model.neighbours}
    every = {"parts": model.summed, **own}
    return {"name": model.name, "family": "sum"} | {k: _plain(v) for k, v in every.items()}


def outline(settings: Mapping[str, Any]) -> list[Any]:
    """What must agree between two descriptions of one model."""
    return [_stated(settings.get(key)) for key in ("parts", "noise", "transform", "intercept")]


def _stated(plain: Any) -> Any:
    """Leave out the defaults of the arguments that an older run has no word of."""
    if isinstance(plain, Mapping):
        stated = (key for key in plain if (key, plain[key]) not in UNSTATED)
        return {key: _stated(plain[key]) for key in stated}
    return [_stated(item) for item in plain] if isinstance(plain, list) else plain


def _own_class(value: Any) -> dict[str, Any]:
    return {TARGET: f"own.{(value if inspect.isfunction(value) else type(value)).__name__}"}


def _plain(value: Any) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray | np.generic):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | range | torch.nn.ModuleList):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if CLASSES.get(name := type(value).__name__) is not type(value):
        listed = as_written(value) if isinstance(value, Distribution) else None
        return listed or _own_class(value)
    plain = {TARGET: name} | {key: _plain(item) for key, item in _arguments(value)}
    return (
        plain
        if not isinstance(value, gpytorch.kernels.Kernel) or _same(value, plain)
        else _own_class(value)
    )


def _arguments(value: Any) -> Iterator[tuple[str, Any]]:
    """Those of its constructor, as far as it keeps them under their own names."""
    is_kernel = isinstance(value, gpytorch.kernels.Kernel)
    classes = [type(value), *[gpytorch.kernels.Kernel] * is_kernel]
    if isinstance(value, gpytorch.kernels.AdditiveKernel | gpytorch.kernels.ProductKernel):
        yield "_args_", value.kernels
        return
    if isinstance(value, parts.MeshField):
        value = replace(value, mesh=value.described_mesh())
    for name in dict.fromkeys(
        n for each in classes for n in inspect.signature(each.__init__).parameters
    ):
        kept = f"raw_{name}" if name.endswith("_constraint") else name
        if name not in UNDESCRIBED and hasattr(value, kept):
            item = getattr(value, kept)
            if not is_kernel or not (item is None or type(item) is gpytorch.constraints.Positive):
                yield name, item
    if is_kernel:
        held = [
            name.removeprefix("raw_")
            for name, raw in value.named_parameters(recurse=False)
            if not raw.requires_grad
        ]
        if held:
            yield "fixed", {name: getattr(value, name) for name in held}


def _same(kernel: Any, plain: dict[str, Any]) -> bool:
    """Whether the description makes this kernel again: its values, parameters and priors."""
    if own_classes(plain):
        return True
    try:
        again = _built(plain, None, "kernel")
        slots = [
            [(s.label, s.bounds, type(s.prior)) for s in free_parameters(k)]
            for k in (kernel, again)
        ]
        with torch.no_grad():
            for mine, theirs in zip(again.parameters(), kernel.parameters(), strict=True):
                mine.data = theirs.cpu().clone() if mine.requires_grad else mine.to(theirs.dtype)
            x = torch.linspace(-1, 1, 8, dtype=kernel.dtype).view(4, 2).cumsum(0)
            return slots[0] == slots[1] and again(x).to_dense().allclose(kernel(x).to_dense())
    except (RuntimeError, ValueError):
        return False


def own_classes(plain: Any, key: str = "parts") -> list[str]:
    """The classes in a description that would have to be imported."""
    if isinstance(plain, Mapping):
        return [name for k, item in plain.items() for name in own_classes(item, k)]
    if isinstance(plain, list):
        return [name for item in plain for name in own_classes(item, key)]
    return (
        [plain]
        if key in (TARGET, FUNCTION, *OBJECTS) and isinstance(plain, str) and plain not in CLASSES
        else []
    )


def require_parts(settings: Mapping[str, Any], given: object) -> None:
    """A saved sum with classes of the user's own needs them again."""
    own = own_classes(outline(settings)) if settings["family"] == "sum" else []
    if own and given is None:
        raise InputError(
            f"This run uses code of your own ({some(own)}), and opening a run imports nothing. "
            "Give the model again: pmtorch.load(folder, model=model) in Python, or "
            "model_file=FILE.yaml to a command."
        )


def built(settings: Mapping[str, Any]) -> Model:
    """Imports only if the options come from a user's file, which their `folder` shows."""
    options = Options.parse(settings, "model")
    *every, noise, transform = _built(
        [*options.parts, options.noise, options.transform], options.folder, "parts"
    )
    plain = options.model_dump(include={"intercept", "name", "solver", "neighbours"})
    return Model(*every, noise=noise, transform=transform, **plain)


def rebuilt(saved: Mapping[str, Any], file: Mapping[str, Any]) -> Model:
    """A run's model, overrides included, if the user's file names all of its own classes."""
    vouched = set(own_classes(outline(saved))) <= set(own_classes(outline(file)))
    return built({**saved, "folder": file["folder"]} if vouched and "folder" in saved else file)


def _built(plain: Any, folder: str | None, key: str) -> Any:
    if isinstance(plain, list):
        return [_built(item, folder, key) for item in plain]
    if isinstance(plain, str) and key == FUNCTION:
        return _imported(plain, folder)
    if isinstance(plain, str) and (key in OBJECTS or (key == "_args_" and plain in CLASSES)):
        plain = {TARGET: plain}
    if not isinstance(plain, Mapping):
        return plain
    arguments = {k: _built(item, folder, k) for k, item in plain.items() if k != TARGET}
    if TARGET not in plain:
        return arguments
    kind = _class(str(plain[TARGET]), folder)
    fixed = arguments.pop("fixed", {}) if issubclass(kind, gpytorch.kernels.Kernel) else {}
    if issubclass(kind, gpytorch.priors.Prior):
        arguments = {k: torch.tensor(x) if isinstance(x, list) else x for k, x in arguments.items()}
    try:
        made = kind(*arguments.pop("_args_", ()), **arguments)
        for name, value in fixed.items():
            setattr(made.double(), name, torch.tensor(value, dtype=torch.float64))
            getattr(made, f"raw_{name}", getattr(made, name)).requires_grad_(False)
    except (TypeError, ValueError, RuntimeError, AttributeError) as error:
        known = ", ".join(inspect.signature(kind).parameters)
        raise InputError(f"{plain[TARGET]} cannot be made: {error}. It takes: {known}.") from None
    return made


def _class(name: str, folder: str | None) -> Any:
    if name in CLASSES:
        return CLASSES[name]
    if not inspect.isclass(found := _imported(name, folder)):
        raise InputError(f"{name} is no class. Name the class of a part or of a kernel.")
    return found


def _imported(name: str, folder: str | None) -> Any:
    module, _, member = name.rpartition(".")
    if not module or folder is None:
        close = suggest(name, [known for known in CLASSES if "." not in known]).partition("The ")[0]
        raise InputError(
            f"There is no part or kernel {name}. {close}Name one of pmtorch.parts or of "
            "gpytorch.kernels, or in your own file a class of your own, as module.Class."
        )
    sys.path.append(folder)
    try:
        found = getattr(import_module(module), member)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{name} cannot be imported: {error}. Put {module}.py in {folder}."
        ) from None
    finally:
        sys.path.remove(folder)
    return found
