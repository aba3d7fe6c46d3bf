"""Continents, poles and the 180th meridian, against geodesics on the ellipsoid."""

import json
from dataclasses import replace

import gpytorch
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import torch
from pyproj import Geod
from rasterio.transform import from_origin

import pmtorch
from pmtorch import InputError, parts
from pmtorch.core.coordinates import LON_LAT, distances_km, reproject
from pmtorch.core.region import zones_in_km
from pmtorch.models.sums.bound import Sum
from pmtorch.spatial.kernels import Shape
from pmtorch.tasks.extent import region
from tests import small
from tests.doubts import Doubt, allowing
from tests.geography import area_km2, geojson, geotiff

GEOD = Geod(ellps="WGS84")
# West, east, south and north.
BOXES = {
    "continent": (-124, -67, 25, 49),
    "continent from 0 to 360": (236, 293, 25, 49),
    "with Alaska and Hawaii": (-165, -67, 19, 70),
    "Arctic": (-180, 180, 62, 90),
    "South Pole": (0, 360, -90, -84),
    "Fiji": (177, 182, -19, -16),
    "Aleutians": (160, 215, 51, 66),
}


def places(name, count=25):
    west, east, south, north = BOXES[name]
    points = np.random.default_rng(0).uniform([west, south], [east, north], (count, 2))
    if name in ("Fiji", "Aleutians"):
        points[points[:, 0] > 180, 0] -= 360
    return points


def geodesics(first, second):
    a, b = np.broadcast_arrays(first[:, None], second)
    return GEOD.inv(*np.moveaxis(a, -1, 0), *np.moveaxis(b, -1, 0))[2] / 1000


def rows(points):
    km = geodesics(points, points)
    root = np.linalg.cholesky(np.exp(-3 * km / km.max()) + 0.05 * np.eye(len(km)))
    values = 20 * np.exp(0.3 * root @ np.random.default_rng(1).normal(size=len(km)))
    table = pd.DataFrame(points, columns=["lon", "lat"])
    return table.assign(station=[f"S{n:02}" for n in table.index], date="2020-01-01", pm10=values)


def network(name, **options):
    return pmtorch.load_data("files", readings=rows(places(name)), **options)


@pytest.mark.parametrize("name", BOXES)
def test_distances_and_variograms(name):
    data, true = network(name), geodesics(places(name), places(name))
    assert data.plane.wide == (name not in ("Fiji", "South Pole"))
    tolerance = 1e-3 if data.plane.wide else 1e-2
    np.testing.assert_allclose(distances_km(data.xyz, data.xyz), true, tolerance)
    cloud = pmtorch.variogram(data, kind="cloud")
    np.testing.assert_allclose(cloud["distance_km"], true[np.triu_indices(25, 1)], tolerance)


@pytest.mark.parametrize(
    ("name", "crs", "kept"),
    [
        ("continent", "EPSG:5070", True),
        ("continent", "EPSG:3857", False),
        ("Arctic", "EPSG:3413", False),
        ("Fiji", "EPSG:3460", True),
        ("Fiji", "EPSG:3857", False),
    ],
)
def test_projected_coordinates(name, crs, kept):
    data, points = network(name), places(name)
    stations = pd.DataFrame(reproject(points, LON_LAT, crs), data.stations.index, ["x", "y"])
    data = pmtorch.Network(stations, data.readings, crs=crs)
    assert (data.plane.crs == crs) == kept
    np.testing.assert_allclose(distances_km(data.xyz, data.xyz), geodesics(points, points), 2e-3)


def correlations(component, name="continent", **values):
    data = network(name)
    data = replace(data, stations=data.stations.assign(altitude=np.arange(25) * 40.0))
    model = Sum.of(data, pmtorch.Model(component), torch.device("cpu"))
    values = {k: torch.tensor(v, dtype=torch.float64) for k, v in values.items()}
    field = model.parts.latent.lasting[0]
    return field.among(values, model.problem.data.stations), field.findings(values).notes


def test_kernels_see_chords_height_and_stretch():
    points, radius = places("continent"), 6371.0
    chords = 2 * radius * np.sin(geodesics(points, points) / (2 * radius))
    kernel = gpytorch.kernels.MaternKernel(0.5)
    field = parts.Field(kernel, None, variance=1, lengthscale=900, height=200, anisotropic=True)
    found, notes = correlations(field, lasting_stretch=[0, 0])
    up = 200 * 0.04 * np.subtract.outer(np.arange(25), np.arange(25))
    np.testing.assert_allclose(found, np.exp(-np.hypot(chords, up) / 900), atol=1e-4)
    assert not notes
    assert torch.linalg.eigvalsh(correlations(field, lasting_stretch=[0.5, -0.3])[0]).min() > 0


@pytest.mark.parametrize(
    ("options", "lengthscale"), [({"ard_num_dims": 2}, [900, 900]), ({"active_dims": (0, 1)}, 900)]
)
def test_a_kernel_of_two_axes_gets_the_map_and_a_note(options, lengthscale):
    field = parts.Field(gpytorch.kernels.MaternKernel(0.5, **options), None, variance=1)
    found, (note,) = correlations(field, lasting_lengthscale=lengthscale)
    true = geodesics(places("continent"), places("continent"))
    np.testing.assert_allclose(found, np.exp(-true / 900), atol=0.01)
    assert "flat map" in note


def test_a_mesh_is_bent_onto_the_earth():
    name = "with Alaska and Hawaii"
    mesh = {"inner_edge": 250, "outer_edge": 1000}
    field = parts.MeshField(None, variance=1, range_km=2000, mesh=mesh)
    found = correlations(field, name)[0]
    true = torch.tensor(geodesics(places(name), places(name)))
    matern = Shape("matern", 1.0)(true, torch.tensor(2000 / 8**0.5))
    np.testing.assert_allclose(found, matern, atol=0.06)


