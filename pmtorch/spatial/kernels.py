"""The classical correlation functions, and the GPyTorch kernel that has them."""

import math
from functools import cache, lru_cache, reduce
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
import torch
from gpytorch.kernels import Kernel
from pydantic import Field
from scipy.optimize import brentq
from scipy.special import gamma, kv
from torch import Tensor
from torch.nn.functional import threshold

from pmtorch.core.errors import InputError, suggest

KernelName = Literal["gaussian", "exponential", "matern1", "matern32", "matern52"]
SMOOTHNESS: dict[str, float] = {"exponential": 0.5, "matern1": 1, "matern32": 1.5, "matern52": 2.5}

ShapeName = Literal["matern", "exponential", "gaussian", "spherical"]
Smoothness = Annotated[float, Field(ge=0.1, le=20)]
CORRELATION_AT_RANGE = 0.05
# Below e^−300, exp slows down a hundredfold, and products of its results underflow.
LEAST_EXPONENT = -300.0
# Lost beside 1 in any case. As zeros, they spare the factorisations slow subnormal numbers.
LEAST_CORRELATION = 1e-18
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
        return self.of_negated(distance * (-1 / phi)[..., None, None])

    def of_negated(self, falling: Tensor) -> Tensor:
        """Of −u, which it may overwrite."""
        if self.name == "gaussian":
            return threshold(_exp_(falling.square().neg_()), LEAST_CORRELATION, 0.0)
        if self.name == "spherical":
            falling = falling.clamp(min=-1)
            return 1 + falling * (1.5 - falling.square() / 2)
        return _matern(falling, self.smoothness if self.name == "matern" else 0.5)

    @property
    def phi_per_lengthscale(self) -> float:
        """GPyTorch's Gaussian is exp(−d²/2ℓ²), and its Matérn has fallen to about 0.13 at 2ℓ."""
        if self.name == "matern":
            return 1 / math.sqrt(2 * self.smoothness)
        return math.sqrt(2) if self.name == "gaussian" else 1.0

    @property
    def phis_in_range(self) -> float:
        """geoR's range in units of φ: where the correlation is 0.05, or ends."""
        return 1.0 if self.name == "spherical" else practical_range(self)


@cache
def practical_range(shape: Shape) -> float:
    """Where the correlation is 0.05, in units of φ."""

    def excess(distance: float) -> float:
        one = torch.ones((), dtype=torch.float64)
        return float(shape(distance * one, one)) - CORRELATION_AT_RANGE

    return brentq(excess, 0, 100)


def _exp_(exponent: Tensor) -> Tensor:
    """In place, as a map spends much of its time here. Gradients may ignore so low a floor."""
    exponent.detach().clamp_(min=LEAST_EXPONENT)
    return exponent.exp_()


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


def distances(first: Tensor, second: Tensor) -> Tensor:
    """[..., n, m], by differences: a matrix product loses half the digits between close places."""
    gaps = (
        a[..., None] - b.contiguous()[..., None, :]
        for a, b in zip(first.unbind(-1), second.unbind(-1), strict=True)
    )
    if first.requires_grad or second.requires_grad:
        return reduce(torch.add, map(torch.square, gaps)).clamp(min=1e-300).sqrt()
    squares = next(gaps).square_()
    for gap in gaps:
        squares.addcmul_(gap, gap)
    return squares.sqrt_()


class IsotropicKernel(Kernel):
    """A GPyTorch kernel with the classical correlation functions of geostatistics.

    It adds to GPyTorch's kernels the spherical, and the Matérn of any smoothness ν. It also keeps
    its accuracy between places that are very close. With r the distance over the length scale, the
    correlations are

        exponential   exp(−r)
        gaussian      exp(−r² / 2)
        spherical     1 − 1.5 r + 0.5 r³, and 0 beyond r = 1
        matern        u^ν K_ν(u) / (2^(ν−1) Γ(ν)), where u = r √(2ν)

    The length scale is thus GPyTorch's, and so are the values wherever GPyTorch has the same
    kernel.

    Args:
        form: One of the four names above. `"matern1"`, `"matern32"` and `"matern52"` are short for
            the Matérn with a smoothness of 1, 1.5 and 2.5.
        smoothness: The ν of `form="matern"`, from 0.1 to 20. The default gives the exponential. The
            other forms ignore it.
        **options: The arguments of GPyTorch's `Kernel`, such as `lengthscale_prior`.

    Example:
        ```python
        field = parts.Field(parts.IsotropicKernel("matern", smoothness=1.0))
        ```
    """

    has_lengthscale = True

    def __init__(self, form: str = "matern", smoothness: float = 0.5, **options: Any) -> None:
        super().__init__(**options)
        if form not in (forms := (*get_args(ShapeName), *SMOOTHNESS)):
            raise InputError(f"There is no kernel {form}. {suggest(form, set(forms))}")
        if not 0.1 <= smoothness <= 20:
            raise InputError(f"smoothness={smoothness} is not valid. Give one from 0.1 to 20.")
        self.form, self.smoothness = form, SMOOTHNESS.get(form, smoothness)
        self.shape = Shape("matern" if form in SMOOTHNESS else form, self.smoothness)  # type: ignore[arg-type]

    def forward(
        self, x1: Tensor, x2: Tensor, diag: bool = False, distance: Tensor | None = None, **_: Any
    ) -> Tensor:
        """`distance` spares a caller who has it already."""
        rate = (-1 / self.shape.phi_per_lengthscale) / self.lengthscale
        if diag:
            return self.shape.of_negated(-((x1 - x2) * rate).norm(dim=-1))
        if rate.shape[-1] > 1:
            return self.shape.of_negated(-distances(x1 * rate, x2 * rate))
        return self.shape.of_negated((distances(x1, x2) if distance is None else distance) * rate)
