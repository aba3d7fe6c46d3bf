"""Several pollutants as one network, with a column for each station and pollutant."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pmtorch.core.network import Network, Sites
from pmtorch.core.spots import station_numbers
from pmtorch.parts.likelihoods import PRECISION

# Columns of its stations: the pollutant's number, and the true station's, or −1.
POLLUTANT, SITE = "_pollutant", "_site"


def column_name(station: object, pollutant: str) -> str:
    return f"{station} ({pollutant})"


def prefix(network: Network) -> str:
    """What the names of the predicted pollutant's coefficients start with."""
    return f"{network.pollutant}: " if network.others else ""


class Stack:
    """Pollutants are numbered in the order of their names, so that one fit serves for each."""

    def __init__(self, network: Network) -> None:
        self.pollutants = sorted(network.pollutants)
        self.precision = np.ones(len(self.pollutants))  # of each one's noise, relatively
        self.mixing = np.eye(0)  # the true coefficients are this times the solver's
        self.fitted = self.heard(network)

    def heard(self, network: Network) -> set[str]:
        """The columns that have readings."""
        return {
            column_name(station, pollutant)
            for pollutant, table in network.pollutants.items()
            for station in table.columns[table.notna().any()]
        }

    def sites(self, network: Network, sites: Sites, pollutant: str) -> Sites:
        """As places where that pollutant is wanted. `network` is the unstacked one."""
        numbers, at = station_numbers(network, sites), self.pollutants.index(pollutant)
        names = np.where(numbers >= 0, network.stations.index[numbers], sites.table.index)
        table = sites.table.assign(**{POLLUTANT: at, SITE: numbers, PRECISION: self.precision[at]})
        return replace(sites, table=table.set_axis([column_name(x, pollutant) for x in names]))

    def stacked(self, network: Network, also: set[str] | None = None) -> Network:
        """With the columns that were fitted or have readings, and those in `also`."""
        each = [self.sites(network, network.sites, name).table for name in self.pollutants]
        stations = pd.concat(each)
        kept = stations.index.isin(self.fitted | self.heard(network) | (also or set()))

        def side_by_side(tables: list[pd.DataFrame]) -> pd.DataFrame:
            return pd.DataFrame(np.hstack(tables)[:, kept], network.days, stations.index[kept])

        limits = {network.pollutant: network.censored, **network.others_censored}
        blank = network.readings * np.nan
        return replace(
            network,
            stations=stations[kept],
            readings=side_by_side([network.pollutants[name] for name in self.pollutants]),
            weather={k: side_by_side([v] * len(each)) for k, v in network.weather.items()},
            censored=side_by_side(
                [blank if limits.get(name) is None else limits[name] for name in self.pollutants]
            ),
            others={},
            others_censored={},
            holdout=None,
            later=None,
        )


def every_nth_station(network: Network, step: int) -> Network:
    """Of a stacked network, with all the pollutants of each."""
    sites = np.asarray(network.stations.get(SITE, range(len(network.stations))))
    return network.select(network.stations.index[sites % step == 0])
