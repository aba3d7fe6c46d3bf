"""Each rule of cleaning: the value that it leaves, and the count that it keeps."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError

NAN = np.nan


def column(*cells, header="pm10", separator=","):
    """Station A's readings on the first days of 2018."""
    rows = [f"A,2018-01-{day:02}".replace(",", separator) for day in range(1, len(cells) + 1)]
    lines = [separator.join(pair) for pair in zip(rows, map(str, cells), strict=True)]
    return "\n".join([separator.join(["station", "date", header]), *lines])


def assert_reads(network, expected, station="A"):
    np.testing.assert_allclose(network.readings[station], expected)


def test_sentinels_and_words_are_gaps(read, counted):
    network = read(column(10, -9999, "n.d.", "NA", "-", -999.9, 12))
    assert_reads(network, [10, NAN, NAN, NAN, NAN, NAN, 12])
    assert (counted(network, "sentinels"), counted(network, '"NA"')) == (2, 3)


def test_other_words_need_listing(read):
    with pytest.raises(InputError, match=r'pm.csv, row 3: pm10 is "guasto".*data.missing'):
        read(column(10, "guasto", 12))
    assert_reads(read(column(10, "guasto", 12, 888), missing=["guasto", 888]), [10, NAN, 12, NAN])


def test_the_floor(read, counted):
    text = column(10, 0, -2, "<5", "< 0.5", 0.4)
    network = read(text, floor=2)
    assert_reads(network, [10, 2, 2, 2, 0.5, 0.4])
    assert [counted(network, what) for what in ("zero", "negative", "<5")] == [1, 1, 2]
    assert_reads(read(text, floor=None), [10, 0, -2, NAN, NAN, 0.4])


def test_a_floor_above_the_readings_is_refused(read):
    with pytest.raises(InputError, match=r"data.floor"):
        read(column(0, *np.linspace(0.01, 0.2, 12).round(3)), unit="ug/m3")


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [("valid", "1", "0"), ("Stato", "VA", "NA"), ("Validity", "1", "-1"), ("pm10_flag", "S", "N")],
)
def test_validity_flags(read, counted, header, good, bad):
    network = read(column(f"10,{good}", f"99,{bad}", f"12,{good}", header=f"pm10,{header}"))
    assert_reads(network, [10, NAN, 12])
    assert counted(network, "invalid") == 1


def test_flags_that_may_mean_either(read):
    text = column("10,0", "99,1", "12,0", header="pm10,flag")
    with pytest.raises(InputError, match=r"data.valid_flags"):
        read(text)
    assert_reads(read(text, valid_flags=[0]), [10, NAN, 12])
    assert_reads(read(text, columns={"flag": "none"}), [10, 99, 12])


DUPLICATES = """station,date,method,pm10
A,2018-01-01,beta,10
A,2018-01-01,beta,10
A,2018-01-02,beta,30
A,2018-01-02,gravimetric,20
A,2018-01-03,beta,40
A,2018-01-03,gravimetric,
"""


@pytest.mark.parametrize(
    ("options", "second"),
    [
        ({}, 25),
        ({"duplicates": "first"}, 30),
        ({"duplicates": "last"}, 20),
        ({"duplicates": "max"}, 30),
        ({"prefer": "Gravimetric", "duplicates": "error"}, 20),
    ],
)
def test_duplicates(read, counted, options, second):
    network = read(DUPLICATES, **options)
    assert_reads(network, [10, second, 40])
    assert counted(network, "exact duplicates") == 1
    assert counted(network, "preferred" if "prefer" in options else "conflicting") == 1


def test_conflicts_can_be_errors(read):
    with pytest.raises(InputError, match=r"row 5: A has the values 30.0, 20.0.*2018-01-02"):
        read(DUPLICATES, duplicates="error")
    with pytest.raises(InputError, match="Did you mean gravimetric"):
        read(DUPLICATES, prefer="gravimetrik")


def test_one_pollutant_of_several(read, counted):
    long = "station,date,inquinante,valore\n" + "".join(
        f"A,2018-01-0{day},{name},{size * day}\n"
        for day in (1, 2)
        for name, size in {"PM10": 30, "Particelle sospese PM2.5": 20, "Piombo nel PM10": 1}.items()
    )
    wide = column("30,20,1", "60,40,2", header="PM10,PM2.5,NO2")
    for text in (long, wide):
        assert_reads(read(text), [30, 60])
        fine = read(text, pollutant="pm25")
        assert_reads(fine, [20, 40])
        assert (fine.pollutant, fine.weather) == ("PM2.5", {})
        with pytest.raises(InputError, match=r"no readings of O3.*PM10, PM2.5"):
            read(text, pollutant="O3")
    assert counted(read(long), "other pollutants") == 4
    assert read(column(3, 4, header="NO2")).pollutant == "NO2"


