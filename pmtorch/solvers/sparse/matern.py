"""A Matérn field on a mesh, at any values of its parameters. spatial/spde.py has its matrices."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from pmtorch.solvers.linalg import standard_normal
from pmtorch.solvers.sparse.factor import Factor
from pmtorch.solvers.sparse.pattern import Pattern
from pmtorch.spatial.spde import FiniteElements


class MeshMatrices:
    """The constant matrices of one mesh, on a device."""

    def __init__(self, elements: FiniteElements, device: torch.device) -> None:
        self.elements = elements
        self.device = device
        self.pattern = Pattern(elements.operator.keys, elements.mesh.vertices, device)
        self.of_operator = torch.as_tensor(elements.operator.entries, device=device)
        self.mass = torch.as_tensor(elements.mass, device=device)[:, None]
        self.root_mass = self.mass.sqrt()

    @cached_property
    def of_precision(self) -> Tensor:
        return torch.as_tensor(self.elements.squared.entries, device=self.device)


@dataclass(eq=False)
class Matern:
    """Its precision is Q = τ² K C⁻¹ K. The parameters may lead with a batch."""

    matrices: MeshMatrices
    range_km: Tensor
    variance: Tensor
    stretch: Tensor | None = None  # [..., 2], as parts/geometry.py has it

    @cached_property
    def _kappa_squared(self) -> Tensor:
        return 8 / self.range_km.square()

    @cached_property
    def _spread(self) -> Tensor:
        """It is 1/τ²."""
        return 4 * math.pi * self._kappa_squared * self.variance

    @cached_property
    def _weights(self) -> Tensor:
        """Those of K's terms [..., terms]. For the stretch M, the field spreads by exp(2M)."""
        if self.stretch is None:
            return torch.stack([self._kappa_squared, torch.ones_like(self._kappa_squared)], -1)
        a, b = self.stretch.unbind(-1)
        size = (a.square() + b.square() + 1e-24).sqrt()
        odd = (2 * size).sinh() / size
        weights = self._kappa_squared, (2 * size).cosh(), odd * a, odd * b
        return torch.stack(torch.broadcast_tensors(*weights), -1)

    @cached_property
    def _operator(self) -> Tensor:
        return self._weights @ self.matrices.of_operator

    @cached_property
    def _factor(self) -> Factor:
        return Factor(self.matrices.pattern, self._operator)

    def precision(self) -> Tensor:
        """Return Q's entries, which `FiniteElements.squared` names."""
        terms = self._weights.unbind(-1)
        products = [terms[a] * terms[b] for a, b in self.matrices.elements.pairs_of_terms]
        weights = torch.stack(products, -1) / self._spread[..., None]
        return weights @ self.matrices.of_precision

    def log_determinant(self) -> Tensor:
        """Return log|Q|, from the factor of K, which is far sparser than that of Q."""
        mass = self.matrices.mass
        of_scales = len(mass) * self._spread.log() + mass.log().sum()
        return 2 * self._factor.log_determinant() - of_scales

    def whitened(self, x: Tensor) -> Tensor:
        """Return Z, such that Z'Z = x'Qx, for columns x [..., vertices, columns]."""
        product = self.matrices.pattern.times(self._operator, x)
        return product / (self._spread[..., None, None] * self.matrices.mass).sqrt()

    def roots(self, columns: Tensor) -> Tensor:
        """Return Z, such that Z'Z = x'Q⁻¹x at unit variance, for constant x [vertices, columns]."""
        solved = _Solve.apply(self._weights, self.matrices, self._factor, columns)
        scale = (4 * math.pi * self._kappa_squared).sqrt()[..., None, None]
        return scale * self.matrices.root_mass * solved

    def draw(self) -> Tensor:
        """Return the field at the vertices [vertices, 1], drawn from its prior."""
        root_mass = self.matrices.root_mass
        forcing = root_mass * standard_normal(root_mass.shape, root_mass)
        return self._factor.solve(forcing) * self._spread.sqrt()


class _Solve(torch.autograd.Function):
    """K⁻¹ columns, as a function of the weights of K's terms. dK⁻¹ is −K⁻¹ dK K⁻¹."""

    @staticmethod
    def forward(
        ctx: Any, weights: Tensor, matrices: MeshMatrices, factor: Factor, columns: Tensor
    ) -> Tensor:
        solved = factor.solve(columns)
        ctx.matrices = matrices
        ctx.factor = factor
        ctx.save_for_backward(solved)
        return solved

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        matrices = ctx.matrices
        (solved,) = ctx.saved_tensors
        adjoint = ctx.factor.solve(upstream)
        if matrices.elements.anisotropic:
            slopes = matrices.pattern.slopes(adjoint, solved) @ matrices.of_operator.T
        else:  # only the weight of C moves, and C is diagonal
            of_mass = torch.linalg.vecdot(adjoint, solved) @ matrices.mass
            slopes = torch.cat([of_mass, torch.zeros_like(of_mass)], -1)
        return -slopes, None, None, None
