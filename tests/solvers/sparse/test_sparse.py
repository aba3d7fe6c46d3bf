"""The sparse solver, against one dense Gaussian that shares no code with it."""

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from scipy.spatial import Delaunay

import pmtorch
from pmtorch import InputError, parts
from pmtorch.core.network import Sites
from pmtorch.io.places.meshes import read_mesh
from pmtorch.models.sums import choice
from pmtorch.models.sums.bound import Sum
from pmtorch.solvers.sparse import dissection, solver
from pmtorch.solvers.sparse.factor import Factor
from pmtorch.solvers.sparse.pattern import Pattern
from pmtorch.spatial import sparse
from tests import small, witnesses
from tests.devices import Tally
from tests.doubts import Doubt, allowing

HOST = torch.device("cpu")
STATIONS = 40
NEW_PLACES = 7
BETA_SD = 2.0
VALUES = {
    "noise_variance": 0.07,
    "short_variance": 0.5,
    "short_range_km": 25.0,
    "short_stretch": [0.2, -0.3],
    "long_variance": 0.8,
    "long_range_km": 120.0,
    "station_variance": 0.1,
    "height": 0.4,
}


@pytest.fixture(autouse=True)
def _deep_trees(monkeypatch):
    """Small meshes are then cut as many times as large ones."""
    monkeypatch.setattr(dissection, "LARGEST_LEAF", 6)


@pytest.fixture(params=["torch.sparse", "torch_sparse"])
def _either_library(request, monkeypatch):
    if request.param == "torch_sparse":
        pytest.importorskip("torch_sparse", reason="needs the `sparse` extra")
        assert sparse._extension() is not None
    else:
        monkeypatch.setattr(sparse, "_extension", lambda: None)


def own_mesh(side, margin, jitter=2):
    ticks = np.linspace(-margin, 100 + margin, side)
    vertices = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    inside = ((vertices > ticks[0]) & (vertices < ticks[-1])).all(1)
    vertices[inside] += np.random.default_rng(0).uniform(-jitter, jitter, (inside.sum(), 2))
    return {"vertices": vertices, "triangles": Delaunay(vertices).simplices}


MESHES = {"short": own_mesh(14, 20), "long": own_mesh(6, 150)}


