"""What a space-time fit has to say of its mesh and its field."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
import torch
from scipy.spatial import KDTree

from pmtorch.models.base import Draws, Findings
from pmtorch.spatial.kernels import correlation
from pmtorch.spatial.mesh import Mesh

if TYPE_CHECKING:
    from pmtorch.models.spacetime.model import SpaceTime

MESH_TABLES = ("mesh_vertices", "mesh_triangles")
EDGES_IN_A_RANGE = 5
NEGLIGIBLE_CORRELATION = 0.1
MOST_OF_THE_VARIANCE = 10


def findings(model: "SpaceTime", typical: Draws) -> Findings:
    """`typical` holds the posterior medians."""
    found = Findings(notes=model.mean.covariates.notes, warnings=_without_structure(model, typical))
    found.warnings += _standing_in(model, typical)
    if model.options.covariates == "auto":
        found.notes.append(f"The covariates are: {model.mean.covariates.text or 'none'}.")
    if model.mesh is not None:
        vertices = pd.DataFrame(model.mesh.vertices, columns=["x_km", "y_km"])
        triangles = pd.DataFrame(model.mesh.triangles, columns=["first", "second", "third"])
        found.tables = dict(zip(MESH_TABLES, (vertices, triangles), strict=True))
        found.metrics["mesh_vertices"] = len(vertices)
        found.warnings += _of_mesh(model, model.mesh, float(typical["range_km"]))
    return found


def _of_mesh(model: "SpaceTime", mesh: Mesh, range_km: float) -> list[str]:
    edge, warnings = model.options.mesh.design(model.network).inner_edge, []
    if edge > range_km / EDGES_IN_A_RANGE:
        warnings.append(
            f"The mesh is coarse for the range found: edges of up to {edge:.3g} km against "
            f"{range_km:,.0f} km. Fit again with "
            f"model.mesh.inner_edge={float(f'{0.8 * range_km / EDGES_IN_A_RANGE:.2g}'):g}"
        )
    margin = shapely.MultiPoint(model.network.km).distance(mesh.outline.boundary)
    if margin < range_km:
        warnings.append(
            f"The mesh's margin is narrow for the range found: {margin:,.0f} km beyond the "
            f"stations against {range_km:,.0f} km, which biases the field's variance. "
            f"Fit again with model.mesh.outer_margin={1.5 * range_km:.0f}"
        )
    return warnings


def _standing_in(model: "SpaceTime", typical: Draws) -> list[str]:
    ratio = float(typical.get("field_variance", 0) / np.nanvar(model.response.cpu().numpy()))
    if ratio < MOST_OF_THE_VARIANCE or model.options.station_effects:
        return []
    return [
        f"The field's variance is {ratio:,.0f} times that of the readings: it stands in for "
        "lasting differences between stations, and predictions away from them will be wild. "
        "Add model.station_effects=true, or fit model=spacetime."
    ]


def _without_structure(model: "SpaceTime", typical: Draws) -> list[str]:
    km = model.network.km
    if "field_variance" not in typical or len(km) < 2:
        return []
    spacing = model.tensor([[np.median(KDTree(km).query(km, 2)[0][:, 1])]])
    nearby = correlation(model.kernel, spacing, typical["range_km"] / 2)
    passing = typical["field_variance"] + typical.get("local_variance", 0)
    shared = float(nearby * typical["field_variance"] / (passing + typical["noise_variance"]))
    if shared >= NEGLIGIBLE_CORRELATION:
        return []
    memory = typical.get("pacf", torch.zeros(1))[0].cpu() * passing.cpu()
    lagged = float(memory / (passing + typical["noise_variance"]).cpu())
    return [
        f"The field finds next to nothing: neighbouring stations correlate at {shared:.2f}, and "
        f"successive days at {lagged:.2f}. Its range means little, and maps will show only the "
        "covariates. Check the readings' dates and the stations' coordinates."
    ]
