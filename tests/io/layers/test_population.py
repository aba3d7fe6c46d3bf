"""Population as users have it, against shapely's overlays and totals known by construction."""

import json
import zipfile
from types import SimpleNamespace

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin

import pmtorch
from pmtorch import InputError
from pmtorch.core.coordinates import LON_LAT
from pmtorch.io.layers import reading
from pmtorch.io.layers.coverage import Coverage
from pmtorch.tasks.runs.inputs import require_inputs
from tests import small
from tests.doubts import Doubt, allowing, expecting
from tests.geography import (
    ACROSS,
    DOWN,
    UTM,
    area_km2,
    geojson,
    geotiff,
    readings_at,
    to_utm,
)

STATIONS = readings_at([(9, 44), (12.6, 44), (12.6, 45.6), (9, 45.6)])
WEST = shapely.box(9.5, 44.3, 10.5, 45.3)
CITY = shapely.box(11, 44.8, 11.1, 44.9)
EAST = shapely.box(10.5, 44.3, 12, 45.3) - CITY
HAMLET = shapely.box(9.2, 44.2, 9.2001, 44.2001)
CENSUS = {WEST: 400_000, EAST: 250_000, CITY: 300_000, HAMLET: 40}
# 100 residents a km², in pixels of 5 km.
EVEN = np.full((40, 62), 100.0)
TOTAL = 100 * ACROSS * DOWN


def loaded(file, readings=STATIONS, **settings):
    layers = {"population": {"file": file, **settings}}
    return pmtorch.load_data("files", readings=readings, layers=layers)


def total(network):
    return np.nansum(network.layers["population"].values, dtype=float)


@pytest.fixture
def polygons(tmp_path):
    """Write GeoJSON in which WEST and EAST have these two values of each column."""

    def save(**columns):
        rows = [{name: values[n] for name, values in columns.items()} for n in (0, 1)]
        return geojson(tmp_path / "people.geojson", zip(rows, (WEST, EAST), strict=True))

    return save


def test_each_pixel_has_the_area_that_shapely_finds():
    rng = np.random.default_rng(0)
    shapes = [shapely.multipoints(rng.uniform(0, [9, 7], (5, 2))).convex_hull for _ in range(6)]
    shapes.append(shapely.box(0, 0, 9, 7) - shapely.Point(4, 3).buffer(2))
    shapes.append(shapely.box(1, 1, 2, 3, ccw=False) | shapely.box(5.1, 5.1, 5.2, 5.3))
    amounts = rng.uniform(1, 9, len(shapes))
    y, x = np.indices((7, 9))[..., None]
    expected = shapely.area(shapely.intersection(shapely.box(x, y, x + 1, y + 1), shapes)) @ amounts
    found = Coverage(np.array(shapes), (7, 9)).summed(amounts)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def census_file(folder, suffix):
    rows = [({"code": n, "POP_2021": x}, shape) for n, (shape, x) in enumerate(CENSUS.items())]
    text = geojson(folder / "c.geojson", rows)
    if suffix == ".geojson":
        return text
    if suffix == "in Python":
        return SimpleNamespace(__geo_interface__=json.loads(text.read_text()))
    shapes = shapely.transform(list(CENSUS), lambda x: np.column_stack(to_utm(*x.T)))
    columns = [np.arange(len(CENSUS)), np.array(list(CENSUS.values()))]
    path = folder / ("d.gpkg" if suffix == ".gpkg" else "d.shp")
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        columns,
        ["code", "POP_2021"],
        geometry_type="Polygon",
        crs=UTM,
    )
    if suffix != ".zip":
        return path
    with zipfile.ZipFile(folder / "c.zip", "w") as archive:
        for file in folder.glob("d.*"):
            archive.write(file, file.name)
    return folder / "c.zip"


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp", ".zip", "in Python"])
def test_polygons_keep_their_residents(suffix, tmp_path):
    file = census_file(tmp_path, suffix)
    require_inputs("train", {"data": {"layers": {"population": file}}})
    network = loaded(file)
    assert total(network) == pytest.approx(sum(CENSUS.values()), abs=0.5)
    places = np.array([[10, 44.8], [11.5, 44.5], [11.05, 44.85], [12.3, 45.5]])
    densities = [CENSUS[shape] / area_km2(shape) for shape in (WEST, EAST, CITY)]
    found = network.covariate_layers["population"].at(places, LON_LAT)
    np.testing.assert_allclose(found, [*densities, np.nan], rtol=0.003)


@allowing(Doubt.WEAK_FIELD)
@expecting(Doubt.PART_OF_A_YEAR)
def test_a_zone_of_whole_polygons_has_just_their_residents(tmp_path):
    file = census_file(tmp_path, ".geojson")
    layers = {"population": file}
    zones = {"file": file, "name": "code"}
    network = pmtorch.load_data("files", readings=STATIONS, layers=layers, zones=zones)
    result = pmtorch.fit(network, {"name": "spacetime", "covariates": []}, small.QUICK)
    table = result.assess(cell_km=20, draws=20).zones.query("quantity == 'residents'")
    totals = table.drop_duplicates("zone")["total"]
    assert totals.tolist() == pytest.approx([sum(CENSUS.values()), *CENSUS.values()], rel=1e-4)


