"""From time-stamped values to one value for each station and hour."""

import numpy as np
import pandas as pd

from pmtorch.io.readings.clocks import in_standard_time
from pmtorch.io.readings.daily import (
    KEPT,
    Summary,
    hour_ending,
    in_order,
    series_of,
    summarised,
    to_daily,
    usual_steps,
    without_repeats,
)
from pmtorch.io.text.calendar import DAY, HOUR
from pmtorch.io.text.cells import Table
from pmtorch.io.text.dates import DAILY_STEP, Stamps
from pmtorch.io.text.rules import Rules


def to_steps(
    table: Table,
    values: pd.DataFrame,
    stamps: Stamps,
    summary: Summary,
    rules: Rules,
    weather: bool = False,
) -> pd.DataFrame:
    """Rows as `to_daily` gives them. By the hour, `day` counts hours; then a daily value of
    `weather` is given to each hour of its day, and a daily reading is left out."""
    if rules.step == "day":
        return to_daily(table, values, stamps, summary, rules)
    series = series_of(values)
    ordered = in_order(values, series, stamps.instant, values["stamp"].to_numpy())
    steps = usual_steps(ordered["series"].to_numpy(), ordered["slot"].to_numpy(), stamps)
    if stamps.timed and not stamps.period and not np.ptp(stamps.instant):
        steps[:] = HOUR  # the latest hour alone, as an update may bring it
    daily, parts = (steps >= DAILY_STEP)[series], []
    if not daily.all():
        parts.append(_hours(table, values[~daily], series[~daily], steps, stamps, summary, rules))
    if daily.any() and weather:
        parts.append(_spread(table, values[daily], stamps, summary, rules))
    elif daily.all():
        raise table.error(
            "it holds daily readings, and hours cannot be made of them. Give hourly ones, or "
            "work by the day: data.step=day."
        )
    else:
        table.note("daily readings among the hourly ones left out", values["value"][daily].count())
    return pd.concat(parts)


def ends_hours(stamps: Stamps, rules: Rules) -> bool:
    """By the stamps as written: midnight in UTC is no sign of an end for being 01:00 in Rome."""
    return hour_ending(stamps._replace(local=stamps.written), rules)


def _hours(
    table: Table,
    values: pd.DataFrame,
    series: np.ndarray,
    steps: np.ndarray,
    stamps: Stamps,
    summary: Summary,
    rules: Rules,
) -> pd.DataFrame:
    ending, known = ends_hours(stamps, rules), values["value"].notna().to_numpy()
    seconds = in_standard_time(table, values["stamp"].to_numpy(), series, stamps, ending, rules)
    step, side = steps[series], "end" if ending else "start"
    table.note(
        f"values whose stamps are taken to {side} their periods (see data.stamps)", known.sum()
    )
    table.note("values averaged or summed to hours", (known & (step < HOUR)).sum())
    table.note(
        "values several hours apart, each kept as one hour", (known & (step >= 2 * HOUR)).sum()
    )
    table.note(
        f"hourly values that do not {side} on the hour, moved to the hour in which they {side}",
        (known & (step == HOUR) & (seconds % HOUR > 0)).sum(),
    )
    hours = values.assign(day=(seconds - ending) // HOUR)
    parts = in_order(hours, series, seconds, np.arange(len(seconds)))
    if rules.timezone is None and (twice := parts["day"][parts["slot"].duplicated()].nunique()) > 0:
        what = "hours given twice; if clocks went back, data.timezone keeps both"
        table.note(what, twice if twice <= 1 + np.ptp(seconds) // (365 * DAY) else 0)
    parts = without_repeats(table, parts, rules)
    return summarised(table, parts, steps, summary, rules)[[*KEPT, "day"]]


def _spread(
    table: Table, values: pd.DataFrame, stamps: Stamps, summary: Summary, rules: Rules
) -> pd.DataFrame:
    days = to_daily(table, values, stamps, summary, rules.model_copy(update={"step": "day"}))
    table.note("daily weather values given to each hour of their day", days["value"].count())
    count = DAY // HOUR
    hours = days.iloc[np.repeat(np.arange(len(days)), count)].reset_index(drop=True)
    return hours[KEPT].assign(
        day=count * hours["day"] + np.tile(np.arange(count), len(days)),
        value=hours["value"] / (count if summary == "sum" else 1),
    )
