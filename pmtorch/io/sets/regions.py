"""The borders of Italy's regions."""

import json
from collections.abc import Collection

import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from pmtorch.io.download import Source, github

FILE = "limits_IT_regions.geojson"
SOURCE = Source(
    "borders",
    github("openpolis/geojson-italy", "5dd489e676158175c75ae452ab9ec449bf5efb4b", "geojson"),
    {FILE: "37c5b872a99bf9f2f260cd24f5b55486ac9d2a4c671345dd81687881b679abf6"},
)
CREDIT = "Borders by ISTAT (CC BY), from github.com/openpolis/geojson-italy."
# About 100 m: finer than any map that is drawn of a whole region.
TOLERANCE_DEGREES = 0.001


def border(names: Collection[str] | None = None) -> BaseGeometry:
    """The outline of the named regions, or of all Italy, in longitude and latitude."""
    features = json.loads((SOURCE.fetch() / FILE).read_text(encoding="utf-8"))["features"]
    shapes = [
        shapely.make_valid(shape(feature["geometry"]))
        for feature in features
        if names is None or feature["properties"]["reg_name"] in names
    ]
    return shapely.union_all(shapes).simplify(TOLERANCE_DEGREES)
