"""Polygons with their attributes, from GeoJSON, a shapefile (zipped too) or a GeoPackage."""

import json
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from pmtorch.core.coordinates import LON_LAT, is_geographic, near_longitude, parse_crs, reproject
from pmtorch.core.errors import InputError, some, suggest
from pmtorch.core.network import Network
from pmtorch.core.outlines import area_of, crosses_itself
from pmtorch.core.packages import imported
from pmtorch.io.text.formats import read_bytes, to_utf8

# Checked first, so that GDAL never follows a file that only points to others.
FIRST_BYTES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}
BINARY = (*FIRST_BYTES, ".zip")
MOST_UNPACKED_BYTES = 2 * 10**9
# No projection bends the edges of a polygon that is smaller than this by much.
SMALL_KM = 200
POLYGON_TYPES = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


class Features(NamedTuple):
    """`crs` is None if the file does not say."""

    shapes: list[BaseGeometry | None]
    attributes: pd.DataFrame
    crs: str | None


def features_of(source: Any, layer: str | None) -> Features:
    """Read a file, or anything with a `__geo_interface__`, such as a GeoDataFrame."""
    if not hasattr(source, "__geo_interface__"):
        return read_features(Path(str(source)), layer)
    features = from_geojson(source.__geo_interface__)
    crs = getattr(source, "crs", None)
    return features._replace(crs=str(crs)) if crs else features


def attribute_text(value: Any) -> str:
    """Return an attribute as text: a whole number without its point, and no value as ""."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None or value != value else str(value).strip()


def read_features(path: Path, layer: str | None = None) -> Features:
    """`layer` picks one of a GeoPackage's layers, or of a zip archive's files."""
    path = path.expanduser()
    if path.suffix.lower() in BINARY:
        return _through_gdal(path, layer)
    try:
        return from_geojson(json.loads(to_utf8(read_bytes(path), str(path))[0]))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, ShapelyError):
        raise InputError(
            f"{path} is not valid GeoJSON, and no shapefile or GeoPackage. Export it again."
        ) from None


def from_geojson(content: dict) -> Features:
    features = content.get("features", [content])
    geometries = [feature.get("geometry", feature) for feature in features]
    attributes = [
        {**({"id": feature["id"]} if "id" in feature else {}), **(feature.get("properties") or {})}
        for feature in features
    ]
    declared = (content.get("crs") or {}).get("properties", {}).get("name")
    shapes = [shape(geometry) if geometry else None for geometry in geometries]
    return Features(shapes, pd.DataFrame(attributes, range(len(shapes)), dtype=object), declared)


def gdal_reader() -> Any:
    """Return pyogrio, or say that it must be installed."""
    return imported("pyogrio", "Reading a shapefile or a GeoPackage")


def _through_gdal(path: Path, layer: str | None) -> Features:
    pyogrio = gdal_reader()
    try:
        address, start, suffix = str(path.resolve()), b"", path.suffix.lower()
        if suffix == ".zip":
            member, start = _member(path, layer)
            address, suffix, layer = f"/vsizip/{{{address}}}/{member}", Path(member).suffix, None
        else:
            with path.open("rb") as file:
                start = file.read(16)
        if not start.startswith(FIRST_BYTES[suffix.lower()]):
            raise InputError(f"{path} is not what its name says. Export it again.")
        layers = [name for name, kind in pyogrio.list_layers(address) if _may_be_areas(kind)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of winding order and measures, neither of use here
            about, _, shapes, columns = pyogrio.raw.read(address, _one(layers, layer, path))
    except (OSError, RuntimeError, UnicodeError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be read ({str(error).splitlines()[0][:200]}). A shapefile needs its "
            ".shx, .dbf and .prj files beside it."
        ) from None
    attributes = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), range(len(shapes)))
    return Features(list(shapely.from_wkb(shapes, on_invalid="fix")), attributes, about["crs"])


def _may_be_areas(kind: str | None) -> bool:
    return kind is not None and "Point" not in kind and "Line" not in kind


def _member(path: Path, wanted: str | None) -> tuple[str, bytes]:
    """The archive's one file of polygons, and its first bytes. Nothing is unpacked."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over 2 GB. Export only the polygons needed.")
        names = {
            Path(name).stem: name
            for name in archive.namelist()
            if Path(name).suffix.lower() in FIRST_BYTES and not Path(name).name.startswith(".")
        }
        name = names[_one(list(names), wanted, path)]
        with archive.open(name) as file:
            return name, file.read(16)


