"""The covariance in space of a sum of components, at one value of the sampled parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import torch
from torch import Tensor

from pmtorch.parts.base import Draws, Locations
from pmtorch.parts.components import Component, StationEffect
from pmtorch.parts.mesh import MeshField
from pmtorch.solvers.linalg import cholesky, jittered, standard_normal
from pmtorch.solvers.neighbours.layout import compact_groups
from pmtorch.solvers.sparse.matern import Matern
from pmtorch.solvers.sparse.meshes import Interpolation, Meshes

# Stations are conditioned on one another within groups of at most so many.
STATIONS_IN_A_GROUP = 1000
JITTER = 1e-8


def key_of(values: Draws) -> tuple[float, ...]:
    return tuple(x for _, value in sorted(values.items()) for x in value.flatten().tolist())


def among(
    components: Sequence[Component], values: Draws, places: Locations, jitter: float
) -> Tensor:
    """Return the covariance of their sum, with its diagonal raised by the share `jitter`."""
    covariance = reduce(torch.add, (component.among(values, places) for component in components))
    return jittered(covariance, jitter)


def precisions_by_group(
    components: Sequence[Component], values: Draws, stations: Locations, numbers: np.ndarray
) -> Iterator[tuple[np.ndarray, Tensor]]:
    """Yield compact groups of these stations, each with the inverse of its covariance."""
    for rows in compact_groups(stations.km[numbers], STATIONS_IN_A_GROUP):
        covariance = among(components, values, stations.some(numbers[rows]), JITTER)
        yield numbers[rows], torch.cholesky_inverse(cholesky(covariance))


def between(
    components: Sequence[Component],
    values: Draws,
    places: Locations,
    anchors: Locations,
    rows: slice,
) -> tuple[Tensor, Tensor]:
    """Return some places' covariances with the anchors, and their own variances."""
    cross, own = zip(*(c.between(values, places, rows, anchors) for c in components), strict=True)
    return reduce(torch.add, cross), reduce(torch.add, own)


@dataclass(eq=False)
class Places:
    """The stations, and the targets at which the level is wanted, if there are any."""

    stations: Locations
    targets: Locations | None = None

    @cached_property
    def numbered(self) -> Locations:
        if self.targets is None or (self.targets.stations >= 0).all():
            return self.stations
        return self.stations.followed_by(self.targets)


@dataclass(eq=False)
class SummedSpace:
    """A `Space`, as the solvers take it."""

    components: Sequence[Component]
    values: Draws
    places: Places
    anchors: Locations
    jitter: float

    def among_anchors(self) -> Tensor:
        return among(self.components, self.values, self.anchors, self.jitter)

    def among(self, numbers: np.ndarray) -> Tensor:
        return among(self.components, self.values, self.places.numbered.some(numbers), self.jitter)

    def with_anchors(self, rows: slice) -> tuple[Tensor, Tensor]:
        assert self.places.targets is not None
        return between(self.components, self.values, self.places.targets, self.anchors, rows)

    def draw(self) -> Tensor:
        root = cholesky(self.among_anchors())
        return root @ standard_normal(root.shape[:1], root)


def interpolation_at(meshes: Meshes, places: Locations) -> Interpolation:
    if meshes not in places.cache:
        places.cache[meshes] = meshes.at(places.km)
    return places.cache[meshes]


def station_variance(components: Sequence[Component], values: Draws) -> Tensor | None:
    """Return the variance of all that each station has to itself, or None if there is nothing."""
    each = [part.variance_value(values) for part in components if isinstance(part, StationEffect)]
    return reduce(torch.add, each) if each else None


@dataclass(eq=False)
class MeshSpace(SummedSpace):
    """A `MarkovSpace`, as the sparse solver takes it."""

    meshes: Meshes

    def key(self) -> tuple[float, ...]:
        return key_of(self.values)

    def fields(self) -> list[Matern]:
        return [part.at(self.values) for part in self.components if isinstance(part, MeshField)]

    def station_variance(self) -> Tensor | None:
        return station_variance(self.components, self.values)

    def at_targets(self) -> Interpolation:
        assert self.places.targets is not None
        return interpolation_at(self.meshes, self.places.targets)

    def draw(self) -> Tensor:
        at_vertices = torch.cat([field.draw() for field in self.fields()])
        drawn = interpolation_at(self.meshes, self.anchors).times(at_vertices)[:, 0]
        variance = self.station_variance()
        return drawn if variance is None else drawn + variance.sqrt() * torch.randn_like(drawn)
