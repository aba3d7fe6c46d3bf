"""From readings to the yearly figures that rules limit. One calculation serves records and draws.

Time is the first axis of every tensor here, and a gap is NaN.
"""

import math
from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor

from pmtorch.core.batches import is_accelerator
from pmtorch.core.days import LEAST_HOURS
from pmtorch.tasks.scoring.rules import Rule
from pmtorch.tasks.years import Years

RUNNING_HOURS = 8
# A running mean needs three quarters of its hours, as a day does.
LEAST_RUNNING_HOURS = 6


class Averages:
    """Some readings [steps, ...] over each averaging period, on the days that `period` assesses."""

    def __init__(self, readings: Tensor, period: Years) -> None:
        self.readings = readings
        self.period = period
        self._known: dict[tuple[str, bool], list[Tensor]] = {}

    @classmethod
    def recorded(cls, period: Years) -> Self:
        """Return those of the period's own network, with its gaps."""
        return cls(torch.tensor(period.network.readings.to_numpy()), period)

    def annual_means(self) -> Tensor:
        """Return the means of the days [..., years]."""
        return torch.stack([_mean(days) for days in self._days()], -1)

    def figures(self, rules: Iterable[Rule]) -> Tensor:
        """Return the annual mean and then each rule's figure [..., years, figures], unrounded."""
        return torch.stack([self.annual_means(), *map(self._figure, rules)], -1)

    def by_year(self, rule: Rule) -> Tensor:
        """Return a rule's statistic of each year alone [..., years]."""
        return torch.stack([_statistic(values, rule) for values in self._values(rule)], -1)

    def is_read(self) -> Tensor:
        """Say which days [days, ...] have a mean."""
        return torch.cat(self._days()).isfinite()

    def shares_read(self, rule: Rule) -> Tensor:
        """Return the share of each day [days, ...] that has the values which a rule needs.

        The coverage of an annual mean is of hours, if hours were read.
        """
        if rule.daily_highest:
            return torch.cat(self._values(rule)).isfinite().double()
        if self.period.hours is None or rule.period in ("day", "quarter"):
            return self.is_read().double()
        return torch.stack([day.isfinite().sum(0) for day in self._hours(rule)]).double() / 24

    def _figure(self, rule: Rule) -> Tensor:
        by_year = self.by_year(rule)
        if rule.years == 1:
            return by_year
        windows = self.period.windows(rule.years)
        return torch.stack([by_year[..., years].mean(-1) for years in windows], -1)

    def _values(self, rule: Rule) -> list[Tensor]:
        """Return for each year the values that a rule's statistic is taken of."""
        if rule.period == "day":
            return self._days()
        key = rule.period, rule.daily_highest
        if key not in self._known:
            self._known[key] = self._of_hours(rule) if rule.needs_hours else self._of_days(rule)
        return self._known[key]

    def _days(self) -> list[Tensor]:
        if ("day", False) not in self._known:
            if self.period.hours is None:
                days = self.period.on_its_days(self.readings)
            else:
                means = [_mean(self.readings[day], LEAST_HOURS) for day in self.period.hours]
                days = torch.stack(means)
            self._known["day", False] = [days[rows] for rows in self.period.rows]
        return self._known["day", False]

    def _of_days(self, rule: Rule) -> list[Tensor]:
        if rule.period == "year":
            return [_mean(days)[None] for days in self._days()]
        quarters = []
        for days, lengths in zip(self._days(), self.period.quarters, strict=True):
            quarters.append(torch.stack([_mean(part) for part in days.split(lengths)]))
        return quarters

    def _of_hours(self, rule: Rule) -> list[Tensor]:
        days = self._hours(rule)
        if rule.daily_highest:
            days = [_highest(day)[None] for day in days]
        return [torch.cat(days[rows]) for rows in self.period.rows]

    def _hours(self, rule: Rule) -> list[Tensor]:
        """Return each day's hours, or the running means that end in them."""
        assert self.period.hours is not None
        hours = _running_means(self.readings) if rule.period == "8_hours" else self.readings
        return [hours[day] for day in self.period.hours]


def _mean(values: Tensor, least: int = 1) -> Tensor:
    """Return the mean of what is there, or NaN with fewer than `least` values."""
    mean = values.mean(0)
    if not mean.isnan().any():  # draws have no gaps, and looking for them is slow
        return mean
    return values.nanmean(0).where(values.isfinite().sum(0) >= least, math.nan)


def _highest(hours: Tensor) -> Tensor:
    highest = hours.nan_to_num(-math.inf).amax(0)
    return highest.where(hours.isfinite().sum(0) >= LEAST_HOURS, math.nan)


def _running_means(hours: Tensor) -> Tensor:
    """Return the mean of the eight hours that end with each hour."""
    known = hours.nan_to_num()
    is_known = hours.isfinite().to(hours.dtype)
    sums = known.clone()
    counts = is_known.clone()
    # A cumulative sum over a year would lose digits in single precision.
    for lag in range(1, RUNNING_HOURS):
        sums[lag:] += known[:-lag]
        counts[lag:] += is_known[:-lag]
    return (sums / counts).where(counts >= LEAST_RUNNING_HOURS, math.nan)


def _statistic(values: Tensor, rule: Rule) -> Tensor:
    if rule.statistic == "mean":
        return _mean(values)
    if rule.statistic != "count":
        return _ranked(values, rule)
    # As numbers, which are summed much faster than booleans.
    return torch.ge(values, rule.exceeded_from, out=torch.empty_like(values)).sum(0)


def _ranked(values: Tensor, rule: Rule) -> Tensor:
    """Return the value of a rule's rank among those that are there, or NaN if they are too few."""
    rank = rule.rank_among(len(values))
    if rank > 0 and values.sum().isfinite():  # draws have no gaps, and counting them is slow
        return _lowest(values, rank)
    counts = values.isfinite().sum(0)
    distinct, which = counts.unique(return_inverse=True)
    above = [count - rule.rank_among(count) for count in distinct.tolist()]
    position = counts.new_tensor(above)[which]
    depth = min(max(*above, 0) + 1, len(values))
    highest = values.nan_to_num(-math.inf).topk(depth, dim=0).values
    chosen = highest.gather(0, position.clamp(0, depth - 1)[None])[0]
    return chosen.where((counts > 0) & (position < counts), math.nan)


def _lowest(values: Tensor, rank: int) -> Tensor:
    """Return the `rank`-th lowest of some values with no gaps."""
    if is_accelerator(values.device):
        return values.topk(len(values) + 1 - rank, dim=0).values[-1]
    # NumPy selects with vector instructions, six times as fast as torch on a processor.
    rows = values.movedim(0, -1).numpy().copy()
    rows.partition(rank - 1)
    return torch.from_numpy(rows[..., rank - 1].copy())
