"""Stamps with a column of hours beside them, and with the abbreviations of zones."""

import numpy as np
import pandas as pd
import pytest

from pmtorch.core.errors import InputError

TIMES = pd.date_range("2023-02-13", periods=48, freq="h")
# The means of 1 to 24 and of 25 to 48.
DAILY = [12.5, 36.5]


def text(**columns):
    return pd.DataFrame({"station": "A", **columns, "pm10": range(1, 49)}).to_csv(index=False)


@pytest.mark.parametrize(
    ("date", "hour"),
    [
        (TIMES, TIMES.hour),
        (TIMES, TIMES.hour + 1),
        (TIMES, TIMES.strftime("%I:%M %p")),
        (TIMES + pd.Timedelta(hours=1), TIMES.hour + 1),
        (TIMES.strftime("%Y%m%d%H"), TIMES.hour),
        (TIMES.strftime("%FT00:00:00.000"), TIMES.hour),
        (TIMES.strftime("%FT00:00:00Z"), TIMES.hour + 1),
        (TIMES.strftime("%m/%d/%Y 12:00:00 AM"), TIMES.strftime("%H%M")),
        (TIMES.strftime("%F"), TIMES),
        (TIMES.strftime("%F"), TIMES.strftime("1899-12-30 %T")),
    ],
)
def test_a_stamp_with_an_hour_beside_it(read, date, hour):
    np.testing.assert_allclose(read(text(date=date, hour=hour)).readings["A"], DAILY)
    hours = read(text(date=date, hour=hour), step="hour").readings["A"]
    assert hours.to_dict() == dict(zip(TIMES, range(1, 49), strict=True))


@pytest.mark.parametrize(
    "columns",
    [
        {"time": TIMES.strftime("%R"), "hour": TIMES.hour},
        {"heure": TIMES.strftime("%Hh")},
        {"start": TIMES.hour, "end": TIMES.hour + 1},
        {"hour_end": TIMES.hour + 1},
        {"date": TIMES.strftime("%a %b %d %T IST %Y")},
        {"date": TIMES.strftime("%a %b %d %Y %T GMT+0530 (India Standard Time)")},
    ],
)
def test_other_ways_to_give_the_hour(read, columns):
    hours = read(text(**{"date": TIMES.date} | columns), step="hour").readings["A"]
    assert hours.to_dict() == dict(zip(TIMES, range(1, 49), strict=True))


def test_a_stamp_and_an_hour_that_disagree(read):
    table = text(date=TIMES, hour=23 - TIMES.hour)
    with pytest.raises(InputError, match=r'(?s)row 2.*hour is "23".*data.columns.time=none'):
        read(table)
    for column, first in (("none", 1), ("hour", 24)):
        assert read(table, columns={"time": column}, step="hour").readings["A"].iloc[0] == first


@pytest.mark.parametrize("zone", ["IST", "JST", "SGT", "+05:30 (IST)"])
def test_days_are_those_of_an_abbreviated_zone(read, zone):
    np.testing.assert_allclose(
        read(text(date=TIMES.strftime(f"%F %R {zone}"))).readings["A"], DAILY
    )


@pytest.mark.parametrize(
    ("zone", "settings", "first"),
    [
        ("JST", {"timezone": "UTC"}, "2023-02-12 15:00"),
        ("IST", {"timezone": "Asia/Kolkata"}, "2023-02-13 00:00"),
        ("IST", {"timezone": "UTC", "clock": "Asia/Jerusalem"}, "2023-02-12 22:00"),
    ],
)
def test_abbreviations_give_their_offsets(read, zone, settings, first):
    network = read(text(date=TIMES.strftime(f"%F %R {zone}")), step="hour", **settings)
    assert network.days[0] == pd.Timestamp(first)


def test_an_abbreviation_of_several_zones_is_not_converted_unasked(read):
    table = text(date=TIMES.strftime("%F %R IST"))
    with pytest.raises(InputError, match=r"end in IST.*data.clock"):
        read(table, timezone="UTC")
    np.testing.assert_allclose(read(table, timezone="UTC", clock="local").readings["A"], DAILY)


def test_stamps_of_a_known_clock_fall_on_the_days_of_the_zone(read):
    table = text(**{"date (UTC)": TIMES - pd.Timedelta(hours=7)})
    np.testing.assert_allclose(read(table, timezone="Asia/Jakarta").readings["A"], DAILY)
