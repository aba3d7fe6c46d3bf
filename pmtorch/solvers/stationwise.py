"""A regression in which each station has coefficients of its own, and a correlated level."""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, identity, solve_lower

# The share, and the amount, by which a diagonal precision exceeds the least that would do.
# Any excess is exact; this one keeps the remainder positive definite in floating point.
MARGIN = 1e-6


def times(matrix: Tensor, vector: Tensor) -> Tensor:
    return (matrix @ vector[..., None])[..., 0]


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
    def of(cls, gram: Tensor, variance: Tensor) -> Self:
        """The first unknowns are independent, with mean zero and `variance` [..., p]."""
        p = variance.shape[-1]
        factor = cholesky(gram[..., :p, :p] + variance.reciprocal().diag_embed())
        cross = solve_lower(factor, gram[..., :p, p:])
        return cls(factor, cross, gram[..., p:, p:] - cross.mT @ cross)

    def draw(self, others: Tensor) -> Tensor:
        """Given the other unknowns, followed by −1 for the response."""
        shift = self.cross @ others[..., None]
        shift = torch.randn_like(shift) - shift
        return torch.linalg.solve_triangular(self.factor.mT, shift, upper=True)[..., 0]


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
        precision = self.rows.new_ones(self.rows.shape[-1] - 1)
        return _posterior(factor, self.rows, self.within.sum(-3), precision)

    def grouped(self, factor: Tensor, members: Tensor, variance: Tensor) -> Quadratic:
        """The same, when the first p of γ are those of the station's group.

        members [..., stations, groups] is one-hot, and variance [..., groups, p] is their prior's.
        The unknowns are the groups' in turn, and then the common ones.
        """
        groups, p = variance.shape[-2:]
        own = (members[..., None] * self.rows[..., None, :p]).flatten(-2)
        rows = torch.cat([own, self.rows[..., p:]], -1)
        sums = (members.mT @ self.within.flatten(-2)).unflatten(-1, self.within.shape[-2:])
        blocks = sums[..., :p, None, :p] * identity(groups, sums)[:, None, :, None]
        cross = sums[..., :p, p:].flatten(-3, -2)
        top = torch.cat([blocks.flatten(-2).flatten(-3, -2), cross], -1)
        bottom = torch.cat([cross.mT, sums[..., p:, p:].sum(-3)], -1)
        precision = pad(variance.reciprocal().flatten(-2), (0, cross.shape[-1] - 1), value=1)
        return _posterior(factor, rows, torch.cat([top, bottom], -2), precision)

    def residuals(self, coefficients: Tensor) -> Tensor:
        """weight·w plus standard normal noise, given each station's v."""
        return -(self.rows * coefficients).sum(-1)

    def draw(self, factor: Tensor, root: Tensor, residuals: Tensor) -> Tensor:
        """The levels, for K = root·root': a draw of the prior, moved by kriging its misfit."""
        prior = times(root, torch.randn_like(residuals))
        misfit = residuals - self.weight * prior - torch.randn_like(residuals)
        score = self.weight * torch.cholesky_solve(misfit[..., None], factor)[..., 0]
        return prior + times(root, times(root.mT, score))


def _posterior(factor: Tensor, rows: Tensor, within: Tensor, precision: Tensor) -> Quadratic:
    white = solve_lower(factor, rows)
    return Quadratic(cholesky(white.mT @ white + within + pad(precision, (0, 1)).diag_embed()))


def log_normal(factor: Tensor, values: Tensor) -> Tensor:
    """Of `values` under N(0, factor·factor')."""
    white = solve_lower(factor, values[..., None])[..., 0]
    return -(white.square() / 2 + diagonal(factor).log() + math.log(2 * math.pi) / 2).sum(-1)


def decoupled(precision: Tensor, current: Tensor) -> tuple[Tensor, Tensor]:
    """Trade exp(−½ x'Px) for independent terms exp(−½ λx² + ax). Returns λ and a.

    With diag(λ) − P = M positive definite, draw a ~ N(Mx, M) at the `current` x. Given a, the
    cross terms of P cancel, so any move of x that keeps its new conditional is exact.
    """
    scale = (diagonal(precision).abs() + MARGIN).sqrt()
    bound = (1 + MARGIN) * scale * times(precision.abs(), scale.reciprocal()) + MARGIN
    excess = bound.diag_embed() - precision
    return bound, times(excess, current) + times(cholesky(excess), torch.randn_like(current))
