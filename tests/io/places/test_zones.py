import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import pmtorch
from pmtorch import InputError
from pmtorch.core.outlines import repair_note, simplified
from pmtorch.core.region import zones_in_km
from pmtorch.io.places.border import with_border
from pmtorch.io.places.polygons import read_features
from pmtorch.io.storage import load_network, save_network
from pmtorch.io.text.rules import Rules
from pmtorch.report.surfaces import Basemap
from pmtorch.tasks.grids import GridOptions, make_grid
from tests import small
from tests.geography import UTM, geojson, to_utm

HALVES = {"Città": shapely.box(9, 44, 10.8, 45.6), "East": shapely.box(10.8, 44, 12.6, 45.6)}


def through_gdal(path, **options):
    shapes = shapely.transform(list(HALVES.values()), lambda x: np.column_stack(to_utm(*x.T)))
    columns = [np.array([7, 8]), np.array(["North"] * 2, object), np.array(list(HALVES), object)]
    fields = ["code", "NAME_1", "NAME_2"]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, fields, geometry_type="Polygon", crs=UTM, **options
    )
    return path


def zipped(folder):
    through_gdal(folder / "z.shp")
    with zipfile.ZipFile(folder / "my {1}.zip", "w") as archive:
        for file in folder.glob("z.*"):
            archive.write(file, f"inner/{file.name}")
        archive.writestr("__MACOSX/inner/._z.shp", "")
    return folder / "my {1}.zip"


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: geojson(folder / "z.json", HALVES.items()),
        lambda folder: through_gdal(folder / "z.shp", encoding="latin1"),
        lambda folder: through_gdal(folder / "z.gpkg"),
        zipped,
    ],
    ids=["GeoJSON", "shapefile", "GeoPackage", "zip"],
)
def test_every_format_gives_the_same_zones_and_border(make, tmp_path):
    path = make(tmp_path)
    network = small.network(zones=path)
    assert list(network.zones) == list(HALVES)
    for name, shape in HALVES.items():
        assert network.zones[name].symmetric_difference(shape).area < 1e-6
    border = with_border(network, path, Rules.with_defaults({})).border
    assert border.area == pytest.approx(3.6 * 1.6)


def test_polygons_of_one_name_are_one_zone(tmp_path):
    path = geojson(tmp_path / "z.json", [("A", shape) for shape in HALVES.values()])
    network = small.network(zones=path)
    assert network.zones["A"].area == pytest.approx(3.6 * 1.6)
    assert ("polygons joined to a zone of the same name", 1) in network.changes


def test_the_layer_and_the_attribute_can_be_chosen(tmp_path):
    for layer in "ab":
        path = through_gdal(tmp_path / "z.gpkg", layer=layer)
    with pytest.raises(InputError, match="holds the layers a, b"):
        small.network(zones=path)
    assert list(small.network(zones={"file": path, "layer": "b", "name": "code"}).zones) == [
        "7",
        "8",
    ]


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([("all", HALVES["East"])], "stands for the whole map"),
        ([(None, HALVES["East"])], "feature 1 has no name"),
        ([("A", shapely.box(44, 9, 45.6, 12.6))], "look swapped"),
        ([("A", shapely.Point(10, 45))], "encloses no area"),
    ],
)
def test_zones_that_cannot_be_used(shapes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        small.network(zones=geojson(tmp_path / "z.json", shapes))


@pytest.mark.parametrize("name", ["z.geojson", "z.shp", "z.gpkg", "z.zip"])
@pytest.mark.parametrize("content", ["", "<OGRVRTDataSource/>", json.dumps([1]), None])
def test_a_file_that_is_not_what_its_name_says(name, content, tmp_path):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=name):
        small.network(zones=tmp_path / name)


BOW_TIE = shapely.Polygon([(9, 44), (12.6, 45.6), (12.6, 44), (9, 45.6)])
SPIKED = shapely.Polygon([(9, 44), (10, 44), (10, 43), (10, 44), (11, 44), (11, 46), (9, 46)])
OVERLAPPING = shapely.MultiPolygon([shapely.box(9, 44, 11, 46), shapely.box(10, 44, 12, 46)])


def repairs(network):
    return [change for change in network.changes if "repaired" in change.what]


@pytest.mark.parametrize(("shape", "area"), [(BOW_TIE, 2.88), (SPIKED, 4), (OVERLAPPING, 6)])
def test_a_faulty_outline_is_repaired_and_named(shape, area, tmp_path):
    """The areas, in square degrees, are those of two triangles and of two squares."""
    path = geojson(tmp_path / "z.json", [("Faulty", shape), ("Sound", HALVES["East"])])
    network = small.network(zones=path)
    assert network.zones["Faulty"].is_valid
    assert network.zones["Faulty"].area == pytest.approx(area)
    assert repairs(network) == [(repair_note("zones Faulty"), 1)]

    network = with_border(small.network(), shape, Rules.with_defaults({}))
    assert network.border.area == pytest.approx(area)
    assert len(repairs(network)) == 1


def test_an_outline_that_only_the_projection_crosses(tmp_path):
    # The parallel bows southward on the map, and its straight chord passes north of the notch.
    corners = [(9, 44), (12.6, 44), (12.6, 45.6), (10.8, 44.001), (9, 45.6)]
    network = small.network(zones=geojson(tmp_path / "z.json", [("N", shapely.Polygon(corners))]))
    assert network.zones["N"].is_valid
    assert repairs(network) == [(repair_note("zones N"), 1)]
    assert zones_in_km(network)["N"].is_valid


