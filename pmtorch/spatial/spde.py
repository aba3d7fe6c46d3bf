"""The Matérn field with ν = 1 on a mesh (Lindgren, Rue and Lindström 2011).

Its precision is Q = τ² K C⁻¹ K, with K = κ²C + G, κ = √8 / range and τ² = 1 / (4πκ² variance).
Solves go through K, which is sparser than Q, and whose condition number is the root of Q's.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu
from torch import Tensor

from pmtorch.spatial import sparse
from pmtorch.spatial.mesh import Mesh, cross


class FiniteElements:
    """The lumped masses, the diagonal of C, and the stiffness matrix G."""

    def __init__(self, mesh: Mesh, xyz: np.ndarray | None = None) -> None:
        """`xyz` [vertices, 3] bends the mesh onto the Earth."""
        corners = (mesh.vertices if xyz is None else xyz)[mesh.triangles]
        self.size = len(mesh.vertices)
        opposite = np.roll(corners, -2, 1) - np.roll(corners, -1, 1)
        sides = opposite[:, 0], opposite[:, 1]
        twice = cross(*sides) if xyz is None else np.linalg.norm(np.cross(*sides), axis=1)
        area = np.abs(twice) / 2
        local = opposite @ opposite.transpose(0, 2, 1) / (4 * area[:, None, None])
        pairs = np.stack([mesh.triangles.repeat(3, 1).ravel(), np.tile(mesh.triangles, 3).ravel()])
        self.stiffness = sparse.assemble(pairs, local.ravel(), self.size)
        self.mass = np.bincount(mesh.triangles.ravel(), (area / 3).repeat(3))
        self._operator = sparse.to_scipy(self.stiffness)
        columns = np.arange(self.size).repeat(np.diff(self._operator.indptr))
        self._mass_entries = np.where(self._operator.indices == columns, self.mass[columns], 0)

    def precision(self, range_km: float, variance: float) -> Tensor:
        """Q = τ²(κ⁴C + 2κ²G + G C⁻¹ G), sparse."""
        places, square = np.tile(np.arange(self.size), (2, 1)), 8 / range_km**2
        mass, inverse = (sparse.assemble(places, x, self.size) for x in (self.mass, 1 / self.mass))
        second = sparse.product(sparse.product(self.stiffness, inverse), self.stiffness)
        total = square**2 * mass + 2 * square * self.stiffness + second
        return (total / (4 * math.pi * square * variance)).coalesce()

    def factorised(self, kappa_squared: float) -> Any:
        """K's factors, or None where it has none."""
        stiffness = self._operator
        entries = stiffness.data + kappa_squared * self._mass_entries
        operator = csc_array((entries, stiffness.indices, stiffness.indptr), stiffness.shape)
        try:
            return splu(operator, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None

    def roots(self, range_km: Tensor, rows: np.ndarray) -> Tensor:
        """X [..., n, k], such that X'X = rows Q⁻¹ rows' at unit variance. `rows` is [k, n]."""
        kappa_squared = 8 / range_km.square()
        solved = _Solve.apply(kappa_squared.reshape(-1), self, rows.T)
        scale = (4 * math.pi * kappa_squared).sqrt()[..., None, None]
        return scale * solved.view(*range_km.shape, *solved.shape[1:])


class _Solve(torch.autograd.Function):
    """C^½ K⁻¹ right, for each κ². The derivative of K⁻¹ is −K⁻¹ C K⁻¹."""

    @staticmethod
    def forward(
        ctx: Any, kappa_squared: Tensor, elements: FiniteElements, right: np.ndarray
    ) -> Tensor:
        ctx.root = np.sqrt(elements.mass)[:, None]
        ctx.factors = [elements.factorised(value) for value in kappa_squared.tolist()]
        ctx.solved = np.stack([ctx.root * _solve(factors, right) for factors in ctx.factors])
        return torch.from_numpy(ctx.solved).to(kappa_squared.device)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        pairs = zip(ctx.factors, ctx.solved, strict=True)
        slopes = np.stack([-ctx.root * _solve(factors, ctx.root * x) for factors, x in pairs])
        return (upstream * torch.from_numpy(slopes).to(upstream.device)).sum((1, 2)), None, None


def _solve(factors: Any, right: np.ndarray) -> np.ndarray:
    return np.full(right.shape, np.nan) if factors is None else factors.solve(right)
