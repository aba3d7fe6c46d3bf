from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.days import by_day, whole_days
from tests.core.networks import in_a_row

HOURS = pd.date_range("2023-01-01", periods=48, freq="h")


def test_a_days_mean_needs_18_hours():
    readings = HOURS.hour.to_numpy(float, copy=True)
    readings[:6] = np.nan
    readings[24:31] = np.nan
    days = by_day(in_a_row(readings[:, None], times=HOURS, step="hour"))
    assert days.step == "day"
    np.testing.assert_array_equal(days.readings["A"], [(6 + 23) / 2, np.nan])


def test_a_day_is_censored_only_if_all_its_hours_are():
    network = in_a_row(np.ones((48, 1)), times=HOURS, step="hour")
    limits = 2 * network.readings
    limits.iloc[30] = np.nan
    days = by_day(replace(network, censored=limits))
    np.testing.assert_array_equal(days.censored["A"], [2, np.nan])


def test_whole_days_are_found_in_hours_that_start_and_end_within_a_day():
    rows = whole_days(pd.date_range("2023-01-01 06:00", "2023-01-03 16:00", freq="h"))
    assert list(rows.index.day) == [1, 2]
    assert list(rows) == [slice(0, 18), slice(18, 42)]
