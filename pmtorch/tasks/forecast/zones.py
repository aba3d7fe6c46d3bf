"""A forecast by zone and day.

Every figure is a weighted sum or an extreme of the places' own means and chances. It is therefore
exact however strongly the places go together, and needs no joint draws.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from pmtorch.core.errors import some
from pmtorch.core.network import WHOLE
from pmtorch.tasks.exploration import zone_members
from pmtorch.tasks.forecast.indices import Bands
from pmtorch.tasks.grids import Grid
from pmtorch.tasks.pieces import Pieces, cut_cells
from pmtorch.tasks.places import at_stations
from pmtorch.tasks.prediction import Prediction, predicted
from pmtorch.tasks.prediction_options import PredictOptions
from pmtorch.tasks.runs.run import Run
from pmtorch.tasks.zones import Zones

RESIDENTS, AREA, STATIONS, POINTS = "residents", "area", "stations", "points"
COLUMNS = [
    "zone",
    "date",
    "basis",
    "mean",
    "band",
    "highest",
    "highest_band",
    "p_exceed",
    "p_exceed_highest",
    "residents",
    "residents_likely_above",
    "residents_expected_above",
    "residents_left_out",
    "places",
    "places_likely_above",
]
# Beyond so many days or hours, a map's cells are not cut, as that costs as much as a finer map.
MOST_STEPS_IN_PIECES = 48
MOST_POINTS_NAMED = 200


class Weighted(NamedTuple):
    """Places' predictions, place by place, and each zone's `weights` [zones, places] in them."""

    basis: str
    zones: list[str]
    weights: csr_array
    table: pd.DataFrame


def by_zone(
    run: Run, options: PredictOptions, prediction: Prediction, bands: Bands | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row for each zone and time, those of the whole first, and notes on them."""
    assert prediction.request is not None
    request, notes = prediction.request, list[str]()
    if request.at_points:
        parts = [summed(_of_points(prediction), request.asked)]
    elif request.grid is None:
        parts = [_of_stations(prediction, prediction.by_place, notes)]
    else:
        parts = [_of_map(run, options, prediction, request.grid, notes)]
        if not request.network.zones and zone_members(request.model.network):
            sites = at_stations(request.model, request.days).sites
            at = predicted(run, request, sites, options.draws, prediction.threshold, "stations")
            rows = _of_stations(prediction, at, notes)
            parts.append(rows[rows["zone"] != WHOLE])
    table = pd.concat(parts, ignore_index=True)
    if bands:
        table["band"] = bands.named(table["mean"])
        table["highest_band"] = bands.named(table["highest"])
    return table.reindex(columns=COLUMNS), notes


def summed(places: Weighted, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each zone's figures. A zone with no weight in any place has none."""
    mean = places.table["mean"].to_numpy(float).reshape(-1, len(times))
    chance = places.table["p_exceed"].to_numpy(float).reshape(-1, len(times))
    likely = np.where(np.isnan(chance), np.nan, chance > 0.5)
    frames = []
    for number, zone in enumerate(places.zones):
        weights = places.weights[[number]].toarray()[0]
        own = np.flatnonzero(weights > 0)
        frame = pd.DataFrame({"zone": zone, "date": times, "basis": places.basis})
        if len(own):
            weights = weights[own]
            frame["mean"] = weights @ mean[own] / weights.sum()
            frame["highest"] = mean[own].max(0)
            frame["p_exceed"] = weights @ chance[own] / weights.sum()
            frame["p_exceed_highest"] = chance[own].max(0)
            if places.basis == RESIDENTS:
                frame["residents_likely_above"] = weights @ likely[own]
                frame["residents_expected_above"] = weights @ chance[own]
            elif places.basis != AREA:
                frame["places"] = len(own)
                frame["places_likely_above"] = likely[own].sum(0)
        frames.append(frame)
    return pd.concat(frames, ignore_index=True).reindex(columns=COLUMNS)


def _of_points(prediction: Prediction) -> Weighted:
    """Weigh all the points together, and then each of a few alone, under its own name."""
    assert prediction.rows is not None
    rows = prediction.rows
    count = len(rows.sites.table)
    weights = np.ones((1, count))
    if count > MOST_POINTS_NAMED:
        return Weighted(POINTS, [WHOLE], csr_array(weights), prediction.by_place)
    own = rows.own.iloc[np.unique(rows.place, return_index=True)[1]]
    texts = (column.astype(str) for _, column in own.select_dtypes(exclude="number").items())
    telling = (x.tolist() for x in texts if x.nunique() == count and WHOLE not in set(x))
    names = next(telling, [f"point {number + 1}" for number in range(count)])
    weights = csr_array(np.vstack([weights, np.eye(count)]))
    return Weighted(POINTS, [WHOLE, *names], weights, prediction.by_place)


def _of_stations(prediction: Prediction, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    assert prediction.request is not None
    network = prediction.request.model.network
    names = network.stations.index
    members = zone_members(network)
    if WHOLE in members:  # a column of the stations may well call a zone so
        members[f"zone {WHOLE}"] = members.pop(WHOLE)
    members = {WHOLE: names} | members
    if empty := [name for name in network.zones if name not in members]:
        notes.append(
            f"These zones have no station, and so no row: {some(empty)}. A map gives them one: "
            "add grid=default."
        )
    weights = csr_array(np.array([names.isin(own) for own in members.values()], float))
    return summed(Weighted(STATIONS, list(members), weights, table), prediction.request.asked)


def _of_map(
    run: Run, options: PredictOptions, prediction: Prediction, grid: Grid, notes: list[str]
) -> pd.DataFrame:
    assert prediction.request is not None
    request = prediction.request
    zones = Zones(grid)
    notes += zones.notes
    if request.averaged or len(request.days) > MOST_STEPS_IN_PIECES:
        pieces = Pieces(grid, grid.sites, np.arange(len(grid.supported)), grid.supported)
        notes.append("The zones' figures are of whole cells, so large cells understate the towns.")
    else:
        whole = [own[0] for own in zones.points.values()]
        pieces = cut_cells(grid, options.surroundings(request.model), whole)
    table = prediction.by_place
    if pieces.points is not None:
        table = predicted(run, request, pieces.sites, options.draws, prediction.threshold, "cells")
    if grid.assumed:
        table = table.assign(p_exceed=np.nan)
        notes.append("Without relief, no chance and no residents above the limit are quoted.")
    amounts = zones.shared_among(pieces.piece_of, len(pieces.cell))
    basis = RESIDENTS if RESIDENTS in amounts else AREA
    weights = csr_array(amounts.get(RESIDENTS, amounts["area_km2"]).multiply(pieces.supported))
    rows = summed(Weighted(basis, list(zones.shapes), weights, table), request.asked)
    if basis == RESIDENTS:
        totals = zones.totals[RESIDENTS]
        left_out = (totals - weights.sum(axis=1)).round(6).clip(0)
        rows["residents"] = np.repeat(totals, len(request.asked))
        rows["residents_left_out"] = np.repeat(left_out, len(request.asked))
    return rows