def places(count, seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(random.uniform(0, 100, (count, 2)), columns=["x", "y"])
    return table.assign(cover=random.normal(size=count))


def network(days, stations=STATIONS):
    table = places(stations, 1).rename(index="s{}".format)
    logs = np.random.default_rng(2).normal(3, 0.5, (days, stations))
    logs[:, 5] = np.nan
    logs[1:, 6:9] = np.nan
    dates = pd.date_range("2020-03-01", periods=days)
    return pmtorch.Network(table, pd.DataFrame(np.exp(logs), dates, table.index), crs="km")


def model(*more, solver="sparse", prior=("normal", 0, BETA_SD), **settings):
    return pmtorch.Model(
        parts.Intercept(prior),
        parts.Covariates("cover", prior=prior),
        parts.MeshField(None, mesh=MESHES["short"], anisotropic=True, name="short"),
        parts.MeshField(None, mesh=MESHES["long"], name="long"),
        *more,
        solver=solver,
        **settings,
    )


def values_for(bound):
    chosen = bound.initial_values() | {k: bound.tensor(x) for k, x in VALUES.items()}
    return {name: chosen[name].clone().requires_grad_() for name in bound.parts.priors}


def field_covariance(name, values, km):
    """A stretched field is a plain one on the mesh that is warped the other way."""
    vertices = torch.tensor(MESHES[name]["vertices"])
    triangles = torch.tensor(MESHES[name]["triangles"]).long()
    a, b = values.get(f"{name}_stretch", torch.zeros(2).double())
    warped = vertices @ torch.linalg.matrix_exp(-torch.stack([a, b, b, -a]).view(2, 2))
    # The columns of the inverse of [1 x y] hold each corner's linear function.
    affine = torch.nn.functional.pad(warped[triangles], (1, 0), value=1)
    slopes = affine.inverse()[:, 1:]
    area = affine.det().abs() / 2
    corners = torch.nn.functional.one_hot(triangles).double()
    stiffness = torch.einsum("t,tdi,tdj->ij", area, slopes @ corners, slopes @ corners)
    mass = area @ corners.sum(1) / 3
    kappa_squared = 8 / values[f"{name}_range_km"] ** 2
    operator = kappa_squared * mass.diag() + stiffness
    precision = operator / mass @ operator / (4 * np.pi * kappa_squared)
    holder = Delaunay(vertices).find_simplex(km)
    plain = torch.nn.functional.pad(vertices[triangles[holder]], (1, 0), value=1)
    at = torch.nn.functional.pad(torch.tensor(km), (1, 0), value=1)[:, None]
    rows = (at @ plain.inverse() @ corners[holder])[:, 0]
    return values[f"{name}_variance"] * rows @ torch.linalg.solve(precision, rows.T)


class Dense:
    """The logs at the stations and at some new places, flattened day by day."""

    def __init__(self, days, *more):
        data = network(days)
        self.bound = Sum.of(data, model(*more), HOST)
        self.values = values = values_for(self.bound)
        new = places(NEW_PLACES, 3).rename(index="new{}".format)
        self.sites = Sites(pd.concat([data.stations, new]), data.days)
        km = self.sites.coordinates
        lasting = sum(field_covariance(name, values, km) for name in MESHES)
        lasting = lasting + values.get("station_variance", 0) * torch.eye(len(km)).double()
        design = torch.tensor(self.bound.parts.design.at(self.sites)).flatten(0, 1)
        self.level = lasting.repeat(days, days) + BETA_SD**2 * design @ design.T
        self.noise = values["noise_variance"].expand(len(self.level))
        readings = data.readings.reindex(columns=self.sites.table.index)
        self.logs = torch.tensor(np.log(readings.to_numpy())).flatten()

    def posterior(self):
        return witnesses.conditioned(self.level.detach(), self.noise.detach(), self.logs)

    def conditional(self):
        return self.bound.conditional({name: x.detach() for name, x in self.values.items()})


CASES = pytest.mark.parametrize(("days", "more"), [(1, ()), (3, (parts.StationEffect(),))])


@CASES
@pytest.mark.usefixtures("_either_library")
def test_density_and_gradient_equal_dense_algebra(days, more):
    dense = Dense(days, *more)
    ours = dense.bound.problem.log_likelihood(dense.values)
    theirs = witnesses.log_density(dense.level + dense.noise.diag(), dense.logs)
    torch.testing.assert_close(ours, theirs, rtol=1e-10, atol=0)
    slopes = [torch.autograd.grad(x, list(dense.values.values())) for x in (ours, theirs)]
    torch.testing.assert_close(*slopes, rtol=1e-7, atol=1e-10)


@CASES
@pytest.mark.usefixtures("_either_library")
def test_moments_equal_dense_algebra_at_stations_and_new_places(days, more):
    dense = Dense(days, *more)
    mean, covariance = dense.posterior()
    ours = dense.conditional().moments(dense.sites, noise=False)
    torch.testing.assert_close(ours[0].flatten(), mean, rtol=1e-9, atol=0)
    torch.testing.assert_close(ours[1].flatten(), covariance.diagonal(), rtol=1e-8, atol=0)


@CASES
@pytest.mark.usefixtures("_either_library")
def test_joint_draws_have_the_dense_mean_and_covariance(days, more):
    count = 20_000
    dense = Dense(days, *more)
    mean, covariance = dense.posterior()
    torch.manual_seed(0)
    draws = dense.conditional().joint_draws(dense.sites, count, noise=False).flatten(1)
    sd = covariance.diagonal().sqrt()
    assert ((draws.mean(0) - mean) / sd).abs().max() < 4.5 / count**0.5
    assert ((draws.T.cov() - covariance) / sd.outer(sd)).abs().max() < 6 / count**0.5


def test_the_stations_effects_and_the_coefficients_are_drawn_as_the_exact_solver_has_them():
    count = 20_000
    data = network(3)
    both = [Sum.of(data, model(parts.StationEffect(), solver=x), HOST) for x in ("sparse", "exact")]
    values = {name: x.detach() for name, x in values_for(both[0]).items()}
    torch.manual_seed(0)
    unknowns = both[0].conditional(values).summary.unknowns
    ours = unknowns.draw(count)
    given = both[1].problem.at(values)
    given = given._replace(noise=given.noise.expand(count // 4, -1))
    theirs = torch.cat(both[1].problem.solver.draw(given)[::-1], 1)
    sd = theirs.std(0)
    assert ((unknowns.mean - theirs.mean(0)) / sd).abs().max() < 0.07
    assert ((unknowns.mean - ours.mean(0)) / sd).abs().max() < 0.035
    assert ((ours.T.cov() - theirs.T.cov()) / sd.outer(sd)).abs().max() < 0.1


def bump(cover):
    return pyro.sample("height", pyro.distributions.Normal(0.3, 1.0)) * torch.exp(-(cover**2))


@pytest.mark.parametrize(
    ("days", "more", "settings"),
    [
        (1, (), {"prior": "flat"}),
        (3, (parts.Smooth("cover"), parts.Mean(bump)), {"transform": parts.Power()}),
        (3, (), {"noise": parts.Student()}),
    ],
)
def test_other_parts_fit_as_with_the_exact_solver_in_batches(days, more, settings):
    found = []
    for name in ("sparse", "exact"):
        bound = Sum.of(network(days), model(*more, solver=name, **settings), HOST)
        one = {key: x.detach() for key, x in values_for(bound).items()}
        bound = bound.reweighted(one, 3)
        batch = {key: torch.stack([x, 1.2 * x]).requires_grad_() for key, x in one.items()}
        density = bound.problem.log_likelihood(batch)
        slopes = torch.autograd.grad(density.sum(), list(batch.values()))
        left_out = [x[:, 10:] for x in bound.conditional(one).leave_one_out()]
        found.append((density, slopes, left_out))
    torch.testing.assert_close(*found, rtol=1e-5, atol=1e-6)


def test_the_factor_takes_a_graph_in_pieces_and_spoils_only_the_matrix_that_has_none():
    random = np.random.default_rng(0)
    positions = random.uniform(size=(150, 2))
    near = np.linalg.norm(positions[:, None] - positions, axis=2) < 0.08
    rows, columns = np.nonzero(np.tril(near))
    entries = np.where(rows == columns, 10.0, random.normal(size=len(rows)))
    form = torch.zeros(150, 150).double()
    form[rows, columns] = entries = torch.tensor(entries)
    matrix = (form + form.T) / 2
    pattern = Pattern(sparse.pair_keys((rows, columns), 150), positions, HOST)
    factor = Factor(pattern, torch.stack([entries, -entries]))
    torch.testing.assert_close(factor.log_determinant()[0], matrix.logdet())
    torch.testing.assert_close(factor.selected_inverse()[0], matrix.inverse()[rows, columns])
    torch.testing.assert_close(factor.solve(matrix)[0], torch.eye(150).double())
    assert factor.log_determinant()[1].isnan()


def test_simulated_effects_have_the_prior_covariance():
    dense = Dense(1, parts.StationEffect())
    values = {name: x.detach() for name, x in dense.values.items()}
    space = dense.bound.problem.at(values).lasting.space
    torch.manual_seed(0)
    draws = torch.stack([dense.bound.problem.lasting_draw(values) for _ in range(300)])
    white = torch.linalg.solve(torch.linalg.cholesky(space.among_anchors()), draws.T)
    assert white.square().mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("reports_effects", [True, False])
@allowing(Doubt.COARSE_MESH, Doubt.NARROW_MARGIN)
def test_auto_takes_it_and_a_saved_run_predicts_alike(tmp_path, monkeypatch, reports_effects):
    monkeypatch.setattr(choice, "SPARSE_BEYOND", STATIONS - 2)
    monkeypatch.setattr(solver, "MOST_EFFECTS_REPORTED", STATIONS * reports_effects)
    result = pmtorch.fit(network(1), model(solver="auto"), small.QUICK, out=tmp_path / "run")
    assert result.metrics["solver"] == "sparse"
    assert any("model.solver=sparse" in note for note in result.metrics["notes"])
    assert result.summary.index.str.startswith("w[").any() == reports_effects
    assert len((tmp_path / "run" / "config.yaml").read_text()) < 3000
    points = places(NEW_PLACES, 3)
    opened = pmtorch.load(tmp_path / "run")
    pd.testing.assert_frame_equal(opened.predict(points), result.predict(points))
    assert opened.draws(points, 10).shape == (10, NEW_PLACES)


@pytest.mark.parametrize(
    ("components", "message"),
    [
        ([parts.MeshField()], "ar=None, even for one day"),
        ([parts.MeshField(None), parts.Field(ar=None, name="wide")], "Take wide out"),
        ([parts.StationEffect()], "needs a field on a mesh"),
    ],
)
def test_other_sums_are_refused(components, message):
    with pytest.raises(InputError, match=message):
        Sum.of(network(1), pmtorch.Model(*components, solver="sparse"), HOST)


def test_a_pilot_on_the_middle_of_the_mesh_has_the_density_of_its_stations(monkeypatch):
    monkeypatch.setattr("pmtorch.models.sums.bound.PILOT_FLOPS", 0)
    monkeypatch.setattr("pmtorch.parts.mesh.USUAL_RANGE", 4)
    field = parts.MeshField(None, mesh=own_mesh(70, 10, jitter=0), range_km=4)
    whole = Sum.of(network(1, stations=400), pmtorch.Model(field), HOST)
    pilot = whole.pilot()
    assert len(pilot.network.stations) == 25
    assert sum(pilot.problem.solver.meshes.sizes) < 70**2 / 6
    values = whole.initial_values()
    on_whole_mesh = whole.given(pilot.network).problem.log_likelihood(values)
    assert float(pilot.problem.log_likelihood(values)) == pytest.approx(float(on_whole_mesh))


def test_a_vanishing_noise_leaves_the_density_and_the_readings_left_out_sound():
    both = [Sum.of(network(1, 20), model(solver=name), HOST) for name in ("sparse", "exact")]
    found = []
    for each, noise in zip(both, (1e-30, 1e-6), strict=True):
        values = {name: x.detach() for name, x in values_for(each).items()}
        values["noise_variance"] = each.tensor(noise)
        left_out = [x[:, 10:] for x in each.conditional(values).leave_one_out()]
        found.append([each.problem.log_likelihood(values), *left_out])
    torch.testing.assert_close(*found, rtol=1e-3, atol=0)


SQUARE = np.array([[-1.0, -1], [101, -1], [101, 101], [-1, 101]])
HALVES = np.array([[0, 1, 2], [0, 3, 2]])


def on_mesh(**mesh):
    return Sum.of(network(1), pmtorch.Model(parts.MeshField(None, mesh=mesh)), HOST)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"triangles": None}, "needs both"),
        ({"inner_edge": 5}, "inner_edge would do nothing"),
        ({"vertices": SQUARE.T}, r"shape \(2, 4\).*x and y"),
        ({"vertices": [["a", "b"]]}, "table of numbers"),
        ({"vertices": np.where(SQUARE > 0, np.nan, SQUARE)}, "Vertices 1, 2.* lack a number"),
        ({"vertices": SQUARE / 2}, "places fell outside the mesh"),
        ({"vertices": SQUARE[[0, 1, 2, 1]]}, "Vertices 3 repeat"),
        ({"vertices": [*SQUARE[:3], [50, 50]]}, "Triangles 1 have no area"),
        ({"vertices": "absent.csv"}, "does not exist"),
        ({"triangles": HALVES + 1}, "Subtract 1"),
        ({"triangles": [[0, 1, 2], [0, 2, 7]]}, "Triangles 1 name no vertex"),
        ({"triangles": HALVES[:1]}, "Vertices 3 are in no triangle"),
        ({"triangles": [[0, 1, 2], [0, 1, 3]]}, "Triangles 1 overlap"),
        (
            {"vertices": [*SQUARE, [50, 50]], "triangles": [[0, 1, 2], [0, 4, 3], [4, 2, 3]]},
            "whole edges",
        ),
    ],
)
def test_a_bad_mesh_is_refused_with_its_cause(mesh, message):
    with pytest.raises(InputError, match=message):
        on_mesh(**{"vertices": SQUARE, "triangles": HALVES} | mesh)


