"""A regression in which each station has coefficients of its own, and a correlated level."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import (
    Quadratic,
    cholesky,
    diagonal,
    identity,
    solve_lower,
    standard_normal,
)

# The share, and the amount, by which a diagonal precision exceeds the least that would do.
# Any excess is exact; this one keeps the remainder positive definite in floating point.
MARGIN = 1e-6


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    """From the left, where torch's batched product is several times faster."""
    return (vector[..., None, :] @ matrix.mT)[..., 0, :]


def station_grams(columns: Tensor, seen: Tensor, group: Tensor, groups: int) -> Tensor:
    """Z'Z [groups, stations, q, q] for each group of days, from Z [days, stations, q]."""
    columns = columns.where(seen[..., None], 0)
    parts = (columns[group == number].transpose(0, 1) for number in range(groups))
    return torch.stack([part.mT @ part for part in parts])


def substituted(gram: Tensor, known: Tensor) -> Tensor:
    """The Gram matrix of [X, y − Φθ] from that of [Φ, X, y], for θ = `known`."""
    count = known.shape[-1]
    for _ in ("columns", "rows"):
        response = gram[..., -1:] - gram[..., :count] @ known[..., None]
        gram = torch.cat([gram[..., count:-1], response], -1).mT
    return gram


class Eliminated(NamedTuple):
    """The first unknowns of a Gram matrix, integrated out. `rest` is that of the others."""

    factor: Tensor
    cross: Tensor
    rest: Tensor

    @classmethod
    def of(cls, gram: Tensor, mean: Tensor, variance: Tensor) -> Self:
        """The first unknowns are independent, with this `mean` and `variance` [..., p]."""
        p, pull = variance.shape[-1], mean / variance
        factor = cholesky(gram[..., :p, :p] + variance.reciprocal().diag_embed())
        side = torch.cat([gram[..., :p, p:-1], gram[..., :p, -1:] + pull[..., None]], -1)
        cross = solve_lower(factor, side)
        rest = gram[..., p:, p:] - cross.mT @ cross
        rest[..., -1, -1] += (pull * mean).sum(-1)
        return cls(factor, cross, rest)

    def draw(self, others: Tensor) -> Tensor:
        """Given the other unknowns, followed by −1 for the response."""
        shift = self.cross @ others[..., None]
        shift = torch.randn_like(shift) - shift
        return torch.linalg.solve_triangular(self.factor.mT, shift, upper=True)[..., 0]


class OwnLikelihood(NamedTuple):
    """exp(information·θ − ½ θ'Pθ) of each station's own coefficients. The diagonal `bound` exceeds
    the precision P by root·root'."""

    information: Tensor
    bound: Tensor
    root: Tensor

    @classmethod
    def of(cls, rows: Tensor, others: Tensor) -> Self:
        """From θ's rows of the Gram matrix, and the other unknowns followed by −1."""
        precision, side = rows.tensor_split([rows.shape[-2]], -1)
        scale = (diagonal(precision).abs() + MARGIN).sqrt()
        bound = (1 + MARGIN) * scale * times(precision.abs(), scale.reciprocal()) + MARGIN
        return cls(-times(side, others), bound, cholesky(bound.diag_embed() - precision))

    def decoupled(self, current: Tensor) -> tuple[Tensor, Tensor]:
        """The values and variances of independent readings of θ, which may stand in for it.

        With M = root·root', draw a ~ N(Mθ, M) at the `current` θ. Given a, the precision's cross
        terms cancel, so any move of θ that keeps its new conditional is exact.
        """
        auxiliary = times(self.root, times(self.root.mT, current) + torch.randn_like(current))
        return (self.information + auxiliary) / self.bound, self.bound.reciprocal()


class Levels(NamedTuple):
    """Each station's sum of squares, as (weight·w + row·v)² + v'·within·v for v = (γ, −1).

    The levels w ~ N(0, K) meet only the first part, so K is never inverted. A station without
    readings has weight zero.
    """

    weight: Tensor  # [..., stations]
    rows: Tensor  # [..., stations, q]
    within: Tensor  # [..., stations, q, q]

    @classmethod
    def of(cls, gram: Tensor) -> Self:
        """From each station's Gram matrix of [1, X, y]."""
        weight = gram[..., 0, 0].clamp(min=1e-200).sqrt()
        rows = gram[..., 0, 1:] / weight[..., None]
        return cls(weight, rows, gram[..., 1:, 1:] - rows[..., None] * rows[..., None, :])

    def factor(self, covariance: Tensor) -> Tensor:
        """Of the covariance of row·v, once the levels are integrated out."""
        matrix = self.weight[..., None] * self.weight[..., None, :] * covariance
        return cholesky(matrix + identity(matrix.shape[-1], matrix))

    def common(self, factor: Tensor) -> Quadratic:
        """The posterior of standard normal γ, the same at every station."""
        white = solve_lower(factor, self.rows)
        prior = pad(white.new_ones(white.shape[-1] - 1), (0, 1)).diag_embed()
        return Quadratic(cholesky(white.mT @ white + self.within.sum(-3) + prior))

    def residuals(self, coefficients: Tensor) -> Tensor:
        """weight·w plus standard normal noise, given each station's v."""
        return -(self.rows * coefficients).sum(-1)

    def draw(self, factor: Tensor, root: Tensor, residuals: Tensor) -> Tensor:
        """The levels, for K = root·root'."""
        return times(root, self.draw_white(factor, root, residuals))

    def draw_white(self, factor: Tensor, root: Tensor, residuals: Tensor) -> Tensor:
        """The standard normals that `root` turns into the levels: a draw of their prior, moved by
        kriging its misfit."""
        prior = standard_normal((*residuals.shape[:-1], root.shape[-1]), residuals)
        misfit = residuals - self.weight * times(root, prior) - torch.randn_like(residuals)
        white = solve_lower(factor, misfit[..., None])
        score = torch.linalg.solve_triangular(factor.mT, white, upper=True)[..., 0]
        return prior + times(root.mT, self.weight * score)


def log_normal(factor: Tensor, values: Tensor) -> Tensor:
    """Of `values` under N(0, factor·factor')."""
    white = solve_lower(factor, values[..., None])[..., 0]
    return -(white.square() / 2 + diagonal(factor).log() + math.log(2 * math.pi) / 2).sum(-1)
