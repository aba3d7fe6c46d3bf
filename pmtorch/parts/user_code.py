"""Running the Pyro code that users write, which knows nothing of batches, precision or devices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Generic, TypeVar

import torch
from pyro.poutine.messenger import Messenger
from torch import Tensor

from pmtorch.core.errors import InputError

Output = TypeVar("Output", Tensor, dict[str, Tensor])


@contextmanager
def in_double(device: torch.device) -> Iterator[None]:
    """Have new tensors made in float64 on the device, as those of `dist.Normal(0.0, 1.0)` are."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with nullcontext() if device == torch.get_default_device() else torch.device(device):
            yield
    finally:
        torch.set_default_dtype(before)


class Vectorised(Generic[Output]):
    """A function of one value of each parameter, applied along their leading dimension.

    It runs through `torch.vmap`. Code that branches on values, or writes in place, cannot, and is
    called for each value in turn.
    """

    def __init__(self) -> None:
        self.by_vmap = True

    def __call__(
        self, function: Callable[[dict[str, Tensor]], Output], values: dict[str, Tensor]
    ) -> Output:
        count = len(next(iter(values.values())))
        if self.by_vmap and count > 1:
            try:
                return torch.vmap(function)(values)
            except Exception:  # a fault of the function itself comes again below
                self.by_vmap = False
        each: list[Any] = [function({k: x[n] for k, x in values.items()}) for n in range(count)]
        if isinstance(each[0], dict):
            return {name: torch.stack([one[name] for one in each]) for name in each[0]}  # type: ignore[return-value]
        return torch.stack(each)  # type: ignore[return-value]


class NoSampling(Messenger):
    """Refuses Pyro's statements in parts that are evaluated outside of the model's trace."""

    def _pyro_sample(self, message: Any) -> None:
        raise InputError(
            f'A part of the model calls pyro.sample("{message["name"]}"), which the fit would '
            "never learn. Write a learnt mean as parts.Mean(function). A kernel's parameters are "
            "registered on it, and those of a Component or a Likelihood stand in its `priors`."
        )

    def _pyro_param(self, message: Any) -> None:
        raise InputError(
            f'A part of the model calls pyro.param("{message["name"]}"), which the fit would never '
            "learn. Give it a prior with pyro.sample inside parts.Mean(function), or train an "
            "nn.Module with parts.Mean(module, variables=[...])."
        )
