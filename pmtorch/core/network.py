"""A monitoring network: where its stations stand, and what they read each day or hour."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from shapely.geometry.base import BaseGeometry

from pmtorch.core.clock import Clock, Step
from pmtorch.core.coordinates import LON_LAT, Plane
from pmtorch.core.display import Displayed
from pmtorch.core.errors import InputError, counted, some
from pmtorch.core.layers import Layer

AREAS = ("urban", "suburban", "rural")
TYPES = ("background", "traffic", "industrial")
# The one day on which a table without dates is kept.
NO_DATE = pd.Timestamp("1970-01-01")
# The zone that stands for the whole map.
WHOLE = "all"
# The column that tells monitors from sensors, and its usual value for monitors.
INSTRUMENT = "instrument"
REFERENCE = "reference"


class Change(NamedTuple):
    """Something done to the data on the way in: Change("zeros raised to 1", 54)."""

    what: str
    number: int


def coordinate_columns(table: pd.DataFrame) -> list[str]:
    return ["lon", "lat"] if {"lon", "lat"} <= set(table.columns) else ["x", "y"]


@dataclass(frozen=True, eq=False)
class Sites:
    """Places and days, with what is known of them apart from readings.

    `table` has a row for each place, with columns like a network's stations. Each table in
    `weather` has a column for each place, in the same order; it may start before `days`, for lags.
    """

    table: pd.DataFrame
    days: pd.DatetimeIndex
    weather: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def coordinates(self) -> np.ndarray:
        return self.table[coordinate_columns(self.table)].to_numpy(float, copy=True)

    def part(self, places: slice | np.ndarray) -> Self:
        weather = {name: table.iloc[:, places] for name, table in self.weather.items()}
        return replace(self, table=self.table.iloc[places], weather=weather)


@dataclass(frozen=True, eq=False, repr=False)
class Network(Displayed):
    """Daily or hourly readings at fixed stations.

    `pmtorch.load_data` reads and cleans files, and returns a network. If your tables are clean
    already, `Network(stations, readings)` makes one from them. A network cannot be changed, but
    `dataclasses.replace` makes a changed copy.

    `plot()` maps each station's mean ("map"). The other figures are those of `pmtorch explore`,
    such as "series", "gaps", "histograms", "autocorrelation" and "variograms_space". They are of
    the first pollutant.

    Attributes:
        stations: A table indexed by the stations' names, with `lon` and `lat` or `x` and `y`. It
            may add `altitude` in metres, `area` (urban, suburban or rural), `type` (background,
            traffic or industrial), `instrument`, and any other covariate that is constant in time.
        readings: A table with a row for each day or hour and a column for each station, in µg/m³. A
            gap is NaN.
        weather: Covariates that change in time, by name. Each is laid out like `readings`.
        crs: The reference system of the coordinates and the border, which is by default longitude
            and latitude. "km" or "m" stands for a plane with no known place on Earth.
        border: The outline of the region, as a Shapely geometry in `crs`.
        name: The data's name.
        pollutant: The name of what `readings` measure.
        credit: The credit for the data, which each report repeats.
        simulated: Whether the readings are simulated. Reports and figures then say so.
        changes: What was done to the data as they were read, as pairs of a description and a count.
        holdout: A network of stations that are kept out of every fit, for validation.
        later: A network of the days that `between` cut off the end, kept for validating forecasts.
        column_names: What the data's own files call each standard column, as {"x": "UTMX"}.
        grid: Covariates as an xarray Dataset on (y, x) or (date, y, x), which `grid="default"` maps
            on.
        species: For source apportionment, an xarray Dataset of `value` and optionally `uncertainty`
            on (date, station, species). `readings` is then the total mass.
        rules: The settings by which the files were read, so that an update is read alike. {"unit":
            "ug/m3"} vouches for readings whose level looks like that of another unit.
        censored: A table laid out like `readings`, with the limit in µg/m³ where a reading is known
            only to lie below it, and NaN elsewhere. `readings` holds a substitute there. It is None
            if no reading is censored.
        layers: Gridded covariates by name. `population` holds the residents of each pixel.
        world_relief: Whether the world's coarse relief may stand in for a missing layer of
            `altitude`.
        zones: Named areas, as Shapely geometries in `crs`.
        place: What titles call the region.
        step: The length of a reading, "day" or "hour". Hours are named by their starts, in standard
            time.
        timezone: The time zone, such as "Europe/Rome". Daily and weekly cycles follow its clock
            changes.
        flat: Whether to measure distances on one flat map however wide the network is, as older
            runs did.
        others: Further pollutants by name, for a joint model. Each is laid out like `readings`, and
            a station need not measure them all.
        others_censored: The detection limits of those pollutants by name, each laid out like
            `censored`.
        land: What maps cover if there is no border and no zone, in `crs`. No model reads it.
        shore: The water beside `land`, whose coarse coast leaves some of its residents there.
        reference: The values of `instrument` that mark reference monitors, which set the scale of
            the map. Each other value is a kind of low-cost sensor. With none, all stations count
            alike.
        kept_plane: The fit's map projection, which is kept when an update adds stations, so that
            maps keep their cells.
    """

    stations: pd.DataFrame
    readings: pd.DataFrame
    weather: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    crs: str = LON_LAT
    border: BaseGeometry | None = None
    name: str = "network"
    pollutant: str = "PM10"
    credit: str = ""
    simulated: bool = False
    changes: tuple[Change, ...] = ()
    holdout: "Network | None" = None
    later: "Network | None" = None
    column_names: Mapping[str, str] = field(default_factory=dict)
    grid: xr.Dataset | None = None
    species: xr.Dataset | None = None
    rules: Mapping[str, Any] = field(default_factory=dict)
    censored: pd.DataFrame | None = None
    layers: Mapping[str, Layer] = field(default_factory=dict)
    world_relief: bool = True
    zones: Mapping[str, BaseGeometry] = field(default_factory=dict)
    place: str = ""
    step: Step = "day"
    timezone: str | None = None
    flat: bool = False
    others: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    others_censored: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    land: BaseGeometry | None = None
    shore: BaseGeometry | None = None
    reference: Sequence[str] = (REFERENCE,)
    kept_plane: Plane | None = None

    def __post_init__(self) -> None:
        reference = [self.reference] if isinstance(self.reference, str) else self.reference
        object.__setattr__(self, "reference", tuple(map(str, reference)))
        stations = self.stations.set_axis(pd.Index(map(str, self.stations.index), name="station"))
        _check_stations(stations)
        _check_readings(self.readings, stations.index, self.clock)
        dates = self.readings.index
        days = self.clock.span(dates.min(), dates.max()).rename("date")

        def aligned(table: pd.DataFrame) -> pd.DataFrame:
            table = table.rename(columns=str).reindex(index=days, columns=stations.index)
            values = table.to_numpy(float)
            # R's NA is a signalling NaN, of which NumPy warns at every use.
            return pd.DataFrame(np.where(np.isnan(values), np.nan, values), days, stations.index)

        object.__setattr__(self, "stations", stations)
        object.__setattr__(self, "readings", aligned(self.readings))
        object.__setattr__(self, "weather", {k: aligned(v) for k, v in self.weather.items()})
        if self.censored is not None:
            # A reading that is hidden, as for validation, hides its limit.
            limits = aligned(self.censored).where(self.readings.notna())
            object.__setattr__(self, "censored", limits if limits.notna().any(axis=None) else None)
        if self.pollutant in self.others:
            raise InputError(f"others holds {self.pollutant}, as readings do. Set pollutant=.")
        for table in self.others.values():
            _check_readings(table, stations.index, self.clock)
        others = {name: aligned(table) for name, table in self.others.items()}
        below = {k: aligned(v).where(others[k].notna()) for k, v in self.others_censored.items()}
        object.__setattr__(self, "others", others)
        object.__setattr__(self, "others_censored", below)
        if self.species is not None:
            species = self.species.reindex(date=days, station=stations.index.to_numpy(str))
            object.__setattr__(self, "species", species.transpose("date", "station", ...))

    @property
    def days(self) -> pd.DatetimeIndex:
        """The time of each row of `readings`. In an hourly network these are hours."""
        return pd.DatetimeIndex(self.readings.index)

    @property
    def clock(self) -> Clock:
        """The step and the time zone of the readings."""
        return Clock(self.step, self.timezone)

    def steps(self, times: Any) -> Any:
        """Return the row of `readings` that a time, or each of many, has or would have."""
        return self.clock.steps(self.days[0], times)

    @property
    def dated(self) -> bool:
        """Whether the readings have dates. A table of one value for each place has none."""
        return self.days[-1] != NO_DATE

    @property
    def sites(self) -> Sites:
        """The stations, days and weather, without the readings."""
        return Sites(self.stations, self.days, self.weather)

    @property
    def n_observations(self) -> int:
        """The number of readings of the first pollutant."""
        return int(np.isfinite(self.readings.to_numpy()).sum())

    @cached_property
    def plane(self) -> Plane:
        """The projection in which the network is mapped."""
        if self.kept_plane is not None:
            return self.kept_plane
        if self.flat:
            return Plane.flat(self.sites.coordinates, self.crs)
        return Plane.around(self.sites.coordinates, self.crs, keep=self.grid is not None)

    @cached_property
    def km(self) -> np.ndarray:
        """The stations' places on the map in km, with the shape (stations, 2)."""
        return self.plane.to_km(self.sites.coordinates)

    @cached_property
    def xyz(self) -> np.ndarray:
        """The places between which distances are measured, in km: (stations, 2 or 3)."""
        return self.plane.to_xyz(self.sites.coordinates)

    @property
    def of_air(self) -> bool:
        """Whether the readings are of air, in µg/m³. A table without dates need not be."""
        return self.dated or self.pollutant.startswith("PM")

    @property
    def title(self) -> str:
        """What titles call the network: its `place`, or else its `name`."""
        return self.place or self.name

    @cached_property
    def covariate_layers(self) -> dict[str, Layer]:
        """All gridded covariates as formulas see them, with `population` in residents a km²."""
        layers = {}
        for name, array in () if self.grid is None else self.grid.items():
            array = array.sortby(["x", "y"]).transpose(..., "y", "x")
            x, y, days = array["x"].to_numpy(), array["y"].to_numpy(), array.indexes.get("date")
            layers[str(name)] = Layer(array.to_numpy(), x, y, self.crs, "the data's grid", days)
        layers |= self.layers
        if "population" in self.layers:
            layers["population"] = self.layers["population"].density(self.plane)
        return layers

    @property
    def pollutants(self) -> dict[str, pd.DataFrame]:
        """The readings of each pollutant by name, starting with the one that is predicted."""
        return {self.pollutant: self.readings, **self.others}

    def of(self, pollutant: str) -> Self:
        """Return the network with another of its pollutants as the one that is predicted."""
        if pollutant == self.pollutant:
            return self
        readings, limits = self.pollutants, dict(self.others_censored)
        limits |= {} if self.censored is None else {self.pollutant: self.censored}
        return replace(
            self,
            pollutant=pollutant,
            readings=readings.pop(pollutant),
            censored=limits.pop(pollutant, None),
            others=readings,
            others_censored=limits,
            holdout=self.holdout and self.holdout.of(pollutant),
            later=self.later and self.later.of(pollutant),
        )

    def each_alone(self) -> list[Self]:
        """Return a network for each pollutant that has readings, at the stations that have it."""
        each = (replace(self.of(name), others={}, others_censored={}) for name in self.pollutants)
        return [
            x.select(x.stations.index[x.readings.count() > 0]) for x in each if x.n_observations
        ]

    def require_one_pollutant(self, task: str, remedy: str = "") -> None:
        """Raise an error that names the `task`, if the network holds several pollutants."""
        if self.others:
            raise InputError(
                f"{task} takes one pollutant, and the data hold {' and '.join(self.pollutants)}. "
                f"{remedy or 'Set'} data.pollutant={self.pollutant}."
            )

    def select(self, stations: Sequence[str] | pd.Index) -> Self:
        """Return a network of some of the stations.

        Args:
            stations: The names of the stations to keep, in the order that they are to have.

        Returns:
            The network of those stations, with all the days.
        """
        names = list(stations)
        others = {pollutant: table[names] for pollutant, table in self.others.items()}
        stations, readings = self.stations.loc[names], self.readings[names]
        return replace(self, stations=stations, readings=readings, others=others)

    def between(self, start: Any = None, end: Any = None) -> Self:
        """Return a network of some of the days.

        Args:
            start: The first day to keep, such as "2018-03-01". By default it is the network's
                first.
            end: The last day to keep, which is included. By default it is the network's last.

        Returns:
            The network of that period. The days after `end` are kept in its `later`, so that
                forecasts can be validated on them.

        Raises:
            InputError: The period has no readings.
        """
        first = None if start is None else pd.Timestamp(start)
        last = None if end is None else self.clock.last_of(end)
        readings = self.readings.loc[first:last]
        if not readings.notna().any(axis=None):
            raise InputError(
                f"{self.name} has no readings from {start or 'its start'} to {end or 'its end'}. "
                f"Set data.start and data.end within {self.days[0]:%Y-%m-%d} to "
                f"{self.days[-1]:%Y-%m-%d}."
            )
        holdout = self.holdout
        if holdout is not None:
            holdout = replace(holdout, readings=holdout.readings.reindex(readings.index))
        later = self.later
        if readings.index[-1] < self.days[-1]:
            rest = self.with_later().readings.loc[readings.index[-1] :].iloc[1:]
            later = replace(self.with_later(), readings=rest, changes=(), holdout=None, grid=None)
            later = replace(later, layers={}, zones={}, land=None, shore=None)
        return replace(self, readings=readings, holdout=holdout, later=later)

    def with_later(self) -> Self:
        """Return the network with its `later` days joined to the end."""
        if self.later is None:
            return self
        readings = pd.concat([self.readings, self.later.readings[self.stations.index]])
        weather = {k: pd.concat([v, self.later.weather[k]]) for k, v in self.weather.items()}
        limits = [part.censored for part in (self, self.later) if part.censored is not None]
        censored = pd.concat(limits) if limits else None
        others = {k: v.combine_first(self.later.others[k]) for k, v in self.others.items()}
        below = dict(self.others_censored)
        for name, table in self.later.others_censored.items():
            below[name] = below.get(name, table).combine_first(table)
        return replace(
            self,
            readings=readings,
            weather=weather,
            later=None,
            censored=censored,
            others={name: table[self.stations.index] for name, table in others.items()},
            others_censored=below,
        )

    def noting(self, what: str, number: int) -> Self:
        """Return the network with one more entry in `changes`, unless `number` is zero."""
        if not number:
            return self
        # `replace` would check and copy all the readings again.
        noted = copy(self)
        object.__setattr__(noted, "changes", (*self.changes, Change(what, int(number))))
        return noted

    def __repr__(self) -> str:
        period = f", {self.days[0]:%Y-%m-%d} to {self.days[-1]:%Y-%m-%d}" if self.dated else ""
        kind = f"hourly {self.pollutant}" if self.clock.hourly else self.pollutant
        held = counted(self.n_observations, f"{kind} reading")
        held += "".join(f", {x.count().sum():,} of {name}" for name, x in self.others.items())
        if self.species is not None:
            values = self.species["value"]
            held = f"{int(values.count()):,} readings of {values.sizes['species']} species"
        return (
            f"{self.name}{' (simulated)' if self.simulated else ''}: {held} "
            f"at {counted(len(self.stations), 'station')}{period}"
        )