def _one(names: list[str], wanted: str | None, path: Path) -> str:
    if not names:
        raise InputError(
            f"{path} holds no shapefile or layer of polygons. Name another file, or unpack this "
            "one if it is an archive of something else."
        )
    if wanted is not None and wanted not in names:
        raise InputError(f"{path} has no layer {wanted}. {suggest(wanted, names)}")
    if wanted is None and len(names) > 1:
        raise InputError(
            f"{path} holds the layers {some(names, 12)}. Export one; or for zones or population, "
            f"say which: {{file: FILE, layer: {names[0]}}}"
        )
    return wanted or names[0]


class Placed(NamedTuple):
    """Each shape's area, which is empty if it has none, and whether it had to be repaired."""

    areas: list[BaseGeometry]
    repaired: list[bool]


def _located(features: Features, network: Network, name: str) -> tuple[np.ndarray, str]:
    """Return the shapes in two dimensions, and the reference system that they are in."""
    shapes = shapely.force_2d([x or shapely.Polygon() for x in features.shapes])
    corners, crs = shapely.get_coordinates(shapes), features.crs
    if not np.isfinite(corners).all():
        raise InputError(f"{name} has coordinates that are no numbers. Export it again.")
    in_degrees = (np.abs(corners) <= 180).all() and network.plane.on_earth
    if crs is None:
        crs = LON_LAT if in_degrees and "lon" not in network.stations else network.crs
    if crs != network.crs and not (network.plane.on_earth and parse_crs(crs)):
        raise InputError(f"{name} and the stations share no reference system. Set data.crs.")
    return shapes, crs


def placed(features: Features, network: Network, name: str) -> Placed:
    """Move the shapes to the network's coordinates, and repair those that cross themselves."""
    flat, crs = _located(features, network, name)
    faulty = [crosses_itself(shape, is_geographic(crs)) for shape in flat]
    shapes = [area_of(x) if fault else x for x, fault in zip(flat, faulty, strict=True)]
    shapes = [network.plane.moved(shape, crs, network.crs) for shape in shapes]
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError(f"{name} does not fit its reference system. Export it again.")
    areas = [area_of(shape) for shape in shapes]
    # A projection bends edges, and may carry a vertex across one that it nearly touched.
    repaired = [
        fault or not shape.is_valid or not network.plane.shape_to_km(area).is_valid
        for fault, shape, area in zip(faulty, shapes, areas, strict=True)
    ]
    return Placed(areas, repaired)


def placed_in_km(features: Features, network: Network, name: str) -> Placed:
    """Move the shapes onto the network's map. A census has too many to move them one by one."""
    shapes, crs = _located(features, network, name)
    plane = network.plane
    points = reproject(shapely.get_coordinates(shapes), crs, plane.crs) * plane.km_per_unit
    lost = ~np.isfinite(points).all(axis=1)
    points[lost] = 0  # a ring must close, even if the map has no place for it
    km = shapely.set_coordinates(shapes.copy(), points)
    bounds = shapely.bounds(km)
    plain = (bounds[:, 2:] - bounds[:, :2] < SMALL_KM).all(axis=1) & shapely.is_valid(km)
    plain &= np.isin(shapely.get_type_id(km), POLYGON_TYPES)
    plain[shapely.get_coordinates(shapes, return_index=True)[1][lost]] = False
    repaired = np.zeros(len(km), bool)
    if not plain.all():
        rest = placed(Features(list(shapes[~plain]), pd.DataFrame(), crs), network, name)
        km[~plain] = [area_of(plane.shape_to_km(area)) for area in rest.areas]
        repaired[~plain] = rest.repaired
    return Placed(list(km), list(repaired))


def enclosing(areas: list[BaseGeometry], network: Network, name: str) -> BaseGeometry:
    """Their union, which must hold a station."""
    whole = shapely.union_all(areas)
    if whole.is_empty:
        raise InputError(f"{name} encloses no area. Give a polygon.")
    x, y = network.sites.coordinates.T
    if is_geographic(network.crs) and network.plane.middle is not None:
        x = near_longitude(x, network.plane.middle)
    if not shapely.intersects_xy(whole, x, y).any():
        swapped = shapely.intersects_xy(whole, y, x).any()
        cause = "The two coordinates look swapped" if swapped else "Check the reference system"
        raise InputError(f"{name} holds none of the stations. {cause} in one of the files.")
    return whole
