"""Correlation between places: in geoR's forms, and as GPyTorch kernels."""

import math
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import gamma, kv
from torch import Tensor
from torch.special import modified_bessel_k0, modified_bessel_k1

KernelName = Literal["gaussian", "exponential", "matern1", "matern32", "matern52"]
SMOOTHNESS: dict[str, float] = {"exponential": 0.5, "matern1": 1, "matern32": 1.5, "matern52": 2.5}

ShapeName = Literal["matern", "exponential", "gaussian", "spherical"]
Smoothness = Annotated[float, Field(ge=0.1, le=20)]
CORRELATION_AT_RANGE = 0.05
# Below e^−300, exp slows down a hundredfold, and products of its results underflow.
LEAST_EXPONENT = -300.0
KNOTS_PER_UNIT = 1024


class Shape(NamedTuple):
    """A correlation as a function of u = distance / φ, as geoR and gstat write it.

    matern: u^κ K_κ(u) / (2^(κ−1) Γ(κ)), with κ the smoothness. exponential: exp(−u).
    gaussian: exp(−u²). spherical: 1 − 1.5u + 0.5u³, and 0 from u = 1.
    """

    name: ShapeName
    smoothness: float = 0.5

    def __call__(self, distance: Tensor, phi: Tensor) -> Tensor:
        """[..., n, m] for distances [n, m] and φ [...]."""
        return self._of(distance * (-1 / phi)[..., None, None])

    def between(self, first: Tensor, second: Tensor, phi: Tensor, room: Tensor) -> Tensor:
        """[n, m] for places [n, 2] and [m, 2], without gradients, worked out in `room` [2, n, m].

        A map calls this thousands of times, and fresh memory would cost more than the arithmetic.
        """
        east, north = torch.sub(first.T[:, :, None], second.T.contiguous()[:, None], out=room)
        return self._of(east.square_().addcmul_(north, north).sqrt_().mul_(-1 / phi))

    def _of(self, falling: Tensor) -> Tensor:
        """Of −u, which it may overwrite."""
        if self.name == "gaussian":
            return _exp_(falling.square().neg_())
        if self.name == "spherical":
            falling = falling.clamp(min=-1)
            return 1 + falling * (1.5 - falling.square() / 2)
        return _matern(falling, self.smoothness if self.name == "matern" else 0.5)

    @property
    def reach(self) -> float:
        """The practical range in units of φ: where the correlation is 0.05, or ends."""
        return 1.0 if self.name == "spherical" else _reach(self)


@cache
def _reach(shape: Shape) -> float:
    def excess(distance: float) -> float:
        one = torch.ones((), dtype=torch.float64)
        return float(shape(distance * one, one)) - CORRELATION_AT_RANGE

    return brentq(excess, 0, 100)


def _exp_(exponent: Tensor) -> Tensor:
    """In place, as a map spends much of its time here."""
    return exponent.clamp_(min=LEAST_EXPONENT).exp_()


def _matern(falling: Tensor, smoothness: float) -> Tensor:
    """Of −u, which it may overwrite."""
    if smoothness == 0.5:
        return _exp_(falling)
    if smoothness == 1.5:
        return _exp_(falling.clone()) * (1 - falling)
    if smoothness == 2.5:
        return _exp_(falling.clone()) * (1 + falling * (falling / 3 - 1))
    first, table = _matern_table(smoothness)
    cubics = torch.as_tensor(table, device=falling.device)
    position = ((-falling).clamp(min=1e-300).log() - first) * KNOTS_PER_UNIT
    position = position.clamp(0, table.shape[1] - 1)
    knot = position.detach().nan_to_num().int().flatten()
    past = position.frac()
    value = cubics[3].index_select(0, knot).view_as(past)
    for power in (2, 1, 0):
        value = cubics[power].index_select(0, knot).view_as(past).addcmul_(value, past)
    return value


@lru_cache(maxsize=16)
def _matern_table(smoothness: float) -> tuple[float, np.ndarray]:
    """The first knot in log u, and the coefficients [4, knots] of Hermite cubics, true to 1e-13.

    Torch has no Bessel K of any order, and SciPy's is slow, has no gradient and needs the CPU.
    """
    first = -18 / min(smoothness, 1)
    knots = int((math.log(-LEAST_EXPONENT) - first) * KNOTS_PER_UNIT)
    u = np.exp(first + np.arange(knots) / KNOTS_PER_UNIT)
    power = u**smoothness / (2 ** (smoothness - 1) * gamma(smoothness))
    value = power * kv(smoothness, u)
    value[0] = 1
    slope = -power * u * kv(smoothness - 1, u) / KNOTS_PER_UNIT
    rise, left, right = np.diff(value), slope[:-1], slope[1:]
    cubics = [value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise]
    return first, np.stack(cubics)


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
    if not torch.is_grad_enabled():
        # The same numbers in a few passes over memory, where GPyTorch takes a dozen.
        if name == "gaussian":
            return Shape("gaussian")(distance, math.sqrt(2) * length)
        return Shape("matern", SMOOTHNESS[name])(distance, length / math.sqrt(2 * SMOOTHNESS[name]))
    scaled = distance / length[..., None, None]
    farthest = math.sqrt(-2 * LEAST_EXPONENT) if name == "gaussian" else -LEAST_EXPONENT
    line = scaled.clamp(max=farthest).reshape(-1, 1)
    origin = line.new_zeros(1, 1)
    # GPyTorch's Matérn centres on its first argument's mean, which the origin keeps exact.
    return _unit_kernel(name, line.device).forward(origin, line).reshape(scaled.shape)
