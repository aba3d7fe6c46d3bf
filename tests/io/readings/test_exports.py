"""Files as agencies hand them out, against their raw rows read by plain pandas."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError

LINGOTTO = pd.DataFrame({"station": ["Torino - Lingotto"], "lon": [7.649], "lat": [45.025]})


@pytest.fixture(scope="module")
def exports(real_data):
    return real_data / "exports"


def assert_values(series, expected):
    pd.testing.assert_series_equal(
        series.dropna(),
        expected.dropna(),
        check_names=False,
        check_freq=False,
        check_index_type=False,
    )


def test_two_methods_a_day(exports, load_files, counted):
    path = exports / "Torino_Lingotto_PM10_2024.csv"
    raw = pd.read_csv(path, sep=";", index_col=False)
    raw["day"] = pd.to_datetime(raw["Data rilevamento"], dayfirst=True)
    methods = raw[raw["Stato"] == "V"].pivot(index="day", columns="Id Parametro", values="Valore")
    gravimetric, beta = methods["PM10_GBV"], methods["PM10_B"]

    mean = load_files(path, stations=LINGOTTO)
    assert_values(mean.readings.iloc[:, 0], methods.mean(axis=1))
    assert counted(mean, "conflicting") == (gravimetric - beta).abs().gt(0).sum()
    for prefer in ("PM10_GBV", "basso volume"):
        network = load_files(path, stations=LINGOTTO, prefer=prefer)
        assert_values(network.readings.iloc[:, 0], gravimetric.fillna(beta))
    network = load_files(path, stations=LINGOTTO, prefer="PM10_B")
    assert_values(network.readings.iloc[:, 0], beta.fillna(gravimetric))


def test_daily_weather_of_one_other_station(exports, load_files):
    readings = exports / "Torino_Lingotto_PM10_2024.csv"
    network = load_files(readings, stations=LINGOTTO, weather=str(exports / "Torino_Vallere_*.csv"))
    raw = pd.concat(
        [pd.read_csv(path, index_col=0, parse_dates=True) for path in exports.glob("*Vallere*")],
        axis=1,
    )
    for name, column in {
        "rain": "Precipitazione (mm)",
        "temperature": "Temperatura media",
        "temperature_max": "Temperatura massima",
        "temperature_min": "Temperatura minima",
    }.items():
        assert_values(network.weather[name].iloc[:, 0], raw[column])


def test_wide_with_a_flag_beside_each_station(exports, load_files):
    raw = pd.read_csv(exports / "PM10_daily.csv", index_col=0, parse_dates=True).iloc[:, ::2]
    stations = pd.DataFrame({"station": raw.columns, "lon": 11 + np.arange(5) / 10, "lat": 44.5})
    network = load_files(exports / "PM10_daily.csv", stations=stations)
    for name in raw:
        assert_values(network.readings[name], raw[name].replace(0, 1).astype(float))


def test_unsorted_hours_with_offsets(exports, load_files):
    raw = pd.read_csv(exports / "eea_hourly.csv")
    days = raw["Concentration"].groupby(pd.to_datetime(raw["DatetimeBegin"].str[:10]))
    stations = pd.DataFrame({"station": ["BETR740"], "lon": [3.8], "lat": [51.15]})
    for coverage, hours in ((0.75, 18), (0, 1)):
        expected = days.mean()[days.count() >= hours]
        if expected.empty:
            with pytest.raises(InputError, match=r"eea_hourly.csv.*75%.*data.coverage"):
                load_files(exports / "eea_hourly.csv", stations=stations, coverage=coverage)
        else:
            network = load_files(exports / "eea_hourly.csv", stations=stations, coverage=coverage)
            assert_values(network.readings["BETR740"], expected)


def test_sensors_and_ten_minute_weather(exports, load_files, counted):
    sensors = pd.read_csv(exports / "Stazioni_qualit__dell_aria_2024.csv").set_index("IdSensore")
    # Two PM10 sensors, and one of nitrogen oxides.
    readings = pd.DataFrame({"IdSensore": [20197, 10273, 10431], "Valore": [40, 55, 99]})
    files = {
        "readings": readings.assign(Data="01/01/2022 00:00", Stato="VA", idOperatore=1),
        "stations": exports / "Stazioni_qualit__dell_aria_2024.csv",
        "weather": exports / "weather2022.csv",
        "weather_stations": exports / "stationsW.csv",
    }
    with pytest.raises(InputError, match=r"weather2022.csv.*75%.*data.coverage"):
        load_files(**files)
    network = load_files(**files, coverage=0.1)
    names = sensors.loc[[20197, 10273], "Idstazione"].astype(str)
    assert network.readings.iloc[0].to_dict() == dict(zip(names, [40, 55], strict=True))
    assert counted(network, "other pollutants") == 1

    registry = pd.read_csv(exports / "stationsW.csv", encoding="cp1252")
    raw = pd.read_csv(exports / "weather2022.csv").merge(registry)
    for name, kind, operator, summary in (
        ("rain", "Precipitazione", 4, "sum"),
        ("temperature", "Temperatura", 1, "mean"),
        ("temperature_max", "Temperatura", 1, "max"),
        ("humidity", "Umidita", 1, "mean"),
        ("wind", "Velocita", 1, "mean"),
        ("wind_max", "Velocita", 3, "max"),
    ):
        rows = raw[raw["Tipologia"].str.startswith(kind) & (raw["idOperatore"] == operator)]
        # A tenth of a day is 15 ten-minute values, or 3 from a sensor that reports by the hour.
        hourly = rows["Data"].str.endswith(":00").groupby(rows["IdSensore"]).transform("all")
        rows = rows[rows.groupby("IdSensore")["Valore"].transform("count") >= 15 - 12 * hourly]
        for station, place in network.stations.iterrows():
            distance = np.hypot((rows["lng"] - place["lon"]) * 0.7, rows["lat"] - place["lat"])
            expected = rows["Valore"][distance == distance.min()].agg(summary)
            assert network.weather[name][station].iloc[0] == pytest.approx(expected), name
