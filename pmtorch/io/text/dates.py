"""Dates and times as people write them."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pmtorch.io.text.columns import find, named, only
from pmtorch.io.text.names import ROLES, key, words
from pmtorch.io.text.rules import Rules, time_zone
from pmtorch.io.text.tables import Table, paired

DAY = 86_400
EPOCH = date(1970, 1, 1)
SPREADSHEET_EPOCH = date(1899, 12, 30)
# Within what pandas can hold in nanoseconds.
YEARS = range(1700, 2260)
MONTHS: tuple[str, ...] = ("jan gen", "feb", "mar", "apr", "may mag", "jun giu")
MONTHS += ("jul lug", "aug ago", "sep set", "oct ott", "nov", "dec dic")
MONTH_OF = {name: number for number, names in enumerate(MONTHS, start=1) for name in names.split()}
CLOCK = re.compile(
    r"(?:(?:T|,?\s+|_)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?)"
    r"\s*(?P<half>[ap]\.?m\.?)?|[T ](?P<bare>\d\d?)(?<=\d{4}-\d\d-\d\d[T ]\d\d))"
    r"\s*(?P<zone>Z|UTC|GMT|CES?T)?(?P<offset>[+-]\d\d?(?::?\d\d)?)?$",
    re.IGNORECASE,
)
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2}
LOOKS_LIKE_DATE = re.compile(
    r"(?:\d{1,4}([-/.])\d\d?\1|\d\d?[- ][A-Za-z]{3,9}[- ]|[A-Za-z]{3,9} \d\d?,? )\d{2,4}(?:\b|T)"
)


class Stamps(NamedTuple):
    """Seconds since 1970 for each distinct stamp, and for each row the number of its stamp.

    `local` is on the clock whose days count; `instant` tells apart an hour that the clock repeats.
    `ending` says that the file itself marks its stamps as the ends of their periods, and
    `period` how long those are, if it gives both ends. `order` is how 01/02/2018 was read.
    """

    codes: np.ndarray
    local: np.ndarray
    instant: np.ndarray
    ending: bool = False
    order: str | None = None
    period: int | None = None


class _Written(NamedTuple):
    """Three numbers in the order written, or in `order` if the spelling settles it."""

    numbers: tuple[int, ...]
    order: str | None
    seconds: int | None = None
    offset: int | None = None


def date_columns(table: Table, rules: Rules) -> list[str]:
    """The columns that together give a row's date and time, the date first; none if undated."""
    day, time, end = (find(table, role, rules.columns) for role in ("date", "time", "end"))
    if "none" in rules.columns.date:
        return []
    if day and key(day) in ROLES["date"][-1].split():
        year, month = (find(table, role, rules.columns) for role in ("year", "month"))
        if year and month and not _holds_dates(table, day):
            return [year, month, day, *([time] if time else [])]
    if day is None:
        dated = [column for column in table.columns[:30] if _holds_dates(table, column)]
        day = end or (only(table, dated, "date") if dated else named(table, "time"))
    if day is None:
        return []
    return [day, time] if time and time != day and not _holds_dates(table, time) else [day]


def _holds_dates(table: Table, column: str) -> bool:
    cells = table.cells[column].head(20)
    texts = [str(cell) for cell in cells if cell is not pd.NA and str(cell)]
    return cells.dtype.kind == "M" or (bool(texts) and all(map(LOOKS_LIKE_DATE.match, texts)))


def read_stamps(table: Table, columns: Sequence[str], rules: Rules) -> Stamps:
    day = columns[:3] if len(columns) > 2 else columns[:1]
    codes, texts = table.joined(day, "-")
    for time in columns[len(day) :]:
        own, clocks = table.distinct(time)
        texts = [re.sub(r"[T ]00:00(:00)?$", "", text) for text in texts]
        codes, texts = paired((codes, texts), (own, list(map(_clock_text, clocks))), " ")
    named_end = any(key(column) in (*ROLES["end"][0].split(), "hourending") for column in columns)
    stamps = parse_stamps(table, codes, texts, rules, named_end)
    return stamps._replace(period=None if named_end else _period(table, stamps, rules))


