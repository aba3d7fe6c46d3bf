"""The witnesses are the definitions of WGS84 and of UTM, and geodesics by PROJ."""

import numpy as np
import pytest
from pyproj import Geod

from pmtorch import InputError
from pmtorch.core import coordinates
from pmtorch.core.coordinates import LON_LAT, Plane


def test_the_equator_and_the_pole_lie_on_the_ellipsoids_axes():
    found = coordinates.geocentric(np.array([[0.0, 0], [90, 0], [0, -90]]))
    np.testing.assert_allclose(found, np.diag([6378.137, 6378.137, -6356.7523]), atol=1e-4)


def test_a_chord_as_long_as_the_radius_spans_a_sixth_of_the_circle():
    assert coordinates.along_ground(6371.0088) == pytest.approx(2 * np.pi * 6371.0088 / 6)


def test_longitudes_are_averaged_and_written_across_the_date_line():
    assert coordinates.middle_longitude(np.array([178.0, -172])) == pytest.approx(-177)
    assert list(coordinates.near_longitude(np.array([-179.0, 179, 350]), 170)) == [181, 179, 350]


@pytest.mark.parametrize(
    ("place", "crs"),
    [
        ((9.2, 45.5), "EPSG:32632"),
        ((-70.7, -33.4), "EPSG:32719"),
        ((-0.1, 51.5), "EPSG:32630"),
        ((174.8, -36.8), "EPSG:32760"),
    ],
    ids=["Milan", "Santiago", "London", "Auckland"],
)
def test_a_town_is_mapped_in_its_utm_zone(place, crs):
    plane = Plane.around(np.array([place]), LON_LAT)
    assert plane.crs == crs
    assert not plane.wide


def test_a_zones_central_meridian_is_500_km_east():
    plane = Plane.around(np.array([[9.0, 45]]), LON_LAT)
    np.testing.assert_allclose(plane.to_km(np.array([[9.0, 0]])), [[500, 0]], atol=1e-6)
    np.testing.assert_allclose(plane.from_km(np.array([[500.0, 0]])), [[9, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("crs", "km"), [("km", 1), ("m", 1e-3), ("EPSG:32632", 1e-3), ("EPSG:2263", 1.2 / 3937)]
)
def test_a_planes_unit_is_converted_to_km(crs, km):
    """New York's plane is in US survey feet, of 1200/3937 m."""
    assert Plane.flat(np.zeros((1, 2)), crs).km_per_unit == pytest.approx(km)


def test_web_mercators_doubled_distances_at_oslo_are_not_used():
    degrees = np.array([[10.7, 59.9], [11.0, 60.2]])
    points = coordinates.reproject(degrees, LON_LAT, "EPSG:3857")
    xyz = Plane.around(points, "EPSG:3857").to_xyz(points)
    geodesic_km = Geod(ellps="WGS84").inv(*degrees.ravel())[2] / 1000
    assert coordinates.distances_km(xyz, xyz)[0, 1] == pytest.approx(geodesic_km, rel=1e-3)


def test_an_unknown_reference_system_is_refused():
    with pytest.raises(InputError, match=r"data\.crs=miles is not a known reference system"):
        coordinates.parse_crs("miles")
