"""The land that a network's maps are of."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from pmtorch.core.network import Network
from pmtorch.core.outlines import repaired
from pmtorch.core.packages import imported
from pmtorch.core.spots import SAME_SPOT_KM

# With no border, the map is the stations' convex hull, widened by this share of its size.
HULL_MARGIN = 0.05
# Layers are kept this share of the map's size beyond it, for points nearby.
WINDOW_MARGIN = 0.1
LEAST_WINDOW_MARGIN_KM = 5
# Just within the rim of an equal-area map of the whole Earth.
WHOLE_EARTH_KM = 12_700
# A coarse coastline may leave a station at sea, so land is this near to each.
STATION_LAND_KM = 3
# A land that differs from the hull by less than this share of it was not cut.
UNCUT = 0.002


def drawn_border(network: Network) -> BaseGeometry | None:
    """Return in km the border, or else the outline of the zones, or else that of the land.

    A land that is just the stations' hull has no outline worth drawing.
    """
    if network.border is not None:
        return repaired(network.plane.shape_to_km(network.border))
    if network.zones:
        return shapely.union_all(list(zones_in_km(network).values()))
    if (land := land_in_km(network)) is None:
        return None
    return land if land.symmetric_difference(hull(network)).area > UNCUT * land.area else None


def land_in_km(network: Network) -> BaseGeometry | None:
    """Return the land that was chosen when the data were loaded, if any was."""
    return None if network.land is None else repaired(network.plane.shape_to_km(network.land))


def shore_in_km(network: Network) -> BaseGeometry | None:
    """Return the strip of sea and lake beside that land, if there is one."""
    return None if network.shore is None else repaired(network.plane.shape_to_km(network.shore))


def on_the_shore(network: Network, km: np.ndarray) -> np.ndarray:
    """Say which places [n, 2] are off the map only because the land's coast is coarse."""
    shore = shore_in_km(network)
    if shore is None or network.border is not None or network.zones:
        return np.zeros(len(km), bool)
    return shapely.contains_xy(shore, km)


def zones_in_km(network: Network) -> dict[str, BaseGeometry]:
    return {name: repaired(network.plane.shape_to_km(zone)) for name, zone in network.zones.items()}


def hull(network: Network) -> BaseGeometry:
    width = max(float(np.ptp(network.km, axis=0).max()), 1e-3)
    shape = shapely.MultiPoint(network.km).convex_hull.buffer(HULL_MARGIN * width)
    if "+proj=laea" in network.plane.crs and network.plane.wide:
        return shape.intersection(shapely.Point(0, 0).buffer(WHOLE_EARTH_KM, 64))
    return shape


def is_one_spot(network: Network) -> bool:
    """Say whether all stations stand on one spot, with no outline or grid that a map could fill."""
    if network.grid is not None or np.ptp(network.km, axis=0).max() > SAME_SPOT_KM:
        return False
    border = drawn_border(network)
    return border is None or border.area < SAME_SPOT_KM**2


def window_km(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper corners of all that a layer must cover."""
    corners = [network.km, np.reshape((drawn_border(network) or hull(network)).bounds, (2, 2))]
    if network.holdout is not None:
        corners.append(network.plane.to_km(network.holdout.sites.coordinates))
    low, high = np.vstack(corners).min(0), np.vstack(corners).max(0)
    margin = max(WINDOW_MARGIN * (high - low).max(), LEAST_WINDOW_MARGIN_KM)
    return low - margin, high + margin


def window(network: Network, points: int = 60) -> np.ndarray:
    """Return a lattice [points², 2] over that window, in the network's coordinates."""
    x, y = np.meshgrid(*np.linspace(*window_km(network), points).T)
    return network.plane.from_km(np.column_stack([x.ravel(), y.ravel()]))


def polygons_above(x: np.ndarray, y: np.ndarray, values: np.ndarray, level: float) -> BaseGeometry:
    """Where `values` on a grid pass `level`."""
    contourpy = imported("contourpy", "Outlining an area on a map")
    found = contourpy.contour_generator(x, y, values, fill_type="OuterOffset").filled(level, np.inf)
    outlines = [np.split(points, ends[1:-1]) for points, ends in zip(*found, strict=True)]
    return shapely.union_all(
        [shapely.Polygon(first, holes).buffer(0) for first, *holes in outlines]
    )
