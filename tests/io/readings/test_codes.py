"""Codes for "no value" that no setting lists, and index points that pose as concentrations."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError

HOURS = pd.date_range("2021-01-01", periods=24 * 20, freq="h")
LEVELS = np.random.default_rng(1).lognormal(3.4, 0.3, len(HOURS)).round(1)


def hourly(values, **columns):
    table = pd.DataFrame({"station": "A", "date": HOURS, "pm10": values} | columns)
    return table.to_csv(index=False)


def daily_means(values):
    return pd.Series(values, HOURS).resample("D").mean()


@pytest.mark.parametrize("code", [-200, -1, -0.1, -9, -888.8, -32768, 0, 985, 999.9, 8888])
def test_a_number_that_repeats_and_stands_alone_is_a_gap(read, counted, code):
    is_down = HOURS.hour == 7
    network = read(hourly(np.where(is_down, code, LEVELS)))
    expected = daily_means(np.where(is_down, np.nan, LEVELS))
    np.testing.assert_allclose(network.readings["A"], expected)
    assert counted(network, f"values of {code:g} taken as a code") == 20


def test_one_deep_code_is_enough(read):
    network = read("station,date,pm10\nA,2021-01-01,20\nA,2021-01-02,-200\nA,2021-01-03,30\n")
    np.testing.assert_array_equal(network.readings["A"], [20, np.nan, 30])


def test_a_code_may_outnumber_the_readings(read):
    network = read(hourly(np.where(HOURS.day > 5, 999, LEVELS)))
    np.testing.assert_allclose(network.readings["A"].dropna(), daily_means(LEVELS)[:5])


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(2).normal(5, 4, len(HOURS)).round(),  # noise around a low level
        np.random.default_rng(3).normal(20, 15, len(HOURS)).clip(0).round(),  # cut at zero
        np.random.default_rng(4).lognormal(5, 1, len(HOURS)).clip(0, 999).round(),  # saturated
        np.where(np.isin(np.arange(len(HOURS)), [50, 51, 52]), 400 + 9.0 * HOURS.hour, LEVELS),
    ],
)
def test_true_readings_are_no_codes(read, values):
    np.testing.assert_allclose(read(hourly(values)).readings["A"], daily_means(values))


def test_the_search_for_codes_can_be_turned_off(read):
    values = np.where(HOURS.hour == 7, 985, LEVELS)
    network = read(hourly(values), find_codes=False)
    np.testing.assert_allclose(network.readings["A"], daily_means(values))


def test_codes_in_the_weather(read):
    network = read(hourly(LEVELS, temperature=np.where(HOURS.hour == 7, -200, -5)))
    assert set(network.weather["temperature"]["A"]) == {-5}


def points(header, date="2023-02-{}", fine=20, above=""):
    rows = (f"{date.format(day + 10)}, {fine + day}, {40 + day}\n" for day in range(8))
    return f"{above}{header}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (points("date, pm25, pm10", date="2023/2/{}"), "aqicn.org"),
        (points("day, PM2.5, PM10", fine=90), "PM2.5 mostly exceeds"),
        (points("date, parameter, count, value", date="2023-02-{}, PM10 AQI"), "called PM10 AQI"),
        (points("date, PM2.5, PM10", above="Daily Air Quality Index\n"), "numbers are whole"),
    ],
)
def test_index_points_are_refused_until_vouched_for(read, text, sign):
    stations = "station,lon,lat\nA,5,50\n"
    with pytest.raises(InputError, match=f"points of an air quality index.*{sign}"):
        read(text, stations)
    assert read(text, stations, unit="ug/m3").readings["A"].tolist() == list(range(40, 48))


@pytest.mark.parametrize(
    "text",
    [
        points("date, pm25, pm10"),
        points("date, AQI, PM10", above="Daily Air Quality Index\n"),
        points("date, PM2.5, PM10 (µg/m³)", above="Daily Air Quality Index\n"),
    ],
)
def test_whole_concentrations_are_read(read, text):
    network = read(text, "station,lon,lat\nA,5,50\n")
    assert network.readings["A"].tolist() == list(range(40, 48))


def test_a_storm_that_saturates_the_analyser_stays(read):
    values = LEVELS.copy()
    values[50:58] = [150, 310, 640, 985, 985, 985, 520, 200]
    np.testing.assert_allclose(read(hourly(values)).readings["A"], daily_means(values))


def test_ozone_may_fall_to_zero(read):
    values = np.where(HOURS.hour == 3, 0, LEVELS)
    network = read(hourly(values).replace("pm10", "o3"))
    np.testing.assert_allclose(network.readings["A"], daily_means(values))


def test_nines_need_not_be_so_high(read):
    values = np.where(HOURS.hour == 7, np.nan, LEVELS.clip(max=60) / 2)
    network = read(hourly(np.nan_to_num(values, nan=99.9)))
    np.testing.assert_allclose(network.readings["A"], daily_means(values))
