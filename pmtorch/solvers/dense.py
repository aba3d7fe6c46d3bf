"""y ~ N(Xβ, V) with a dense V and a flat prior on β. Leading dimensions of V are batches."""

import math
from typing import Any, NamedTuple, Self

import torch
from scipy.linalg.blas import dtrmm
from torch import Tensor

from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, identity, solve_lower

# A reading is all that is known of some coefficient when this little of its precision is left.
LEAST_PRECISION_LEFT = 1e-9


class _Whitened(torch.autograd.Function):
    """log |V| and Z'V⁻¹Z. Their gradient takes one inverse, where autograd takes five solves."""

    @staticmethod
    def forward(ctx: Any, covariance: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
        factor = cholesky(covariance)
        white = solve_lower(factor, columns)
        ctx.save_for_backward(factor, white)
        return 2 * diagonal(factor).log().sum(-1), white.mT @ white

    @staticmethod
    def backward(ctx: Any, of_determinant: Tensor, of_gram: Tensor) -> tuple[Tensor, None]:
        factor, white = ctx.saved_tensors
        solved = torch.linalg.solve_triangular(factor.mT, white, upper=True)
        precision = torch.cholesky_inverse(factor)
        return of_determinant[..., None, None] * precision - solved @ of_gram @ solved.mT, None


class Gls(NamedTuple):
    """Generalised least squares. A `scale` multiplies the V that it was given."""

    size: int
    log_determinant: Tensor
    coefficients: Quadratic

    @classmethod
    def of(cls, covariance: Tensor, design: Tensor, response: Tensor) -> Self:
        columns = torch.cat([design, response[:, None]], 1)
        log_determinant, gram = _Whitened.apply(covariance, columns)
        return cls(len(response), log_determinant, Quadratic(cholesky(gram)))

    def _freedom(self, restricted: bool) -> int:
        return self.size - restricted * (self.coefficients.factor.shape[-1] - 1)

    def best_scale(self, restricted: bool) -> Tensor:
        return self.coefficients.factor[..., -1, -1].square() / self._freedom(restricted)

    def log_likelihood(self, scale: Tensor, restricted: bool) -> Tensor:
        """With β at its best, or integrated out if `restricted`."""
        each = (2 * math.pi * scale).log() + self.best_scale(restricted) / scale
        spent = restricted * diagonal(self.coefficients.factor)[..., :-1].log().sum(-1)
        return -(self._freedom(restricted) * each + self.log_determinant) / 2 - spent


class Kriger:
    """The best linear predictor from one set of readings, and its error."""

    def __init__(self, covariance: Tensor, design: Tensor, response: Tensor) -> None:
        factor = cholesky(covariance)
        self.response = response
        self.whitener = solve_lower(factor, identity(len(factor), factor)).contiguous()
        white = self.whitener @ torch.cat([design, response[:, None]], 1)
        coefficients = Quadratic(cholesky(white.T @ white))
        self.beta, self.beta_root = coefficients.mean, coefficients.root
        self.solved_design = self.whitener.T @ white[:, :-1]
        self.weights = self.whitener.T @ (white[:, -1] - white[:, :-1] @ self.beta)

    def predict(self, cross: Tensor, design: Tensor, known_trend: bool) -> tuple[Tensor, Tensor]:
        """The mean, and what the readings take off the prior variance, at places whose
        covariances with them are `cross` [places, n]. Overwrites `cross`."""
        mean = design @ self.beta + cross @ self.weights
        doubt: Tensor | float = 0.0
        if not known_trend:
            doubt = ((design - cross @ self.solved_design) @ self.beta_root).square().sum(1)
        explained = torch.linalg.vector_norm(_lower_times_(self.whitener, cross), dim=1).square()
        return mean, explained - doubt

    def precision(self, restricted: bool) -> Tensor:
        """V⁻¹, less what estimating β uses up if `restricted`."""
        spent = self.solved_design @ self.beta_root
        return self.whitener.T @ self.whitener - restricted * spent @ spent.T

    def leave_one_out(self) -> tuple[Tensor, Tensor]:
        """Mean and variance of each reading given the others, β estimated without it too."""
        whole = self.whitener.square().sum(0)
        left = whole - (self.solved_design @ self.beta_root).square().sum(1)
        variance = left.where(left > LEAST_PRECISION_LEFT * whole, torch.nan).reciprocal()
        return self.response - self.weights * variance, variance

    def information(self, slopes: list[Tensor], restricted: bool) -> Tensor:
        """Fisher's, about parameters by which V has the derivatives `slopes`."""
        precision = self.precision(restricted)
        products = [precision @ slope for slope in slopes]
        return torch.stack([torch.stack([(a * b.T).sum() / 2 for a in products]) for b in products])


def _lower_times_(lower: Tensor, rows: Tensor) -> Tensor:
    """rows @ lower', most of a map's cost. Torch has no product that skips the zero half."""
    if rows.device.type != "cpu" or rows.requires_grad:
        return rows @ lower.T
    product = dtrmm(1.0, lower.numpy().T, rows.numpy().T, trans_a=True, overwrite_b=True)
    return torch.from_numpy(product.T)
