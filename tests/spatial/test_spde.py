import numpy as np
import pytest
import shapely
import skfem
import torch
from scipy.linalg import expm
from scipy.spatial.distance import cdist
from scipy.special import k1
from skfem.models import laplace, mass

from pmtorch import InputError
from pmtorch.solvers.sparse.matern import Matern, MeshMatrices
from pmtorch.spatial import sparse
from pmtorch.spatial.mesh import MeshDesign, build_mesh
from pmtorch.spatial.spde import FiniteElements

STATIONS = np.random.default_rng(0).uniform(0, 100, (15, 2))
DESIGN = MeshDesign(15, 50, 10, 60, 25, 1, "convex", (8, 16))
HORSESHOE = shapely.box(0, 0, 200, 200).difference(shapely.box(40, 40, 160, 200))


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(STATIONS, None, DESIGN)


def matern(elements, range_km, stretch=None):
    numbers = (torch.as_tensor(x, dtype=torch.float64) for x in (range_km, 1.0))
    return Matern(MeshMatrices(elements, torch.device("cpu")), *numbers, stretch)


def columns_at(mesh, points):
    return torch.tensor(mesh.projection(points).T.toarray())


def dense_precision(field):
    elements = field.matrices.elements
    form = np.zeros((elements.size, elements.size))
    form[np.divmod(elements.squared.keys, elements.size)] = field.precision()
    return torch.tensor(form + form.T) / 2


def edges_and_angles(mesh):
    corners = mesh.vertices[mesh.triangles]
    a = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2)
    b, c = np.roll(a, 1, 1), np.roll(a, 2, 1)
    return a, np.degrees(np.arccos((b**2 + c**2 - a**2) / (2 * b * c)))


@pytest.mark.parametrize("hull", ["convex", "concave"])
@pytest.mark.parametrize("cutoff", [None, 0.1, 8])
def test_mesh_keeps_its_edges_and_angles(hull, cutoff):
    stations = np.vstack([STATIONS, STATIONS[:1], STATIONS[1] + 0.3])
    mesh = build_mesh(stations, HORSESHOE, DESIGN._replace(hull=hull, cutoff=cutoff))
    edges, angles = edges_and_angles(mesh)
    within = shapely.contains_xy(HORSESHOE, *mesh.vertices[mesh.triangles].mean(1).T)
    assert angles.min() > DESIGN.min_angle - 1e-6
    assert edges.max() < DESIGN.outer_edge + 1e-6
    assert edges[within].max() < DESIGN.inner_edge + 1e-6
    assert FiniteElements(mesh).mass.sum() == pytest.approx(mesh.outline.area)
    assert HORSESHOE.distance(mesh.outline.boundary) >= DESIGN.outer_margin
    if cutoff == 0.1:
        assert cdist(stations, mesh.vertices).min(1).max() == 0


def test_a_concave_hull_leaves_the_bay_coarse():
    ends = np.array([[10.0, 10], [190, 10], [100, 20]])
    sizes = [
        len(build_mesh(ends, HORSESHOE, DESIGN._replace(hull=hull, inner_edge=6)).vertices)
        for hull in ("concave", "convex")
    ]
    assert sizes[0] < 0.95 * sizes[1]


@pytest.mark.parametrize("stations", [[[0, 0]], [[0, 0], [0, 0]], [[0, 0], [10, 10], [20, 20]]])
@pytest.mark.parametrize("hull", ["convex", "concave"])
def test_stations_with_no_area_between_them(stations, hull):
    points = np.array(stations, float)
    mesh = build_mesh(points, None, DESIGN._replace(hull=hull))
    np.testing.assert_allclose(mesh.projection(points) @ mesh.vertices, points, atol=1e-9)


def test_a_mesh_in_metres_by_mistake_is_refused():
    with pytest.raises(InputError, match="which are in km"):
        build_mesh(STATIONS, None, DESIGN._replace(inner_edge=0.015))


