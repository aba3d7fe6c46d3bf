import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError

NAN = np.nan
READINGS = "date,A,B,C\n2018-01-01,10,20,30\n2018-01-02,11,21,31\n"
# NEAR is 1 km from A and 7 from B; NEXT is 16 km from A and 8 from B. Both are far from C.
MASTS = "station,lon,lat\nNEAR,10.01,44.0\nNEXT,10.2,44.0\n"


def ten_minutes(station, **variables):
    times = pd.date_range("2018-01-01", periods=288, freq="10min")
    return pd.DataFrame({"station": station, "date": times, **variables})


def test_sums_for_rain_and_means_and_maxima_for_the_rest(read):
    rng = np.random.default_rng(0)
    rain, temperature = rng.exponential(size=288).round(1), rng.normal(size=288).round(1)
    wide = ten_minutes("NEAR", rain=rain, temperature=temperature)
    long = wide.melt(["station", "date"], var_name="variable")
    days = wide.groupby(wide["date"].dt.date)
    for rows in (wide, long):
        weather = read(READINGS, weather=rows, weather_stations=MASTS).weather
        assert set(weather) == {"rain", "temperature", "temperature_max"}
        np.testing.assert_allclose(weather["rain"]["A"], days["rain"].sum())
        np.testing.assert_allclose(weather["temperature"]["A"], days["temperature"].mean())
        np.testing.assert_allclose(weather["temperature_max"]["A"], days["temperature"].max())


def test_directions_are_averaged_on_the_circle(read):
    rows = ten_minutes("A", wind_direction=np.tile([350, 30], 144))
    np.testing.assert_allclose(read(READINGS, weather=rows).weather["wind_direction"]["A"], 10)


def test_the_nearest_that_has_the_variable_that_day(read, counted):
    weather = """station,date,wind,rain
NEAR,2018-01-01,1,
NEAR,2018-01-02,,
NEXT,2018-01-01,3,5
NEXT,2018-01-02,4,6
"""
    network = read(READINGS, weather=weather, weather_stations=MASTS)
    np.testing.assert_array_equal(network.weather["wind"], [[1, 1, NAN], [4, 4, NAN]])
    np.testing.assert_array_equal(network.weather["rain"], [[5, 5, NAN], [6, 6, NAN]])
    assert counted(network, "nearest station within 30 km") == 8
    close = read(READINGS, weather=weather, weather_stations=MASTS, weather_km=10)
    np.testing.assert_array_equal(close.weather["wind"], [[1, 1, NAN], [NAN, 4, NAN]])


def test_weather_with_its_own_coordinates(read):
    weather = "station,lon,lat,date,wind\nM,11,44.51,2018-01-01,2\nN,10,44.1,2018-01-01,7\n"
    assert read(READINGS, weather=weather).weather["wind"].iloc[0].tolist() == [7, 7, 2]


def test_weather_beside_the_readings(read):
    network = read("station,date,pm10,WS\nA,2018-01-01,10,1.5\nA,2018-01-02,11,0\n")
    assert network.weather["WS"]["A"].tolist() == [1.5, 0]


def test_frost_is_not_floored(read):
    weather = "date,Temperatura (°C)\n2018-01-01,-3\n2018-01-02,-9999\n"
    np.testing.assert_array_equal(
        read(READINGS, weather=weather).weather["temperature"]["C"], [-3, NAN]
    )


@pytest.mark.parametrize(
    ("weather", "options", "cause"),
    [
        ("station,date,wind\nNEAR,2018-01-01,1\n", {}, "data.weather_stations=FILE"),
        ("station,date,wind\nA,2019-01-01,1\n", {}, "runs from 2019-01-01"),
        (
            "station,date,wind\nNEXT,2018-01-01,1\n",
            {"weather_stations": MASTS, "weather_km": 2},
            "8 km from any.*data.weather_km",
        ),
    ],
)
def test_weather_that_cannot_be_joined(read, weather, options, cause):
    with pytest.raises(InputError, match=f"weather.csv.*{cause}"):
        read(READINGS, weather=weather, **options)
