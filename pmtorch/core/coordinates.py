"""From the coordinates that a network came in to a map, and to true distances, in km."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pyproj
import shapely
from scipy.spatial.distance import cdist
from shapely.geometry.base import BaseGeometry

from pmtorch.core.errors import InputError
from pmtorch.core.outlines import area_of, unwrapped

LON_LAT = "EPSG:4326"
KM_PER_DEGREE = 111.195
# A plane whose place on Earth is unknown is named by its unit.
KM_PER_BARE_UNIT = {"km": 1.0, "m": 0.001}
# Up to this far from its central meridian, UTM stretches distances by under 1%.
UTM_REACH_DEGREES = 8
# A map that is off by more than this share at some station is not measured on.
MOST_STRETCH = 0.01
POLAR_LATITUDE = 80
# Across this much longitude, a polygon's straight edges are bent on the way to another system.
BENT_DEGREES = 30
# A map has no place for what lies this near the far side of the Earth; or, in UTM, this far aside.
ANTIPODE_DEGREES, UTM_LIMIT_DEGREES = 15, 60
WGS84 = pyproj.Geod(ellps="WGS84")
EARTH_KM = 6371.0088


def parse_crs(crs: str) -> pyproj.CRS | None:
    """The reference system that `crs` names, or None for a bare unit."""
    if crs in KM_PER_BARE_UNIT:
        return None
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"data.crs={crs} is not a known reference system. Give an EPSG code such as "
            "data.crs=EPSG:32632, or only the unit of x and y: data.crs=m or data.crs=km."
        ) from None


@cache
def is_geographic(crs: str) -> bool:
    return (system := parse_crs(crs)) is not None and system.is_geographic


def near_longitude(lon: np.ndarray, middle: float) -> np.ndarray:
    """The same meridians, written within 180° of `middle`."""
    return lon - 360 * np.round((lon - middle) / 360)


@cache
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def reproject(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Points [n, 2], east first, from one reference system to another."""
    if source == target:
        return points
    # pyproj takes an array of one element for a scalar.
    east, north = points.T.tolist() if len(points) < 2 else points.T
    return np.column_stack(_transformer(source, target).transform(east, north))


def geocentric(degrees: np.ndarray) -> np.ndarray:
    """[..., 3] km from the Earth's centre, for longitudes and latitudes [..., 2] on WGS84."""
    with np.errstate(invalid="ignore"):
        lon, lat = np.moveaxis(np.radians(degrees), -1, 0)
        normal = WGS84.a / 1000 / np.sqrt(1 - WGS84.es * np.sin(lat) ** 2)
        ring, up = normal * np.cos(lat), normal * (1 - WGS84.es) * np.sin(lat)
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), up], -1)


def along_ground(chord_km: Any) -> Any:
    """The way over the Earth between the ends of a straight line through it."""
    return 2 * EARTH_KM * np.arcsin(np.minimum(chord_km / (2 * EARTH_KM), 1))