def test_a_mesh_is_read_from_files_by_the_names_of_its_columns(tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("vertices", "triangles")}
    vertices = SQUARE * [1, 2]
    pd.DataFrame(vertices, columns=["x", "y"])[["y", "x"]].to_csv(files["vertices"])
    pd.DataFrame(HALVES).to_csv(files["triangles"], index=False, header=False)
    with pytest.raises(InputError, match="no row of column names"):
        on_mesh(**files)
    pd.DataFrame(HALVES, columns=list("abc")).to_csv(files["triangles"], index=False)
    field = on_mesh(**files).parts.latent.lasting[0]
    np.testing.assert_array_equal(field.triangulation.vertices, vertices)


def test_an_accelerator_gives_the_processors_numbers_and_a_gradient_never_waits(accelerator):
    found = []
    for device in (HOST, accelerator):
        bound = Sum.of(network(3), model(parts.StationEffect()), device)
        values = values_for(bound)
        with Tally() as tally:
            density = bound.problem.log_likelihood(values)
            slopes = torch.autograd.grad(density, list(values.values()))
        assert not tally.waits.total()
        conditional = bound.conditional({name: x.detach() for name, x in values.items()})
        sites = Sites(places(NEW_PLACES, 3), bound.network.days)
        assert conditional.joint_draws(sites, 3, noise=True).device == device
        assert conditional.summary.unknowns.draw(3).device == device
        found.append([x.cpu() for x in (density, *slopes, *conditional.moments(sites, True))])
    torch.testing.assert_close(*found)


def test_a_daily_field_takes_an_own_mesh_and_anisotropy_from_the_settings():
    data = network(3)
    settings = {"covariates": "", "anisotropic": True, "mesh": MESHES["short"]}
    daily = small.model("spde", data, **settings)
    values = {name: torch.tensor(x).double() for name, x in VALUES.items()}
    own = {key.replace("short", "field"): x for key, x in values.items()}
    own["range_km"] = own["field_range_km"]
    covariance = daily.parts.latent.daily[0].among(own, daily.problem.data.stations)
    torch.testing.assert_close(covariance, field_covariance("short", values, data.km))


def test_a_mesh_is_read_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "v.csv").write_text("Latitude;Longitude\n44,5;10,25\n44,5;11,5\n45,75;10,25\n")
    (tmp_path / "t.csv").write_text("first;second;third\n0;1;2\n")
    vertices, triangles = read_mesh(tmp_path / "v.csv", tmp_path / "t.csv", ["lon", "lat"])
    assert vertices.tolist() == [[10.25, 44.5], [11.5, 44.5], [10.25, 45.75]]
    assert triangles.tolist() == [[0, 1, 2]]