def _check_stations(stations: pd.DataFrame) -> None:
    if stations.index.has_duplicates:
        twice = stations.index[stations.index.duplicated()].unique()
        raise InputError(f"Stations listed twice: {some(twice)}. Give each one row.")
    columns = coordinate_columns(stations)
    if not set(columns) <= set(stations.columns):
        raise InputError("The stations have no coordinates. Give them lon and lat, or x and y.")
    unplaced = ~np.isfinite(stations[columns].to_numpy(float)).all(axis=1)
    if unplaced.any():
        raise InputError(
            f"Stations without coordinates: {some(stations.index[unplaced])}. "
            "Add them, or leave those stations out."
        )


def _check_readings(readings: pd.DataFrame, stations: pd.Index, clock: Clock) -> None:
    dates = readings.index
    if not isinstance(dates, pd.DatetimeIndex) or readings.empty:
        raise InputError("Readings need a row for each date (a DatetimeIndex), and one at least.")
    if dates.has_duplicates or dates.tz is not None or (dates != dates.floor(clock.length)).any():
        raise InputError(
            "Hourly readings need one row an hour, on the hour, in standard time with no time "
            "zone. Name the zone in timezone=."
            if clock.hourly
            else "Readings need one row a day, with no time of day and no time zone. For hourly "
            'ones, give step="hour".'
        )
    unknown = readings.columns.map(str).difference(stations)
    if len(unknown):
        raise InputError(f"Readings name stations that are not listed: {some(unknown)}. Add them.")
