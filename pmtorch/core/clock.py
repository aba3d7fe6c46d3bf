"""A network's time: steps of a day or an hour, on a clock that is never put forward or back."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from pmtorch.core.errors import InputError

Step = Literal["day", "hour"]
LENGTHS = {"day": pd.Timedelta(days=1), "hour": pd.Timedelta(hours=1)}
# Standard time is taken from one fixed year, so that a zone which has changed it has one clock.
WINTER_AND_SUMMER = datetime(2024, 1, 15), datetime(2024, 7, 15)


def time_zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?", name):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(shift if offset[1] == "+" else -shift)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("it should be a zone such as Europe/Rome, UTC or UTC+1") from None


def offset_name(seconds: float) -> str:
    """3600 as UTC+1."""
    hours, minutes = divmod(abs(int(seconds)) // 60, 60)
    shift = f"{'-' if seconds < 0 else '+'}{hours}" + f":{minutes:02}" * bool(minutes)
    return "UTC" + shift * bool(seconds)


@dataclass(frozen=True)
class Clock:
    """A time names the start of its step, in the standard time of `zone`, so every day has 24
    hours. With no zone, times are taken to be what local clocks show."""

    step: Step = "day"
    zone: str | None = None

    def __post_init__(self) -> None:
        if self.step not in LENGTHS:
            raise InputError(f"step={self.step} is not valid. Give day or hour.")
        try:
            time_zone(self.zone or "UTC")
        except ValueError as error:
            raise InputError(f"timezone={self.zone} is not valid: {error}.") from None

    @property
    def hourly(self) -> bool:
        return self.step == "hour"

    @property
    def length(self) -> pd.Timedelta:
        return LENGTHS[self.step]

    @property
    def per_day(self) -> int:
        return LENGTHS["day"] // self.length

    @property
    def offset(self) -> timedelta:
        """Of this clock from UTC."""
        zone = time_zone(self.zone or "UTC")
        return min(zone.utcoffset(moment) or timedelta() for moment in WINTER_AND_SUMMER)

    def steps(self, origin: pd.Timestamp, times: Any) -> Any:
        """How many steps a time, or each of many, lies after `origin`."""
        return (times - origin) // self.length

    def span(self, first: Any, last: Any) -> pd.DatetimeIndex:
        """Every step from `first` to `last`, both included."""
        return pd.date_range(first, last, freq="h" if self.hourly else "D").as_unit("ns")

    def last_of(self, when: Any) -> pd.Timestamp:
        """A time as it is, and of a date without one, the day's last step."""
        whole_day = type(when) is date or (isinstance(when, str) and ":" not in when)
        return pd.Timestamp(when) + int(whole_day) * (LENGTHS["day"] - self.length)

    def local(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """What clocks on the wall show at those times. Traffic and heating follow these."""
        if not (self.hourly and self.zone):
            return times
        utc = (times - self.offset).tz_localize("UTC")
        return utc.tz_convert(time_zone(self.zone)).tz_localize(None)

    @property
    def note(self) -> str:
        """For whoever reads its hours."""
        name = offset_name(self.offset.total_seconds())
        clock = f"in standard time all year ({name})" if self.zone else "by the data's own clock"
        return f"An hour is named by its start, {clock}."

    def text(self, time: Any) -> str:
        return f"{time:%Y-%m-%d %H:%M}" if self.hourly else f"{time:%Y-%m-%d}"
