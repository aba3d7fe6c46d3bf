import numpy as np
from numpy.testing import assert_allclose

from pmtorch.core import interpolation
from pmtorch.core.interpolation import from_nearest, inverse_distance

KM = np.array([[0.0, 0], [3, 0], [0, 4]])


def test_weights_fall_with_the_squared_distance_and_skip_gaps():
    """From (3, 4), the three places are 5, 4 and 3 km away."""
    values = np.array([[50, 32, 18], [50, np.nan, 18], [np.nan] * 3])
    found = inverse_distance(values, KM, np.array([[3.0, 4]]))
    expected = [6 / (1 / 25 + 1 / 16 + 1 / 9), 4 / (1 / 25 + 1 / 9), np.nan]
    assert_allclose(found[:, 0], expected)


def test_a_place_with_a_value_keeps_it():
    assert_allclose(inverse_distance(np.array([[50, 32, 18]]), KM, KM), [[50, 32, 18]], rtol=1e-6)


def test_each_place_is_left_out_of_its_own_value_in_every_batch(monkeypatch):
    monkeypatch.setattr(interpolation, "batches", lambda *_: [slice(0, 1), slice(1, 3)])
    found = inverse_distance(np.array([[10.0, 20, 30]]), KM, None)
    expected = [(16 * 20 + 9 * 30) / 25, (25 * 10 + 9 * 30) / 34, (25 * 10 + 16 * 20) / 41]
    assert_allclose(found[0], expected)


def test_each_day_borrows_from_the_nearest_place_within_reach():
    values = np.array([[1, 2, 3], [1, 2, np.nan], [1, np.nan, np.nan]])
    borrowed = from_nearest(values, KM, np.array([[3.0, 4]]), reach_km=4)
    assert_allclose(borrowed.values[:, 0], [3, 2, np.nan])
    assert_allclose(borrowed.km[:, 0], [3, 4, np.nan])
