"""The Matérn field with ν = 1 on a mesh (Lindgren, Rue and Lindström 2011).

Its precision is Q = τ² K C⁻¹ K, with K = κ²C + G, κ = √8 / range and τ² = 1 / (4πκ² variance).
K and Q are weighted sums of the constant matrices that are assembled here. If the field is
anisotropic, G is a sum of three: the stiffness, its east part less its north part, and the cross
terms of the two.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from torch import Tensor

from pmtorch.spatial import sparse
from pmtorch.spatial.mesh import Mesh, cross


class FiniteElements:
    """The lumped masses, the diagonal of C, and the stiffness matrix G."""

    def __init__(
        self, mesh: Mesh, xyz: np.ndarray | None = None, anisotropic: bool = False
    ) -> None:
        """`xyz` [vertices, 3] bends the mesh onto the Earth."""
        self.mesh = mesh
        self.size = len(mesh.vertices)
        self.anisotropic = anisotropic
        sides = _opposite_sides(mesh.vertices[mesh.triangles])
        if xyz is not None:
            sides = _laid_flat(_opposite_sides(xyz[mesh.triangles]), sides)
        area = np.abs(cross(sides[:, 0], sides[:, 1])) / 2
        self.mass = np.bincount(mesh.triangles.ravel(), (area / 3).repeat(3))
        pairs = np.stack([mesh.triangles.repeat(3, 1).ravel(), np.tile(mesh.triangles, 3).ravel()])

        def assembled(first: np.ndarray, second: np.ndarray) -> Tensor:
            local = first @ second.mT / (4 * area[:, None, None])
            return sparse.assemble(pairs, local.ravel(), self.size)

        # A corner's basis function rises at a right angle to the opposite side.
        slopes = sides[..., ::-1] * [1, -1]
        self.stiffness = assembled(slopes, slopes)
        self._terms = [self._diagonal(self.mass), self.stiffness]
        if anisotropic:
            self._terms.append(assembled(slopes * [1, -1], slopes))
            self._terms.append(assembled(slopes[..., ::-1], slopes))
        self.operator = sparse.Forms.of(self._terms)
        self.pairs_of_terms = list(combinations_with_replacement(range(len(self._terms)), 2))

    def _diagonal(self, values: np.ndarray) -> Tensor:
        return sparse.assemble(np.tile(np.arange(self.size), (2, 1)), values, self.size)

    @cached_property
    def squared(self) -> sparse.Forms:
        """The terms of K C⁻¹ K, one for each of `pairs_of_terms`."""
        inverse = self._diagonal(1 / self.mass)
        scaled = [sparse.product(term, inverse) for term in self._terms[1:]]
        products = [
            sparse.product(scaled[a - 1], self._terms[b]) if a else self._terms[b]
            for a, b in self.pairs_of_terms
        ]
        keys, entries = sparse.Forms.of(products)
        # Two different terms meet twice, and a matrix has the same form as its transpose.
        return sparse.Forms(keys, entries * [[1 + (a != b)] for a, b in self.pairs_of_terms])


def _opposite_sides(corners: np.ndarray) -> np.ndarray:
    return np.roll(corners, -2, 1) - np.roll(corners, -1, 1)


def _laid_flat(on_earth: np.ndarray, on_map: np.ndarray) -> np.ndarray:
    """Return the sides of triangles in space, each turned to lie as nearly as on the map."""
    jacobian = np.linalg.solve(on_map[:, :2], on_earth[:, :2])
    left, _, right = np.linalg.svd(jacobian, full_matrices=False)
    return on_earth @ (left @ right).mT
