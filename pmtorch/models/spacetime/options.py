"""The settings of the space-time models, and what each `auto` comes to on a network."""

from typing import Annotated, Literal

import numpy as np
import shapely
from pydantic import Field, PositiveFloat, PositiveInt

from pmtorch.core.network import Network
from pmtorch.core.settings import Settings
from pmtorch.models.base import ModelOptions
from pmtorch.models.response import Transform
from pmtorch.parts.covariates import Written
from pmtorch.parts.priors import NormalPrior, Prior
from pmtorch.spatial.kernels import KernelName
from pmtorch.spatial.mesh import Mesh, MeshDesign, build_mesh

Auto = Literal["auto"]
Km = PositiveFloat | Auto
Sides = Annotated[int, Field(ge=4, le=64)]

EDGES_ACROSS = 20
SHORT_RANGE = 0.1
CHANCE_OF_SHORTER = 0.05


class MeshOptions(Settings):
    inner_edge: Km
    outer_edge: Km
    inner_margin: Km
    outer_margin: Km
    min_angle: float = Field(ge=0, le=30)
    cutoff: PositiveFloat | None
    hull: Literal["convex", "concave"]
    sides: tuple[Sides, Sides]
    border: bool

    def design(self, network: Network) -> MeshDesign:
        def chosen(name: str, default: float) -> float:
            return float(f"{default:.3g}") if (km := getattr(self, name)) == "auto" else km

        across = width(network, self.border)
        edge = chosen("inner_edge", across / EDGES_ACROSS)
        return MeshDesign(
            edge,
            chosen("outer_edge", 4 * edge),
            chosen("inner_margin", edge),
            chosen("outer_margin", 1.5 * across),
            self.min_angle,
            self.cutoff,
            self.hull,
            self.sides,
        )

    def mesh(self, network: Network) -> Mesh:
        return build_mesh(network.km, _border(network, self.border), self.design(network))


class Priors(Settings):
    intercept: NormalPrior
    beta: NormalPrior
    noise_variance: Prior
    field_variance: Prior
    range_km: Prior | Auto
    pacf: NormalPrior
    local_variance: Prior
    station_variance: Prior
    lasting_variance: Prior
    lasting_range_km: Prior | Auto
    season: NormalPrior

    def resolved(self, network: Network) -> "Priors":
        short = ["pc_range", float(f"{SHORT_RANGE * width(network):.3g}"), CHANCE_OF_SHORTER]
        return Priors.parse({k: short if v == "auto" else v for k, v in self.written().items()})

    def written(self) -> dict[str, list | str]:
        return {k: v if v == "auto" else [v.family, *v.parameters] for k, v in self}


class SpaceTimeOptions(ModelOptions):
    transform: Transform
    centre: float | Auto
    scale: PositiveFloat | Auto
    covariates: Written
    weather: bool
    regional_weather: bool
    harmonics: list[PositiveInt]
    seasonal_covariates: Written
    field: KernelName | Literal["spde"] | None
    ar: int = Field(ge=0, le=14)
    local: bool
    station_effects: bool
    lasting_field: bool
    seasonal_variance: bool
    mesh: MeshOptions
    priors: Priors


def _border(network: Network, wanted: bool) -> shapely.Geometry | None:
    given = network.border if wanted else None
    return None if given is None else network.plane.shape_to_km(given)


def width(network: Network, with_border: bool = False) -> float:
    """The longer side of the box around the stations, in km. A single spot counts as 1 km."""
    border = _border(network, with_border)
    corners = np.empty((0, 2)) if border is None else np.reshape(border.bounds, (2, 2))
    return float(np.ptp(np.vstack([network.km, *corners]), axis=0).max()) or 1.0
