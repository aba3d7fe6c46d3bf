"""Downloads in agencies' layouts give the daily values that they were written from."""

import json

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch.core.errors import InputError
from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network
from tests.io.downloads import CODES, DAILY, DAYS, DOWNLOADS, PLACES, days, listing, save, zipped


def assert_right(network):
    stations = network.stations.sort_values("lon")
    np.testing.assert_allclose(stations[["lon", "lat"]], PLACES)
    readings = network.readings[stations.index].dropna(how="all")
    assert (list(readings.index), network.pollutant) == (list(DAYS), "PM10")
    np.testing.assert_allclose(readings, DAILY.T, rtol=1e-12)


@pytest.mark.parametrize("name", DOWNLOADS)
def test_each_download_needs_no_setting(name, tmp_path, load_files):
    network = load_files(**save(DOWNLOADS[name](), tmp_path))
    assert_right(network)
    assert not network.weather
    columns = set(network.stations) - {"name", "town"}
    if name == "sensor_community":
        assert set(network.stations["instrument"]) == {"Sensor.Community"}
        columns.remove("instrument")
    assert columns <= {"lon", "lat", "area", "type", "row", "sector", "city"}


@pytest.mark.parametrize("name", ["spain_by_hour", "spain_by_day", "france"])
def test_columns_in_reverse_order(name, tmp_path, load_files):
    (file, text), stations = DOWNLOADS[name]().items()
    rows = (";".join(row.split(";")[::-1]) for row in text.splitlines())
    assert_right(load_files(**save(dict([(file, "\n".join(rows)), stations]), tmp_path)))


def test_a_column_of_zones_says_whose_days_count(read):
    hours = pd.date_range("2021-01-01 17:00", periods=24, freq="h").strftime("%FT%TZ")
    rows = pd.DataFrame({"station": "A", "date": hours, "pm10": range(24), "tz": "Asia/Jakarta"})
    assert read(rows.to_csv(index=False)).readings["A"].to_dict() == {
        pd.Timestamp("2021-01-02"): 11.5
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,PM10,status,PM10,status\n2021-01-01,5,V,9,V\n", "no row above them tells"),
        ("station,date,pm10\nA,2021-01-01,<b>none</b>\n", "is not a number"),
        ("station,date,pm10\nA,2021-01-01 10:00+25:00,5\n", "cannot be read"),
    ],
)
def test_what_cannot_be_told_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("kind", ["layouts", "downloads"])
def test_sample_layouts(real_data, load_files, counted, kind):
    folders = sorted(real_data.glob(f"{kind}/*/"))
    if not folders:
        pytest.skip(f"needs the folder {kind} in PMTORCH_DATA")
    for folder in folders:
        options = json.loads((folder / "options.json").read_text(encoding="utf-8"))
        if folder.name == "index_values":
            with pytest.raises(InputError, match="points of an air quality index"):
                load_files(**{name: folder / file for name, file in options.items()})
            continue
        network = load_files(**{name: folder / file for name, file in options.items()})
        expected = pd.read_csv(folder / "expected.csv").pivot(index="date", columns="lon")["pm10"]
        stations = network.stations.sort_values("lon")
        np.testing.assert_array_equal(stations["lon"], expected.columns)
        readings = network.readings[stations.index]
        assert list(readings.index.strftime("%F")) == list(expected.index)
        np.testing.assert_allclose(readings, expected, atol=1e-6, err_msg=folder.name)
        assert counted(network, "rows read with")


def test_epa_yearly_archive(real_data, load_files):
    """Against the documented rule, applied by pandas to every site."""
    files = [real_data / "usa" / name for name in ("daily_88101_2014.zip", "aqs_sites.zip")]
    network = load_files(files[0], stations=files[1])
    site = ["State Code", "County Code", "Site Num"]
    used = [*site, "Date Local", "Sample Duration", "Event Type", "Arithmetic Mean"]
    rows = pd.read_csv(files[0], usecols=used, dtype=dict.fromkeys(site, str))
    rows = rows[(rows["Sample Duration"] != "1 HOUR") & (rows["Event Type"] != "Excluded")]
    names = rows[site[0]] + "-" + rows[site[1]] + "-" + rows[site[2]]
    values = rows["Arithmetic Mean"].where(lambda value: value > 0, 1)
    expected = values.groupby([rows["Date Local"], names]).mean().unstack()
    assert network.readings.shape == expected.shape
    np.testing.assert_allclose(network.readings[expected.columns], expected)
    assert (list(network.stations), network.weather) == (
        ["lon", "lat", "altitude", "area", "land_use", "name", "town"],
        {},
    )


def test_the_layout_and_its_assumptions_are_on_record(tmp_path, load_files, counted):
    network = load_files(**save(DOWNLOADS["united_states"](), tmp_path))
    assert counted(network, "EPA's AQS archive (exceptional events count") == 36
    assert counted(network, "Event Type is Excluded") == counted(network, "is 1 HOUR") == 9
    assert counted(network, "values in Arithmetic Mean, stations in State Code+County") == 18


OWN = "zone,nr,when,stuff,amount,ok\n" + "".join(
    f"{s // 2},{s % 2},{day:%y%m%d},{code},{value},{flag}\n"
    for s, d, day in days()
    for code, value, flag in (("010", DAILY[s, d], "N"), ("010", 700, "Y"), ("7", 3, "N"))
)
OWN_LAYOUT = """has: [stuff, amount]
columns: {station: zone+nr, date: when, pollutant: stuff, value: amount, flag: ok}
pollutants: {010: PM10}
valid_flags: [N]
date_order: ymd
"""


