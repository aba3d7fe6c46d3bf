"""Correlation between places, as GPyTorch kernels whose length is an argument."""

import math
from functools import cache
from typing import Any, Literal

import torch
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel
from torch import Tensor
from torch.special import modified_bessel_k0, modified_bessel_k1

KernelName = Literal["gaussian", "exponential", "matern1", "matern32", "matern52"]
SMOOTHNESS: dict[str, float] = {"exponential": 0.5, "matern1": 1, "matern32": 1.5, "matern52": 2.5}


class _Whittle(torch.autograd.Function):
    """u K₁(u), whose derivative is −u K₀(u). Torch's Bessel functions have no gradient."""

    @staticmethod
    def forward(ctx: Any, distance: Tensor) -> Tensor:
        distance = distance.clamp(min=1e-150)
        ctx.save_for_backward(distance)
        return distance * modified_bessel_k1(distance)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        (distance,) = ctx.saved_tensors
        return -upstream * distance * modified_bessel_k0(distance)


class WhittleKernel(Kernel):
    """The Matérn with ν = 1, which GPyTorch lacks."""

    has_lengthscale = True

    def forward(self, x1: Tensor, x2: Tensor, **params: Any) -> Tensor:
        distance = self.covar_dist(x1 / self.lengthscale, x2 / self.lengthscale, **params)
        return _Whittle.apply(math.sqrt(2) * distance)


def distances(first: Tensor, second: Tensor) -> Tensor:
    """By differences: the faster matrix product loses half the digits between close places."""
    return torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist")


@cache
def _unit_kernel(name: str, device: torch.device) -> Kernel:
    if name == "gaussian":
        kernel = RBFKernel()
    else:
        kernel = WhittleKernel() if name == "matern1" else MaternKernel(nu=SMOOTHNESS[name])
    kernel = kernel.double().requires_grad_(False)
    kernel.lengthscale = torch.ones((), dtype=torch.float64)
    # The kernel is handed distances, as points on a line, to be measured from zero.
    kernel.covar_dist = _from_origin
    return kernel.to(device)


def _from_origin(x1: Tensor, x2: Tensor, square_dist: bool = False, **_: Any) -> Tensor:
    distance = x1 - x2
    return distance.square() if square_dist else distance.abs()


def correlation(name: str, distance: Tensor, length: Tensor) -> Tensor:
    """[..., n, m] for distances [n, m] and GPyTorch length scales [...].

    The Gaussian is exp(−d²/2ℓ²). A Matérn's range, where it has fallen to about 0.13, is 2ℓ.
    """
    scaled = distance / length[..., None, None]
    line = scaled.reshape(-1, 1)
    origin = line.new_zeros(1, 1)
    # GPyTorch's Matérn centres on its first argument's mean, which the origin keeps exact.
    return _unit_kernel(name, line.device).forward(origin, line).reshape(scaled.shape)
