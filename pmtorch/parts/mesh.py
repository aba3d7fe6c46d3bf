"""The Matérn field with ν = 1 on a mesh, as R-INLA has it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import shapely
import torch
from pydantic import Field, PositiveFloat
from scipy.sparse import csc_array, csr_array
from torch import Tensor

from pmtorch.core.batches import BYTES_PER_NUMBER, Room, batches
from pmtorch.core.errors import InputError, some
from pmtorch.core.memory import require_memory
from pmtorch.core.network import Network, coordinate_columns
from pmtorch.core.settings import Settings
from pmtorch.io.places import meshes
from pmtorch.parts.base import Context, Draws, Findings, ParameterSpec, width
from pmtorch.parts.components import AR, DIRECTIONS, Locations, SpatialField
from pmtorch.parts.geometry import Geometry
from pmtorch.solvers.sparse.matern import Matern, MeshMatrices
from pmtorch.spatial.kernels import Shape, practical_range
from pmtorch.spatial.mesh import Mesh, MeshDesign, build_mesh
from pmtorch.spatial.spde import FiniteElements

Km = PositiveFloat | Literal["auto"]
Sides = Annotated[int, Field(ge=4, le=64)]

OWN_KEYS = ("vertices", "triangles")
EDGES_ACROSS = 20
EDGES_IN_A_RANGE = 5
# In a mesh's edges. A lasting field's search starts at no longer a range.
USUAL_RANGE = 20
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
    # Of a mesh of one's own, in the stations' coordinates.
    vertices: Any = None
    triangles: Any = None

    @property
    def is_own(self) -> bool:
        return self.vertices is not None or self.triangles is not None

    def mesh(self, network: Network) -> Mesh:
        if not self.is_own:
            return build_mesh(network.km, self.outline(network), self.design(network))
        unused = self.model_dump(exclude=set(OWN_KEYS), exclude_defaults=True)
        if unused:
            raise InputError(
                f"A mesh of your own is taken as it is, so {some(unused)} would do nothing. "
                "Give either its vertices and triangles, or the settings to build one."
            )
        axes = coordinate_columns(network.stations)
        vertices, triangles = meshes.read_mesh(self.vertices, self.triangles, axes)
        km = network.plane.to_km(vertices)
        if not np.isfinite(km).all():
            raise InputError(
                f"Some of the mesh's vertices are nowhere on the map. Give their {axes[0]} and "
                f"{axes[1]}, as the stations have them."
            )
        return Mesh(km, triangles)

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
    """A Matérn field of smoothness 1 on a triangular mesh, as in R-INLA's SPDE approach.

    If it is the model's only component that changes in time, the cost of a fit grows linearly with
    the number of stations. Fields that are constant in time can use the sparse solver, which takes
    100,000 places and more.

    Args:
        ar: The order of the field's autoregressive process in time, or an `AR`. With 0, the days
            are independent. None makes the field constant in time.
        mesh: The settings of the mesh, which are those of `model.mesh`. They include `inner_edge`,
            `outer_edge`, `inner_margin` and `outer_margin`, all in km. For a mesh of your own, give
            `vertices`, in the stations' coordinates, and `triangles` instead.
        variance: The prior of the field's variance, or a number that fixes it. By default its
            square root has a 1% chance of exceeding five times the sd of the response, or twice
            that sd if `ar` is None.
        range_km: The prior of the range in km, or a number that fixes it. The correlation at that
            distance is about 0.14. By default, the range has a 5% chance of being shorter than a
            tenth of the network's width.
        anisotropic: Whether the range depends on the direction. The fit reports the longest range
            over the shortest as `<name>_range_ratio`, and the direction of the longest as
            `<name>_direction`, in degrees clockwise from north.
        name: The prefix of the field's parameters, as in `<name>_range_km`. The default is `field`,
            or `lasting` if `ar` is None.

    Example:
        ```python
        field = parts.MeshField(ar=None, mesh={"inner_edge": 10})
        model = pmtorch.Model(field, parts.StationEffect())
        ```
    """

    ar: int | AR | None = 1
    _: KW_ONLY
    mesh: dict[str, Any] = field(default_factory=dict)
    variance: ParameterSpec = None
    range_km: ParameterSpec = None
    anisotropic: bool = False
    name: str | None = None

    def described_mesh(self) -> Any:
        """Return `mesh` as a run's settings hold it, which is without any arrays."""
        if not isinstance(self.mesh, Mapping):
            raise InputError(
                'MeshField takes a dict as its mesh, such as {"inner_edge": 5} or '
                '{"vertices": ..., "triangles": ...}.'
            )
        own = {key: meshes.described(self.mesh[key]) for key in OWN_KEYS if key in self.mesh}
        return {**self.mesh, **own}

    def learn(self, context: Context, rank: int) -> None:
        network, options = context.network, MeshOptions.parse(self.mesh, "model.mesh")
        self.km = network.km
        self.device = context.device
        self.is_own = options.is_own
        self.prefix = "mesh" if self.name == "field" else f"{self.name}_mesh"
        saved = [context.tables.get(f"{self.prefix}_{part}") for part in ("vertices", "triangles")]
        if saved[0] is not None and saved[1] is not None:
            self.triangulation = Mesh(saved[0].to_numpy(), saved[1].to_numpy())
        else:
            self.triangulation = options.mesh(network)
        if self.is_own:
            self.edge = self.triangulation.usual_edge(self.km)
        else:
            self.edge = options.design(network).inner_edge
        self._assemble(network)
        self.enter_variance(context, self.variance, rank)
        name, start = f"{self.name}_range_km", width(self.km) / 8**rank
        if self.ar is None:
            start = min(start, USUAL_RANGE * self.edge)
        self.range = context.positive(self.range_km, name, range_prior(network), lambda _: start)
        self.geometry = Geometry(context, str(self.name), "km", False, self.anisotropic)
        self.geometry.enter(context)

    def _assemble(self, network: Network) -> None:
        xyz = self._on_earth(network)
        self.elements = FiniteElements(self.triangulation, xyz, self.anisotropic)
        self.matrices = MeshMatrices(self.elements, self.device)

    def around(self, network: Network) -> Self:
        """Return it with the same parameters, on the part of its mesh near fewer stations."""
        smaller = copy.copy(self)
        smaller.km = network.km
        smaller.triangulation = self.triangulation.near(network.km, USUAL_RANGE * self.edge)
        smaller._assemble(network)
        return smaller

    @cached_property
    def touched(self) -> np.ndarray:
        """The vertices on which the stations' values depend."""
        return np.unique(self.triangulation.projection(self.km).indices)

    @property
    def flops(self) -> float:  # type: ignore[override]
        return FLOPS_PER_NUMBER * self.elements.size * min(len(self.touched), len(self.km))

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
        return vertices, self._dense(self._projection(stations)[:, self.touched])

    def at(self, values: Draws) -> Matern:
        stretch = self.geometry.stretch(values) if self.anisotropic else None
        return Matern(self.matrices, self.range(values), self.variance_value(values), stretch)

    def _dense(self, weights: csr_array | csc_array) -> Tensor:
        require_memory(
            BYTES_PER_NUMBER * math.prod(weights.shape),
            self.device,
            f"The dense covariance of {self.name}",
            "Take a coarser mesh, or a sum of lasting mesh fields with model.solver=sparse.",
        )
        return torch.as_tensor(weights.toarray(order="C"), device=self.device)

    def _columns(self, places: Locations) -> Tensor:
        """Return the places' weights on the vertices [vertices, places]."""
        if self.matrices not in places.cache:
            places.cache[self.matrices] = self._dense(self._projection(places).T)
        return places.cache[self.matrices]

    def among(self, values: Draws, places: Locations) -> Tensor:
        roots = self.at(values).roots(self._columns(places))
        return self.variance_value(values)[..., None, None] * (roots.mT @ roots)

    def between(
        self, values: Draws, places: Locations, rows: slice, anchors: Locations
    ) -> tuple[Tensor, Tensor]:
        matern = self.at(values)
        known = matern.roots(self._columns(anchors))
        wanted = self._projection(places)[rows]
        cross = []
        own = []
        for span in batches(wanted.shape[0], len(known), self.device, Room.CACHE):
            roots = matern.roots(self._dense(wanted[span].T))
            cross.append(roots.mT @ known)
            own.append(roots.square().sum(0))
        return matern.variance * torch.cat(cross), matern.variance * torch.cat(own)

    def correlation(self, values: Draws, distance: Tensor) -> Tensor:
        angle = torch.arange(DIRECTIONS).to(distance) * math.pi / DIRECTIONS
        ways = self.geometry.warped(values, torch.stack([angle.cos(), angle.sin()], 1))
        apart = ways.norm(dim=-1, keepdim=True) * distance
        return WHITTLE(apart, self.range(values) / PHIS_IN_RANGE).mean(-2)

    def derived(self, values: Draws) -> Draws:
        return super().derived(values) | self.geometry.derived(values)

    def practical_range(self, values: Draws) -> Tensor:
        phi = self.range(values) / PHIS_IN_RANGE
        return (practical_range(WHITTLE) * phi).expand(len(next(iter(values.values()))))

    def findings(self, typical: Draws) -> Findings:
        mesh = self.triangulation
        range_km = float(self.range(typical))
        found = Findings(metrics={f"{self.prefix}_vertices": len(mesh.vertices)})
        found.tables = {
            f"{self.prefix}_vertices": pd.DataFrame(mesh.vertices, columns=["x_km", "y_km"]),
            f"{self.prefix}_triangles": pd.DataFrame(
                mesh.triangles, columns=["first", "second", "third"]
            ),
        }
        whose = "The mesh" if self.name == "field" else f"The {self.name} mesh"
        if self.edge > range_km / EDGES_IN_A_RANGE:
            finer = f"{float(f'{0.8 * range_km / EDGES_IN_A_RANGE:.2g}'):g}"
            remedy = f"edges of {finer} km." if self.is_own else f"model.mesh.inner_edge={finer}"
            found.warnings.append(
                f"{whose} is coarse for the range found: edges of up to {self.edge:.3g} km against "
                f"{_in_km(range_km)}. Fit again with {remedy}"
            )
        if (margin := shapely.multipoints(self.km).distance(mesh.outline.boundary)) < range_km:
            wider = f"{1.5 * range_km:.0f}" if range_km >= 10 else f"{1.5 * range_km:.2g}"
            remedy = f"one of {wider} km." if self.is_own else f"model.mesh.outer_margin={wider}"
            found.warnings.append(
                f"{whose}'s margin is narrow for the range found: {_in_km(margin)} beyond the "
                f"stations against {_in_km(range_km)}, which biases the field's variance. "
                f"Fit again with {remedy}"
            )
        return found


def _in_km(km: float) -> str:
    return f"{km:,.0f} km" if km >= 10 else f"{km:.2g} km"