def _period(table: Table, stamps: Stamps, rules: Rules) -> int | None:
    """The length of a row's period, if the file gives its end and it is always the same."""
    end = find(table, "end", rules.columns)
    if end is None or not _holds_dates(table, end):
        return None
    codes, texts = table.distinct(end)
    if "" in texts:
        return None
    as_start = rules.model_copy(update={"date_order": stamps.order})
    ends = parse_stamps(table.unrecorded(), codes, texts, as_start)
    lengths = ends.instant[codes] - stamps.instant[stamps.codes]
    return int(lengths[0]) if lengths[0] > 0 and (lengths == lengths[0]).all() else None


def parse_stamps(
    table: Table, codes: np.ndarray, texts: list[str], rules: Rules, named_end: bool = False
) -> Stamps:
    """`texts` are the distinct stamps, and `codes` says which of them each row has."""
    if (local := _iso(texts)) is not None:
        return Stamps(codes, local, local, named_end and any(len(text) > 10 for text in texts))

    def refuse(number: int, why: str) -> Exception:
        rows = np.flatnonzero(codes[: len(table.cells)] == number)
        return table.error(f'the date "{texts[number][:40]}" {why}', rows[0] if len(rows) else None)

    written = []
    for number, text in enumerate(texts):
        if (stamp := _written(text)) is None:
            example = "Write it as 2018-03-20, or name the right column with data.columns.date."
            raise refuse(number, f"{'cannot be read' if text else 'is empty'}. {example}")
        written.append(stamp)
    orders = [rules.date_order] if rules.date_order else _possible_orders(written)
    if len(orders) > 1:
        one, other = ([_day(stamp, order) for stamp in written] for order in orders[:2])
        number = next(n for n in range(len(one)) if one[n] != other[n])
        first, second = (EPOCH + timedelta(days[number] or 0) for days in (one, other))
        raise refuse(
            number,
            f"may be {first:%d %B %Y} or {second:%d %B %Y}, and no other row settles it. "
            f"Set data.date_order={orders[0]} or data.date_order={orders[1]}.",
        )
    days = [_day(stamp, orders[0]) for stamp in written]
    if None in days:
        as_read = "" if written[days.index(None)].order else f", read in the order {orders[0]}"
        remedy = "Correct it" + (", or set data.date_order." if as_read else ".")
        raise refuse(days.index(None), f"is not a day of our calendar{as_read}. {remedy}")
    clock = np.array(days, np.int64) * DAY + [stamp.seconds or 0 for stamp in written]
    local, instant = _in_zone(table, clock, [stamp.offset for stamp in written], rules)
    timed = [stamp.seconds for stamp in written if stamp.seconds is not None]
    ambiguous = any(stamp.order is None for stamp in written)
    ending = DAY in timed or (named_end and bool(timed))
    return Stamps(codes, local, instant, ending, orders[0] if ambiguous else None)


def _iso(texts: list[str]) -> np.ndarray | None:
    try:
        moments = pa.array(texts, pa.string()).cast(pa.timestamp("s")).to_numpy()
    except pa.ArrowInvalid:
        return None
    years = moments.astype("M8[Y]").astype(int) + 1970
    return moments.astype(np.int64) if years.min() in YEARS and years.max() in YEARS else None


def _clock_text(text: str) -> str:
    """A cell of a time column as hh:mm. Of a range such as 00:00-01:00, its start."""
    if re.fullmatch(r"\d{1,4}", text):
        return f"{text}:00" if len(text) < 3 else f"{text[:-2]}:{text[-2:]}"
    return re.sub(r"^(\d\d?[:.]\d\d)\s*[-–]\s*\d\d?[:.]\d\d$", r"\1", text)


