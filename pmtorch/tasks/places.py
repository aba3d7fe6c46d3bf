"""Where and when to predict: a file's points, or the stations, with their weather."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pmtorch.core.coordinates import distances_km
from pmtorch.core.derived import RELIEF
from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.instruments import describes_instruments
from pmtorch.core.network import Network, Sites, coordinate_columns
from pmtorch.core.spots import station_numbers
from pmtorch.core.weather import require_weather, with_weather_filled
from pmtorch.models.base import BoundModel
from pmtorch.tasks.cells import CLASSES, Surroundings
from pmtorch.tasks.support import held_in_range

# A point this many widths of the network from its nearest station is taken for a mistake.
FARTHEST_WIDTHS = 3
# A point's own covariates are trusted as far again as the stations' range, each way.
GIVEN_MARGIN = 1

WeatherSource = Literal["given", "stations"]


class Rows(NamedTuple):
    """Sites, and for each row of output its place and day among them."""

    sites: Sites
    own: pd.DataFrame
    place: np.ndarray
    day: np.ndarray
    notes: list[str]
    cautions: tuple[str, ...] = ()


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


def distinct_places(around: Surroundings, plain: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The places in a table of points, laid out like stations, and each row's place."""
    network = around.network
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
    lacking = [n for n in around.needs.lasting if n not in table or table[n].isna().any()]
    numbers = station_numbers(network, sites) if lacking else np.array([])
    for name in lacking:
        values = table[name].to_numpy(object) if name in table else np.full(len(table), None)
        if name in network.stations:  # a station's own covariates need not be given again
            own = np.where(numbers >= 0, network.stations[name].to_numpy()[numbers], None)
            values = np.where(pd.isna(values), own, values)
        is_known = around.is_gridded(name) or name in CLASSES
        is_known = is_known or describes_instruments(network, name)
        if (blank := pd.isna(values)).any() and is_known:
            values = values.copy()
            columns = around.as_in_a_cell(name, sites.coordinates[blank])
            values[blank] = columns.pop(name)
            for chance, filled in columns.items():
                table = table.assign(**{chance: np.nan})
                table.loc[blank, chance] = filled
            if name == RELIEF and "altitude" in table:
                values = np.where(pd.isna(values), table["altitude"], values)
            _require_values(around, name, pd.isna(values), sites)
        column = pd.Series(values, table.index)
        table = table.assign(**{name: column.where(column.notna(), np.nan).infer_objects()})
    return table, place


def _require_values(around: Surroundings, name: str, lacking: np.ndarray, sites: Sites) -> None:
    if lacking.any():
        name = "altitude" if name == RELIEF and name in around.derived else name
        layer, first = around.network.covariate_layers[name], sites.coordinates[lacking][:1]
        where = "in a gap of" if layer.covers(first, around.network.crs)[0] else "outside"
        raise InputError(
            f"points: {name} is unknown at {counted(lacking.sum(), 'point')}. {_pair(first[0])} "
            f"lies {where} {layer.source}, as the run keeps it. Give the value in a column named "
            f"{name}, or leave those points out."
        )


def _require_near(network: Network, sites: Sites) -> None:
    km = network.plane.to_xyz(sites.coordinates)
    gap = np.full(len(km), np.inf)
    finite = np.isfinite(km).all(axis=1)
    width = np.linalg.norm(np.ptp(network.xyz, axis=0)) or np.inf
    gap[finite] = np.linalg.norm(km[finite] - network.xyz.mean(0), axis=1)
    if (far := gap > (FARTHEST_WIDTHS + 1) * width).any():
        first = int(far.argmax())
        nearest = distances_km(km[[first]], network.xyz).min() if finite[first] else np.inf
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
    around: Surroundings,
    own: pd.DataFrame,
    plain: pd.DataFrame,
    days: pd.DatetimeIndex,
    source: WeatherSource,
) -> Rows:
    """A row with a date is predicted for that date; a row without, for each of `days`."""
    table, place = distinct_places(around, plain)
    if "date" in plain:
        rows = Rows(Sites(table, days), own, place, days.get_indexer(plain["date"]), [])
    else:
        rows = every_day(Sites(table, days), own, [])
        plain = plain.iloc[rows.place]
    weather = {name: _weather(around, name, rows, plain, source) for name in around.needs.weather}
    sites, causes = held_in_range(around, Sites(table, days, weather), GIVEN_MARGIN)
    cautions = (
        f"The stations cannot support {counted(places.sum(), 'point')} {cause}, such as "
        f"{_pair(sites.coordinates[places][0])}. Do not rely on the predictions there."
        + " The covariate is held near the stations' range."
        * cause.startswith("with")
        for cause, places in causes.items()
    )
    notes = [*around.notes, *_of_new_groups(around, table)]
    return rows._replace(sites=sites, notes=notes, cautions=tuple(cautions))


def _of_new_groups(around: Surroundings, table: pd.DataFrame) -> Iterator[str]:
    """Name the points that are in none of the stations' groups, as a mistyped label is."""
    for name in around.needs.groups:
        labels = table[name] if name in table else pd.Series(np.nan, table.index)
        if (is_new := ~labels.isin(around.network.stations[name])).any():
            which = some(labels[is_new].fillna("none given").unique())
            yield (
                f"The {name} of {counted(is_new.sum(), 'point')} is that of no station ({which}), "
                "so each counts as in a new group."
            )


def _weather(
    around: Surroundings, name: str, rows: Rows, plain: pd.DataFrame, source: WeatherSource
) -> pd.DataFrame:
    """What the points give; else what a layer has; else the stations', if that was asked for."""
    given = plain[name].to_numpy(float) if name in plain else np.full(len(plain), np.nan)
    lacking, days, said = np.isnan(given), rows.sites.days, list(around.said)
    table, gridded = around.daily(name, rows.sites)
    if not (lacking.any() or around.needs.longest_lag):
        around.said[:] = said
    elsewhere = station_numbers(around.network, rows.sites) < 0
    if (unknown := lacking & (elsewhere & ~gridded)[rows.place]).any() and source == "given":
        layer = " Its layer has no value there." * around.is_gridded(name)
        raise InputError(
            f"points: the covariate {name} is missing in {counted(unknown.sum(), 'row')}.{layer} "
            f"Give it in a column named {name}, or add weather=stations to interpolate it."
        )
    day, values = table.index.get_indexer(days[rows.day]), table.to_numpy(copy=True)
    values[day[~lacking], rows.place[~lacking]] = given[~lacking]
    require_weather(name, pd.Series(np.isfinite(values[day, rows.place]), days[rows.day]))
    return pd.DataFrame(values, table.index)
