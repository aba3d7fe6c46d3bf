"""Where and when to predict: a file's points, or the stations, with their weather."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.errors import InputError, some
from pmtorch.core.interpolation import inverse_distance
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.spots import station_numbers
from pmtorch.models.base import BoundModel
from pmtorch.parts.covariates import with_weather_filled

# A point this many widths of the network from its nearest station is taken for a mistake.
FARTHEST_WIDTHS = 3

WeatherSource = Literal["given", "stations"]


class Rows(NamedTuple):
    """Sites, and for each row of output its place and day among them."""

    sites: Sites
    own: pd.DataFrame
    place: np.ndarray
    day: np.ndarray
    notes: list[str]


def every_day(sites: Sites, own: pd.DataFrame, notes: list[str]) -> Rows:
    place, day = np.divmod(np.arange(len(own) * len(sites.days)), len(sites.days))
    return Rows(sites, own.iloc[place].reset_index(drop=True), place, day, notes)


def station_weather(model: BoundModel, days: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    """The weather that the model needs, at its stations; an error if one of `days` has none."""
    weather = with_weather_filled(model.network, model.weather_covariates)[0].weather
    for name in model.weather_covariates:
        empty = weather[name].reindex(days).isna().any(axis=1)
        if empty.any():
            raise InputError(
                f"The model needs {name}, which is not known for {some(days[empty].date, 3)}. "
                "Give those days' weather at the stations in update=FILE, or fit a model "
                "without weather: model.weather=false."
            )
    return {name: weather[name] for name in model.weather_covariates}


def spread(
    weather: dict[str, pd.DataFrame], network: Network, km: np.ndarray
) -> dict[str, pd.DataFrame]:
    """From the stations to other places."""
    return {
        name: pd.DataFrame(inverse_distance(table.to_numpy(), network.km, km), table.index)
        for name, table in weather.items()
    }


def recent(
    weather: dict[str, pd.DataFrame], model: BoundModel, days: pd.DatetimeIndex
) -> dict[str, pd.DataFrame]:
    """Only `days`, and those that their lags reach."""
    first = days[0] - pd.Timedelta(days=model.longest_lag)
    return {name: table.loc[first : days[-1]] for name, table in weather.items()}


def at_stations(model: BoundModel, days: pd.DatetimeIndex) -> Rows:
    stations = model.network.stations
    sites = Sites(stations, days, station_weather(model, days))
    return every_day(sites, stations[coordinate_columns(stations)].reset_index(), [])


def distinct_places(model: BoundModel, plain: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The places in a table of points, laid out like stations, and each row's place."""
    network = model.network
    keys = [name for name in ("station", *network.stations.columns) if name in plain]
    if "date" in plain:
        place = plain.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
        table = plain.loc[~pd.Series(place).duplicated().to_numpy(), keys].reset_index(drop=True)
    else:
        place, table = np.arange(len(plain)), plain[keys]
    if "station" in table:
        table = table.set_index("station")
    sites = Sites(table, network.days)
    _require_near(network, sites)
    # A station's own covariates need not be given again.
    lacking = [n for n in model.station_covariates if n not in table or table[n].isna().any()]
    numbers = station_numbers(network, sites) if lacking else np.array([])
    for name in lacking:
        known = pd.Series(network.stations[name].to_numpy()[numbers], table.index).where(
            numbers >= 0
        )
        given = table.get(name, known)
        table = table.assign(**{name: given.where(given.notna(), known.to_numpy())})
    return table, place


def _require_near(network: Network, sites: Sites) -> None:
    km = network.plane.to_km(sites.coordinates)
    gap = np.full(len(km), np.inf)
    finite = np.isfinite(km).all(axis=1)
    width = np.linalg.norm(np.ptp(network.km, axis=0)) or np.inf
    gap[finite] = np.linalg.norm(km[finite] - network.km.mean(0), axis=1)
    if (far := gap > (FARTHEST_WIDTHS + 1) * width).any():
        first = int(far.argmax())
        nearest = KDTree(network.km).query(km[first])[0] if finite[first] else np.inf
        names = " and ".join(coordinate_columns(network.stations))
        raise InputError(
            f"points: {far.sum():,} lie far outside the network; {_pair(sites.coordinates[first])} "
            f"is {nearest:,.0f} km from the nearest station. Their coordinates look swapped, or in "
            f"other units. Give {names} as the stations have them: "
            f"{_pair(network.sites.coordinates[0])}."
        )


def _pair(point: np.ndarray) -> str:
    return f"({point[0]:.8g}, {point[1]:.8g})"


def at_points(
    model: BoundModel,
    own: pd.DataFrame,
    plain: pd.DataFrame,
    days: pd.DatetimeIndex,
    source: WeatherSource,
) -> Rows:
    """A row with a date is predicted for that date; a row without, for each of `days`."""
    table, place = distinct_places(model, plain)
    if "date" in plain:
        rows = Rows(Sites(table, days), own, place, days.get_indexer(plain["date"]), [])
    else:
        rows = every_day(Sites(table, days), own, [])
        plain = plain.iloc[rows.place]
    if not model.weather_covariates:
        return rows

    network = model.network
    known = with_weather_filled(network, model.weather_covariates)[0].weather
    km = network.plane.to_km(rows.sites.coordinates)
    weather = spread(
        recent({k: known[k] for k in model.weather_covariates}, model, days), network, km
    )
    elsewhere = station_numbers(network, rows.sites)[rows.place] < 0
    for name, table in weather.items():
        given = plain[name].to_numpy(float) if name in plain else np.full(len(plain), np.nan)
        lacking, values = np.isnan(given), table.to_numpy(copy=True)
        if (lacking & elsewhere).any() and source == "given":
            raise InputError(
                f"points: the covariate {name} is missing in {(lacking & elsewhere).sum():,} rows. "
                f"Give it in a column named {name}, or add weather=stations to interpolate it."
            )
        day = table.index.get_indexer(days[rows.day])
        values[day[~lacking], rows.place[~lacking]] = given[~lacking]
        station_weather(model, days[np.unique(rows.day[np.isnan(values[day, rows.place])])])
        weather[name] = pd.DataFrame(values, table.index)
    if elsewhere.any() and (source == "stations" or model.longest_lag):
        rows.notes.append(
            "Weather that the points do not give, such as that of earlier days for lags, "
            "is interpolated from the stations."
        )
    return rows._replace(sites=Sites(rows.sites.table, days, weather))