def test_degrees_run_on_across_180():
    field = parts.Field(None, None, variance=1, lengthscale=2, unit="degrees")
    points = places("Fiji")
    points[:, 0] %= 360
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    np.testing.assert_allclose(correlations(field, "Fiji")[0], np.exp(-apart / 2))


ASTRIDE = shapely.box(176, -20, 183, -15)
CAP = shapely.box(-180, 60, 180, 90)
CIRCLE = shapely.Polygon([(lon, 60) for lon in range(-175, 180, 10)])


@pytest.mark.parametrize(
    ("name", "given", "true"),
    [
        ("continent", shapely.box(-125, 24, -66, 50), None),
        ("continent from 0 to 360", shapely.box(-125, 24, -66, 50), None),
        ("continent", shapely.box(235, 24, 294, 50), None),
        ("Fiji", ASTRIDE, None),
        ("Fiji", shapely.box(176, -20, -177, -15), ASTRIDE),
        ("Fiji", shapely.box(176, -20, 180, -15) | shapely.box(-180, -20, -177, -15), ASTRIDE),
        ("Arctic", CAP, None),
        ("Arctic", CIRCLE, CAP),
        ("South Pole", shapely.box(-180, -90, 180, -83), None),
    ],
)
def test_areas_of_borders_and_zones(name, given, true, tmp_path):
    far = shapely.box(-170, -60, 170, 0) if name == "Arctic" else shapely.box(60, -50, 110, -20)
    zones = geojson(tmp_path / "zones.json", [("near", given), ("far", far)])
    data = network(name, border=given, zones=zones)
    shape, zones = region(data), zones_in_km(data)
    assert (shape.geom_type, len(shape.interiors)) == ("Polygon", 0)
    assert shapely.contains_xy(shape, data.km).all()
    assert not zones["far"].intersects(shape)
    expected = area_km2(true or given)
    np.testing.assert_allclose([shape.area, zones["near"].area], expected, 2e-3)


def test_a_border_in_a_polar_projection(tmp_path):
    square = shapely.box(-3e6, -3e6, 3e6, 3e6)
    path = geojson(tmp_path / "zones.json", [("square", square)])
    crs = {"type": "name", "properties": {"name": "EPSG:6931"}}  # equal-area
    path.write_text(json.dumps(json.loads(path.read_text()) | {"crs": crs}))
    assert region(network("Arctic", zones=path)).area == pytest.approx(6000**2, 1e-3)


@pytest.mark.parametrize("name", ["continent from 0 to 360", "Arctic", "South Pole", "Aleutians"])
@pytest.mark.parametrize("west", [-180, 0])
def test_a_layer_of_the_world(name, west, tmp_path):
    def wave(lon, lat):
        return np.cos(np.radians(lat)) * np.sin(np.radians(lon)) + lat / 90

    values = wave(*np.meshgrid(west + np.arange(360) + 0.5, 89.5 - np.arange(180)))
    path = geotiff(tmp_path / "wave.tif", values, from_origin(west, 90, 1, 1), LON_LAT)
    layer, points = network(name, layers={"wave": path}).layers["wave"], places(name, 500)
    np.testing.assert_allclose(layer.at(points, LON_LAT), wave(*points.T), atol=0.015)


def test_land_runs_on_across_180(world_relief):
    ashore = np.array([[160, 64], [170, 67], [175, 68], [-175, 66.5], [-160, 62], [-150, 64]])
    data = pmtorch.load_data("files", readings=rows(ashore))
    chukotka_and_strait = data.plane.to_km(np.array([[180, 67], [-179.97, 67], [-168, 65]]))
    assert list(shapely.contains_xy(region(data), chukotka_and_strait)) == [True, True, False]


@pytest.mark.parametrize("name", ["continent", "Fiji", "Aleutians"])
def test_a_swapped_station(name):
    table = rows(places(name))
    table.loc[3, ["lon", "lat"]] = places(name)[3, ::-1]
    with pytest.raises(InputError, match=r"S03.*swapped"):
        pmtorch.load_data("files", readings=table)


@allowing(Doubt.WEAK_VARIOGRAM, Doubt.UNSUPPORTED_MAP, Doubt.UNSUPPORTED_POINTS)
def test_a_map_is_where_its_file_says(tmp_path):
    result = pmtorch.fit(network("Aleutians"), "kriging", "mle")
    result.predict(cell_km=150, out=tmp_path / "map")
    cells = pd.read_csv(tmp_path / "map" / "predictions.csv")
    with rasterio.open(tmp_path / "map" / "mean.tif") as file:
        points = reproject(cells[["lon", "lat"]].to_numpy(), LON_LAT, file.crs.to_wkt())
        np.testing.assert_allclose(np.ravel(list(file.sample(points))), cells["mean"], 1e-5)
    both = pd.DataFrame({"lon": [-170, 190], "lat": 60})
    assert np.ptp(result.predict(both)["mean"]) < 1e-9


@allowing(Doubt.WEAK_VARIOGRAM)
def test_a_run_from_before_keeps_its_flat_map(tmp_path):
    result = pmtorch.fit(replace(network("continent"), flat=True), "kriging", "mle")
    about = result.save(tmp_path / "run") / "data" / "network.json"
    about.write_text(about.read_text().replace('"flat": true,', ""))
    opened = pmtorch.load(tmp_path / "run")
    assert "aeqd" in opened.network.plane.crs
    pd.testing.assert_frame_equal(small.predicted(opened), small.predicted(result))
