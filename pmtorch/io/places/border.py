"""A region's outline from GeoJSON, WKT or a table of vertices."""

import json
import re
from pathlib import Path

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from pmtorch.core.coordinates import LON_LAT, parse_crs, reproject
from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.io.places.stations import coordinate_roles, no_coordinates, read_coordinates
from pmtorch.io.text.formats import read_bytes, to_utf8
from pmtorch.io.text.rules import Rules
from pmtorch.io.text.tables import TableSource, read_table

TABLES = (".xlsx", ".xlsm", ".parquet")


def read_border(source: TableSource | BaseGeometry, network: Network, rules: Rules) -> BaseGeometry:
    """The outline in the network's coordinates. It must hold one station at least."""
    name = str(source) if isinstance(source, str | Path) else "data.border"
    outline, crs = _outline(source, network.crs, rules)
    if crs is None:
        in_degrees = np.abs(outline.bounds).max() <= 180 and network.plane.on_earth
        crs = LON_LAT if in_degrees and "lon" not in network.stations else network.crs
    if crs != network.crs and not (network.plane.on_earth and parse_crs(crs)):
        raise InputError(f"{name} and the stations share no reference system. Set data.crs.")
    outline = shapely.transform(outline, lambda points: reproject(points, crs, network.crs))
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(outline)))
    border = shapely.union_all([part for part in parts if part.area > 0])
    if border.is_empty:
        raise InputError(f"{name} encloses no area. Give a polygon.")
    x, y = network.sites.coordinates.T
    if not shapely.intersects_xy(border, x, y).any():
        swapped = shapely.intersects_xy(border, y, x).any()
        cause = "The two coordinates look swapped" if swapped else "Check the reference system"
        raise InputError(f"{name} holds none of the stations. {cause} in one of the files.")
    return border


def _outline(
    source: TableSource | BaseGeometry, crs: str, rules: Rules
) -> tuple[BaseGeometry, str | None]:
    """The shape, and its reference system if the source says which."""
    if isinstance(source, BaseGeometry):
        return source, None
    if isinstance(source, str | Path) and (path := Path(source)).suffix.lower() not in TABLES:
        if path.suffix.lower() in (".shp", ".gpkg", ".kml", ".zip"):
            raise InputError(f"{path}: a border must be GeoJSON, WKT or a table. Export it so.")
        text = to_utf8(read_bytes(path.expanduser()), str(path))[0].decode().strip()
        try:
            if text.startswith("{"):
                return _geojson(json.loads(text))
            if re.match(r"(?i)(multi)?polygon\b", text):
                return shapely.force_2d(shapely.from_wkt(text)), None
        except (ValueError, KeyError, TypeError, AttributeError, ShapelyError):
            raise InputError(f"{path} is not valid GeoJSON or WKT. Export it again.") from None
    table = read_table(source, "data.border")
    if not (roles := coordinate_roles(table, rules, crs)):
        raise no_coordinates(table)
    vertices = read_coordinates(table, roles, rules)
    if len(vertices) < 3 or np.isnan(vertices).any():
        raise table.error("a border needs three vertices or more, each with both coordinates.")
    return shapely.Polygon(vertices), LON_LAT if "lon" in roles else crs


def _geojson(content: dict) -> tuple[BaseGeometry, str | None]:
    geometries = [
        feature.get("geometry", feature) for feature in content.get("features", [content])
    ]
    shapes = [shapely.force_2d(shape(geometry)) for geometry in geometries if geometry]
    declared = (content.get("crs") or {}).get("properties", {}).get("name")
    return shapely.GeometryCollection([shapely.make_valid(one) for one in shapes]), declared
