"""Any GPyTorch kernel, as a function of a model's sampled values."""

import copy
import math
from typing import Any, NamedTuple

import pyro.distributions as dist
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import AdditiveKernel, Kernel, ProductKernel
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.parts.base import Context, Draws, ParameterSpec, Start, Value
from pmtorch.parts.priors import Bounded
from pmtorch.spatial.kernels import IsotropicKernel, distances

# GPyTorch's names for parameters that multiply a kernel, are distances, or are their inverse.
SCALES = ("outputscale", "variance", "constant", "mixture_weights")
LENGTHS = ("lengthscale", "period_length")
RATES = ("mixture_means", "mixture_scales")
# Each further length scale is expected this much shorter, which tells them apart in a sum.
SHORTER = 5
STEPS_TRIED = (0, 0.3, 3, 30, 300, 3000)


class Slot(NamedTuple):
    """A free parameter of a kernel."""

    module: Any
    raw_name: str
    label: str  # such as 0_lengthscale, in the first kernel of a sum
    value: Tensor
    bounds: tuple[float, float]
    prior: Any

    @property
    def kind(self) -> str:
        return self.raw_name.removeprefix("raw_")


def free_parameters(kernel: Kernel) -> list[Slot]:
    slots = {}
    for path, raw, constraint in kernel.named_parameters_and_constraints():
        if raw.requires_grad:
            owner, _, name = path.rpartition(".")
            steps = [step for step in path.split(".") if step not in ("kernels", "base_kernel")]
            label = "_".join(step.removeprefix("raw_") for step in steps)
            value, bounds = raw, (-math.inf, math.inf)
            if constraint is not None:
                value = constraint.transform(raw)
                bounds = float(constraint.lower_bound.max()), float(constraint.upper_bound.min())
            slots[raw] = Slot(
                kernel.get_submodule(owner), name, label, value.detach(), bounds, None
            )
    for name, module, prior, closure, _ in kernel.named_priors():
        if (quantity := closure(module)).requires_grad:
            slopes = torch.autograd.grad(quantity.sum(), list(slots), allow_unused=True)
            raw, *others = (x for x, slope in zip(slots, slopes, strict=True) if slope is not None)
            if others or not torch.equal(quantity.flatten(), slots[raw].value.flatten()):
                raise InputError(
                    f"The kernel's {name} is on a function of its parameters. Register each prior "
                    "on one parameter."
                )
            slots[raw] = slots[raw]._replace(prior=prior)
    return list(slots.values())


def sets_own_variance(kernel: Kernel) -> bool:
    if isinstance(kernel, AdditiveKernel | ProductKernel):
        combined = all if isinstance(kernel, AdditiveKernel) else any
        return combined(sets_own_variance(member) for member in kernel.kernels)
    return any(hasattr(kernel, f"raw_{name}") for name in SCALES)


def takes_curve(kernel: Kernel, columns: int) -> bool:
    """Whether it measures along the last of so many axes as along the first. Tried, since a
    kernel may have a length scale for each axis, pick some, or be written for the plane."""
    kernel, steps = copy.deepcopy(kernel).double().cpu(), torch.tensor(STEPS_TRIED).double()
    lines = steps[:, None] * torch.eye(columns)[[0, -1], None]
    try:
        first, last = (kernel(line).to_dense() for line in lines)
    except (RuntimeError, IndexError, TypeError, ValueError):
        return False
    members = (module for module in kernel.modules() if isinstance(module, Kernel))
    return first.allclose(last) and all((member.ard_num_dims or 1) == 1 for member in members)


