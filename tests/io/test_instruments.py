"""Monitors and sensors, in one file or in separate downloads. The values are invented."""

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.core.errors import InputError
from pmtorch.core.instruments import is_sensor
from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

DAYS = pd.date_range("2023-06-13", periods=3)
SITES = "station,lon,lat,type,altitude\nA,-105,39.7,traffic,1600\nB,-104.9,39.8,background,1650\n"
SENSORS = (
    "sensor_index,name,location_type,latitude,longitude,altitude,rssi\n"
    "11,Home,0,39.7,-105,5000,-60\n12,Home,0,39.75,-104.95,5100,-70\n13,Hall,1,39.7,-104.9,5200,-50\n"
)
PLACES = {11: (-105, 39.7), 12: (-104.95, 39.75), 13: (-104.9, 39.7)}


def hours(days=DAYS):
    return pd.date_range(days[0], periods=24 * len(days), freq="h")


def monitors(times=DAYS, names="AB"):
    rows = [(name, time, 5 + at + time.day) for at, name in enumerate(names) for time in times]
    return pd.DataFrame(rows, columns=["station", "date", "pm25"])


def purpleair(days=DAYS, sensors=(11, 12), placed=False):
    """Channel A reads the local day of the month, in UTC−6, and B reads 2 more."""
    times = hours(days)
    rows = pd.concat(
        pd.DataFrame(
            {
                "time_stamp": (times + pd.Timedelta(hours=6)).as_unit("s").asi8,
                "sensor_index": sensor,
                "rssi": -np.arange(len(times)),
                "uptime": np.arange(len(times)),
                "humidity_a": 40 + times.day,
                "temperature_a": 68,
                "pm1.0": 1,
                "pm2.5_atm_a": 3,
                "pm2.5_atm_b": 4,
                "pm2.5_cf_1_a": times.day,
                "pm2.5_cf_1_b": times.day + 2,
            }
        )
        for sensor in sensors
    )
    if placed:
        rows[["longitude", "latitude"]] = [PLACES[sensor] for sensor in rows["sensor_index"]]
    return rows.reset_index(drop=True)


@pytest.fixture
def load(load_files, write):
    """Load tables and texts as CSV files."""

    def saved(setting, given):
        given = given if isinstance(given, list) else [given]
        texts = [x if isinstance(x, str) else x.to_csv(index=False) for x in given]
        return [write(text, f"{setting}{at}.csv") for at, text in enumerate(texts)]

    def load(readings, stations=SITES, sensors=(), **options):
        files = {"stations": saved("list", stations), "sensors": saved("own", sensors or [])}
        options = {"pollutant": "PM2.5", "land": None} | files | options
        return load_files(saved("readings", readings), **options)

    return load


def instruments(network):
    return network.stations["instrument"].fillna("").to_dict()


@pytest.mark.parametrize("in_list", [True, False])
@pytest.mark.parametrize(
    ("column", "cells", "expected"),
    [
        ("Instrument", ["reference", "Acme"], ["reference", "Acme"]),
        ("INSTRUMENT", ["", "PurpleAir"], ["", "PurpleAir"]),
        ("instrument", ["BAM", "BAM"], ["BAM", "BAM"]),
        ("instrument", [1, 2], ["1", "2"]),
        ("is_sensor", [0, 1], ["reference", "sensor"]),
        ("sensor", ["no", "yes"], ["reference", "sensor"]),
        ("isMonitor", [True, False], ["reference", "sensor"]),
    ],
)
def test_a_column_gives_the_instruments(load, in_list, column, cells, expected):
    readings = monitors()
    stations = pd.DataFrame({"station": ["A", "B"], "lon": [-105, -104.9], "lat": 39.7})
    table = stations if in_list else readings
    table[column] = table["station"].map(dict(zip("AB", cells, strict=True)))
    network = load(readings, stations)
    assert list(instruments(network).values()) == expected
    assert not network.weather


