"""Predictions at points, on a grid, and days ahead."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pmtorch.core.clock import Clock
from pmtorch.core.days import by_day
from pmtorch.core.errors import InputError
from pmtorch.core.instruments import references
from pmtorch.core.network import Network, Sites
from pmtorch.core.weather import with_daily_layers
from pmtorch.models.base import ReadingModel
from pmtorch.models.protocols import PredictsOwnTable
from pmtorch.tasks import trust
from pmtorch.tasks.daily_means import predicted_days
from pmtorch.tasks.grids import Grid
from pmtorch.tasks.periods import clock_asked, is_forecast, times_asked
from pmtorch.tasks.places import (
    Rows,
    at_points,
    at_stations,
    distinct_places,
    every_day,
)
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.predictive import predictive, undated
from pmtorch.tasks.runs.cf import labelled_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.updating import take_update

MOST_ROWS = 50_000_000
BY_ZONE = "by_zone=True sums up a forecast. Give horizon=3, for instance."

Places = Literal["cells", "points", "stations"]


class Overall(NamedTuple):
    """What is said of a whole map.

    supported: of each cell.
    levels: `trust.levels_by_time` of the supported cells, or of all if none is.
    """

    supported: np.ndarray
    levels: pd.DataFrame


@dataclass
class Prediction:
    """Of a map in tiles, all but `overall` and the remarks are of the cells that its page shows."""

    table: pd.DataFrame
    network: Network  # its references, with any update
    threshold: float | None = None
    maps: xr.Dataset | None = None
    rows: Rows | None = None  # None for a model's own kind of table
    notes: list[str] = field(default_factory=list)
    grid: Grid | None = None
    averaged: bool = False  # whether these are daily means of an hourly run
    warnings: list[str] = field(default_factory=list)  # where it cannot be trusted
    request: "Request | None" = None
    is_forecast: bool = False
    overall: Overall | None = None
    in_tiles: bool = False  # whether it was made so, and its numbers are written already
    whole: xr.Dataset | None = None  # the map of those tiles, if there is no folder to keep it

    @property
    def by_place(self) -> pd.DataFrame:
        """Its means and chances, place by place, where every place has every time."""
        assert self.rows is not None
        return self.table.iloc[np.lexsort([self.rows.day, self.rows.place])]


@dataclass(frozen=True)
class Scope:
    """The times that are asked for, and the model that reaches them."""

    model: ReadingModel
    network: Network  # with any update
    given: Network | None  # what the run's model was given for that, if anything
    clock: Clock
    asked: pd.DatetimeIndex  # in the steps of that clock
    days: pd.DatetimeIndex  # in the run's own steps
    notes: list[str]
    warnings: list[str]

    @property
    def averaged(self) -> bool:
        """Whether daily means are asked of an hourly run."""
        return self.clock != self.network.clock

    def threshold(self, options: PredictOptions) -> float | None:
        has_limit = not (self.clock.hourly or trust.of_unit(self.network))
        limit = options.daily_limit(self.network.pollutant) if has_limit else None
        return options.threshold or limit

    def at(self, rows: Rows, grid: Grid | None = None, at_points: bool = False) -> "Request":
        scope = replace(self, warnings=[*self.warnings, *rows.cautions])
        return Request(**vars(scope), rows=rows, grid=grid, at_points=at_points)

    def on(self, grid: Grid) -> "Request":
        return self.at(every_day(grid.sites, grid.coordinates, grid.notes), grid)


@dataclass(frozen=True)
class Request(Scope):
    """A scope, with the places that are asked for."""

    rows: Rows
    grid: Grid | None
    at_points: bool


def _points(network: Network, options: PredictOptions) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Return the points' own columns, and the plain ones that a model understands."""
    if options.points is None:
        return None
    from pmtorch.io.places.points import read_points

    return read_points(options.points, network)


