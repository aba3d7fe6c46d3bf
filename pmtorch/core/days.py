"""Hourly readings as daily means, which are what limits speak of."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.network import Network

# A day's mean needs three quarters of its hours.
LEAST_HOURS = 18


def daily_means(hours: pd.DataFrame, least: int = LEAST_HOURS) -> pd.DataFrame:
    days = hours.resample("D")
    return days.mean().where(days.count() >= least)


def whole_days(hours: pd.DatetimeIndex) -> pd.Series:
    """By day, which rows of `hours` it has, for the days that have enough for a mean."""
    rows = pd.Series(np.arange(len(hours))).groupby(hours.normalize()).agg(["min", "size"])
    rows = rows[rows["size"] >= LEAST_HOURS]
    return pd.Series([slice(at, at + count) for at, count in rows.to_numpy()], rows.index, object)


def by_day(network: Network, least: int = LEAST_HOURS) -> Network:
    """As daily means. A daily network is returned as it is."""
    if not network.clock.hourly:
        return network
    holdout, later = (part and by_day(part) for part in (network.holdout, network.later))
    readings, limits = daily_means(network.readings, least), network.censored
    if limits is not None:  # a day is censored if all its hours are
        below = limits.resample("D").count() == network.readings.resample("D").count()
        limits = daily_means(limits, least).where(below)
    weather = {name: daily_means(table) for name, table in network.weather.items()}
    parts: dict = {"weather": weather, "censored": limits, "holdout": holdout, "later": later}
    return replace(network, readings=readings, step="day", **parts)
