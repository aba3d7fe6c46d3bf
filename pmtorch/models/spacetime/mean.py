"""The columns of a space-time model's mean: intercept, seasons, covariates and weather."""

import numpy as np
import pandas as pd
from scipy.stats import skew

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.models.spacetime.options import SpaceTimeOptions
from pmtorch.parts.covariates import Covariates, varying, with_weather_filled
from pmtorch.parts.seasons import harmonic_names, harmonics

KINDS = ("traffic", "industrial", "rural")
SEASONAL = ("altitude", "rural")
WEEKEND = ("saturday", "sunday")
FEWEST_DAYS_FOR_WEEKS = 28
# A lasting covariate is learnt from the stations alone, so `auto` takes one for every so many.
STATIONS_FOR_EACH = 3
SKEWED = 0.5


class Mean:
    """With `regional_weather`, each daily column comes again as its average over the stations:
    the effect of a windy day on a region is not that of one station being the windier."""

    def __init__(self, network: Network, options: SpaceTimeOptions) -> None:
        self.cycles, written = options.harmonics, options.covariates
        seasonal: list[str] | str = []
        if self.cycles:
            auto = options.seasonal_covariates == "auto"
            seasonal = varying(network, SEASONAL) if auto else options.seasonal_covariates
        self.seasonal = Covariates(network, seasonal)
        self.covariates = Covariates(
            network, _usual(network, options) if written == "auto" else written
        )
        if not options.weather and self.covariates.weather:
            raise InputError(
                f"model.weather=false, but model.covariates names {self.covariates.weather[0]}. "
                "Take it out of the formula."
            )
        both = (self.covariates, self.seasonal)
        self.lasting = tuple(dict.fromkeys(name for part in both for name in part.lasting))
        self.weather = tuple(dict.fromkeys(name for part in both for name in part.weather))
        self.longest_lag = max(part.longest_lag for part in both)

        columns = self.covariates.at(with_weather_filled(network, self.weather)[0])
        changes = [np.nan_to_num(np.ptp(columns, axis)).any(0) for axis in (0, 1)]
        self.regional = np.flatnonzero(changes[0] & changes[1] & options.regional_weather)
        names, seasons = self.covariates.names, harmonic_names(self.cycles)
        self.terms = ["intercept", *seasons, *names]
        self.terms += [f"{name}:{season}" for name in self.seasonal.names for season in seasons[:2]]
        self.terms += [f"regional {names[column]}" for column in self.regional]

    def at_stations(self, network: Network) -> tuple[np.ndarray, pd.DataFrame]:
        """The columns [days, stations, terms], and the regional ones by day."""
        columns = self.covariates.at_stations(network)
        known = self.covariates.at(with_weather_filled(network, self.weather)[0])
        regional = pd.DataFrame(known[..., self.regional].mean(1), network.days)
        seasonal = self.seasonal.at_stations(network)
        return self._joined(network.days, columns, seasonal, regional.fillna(0)), regional

    def at(self, sites: Sites, regional: pd.DataFrame) -> np.ndarray:
        parts = self.covariates.at(sites), self.seasonal.at(sites), regional.loc[sites.days]
        return self._joined(sites.days, *parts)

    def _joined(
        self,
        days: pd.DatetimeIndex,
        columns: np.ndarray,
        seasonal: np.ndarray,
        regional: pd.DataFrame,
    ) -> np.ndarray:
        seasons, ones = harmonics(days, self.cycles)[:, None], np.ones((*columns.shape[:2], 1))
        crossed = [column[..., None] * seasons[..., :2] for column in np.moveaxis(seasonal, -1, 0)]
        return np.dstack(
            [ones, ones * seasons, columns, *crossed, ones * regional.to_numpy()[:, None]]
        )


def _usual(network: Network, options: SpaceTimeOptions) -> list[str]:
    """What covariates=auto takes."""
    stations = network.stations.drop(columns=coordinate_columns(network.stations))
    numbers = [name for name in stations.select_dtypes("number") if name.isidentifier()]
    lasting = varying(network, [*numbers, *KINDS])[: len(stations) // STATIONS_FOR_EACH]
    weekend = WEEKEND if len(network.days) >= FEWEST_DAYS_FOR_WEEKS else ()
    weather = []
    for name, table in network.weather.items() if options.weather else ():
        values = table.to_numpy()[table.notna().to_numpy()]
        if name.isidentifier() and len(values) and np.ptp(values):
            term = f"log1p({name})" if values.min() >= 0 and skew(values) > SKEWED else name
            weather += [term, f"lag({term}, 1)"] if len(network.days) > 2 else [term]
    return [*lasting, *weekend, *weather]