def scope_of(
    run: Run, options: PredictOptions
) -> tuple[Scope, tuple[pd.DataFrame, pd.DataFrame] | None]:
    """Return the scope, and the points that it was read from, if any."""
    fitted = run.reading_model("Prediction")
    mapped = options.mapped
    has_points = options.points is not None
    if not (mapped or has_points or options.horizon or options.date or options.start):
        raise InputError("Say what to predict: points=FILE, grid=default, cell_km=4 or horizon=7.")
    network, notes, faults = take_update(run, options)
    points = _points(network, options)
    plain = points[1] if points else None
    clock = clock_asked(network, options, plain, mapped)
    asked = times_asked(network, options, plain, mapped, clock)
    days = network.clock.span(asked[0], asked[-1] + clock.length - network.clock.length)
    if options.by_zone and not is_forecast(network, options, days):
        raise InputError(BY_ZONE)
    given = _reaching(fitted, network, run.network, days, notes)
    model = fitted if given is None else fitted.given(given)
    return Scope(model, network, given, clock, asked, days, notes, faults), points


def request(run: Run, options: PredictOptions) -> Request:
    """Return what is asked at points, or else at the stations."""
    scope, points = scope_of(run, options)
    if points is None:
        return scope.at(at_stations(scope.model, scope.days))
    own, plain = points
    _require_room(1 if "date" in plain else len(plain), scope.days)
    if scope.averaged and "date" in plain:
        own, plain = _each_hour(own, plain)
    around = options.surroundings(scope.model, "point")
    return scope.at(at_points(around, own, plain, scope.days, options.weather), at_points=True)


def predict(run: Run, options: PredictOptions) -> Prediction:
    """Predict at points or at the stations. Maps are in tasks/tiles/maps.py."""
    if isinstance(run.model, PredictsOwnTable):
        return _own_kind(run, run.model, options)
    wanted = request(run, options)
    places: Places = "points" if wanted.at_points else "stations"
    threshold = wanted.threshold(options)
    table = predicted(run, wanted, wanted.rows.sites, options.draws, threshold, places)
    return finished(run, options, wanted, table)


def require_values(means: pd.Series, times: pd.DatetimeIndex, clock: Clock) -> None:
    """Refuse predictions without a value. `times` are those of the `means`."""
    if (lacking := means.isna().to_numpy()).any():
        raise InputError(
            f"At least {lacking.sum():,} predictions have no value, as on "
            f"{clock.text(times[lacking][0])}. A covariate is missing there, or has no log. Check "
            "the covariates of those places and days."
        )


def finished(
    run: Run,
    options: PredictOptions,
    wanted: Request,
    table: pd.DataFrame,
    overall: Overall | None = None,
) -> Prediction:
    """Add the dates, notes and warnings to a table with a row for each site and time asked for.

    If the sites are only some of a map's cells, `overall` speaks for all of them.
    """
    network = by_day(wanted.network) if wanted.averaged else wanted.network
    rows = _by_day(wanted.rows, wanted.asked) if wanted.averaged else wanted.rows
    times = wanted.asked
    grid = wanted.grid
    threshold = wanted.threshold(options)
    maps = None
    if grid:
        maps = grid.dataset(table, times.rename("date"))
        maps = labelled_maps(maps, network, threshold=threshold)
    table = table.iloc[rows.place * len(times) + rows.day].reset_index(drop=True)
    table.insert(0, "date", times[rows.day])
    require_values(table["mean"], times[rows.day], wanted.clock)

    warnings = [*trust.of_run(run), *wanted.warnings]
    is_ahead = is_forecast(wanted.network, options, wanted.days)
    if is_ahead:
        warnings += trust.of_origin(wanted.network, pd.Timestamp.today().normalize())
    maps_days = wanted.model.traits.maps_days
    if grid:
        if overall is None:
            quoted = table[table["supported"]] if grid.supported.any() else table
            overall = Overall(grid.supported, trust.levels_by_time(quoted))
        warnings += trust.of_map(overall.supported)
        if overall.supported.any():
            warnings += trust.of_levels(network, overall.levels, True, maps_days)
    elif wanted.at_points:
        warnings += trust.of_prediction(network, table, False, maps_days)
    else:
        named = table.assign(station=rows.own["station"].to_numpy())
        warnings += trust.of_prediction(network, named, False, maps_days)

    network = references(network)
    return Prediction(
        table=_beside(rows.own, undated(table, network)),
        network=network,
        threshold=threshold,
        maps=maps,
        rows=rows,
        notes=[*wanted.notes, *_notes_on_time(wanted, options.draws), *rows.notes],
        grid=grid,
        averaged=wanted.averaged,
        warnings=warnings,
        request=wanted,
        is_forecast=is_ahead,
        overall=overall,
    )


