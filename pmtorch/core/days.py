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
    hours = {network.pollutant: network.readings, **network.others}

    def limits(name: str, censored: pd.DataFrame) -> pd.DataFrame:
        """A day is censored if all its hours are."""
        below = censored.resample("D").count() == hours[name].resample("D").count()
        return daily_means(censored, least).where(below)

    return replace(
        network,
        readings=daily_means(network.readings, least),
        weather={name: daily_means(table) for name, table in network.weather.items()},
        censored=None if network.censored is None else limits(network.pollutant, network.censored),
        others={name: daily_means(table, least) for name, table in network.others.items()},
        others_censored={name: limits(name, x) for name, x in network.others_censored.items()},
        holdout=holdout,
        later=later,
        step="day",
    )
