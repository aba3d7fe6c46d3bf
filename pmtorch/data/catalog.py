"""From the `data` config group to a Network."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from importlib import import_module
from typing import Annotated, Any

import pandas as pd
from pydantic import BeforeValidator

from pmtorch.data.network import Network
from pmtorch.errors import some
from pmtorch.settings import Settings

log = logging.getLogger(__name__)


def _day(value: object, in_bare_year: str | None = None) -> date:
    # As text first: pydantic would read the number 2018 as seconds since 1970.
    text = str(value)
    if in_bare_year and re.fullmatch(r"\d{4}", text):
        text = f"{text}-{in_bare_year}"
    try:
        return date.fromisoformat(text[:10])
    except ValueError:
        raise ValueError("it should be a date, written as 2018-03-20") from None


Day = Annotated[date, BeforeValidator(partial(_day, in_bare_year=None))]
FirstDay = Annotated[date, BeforeValidator(partial(_day, in_bare_year="01-01"))]
LastDay = Annotated[date, BeforeValidator(partial(_day, in_bare_year="12-31"))]


class DataOptions(Settings):
    """What every data set takes. `loader` names a module of `pmtorch.data.sets`."""

    name: str
    loader: str
    start: FirstDay | None
    end: LastDay | None

    def period(self, daily: pd.DataFrame) -> pd.DataFrame:
        """The rows of `daily` from `start` to `end`."""
        first, last = (day and pd.Timestamp(day) for day in (self.start, self.end))
        return daily.loc[first:last]


def load_data(config: Mapping[str, Any]) -> Network:
    module = import_module(f"pmtorch.data.sets.{config['loader']}")
    options = module.Options.parse(config, "data")
    network: Network = module.load(options)
    if options.start or options.end:
        network = network.between(options.start, options.end)
    network = without_silent_stations(network)
    log.info("%r", network)
    for change in network.changes:
        log.info("  %s: %s", change.what, f"{change.number:,}")
    return network


def without_silent_stations(network: Network) -> Network:
    """Leave out the stations that have no reading."""
    heard = network.readings.notna().any().to_numpy()
    if network.species is not None:
        heard = heard | network.species["value"].notnull().any(["date", "species"]).to_numpy()
    if network.holdout is not None:
        holdout = network.holdout
        kept = without_silent_stations(holdout) if holdout.n_observations else None
        network = replace(network, holdout=kept)
    silent = network.stations.index[~heard]
    what = f"stations with no reading in the period left out ({some(silent, 3)})"
    return network.select(network.stations.index[heard]).noting(what, len(silent))


def raise_to_floor(network: Network, floor: float, options: DataOptions) -> Network:
    """Make every reading positive, for its log. The count is of the chosen period."""
    low = network.readings <= 0
    raised = replace(network, readings=network.readings.mask(low, floor), rules={"floor": floor})
    what = f"readings of zero or less raised to {floor:g} µg/m³"
    return raised.noting(what, options.period(low).sum().sum())
