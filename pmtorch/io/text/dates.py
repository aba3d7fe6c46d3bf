"""A table's dates and times, as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pmtorch.io.text.calendar import (
    DAY,
    EPOCH,
    ORDERS,
    YEARS,
    clock_text,
    day_number,
    parse_date,
    possible_orders,
    span,
)
from pmtorch.io.text.cells import Table, paired
from pmtorch.io.text.columns import find, named, only, possible
from pmtorch.io.text.names import DAY_NAMES, ROLE_OF, key, words
from pmtorch.io.text.rules import Rules, time_zone

# A series that mostly steps by this much is daily, whatever hour its samples are changed at.
DAILY_STEP = 20 * 3600
GEODETIC = r"(?i)wgs|nad ?\d|etrs|gda|ed ?50"
LOOKS_LIKE_DATE = re.compile(
    r"'?(?:\d{1,4}([-/.])\d\d?\1\d{1,4}"
    r"|(?:\d\d?\.?[- ][^\W\d]{3,10}\.?[- ]|[A-Za-z]{3,9} \d\d?,? )\d{2,4})(?:\b|T)"
)


class Stamps(NamedTuple):
    """Seconds since 1970 for each distinct stamp, and for each row the number of its stamp.

    `local` is on the clock whose days count; `instant` tells apart an hour that the clock repeats.
    `ending` says that the file itself marks its stamps as the ends of their periods, and
    `starting` as their starts. `period` is how long those are, if it gives both ends and that never
    changes. `order` is how 01/02/2018 was read. `timed` says that times of day were written,
    `offset` has each stamp's seconds from UTC or NaN, and `zone` is one that a column states.
    """

    codes: np.ndarray
    local: np.ndarray
    instant: np.ndarray
    ending: bool = False
    order: str | None = None
    period: int | None = None
    starting: bool = False
    timed: bool = False
    offset: np.ndarray | None = None
    zone: str | None = None

    @property
    def written(self) -> np.ndarray:
        """On the file's own clock."""
        return self.instant + (0 if self.offset is None else np.nan_to_num(self.offset).astype(int))


def date_columns(table: Table, rules: Rules) -> list[str]:
    """The columns that together give a row's date and time, the date first; none if undated."""
    day, time, end = (find(table, role, rules.columns) for role in ("date", "time", "end"))
    if "none" in rules.columns.date:
        return []
    # EPA's Datum is that of the coordinates.
    if day and key(day) == "datum" and re.search(GEODETIC, " ".join(_head(table, day))):
        day = None
    if day and key(day) in DAY_NAMES:
        year, month = (find(table, role, rules.columns) for role in ("year", "month"))
        if year and month and not holds_dates(table, day):
            return [year, month, day, *([time] if time else [])]
    if day is None:
        dated = [column for column in table.columns[:30] if holds_dates(table, column)]
        # A number such as 20180320 is a date under a name that says so.
        names = (c for c in table.columns[:30] if re.search(r"dat[aeu]|fecha|time", words(c)))
        dated = dated or [c for c in names if all(map(is_date, _head(table, c) or [""]))]
        # Of two with unknown names, the second holds ends if each is the next row's start.
        if len(dated) == 2 and not end and _follows(table, dated):
            table.roles["end"] = dated.pop()
        day = next((c for c in dated if c == time), None) or (end if end in dated else None)
        day = day or (only(table, dated, "date") if dated else end or named(table, "time"))
    if day is None:
        return []
    # A date, with the times of day at which the period starts and ends.
    clocks = (c for c in possible(table, ("date", "end"), rules.columns) if _holds_clocks(table, c))
    time = time or next(clocks, None)
    return [day, time] if time and time != day and not holds_dates(table, time) else [day]


def _head(table: Table, column: str) -> list[str]:
    return [str(cell) for cell in table.cells[column].head(20) if cell is not pd.NA and str(cell)]