def test_references_are_named_and_counted(load, counted):
    readings = monitors().assign(kit=lambda rows: rows["station"].map({"A": "Grimm", "B": "Acme"}))
    columns = {"instrument": "kit"}
    assert counted(load(readings, columns=columns), "all count alike") == 2
    network = load(readings, columns=columns, reference="grimm")
    assert network.reference == ("Grimm",)
    assert counted(network, "reference monitors") == counted(network, "of the kind Acme") == 1
    assert load(readings, columns=columns, reference="Grimm", holdout="B").holdout.reference == (
        "Grimm",
    )
    with pytest.raises(InputError, match=r"names Grim,.*The choices are: Acme, Grimm"):
        load(readings, columns=columns, reference="Grim")
    with pytest.raises(InputError, match="No station has an instrument"):
        pmtorch.load_data("demo", reference="BAM")


def test_a_station_may_change_its_monitor(load):
    teom = monitors().assign(instrument="TEOM")
    bam = monitors(DAYS[1:]).assign(instrument="BAM", pm25=50)
    network = load(pd.concat([teom, bam]), prefer="BAM")
    assert network.readings["A"].tolist() == [18, 50, 50]
    assert not is_sensor(network).any()


def test_a_monitor_and_a_sensor_of_one_name_are_not_averaged(load):
    both = pd.concat([monitors().assign(instrument=name) for name in ("reference", "Acme")])
    both = both.assign(lon=-105, lat=39.7)
    with pytest.raises(InputError, match=r"(?s)unlike instruments.*station\+instrument"):
        load(both, [])
    network = load(both, [], columns={"station": "station+instrument"})
    assert instruments(network)["A-Acme"] == "Acme"
    listed = "station,lon,lat,instrument\n11,-105,39.7,Grimm\n12,-104.9,39.8,Grimm\n"
    with pytest.raises(InputError, match=r"readings0.csv, .*readings1.csv.*another name"):
        load([monitors(names=["11", "12"]), purpleair()], listed)


