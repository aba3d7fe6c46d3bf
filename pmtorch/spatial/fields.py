"""A spatial field, held as B z at the stations with z standard normal, and kriged elsewhere.

Its covariance is variance × correlation, plus a `local` variance that each station has to itself.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.linalg import JITTER, Loadings, cholesky, identity
from pmtorch.spatial.kernels import correlation, distances
from pmtorch.spatial.mesh import Mesh
from pmtorch.spatial.spde import FiniteElements

NUMBERS_SOLVED_AT_ONCE = 1_000_000


class Spread(NamedTuple):
    variance: Tensor
    range_km: Tensor
    local: Tensor


class Field(ABC):
    """`size` anchors carry the field: the stations, or fewer points that determine it there."""

    def __init__(self, km: np.ndarray, device: torch.device) -> None:
        self.km, self.device, self.size = km, device, len(km)

    @abstractmethod
    def among_anchors(self, range_km: Tensor) -> Tensor:
        """The covariance [..., size, size] at unit variance."""

    @abstractmethod
    def with_anchors(self, range_km: Tensor, km: np.ndarray) -> tuple[Tensor, Tensor]:
        """Places' covariances with the anchors [places, size], and their own variances."""

    def at_stations(self, root: Tensor) -> Tensor:
        """B, from the anchors' own factor."""
        return root

    def root(self, spread: Spread) -> Tensor:
        shared = spread.variance[..., None, None] * self.among_anchors(spread.range_km)
        own = (spread.local + JITTER * spread.variance)[..., None, None]
        return cholesky(shared + own * identity(self.size, shared))

    def loadings(
        self, spread: Spread, root: Tensor, km: np.ndarray, stations: np.ndarray
    ) -> Loadings:
        """`stations` gives the station that each place is, or −1."""
        numbers = torch.as_tensor(stations, device=self.device)
        weights, own = self.at_stations(root)[numbers], numbers >= 0
        if (stations >= 0).all():
            return Loadings(weights, torch.zeros_like(weights[:, 0]))
        cross, variance = (spread.variance * x for x in self.with_anchors(spread.range_km, km))
        kriged = Loadings.kriged(root, cross, variance + spread.local)
        return Loadings(weights.where(own[:, None], kriged.weights), kriged.remainder * ~own)


class KernelField(Field):
    def __init__(self, kernel: str, km: np.ndarray, device: torch.device) -> None:
        super().__init__(km, device)
        self.kernel, self.positions = kernel, torch.as_tensor(km, device=device)

    @cached_property
    def distance(self) -> Tensor:
        return distances(self.positions, self.positions)

    def among_anchors(self, range_km: Tensor) -> Tensor:
        return correlation(self.kernel, self.distance, range_km / 2)

    def with_anchors(self, range_km: Tensor, km: np.ndarray) -> tuple[Tensor, Tensor]:
        distance = distances(torch.as_tensor(km, device=self.device), self.positions)
        return correlation(self.kernel, distance, range_km / 2), torch.ones_like(distance[:, 0])


class MeshField(Field):
    """Anchored on the stations, or on the vertices around them if those are fewer.

    A local variance lives at the stations, so it keeps them as the anchors.
    """

    def __init__(self, mesh: Mesh, km: np.ndarray, device: torch.device, local: bool) -> None:
        super().__init__(km, device)
        self.mesh, self.elements, projection = mesh, FiniteElements(mesh), mesh.projection(km)
        touched = np.unique(projection.indices)
        self.interpolation: Tensor | None = None
        if local or len(km) <= len(touched):
            self.anchors = projection.toarray()
        else:
            self.size = len(touched)
            self.anchors = (touched[:, None] == np.arange(len(mesh.vertices))).astype(float)
            self.interpolation = torch.as_tensor(projection[:, touched].toarray(), device=device)

    def at_stations(self, root: Tensor) -> Tensor:
        return root if self.interpolation is None else self.interpolation @ root

    def among_anchors(self, range_km: Tensor) -> Tensor:
        roots = self.elements.roots(range_km, self.anchors)
        return roots.mT @ roots

    def with_anchors(self, range_km: Tensor, km: np.ndarray) -> tuple[Tensor, Tensor]:
        anchors, projection = self.elements.roots(range_km, self.anchors), self.mesh.projection(km)
        step, cross, variance = max(1, NUMBERS_SOLVED_AT_ONCE // len(anchors)), [], []
        for first in range(0, len(km), step):
            roots = self.elements.roots(range_km, projection[first : first + step].toarray())
            cross.append(roots.mT @ anchors)
            variance.append(roots.square().sum(0))
        return torch.cat(cross), torch.cat(variance)
