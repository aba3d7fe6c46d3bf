import numpy as np
import pandas as pd

from pmtorch.core.network import Sites
from pmtorch.core.spots import nearest_others, station_numbers
from tests.core.networks import in_a_row

# B and C share a spot.
NETWORK = in_a_row([[1, 1, 1, 1]], km=[0, 10, 10, 14])


def numbers_at(x, names=None):
    places = pd.DataFrame({"x": x, "y": 0.0}, names)
    return list(station_numbers(NETWORK, Sites(places, NETWORK.days)))


def test_a_nameless_place_is_the_only_station_within_a_metre():
    assert numbers_at([14.0005, 14.002, 10]) == [3, -1, -1]


def test_a_named_place_is_that_station_only_on_its_own_spot():
    assert numbers_at([10, 14, 14], ["C", "A", "school"]) == [2, -1, -1]


def test_a_station_is_not_its_own_neighbour_even_on_a_shared_spot():
    nearest = nearest_others(NETWORK.xyz)
    np.testing.assert_array_equal(nearest[1:3], [[2, 3, 0], [1, 3, 0]])
