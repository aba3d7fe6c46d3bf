import numpy as np
import pandas as pd
import pytest

from pmtorch.core import coverage
from tests.core.networks import in_a_row


def read_on(*stretches):
    days = pd.DatetimeIndex(np.concatenate([pd.DatetimeIndex(days) for days in stretches]))
    return in_a_row(np.ones((len(days), 1)), times=days)


def test_a_day_is_read_if_any_station_reads_in_any_hour():
    hours = pd.DatetimeIndex(["2023-01-01 05:00", "2023-01-01 06:00", "2023-01-03 23:00"])
    network = in_a_row([[1, np.nan], [1, 1], [np.nan, 1]], times=hours, step="hour")
    assert list(coverage.days_read(network).day) == [1, 3]


def test_every_sixth_day_covers_the_days_between():
    network = read_on(pd.date_range("2023-01-01", periods=11, freq="6D"))
    assert list(coverage.covered_days(network)) == list(pd.date_range("2023-01-01", "2023-03-02"))


def test_two_campaigns_cover_neither_the_pause_nor_a_stray_day():
    january = pd.date_range("2023-01-01", "2023-01-31")
    june = pd.date_range("2023-06-01", "2023-06-30")
    network = read_on(january, ["2023-04-01"], june)
    assert list(coverage.covered_days(network)) == [*january, *june]


def test_a_season_reaches_14_days_beyond_its_readings_and_around_the_new_year():
    """The 31 days around a day must hold two with a reading."""
    seasons = coverage.seasons_read(read_on(pd.date_range("2023-01-01", "2023-01-31")))
    assert list(np.flatnonzero(seasons)) == [*range(31 + 14), *range(366 - 14, 366)]


@pytest.mark.parametrize(("pause", "is_bridged"), [(28 + 44, True), (28 + 45, False)])
def test_fewer_than_45_uncovered_days_are_bridged(pause, is_bridged):
    days = pd.date_range("2023-03-01", periods=20 + pause + 20)
    seasons = coverage.seasons_read(read_on(days[:20], days[-20:]))
    assert seasons[days.day_of_year - 1].all() == is_bridged


def test_the_nearest_known_season_may_lie_across_the_new_year():
    network = read_on(pd.date_range("2023-01-01", "2023-01-31"))
    distance, nearest = coverage.nearest_known_day(network)
    assert list(distance[[10, 100, 300]]) == [0, 100 - 44, 352 - 300]
    assert list(nearest[[10, 100, 300]]) == [10, 44, 352]


@pytest.mark.parametrize(("days", "furthest"), [(265, 0), (264, 37)])
def test_four_fifths_of_the_year_speak_for_all_of_it(days, furthest):
    """With 14 days on either side, 265 days are 293 of 366."""
    network = read_on(pd.date_range("2023-02-01", periods=days))
    assert coverage.days_from_known_seasons(network).max() == furthest
