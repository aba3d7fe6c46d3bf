"""The rules that agencies publish for their own files, on invented values."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.io.readings.update import read_update
from pmtorch.io.storage import load_network, save_network

HOUR = pd.Timedelta(hours=1)
DAY = 24 * HOUR
FIRST = pd.Timestamp("2023-02-13")
POINTS = pd.DataFrame(
    {
        "Air Quality Station EoI Code": ["ZZ0001A", "ZZ0002A"],
        "Sampling Point Id": ["SPO-ZZ0001A_5", "SPO-ZZ0002A_5"],
        "Air Pollutant": "PM10",
        "Longitude": [24.0, -8.0],
        "Latitude": [42.0, 40.0],
        "Timezone": ["UTC+02", "http://dd.eionet.europa.eu/vocabulary/aq/timezone/UTC"],
    }
)


def eea(point, values, first=FIRST, span=HOUR, kind="hour", validity=1):
    starts = pd.date_range(first, periods=len(values), freq=span)
    columns = {"Samplingpoint": f"ZZ/SPO-ZZ000{point}A_5", "Pollutant": 5, "Start": starts}
    columns |= {"End": starts + span, "Value": values, "Unit": "ug.m-3", "AggType": kind}
    return pd.DataFrame(columns | {"Validity": validity})


def days_of(network):
    assert network.days[0] == FIRST
    return network.readings.T.to_numpy().tolist()


def test_eea_validity(load_files):
    rows = eea(1, [10, 20, 30, 40], span=DAY, kind="day", validity=[4, np.nan, -1, 2])
    network = load_files(rows, stations=POINTS)
    np.testing.assert_array_equal(days_of(network), [[10, np.nan, np.nan, 40]])


def test_eea_days_are_in_each_stations_declared_zone(load_files, tmp_path):
    # Midnight in UTC+2 is 23:00 in the files' UTC+1, and midnight in UTC is 01:00.
    def hours(first):
        return pd.concat([eea(1, range(1, 49), first - HOUR), eea(2, range(2, 50), first + HOUR)])

    rows = pd.concat([hours(FIRST), eea(2, [70], FIRST + 2 * DAY, DAY, "day")])
    network = load_files(rows, stations=POINTS)
    np.testing.assert_array_equal(days_of(network), [[12.5, 36.5, np.nan], [13.5, 37.5, 70]])
    save_network(network, tmp_path / "run")
    updated = read_update(hours(FIRST + 3 * DAY), load_network(tmp_path / "run"))
    assert updated.readings[3:].T.to_numpy().tolist() == [[12.5, 36.5], [13.5, 37.5]]


def test_eea_hours_are_in_the_declared_zone(load_files):
    network = load_files(eea(1, range(1, 25), FIRST - HOUR), stations=POINTS, step="hour")
    assert (days_of(network), network.timezone) == ([list(range(1, 25))], "UTC+2")


@pytest.mark.parametrize("span", [DAY, 14 * DAY])
def test_eea_samples_of_variable_length_are_no_days(load_files, span):
    rows = pd.concat(
        [eea(1, [10, 20], span=DAY, kind="day"), eea(2, [5, 6], span=span, kind="var")]
    )
    assert days_of(load_files(rows, stations=POINTS)) == [[10, 20]]


def test_openaq_stamps_end_their_days(read):
    text = "location_id,parameter,value,datetimeUtc,datetimeLocal\n" + "".join(
        f"A,pm10,{day},2023-02-{day}T23:00:00Z,2023-02-{day + 1}T00:00:00+01:00\n"
        for day in (13, 14)
    )
    assert days_of(read(text)) == [[13, 14]]


def test_chiles_daily_stamps_do_not(read):
    text = "station;FECHA (YYMMDD);HORA (HHMM);Registros validados;Registros preliminares;"
    text += "Registros no validados\nA;230213;0000;13;;\nA;230214;0000;14;;\n"
    assert days_of(read(text)) == [[13, 14]]


def test_uk_air_counts_unverified_readings_and_not_suspect_ones(read):
    text = "All Data GMT hour ending\nstation,Date,PM10,Status\n"
    text += "A,13/02/2023,10,N ugm-3\nA,14/02/2023,20,S ugm-3\nA,15/02/2023,30,V ugm-3\n"
    np.testing.assert_array_equal(days_of(read(text)), [[10, np.nan, 30]])


AQS = (
    "State Code,County Code,Site Num,POC,Longitude,Latitude,Parameter Name,Sample Duration,"
    "Date Local,Units of Measure,Observation Count,Observation Percent,Arithmetic Mean\n"
)


def aqs(site, name, duration, day, unit, count, value):
    percent = 100 if duration == "24 HOUR" else round(100 * count / 24)
    place = f"06,001,000{site},1,-12{site},38"
    return f"{place},{name},{duration},2023-02-{day},{unit},{count},{percent},{value}\n"


@pytest.mark.parametrize("lacking", ["Observation Count", "Observation Percent"])
def test_aqs_days_need_18_hours(read, lacking):
    rows = [
        aqs(1, "PM10", "1 HOUR", day, "ug/m3", n, day) for day, n in ((13, 18), (14, 17), (15, 24))
    ]
    rows.append(aqs(2, "PM10", "24 HOUR", 14, "ug/m3", 1, 40))
    network = read(AQS.replace(lacking, "Address") + "".join(rows), None)
    np.testing.assert_array_equal(days_of(network), [[13, np.nan, 15], [np.nan, 40, np.nan]])


def test_aqs_takes_the_hours_of_a_gas_before_its_running_means(read):
    rows = [
        aqs(1, "Carbon monoxide", duration, day, "Parts per million", 24, value)
        for day, hourly in ((13, 0.5), (14, 0.25))
        for duration, value in (("1 HOUR", hourly), ("8-HR RUN AVG END HOUR", 0.4))
    ]
    # A mole is 28.01 g of CO, and 24.06 litres at 20 °C.
    expected = np.array([[500, 250]]) * 28.01 / 24.06
    np.testing.assert_allclose(days_of(read(AQS + "".join(rows), None)), expected, rtol=1e-3)


def test_openaqs_gases_in_ppm(read):
    text = "location_id,parameter,value,unit,datetimeUtc,datetimeLocal\n" + "".join(
        f"A,o3,0.0{day},ppm,2023-02-{day}T23:00:00Z,2023-02-{day + 1}T00:00:00+01:00\n"
        for day in (13, 14)
    )
    np.testing.assert_allclose(days_of(read(text)), np.array([[13, 14]]) * 48 / 24.06, rtol=1e-3)