def test_a_polygon_that_runs_off_the_map_keeps_its_density(tmp_path):
    large = shapely.box(5, 42, 11, 48)
    far = shapely.box(-175, -50, -165, -40)
    path = geojson(tmp_path / "p.json", [(9_000_000, large), (1000, far)], "population")
    density = loaded(path).covariate_layers["population"].at(np.array([[10, 45.0]]), LON_LAT)
    assert density == pytest.approx(9_000_000 / area_km2(large), rel=0.003)


def test_polygons_astride_180(tmp_path):
    stations = readings_at([(178, -18), (-178, -18), (179, -16), (-179, -16)])
    cut = shapely.box(179.5, -17.5, 180, -17) | shapely.box(-180, -17.5, -179.5, -17)
    jumping = shapely.Polygon([(179.5, -17), (-179.5, -17), (-179.5, -16.5), (179.5, -16.5)])
    path = geojson(tmp_path / "p.json", [(7000, cut), (5000, jumping)], "population")
    assert total(loaded(path, stations)) == pytest.approx(12_000)


@pytest.mark.parametrize(
    ("columns", "settings", "expected"),
    [
        ({"Ludność": [70_000, 5000], "id": [1, 2]}, {}, 75_000),
        ({"population": [70_000, 5000], "pop_male": [1, 2], "pop_density": [3, 4]}, {}, 75_000),
        ({"pop": ["70 000", " 5000"]}, {}, 75_000),
        ({"pop": [70_000, None]}, {}, 70_000),
        ({"pop": [70_000, "n/a"]}, {}, 70_000),
        ({"pop": [70_000, -9999]}, {}, 70_000),
        ({"pop": [60_000, 65535]}, {}, 60_000),
        ({"pop": [70_000, -1]}, {"nodata": -1}, 70_000),
        ({"P1": [70_000, 5000], "pop": [1, 2]}, {"variable": "P1"}, 75_000),
        ({"pop_dens": [10, 0]}, {"unit": "per_km2"}, 10 * area_km2(WEST)),
    ],
)
def test_the_column_of_residents(columns, settings, expected, polygons):
    assert total(loaded(polygons(**columns), **settings)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"pop2011": [1, 2], "pop2021": [3, 4]}, {}, "Say which.*variable: pop2021"),
        ({"P1": [1, 2]}, {}, "it has the columns P1"),
        ({}, {}, "no attributes"),
        ({"pop": [1, 2]}, {"variable": "Pop"}, "no column Pop"),
        ({"pop_dens": [1, 2]}, {}, "named like a density"),
        ({"pop": ["1.234", "5"]}, {}, 'feature 1 has pop "1.234"'),
        ({"pop": [5, "<3"]}, {}, 'feature 2 has pop "<3"'),
        ({"pop": [5, -1]}, {}, "feature 2 has -1 residents.*nodata: -1"),
        ({"pop": [None, None]}, {}, "pop has no value"),
        ({"pop": [1, 2]}, {"unit": "per_mile"}, "per_km2"),
    ],
)
def test_a_column_that_cannot_be_used(columns, settings, message, polygons):
    with pytest.raises(InputError, match=message):
        loaded(polygons(**columns), **settings)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([WEST, EAST, WEST | EAST], "would count twice"),
        ([shapely.Point(10, 45)], "it has no polygon"),
        ([shapely.box(44, 9, 45, 12)], "lie away from the stations"),
    ],
)
def test_polygons_that_cannot_be_used(shapes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(geojson(tmp_path / "p.json", [(50_000, shape) for shape in shapes], "pop"))


def test_parts_that_each_repeat_the_whole_count_are_doubted(polygons, counted):
    assert counted(loaded(polygons(name=["A", "A"], pop=[50_000] * 2)), "dissolve them") == 1
    assert counted(loaded(polygons(name=["A", "B"], pop=[50_000] * 2)), "doubtful") == 0


@pytest.mark.parametrize(
    ("in_file", "setting", "value"),
    [
        ("", "per_km2", 100),
        ("", "per_hectare", 1),
        ("", "residents", 2500),
        ("Persons per square kilometer", None, 100),
        ("km-2", None, 100),
        ("people/ha", None, 1),
        ("people per pixel", None, 2500),
        ("km-2", "residents", 2500),
    ],
)
def test_every_unit_gives_the_same_residents(in_file, setting, value, tmp_path, counted):
    path = geotiff(tmp_path / "p.tif", np.full(EVEN.shape, value))
    with rasterio.open(path, "r+") as file:
        file.units = [in_file]
    network = loaded(path, unit=setting)
    assert total(network) == pytest.approx(TOTAL)
    assert counted(network, "no unit is stated") == 0


def test_a_density_with_gaps_keeps_its_total_when_it_is_coarsened(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_PIXELS", 300)
    values = EVEN.copy()
    values[::2] = np.nan
    network = loaded(geotiff(tmp_path / "p.tif", values), unit="per_km2")
    assert total(network) == pytest.approx(TOTAL / 2)


def test_only_population_takes_a_unit(tmp_path):
    with pytest.raises(InputError, match="only the layer population"):
        small.network(
            layers={"soot": {"file": geotiff(tmp_path / "p.tif", EVEN), "unit": "per_km2"}}
        )


@pytest.mark.parametrize(
    ("fill", "dtype", "settings"),
    [
        (255, "u1", {}),
        (65535, "u2", {}),
        (65535, "f4", {}),
        (2147483647, "i4", {}),
        (2147483647, "f4", {}),
        (-2147483648, "i4", {}),
        (4294967295, "u4", {}),
        (-9999, "i2", {}),
        (3.4e38, "f4", {}),
        (-3.4e38, "f4", {}),
        (-0.1, "f4", {"nodata": -0.1}),
    ],
)
def test_undeclared_gaps(fill, dtype, settings, tmp_path, counted):
    values = EVEN.copy()
    values[10:13, 20:24] = fill
    network = loaded(geotiff(tmp_path / "p.tif", values, dtype=dtype), **settings)
    assert total(network) == 100 * (EVEN.size - 12)
    assert counted(network, "taken as gaps") == 12


@pytest.mark.parametrize(("other", "settings"), [(80_000, {}), (100, {"nodata": -1})])
def test_65535_can_be_a_count(other, settings, tmp_path):
    values = EVEN.copy()
    values[10, 20:22] = 65535, other
    assert total(loaded(geotiff(tmp_path / "p.tif", values), **settings)) == values.sum()


@pytest.mark.parametrize(("fill", "message"), [(-20, "nodata: -20"), (1e9, "which no place has")])
def test_impossible_pixels_are_refused(fill, message, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_PIXELS", 300)
    values = EVEN.copy()
    values[10, 20] = fill
    with pytest.raises(InputError, match=message):
        loaded(geotiff(tmp_path / "p.tif", values))


@pytest.fixture
def even_towns(mock_towns):
    """Six towns with 100 residents for each km² of the raster, and a city beyond it."""
    rows = [(lon, lat, TOTAL / 6) for lon in (10, 11, 12) for lat in (44.5, 45)]
    mock_towns([*rows, (11, 45.9, 9e7)])


def test_a_density_read_as_counts_is_refused(even_towns, tmp_path, counted):
    path = geotiff(tmp_path / "p.tif", EVEN)
    with pytest.raises(InputError, match=r"248,000.*6,200,000.*unit: per_km2"):
        loaded(path)
    assert counted(loaded(path, unit="per_km2"), "doubtful") == 0
    assert counted(loaded(path, unit="residents"), "doubtful") == 1


def test_a_density_on_pixels_of_half_a_km2_is_doubted(even_towns, tmp_path, caplog):
    transform = from_origin(8.9, 45.65, 1 / 120, 1 / 120)
    network = loaded(geotiff(tmp_path / "p.tif", np.full((216, 468), 100), transform, LON_LAT))
    assert "unit: per_km2" in caplog.text
    assert total(network) == 100 * 216 * 468


@pytest.mark.parametrize(("share", "doubts"), [(1, 0), (0.5, 0), (10, 1)])
def test_counts_are_held_against_the_towns(share, doubts, even_towns, tmp_path, counted):
    network = loaded(geotiff(tmp_path / "p.tif", 25 * share * EVEN))
    assert counted(network, "doubtful") == doubts
    assert counted(network, "no unit is stated") == share * TOTAL


@pytest.mark.parametrize(("value", "doubts"), [(0, 1), (10, 1), (2500, 0), (2e6, 1)])
def test_without_towns_counts_are_held_against_the_area(value, doubts, tmp_path, counted):
    network = loaded(geotiff(tmp_path / "p.tif", np.full(EVEN.shape, value)))
    assert counted(network, "doubtful") == doubts


@pytest.mark.parametrize(("columns", "doubts"), [(310, 0), (150, 1)])
def test_a_layer_that_ends_early_is_doubted(columns, doubts, tmp_path, counted):
    path = geotiff(
        tmp_path / "p.tif", np.full((200, columns), 100), from_origin(490e3, 5060e3, 1e3, 1e3)
    )
    assert counted(loaded(path), "does not reach") == doubts


def test_the_municipalities_of_brussels(real_data):
    path = real_data / "brussels" / "municipalities_brussels.gpkg"
    stations = readings_at([(4.26, 50.83), (4.47, 50.83), (4.37, 50.9), (4.37, 50.77)])
    (counts,) = pyogrio.raw.read(path, columns=["population"])[3]
    assert total(loaded(path, stations)) == pytest.approx(counts.sum(), abs=0.5)