def _holds_clocks(table: Table, column: str) -> bool:
    texts = _head(table, column)
    return bool(texts) and all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text) for text in texts)


def _follows(table: Table, pair: list[str]) -> bool:
    starts, ends = (_head(table, column) for column in pair)
    return len(starts) > 2 and starts[1:3] == ends[:2]


def is_date(text: str) -> bool:
    """Whether `text` is written as a date is, or as one number such as 20180320."""
    return bool(
        LOOKS_LIKE_DATE.match(text)
        or re.match(r"(19[5-9]|20[0-6])\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", text)
    )


def holds_dates(table: Table, column: str) -> bool:
    texts = _head(table, column)
    dated = bool(texts) and all(map(LOOKS_LIKE_DATE.match, texts))
    return dated or table.cells[column].dtype.kind == "M"


def read_stamps(table: Table, columns: Sequence[str], rules: Rules) -> Stamps:
    day = columns[:3] if len(columns) > 2 else columns[:1]
    codes, texts = table.joined(day, "-")
    # Where a column has a gap, pandas writes its whole numbers as 2018.0.
    texts = [re.sub(r"(?:^|(?<=-))(\d+)\.0(?=-|$)", r"\1", t) if ".0" in t else t for t in texts]
    for time in columns[len(day) :]:
        own, clocks = table.distinct(time)
        texts = [re.sub(r"[T ]00:00(:00)?$", "", text) for text in texts]
        codes, texts = paired((codes, texts), (own, list(map(clock_text, clocks))), " ")
    named_end = any(ROLE_OF.get(key(c)) == "end" or key(c) == "hourending" for c in columns)
    # A header such as "Date (yymmdd)" gives the order.
    if stated := re.search(
        r"\b(?=[dmy/. -]{6})([dmy])\1+\W?([dmy])\2+\W?([dmy])\3+\b", columns[0].lower()
    ):
        order = "".join(stated.groups())
        if order in ORDERS and not rules.date_order:
            rules = rules.model_copy(update={"date_order": order})
    if zone := None if rules.timezone else _stated_zone(table):
        rules = rules.model_copy(update={"timezone": zone})
    stamps = parse_stamps(table, codes, texts, rules, named_end)._replace(zone=zone)
    return stamps if named_end else _with_ends(table, stamps, rules)


def _stated_zone(table: Table) -> str | None:
    """The zone, such as Asia/Jakarta, that a column gives for every row."""
    column = next((column for column in table.columns if key(column) in ("timezone", "tz")), None)
    zones = table.distinct(column)[1] if column else []
    with suppress(ValueError):
        if len(zones) == 1 and "/" in zones[0] and time_zone(zones[0]):
            return zones[0]
    return None


