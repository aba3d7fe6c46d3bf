"""The days of each calendar year that an assessment is of: those that the readings cover."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from torch import Tensor

from pmtorch.core.coverage import covered_days, days_read
from pmtorch.core.days import whole_days
from pmtorch.core.errors import InputError, counted
from pmtorch.core.network import Network
from pmtorch.models.base import ReadingModel

# A year is whole if its readings cover this share of it, and come this near to both of its ends.
WHOLE_SHARE = 0.85
DAYS_FROM_THE_ENDS = 7


class Years:
    """The period of an assessment.

    days: the calendar days that count; by default those that the readings cover.
    table: a row for each year, with its `first` and `last` day, its `days`, and `whole_year`.
    rows: for each year, which of the days it has.
    quarters: for each year, how many of the days each of its quarters has.
    hours: of an hourly network, which of its rows each day has.
    """

    def __init__(self, network: Network, days: pd.DatetimeIndex | None = None) -> None:
        self.network = network
        self.days = _assessed(network) if days is None else days
        dates = self.days.to_series().groupby(self.days.year.to_numpy(int))
        table = dates.agg(first="min", last="max", days="count").rename_axis("year").reset_index()
        self.table = table.assign(whole_year=table["days"] == 365 + table["first"].dt.is_leap_year)
        self.rows = [slice(*ends) for ends in pairwise([0, *table["days"].cumsum()])]
        self.quarters = [
            np.unique(self.days[rows].quarter, return_counts=True)[1].tolist() for rows in self.rows
        ]
        self.hours = whole_days(network.days)[self.days] if network.clock.hourly else None
        self._counting = np.flatnonzero(network.days.isin(self.days)).tolist()
        self._windows: dict[int, list[list[int]]] = {}

    def windows(self, length: int) -> list[list[int]]:
        """Return for each year the rows of `table` that a mean over `length` years rests on."""
        if length not in self._windows:  # each block of a map asks
            self._windows[length] = windows(self.table, length)
        return self._windows[length]

    def stretches(self) -> tuple[list[int], list[int]]:
        """Cut the rows at each year's first and last day. Return the lengths of the pieces, and
        which of them are the years."""
        times = self.network.days
        starts = times.searchsorted(self.table["first"])
        stops = times.searchsorted(self.table["last"] + pd.Timedelta(days=1))
        cuts = np.unique([0, *starts, *stops, len(times)])
        return np.diff(cuts).tolist(), cuts.searchsorted(starts).tolist()

    def on_its_days(self, readings: Tensor) -> Tensor:
        """Take a daily network's [rows, ...] to [days, ...]."""
        return readings if len(readings) == len(self.days) else readings[self._counting]

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the period."""
        notes = [
            f"{row.year} is assessed on {counted(row.days, 'day')} only, {row.first.day} "
            f"{row.first:%B} to {row.last.day} {row.last:%B}. Its mean is not an annual mean, and "
            "its days above a limit can only grow."
            for row in self.table[~self.table["whole_year"]].itertuples()
        ]
        left_out = calendar_days(self.network).difference(self.days)
        if len(left_out):
            notes.append(
                f"Left out, as the readings do not cover them: {counted(len(left_out), 'day')} "
                f"between {left_out[0]:%Y-%m-%d} and {left_out[-1]:%Y-%m-%d}."
            )
        if len(stray := left_out.intersection(days_read(self.network))):
            notes.append(
                f"That includes the stray readings of {counted(len(stray), 'day')}, such as "
                f"{stray[0]:%Y-%m-%d}, far from the others."
            )
        return notes


def windows(years: pd.DataFrame, length: int) -> list[list[int]]:
    """Return for each row of a table of years the rows that a mean over `length` years rests on.

    Those are the whole years among the last `length`. A part of a year stands alone.
    """
    numbers = years["year"].to_numpy()
    whole = years["whole_year"].to_numpy()
    return [
        np.flatnonzero(whole & (numbers > year - length) & (numbers <= year)).tolist()
        if whole[row]
        else [row]
        for row, year in enumerate(numbers)
    ]


def calendar_days(network: Network) -> pd.DatetimeIndex:
    """Return the days that the network has rows for; by the hour, enough rows for a mean."""
    return pd.DatetimeIndex(
        whole_days(network.days).index if network.clock.hourly else network.days
    )


def _whole_years(network: Network) -> list[pd.DatetimeIndex]:
    """Return the days of each calendar year that the readings speak for as a whole."""
    covered = covered_days(network)
    # A network that samples every twelfth day may read its last on 20 December.
    interval = days_read(network).to_series().diff().dt.days.median()
    leeway = int(np.fmax(DAYS_FROM_THE_ENDS, interval))
    years = []
    for year in covered.year.unique():
        days = pd.date_range(f"{year}-01-01", f"{year}-12-31")
        own = days.isin(covered)
        both_ends = own[: leeway + 1].any() and own[-leeway - 1 :].any()
        if both_ends and own.mean() >= WHOLE_SHARE:
            years.append(days)
    return years


def to_the_years_ends(model: ReadingModel) -> ReadingModel:
    """Give a model the few empty rows that a whole year lacks, unless they would need weather."""
    network = model.network
    years = _whole_years(network)
    if not years or model.needs.weather:
        return model
    first = min(network.days[0], years[0][0])
    last = max(network.days[-1], network.clock.last_of(years[-1][-1].date()))
    rows = network.clock.span(first, last)
    if len(rows) == len(network.days):
        return model
    return model.given(replace(network, readings=network.readings.reindex(rows)))


def _assessed(network: Network) -> pd.DatetimeIndex:
    calendar = calendar_days(network)
    assessed = calendar.isin(covered_days(network))
    if not assessed.any():
        raise InputError("Limits are for days, and the readings span none. Fit more hours.")
    for days in _whole_years(network):
        assessed |= calendar.isin(days)
    return calendar[assessed]
