from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from pmtorch.core.coordinates import LON_LAT, Plane
from pmtorch.core.layers import Layer

# Its pixels are 10 km wide and 20 km tall, and its first row is the southern one.
LAYER = Layer(np.array([[1.0, 2], [3, np.nan]]), np.array([5, 15]), np.array([10, 30]), "km", "")


def test_a_place_has_its_pixels_value_up_to_the_outer_edge():
    places = np.array([[0.1, 0.1], [10.1, 19.9], [9.9, 20.1], [15, 30], [-0.1, 10], [5, 40.1]])
    assert_allclose(LAYER.at(places, "km"), [1, 2, 3, np.nan, np.nan, np.nan])


def test_a_smooth_layer_is_bilinear_among_the_pixels_with_values():
    places = np.array([[7.5, 10], [5, 25], [10, 20]])
    assert_allclose(replace(LAYER, smooth=True).at(places, "km"), [1.25, 2.5, 2])


def test_a_daily_layer_holds_for_each_hour_of_its_days_and_for_no_other():
    days = pd.date_range("2023-01-01", periods=2)
    daily = replace(LAYER, values=np.stack([LAYER.values, 10 * LAYER.values]), days=days)
    hours = pd.DatetimeIndex(["2023-01-01 23:00", "2023-01-02 00:00", "2023-01-03 00:00"])
    assert_allclose(daily.at(np.array([[15, 10]]), "km", hours)[:, 0], [2, 20, np.nan])


def test_a_western_longitude_is_found_on_a_grid_from_0_to_360():
    world = replace(LAYER, x=np.array([345, 355]), crs=LON_LAT)
    assert_allclose(world.at(np.array([[-3.0, 10]]), LON_LAT), [2])


def test_residents_in_a_pixel_become_residents_a_square_km():
    assert_allclose(LAYER.density(Plane("km", "km", 1)).values, LAYER.values / 200)
