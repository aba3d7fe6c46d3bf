"""A prediction as Python gets it, in a plain table or maps; and the way back, to draw it.

All that a figure needs beyond the run is in the numbers and their `attrs`. So a user may select
some days or places first, and nothing large is kept for a figure that is never asked for.
"""

import json
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from pmtorch.core.days import by_day
from pmtorch.core.errors import InputError
from pmtorch.core.instruments import references
from pmtorch.core.network import NO_DATE, Network, Sites, coordinate_columns
from pmtorch.io.layers.joining import with_relief
from pmtorch.io.places.points import read_points
from pmtorch.tasks.extent import region
from pmtorch.tasks.forecast.indices import Bands
from pmtorch.tasks.grids import Grid, owners
from pmtorch.tasks.places import Rows
from pmtorch.tasks.prediction import Prediction
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.run import Run

DRAWN_COLUMNS = ("date", "mean", "q2.5", "q50", "q97.5")
DRAWN_MAPS = ("date", "x", "y", "mean", "sd", "supported")


class Returned(NamedTuple):
    """As much of a prediction as its figures read.

    later: the run's readings after the fit, which show what happened.
    bands: those of the index in which a forecast's map is coloured.
    """

    prediction: Prediction
    later: Network | None
    bands: Bands | None


def attributes(run: Run, options: PredictOptions, prediction: Prediction) -> dict[str, Any]:
    """Return the `attrs` of a prediction, in types that a NetCDF or Parquet file can hold."""
    found: dict[str, Any] = {
        "notes": " ".join([*prediction.warnings, *prediction.notes]),
        "warnings": "\n".join(prediction.warnings),
        "pollutant": run.network.pollutant,
        "step": prediction.network.step,
    }
    if prediction.threshold:
        found["threshold"] = prediction.threshold
    if prediction.grid and prediction.grid.assumed:
        found["assumed"] = prediction.grid.assumed
    if prediction.grid and prediction.is_forecast:
        with suppress(InputError):  # an index that lacks the pollutant spoils none of the numbers
            if bands := options.bands(run.network):
                found["bands"] = json.dumps(bands)
    return found


def restored(run: Run, answer: pd.DataFrame | xr.Dataset) -> Returned:
    """Return what the figures need, from all or part of what `predict` returned.

    Of maps at several times, only the most polluted is kept.
    """
    _require_prediction(answer)
    run = run.of(answer.attrs["pollutant"])
    fitted = run.reading_model("The figure of a prediction").whole_network
    is_averaged = answer.attrs["step"] != fitted.step
    network = references(by_day(fitted) if is_averaged else fitted)
    threshold = answer.attrs.get("threshold") if "p_exceed" in answer else None
    prediction = Prediction(pd.DataFrame(), network, threshold, averaged=is_averaged)
    if isinstance(answer, xr.Dataset):
        prediction.maps = _most_polluted(answer)
        prediction.grid = _grid(prediction.maps, with_relief(fitted))
    else:
        prediction.table = answer.reset_index(drop=True)
        prediction.rows = _rows(prediction.table, fitted)
    bands = Bands(*json.loads(answer.attrs["bands"])) if "bands" in answer.attrs else None
    later = run.network.later
    return Returned(prediction, by_day(later) if later and is_averaged else later, bands)


def _require_prediction(answer: pd.DataFrame | xr.Dataset) -> None:
    needed = DRAWN_MAPS if isinstance(answer, xr.Dataset) else DRAWN_COLUMNS
    lacking = [name for name in needed if name not in answer]
    lacking += [f"attrs['{name}']" for name in ("pollutant", "step") if name not in answer.attrs]
    if isinstance(answer, pd.DataFrame) and "zone" in answer and "band" in answer:
        raise InputError("A table by zone has no figure. Predict without by_zone, and plot that.")
    if isinstance(answer, xr.Dataset) and "date" in lacking:
        raise InputError(
            "These maps have no date, as after maps.mean('date'). An average of days' maps has the "
            "wrong sd and chances. For the mean of a period, use result.assess(start=..., "
            "end=...).plot(). For one day, use maps.sel(date=...)."
        )
    if lacking:
        raise InputError(
            f"This cannot be drawn as a prediction of readings, as it lacks {', '.join(lacking)}. "
            "Give what predict returned, or a selection of its rows or dates."
        )
    if not answer["mean"].size:
        raise InputError("This prediction is empty. Select some of its places and dates.")


def _most_polluted(maps: xr.Dataset) -> xr.Dataset:
    if min(maps.sizes.get(axis, 0) for axis in "xy") < 2:
        raise InputError("A map needs two cells or more each way. Select a larger part of it.")
    if "date" not in maps.dims:
        maps = maps.expand_dims("date")
    # One time at once, as a map in tiles may be far larger than the memory.
    levels = pd.Series([float(level.mean()) for level in maps["mean"].transpose("date", ...)])
    if levels.isna().all():
        raise InputError("Every cell of this map is blank. Select a part that has values.")
    worst = maps.isel(date=[levels.idxmax()])
    return worst.sortby(["x", "y"]).transpose("date", "y", "x").load()


def _grid(maps: xr.Dataset, network: Network) -> Grid:
    """Return the cells of a map of one time."""
    if maps.attrs.get("crs", network.plane.crs) != network.plane.crs:
        raise InputError("This map is of another network. Plot it with the result that made it.")
    shape = region(network)
    x = maps["x"].to_numpy()
    y = maps["y"].to_numpy()
    km = np.stack(np.meshgrid(x, y), -1) * network.plane.km_per_unit
    within = shapely.contains_xy(shape, km[..., 0], km[..., 1])
    inside = maps["mean"][0].notnull().to_numpy()
    unknown = within & ~inside
    unknown[unknown] = _is_off_the_layers(network, km[unknown])
    owner = owners(within | inside, inside, unknown)
    places = pd.DataFrame(
        network.plane.from_km(km[inside]), columns=coordinate_columns(network.stations)
    )
    sites = Sites(places, pd.DatetimeIndex(maps.indexes["date"]))
    supported = maps["supported"][0].to_numpy()[inside] == 1
    assumed = maps.attrs.get("assumed")
    return Grid(network, shape, x, y, inside, owner, sites, supported, assumed, [])


def _is_off_the_layers(network: Network, km: np.ndarray) -> np.ndarray:
    """Say which blank squares lack a lasting layer. Any other was left blank on purpose."""
    is_off = np.zeros(len(km), bool)
    for layer in network.covariate_layers.values():
        if len(km) and layer.days is None:
            is_off |= np.isnan(layer.at(network.plane.from_km(km), network.crs))
    return is_off


def _rows(table: pd.DataFrame, network: Network) -> Rows:
    """Return the place and time of each row. The points' own columns stand before the date."""
    own = table.iloc[:, : list(table).index("date")]
    if own.empty:
        raise InputError(
            "This prediction names no places. Keep its stations or coordinates, before its date."
        )
    plain = read_points(own, network)[1]
    keys = [name for name in ("station", *coordinate_columns(network.stations)) if name in plain]
    place = plain.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    places = plain[keys].drop_duplicates().reset_index(drop=True)
    if "station" in places:
        places = places.set_index("station")
    day, days = pd.factorize(table["date"].fillna(NO_DATE), sort=True)
    return Rows(Sites(places, pd.DatetimeIndex(days)), own, place, day, [])
