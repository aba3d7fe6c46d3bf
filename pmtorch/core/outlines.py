"""Polygons that need care: those that cross themselves or the 180th meridian, or hold a pole."""

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

# An edge that spans more longitude than this goes the short way round.
LONGEST_EDGE = 270


def area_of(shape: BaseGeometry) -> BaseGeometry:
    """Return the shape as valid polygons, without stray lines and points."""
    # The default method would cut out whatever two parts or loops both cover.
    valid = shape if shape.is_valid else shapely.make_valid(shape, method="structure")
    parts = shapely.get_parts(shapely.get_parts(valid))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def repaired(shape: BaseGeometry) -> BaseGeometry:
    """Return sound polygons as they are, and anything else as its `area_of`."""
    sound = isinstance(shape, shapely.Polygon | shapely.MultiPolygon) and shape.is_valid
    return shape if sound else area_of(shape)


def simplified(shape: BaseGeometry, tolerance: float) -> BaseGeometry:
    """Return a coarser outline. A shortcut may pass a small hole or island, so it is repaired."""
    return repaired(shape.simplify(tolerance))


def crosses_itself(shape: BaseGeometry, geographic: bool) -> bool:
    """Say whether an outline is faulty. One that jumps across 180° only seems to be."""
    if shape.is_valid:
        return False
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shape)))
    steps = (np.diff(shapely.get_coordinates(ring)[:, 0]) for ring in rings)
    return not (geographic and any((np.abs(step) > 180).any() for step in steps))


def repair_note(what: str) -> str:
    """Return the words in which a network's changes record that `what` was repaired."""
    return f"outlines that cross or touch themselves repaired ({what})"


def unwrapped(shape: BaseGeometry, middle: float) -> BaseGeometry:
    """The same area, in one piece around the meridian `middle` and within 180° of it.

    It may come cut in two at 180°, jump across that, or have longitudes from 0° to 360°.
    """
    lon = shapely.get_coordinates(shape)[:, 0]
    if not len(lon) or (np.abs(lon - middle).max() <= 180 and np.ptp(lon) <= 180):
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    areas = []
    for polygon in parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]:
        shell, *holes = (_enclosed(ring, middle) for ring in shapely.get_rings(polygon))
        areas.append(shell.difference(shapely.union_all(holes)) if holes else shell)
    return shapely.union_all(areas)


def _enclosed(ring: shapely.LinearRing, middle: float) -> BaseGeometry:
    lon, lat = shapely.get_coordinates(ring).T
    turns = np.r_[0, -np.round(np.diff(lon) / 360).cumsum()]
    points = np.column_stack([lon + 360 * turns, lat])
    if turns[-1]:  # it circles a pole
        pole = np.copysign(90, lat.mean())
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    elif np.abs(np.diff(lon)).max() <= LONGEST_EDGE or not shapely.Polygon(points).area:
        points[:, 0] = lon
    whole, window = (
        area_of(shapely.Polygon(points)),
        shapely.box(middle - 180, -90, middle + 180, 90),
    )
    shifts = 360 * (np.round((middle - points[:, 0].mean()) / 360) + np.array([-1, 0, 1]))
    return area_of(shapely.union_all([translate(whole, x).intersection(window) for x in shifts]))
