"""One value for each station: a day's reading, or a period's mean."""

from dataclasses import replace
from datetime import date

import pandas as pd

from pmtorch.core.days import by_day
from pmtorch.core.errors import InputError
from pmtorch.core.network import NO_DATE, Network


def on_day(network: Network, day: date, key: str) -> Network:
    """`key` is the name under which the user gave the day."""
    if not network.dated:
        raise InputError(f"{network.name} has no dates. Leave out {key}={day}.")
    network = by_day(network)
    stamp, days = pd.Timestamp(day), network.days
    lacking = f"{network.name} has no readings on {key}={day}"
    if stamp not in days:
        raise InputError(
            f"{lacking}: it was loaded from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}. Choose one "
            f"of those days, or load that one with data.start={day} data.end={day}."
        )
    if network.readings.loc[stamp].isna().all():
        raise InputError(f"{lacking}. Choose another day.")
    readings = network.readings.loc[[stamp]]
    return replace(network, readings=readings, holdout=None, later=None, species=None)


def period_mean(network: Network, coverage: float) -> Network:
    """A mean belongs to no day, so it has no date. A station has a gap if its days are under
    `coverage` of the median station's."""
    counts = network.readings.count()

    def mean(table: pd.DataFrame) -> pd.DataFrame:
        return table.mean().to_frame(NO_DATE).T

    grid = network.grid
    if grid is not None and "date" in grid.dims:
        daily = [name for name, layer in grid.items() if "date" in layer.dims]
        means = grid[daily].reindex(date=network.days.to_numpy()).mean("date")
        grid = grid.drop_dims("date").merge(means.expand_dims(date=[NO_DATE]))
    return replace(
        network,
        readings=mean(network.readings.loc[:, counts >= coverage * counts.median()]),
        weather={name: mean(table) for name, table in network.weather.items()},
        holdout=None,
        later=None,
        grid=grid,
        species=None,
    )
