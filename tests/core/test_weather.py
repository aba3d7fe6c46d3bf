from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pmtorch import InputError
from pmtorch.core.weather import DIRECTIONS, require_weather, with_weather_filled
from tests.core.networks import in_a_row

GAP = np.nan


def filled(values, **fields):
    network = in_a_row(np.ones_like(values), km=[0, 10, 30], **fields)
    network = replace(network, weather={"wind": network.readings * np.array(values)})
    sites, count = with_weather_filled(network, ["wind"])
    return sites.weather["wind"].to_numpy(), count


def test_a_gap_takes_its_neighbours_then_the_days_around_and_the_ends_stay_empty():
    wind, count = filled([[GAP] * 3, [1, GAP, 6], [GAP] * 3, [3, 4, 8], [GAP] * 3])
    np.testing.assert_allclose(wind, [[GAP] * 3, [1, 2, 6], [2, 3, 7], [3, 4, 8], [GAP] * 3])
    assert count == 4


def test_directions_turn_through_north():
    wind, _ = filled([[350, 340, 90], [GAP] * 3, [30, 0, 180]], rules={DIRECTIONS: ["wind"]})
    np.testing.assert_allclose(wind[1], [10, 350, 135])


def test_the_days_that_lack_weather_are_named():
    known = pd.Series([True, False], pd.date_range("2023-01-01", periods=2))
    with pytest.raises(InputError, match=r"needs rain, which is not known for 2023-01-02\. Give"):
        require_weather("rain", known)
