"""From the coordinates that a network came in to a plane measured in km."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import pyproj
import shapely
from shapely.geometry.base import BaseGeometry

from pmtorch.core.errors import InputError

LON_LAT = "EPSG:4326"
KM_PER_DEGREE = 111.195
# A plane whose place on Earth is unknown is named by its unit.
KM_PER_BARE_UNIT = {"km": 1.0, "m": 0.001}
# Up to this far from its central meridian, UTM stretches distances by under 1%.
UTM_REACH_DEGREES = 8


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


@dataclass(frozen=True)
class Plane:
    """The flat map on which a network's distances are measured."""

    source_crs: str
    crs: str
    km_per_unit: float

    @classmethod
    def around(cls, points: np.ndarray, crs: str) -> Self:
        """Keep projected coordinates; give longitude and latitude a projection that suits them."""
        system = parse_crs(crs)
        if system is None:
            return cls(crs, crs, KM_PER_BARE_UNIT[crs])
        if not system.is_geographic:
            return cls(crs, crs, system.axis_info[0].unit_conversion_factor / 1000)
        radians = np.radians(points[:, 0])
        lon = np.degrees(np.arctan2(np.sin(radians).mean(), np.cos(radians).mean()))
        lat = points[:, 1].mean()
        zone = int((lon + 180) // 6) % 60 + 1
        if np.abs(points[:, 0] - (6 * zone - 183)).max() <= UTM_REACH_DEGREES:
            return cls(crs, f"EPSG:{(32600 if lat >= 0 else 32700) + zone}", 0.001)
        return cls(crs, f"+proj=aeqd +lat_0={lat:.2f} +lon_0={lon:.2f} +datum=WGS84", 0.001)

    @property
    def on_earth(self) -> bool:
        return self.crs not in KM_PER_BARE_UNIT

    def to_km(self, points: np.ndarray) -> np.ndarray:
        return reproject(points, self.source_crs, self.crs) * self.km_per_unit

    def from_km(self, km: np.ndarray) -> np.ndarray:
        return reproject(km / self.km_per_unit, self.crs, self.source_crs)

    def to_degrees(self, points: np.ndarray) -> np.ndarray:
        """Longitude and latitude; on a bare plane, km as degrees of a great circle."""
        if not self.on_earth:
            return self.to_km(points) / KM_PER_DEGREE
        return reproject(points, self.source_crs, LON_LAT)

    def shape_to_km(self, shape: BaseGeometry) -> BaseGeometry:
        return shapely.transform(shape, self.to_km)