def _notes_on_time(wanted: Request, draws: int) -> list[str]:
    if not wanted.averaged:
        return [wanted.clock.note] if wanted.clock.hourly else []
    note = (
        f"These are daily means, from {draws:,} joint draws of each day's hours, a reading's noise "
        "included."
    )
    if not (wanted.grid or wanted.at_points):
        note += " Hours that were read count as read."
    return [note]


def predicted(
    run: Run, wanted: Scope, sites: Sites, draws: int, threshold: float | None, places: Places
) -> pd.DataFrame:
    """Return a row for each site and time asked for. Only cells are without a reading's noise."""
    model = wanted.model
    if not wanted.averaged:
        return predictive(model, run.support, sites, noise=places != "cells", threshold=threshold)
    known = model.network.readings.loc[wanted.days] if places == "stations" else None
    return predicted_days(model, run.support, sites, draws, threshold, known)


def _each_hour(own: pd.DataFrame, plain: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each dated point, once for each hour of its day."""
    row, hour = np.divmod(np.arange(24 * len(plain)), 24)
    own, plain = (table.iloc[row].reset_index(drop=True) for table in (own, plain))
    return own, plain.assign(date=plain["date"].dt.normalize() + pd.to_timedelta(hour, "h"))


def _by_day(rows: Rows, days: pd.DatetimeIndex) -> Rows:
    """Of rows that come in whole days of hours, one for each day."""
    sites, own = Sites(rows.sites.table, days), rows.own.iloc[::24]
    return rows._replace(sites=sites, own=own, place=rows.place[::24], day=rows.day[::24] // 24)


def _beside(own: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The points' own columns first. One that has a result's name is kept under a longer one."""
    own = own.drop(columns="date", errors="ignore") if "date" in table else own
    renamed = own.rename(columns={name: f"{name}_given" for name in table.columns})
    return pd.concat([renamed.reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _own_kind(run: Run, model: PredictsOwnTable, options: PredictOptions) -> Prediction:
    if options.by_zone:
        raise InputError(BY_ZONE)
    own, plain = _points(run.model.whole_network, options) or (None, None)
    if own is None or plain is None:
        raise InputError(f"model={run.name} predicts at places that you name. Give points=FILE.")
    places, _ = distinct_places(
        options.surroundings(run.model, "point"), plain.drop(columns="date", errors="ignore")
    )
    table = model.predict(run.draws, Sites(places, run.network.days))
    table = _beside(own.iloc[table["place"]], table.drop(columns="place"))
    return Prediction(table, run.network, warnings=trust.of_run(run))


def _reaching(
    model: ReadingModel, network: Network, loaded: Network, days: pd.DatetimeIndex, notes: list[str]
) -> Network | None:
    """Return `network`, lengthened until it covers `days`; or None if the model has it already."""
    if days[0] < network.days[0] or days[-1] > network.days[-1]:
        span = network.clock.span(min(days[0], network.days[0]), max(days[-1], network.days[-1]))
        weather = dict(network.weather)
        if loaded.later is not None and model.needs.weather and span[-1] > network.days[-1]:
            weather = {k: v.combine_first(loaded.later.weather[k]) for k, v in weather.items()}
            notes.append(
                "The days ahead use the weather that the data set recorded for them: a perfect "
                "weather forecast. Their readings are not used."
            )
        network = replace(network, readings=network.readings.reindex(span), weather=weather)
    return None if network is model.whole_network else with_daily_layers(network)


def _require_room(places: int, days: pd.DatetimeIndex) -> None:
    if (rows := np.int64(places) * len(days)) > MOST_ROWS:
        raise InputError(
            f"{places:,} places on {len(days):,} dates make {rows:,} predictions; the limit is "
            f"{MOST_ROWS:,}. Ask for fewer days (date=, or start= and end=), or fewer places."
        )