def _with_ends(table: Table, stamps: Stamps, rules: Rules) -> Stamps:
    """A column of ends gives the period's length, and the day that holds most of a long one."""
    end = find(table, "end", rules.columns)
    if end is None or not (holds_dates(table, end) or is_date("".join(_head(table, end)[:1]))):
        return stamps
    codes, texts = table.distinct(end)
    if "" in texts:
        return stamps
    as_start = rules.model_copy(update={"date_order": stamps.order})
    ends = parse_stamps(table.unrecorded(), codes, texts, as_start)
    lengths = ends.instant[codes] - stamps.instant[stamps.codes]
    if lengths.min() <= 0:
        return stamps
    table.note("values that span several days, put on the first", (lengths >= 2 * DAY).sum())
    late = (
        (lengths >= DAILY_STEP) & (lengths < 2 * DAY) & (stamps.local[stamps.codes] % DAY > DAY / 2)
    )
    if late.any():
        table.note("daily values that start after noon, put on the next day", late.sum())
        local = np.r_[stamps.local, (stamps.local // DAY + 1) * DAY]
        codes = stamps.codes + len(stamps.local) * late
        offset = None if stamps.offset is None else np.tile(stamps.offset, 2)
        instant = np.tile(stamps.instant, 2)
        stamps = stamps._replace(codes=codes, local=local, instant=instant, offset=offset)
    period = int(lengths[0]) if (lengths == lengths[0]).all() else None
    return stamps._replace(period=period, starting=True)


def parse_stamps(
    table: Table, codes: np.ndarray, texts: list[str], rules: Rules, named_end: bool = False
) -> Stamps:
    """`texts` are the distinct stamps, and `codes` says which of them each row has."""
    if (local := _iso(texts)) is not None:
        clocked = any(len(text) > 10 for text in texts)
        return Stamps(codes, local, local, named_end and clocked, timed=clocked)

    def refuse(number: int, why: str, answer: dict | None = None) -> Exception:
        rows = np.flatnonzero(codes[: len(table.cells)] == number)
        at = rows[0] if len(rows) else None
        return table.error(f'the date "{texts[number][:40]}" {why}', at, answer)

    written = []
    for number, text in enumerate(texts):
        if rules.date_order:
            # Six digits are a date only when their order is known.
            text = re.sub(r"^(\d\d)(\d\d)(\d\d)(?= |$)", r"\1/\2/\3", text)
        if (stamp := parse_date(text.replace("'", ""))) is None:
            example = "Write it as 2018-03-20, or name the right column with data.columns.date."
            raise refuse(number, f"{'cannot be read' if text else 'is empty'}. {example}")
        written.append(stamp)
    orders = [rules.date_order] if rules.date_order else possible_orders(written)
    if len(orders) > 1:
        one, other = ([day_number(stamp, order) for stamp in written] for order in orders[:2])
        number = next(n for n in range(len(one)) if one[n] != other[n])
        first, second = (EPOCH + timedelta(days[number] or 0) for days in (one, other))
        raise refuse(
            number,
            f"may be {first:%d %B %Y} or {second:%d %B %Y}, and no other row settles it. "
            f"Set data.date_order={orders[0]} or data.date_order={orders[1]}.",
            {"date_order": min(orders, key=lambda order: span(written, order))},
        )
    days = [day_number(stamp, orders[0]) for stamp in written]
    if None in days:
        as_read = "" if written[days.index(None)].order else f", read in the order {orders[0]}"
        remedy = "Correct it" + (", or set data.date_order." if as_read else ".")
        raise refuse(days.index(None), f"is not a day of our calendar{as_read}. {remedy}")
    clock = np.array(days, np.int64) * DAY + [stamp.seconds or 0 for stamp in written]
    local, instant = _in_zone(table, clock, [stamp.offset for stamp in written], rules)
    timed = [stamp.seconds for stamp in written if stamp.seconds is not None]
    ambiguous = any(stamp.order is None for stamp in written)
    ending = DAY in timed or (named_end and bool(timed))
    order, offset = orders[0] if ambiguous else None, np.array([x.offset for x in written], float)
    return Stamps(codes, local, instant, ending, order, timed=bool(timed), offset=offset)


def _iso(texts: list[str]) -> np.ndarray | None:
    try:
        moments = pa.array(texts, pa.string()).cast(pa.timestamp("s")).to_numpy()
    except pa.ArrowInvalid:
        return None
    years = moments.astype("M8[Y]").astype(int) + 1970
    return moments.astype(np.int64) if years.min() in YEARS and years.max() in YEARS else None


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
    if set(offsets) == {0} and (clock % DAY).any() and rules.step == "day":
        if np.isin(clock % DAY, (22 * 3600, 23 * 3600)).all():
            raise table.error(
                "every stamp is late in the evening in UTC, which may be the next midnight where "
                "it was measured. Say whose days to use, as in data.timezone=Europe/Rome.",
                answer={"timezone": f"UTC+{24 - (clock % DAY).max() // 3600}"},
            )
        table.note("time stamps kept in UTC (data.timezone chooses other days)", len(clock))
    return clock, instant