@pytest.mark.parametrize("step", ["day", "hour"])
@pytest.mark.parametrize("placed", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_separate_downloads_and_their_updates(load, write, tmp_path, step, placed, order):
    def own(days):
        times = days if step == "day" else hours(days)
        return monitors(times).assign(RH=np.nan)

    sensors = (11, 12) if placed else (11, 12, 13)
    readings = [own(DAYS), purpleair(DAYS, sensors, placed)][::order]
    network = load(readings, SITES if placed else [SITES, SENSORS], timezone="UTC-6", step=step)
    kinds = {"A": "reference", "B": "reference", "11": "PurpleAir", "12": "PurpleAir"}
    assert instruments(network) == kinds
    assert set(network.stations) <= {"lon", "lat", "type", "altitude", "instrument", "name"}
    assert network.stations["type"].isna().tolist() == is_sensor(network).tolist()
    assert network.stations.loc["12", "lon"] == -104.95
    assert placed or network.stations.loc["11", "altitude"] == pytest.approx(1524)

    save_network(network, tmp_path / "saved")
    later = DAYS + pd.Timedelta(days=3)
    new = [own(later), purpleair(later, sensors, placed)]
    paths = [write(rows.to_csv(index=False), f"new{at}.csv") for at, rows in enumerate(new)]
    for update in (paths, f"[{paths[1]},{paths[0]}]", str(tmp_path / "new*.csv")):
        longer = read_update(update, load_network(tmp_path / "saved"))
        day = longer.days.day.to_numpy()
        assert len(day) == 2 * len(network.days)
        np.testing.assert_allclose(longer.readings[["A", "11"]], np.c_[day + 5, day + 1])
        assert {name.removesuffix("_max") for name in longer.weather} == {"humidity", "temperature"}
        np.testing.assert_allclose(longer.weather["humidity"]["11"], 40 + day)
        np.testing.assert_allclose(longer.weather["temperature"]["12"], 20)


def test_hours_of_no_zone_are_not_taken_for_utc(load):
    with pytest.raises(InputError, match=r"name no zone.*data.timezone"):
        load([monitors(hours()), purpleair(placed=True)], step="hour")


def test_data_sensors_marks_any_file(load):
    own = monitors(names="CD").assign(lon=-105, lat=39.7, RH=50, temp_f=50)
    network = load(monitors().assign(instrument="Grimm"), sensors=[own])
    assert instruments(network) == {"A": "Grimm", "B": "Grimm", "C": "sensor", "D": "sensor"}
    assert is_sensor(network).tolist() == [False, False, True, True]
    assert network.weather["temperature"]["C"].tolist() == [10] * 3
    assert network.weather["humidity"].count().tolist() == [0, 0, 3, 3]
    with pytest.raises(InputError, match=r"is in data\.sensors"):
        load(monitors(), sensors=[own.assign(instrument="reference")])
    with pytest.raises(InputError, match="a new instrument needs a new fit"):
        read_update(monitors().assign(instrument="Acme"), network)


def test_one_file_may_have_two_lists(load):
    readings = monitors(names=["A", "B", "11"])
    assert is_sensor(load(readings, [SITES, SENSORS])).tolist() == [False, False, True]
    with pytest.raises(InputError, match="put the station A in different places"):
        load(monitors(), [SITES, "station,lon,lat\nA,-104,39\n"])


def test_purpleair_alone(load, counted):
    rows = purpleair()
    rows.loc[0, ["humidity_a", "pm2.5_cf_1_b"]] = [255, np.nan]
    network = load(rows, SENSORS, timezone="UTC-6", step="hour")
    assert network.readings["11"].iloc[:2].tolist() == [13, 14]
    assert counted(network, "humidity outside") == counted(network, "one channel alone") == 1
    assert not is_sensor(network).any()
    other = load(
        purpleair().assign(**{"pm2.5_alt": rows["uptime"] + 1}),
        SENSORS,
        step="hour",
        columns={"value": "pm2.5_alt"},
    )
    assert other.readings["11"].iloc[:2].tolist() == [1, 2]


def test_a_purpleair_file_may_be_named_after_its_sensor(load_files, write):
    text = purpleair(sensors=[12]).drop(columns="sensor_index").to_csv(index=False)
    path = write(text, "12 2023-06-13 2023-06-16 60-Minute Average.csv")
    network = load_files(path, stations=write(SENSORS), pollutant="PM2.5", land=None)
    assert instruments(network) == {"12": "PurpleAir"}


def test_older_purpleair_files(load, load_files, write):
    times = hours()
    speak = {"created_at": times.strftime("%F %T UTC"), "entry_id": range(72)}
    speak |= {"PM1.0_CF1_ug/m3": 1, "PM2.5_CF1_ug/m3": times.day, "PM10.0_CF1_ug/m3": 40}
    speak |= {"UptimeMinutes": range(72), "RSSI_dbm": -60, "Temperature_F": 50, "Humidity_%": 30}
    text = pd.DataFrame(speak | {"PM2.5_ATM_ug/m3": 2}).to_csv(index=False)
    path = write(text, "Elm (outside) (39.7 -104.9) Primary Real Time 06_13_2023 06_15_2023.csv")
    card = {"UTCDateTime": times.strftime("%Y/%m/%dT%H:%M:%Sz"), "mac_address": "5c:cf:7f"}
    card |= {"firmware_ver": 7.02, "current_temp_f": 50, "current_humidity": 30, "mem": range(72)}
    card |= {"pm2_5_cf_1": times.day - 1, "pm2_5_cf_1_b": times.day + 1, "pm2.5_aqi_atm": 70}
    for network in (
        load_files(path, pollutant="PM2.5", land=None),
        load(pd.DataFrame(card), "mac_address,lon,lat\n5c:cf:7f,-104.9,39.7\n"),
    ):
        assert network.stations.to_numpy().tolist() == [[-104.9, 39.7, "PurpleAir"]]
        assert network.readings.iloc[:, 0].tolist() == [13, 14, 15]
        daily = {name: table.iloc[0, 0] for name, table in network.weather.items()}
        assert daily == {
            "humidity": 30,
            "humidity_max": 30,
            "temperature": 10,
            "temperature_max": 10,
        }


def test_a_layout_of_ones_own_marks_sensors(load, write):
    layout = write(
        "has: [fine_a]\ninstrument: Acme\nchannels: {PM2.5: fine_a & fine_b}\n", "a.yaml"
    )
    own = monitors(names="B").rename(columns={"pm25": "fine_a"}).assign(fine_b=0)
    network = load([monitors(names="A"), own], layouts=layout)
    assert instruments(network) == {"A": "reference", "B": "Acme"}
    assert network.readings["B"].tolist() == [9, 9.5, 10]


BRACKETS = """\
date,PM2_5(Elm (CS1)/Acme),tempf(Elm (CS1)/Acme),humidity(Elm (CS1)/Acme),PM2.5(Elm/AirNow)
2023-06-13,1700,-1,-1,5
2023-06-14,-1,-1,-1,6
2023-06-15,9,-1,40,<2
"""


@pytest.mark.parametrize("names", [("Elm (CS1)", "Elm"), ("Elm (CS1)/Acme", "Elm/AirNow")])
def test_stations_in_brackets(load, write, names):
    network = load(BRACKETS, pd.DataFrame({"station": names, "lon": -105, "lat": 39.7}))
    assert is_sensor(network).tolist() == [True, False]
    np.testing.assert_allclose(network.readings, [[1700, 5], [np.nan, 6], [9, 1]])
    np.testing.assert_allclose(network.weather["temperature"][names[0]], [np.nan, np.nan, -55 / 3])
    longer = read_update(write(BRACKETS.replace("06-1", "06-2"), "new.csv"), network)
    np.testing.assert_allclose(longer.weather["temperature"].iloc[-1], [-55 / 3, np.nan])


def test_brackets_need_no_instrument_and_may_hold_methods(load):
    network = load("date,PM2.5(A),tempf(A),PM2.5(B)\n2023-06-13,4,50,5\n")
    assert network.readings.iloc[0].to_dict() == {"A": 4, "B": 5}
    assert network.weather["temperature"]["A"].tolist() == [10]
    methods = "date,PM2.5 (beta),PM2.5 (filter)\n2023-06-13,4,5\n2023-06-14,6,7\n"
    network = load(methods, "station,lon,lat\nA,-105,39.7\n", prefer="filter")
    assert network.readings["A"].tolist() == [5, 7]


@pytest.mark.parametrize("step", ["day", "hour"])
def test_denver(real_data, load_files, step):
    path = real_data / "sensors" / "Raw_collocated_data.csv"
    if not path.exists():
        pytest.skip("needs the folder sensors in PMTORCH_DATA")
    with pytest.raises(InputError, match=r"(?s)a row of its own.*\n    La Casa\n"):
        load_files(path, stations=path.with_name("Collo_LatLon.csv"), step=step)
    raw = pd.read_csv(path, index_col=0, parse_dates=True)
    names = [column.partition("(")[2][:-1] for column in raw if column.startswith("PM")]
    stations = pd.DataFrame({"station": names, "lon": -105, "lat": 39.7})
    network = load_files(path, stations=stations, step=step, land=None)
    assert (network.reference, is_sensor(network).sum()) == (("AirNow",), 6)
    name = "Swansea Elementary Collo (CS7)/Canary-S"
    for found, expected in (
        (network.readings, raw[f"PM2_5({name})"].replace(0, 1 if step == "hour" else 0)),
        (network.weather["temperature"], (raw[f"tempf({name})"].replace(-1, np.nan) - 32) / 1.8),
    ):
        expected = expected.resample(network.clock.length).mean()
        own = found[name].dropna()
        assert len(own) > 0.8 * expected.count()
        np.testing.assert_allclose(own, expected[own.index])
    assert network.readings[name].max() > 1600
