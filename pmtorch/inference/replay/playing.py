"""The cheapest call that does a recorded step again, into the tensors of its result."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pmtorch.inference.replay.recording import Step, mapped, tensors

# These take a Python number for their second tensor, and would convert it at every call.
ARITHMETIC = {"add", "sub", "rsub", "mul", "div"}
# On the host, NumPy starts a kernel in a third of torch's time, which tells up to this size.
FEW_NUMBERS = 1024
SHARED_TYPES = torch.float64, torch.int64, torch.int32, torch.bool
UFUNCS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("add", "exp", "log", "log1p", "sqrt", "reciprocal")},
    **{"sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative},
    **{"eq": np.equal, "ne": np.not_equal, "lt": np.less, "gt": np.greater, "abs": np.abs},
    **{"le": np.less_equal, "ge": np.greater_equal, "logical_and": np.logical_and},
}
FILLERS = {"rand_like": Tensor.uniform_, "randn_like": Tensor.normal_}
POWERS = {1: np.positive, 2: np.square}


class Detour(Exception):
    """At these inputs the function would not take the recorded path."""


def same(first: Any, second: Any) -> bool:
    """To within rounding."""
    for a, b in zip(tensors(first), tensors(second), strict=True):
        size = float(b.double().nan_to_num(0, 0, 0).abs().max()) if b.numel() else 0
        if a.shape != b.shape or not a.allclose(b, 1e-9, 1e-9 * size, equal_nan=True):
            return False
    return True


def _decide(call: Callable[[], Any], answer: Any) -> None:
    if call() != answer:
        raise Detour


def _copy(call: Callable[[], Any], outputs: list[Tensor]) -> None:
    for output, value in zip(outputs, tensors(call()), strict=True):
        if output.shape != value.shape:
            raise Detour
        output.copy_(value)


def _by_numpy(name: str, args: tuple, result: Tensor) -> Callable[[], Any] | None:
    """On the same memory."""
    for x in tensors([args, result]):
        if not x.is_cpu or x.numel() > FEW_NUMBERS or x.dtype not in SHARED_TYPES:
            return None
    given, out = mapped(Tensor.numpy, args), result.numpy()
    if name == "cat":
        return partial(np.concatenate, *given, out=out)
    if name == "sum" and len(given) == 2:
        return partial(np.add.reduce, given[0], tuple(given[1]), None, out)
    if name == "pow" and not isinstance(args[1], Tensor) and args[1] in POWERS:
        return partial(POWERS[args[1]], given[0], out)
    if name in UFUNCS and UFUNCS[name].nin == len(given):
        return partial(UFUNCS[name], *map(np.asarray, given), out)
    return None


def _shortcuts(step: Step) -> Iterator[Callable[[], Any] | None]:
    """Calls that may do its work. Torch's functions cost a third of its operators."""
    _, operator, args, kwargs, result, *_ = step
    name = operator.overloadpacket.__name__
    if name in ARITHMETIC and isinstance(args[1], int | float) and result.is_floating_point():
        args = args[0], result.new_tensor(args[1]), *args[2:]
    if name == "rsub" and len(args) == 2:
        name, args = "sub", args[::-1]
    if name == "clone":
        name, args, kwargs = "mul", (args[0], result.new_ones(())), {}
    if isinstance(result, Tensor) and not kwargs:
        yield _by_numpy(name, args, result)
    space, _, rest = name.partition("_")  # such as linalg_inv
    for module, member in (
        (torch, name),
        (getattr(torch, space, 0), rest),
        (torch.nn.functional, name),
    ):
        if function := getattr(module, member, None):
            yield partial(function, *args, **kwargs, out=result)
    if backward := getattr(operator.overloadpacket, "grad_input", None):
        yield partial(backward, *args, **kwargs, grad_input=result)


def player(step: Step) -> Callable[[], Any]:
    """It also takes the step, so that the next finds its inputs."""
    operator, outputs = step.operator, list(tensors(step.result))
    if step.kind == "in place" and "out" not in step.kwargs:
        operator = getattr(Tensor, operator.overloadpacket.__name__, operator)
    play = partial(operator, *step.args, **step.kwargs)
    if step.kind == "decision":
        return partial(_decide, play, step.result)
    if filler := FILLERS.get(step.operator.overloadpacket.__name__):
        filler(step.result)
        return partial(filler, step.result)
    if step.kind == "plain":
        expected = play()
        for shortcut in filter(None, _shortcuts(step)):
            with suppress(TypeError, ValueError, RuntimeError):
                shortcut()
                if same(outputs, expected):
                    return shortcut
    play = play if step.kind == "in place" else partial(_copy, play, outputs)
    play()
    return play
