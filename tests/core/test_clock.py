from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from pmtorch import InputError
from pmtorch.core.clock import Clock, offset_name


@pytest.mark.parametrize(
    ("zone", "hours"),
    [
        (None, 0),
        ("Europe/Rome", 1),
        ("America/Los_Angeles", -8),
        ("Australia/Sydney", 10),  # whose summer is in January
        ("Europe/Dublin", 0),  # whose law calls its summer time the standard
        ("Asia/Kathmandu", 5.75),
        ("UTC-3:30", -3.5),
        ("+0530", 5.5),
    ],
)
def test_a_clock_keeps_its_zones_winter_time(zone, hours):
    assert Clock("hour", zone).offset == timedelta(hours=hours)


@pytest.mark.parametrize(("hours", "name"), [(0, "UTC"), (1, "UTC+1"), (-3.5, "UTC-3:30")])
def test_an_offset_has_its_usual_name(hours, name):
    assert offset_name(3600 * hours) == name


def test_wall_clocks_skip_an_hour_in_spring_and_repeat_one_in_autumn():
    times = ["2023-03-26 01:00", "2023-03-26 02:00", "2023-10-29 01:00", "2023-10-29 02:00"]
    assert list(Clock("hour", "Europe/Rome").local(pd.DatetimeIndex(times)).hour) == [1, 3, 2, 2]
    assert list(Clock("hour").local(pd.DatetimeIndex(times)).hour) == [1, 2, 1, 2]


def test_the_day_on_which_clocks_change_has_24_hours():
    clock = Clock("hour", "Europe/Rome")
    assert len(clock.span("2023-03-26", clock.last_of("2023-03-26"))) == 24


@pytest.mark.parametrize(
    ("step", "when", "last"),
    [
        ("hour", date(2024, 2, 29), "2024-02-29 23:00"),
        ("hour", datetime(2024, 2, 29), "2024-02-29 00:00"),
        ("hour", "2024-02-29T00:00", "2024-02-29 00:00"),
        ("day", "2024-02-29", "2024-02-29 00:00"),
    ],
)
def test_a_bare_date_lasts_to_its_last_step(step, when, last):
    assert Clock(step).last_of(when) == pd.Timestamp(last)


def test_steps_count_a_leap_day_and_round_down():
    origin = pd.Timestamp("2024-02-28")
    times = pd.DatetimeIndex(["2024-02-27 23:30", "2024-03-01 05:59"])
    assert list(Clock("day").steps(origin, times)) == [-1, 2]
    assert list(Clock("hour").steps(origin, times)) == [-1, 53]


def test_an_unknown_step_or_zone_is_refused():
    with pytest.raises(InputError, match="Give day or hour"):
        Clock("week")
    with pytest.raises(InputError, match=r"timezone=Rome .*such as Europe/Rome"):
        Clock("hour", "Rome")
