"""Dense Gaussian building blocks. Leading dimensions are batches."""

from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad


def identity(size: int, like: Tensor) -> Tensor:
    return torch.eye(size, dtype=like.dtype, device=like.device)


def jittered(covariance: Tensor, share: float) -> Tensor:
    """Return a covariance with its diagonal raised by a share of itself."""
    return covariance.addcmul(covariance, identity(covariance.shape[-1], covariance), value=share)


def cholesky(matrix: Tensor) -> Tensor:
    """The lower factor; NaN where there is none, so that one bad draw spoils no other."""
    factor, failure = torch.linalg.cholesky_ex(matrix)
    spoiler = torch.where(failure == 0, 1.0, torch.nan)[..., None, None]
    return factor * spoiler if factor.requires_grad else factor.mul_(spoiler)


def diagonal(matrix: Tensor) -> Tensor:
    return matrix.diagonal(dim1=-2, dim2=-1)


def solve_lower(factor: Tensor, right: Tensor) -> Tensor:
    return torch.linalg.solve_triangular(factor, right, upper=False)


def standard_normal(shape: tuple[int, ...], like: Tensor) -> Tensor:
    return torch.randn(shape, dtype=like.dtype, device=like.device)


def with_response_moved(gram: Tensor, row: Tensor, square: Tensor) -> Tensor:
    """The Gram matrix of [X, y + d] from that of [X, y], given d'[X, y] and d'd."""
    last = pad(row[..., None, :], (0, 0, gram.shape[-1] - 1, 0))
    return gram + last + last.mT + pad(square[..., None, None], (gram.shape[-1] - 1, 0) * 2)


class Loadings(NamedTuple):
    """A field at some places, as `weights` [places, m] on m standard normals, plus an
    independent part of variance `remainder` [places]."""

    weights: Tensor
    remainder: Tensor

    @classmethod
    def kriged(cls, factor: Tensor, cross: Tensor, variance: Tensor) -> Self:
        """Simple kriging from values `factor` @ z, whose covariances with the places are `cross`
        [..., places, m]."""
        weights = torch.linalg.solve_triangular(factor.mT, cross, upper=True, left=False)
        explained = torch.linalg.vector_norm(weights, dim=-1).square()
        return cls(weights, (variance - explained).clamp(min=0))


class Quadratic(NamedTuple):
    """exp(−½ v'Av) for v = (θ, −1), held as the Cholesky factor of A.

    With A = [X y]'W[X y] plus a prior precision on θ, this is a regression's posterior.
    """

    factor: Tensor

    @property
    def log_integral(self) -> Tensor:
        """Over θ, without the power of 2π, which the prior's normaliser cancels."""
        pivots = diagonal(self.factor)
        return -pivots[..., :-1].log().sum(-1) - pivots[..., -1].square() / 2

    def at(self, normal: Tensor) -> Tensor:
        """θ [..., q, n] for standard normals [..., q, n]; zeros give the mean."""
        shifted = normal + self.factor[..., -1, :-1, None]
        return torch.linalg.solve_triangular(self.factor[..., :-1, :-1].mT, shifted, upper=True)

    @property
    def mean(self) -> Tensor:
        return self.at(torch.zeros_like(self.factor[..., :-1, :1]))[..., 0]

    @property
    def root(self) -> Tensor:
        """M with MM' the covariance of θ."""
        lower = self.factor[..., :-1, :-1]
        return solve_lower(lower, identity(lower.shape[-1], lower)).mT

    def draw(self, count: int) -> Tensor:
        """[..., count, q]."""
        shape = (*self.factor.shape[:-2], self.factor.shape[-1] - 1, count)
        return self.at(standard_normal(shape, self.factor)).mT