def distances_km(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[n, m] over the ground, between places that `Plane.to_xyz` gave."""
    straight = cdist(first, second)
    return along_ground(straight) if first.shape[1] == 3 else straight


def middle_longitude(lon: np.ndarray) -> float:
    """The mean around the circle, from −180° to 180°."""
    radians = np.radians(lon)
    return float(np.degrees(np.arctan2(np.sin(radians).mean(), np.cos(radians).mean())))


@cache
def _projection(crs: str) -> pyproj.Proj:
    return pyproj.Proj(crs)


def _scales(points: np.ndarray, crs: str) -> np.ndarray:
    """The least and greatest scale [2, n] of a projection at points on it; 1 where unknown."""
    try:
        projection = _projection(crs)
        east, north = points.T.tolist()
        factors = projection.get_factors(*projection(east, north, inverse=True))
    except pyproj.exceptions.ProjError:
        return np.ones((2, len(points)))
    return np.nan_to_num([factors.tissot_semiminor, factors.tissot_semimajor], nan=1, posinf=1)


def _local_projection(degrees: np.ndarray) -> str:
    lon, lat = middle_longitude(degrees[:, 0]), degrees[:, 1].mean()
    zone = int((lon + 180) // 6) % 60 + 1
    if np.abs(degrees[:, 0] - (6 * zone - 183)).max() <= UTM_REACH_DEGREES:
        return f"EPSG:{(32600 if lat >= 0 else 32700) + zone}"
    return f"+proj=aeqd +lat_0={lat:.2f} +lon_0={lon:.2f} +datum=WGS84"


def _centre(degrees: np.ndarray) -> tuple[float, float]:
    """Longitude and latitude above the places' mean; near a pole, the pole itself."""
    x, y, z = geocentric(degrees).mean(0)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(2).tolist()
    return (0.0, math.copysign(90, lat)) if abs(lat) > POLAR_LATITUDE else (lon, lat)


@dataclass(frozen=True)
class Plane:
    """The flat map of a network, and the space in which its distances are measured.

    A regional network has both on the map. A wide one, which no map serves to within
    `MOST_STRETCH`, has an equal-area map and its distances through the Earth.

    centre: longitude and latitude of a wide network; None for a regional one.
    middle: the meridian around which longitudes are written; None leaves them as they are.
    """

    source_crs: str
    crs: str
    km_per_unit: float
    centre: tuple[float, float] | None = None
    middle: float | None = None

    @classmethod
    def flat(cls, points: np.ndarray, crs: str) -> Self:
        """Keep projected coordinates; give longitude and latitude a projection that suits them."""
        system = parse_crs(crs)
        if system is None:
            return cls(crs, crs, KM_PER_BARE_UNIT[crs])
        if not system.is_geographic:
            return cls(crs, crs, system.axis_info[0].unit_conversion_factor / 1000)
        return cls(crs, _local_projection(points), 0.001)

    @classmethod
    def around(cls, points: np.ndarray, crs: str, keep: bool = False) -> Self:
        """As `flat` where that is true enough. A projection that is not, such as Web Mercator,
        gives way to another, unless it keeps areas or is to be kept."""
        plane = cls.flat(points, crs)
        if not plane.on_earth:
            return plane
        try:
            degrees = plane.to_degrees(points)
        except pyproj.exceptions.ProjError:
            return plane
        if not np.isfinite(degrees).all():
            return plane
        middle = near_longitude(np.array(middle_longitude(degrees[:, 0])), degrees[0, 0])
        plane = replace(plane, middle=float(middle))
        if plane.stretch(plane.to_km(points)) <= MOST_STRETCH:
            return plane
        lon, lat = centre = _centre(degrees)
        if not is_geographic(crs):
            if keep or np.abs(_scales(points, crs).prod(0) - 1).max() <= MOST_STRETCH:
                return replace(plane, centre=centre)
            plane = replace(plane, crs=_local_projection(degrees), km_per_unit=0.001)
            if plane.stretch(plane.to_km(points)) <= MOST_STRETCH:
                return plane
        equal_area = f"+proj=laea +lat_0={lat:g} +lon_0={lon:g} +datum=WGS84"
        return replace(plane, crs=equal_area, centre=centre)

    @property
    def on_earth(self) -> bool:
        return self.crs not in KM_PER_BARE_UNIT

    @property
    def wide(self) -> bool:
        return self.centre is not None

    def stretch(self, km: np.ndarray) -> float:
        """The greatest share by which the map is off in a short distance, at some places on it."""
        return float(np.abs(_scales(km / self.km_per_unit, self.crs) - 1).max())

    def to_km(self, points: np.ndarray) -> np.ndarray:
        return reproject(points, self.source_crs, self.crs) * self.km_per_unit

    def from_km(self, km: np.ndarray) -> np.ndarray:
        return reproject(km / self.km_per_unit, self.crs, self.source_crs)

    def to_xyz(self, points: np.ndarray) -> np.ndarray:
        """[n, 2 or 3] km whose Euclidean distances are true: `to_km` for a regional network; for
        a wide one, east, north and up as seen from its centre."""
        if self.centre is None:
            return self.to_km(points)
        lon, lat = np.radians(self.centre)
        east = np.array([-np.sin(lon), np.cos(lon), 0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        offsets = geocentric(self.to_degrees(points)) - geocentric(np.array(self.centre))
        # Not a matrix product, whose last digit may depend on the number of places.
        return (offsets[:, None] * [east, np.cross(up, east), up]).sum(-1)

    def to_degrees(self, points: np.ndarray) -> np.ndarray:
        """Longitude and latitude; on a bare plane, km as degrees of a great circle."""
        if not self.on_earth:
            return self.to_km(points) / KM_PER_DEGREE
        degrees = reproject(points, self.source_crs, LON_LAT)
        if self.middle is None:
            return degrees
        with np.errstate(invalid="ignore"):
            return np.column_stack([near_longitude(degrees[:, 0], self.middle), degrees[:, 1]])

    def shape_to_km(self, shape: BaseGeometry) -> BaseGeometry:
        moved = self.moved(shape, self.source_crs, self.crs)
        return shapely.transform(moved, lambda points: points * self.km_per_unit)

    def moved(self, shape: BaseGeometry, source: str, target: str) -> BaseGeometry:
        """A polygon in another reference system, whole across 180° and around a pole."""
        move = partial(reproject, source=source, target=target)
        if self.middle is None or shape.is_empty:
            return shapely.transform(shape, move)
        if is_geographic(source):
            shape = unwrapped(shape, self.middle)
            if target == self.crs != self.source_crs:
                shape = self._mappable(shape)
        if source == target or shape.is_empty:
            return shape
        lon = reproject(shapely.get_coordinates(shape), source, LON_LAT)[:, 0]
        if not np.isfinite(lon).all():
            return shapely.transform(shape, move)
        span = np.ptp(near_longitude(lon, self.middle))
        if self.wide or span > BENT_DEGREES:
            shape = shapely.segmentize(shape, shape.envelope.length / 2000)
        shape = shapely.transform(shape, move)
        if not np.isfinite(shapely.get_coordinates(shape)).all():
            return shape
        if is_geographic(target):
            return unwrapped(shape, self.middle)
        if span > 359 and is_geographic(source):  # close the slit along the cut meridian
            hair = 1e-9 * shape.length
            return area_of(shape).buffer(hair, 1).buffer(-hair, 1)
        return shape

    def _mappable(self, shape: BaseGeometry) -> BaseGeometry:
        """Without the far side of the Earth, which a file of all countries has."""
        assert self.middle is not None
        if self.crs.startswith("EPSG"):
            lon, lat, across, up = self.middle + 180, 0, 180 - UTM_LIMIT_DEGREES, 91
        else:
            ((lon, lat),) = self.to_degrees(self.from_km(np.zeros((1, 2))))
            lon, lat, up = lon + 180, -lat, ANTIPODE_DEGREES
            across = 360 if abs(lat) + up > 90 else up
        far = shapely.union_all(
            [shapely.box(x - across, lat - up, x + across, lat + up) for x in (lon - 360, lon)]
        )
        return area_of(shape).difference(far) if shape.envelope.intersects(far) else shape