def test_a_saved_network_with_faulty_outlines_is_repaired(tmp_path):
    save_network(replace(small.network(), border=SPIKED, zones={"Tie": BOW_TIE}), tmp_path / "n")
    network = load_network(tmp_path / "n")
    assert network.border.equals(shapely.box(9, 44, 11, 46))
    assert network.zones["Tie"].area == pytest.approx(2.88)
    assert len(repairs(network)) == 2


def test_polands_faulty_zones_are_named(real_data):
    stations = pd.DataFrame({"lon": [16, 19, 22], "lat": [53, 50.5, 52], "station": list("abc")})
    readings = stations.assign(date="2019-01-01", pm10=[20, 30, 40])
    zones = real_data / "poland" / "wojewodztwa-min.geojson"
    network = pmtorch.load_data("files", readings=readings, zones=zones)
    shapes, attributes, _ = read_features(zones)
    faulty = attributes["nazwa"][~shapely.is_valid(shapes)]
    assert len(faulty) >= 9
    assert all(name in repairs(network)[0].what for name in faulty)


def test_a_simplified_outline_stays_valid():
    """A crossing leaves a crumb in a dent of the outline, and a shortcut then encloses it."""
    dented = shapely.Polygon([(0, 0), (4, 0), (5, 0.5), (6, 0), (10, 0), (10, 10), (0, 10)])
    crumb = shapely.Polygon([(5, 0.5), (4.9, 0.2), (5.1, 0.2)])
    outline = simplified(shapely.MultiPolygon([crumb, dented]), 1)
    assert outline.is_valid
    assert outline.area == pytest.approx(100, rel=0.006)


def test_a_repaired_border_is_among_the_changes_of_ones_own_files():
    readings = small.network().stations.reset_index().assign(date="2019-01-01", pm10=range(1, 7))
    assert len(repairs(pmtorch.load_data("files", readings=readings, border=OVERLAPPING))) == 1


def test_a_map_of_an_outline_with_a_crumb_is_drawn(tmp_path):
    dented = shapely.Polygon([(0, 0), (50, 0.02), (100, 0), (100, 100), (0, 100)])
    crumb = shapely.Polygon([(50, 0.02), (49.9, 0.01), (50.1, 0.01)])
    stations = pd.DataFrame({"x": [10, 50, 90], "y": [10, 90, 30]}, list("abc"))
    readings = pd.DataFrame([[20, 30, 40]], pd.date_range("2019", periods=1), stations.index)
    border = shapely.MultiPolygon([crumb, dented])
    network = pmtorch.Network(stations, readings, crs="km", border=border)
    options = GridOptions(
        grid=None, cell_km=10, altitude=None, valid={}, area="auto", type="background"
    )
    grid = make_grid(small.model("m1", network), options, network.days, 100)
    assert Basemap(grid).region.is_valid


def strip(column, width=0.4):
    """Return one of nine strips that lie side by side, each 31 km wide and 22 km high."""
    return shapely.box(9 + 0.4 * column, 44.5, 9 + 0.4 * column + width, 44.7)


def counties(folder, extra=(), **columns):
    """Write the strips, whose first and last are called Twin, and any `extra` parts of Twin."""
    shapes = [*map(strip, range(9)), *extra]
    columns["name"] = ["Twin", *"BCDEFGH", "Twin"] + ["Twin"] * len(extra)
    rows = pd.DataFrame(columns).to_dict("records")
    return geojson(folder / "z.json", zip(rows, shapes, strict=True))


CODES = [f"0{number}" for number in range(1, 10)]


@pytest.mark.parametrize(
    ("columns", "west", "east"),
    [
        ({"code": CODES}, "west, code 01", "east, code 09"),
        ({"id": range(1, 10)}, "west, id 1", "east, id 9"),
        ({"GEOID": CODES, "state": ["Ohio"] * 5 + ["Utah"] * 4}, "Ohio", "Utah"),
        ({"country_code": ["PL"] * 9, "fid": range(9)}, "west, fid 0", "east, fid 8"),
    ],
)
def test_namesakes_far_apart_stay_apart(columns, west, east, tmp_path, counted):
    network = small.network(zones=counties(tmp_path, **columns))
    assert list(network.zones) == [f"Twin ({west})", *"BCDEFGH", f"Twin ({east})"]
    assert network.zones[f"Twin ({west})"].equals(strip(0))
    assert counted(network, "zones far apart share") == 1


@pytest.mark.parametrize("columns", [{}, {"code": [*CODES[:-1], "01"], "fid": range(9)}])
def test_parts_with_one_code_or_none_are_one_zone(columns, tmp_path):
    network = small.network(zones=counties(tmp_path, **columns))
    assert network.zones["Twin"].equals(strip(0) | strip(8))


@pytest.mark.parametrize(
    "part",
    [shapely.box(9, 45.3, 9.4, 45.5), shapely.box(10.3, 44.7, 10.33, 44.72)],
    ids=["island", "exclave"],
)
def test_a_part_with_its_own_row_number_goes_with_the_nearest(part, tmp_path):
    zones = small.network(zones=counties(tmp_path, [part], id=range(10))).zones
    assert len(zones) == 9
    assert zones["Twin (west, id 0)"].equals(strip(0) | part)


def test_areas_are_grouped_by_a_name_that_many_share(tmp_path):
    path = counties(tmp_path, code=CODES, kind=["plain", "hills", "coast"] * 3)
    zones = small.network(zones={"file": path, "name": "kind"}).zones
    assert list(zones) == ["plain", "hills", "coast"]
