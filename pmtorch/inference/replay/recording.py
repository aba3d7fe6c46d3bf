"""The operators that one call runs, less those that need not run again."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

# Larger work gains nothing, and all its tensors would be held at once.
MOST_BYTES = 3e8
# These hand values over without any operator, so a recording cannot see what becomes of them.
UNSEEN = {"numpy", "tolist", "__array__", "__dlpack__", "data_ptr", "apply_", "map_"}


class Unrecordable(Exception):
    """With the reason."""


class Step(NamedTuple):
    """A decision gives Python a value, and a selection has a shape that depends on values."""

    kind: Literal["plain", "random", "in place", "decision", "selection", "unseen"]
    operator: Any
    args: tuple
    kwargs: dict
    result: Any
    reads: set[int]  # storages, by their addresses
    writes: set[int]


def tensors(values: Any) -> Iterator[Tensor]:
    if isinstance(values, Tensor):
        yield values
    elif isinstance(values, list | tuple | dict):
        for value in values.values() if isinstance(values, dict) else values:
            yield from tensors(value)


def _storages(values: Any) -> set[int]:
    return {x.untyped_storage().data_ptr() for x in tensors(values) if x.numel()}


def mapped(change: Callable[[Tensor], Any], value: Any) -> Any:
    """The same lists, tuples and dicts, with each tensor changed."""
    if isinstance(value, dict):
        return {key: mapped(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [mapped(change, item) for item in value]
        return getattr(value, "_make", type(value))(items)
    return change(value) if isinstance(value, Tensor) else value


# The same memory, safe from later changes of shape.
_held = partial(mapped, Tensor.detach)


def _selects(operator: Any, args: tuple) -> bool:
    if operator is torch.ops.aten.index.Tensor:
        return any(x.dtype in (torch.bool, torch.uint8) for x in tensors(args[1]))
    return torch.Tag.dynamic_output_shape in operator.tags


class _Recorder(TorchDispatchMode):
    """It raises nothing, as the function might catch it."""

    def __init__(self) -> None:
        super().__init__()
        self.steps: list[Step] = []
        self.made: dict[int, Tensor] = {}  # kept, so that no address is used twice
        self.bytes, self.obstacle = 0, ""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Or torch would import its compiler, which takes seconds, only to switch it off."""
        return False

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        obstacle, self.obstacle = self.obstacle, "an operator fails"
        result = op(*args, **(kwargs := kwargs or {}))
        self.obstacle = obstacle
        if self.bytes > MOST_BYTES or any(
            x.layout != torch.strided or x.is_meta for x in tensors([args, result])
        ):
            self.obstacle = "its tensors are sparse or large"
        if not self.obstacle and torch.Tag.inplace_view not in op.tags:
            self.note(op, *_held([args, kwargs, result]))
        return result

    def note(self, operator: Any, args: tuple, kwargs: dict, result: Any) -> None:
        name, outputs = operator.overloadpacket.__name__, list(tensors(result))
        reads, writes, kind = _storages([args, kwargs]), _storages(result), None
        if name.endswith("_") or "out" in kwargs:
            kind = "in place"
            if not outputs or not writes <= self.made.keys():
                self.obstacle = f"{name} changes a tensor that outlives the call"
        elif not outputs:
            kind = "decision"
        elif (selects := _selects(operator, args)) or not writes <= reads:  # else it is a view
            self.made |= {x.untyped_storage().data_ptr(): x for x in outputs}
            self.bytes += sum(x.nbytes for x in outputs)
            random = torch.Tag.nondeterministic_seeded in operator.tags
            kind = "selection" if selects else "random" if random else "plain"
            if name.endswith("_like") or name.startswith("new_"):
                reads = set()
        if kind and "empty" not in name:
            self.steps.append(Step(kind, operator, args, kwargs, result, reads, writes))  # type: ignore[arg-type]


class _Exits(TorchFunctionMode):
    def __init__(self, steps: list[Step]) -> None:
        super().__init__()
        self.steps = steps

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if getattr(func, "__name__", "") in UNSEEN:
            self.steps.append(Step("unseen", func, args, {}, None, _storages(args), set()))
        return func(*args, **(kwargs or {}))


def _needed(steps: list[Step], inputs: set[int], outputs: set[int]) -> list[Step]:
    """Without those that give the same each time, or whose results nothing uses."""
    varying = inputs.union(*(step.writes for step in steps if step.kind in ("random", "in place")))
    changing = []
    for step in steps:
        if varying & (step.reads | step.writes):
            varying |= step.writes
            changing.append(step)
    wanted, needed = set(outputs), []
    for step in reversed(changing):
        if step.kind != "plain" or wanted & step.writes:
            wanted |= step.reads
            needed.append(step)
    return needed[::-1]


def _share_memory(steps: list[Step], kept: set[int]) -> None:
    """Put each result where one that is no longer needed was, so that the work stays in cache."""
    last = {x: number for number, step in enumerate(steps) for x in step.reads | step.writes}
    seen, homes, free = set(kept), {}, defaultdict[tuple, list](list)
    for number, step in enumerate(steps):
        for tensor in tensors([step.args, step.kwargs, step.result]):
            address = (storage := tensor.untyped_storage()).data_ptr()
            if address in step.writes - step.reads and address not in seen:
                spare = free[storage.nbytes(), storage.device]
                homes[address] = spare.pop() if spare else storage
                seen.add(address)
            if address in homes:
                tensor.set_(homes[address], tensor.storage_offset(), tensor.shape, tensor.stride())
        seen |= step.reads
        for address in step.reads | step.writes:
            if last[address] == number and address in homes:
                free[homes[address].nbytes(), homes[address].device].append(homes[address])


def record(function: Callable[..., Any], values: tuple) -> tuple[Any, list[Step], Any]:
    """The tensors to put inputs in, the steps, and the tensors in which they leave the outputs."""
    recorder = _Recorder()
    with torch.inference_mode(False), torch.no_grad():
        inputs = mapped(Tensor.clone, values)
        with _Exits(recorder.steps), recorder:
            outputs = function(*inputs)
        if recorder.obstacle:
            raise Unrecordable(recorder.obstacle)
        steps = _needed(recorder.steps, _storages(inputs), _storages(outputs))
        kinds = {step.kind for step in steps}
        if "unseen" in kinds:
            raise Unrecordable("it takes values out of torch")
        # After a detour it would draw again, which favours the recorded branch.
        if "random" in kinds and kinds & {"decision", "selection"}:
            raise Unrecordable("it both draws random numbers and branches")
        _share_memory(steps, _storages([inputs, outputs]))
        return _held(inputs), steps, _held(outputs)
