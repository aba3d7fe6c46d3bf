"""Layouts, names and ambiguity; and bad files, whose errors name the file and the cause."""

import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from pmtorch.core.errors import InputError
from pmtorch.core.network import NO_DATE
from pmtorch.io.text import formats

READINGS = "station,date,pm10\n" + "".join(
    f"{name},2018-01-{day},{day + 10 * number}\n"
    for number, name in enumerate("ABC")
    for day in (13, 14, 15)
)
VALUES = [[13, 23, 33], [14, 24, 34], [15, 25, 35]]
PLACES = "station,lon,lat\nA,10.0,44.0\nB,10.1,44.0\nC,11.0,44.5\n"
PNG = b"\x89PNG\r\n\x1a\n" + bytes(range(256))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b",,\n,,\n", "is empty"),
        ("station,date,pm10\n", "empty below its header"),
        (PNG, "binary file"),
        (np.random.default_rng(0).bytes(5000), "binary file"),
        (b"PK\x03\x04 cut short", "damaged xlsx"),
        (b"PAR1 cut short", "damaged Parquet"),
        (b"\x1f\x8b cut short", "damaged gzip"),
        (b"\xd0\xcf\x11\xe0 old", "damaged or locked Excel"),
        ("<!DOCTYPE html><p>Not found", "HTML"),
        ("2018-01-01,10,44\n2018-01-02,11,45\n", "no row of column names"),
        (READINGS.replace("A,2018-01-14", '"A,2018-01-14'), "quotation mark"),
        (READINGS.replace("14,14", "14,14,5"), "row 3: the row has more cells"),
        (READINGS.replace("A,2018-01-14", "A,"), "row 3: the row has a value but no date"),
        (READINGS.replace("A,2018-01-14", "A,2018-02-30"), "row 3: .*2018-02-30.* not a day"),
        (READINGS.replace("A,2018-01-14", "A,2108-01-14"), "row 3: .*2108-01-14.* years from"),
        (READINGS.replace("14,14", "14,inf"), "row 3: pm10 is infinite"),
        (READINGS + "D,2018-01-13,9\n", "station D has no coordinates.*stations.csv"),
        ("date,A,B,D\n2018-01-13,1,2,3\n", "station D has no coordinates.*stations.csv"),
        ("station,date,pm10\nA,2018-01-13,7\nB,2018-01-13,7\n", "every reading is 7. A constant"),
        ("station,date,pm10\nA,2018-01-13,\nB,2018-01-13,-9999\n", "no reading is left"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_readings(read, content, cause):
    with pytest.raises(InputError, match=rf"pm\.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("stations", "cause"),
    [
        (PLACES.replace("10.1,44.0", ","), "row 3: the station B has no coordinates"),
        (PLACES.replace("10.1,44.0", "0,0"), "row 3: the station B has no coordinates"),
        (PLACES.replace("10.1,44.0", "44.0,10.1"), "row 3: B is at lon 44, lat 10.1.*swapped"),
        (PLACES.replace("lon,lat", "lat,lon"), "longitude and latitude look swapped"),
        ("station,lat,lon\nA,-118,34\nB,-119,35\nC,-120,36\n", "row 2.*look swapped"),
        (PLACES + "B,10.5,44.0\n", "row 5: the station B is at lon 10.5"),
        (PLACES.replace("lon,lat", "x,y"), "no known reference system.*data.crs"),
        ("station,altitude\nA,1\nB,2\nC,3\n", "found no coordinates.*data.columns.lon"),
    ],
)
def test_bad_stations(read, stations, cause):
    with pytest.raises(InputError, match=rf"stations\.csv.*{cause}"):
        read(READINGS, stations)


def test_the_remedies_work(read):
    stray = READINGS.replace("A,2018-01-14", "A,2108-01-14")
    assert read(stray, end="2018-01-15").n_observations == 8
    assert list(read(READINGS, PLACES.replace("10.1,44.0", ","), exclude="b").readings) == [
        "A",
        "C",
    ]
    ethiopia = read(READINGS, PLACES.replace("lon,lat", "lat,lon"), crs="EPSG:4326")
    assert ethiopia.stations["lon"].tolist() == [44, 44, 44.5]


def test_one_of_two_stations_swapped(read):
    with pytest.raises(InputError, match=r"B is at lon 44, lat 10.1.*swapped"):
        read(READINGS, PLACES.replace("10.1,44.0", "44.0,10.1"), exclude="C")


def test_a_mistyped_exclusion(read):
    with pytest.raises(InputError, match=r"data.exclude names BB.*Did you mean B"):
        read(READINGS, exclude="BB")


def test_a_pollutant_known_only_by_its_code(read):
    text = "station,date,pollutant,value\nA,2018-01-01,6001,5\n"
    with pytest.raises(InputError, match=r"code 6001.*data.pollutant"):
        read(text)
    assert read(text, pollutant="PM2.5").pollutant == "PM2.5"


def test_what_is_assumed_or_odd_is_on_record(read, counted):
    rows = "".join(f"2018-01-{day:02},7,{day}\n" for day in range(1, 13))
    stations = "station,lon,lat,Elevation (ft)\nA,10,44,1000\nB,11,44,0\n"
    network = read(f"date,a,b\n,-,n.d.\n{rows}", stations)
    assert network.stations["altitude"].to_dict() == {"A": 304.8, "B": 0}
    for phrase in ("taken as PM10", "always read the same, kept (A)", "no date and no value"):
        assert counted(network, phrase) == 1


def test_a_file_too_large_is_refused_unread(load_files, write):
    path = write(READINGS)
    os.truncate(path, formats.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"pm.csv is too large.*2 GB"):
        load_files(path)


def test_too_many_rows_are_refused(read, monkeypatch):
    monkeypatch.setattr(formats, "MAX_ROWS", 5)
    with pytest.raises(InputError, match=r"pm.csv is too large"):
        read(READINGS)


def test_missing_files_and_columns(load_files, read, tmp_path):
    with pytest.raises(InputError, match=r"data.readings=FILE"):
        load_files(None)
    with pytest.raises(InputError, match=r"nowhere.csv does not exist"):
        load_files(tmp_path / "nowhere.csv")
    with pytest.raises(InputError, match=r"data.columns.value=pm100 .*Did you mean pm10"):
        read(READINGS, columns={"value": "pm100"})


def test_day_against_month(read):
    text = "station,date,pm10\nA,01/02/2018,5\nA,02/02/2018,6\n"
    with pytest.raises(InputError, match=r"01 February 2018 or 02 January 2018.*data.date_order"):
        read(text)
    assert read(text, date_order="dmy").days[0] == pd.Timestamp("2018-02-01")
    assert read(text, date_order="mdy").days[0] == pd.Timestamp("2018-01-02")


@pytest.mark.parametrize(
    "written",
    ["20 marzo 2018", "Tue, 20 Mar 2018", "March 20th, 2018", "43179", "20.3.18", "1521547200"],
)
def test_spellings_of_a_date(read, written):
    assert read(f"station;date;pm10\nA;{written};5\n").days[0] == pd.Timestamp("2018-03-20")


def test_a_date_in_three_columns(read):
    assert read("anno,mese,giorno,A,B\n2018,3,2,5,6\n").days[0] == pd.Timestamp("2018-03-02")


def test_two_candidate_columns(read):
    text = "station,date,PM10 raw,PM10 corrected\nA,2018-01-01,5,7\nA,2018-01-02,6,8\n"
    with pytest.raises(InputError, match=r"2 columns could be the value.*data.columns.value"):
        read(text)
    network = read(text, columns={"value": "pm10 corrected"})
    assert (network.readings["A"].tolist(), network.pollutant) == ([7, 8], "PM10")


def test_columns_of_any_name(read):
    names = {"station": "wo", "date": "wann", "value": "Staub", "lon": "L", "lat": "B"}
    text = READINGS.replace("station,date,pm10", "wo,wann,Staub")
    network = read(text, PLACES.replace("station,lon,lat", "wo,L,B"), columns=names)
    np.testing.assert_array_equal(network.readings, VALUES)


def test_projected_coordinates(read):
    metres = "station,UTM_Est,UTM_Nord\nA,500000,4900000\nB,503000,4904000\nC,520000,4950000\n"
    for crs in ("EPSG:32632", "m", 32632):
        km = read(READINGS, metres, crs=crs).km
        assert np.hypot(*(km[1] - km[0])) == pytest.approx(5)


def test_codes_keep_their_zeros(read):
    readings = "station,date,pm10\n007,2018-01-01,5\n07,2018-01-01,6\n"
    network = read(readings, "station,lon,lat\n07,10,44\n007,11,45\n")
    assert network.stations["lon"].to_dict() == {"07": 10, "007": 11}
    assert network.readings.iloc[0].to_dict() == {"07": 6, "007": 5}


def test_readings_by_code_and_a_list_with_names(read):
    stations = "Nome;Codice;Longitudine;Latitudine;Tipo\nVia Po;A;10,5;44,1;Fondo urbano\n"
    network = read(READINGS, stations, exclude=["B", "C"])
    assert network.stations.loc["A"].tolist() == [10.5, 44.1, "urban", "background", "Via Po"]


def test_several_files(load_files, write, tmp_path):
    header, *rows = READINGS.splitlines(keepends=True)
    paths = [write(header + "".join(rows[n::2]), f"pm_{n}.csv") for n in (0, 1)]
    stations = write(PLACES, "stations.csv")
    for given in (paths, str(tmp_path / "pm_*.csv"), f"[{paths[0]}, {paths[1]}]"):
        np.testing.assert_array_equal(load_files(given, stations=stations).readings, VALUES)


def test_remarks_between_rows_keep_the_row_numbers(read, counted):
    text = "Title\n" + READINGS.replace("B,2018-01-13", "# moved\nstation,date,pm10\nB,2018-01-13")
    network = read(text + "Total,,216\n")
    np.testing.assert_array_equal(network.readings, VALUES)
    assert (counted(network, "above the header"), counted(network, "closing totals")) == (2, 1)
    with pytest.raises(InputError, match="row 13"):
        read(text.replace("15,35", "15,x"))


def test_text_across_blocks(read, monkeypatch):
    monkeypatch.setattr(formats, "BLOCK_BYTES", 64)
    monkeypatch.setattr(formats, "SAMPLE_BYTES", 61)
    for padding in range(12):
        text = (READINGS + "\n" * padding).replace("\nB,", "\n" * padding + "\n ìììì,", 1)
        stations = PLACES + "ìììì,10.4,44\n"
        assert read(text, stations).readings["ìììì"].iloc[0] == 23


def test_sheets(load_files, write):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, text in {"PM10": READINGS, "Stazioni": PLACES}.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(data)
    path = write(data.getvalue(), "all.xlsx")
    np.testing.assert_array_equal(load_files(path).readings, VALUES)
    network = load_files(f"{path}:PM10", stations=f"{path}:Stazioni")
    np.testing.assert_array_equal(network.readings, VALUES)


def test_data_frames_are_read_and_left_alone(load_files):
    long, stations = (pd.read_csv(io.StringIO(text)) for text in (READINGS, PLACES))
    long = long.assign(date=pd.to_datetime(long["date"]), pm10=long["pm10"].astype(float))
    wide = long.pivot(index="date", columns="station", values="pm10")
    for frame in (long, wide, long.set_index(["station", "date"]), long.convert_dtypes()):
        before = frame.copy()
        network = load_files(frame, stations=stations.set_index("station"))
        np.testing.assert_array_equal(network.readings, VALUES)
        pd.testing.assert_frame_equal(frame, before)


def test_an_undated_table(read):
    text = "x,y,zinc,dist\n0,0,100,0.1\n50,0,-3,0.2\n0,80,300,0.4\n"
    with pytest.raises(InputError, match=r"data.columns.value"):
        read(text, None, crs="m")
    network = read(text, None, crs="m", columns={"value": "zinc"})
    assert (network.dated, network.pollutant) == (False, "zinc")
    assert network.readings.loc[NO_DATE].tolist() == [100, -3, 300]
    assert network.stations["dist"].tolist() == [0.1, 0.2, 0.4]


def test_holdout_and_period(read):
    network = read(READINGS, holdout="c", start="2018-01-14", end="2018-01-14")
    assert network.readings.to_numpy().tolist() == [[14, 24]]
    assert network.holdout.readings.to_numpy().tolist() == [[34]]
    assert network.later.readings.to_numpy().tolist() == [[15, 25]]


def test_borders(read, write):
    box = shapely.box(9, 43, 12, 45)
    vertices = "lon,lat\n9,43\n12,43\n12,45\n9,45\n"
    for name, text in {
        "b.json": shapely.to_geojson(box),
        "b.wkt": box.wkt,
        "b.csv": vertices,
    }.items():
        assert read(READINGS, border=write(text, name)).border.equals(box)
    with pytest.raises(InputError, match=r"b.wkt holds none of the stations.*swapped"):
        read(READINGS, border=write(shapely.box(43, 9, 45, 12).wkt, "b.wkt"))