def test_a_place_outside_gets_an_error_and_no_zero_field(mesh):
    with pytest.raises(InputError, match=r"1 place fell outside the mesh.*outer_margin"):
        mesh.projection(np.array([[50.0, 50], [400, 50]]))


def test_matrices_equal_scikit_fems(mesh):
    basis = skfem.Basis(
        skfem.MeshTri(mesh.vertices.T.copy(), mesh.triangles.T.copy()), skfem.ElementTriP1()
    )
    elements, points = FiniteElements(mesh), STATIONS + 0.37
    np.testing.assert_allclose(
        elements.stiffness.to_dense(), laplace.assemble(basis).toarray(), atol=1e-10
    )
    np.testing.assert_allclose(elements.mass, mass.assemble(basis).toarray().sum(1))
    np.testing.assert_allclose(
        mesh.projection(points).toarray(), basis.probes(points.T).toarray(), atol=1e-10
    )


@pytest.mark.parametrize("anisotropic", [False, True])
def test_solves_invert_the_precision_and_have_its_gradient(mesh, anisotropic):
    elements = FiniteElements(mesh, anisotropic=anisotropic)
    columns = columns_at(mesh, STATIONS[:3] + 1)
    values = torch.tensor([[60, 0.1, 0.3], [90, -0.4, 0.2]], dtype=torch.float64)

    def field(values):
        return matern(elements, values[..., 0], values[..., 1:] if anisotropic else None)

    roots = field(values).roots(columns)[1]
    precision = dense_precision(field(values[1]))
    dense = columns.T @ torch.linalg.solve(precision, columns)
    torch.testing.assert_close(roots.T @ roots, dense, rtol=1e-8, atol=0)
    torch.testing.assert_close(field(values).log_determinant()[1], precision.logdet())
    assert torch.autograd.gradcheck(
        lambda x: field(x).roots(columns).square().sum((1, 2)) + field(x).log_determinant(),
        values.requires_grad_(),
    )


@pytest.mark.parametrize("stretch", [None, (0.15, -0.2)])
def test_a_finer_mesh_approaches_the_matern(stretch):
    a, b = stretch or (0, 0)
    warped = STATIONS @ expm(-np.array([[a, b], [b, -a]]))
    u = (np.sqrt(8) / 60 * cdist(warped, warped)).clip(min=1e-12)
    errors = []
    for edge in (20, 8, 2.5):
        mesh = build_mesh(
            STATIONS, None, MeshDesign(edge, 4 * edge, 30, 90, 21, None, "convex", (16, 16))
        )
        elements = FiniteElements(mesh, anisotropic=bool(stretch))
        field = matern(elements, 60, stretch and torch.tensor(stretch, dtype=torch.float64))
        roots = field.roots(columns_at(mesh, STATIONS))
        errors.append(np.abs((roots.T @ roots).numpy() - u * k1(u)).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01


def test_a_mesh_that_is_bent_into_space_keeps_its_directions(mesh):
    tilt = expm(np.array([[0, 0, 0.4], [0, 0, -0.3], [-0.4, 0.3, 0]]))
    flat = FiniteElements(mesh, anisotropic=True)
    bent = FiniteElements(mesh, mesh.vertices @ tilt[:2], anisotropic=True)
    np.testing.assert_allclose(bent.operator.entries, flat.operator.entries, atol=1e-9)


def test_both_assemblies_agree(mesh, monkeypatch):
    pytest.importorskip("torch_sparse", reason="needs the `sparse` extra")
    assert sparse._extension() is not None
    stretch = torch.tensor([0.2, -0.1], dtype=torch.float64)

    def precision():
        return dense_precision(matern(FiniteElements(mesh, anisotropic=True), 90, stretch))

    with_extension = precision()
    monkeypatch.setattr(sparse, "_extension", lambda: None)
    torch.testing.assert_close(precision(), with_extension)