class SampledKernel:
    """A private copy of a kernel, whose parameters are set anew for each call."""

    def __init__(self, kernel: Kernel, positions: Tensor) -> None:
        """`positions` are the stations, on the host."""
        self.kernel = copy.deepcopy(kernel).double().cpu()
        self.members = [module for module in self.kernel.modules() if isinstance(module, Kernel)]
        self.slots, self.values = free_parameters(self.kernel), list[Value]()
        self.width = float((positions.amax(0) - positions.amin(0)).max()) or 1.0
        for slot in self.slots:
            if slot.bounds != (-math.inf, math.inf):  # values arrive constrained already
                slot.module.register_constraint(slot.raw_name, Positive(None, None))
            delattr(slot.module, slot.raw_name)
        self.batch_shape, self.last = torch.Size(), (positions[:0], positions[:0])
        self.batched = self._takes_batches(positions[:5])
        # What one unit of each scale adds to the variance.
        self.units = {
            slot.label: float(
                (slot.module(positions, diag=True).mean() / slot.value.sum()).detach()
            )
            for slot in self.slots
            if slot.kind in SCALES
        }

    def _takes_batches(self, x: Tensor) -> bool:
        """Tried, since a kernel of one's own need not."""
        pairs = [torch.stack([slot.value * 1.1, slot.value]) for slot in self.slots]
        try:
            each = [self._evaluate([pair[n] for pair in pairs], (), x, x) for n in (0, 1)]
            if each[0].shape != (len(x), len(x)):
                raise RuntimeError(f"it gives the shape {tuple(each[0].shape)}")
        except (RuntimeError, IndexError, TypeError) as error:
            raise InputError(
                f"{type(self.kernel).__name__} cannot be evaluated at places with {x.shape[1]} "
                f"coordinates: {error} Check its ard_num_dims and active_dims, and give it no "
                "batch_shape."
            ) from None
        try:
            together = self._evaluate(pairs, (2,), x, x)
            return together.shape == (2, *each[0].shape) and together.allclose(torch.stack(each))
        except (RuntimeError, IndexError, TypeError, ValueError):
            return False
        finally:
            self._evaluate([slot.value for slot in self.slots], (), x, x)

    def enter(self, context: Context, name: str, lengthscale: ParameterSpec, start: Start) -> None:
        """Give each parameter its prior: the one asked for, the one registered, or a weak one."""
        lengths = [slot.label for slot in self.slots if slot.kind == "lengthscale"]
        if lengthscale is not None and [
            s.value.numel() for s in self.slots if s.label in lengths
        ] != [1]:
            raise InputError(
                f"lengthscale= needs a kernel with one free length scale, which that of {name} is "
                "not. Register priors on the kernel itself."
            )
        self.kernel.to(context.device)
        for slot in self.slots:
            label, size = f"{name}_{slot.label}", slot.value.numel()
            shorter = SHORTER ** lengths.index(slot.label) if slot.label in lengths else 1
            if slot.label in lengths and lengthscale is not None:
                weak = ("lognormal", math.log(self.width / 4), 1.25)
                self.values.append(context.positive(lengthscale, label, weak, start))
                continue
            base = slot.prior or self._weak_prior(slot, context, shorter)
            axis = {f"{label}_element": range(1, size + 1)} if size > 1 else {}
            prior = Bounded(base, slot.bounds, slot.value.shape)
            self.values.append(context.sampled(label, prior, None, **axis))

    def _weak_prior(self, slot: Slot, context: Context, shorter: float) -> Any:
        low, high = slot.bounds
        if math.isfinite(high - low):
            return dist.Uniform(*context.tensor([low, high]))
        if low < 0:
            return dist.Normal(context.tensor(slot.value), 1.0)
        median = float(slot.value.mean())
        if slot.kind in LENGTHS:
            median = self.width / 4 / shorter
            # GPyTorch's periodic kernel has its length scale in squared radians.
            median = (
                1.0
                if slot.kind == "lengthscale" and hasattr(slot.module, "raw_period_length")
                else median
            )
        elif slot.kind in RATES:
            median = 1 / self.width
        elif self.units.get(slot.label):
            median = context.response_sd**2 / 2 / self.units[slot.label] / slot.value.numel()
        return dist.LogNormal(*context.tensor([math.log(low + median), 1.25]))

    def _evaluate(
        self, parameters: list[Tensor], batch: tuple[int, ...], x1: Tensor, x2: Tensor | None
    ) -> Tensor:
        for slot, value in zip(self.slots, parameters, strict=True):
            setattr(slot.module, slot.raw_name, value.reshape((*batch, *slot.value.shape)))
        if batch != self.batch_shape:
            self.batch_shape = torch.Size(batch)
            for member in self.members:
                member.batch_shape = self.batch_shape
        if x2 is None:
            return self.kernel(x1, diag=True).to_dense()
        if (dims := self.kernel.active_dims) is not None:
            x1, x2 = x1[..., dims], x2[..., dims]
        # Not through __call__, whose lazy wrapper costs more than a small kernel does.
        return self.kernel.forward(x1, x2, **self._known(x1, x2)).to_dense()

    def _known(self, x1: Tensor, x2: Tensor) -> dict[str, Tensor]:
        """A fit asks again and again about the same stations."""
        if (
            x1 is not x2
            or x1.requires_grad
            or x1.ndim > 2
            or type(self.kernel) is not IsotropicKernel
        ):
            return {}
        if self.last[0] is not x1:
            with torch.inference_mode(False):  # a later gradient may need them
                self.last = x1, distances(x1, x1)
        return {"distance": self.last[1]}

    def __call__(self, values: Draws, x1: Tensor, x2: Tensor | None) -> Tensor:
        """[..., n, m]; without `x2`, the variances [..., n]."""
        parameters = [value(values) for value in self.values]
        events = [(n,) * (n > 1) for n in (slot.value.numel() for slot in self.slots)]
        batches = [
            x.shape[: x.ndim - len(event)] for x, event in zip(parameters, events, strict=True)
        ]
        batch = max([x1.shape[:-2], *batches], key=len)
        if any(each != batch for each in batches):
            parameters = [
                x.expand(batch + event) for x, event in zip(parameters, events, strict=True)
            ]
        if self.batched or not batch:
            return self._evaluate(parameters, batch, x1, x2)

        def one(number: int) -> Tensor:
            first, second = (x if x is None or x.ndim == 2 else x[number] for x in (x1, x2))
            assert first is not None
            return self._evaluate([x[number] for x in parameters], (), first, second)

        return torch.stack([one(number) for number in range(batch[0])])