def test_a_layout_of_the_user_holds_for_updates_too(read, write, tmp_path):
    layout = write(OWN_LAYOUT, "ours.yaml")
    network = read(OWN, listing(["0-0", "0-1", "1-0"])["stations.csv"], layouts=layout)
    assert_right(network)
    save_network(network, tmp_path / "run")
    layout.unlink()
    newer = write(zipped({"a.csv": OWN.replace(",21021", ",21022")}), "newer.zip")
    updated = read_update(newer, load_network(tmp_path / "run"))
    np.testing.assert_allclose(updated.readings[-3:], DAILY.T)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("colums: {}", "no setting colums"), ("columns: {place: A}", "place is no role"), ("[", "")],
)
def test_a_faulty_layout(read, write, text, cause):
    with pytest.raises(InputError, match=rf"(?s)ours.yaml cannot be read.*{cause}"):
        read(OWN, layouts=write(text, "ours.yaml"))


def test_known_layouts_can_be_turned_off(tmp_path, load_files):
    with pytest.raises(InputError, match="no readings of PM10"):
        load_files(**save(DOWNLOADS["spain_by_hour"](), tmp_path), layouts="none")


def test_stations_numbered_within_their_county_are_not_merged(read):
    text = "county,site,date,pm10\n1,7,2021-01-01,10\n2,7,2021-01-01,30\n"
    stations = "county,site,lon,lat\n01,007,5,50\n02,007,6,51\n"
    with pytest.raises(InputError, match=r"(?s)share one site.*station=.*county\+site"):
        read(text, stations)
    network = read(text, stations, columns={"station": "county+site"})
    assert network.readings.iloc[0].to_dict() == {"01-007": 10, "02-007": 30}


def test_administrative_columns_are_no_covariates_unless_named(read):
    text = "station,date,pm10,County Code,Observation Count,wind\n"
    text += "A,2021-01-01,10,3,24,1\nA,2021-01-02,11,3,22,2\nB,2021-01-01,12,5,23,3\n"
    stations = "station,lon,lat,FIPS,Address,traffic\nA,5,50,1,a,80\nB,6,51,2,b,9\n"
    network = read(text, stations)
    assert (list(network.weather), list(network.stations)) == (["wind"], ["lon", "lat", "traffic"])
    network = read(text, stations, covariates=["Observation Count", "FIPS"])
    assert ("observation_count" in network.weather, "FIPS" in network.stations) == (True, True)


def test_a_code_is_preferred_to_a_name_that_is_blank(read):
    text = "station,site code,date,pm10,lon,lat\nQuay,Q1,2021-01-01,9,5,50\n,N2,2021-01-01,8,6,51\n"
    assert list(read(text, None).readings) == ["Q1", "N2"]


def test_two_columns_that_could_be_the_key(read):
    stations = "a,b,lon,lat\n1,2,5,50\n2,1,6,51\n"
    with pytest.raises(InputError, match=r"could be those of a, b"):
        read("station,date,pm10\n1,2021-01-01,9\n2,2021-01-01,8\n", stations)


def test_sampling_points_find_a_list_of_stations_alone(tmp_path, load_files):
    network = load_files(**save(DOWNLOADS["eea"]() | listing(CODES), tmp_path))
    assert_right(network)
    assert tuple(network.stations.index) == CODES


def test_a_sampling_point_that_is_not_read_may_stand_elsewhere(tmp_path, load_files):
    files = DOWNLOADS["eea"]()
    files["stations.csv"] += f"{CODES[0]},SPO.{CODES[0]}_5_OLD,PM10,5.15,50.25\n"
    assert_right(load_files(**save(files, tmp_path)))


def test_every_question_is_asked_at_once_and_its_command_runs(write):
    text = "Ort,wann,Staub roh,Staub,flag,L,B\n" + "".join(
        f"{name},0{day}/02/2021,{value},{day},{flag},{place}\n"
        for name, place in (("A", "500100,4900100"), ("B", "503100,4904100"))
        for day, value, flag in ((1, 11, "G"), (2, "defekt", "G"), (3, 13, "K"), (4, 14, "G"))
    )
    path = write(text, "it's $(a) ${b}.csv")
    with pytest.raises(InputError, match=r"questions open") as raised:
        pmtorch.load_data("files", readings=path)
    asked = {key.split(".")[-1] for key in raised.value.guesses}
    assert asked >= {"station", "value", "x", "y", "crs", "date_order", "valid_flags", "missing"}
    network = eval(str(raised.value).splitlines()[-1])
    np.testing.assert_array_equal(network.readings["B"], [11, np.nan, np.nan, 14])


def test_a_row_that_numbers_the_columns_gives_way_to_the_stations_codes(read):
    listed = "Nr,Kod stacji,lon,lat\n1,A,10.0,44.0\n2,B,10.1,44.0\n3,C,11.0,44.5\n4,D,11.2,44.6\n"
    readings = "Nr,1,2\nKod stacji,D,C\n2019-01-01,40,30\n2019-01-02,41,31\n"
    network = read(readings, listed)
    assert network.stations["lon"].to_dict() == {"C": 11.0, "D": 11.2}
    assert network.readings["D"].tolist() == [40, 41]