def test_units(read, counted):
    network = read(column("0.02,mg/m3", "30,µg/m³", header="pm10,unit"))
    assert_reads(network, [20, 30])
    assert counted(network, "converted") == 1


def test_decimal_marks(read):
    assert_reads(read(column("1.234,5", "12,25", separator=";")), [1234.5, 12.25])
    assert_reads(read(column('"1,234.5"', 12.25)), [1234.5, 12.25])
    with pytest.raises(InputError, match=r"data.decimal"):
        read(column('"1,234"', 12))
    assert_reads(read(column('"1,234"', 12), decimal="comma"), [1.234, 12])


def hours(start, count, stamp="%Y-%m-%d %H:%M", step="h", zone=None):
    times = pd.date_range(start, periods=count, freq=step, tz=zone)
    return pd.DataFrame(
        {"station": "A", "date": times.strftime(stamp), "pm10": range(1, count + 1)}
    )


def text(rows):
    return rows.to_csv(index=False)


def test_a_day_needs_18_of_its_24_hours(read, counted):
    rows = hours("2018-01-01", 72).drop([*range(30, 36), *range(50, 57)])
    network = read(text(rows.sample(frac=1, random_state=0)))
    assert_reads(network, [12.5, rows["pm10"].loc[24:47].mean(), NAN])
    assert (counted(network, "under 75%"), counted(network, "made daily")) == (1, 59)


def test_hours_are_floored_only_as_a_day(read):
    rows = hours("2018-01-01", 48)
    assert_reads(read(text(rows.assign(pm10=rows["pm10"] - 5))), [7.5, 31.5])


@pytest.mark.parametrize("form", ["01:00 to 00:00", "hours 1 to 24", "24:00", "end column"])
def test_hour_ending_stamps(read, form):
    rows = hours("2018-01-01 01:00", 48)
    days, numbers = np.repeat(["2018-01-01", "2018-01-02"], 24), np.tile(range(1, 25), 2)
    rows = {
        "01:00 to 00:00": rows,
        "hours 1 to 24": rows.assign(date=days, ora=numbers),
        "24:00": rows.assign(date=[f"{d} {n:02}:00" for d, n in zip(days, numbers, strict=True)]),
        "end column": rows.rename(columns={"date": "DatetimeEnd"}),
    }[form]
    assert_reads(read(text(rows)), [12.5, 36.5])


def test_stamps_can_be_set(read):
    assert_reads(read(text(hours("2018-01-01", 49)), stamps="end"), [NAN, 13.5, 37.5])
    assert_reads(read(text(hours("2018-01-01 01:00", 48)), stamps="start"), [12, 35.5, NAN])


def test_time_zones(read):
    rows = hours("2017-12-31 23:00", 48, "%Y-%m-%dT%H:%M:%SZ")
    assert_reads(read(text(rows), timezone="UTC+1"), [12.5, 36.5])
    assert_reads(read(text(rows)), [NAN, 13.5, 37])


def test_the_day_of_25_hours(read, counted):
    rows = hours("2018-10-28", 49, "%Y-%m-%d %H:%M%z", zone="Europe/Rome")
    network = read(text(rows))
    assert_reads(network, [13, 37.5])
    assert counted(network, "duplicates") == 0


def test_each_station_has_its_own_step(read):
    two_hourly = hours("2018-01-01", 24, step="2h").assign(station="B")
    daily = hours("2018-01-01", 2, step="D").assign(station="C")
    network = read(text(pd.concat([hours("2018-01-01", 48), two_hourly, daily])))
    np.testing.assert_allclose(network.readings, [[12.5, 6.5, 1], [36.5, 18.5, 2]])


def test_one_hour_a_day_is_no_daily_mean(read):
    rows = hours("2018-01-01 09:00", 3, step="D")
    with pytest.raises(InputError, match="75%"):
        read(text(rows.assign(end=rows["date"].str.replace("09:", "10:"))))
