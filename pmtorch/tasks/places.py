"""Where and when to predict: a file's points, or the stations, with their weather."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.spots import station_numbers
from pmtorch.core.weather import require_weather, weather_at, with_weather_filled
from pmtorch.models.base import BoundModel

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


def at_stations(model: BoundModel, days: pd.DatetimeIndex) -> Rows:
    stations = model.network.stations
    weather = with_weather_filled(model.network, model.needs.weather)[0].weather
    for name in model.needs.weather:
        require_weather(name, weather[name].reindex(days).notna().all(axis=1))
    own = stations[coordinate_columns(stations)].reset_index()
    return every_day(Sites(stations, days, weather), own, [])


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
    lacking = [n for n in model.needs.lasting if n not in table or table[n].isna().any()]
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
    if not model.needs.weather:
        return rows

    weather, elsewhere = {}, station_numbers(model.network, rows.sites)[rows.place] < 0
    for name in model.needs.weather:
        table = weather_at(model.network, name, rows.sites, model.needs.longest_lag)
        given = plain[name].to_numpy(float) if name in plain else np.full(len(plain), np.nan)
        lacking, values = np.isnan(given), table.to_numpy(copy=True)
        if (lacking & elsewhere).any() and source == "given":
            raise InputError(
                f"points: the covariate {name} is missing in {(lacking & elsewhere).sum():,} rows. "
                f"Give it in a column named {name}, or add weather=stations to interpolate it."
            )
        day = table.index.get_indexer(days[rows.day])
        values[day[~lacking], rows.place[~lacking]] = given[~lacking]
        require_weather(name, pd.Series(np.isfinite(values[day, rows.place]), days[rows.day]))
        weather[name] = pd.DataFrame(values, table.index)
    if elsewhere.any() and (source == "stations" or model.needs.longest_lag):
        rows.notes.append(
            "Weather that the points do not give, such as that of earlier days for lags, "
            "is interpolated from the stations."
        )
    return rows._replace(sites=Sites(rows.sites.table, days, weather))
