"""Predictions at points, on a grid, and days ahead."""

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, PositiveFloat

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network, Sites
from pmtorch.core.settings import Day
from pmtorch.core.weather import with_daily_layers
from pmtorch.models.base import ReadingModel
from pmtorch.tasks.grids import Grid, GridOptions, make_grid
from pmtorch.tasks.places import (
    Rows,
    WeatherSource,
    at_points,
    at_stations,
    distinct_places,
    every_day,
)
from pmtorch.tasks.predictive import predictive, undated
from pmtorch.tasks.runs.cf import labelled_maps
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.scoring.limits import Limits, daily_limit

MAP_CELLS = 10_000
MOST_ROWS = 50_000_000
FARTHEST_DAYS = 3660


class PredictOptions(GridOptions):
    limits: Limits
    points: Any
    horizon: int | None = Field(gt=0, le=366)
    date: Day | None
    start: Day | None
    end: Day | None
    threshold: PositiveFloat | None
    update: Any
    weather: WeatherSource


@dataclass
class Prediction:
    table: pd.DataFrame
    network: Network  # with any update
    threshold: float | None = None
    maps: xr.Dataset | None = None
    rows: Rows | None = None  # None for a model's own kind of table
    notes: list[str] = field(default_factory=list)
    grid: Grid | None = None

    @property
    def cautions(self) -> tuple[str, ...]:
        return self.rows.cautions if self.rows else ()


def predict(run: Run, options: PredictOptions) -> Prediction:
    mapped = options.grid is not None or options.cell_km is not None
    if mapped and options.points is not None:
        raise InputError("Give points= or a grid, not both.")
    own = plain = None
    if options.points is not None:
        from pmtorch.io.places.points import read_points

        own, plain = read_points(options.points, run.model.network)
    if not isinstance(run.model, ReadingModel):
        return _own_kind(run, options, own, plain)
    if not (mapped or plain is not None or options.horizon or options.date or options.start):
        raise InputError("Say what to predict: points=FILE, grid=default, cell_km=4 or horizon=7.")

    network, notes = _updated(run.model.network, options.update)
    days = _days(network, options, plain, mapped)
    model = _reaching(run.model, network, run.network, days, notes)
    grid = make_grid(model, options, days, MAP_CELLS) if mapped else None
    if grid:
        _require_room(len(grid.sites.table), days)
        rows = every_day(grid.sites, grid.coordinates, grid.notes)
    elif own is not None and plain is not None:
        _require_room(1 if "date" in plain else len(plain), days)
        rows = at_points(options.surroundings(model, "point"), own, plain, days, options.weather)
    else:
        rows = at_stations(model, days)

    threshold = options.threshold or daily_limit(options.limits, network.pollutant)
    table = predictive(model, run.support, rows.sites, noise=not mapped, threshold=threshold)
    maps = None
    if grid:
        table["supported"] = np.repeat(grid.supported, len(days))
        maps = labelled_maps(grid.dataset(table, days.rename("date")), network, threshold=threshold)
    table = table.iloc[rows.place * len(days) + rows.day].reset_index(drop=True)
    table.insert(0, "date", days[rows.day])
    if (lacking := table["mean"].isna()).any():
        raise InputError(
            f"{lacking.sum():,} predictions have no value, the first on "
            f"{table['date'][lacking].iloc[0]:%Y-%m-%d}. A covariate is missing there, or has no "
            "log. Check the covariates of those places and days."
        )
    table = _beside(rows.own, undated(table, network))
    return Prediction(table, network, threshold, maps, rows, notes + rows.notes, grid)


def _beside(own: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The points' own columns first. One that has a result's name is kept under a longer one."""
    own = own.drop(columns="date", errors="ignore") if "date" in table else own
    renamed = own.rename(columns={name: f"{name}_given" for name in table.columns})
    return pd.concat([renamed.reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _own_kind(
    run: Run, options: GridOptions, own: pd.DataFrame | None, plain: pd.DataFrame | None
) -> Prediction:
    if own is None or plain is None:
        raise InputError(f"model={run.name} predicts at places that you name. Give points=FILE.")
    places, _ = distinct_places(
        options.surroundings(run.model, "point"), plain.drop(columns="date", errors="ignore")
    )
    table = cast(Any, run.model).predict(run.draws, Sites(places, run.network.days))
    return Prediction(_beside(own.iloc[table["place"]], table.drop(columns="place")), run.network)


def _updated(network: Network, update: Any) -> tuple[Network, list[str]]:
    if update is None:
        return network, []
    from pmtorch.io.readings.update import read_update

    updated = read_update(update, network)
    changes = [f"{what}: {number:,}" for what, number in updated.changes[len(network.changes) :]]
    return updated, [f"Updated without a refit of the hyperparameters ({'; '.join(changes)})."]


def last_reading(network: Network) -> pd.Timestamp:
    return network.readings.dropna(how="all").index[-1]


def _days(
    network: Network, options: PredictOptions, plain: pd.DataFrame | None, mapped: bool
) -> pd.DatetimeIndex:
    dates = plain["date"] if plain is not None and "date" in plain else None
    ways = {
        "horizon=": options.horizon,
        "date=": options.date,
        "start= and end=": options.start or options.end,
        "dates in the points file": dates,
    }
    used = [way for way, value in ways.items() if value is not None]
    if len(used) > 1:
        raise InputError(f"The days are given twice: by {' and by '.join(used)}. Keep one.")
    if used and not network.dated:
        raise InputError(f"This run has no dates. Leave out {used[0]}")
    first, last = network.days[0], network.days[-1]
    if options.horizon:
        first, last = (last_reading(network) + pd.Timedelta(days=n) for n in (1, options.horizon))
    elif dates is not None:
        first, last = dates.min(), dates.max()
    elif used:
        first, last = options.date or options.start or first, options.date or options.end or last
    elif mapped:
        first = last = last_reading(network)
    first, last = pd.Timestamp(first), pd.Timestamp(last)
    if first > last:
        raise InputError(
            f"start={first:%Y-%m-%d} is after end={last:%Y-%m-%d}. Give both, in order."
        )
    if max((network.days[0] - first).days, (last - network.days[-1]).days) > FARTHEST_DAYS:
        raise InputError(
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d} is far from {network}. Check the dates."
        )
    return pd.date_range(first, last).as_unit("ns")


def _reaching(
    model: ReadingModel, network: Network, loaded: Network, days: pd.DatetimeIndex, notes: list[str]
) -> ReadingModel:
    """The model on `network`, lengthened with empty days until it covers `days`."""
    if days[0] < network.days[0] or days[-1] > network.days[-1]:
        span = pd.date_range(min(days[0], network.days[0]), max(days[-1], network.days[-1]))
        weather = dict(network.weather)
        if loaded.later is not None and model.needs.weather and span[-1] > network.days[-1]:
            weather = {k: v.combine_first(loaded.later.weather[k]) for k, v in weather.items()}
            notes.append(
                "The days ahead use the weather that the data set recorded for them: a perfect "
                "weather forecast. Their readings are not used."
            )
        network = replace(network, readings=network.readings.reindex(span), weather=weather)
    return model if network is model.network else model.given(with_daily_layers(network))


def _require_room(places: int, days: pd.DatetimeIndex) -> None:
    if (rows := np.int64(places) * len(days)) > MOST_ROWS:
        raise InputError(
            f"{places:,} places on {len(days):,} days make {rows:,} predictions; the limit is "
            f"{MOST_ROWS:,}. Ask for fewer days (date=, or start= and end=), or fewer places."
        )
