"""Maps and validations of a run whose mesh is the user's own, with a hole in it."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import Delaunay

import pmtorch
from pmtorch import parts
from tests import small
from tests.doubts import Doubt, allowing, expecting


@pytest.fixture(scope="module")
def network():
    return small.network(8, 12)


@pytest.fixture(scope="module")
def mesh(network):
    """The hole is the triangle nearest to the middle that holds no station."""
    places = network.stations[["lon", "lat"]].to_numpy()
    axes = [np.linspace(x.min() - 1, x.max() + 1, 12) for x in places.T]
    vertices = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    whole = Delaunay(vertices)
    gaps = np.linalg.norm(vertices[whole.simplices].mean(1) - places.mean(0), axis=1)
    gaps[whole.find_simplex(places)] = np.inf
    return {"vertices": vertices, "triangles": np.delete(whole.simplices, gaps.argmin(), 0)}


@pytest.fixture(scope="module")
@allowing(Doubt.NARROW_MARGIN)
def reopened(network, mesh, tmp_path_factory):
    model = pmtorch.Model(parts.Covariates("altitude"), parts.MeshField(ar=1, mesh=mesh))
    result = pmtorch.fit(network, model, small.QUICK)
    return pmtorch.load(result.save(tmp_path_factory.mktemp("mesh") / "run"))


@allowing(Doubt.NARROW_MARGIN)
@expecting(Doubt.SHORT_RECORD)
def test_the_cells_in_the_hole_are_blank_and_counted(reopened, network):
    day = network.days[3].date()
    holed = reopened.predict(date=day, cell_km=5)
    plain = pmtorch.fit(network, pmtorch.Model(parts.Field(ar=1)), small.QUICK)
    blank = int(plain.predict(date=day, cell_km=5)["mean"].count() - holed["mean"].count())
    assert blank > 0
    assert f"(your mesh): {blank} cells" in holed.attrs["notes"]


@allowing(Doubt.NARROW_MARGIN, Doubt.VAGUE_MEANS)
@expecting(Doubt.PART_OF_A_YEAR)
def test_an_assessment_goes_around_the_hole(reopened):
    assessed = reopened.assess(cell_km=10, draws=20, folds=0)
    assert assessed.cells["annual_mean"].count() > 0


@allowing(Doubt.NARROW_MARGIN)
def test_a_reopened_run_refits_on_the_mesh_that_it_keeps(reopened):
    scores = reopened.validate("stations", folds=2, refit=True).scores
    assert np.isfinite(scores["crps"]).all()


@allowing(Doubt.NARROW_MARGIN)
def test_spde_refits_on_a_mesh_from_files(network, mesh, tmp_path):
    files = {name: str(tmp_path / f"{name}.csv") for name in mesh}
    pd.DataFrame(mesh["vertices"], columns=["lon", "lat"]).to_csv(files["vertices"], index=False)
    pd.DataFrame(mesh["triangles"], columns=list("abc")).to_csv(files["triangles"], index=False)
    result = pmtorch.fit(network, {"name": "spde", "mesh": files}, small.QUICK)
    assert result.config["model"]["mesh"]["inner_edge"] == "auto"
    assert np.isfinite(result.validate("stations", folds=2, refit=True).scores["crps"]).all()
