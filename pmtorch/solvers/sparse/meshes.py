"""The meshes of a sum's fields, as one vector of unknowns with one sparse posterior precision."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.problem import Space
from pmtorch.solvers.sparse.matern import Matern, MeshMatrices
from pmtorch.solvers.sparse.pattern import Pattern, summed_rows
from pmtorch.spatial.sparse import distinct, pair_keys


class Interpolation(NamedTuple):
    """The sparse matrix A that takes the vertices' values to some places.

    A place lies in one triangle of each mesh, and so has three corners for each.
    """

    corners: Tensor  # [places, corners]
    weights: Tensor  # [places, corners]
    entries: Tensor  # which entry each pair of corners is [places, pairs]
    products: Tensor  # the entries of aa', for a place's row a of A [places, pairs]

    def times(self, x: Tensor) -> Tensor:
        """Return Ax, for columns x [..., vertices, columns]."""
        at_corners = x.index_select(-2, self.corners.flatten()).unflatten(-2, self.corners.shape)
        return (self.weights[..., None] * at_corners).sum(-2)

    def transposed_times(self, x: Tensor, vertices: int) -> Tensor:
        """Return A'x, for columns x [..., places, columns]."""
        shares = (self.weights[..., None] * x[..., None, :]).flatten(-3, -2)
        return summed_rows(shares, self.corners.flatten(), vertices)

    def variances(self, selected_inverse: Tensor) -> Tensor:
        """Return the diagonal of AM⁻¹A'."""
        return (self.products * selected_inverse[self.entries]).sum(-1)


class Meshes:
    """Its pattern couples all triangles that overlap, and not only those that hold a station.

    So it serves any stations, and its selected inverse has the variance at any place.
    """

    def __init__(self, each: Sequence[MeshMatrices]) -> None:
        self.meshes = [matrices.elements.mesh for matrices in each]
        self.device = each[0].device
        self.sizes = [len(mesh.vertices) for mesh in self.meshes]
        self.starts = np.cumsum([0, *self.sizes[:-1]])
        size = sum(self.sizes)
        of_priors = np.hstack(
            [
                start + np.stack(np.divmod(matrices.elements.squared.keys, own))
                for matrices, start, own in zip(each, self.starts, self.sizes, strict=True)
            ]
        )
        keys = [pair_keys(of_priors, size)]
        for one, other in combinations(range(len(each)), 2):
            corners, others = self.meshes[one].overlapping(self.meshes[other])
            first = self.starts[one] + corners[:, :, None]
            second = self.starts[other] + others[:, None, :]
            keys.append(pair_keys((first, second), size))
        positions = np.vstack([mesh.vertices for mesh in self.meshes])
        self.pattern = Pattern(distinct(*keys), positions, self.device)
        self._prior_entries = self._tensor(self.pattern.numbers(*of_priors))

    def _tensor(self, numbers: np.ndarray) -> Tensor:
        return torch.as_tensor(numbers, device=self.device)

    def at(self, km: np.ndarray) -> Interpolation:
        found = [mesh.corners_around(km) for mesh in self.meshes]
        corners = np.hstack([x + start for (x, _), start in zip(found, self.starts, strict=True)])
        weights = np.hstack([x for _, x in found])
        first, second = np.triu_indices(corners.shape[1])
        entries = self.pattern.numbers(corners[:, first], corners[:, second])
        products = weights[:, first] * weights[:, second] * np.where(first == second, 1, 2)
        return Interpolation(*map(self._tensor, (corners, weights, entries, products)))

    def posterior_precision(
        self, fields: Sequence[Matern], stations: Interpolation, weight: Tensor
    ) -> Tensor:
        """Return the entries of Q + A'WA, where W has the `weight` [..., stations]."""
        priors = [field.precision() for field in fields]
        batch = torch.broadcast_shapes(*(x.shape[:-1] for x in (weight, *priors)))
        prior = torch.cat([x.expand(*batch, -1) for x in priors], -1)
        read = (weight[..., None] * stations.products).flatten(-2).expand(*batch, -1)
        total = prior.new_zeros(*batch, len(self.pattern.keys))
        total.scatter_add_(-1, self._prior_entries.expand_as(prior), prior)
        return total.scatter_add_(-1, stations.entries.flatten().expand_as(read), read)


class MarkovSpace(Space, Protocol):
    """A sum of fields on meshes, and of an effect that each station has to itself."""

    def key(self) -> tuple[float, ...]:
        """Return what tells the values of all sampled parameters from any others."""

    def fields(self) -> list[Matern]: ...

    def station_variance(self) -> Tensor | None:
        """Return that of the stations' own effects [...], if they have any."""

    def at_targets(self) -> Interpolation: ...
