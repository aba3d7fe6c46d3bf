import json
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely

from pmtorch import InputError
from pmtorch.io.places.border import read_border
from pmtorch.io.text.rules import Rules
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
    assert read_border(path, network, Rules.with_defaults({})).area == pytest.approx(3.6 * 1.6)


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
