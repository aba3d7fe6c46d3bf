"""What agencies' reports put around and among their readings: footers, states and ticks."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError
from pmtorch.tasks import trust
from tests.io.downloads import (
    DAILY,
    DAYS,
    HOUR,
    NAMES,
    PLACES,
    days,
    hours,
    lines,
    listing,
    row_of_hours,
    save,
)
from tests.io.readings.test_layouts import assert_right

LISTED = listing()["stations.csv"]


def test_a_footer_of_words_below_hours_across(read, counted):
    header = ["Station,Pollutant,Date", *(f"H{hour:02}" for hour in range(1, 25))]
    rows = ([NAMES[s], "PM10", day.date(), *row_of_hours(s, d, 9999)] for s, d, day in days())
    footer = ["", "From,February 13, 2021 EST", "To,February 15, 2021 EST", "", "Copyright 2021"]
    network = read(lines(header, *rows, *footer), LISTED)
    assert_right(network)
    assert counted(network, "footer") == 3


def test_a_footer_of_statistics(read):
    rows = ["2021-01-01,20", "2021-01-02,30"]
    footer = ["Minimum,20", "MinDate,2021-01-01", "Num,2", "Data[%],100", "STD,No Data"]
    network = read(lines("Station: A", "Date,PM10", *rows, *footer))
    assert network.readings["A"].tolist() == [20, 30]


def column(*cells):
    rows = (f"A,2021-01-{day + 1:02},{cell}" for day, cell in enumerate(cells))
    return lines("station,date,pm10", *rows)


@pytest.mark.parametrize("state", ["<Samp", "InVld", "Calib", "Span", "OffScan", "PwrFail"])
def test_a_loggers_state_is_a_gap(read, state):
    np.testing.assert_array_equal(read(column(20, state, 30)).readings["A"], [20, np.nan, 30])


@pytest.mark.parametrize("limit", ["<5", "< 5 µg/m3", "<LOD", "<LQ", "<MDL", "<L.R.", "<NWG", "<"])
def test_a_limit_is_a_number_or_has_its_name(read, limit):
    assert read(column(20, limit, 30)).readings["A"].tolist() == [20, 1, 30]


def test_other_words_after_the_sign_are_no_limit(read):
    with pytest.raises(InputError, match="not a number"):
        read(column(20, "<Hours", 30))


def test_a_row_of_ticks_is_no_header(read):
    ticks = ("X,,,,", "X,X,X,X,X", "X,X,,,X")
    listed = ([name, *place, own] for name, place, own in zip(NAMES, PLACES, ticks, strict=True))
    rows = ([NAMES[s], day.date(), DAILY[s, d]] for s, d, day in days())
    stations = lines("station,lon,lat,NO2,SO2,CO,PM10,O3", *listed)
    assert_right(read(lines("station,date,pm10", *rows), stations))


def test_the_schema_of_the_french_regions(read):
    header = "nom_station,nom_poll,valeur,date_debut,statut_valid,x_wgs84,y_wgs84"
    rows = [[NAMES[s], "PM10", DAILY[s, d], day.date(), True, *PLACES[s]] for s, d, day in days()]
    rows.append([NAMES[0], "PM10", 700, "2021-02-16", False, *PLACES[0]])
    assert_right(read(lines(header, *rows), None))


@pytest.mark.parametrize(
    ("name", "pollutant"),
    [
        ("Respirable Suspended Particulates", "PM10"),
        ("Fine Suspended Particulates", "PM2.5"),
        ("Fine Particulate Matter", "PM2.5"),
    ],
)
def test_particles_in_words(read, name, pollutant):
    text = f"date,pollutant,A\n2021-01-01,{name},20\n2021-01-01,Ozone,90\n2021-01-02,{name},30\n"
    assert read(text, pollutant=pollutant).readings["A"].tolist() == [20, 30]


@pytest.mark.parametrize(
    ("name", "form"),
    [("D_HORA", "{}"), ("Q_TOD", "{:02}:00"), ("tunti", "{}"), ("TT", "{:02}00"), ("시간", "{}시")],
)
def test_hours_under_an_unknown_name(read, name, form):
    rows = (
        [NAMES[s], f"{start:%F} 00:00:00", form.format(start.hour), value or ""]
        for s, start, value in hours()
    )
    assert_right(read(lines(f"station,date,{name},pm10", *rows), LISTED))


def test_the_time_of_a_days_peak_is_no_stamp(read):
    rows = ([NAMES[s], day.date(), f"{3 * s + d:02}:00", DAILY[s, d]] for s, d, day in days())
    assert_right(read(lines("station,date,peak at,pm10", *rows), LISTED))


def test_a_title_before_the_first_tag_of_a_page(read):
    rows = [["Date", *NAMES], *([day.date(), *DAILY[:, d]] for d, day in enumerate(DAYS))]
    body = "\n".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    assert_right(read(f'Report Type : PM10 <table border="1">\n{body}</table>', LISTED))


def test_a_row_that_tells_readings_from_indices(read):
    header = [["", *(f"{name},," for name in NAMES)], ["Fecha", *["PM10 µg/m3,,"] * 3]]
    header.append(["", *["Concentración,NowCast,IBOCA"] * 3])
    rows = ([day.date(), *(f"{v},7,80" for v in DAILY[:, d])] for d, day in enumerate(DAYS))
    assert_right(read(lines(*header, *rows), LISTED))


def test_a_station_of_weather_alone_among_the_files(tmp_path, load_files):
    files = {
        f"all/{name}.csv": lines("Date,PM10", *zip(DAYS.date, DAILY[s], strict=True))
        for s, name in enumerate(NAMES)
    }
    files["all/Mast.csv"] = lines("Date,H (%)", *([day.date(), 70] for day in DAYS))
    assert_right(load_files(**save(files | listing(), tmp_path)))


def graded(name, grades):
    levels = [20, 985, 30, 25, 10, 40]
    rows = ([f"A,2021-01-0{day + 1}", level, grades[day]] for day, level in enumerate(levels))
    return lines(f"station,date,pm10,{name}", *rows)


def test_a_grade_of_quality_is_asked_about(read):
    text = graded("calidad_pm10", [1, 3, 1, 1, 2, 1])
    with pytest.raises(InputError, match=r"(?s)may mean valid or invalid.*valid_flags=\W*1\W*$"):
        read(text)
    assert read(text, valid_flags=[1]).readings["A"].dropna().tolist() == [20, 30, 25, 40]


@pytest.mark.parametrize("grades", [[1, 6, 3, 2, 1, 4], ["good", "bad", *["fair"] * 4]])
def test_a_class_of_the_level_is_no_flag(read, grades):
    assert read(graded("pm10_quality", grades)).readings["A"].count() == 6


def test_openaqs_older_download(read):
    rows = (
        [NAMES[s], f"{t:%FT%TZ}", f"{t + HOUR:%FT%T}+01:00", "pm10", value, *PLACES[s]]
        for s, t, value in hours()
        if value
    )
    assert_right(read(lines("location,utc,local,parameter,value,longitude,latitude", *rows), None))


@pytest.mark.parametrize(("name", "day"), [("PM10", "ME"), ("PM10 monthly average", "30D")])
def test_monthly_means_are_warned_of(read, caplog, name, day):
    dates = pd.date_range("2021-01-15", periods=4, freq=day).date
    read(lines(f"station,date,{name}", *(["A", date, 20 + n] for n, date in enumerate(dates))))
    assert "month" in caplog.text


def test_unknown_words_in_a_column_of_checks_are_asked_about(read):
    text = graded("QC Name", ["Kelvollinen", "Hylätty", *["Kelvollinen"] * 4])
    with pytest.raises(InputError, match="may mean valid or invalid"):
        read(text)
    assert read(text, valid_flags="Kelvollinen").readings["A"].count() == 5


def test_a_station_of_another_pollutant_needs_no_place(read):
    rows = [[NAMES[s], day.date(), "PM10", DAILY[s, d]] for s, d, day in days()]
    rows.append(["Dock Road", DAYS[0].date(), "SO2", 4])
    assert_right(read(lines("station,date,pollutant,value", *rows), LISTED))


def test_the_lone_hours_of_an_outage_are_no_days(read):
    times = pd.date_range("2021-01-01", periods=6 * 24, freq="h")
    times = times[~times.day.isin([3, 4]) | (times.hour == 0)]
    network = read(lines("station,date,pm10", *(["A", time, time.day] for time in times)))
    np.testing.assert_array_equal(network.readings["A"], [1, 2, np.nan, np.nan, 5, 6])


def test_a_doubt_of_the_reader_reaches_the_answers(read):
    network = read("station,date,PM10 rolling mean\nA,2021-01-01,23\nA,2021-01-02,24\n")
    [doubt] = trust.of_data(network)
    assert "may be misread. In pm.csv there are columns taken as the readings" in doubt


def test_a_columns_own_flags_can_be_ignored_as_the_question_says(read):
    text = graded("calidad_pm10", [1, 3, 1, 1, 2, 1])
    assert read(text, columns={"flag": "none"}).readings["A"].count() == 6
