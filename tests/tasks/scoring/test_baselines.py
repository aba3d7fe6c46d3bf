"""Figures small enough to work out on paper."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.tasks.scoring import baselines

NAN = np.nan


def test_inverse_distance_weighs_by_the_square_and_skips_gaps():
    km, values = np.array([[0.0, 0], [3, 0], [1, 0]]), np.array([[10.0, 20, NAN], [NAN, 8, 2]])
    predicted, _ = baselines.nearby(values, km, np.array([[2.0, 0]]))
    np.testing.assert_allclose(predicted, [[(10 / 4 + 20) / 1.25], [5]])
    predicted, sd = baselines.from_other_stations(values, km)
    np.testing.assert_allclose(predicted, [[20, 10, 12], [2.6, 2, 8]])
    assert sd == pytest.approx(np.sqrt((2 * 10**2 + 2 * 6**2) / 4))


def test_persistence_is_the_last_reading_at_the_origin():
    predicted, sd = baselines.persistence(np.array([[1.0, 2, NAN, 8, 16, 32]]).T, 4, 2)
    np.testing.assert_allclose(predicted[2:, 0], [1, 2, 2, 8])
    assert sd == 6, "from the fitted days alone"


def test_the_seasonal_mean_carries_a_season_into_the_next_year():
    days = pd.date_range("2021-01-01", "2022-12-31")
    values = np.cos(2 * np.pi * (days.day_of_year.to_numpy()[:, None] - 20) / 365) + np.array(
        [3, 4]
    )
    seen = np.where(np.arange(len(days))[:, None] < 365, values, 99)
    np.testing.assert_allclose(baselines.seasonal_mean(seen, days, 365)[0], values, atol=0.01)
