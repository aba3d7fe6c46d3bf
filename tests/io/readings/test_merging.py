"""Columns and rows are merged only if they measure the same thing."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from tests.io.downloads import DAILY, DAYS, NAMES, days, lines, listing, save, workbook
from tests.io.readings.test_layouts import assert_right

LISTED = listing()["stations.csv"]


def series(values, start="2021-01-01", freq="D", **columns):
    dates = pd.date_range(start, periods=len(values), freq=freq)
    return pd.DataFrame({"station": "A", "date": dates, "pm10": values} | columns)


def text(*frames):
    return pd.concat(frames).to_csv(index=False)


@pytest.mark.parametrize(
    "other",
    [
        "PM10 Debi ( m³/saat )",
        "PM10 (l/min)",
        "PM10 flow",
        "PM10 (%)",
        "PM10 coverage",
        "PM10 (AQI)",
        "PM10 AQI",
        "PM10 NowCast",
        "PM10 moyenne glissante",
        "PM10 limit (µg/m³)",
    ],
)
@pytest.mark.parametrize("is_first", [False, True])
def test_a_column_that_only_describes_the_reading_is_left_out(read, other, is_first):
    order = slice(None, None, -1 if is_first else 1)
    names = ",".join(["PM10 (µg/m³)", other][order])
    rows = (
        [day.date(), *(",".join([str(value), "0.9"][order]) for value in DAILY[:, d])]
        for d, day in enumerate(DAYS)
    )
    header = ["Date", *(f"{name}," for name in NAMES)], ["", *[names] * 3]
    assert_right(read(lines(*header, *rows), LISTED))
    rows = ([NAMES[s], day.date(), *[DAILY[s, d], 0.9][order]] for s, d, day in days())
    assert_right(read(lines(f"station,date,{names}", *rows), LISTED))


def test_rows_in_a_unit_that_is_no_concentration_are_left_out(read, counted):
    readings = series([20.5, 30, 40], unit="ug/m3")
    network = read(text(readings, series([2.3] * 4, unit="m3/h")))
    assert network.readings["A"].tolist() == [20.5, 30, 40]
    assert counted(network, "values in m3/h, which is no concentration") == 4
    with pytest.raises(InputError, match="no known unit of concentration"):
        read(text(readings, series([2.3] * 3, unit="m3/h", station="B")))


def test_a_flow_alone_is_no_reading(read):
    with pytest.raises(InputError, match="no readings, only PM10 flow"):
        read("station,date,PM10 flow\nA,2021-01-01,2.3\nA,2021-01-02,2.4\n")


def test_a_header_may_quote_the_limit(read):
    network = read("station,date,PM10 (limit 50)\nA,2021-01-01,23\nA,2021-01-02,24\n")
    assert network.readings["A"].tolist() == [23, 24]


def test_one_reading_in_two_units_is_taken_once(read, counted):
    masses = series([19.0, 38, 57], unit="ug/m3").rename(columns={"pm10": "no2"})
    ratios = series([10, 20, 30, 40], unit="ppb").rename(columns={"pm10": "no2"})
    network = read(text(ratios, masses))
    np.testing.assert_allclose(network.readings["A"], [19, 38, 57, 76.5], atol=0.01)
    assert counted(network, "values in ppb that repeat") == 3
    with pytest.raises(InputError, match="in ppb and in µg/m³ for one time"):
        read(text(ratios.assign(no2=ratios["no2"] * 1.3), masses))


def test_duplicates_that_often_disagree_are_a_question(read):
    both = text(series([20, 30, 40, 50]), series([35, 12, 70, 50]))
    with pytest.raises(InputError, match=r"(?s)row 6: A has the values 20.0, 35.0.*at 3 times"):
        read(both)
    assert read(both, duplicates="mean").readings["A"].tolist() == [27.5, 21, 55, 50]


def test_duplicates_that_agree_are_averaged(read):
    network = read(text(series([20, 30, 40, 50]), series([22, 28, 44, 50])))
    assert network.readings["A"].tolist() == [21, 29, 42, 50]


def test_the_question_names_the_column_that_tells_duplicates_apart(read):
    both = text(series([20, 30, 40], inlet="roof"), series([5, 6, 7], inlet="office"))
    with pytest.raises(InputError, match=r"data.columns.method=inlet data.prefer=roof"):
        read(both)
    network = read(both, columns={"method": "inlet"}, prefer="roof")
    assert network.readings["A"].tolist() == [20, 30, 40]


def test_a_method_s_whole_name_comes_before_one_that_holds_it(read):
    both = text(series([20, 30, 40], method="beta"), series([5, 6, 7], method="beta raw"))
    assert read(both, prefer="beta").readings["A"].tolist() == [20, 30, 40]


def test_the_hour_that_clocks_repeat_is_no_question(read):
    years = [series(np.arange(20, 44) + n, f"{2015 + n}-10-28", "h") for n in range(6)]
    again = [year.iloc[[2]].assign(pm10=lambda x: x["pm10"] + 48) for year in years]
    assert read(text(*years, *again)).readings["A"].dropna().tolist() == [
        32.5 + n for n in range(6)
    ]


def test_files_that_disagree_are_a_question_too(load_files, write):
    files = [write(text(series(x)), f"{x[0]}.csv") for x in ([20, 30, 40], [50, 60, 90])]
    other = write(text(series([50, 60, 90], note="x")), "other.csv")
    stations = write("station,lon,lat\nA,5,50\n", "stations.csv")
    for readings in (files, [files[0], other]):
        with pytest.raises(InputError, match="may not measure the same thing"):
            load_files(readings, stations=stations)


def block(s, title, header="Date,PM10", row="{day},{value}", part=slice(None)):
    pairs = list(zip(DAYS, DAILY[s], strict=True))[part]
    rows = [row.format(day=day.date(), value=value) for day, value in pairs]
    return [*title.format(name=NAMES[s]).split("|"), header, *rows]


def stacked(*blocks):
    return lines(*(row for rows in blocks for row in rows))


@pytest.mark.parametrize(
    "title",
    [
        "{name}",
        ",{name}",
        "|Station: {name}|",
        "Station,{name}|From:,2021-02-13",
        "Readings at {name}|Provisional",
        "Mean,22.5|Maximum,31.0||{name}",
    ],
)
@pytest.mark.parametrize("preamble", ["", f'Report\nStation,"{", ".join(NAMES)}"\n'])
def test_blocks_of_stations(read, title, preamble):
    assert_right(read(preamble + stacked(*(block(s, title) for s in range(3))), LISTED))


def test_blocks_in_a_workbook(tmp_path, load_files):
    rows = [row.split(",") for s in range(3) for row in block(s, "{name}")]
    assert_right(load_files(**save({"pm.xlsx": workbook({"S": rows})} | listing(), tmp_path)))


def test_blocks_with_their_own_columns(read):
    blocks = [
        block(0, "{name}"),
        block(0, "", "Date,NO2,O3", "{day},7,8"),
        block(0, "", "Date,RH,WS", "{day},70,3"),
        block(1, "{name}", "Date,NO2,PM10", "{day},7,{value}"),
        block(2, "{name}", "Date,O3", "{day},7"),
        block(2, "", "Date,PM10,NO2", "{day},{value},7"),
    ]
    assert_right(read(stacked(*blocks), LISTED))


def test_blocks_of_pollutants(read):
    header = f"Date,{','.join(NAMES)}"
    rows = [[day.date(), *DAILY[:, d]] for d, day in enumerate(DAYS)]
    gas = [[day.date(), 5, 6, 7] for day in DAYS]
    assert_right(read(lines("NO2", header, *gas, "PM10", header, *rows), LISTED))


def test_pages_of_one_station_are_joined(read):
    pages = [
        block(s, f"Station: {{name}}|Page {number}" if number == 1 else "Page 2", part=part)
        for s in range(3)
        for number, part in ((1, slice(2)), (2, slice(2, None)))
    ]
    assert_right(read(stacked(*pages), LISTED))


def test_blocks_that_place_their_stations(read):
    titles = [f"Station: {{name}}|Longitude: {x}|Latitude: {y}" for x, y in listed_places()]
    assert_right(read(stacked(*(block(s, titles[s]) for s in range(3))), None))


def listed_places():
    return [row.split(",")[1:] for row in LISTED.splitlines()[1:]]


def test_a_block_of_an_unlisted_station_joins_no_other(read):
    blocks = block(0, "{name}", part=slice(2)), block(1, "Dock Road", part=slice(2, None))
    with pytest.raises(InputError, match="Dock Road has no coordinates"):
        read(stacked(*blocks), LISTED)


def test_blocks_that_nothing_names_are_a_question(read):
    with pytest.raises(InputError, match='write "Station: NAME" above each header'):
        read(stacked(*(block(s, "")[1:] for s in range(3))), "station,lon,lat\nA,5,50\n")


@pytest.mark.parametrize(
    "header",
    [
        "NowCast Conc.,Raw Conc.,QC Name",
        "Smoothed value,Measured value,Checked",
        "Value (24h rolling),Value (raw),Validity",
    ],
)
def test_a_raw_value_is_preferred_to_a_smoothed_one(read, header):
    rows = [[NAMES[s], day.date(), "PM10", 9, DAILY[s, d], "Valid"] for s, d, day in days()]
    rows += [[NAMES[0], "2021-02-16", "PM10", 9, 985, flag] for flag in ("Invalid", "Suspect")]
    assert_right(read(lines(f"Site,Date,Parameter,{header}", *rows), LISTED))


def test_a_smoothed_value_alone_is_on_record(read, counted):
    network = read("station,date,PM10 rolling mean\nA,2021-01-01,23\nA,2021-01-02,24\n")
    assert counted(network, "no plain means (PM10 rolling mean)") == 1


def test_a_few_hours_given_twice_on_one_day_are_only_warned_of(read, caplog):
    hours = series(np.arange(20, 68), freq="h")
    network = read(text(hours, hours.iloc[10:14].assign(pm10=lambda x: x["pm10"] + 24)))
    assert network.readings["A"].tolist() == [33.5, 55.5]
    assert "several values of one method" in caplog.text


def test_many_values_for_one_day_are_a_question(read):
    one_day = [series(np.arange(20, 44), station=name, date="2021-01-01") for name in "ABC"]
    with pytest.raises(InputError, match="may not measure the same thing"):
        read(text(*one_day))


def test_weather_of_one_kind_under_two_labels_stays_apart(read):
    levels = {"PM10": 20, "Wind 2 m": 1, "Wind 10 m": 4, "Air temp": 5, "Cabin temp": 22}
    rows = (
        ["A", day.date(), label, level + d]
        for d, day in enumerate(DAYS)
        for label, level in levels.items()
    )
    network = read(lines("station,date,parameter,value", *rows))
    first = {name: table["A"].iloc[0] for name, table in network.weather.items()}
    assert first == {"wind_2_m": 1, "wind_10_m": 4, "temperature": 5}


@pytest.mark.parametrize(
    "title", ["Flow (m3/h)", "Temperature", "PM10 AQI", "PM10 daily maximum", "Benzo(a)pyrene"]
)
def test_a_block_of_something_else_is_left_out(read, caplog, title):
    header = f"Date,{','.join(NAMES)}"
    rows = [[day.date(), *DAILY[:, d]] for d, day in enumerate(DAYS)]
    others = [[f"2021-03-0{day}", 2.3, 2.4, 2.2] for day in (1, 2, 3)]
    assert_right(read(lines("PM10 (ug/m3)", header, *rows, title, header, *others), LISTED))
    assert f"blocks of something else left out ({title})" in caplog.text


def test_a_title_that_says_maximum_is_warned_of(read, caplog):
    read(lines("PM10 daily maximum", "Date,A,B", "2021-01-01,20,30", "2021-01-02,21,31"))
    assert "no plain means (PM10 daily maximum)" in caplog.text


@pytest.mark.parametrize("name", ["PM10 alto caudal", "PM10 haut débit", "PM10 low flow (µg/m³)"])
def test_a_kind_of_sampler_is_no_flow(read, name):
    network = read(f"station,date,{name}\nA,2021-01-01,23\nA,2021-01-02,24\n")
    assert network.readings["A"].tolist() == [23, 24]


def test_monitors_in_clean_air_may_differ_by_a_little(read):
    network = read(text(series([3, 4, 2, 5]), series([2, 3, 4, 3])))
    assert network.readings["A"].tolist() == [2.5, 3.5, 3, 4]


def test_the_guess_chooses_one_of_two_samplers(read):
    both = text(series([25, 30, 35], sampler="a"), series([35, 42, 49], sampler="b"))
    with pytest.raises(InputError, match=r"data.columns.method=sampler data.prefer=a\b"):
        read(both)


def test_another_instruments_flag_drops_no_reading(read, caplog):
    network = read(text(series([20, 30, 40], gps_status=["valid", "invalid", "valid"])))
    assert network.readings["A"].tolist() == [20, 30, 40]
    assert "may be flags, not used (gps_status" in caplog.text


def test_a_span_that_the_dates_belie_is_not_used(read, caplog):
    weekly = series([20, 30, 40], calibration="weekly")
    network = read(text(weekly, weekly.assign(station="B", calibration="daily")))
    assert network.readings.count().tolist() == [3, 3]
    assert "closer together" in caplog.text


@pytest.mark.parametrize(("mean", "highest"), [("mean", "max"), ("Ortalama", "Maksimum")])
def test_means_and_maxima_are_not_averaged_however_close(read, mean, highest):
    both = text(series([21, 31, 41], typ=highest), series([20, 30, 40], typ=mean))
    with pytest.raises(InputError, match=f"data.columns.method=typ data.prefer={mean}"):
        read(both)
    assert read(both, columns={"method": "typ"}, prefer=mean).readings["A"].tolist() == [20, 30, 40]


def test_a_file_of_maxima_among_others_is_warned_of(load_files, write, caplog):
    write(text(series([20, 30])), "pm10_2021.csv")
    maxima = write(text(series([50, 60], "2021-01-03")), "pm10_daily_max.csv")
    load_files(maxima.parent / "pm10_*", stations=write("station,lon,lat\nA,5,50\n", "s.csv"))
    assert "no plain means (pm10_daily_max)" in caplog.text