def _written(text: str) -> _Written | None:
    if counted := _counted(text):
        return counted
    seconds = offset = None
    if clock := CLOCK.search(text):
        hour = int(clock["hour"] or clock["bare"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"][0] in "pP" else 0)
        minute, second = int(clock["minute"] or 0), int(clock["second"] or 0)
        seconds = 3600 * hour + 60 * minute + second
        if seconds > DAY or max(minute, second) > 59:
            return None
        if clock["offset"]:
            shift = time_zone(clock["offset"]).utcoffset(None) or timedelta()
            offset = int(shift.total_seconds())
        elif clock["zone"]:
            offset = 3600 * ZONE_HOURS[clock["zone"].upper()]
        text = text[: clock.start()]
    day = _calendar(text)
    return day and day._replace(seconds=seconds, offset=offset)


def _counted(text: str) -> _Written | None:
    """Dates that are one number: 2018032014, seconds or milliseconds since 1970, or a serial."""
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:T?(\d\d)(\d\d)?(\d\d)?)?", text):
        clock = [int(part or 0) for part in compact.groups()[3:]]
        seconds = int(np.dot(clock, [3600, 60, 1])) if compact[4] else None
        return _Written(tuple(map(int, compact.groups()[:3])), "ymd", seconds)
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        days, seconds = divmod(int(text[:10]), DAY)
        return _Written((EPOCH + timedelta(days)).timetuple()[:3], "ymd", seconds, 0)
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):
        days, minutes = divmod(round(float(text.replace(",", ".")) * 1440), 1440)
        day = SPREADSHEET_EPOCH + timedelta(days)
        return _Written(day.timetuple()[:3], "ymd", 60 * minutes or None)
    return None


@lru_cache(maxsize=2**14)
def _calendar(text: str) -> _Written | None:
    if plain := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d+)", text):
        return _Written(tuple(map(int, plain.groups())), None)
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", words(text)))
    if len(parts) == 4 and parts[0].isalpha():
        parts = parts[1:]  # the day of the week
    if len(parts) != 3:
        return _counted(text)
    months = {at: MONTH_OF[part[:3]] for at, part in enumerate(parts) if part[:3] in MONTH_OF}
    if len(months) > 1 or 2 in months or sum(p.isdigit() for p in parts) + len(months) != 3:
        return None
    numbers = tuple(months.get(at) or int(part) for at, part in enumerate(parts))
    if len(parts[0]) == 4 and 0 not in months:
        return _Written(numbers, "ymd")
    if months:
        return _Written(numbers, "mdy" if 0 in months else "dmy")
    return _Written(numbers, None)


def _day(stamp: _Written, order: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    parts = dict(zip(stamp.order or order, stamp.numbers, strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 69 else 1900)
    try:
        return (date(year, parts["m"], parts["d"]) - EPOCH).days if year in YEARS else None
    except (ValueError, OverflowError):
        return None


def _possible_orders(written: list[_Written]) -> list[str]:
    """The orders that give every date, and differ; if none does, the one that gives most."""
    ambiguous = list({stamp._replace(seconds=None) for stamp in written if stamp.order is None})
    days = {order: [_day(stamp, order) for stamp in ambiguous] for order in ("dmy", "mdy", "ymd")}
    whole = {order: np.array(found) for order, found in days.items() if None not in found}
    if not ambiguous or not whole:
        return [min(days, key=lambda order: days[order].count(None))]
    # 18/03/20 is seldom 2018, unless the dates then lie closer together.
    others = [np.ptp(found) for order, found in whole.items() if order != "ymd"]
    if others and "ymd" in whole and min(others) <= np.ptp(whole["ymd"]):
        del whole["ymd"]
    different: dict[bytes, str] = {}
    for order, found in whole.items():
        different.setdefault(found.tobytes(), order)
    return list(different.values())


def _in_zone(
    table: Table, clock: np.ndarray, offsets: list[int | None], rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    zoned = np.array([offset is not None for offset in offsets])
    instant = clock - np.array([offset or 0 for offset in offsets])
    if rules.timezone and zoned.any():
        moments = pd.to_datetime(instant, unit="s", utc=True).tz_convert(time_zone(rules.timezone))
        local = np.where(zoned, moments.tz_localize(None).as_unit("s").asi8, clock)
        table.note(f"time stamps moved to {rules.timezone}", (local != clock).sum())
        return local, instant
    if set(offsets) == {0} and (clock % DAY).any():
        if np.isin(clock % DAY, (22 * 3600, 23 * 3600)).all():
            raise table.error(
                "every stamp is late in the evening in UTC, which may be the next midnight where "
                "it was measured. Say whose days to use, as in data.timezone=Europe/Rome."
            )
        table.note("time stamps kept in UTC (data.timezone chooses other days)", len(clock))
    return clock, instant
