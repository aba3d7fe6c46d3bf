"""The Matérn field with ν = 1 on a mesh, as R-INLA has it."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import shapely
import torch
from pydantic import Field, PositiveFloat
from scipy.sparse import csr_array
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec, width
from pmtorch.parts.components import AR, Locations, SpatialField
from pmtorch.spatial.kernels import Shape, practical_range
from pmtorch.spatial.mesh import Mesh, MeshDesign, build_mesh
from pmtorch.spatial.spde import FiniteElements

Km = PositiveFloat | Literal["auto"]
Sides = Annotated[int, Field(ge=4, le=64)]

EDGES_ACROSS = 20
EDGES_IN_A_RANGE = 5
NUMBERS_SOLVED_AT_ONCE = 1_000_000
# A sparse solve takes as long as this much arithmetic, for each number.
FLOPS_PER_NUMBER = 2000
# An equal-area map of the whole Earth ends 12,742 km from its centre, and is crushed towards there.
FARTHEST_KM = 10_500
WHITTLE, PHIS_IN_RANGE = Shape("matern", 1.0), 8**0.5


class MeshOptions(Settings):
    inner_edge: Km = "auto"
    outer_edge: Km = "auto"
    inner_margin: Km = "auto"
    outer_margin: Km = "auto"
    min_angle: float = Field(21, ge=0, le=30)
    cutoff: PositiveFloat | None = None
    hull: Literal["convex", "concave"] = "convex"
    sides: tuple[Sides, Sides] = (16, 16)
    border: bool = True

    def outline(self, network: Network) -> shapely.Geometry | None:
        wanted = self.border and network.border is not None
        return network.plane.shape_to_km(network.border) if wanted else None

    def design(self, network: Network) -> MeshDesign:
        def chosen(name: str, default: float) -> float:
            return float(f"{default:.3g}") if (km := getattr(self, name)) == "auto" else km

        border = self.outline(network)
        corners = np.empty((0, 2)) if border is None else np.reshape(border.bounds, (2, 2))
        across = width(np.vstack([network.km, *corners]))
        edge = chosen("inner_edge", across / EDGES_ACROSS)
        margin = 1.5 * across
        if network.plane.wide:
            farthest = np.linalg.norm(
                np.vstack([network.km, *corners]) - network.km.mean(0), axis=1
            )
            margin = max(min(margin, FARTHEST_KM - farthest.max()), edge)
        lengths = (
            edge,
            chosen("outer_edge", 4 * edge),
            chosen("inner_margin", edge),
            chosen("outer_margin", margin),
        )
        return MeshDesign(*lengths, self.min_angle, self.cutoff, self.hull, self.sides)


def range_prior(network: Network) -> list:
    """Fuglstad's: a range under a tenth of the network's width has a chance of 5%."""
    return ["pc_range", float(f"{0.1 * width(network.km):.3g}"), 0.05]


@dataclass(eq=False)
class MeshField(SpatialField):
    """Like `Field`. At `range_km` its correlation is about 0.13; `mesh` takes the settings of
    model.mesh. As the only daily component, it costs time linear in the stations."""

    ar: int | AR | None = 1
    _: KW_ONLY
    mesh: dict[str, Any] = field(default_factory=dict)
    variance: ParameterSpec = None
    range_km: ParameterSpec = None
    name: str | None = None

    def learn(self, context: Context, rank: int) -> None:
        network, options = context.network, MeshOptions.parse(self.mesh, "model.mesh")
        self.km, self.device, self.design = network.km, context.device, options.design(network)
        self.prefix = "mesh" if self.name == "field" else f"{self.name}_mesh"
        saved = [context.tables.get(f"{self.prefix}_{part}") for part in ("vertices", "triangles")]
        if saved[0] is not None and saved[1] is not None:
            self.triangulation = Mesh(saved[0].to_numpy(), saved[1].to_numpy())
        else:
            self.triangulation = build_mesh(self.km, options.outline(network), self.design)
        self.elements = FiniteElements(self.triangulation, self._on_earth(network))
        self.enter_variance(context, self.variance, rank)
        name, start = f"{self.name}_range_km", width(self.km) / 8**rank
        self.range = context.positive(self.range_km, name, range_prior(network), lambda _: start)
        self.touched = np.unique(self.triangulation.projection(self.km).indices)
        self.flops = FLOPS_PER_NUMBER * self.elements.size * min(len(self.touched), len(self.km))

    def _on_earth(self, network: Network) -> np.ndarray | None:
        if not network.plane.wide:
            return None
        xyz = network.plane.to_xyz(network.plane.from_km(self.triangulation.vertices))
        if not np.isfinite(xyz).all():
            raise InputError(
                "The mesh would reach around the Earth. Give a narrower model.mesh.outer_margin, "
                "or fit without a mesh."
            )
        return xyz

    def _projection(self, places: Locations) -> csr_array:
        if self not in places.cache:
            places.cache[self] = self.triangulation.projection(places.km)
        return places.cache[self]

    def anchors(self, stations: Locations) -> tuple[Locations, Tensor] | None:
        if (count := len(self.touched)) >= len(stations.km):
            return None
        vertices = Locations(
            self.triangulation.vertices[self.touched], np.full(count, -1), pd.DataFrame()
        )
        entries = np.ones(count), (np.arange(count), self.touched)
        vertices.cache[self] = csr_array(entries, (count, self.elements.size))
        weights = self._projection(stations)[:, self.touched].toarray()
        return vertices, torch.as_tensor(weights, device=self.device)

    def _roots(self, values: Draws, projection: csr_array) -> Tensor:
        return self.elements.roots(self.range(values), projection.toarray())

    def among(self, values: Draws, places: Locations) -> Tensor:
        roots = self._roots(values, self._projection(places))
        return self.variance_value(values)[..., None, None] * (roots.mT @ roots)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        known, wanted = (
            self._roots(values, self._projection(anchors)),
            self._projection(places)[rows],
        )
        step, cross, own = max(1, NUMBERS_SOLVED_AT_ONCE // len(known)), [], []
        for first in range(0, wanted.shape[0], step):
            roots = self._roots(values, wanted[first : first + step])
            cross.append(roots.mT @ known)
            own.append(roots.square().sum(0))
        variance = self.variance_value(values)
        return variance * torch.cat(cross), variance * torch.cat(own)

    def correlation(self, values: Draws, distance: Tensor) -> Tensor:
        return WHITTLE(distance[None], self.range(values) / PHIS_IN_RANGE)[..., 0, :]

    def practical_range(self, values: Draws) -> Tensor:
        phi = self.range(values) / PHIS_IN_RANGE
        return (practical_range(WHITTLE) * phi).expand(len(next(iter(values.values()))))

    def findings(self, typical: Draws) -> Findings:
        mesh, edge, range_km = (
            self.triangulation,
            self.design.inner_edge,
            float(self.range(typical)),
        )
        found = Findings(metrics={f"{self.prefix}_vertices": len(mesh.vertices)})
        found.tables = {
            f"{self.prefix}_vertices": pd.DataFrame(mesh.vertices, columns=["x_km", "y_km"]),
            f"{self.prefix}_triangles": pd.DataFrame(
                mesh.triangles, columns=["first", "second", "third"]
            ),
        }
        if edge > range_km / EDGES_IN_A_RANGE:
            found.warnings.append(
                f"The mesh is coarse for the range found: edges of up to {edge:.3g} km against "
                f"{range_km:,.0f} km. Fit again with "
                f"model.mesh.inner_edge={float(f'{0.8 * range_km / EDGES_IN_A_RANGE:.2g}'):g}"
            )
        if (margin := shapely.MultiPoint(self.km).distance(mesh.outline.boundary)) < range_km:
            found.warnings.append(
                f"The mesh's margin is narrow for the range found: {margin:,.0f} km beyond the "
                f"stations against {range_km:,.0f} km, which biases the field's variance. "
                f"Fit again with model.mesh.outer_margin={1.5 * range_km:.0f}"
            )
        return found
