"""What a fit has to say of how its latent components share the variance out."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.errors import counted, some
from pmtorch.models.base import Draws, Findings
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.working import EPISODE_WEIGHT, least_weights
from pmtorch.parts.components import CommonSeries, Field, SpatialField, StationEffect
from pmtorch.spatial.variogram import spacing

NEGLIGIBLE_CORRELATION = 0.1
INDEPENDENT_CORRELATION = 0.05
MOST_OF_THE_VARIANCE = 10
DISCOUNTED = 0.1


def findings(problem: Problem, typical: Draws) -> Findings:
    """`typical` holds the posterior medians."""
    latent, found = problem.parts.latent, Findings()
    fields = [field for field in latent.fields if field.ar is not None]
    if fields and len(problem.data.network.xyz) > 1:
        found.warnings += _without_structure(problem, fields, typical)
        if not any(isinstance(component.plain, StationEffect) for component in latent.lasting):
            found.warnings += _standing_in(problem, fields, typical)
    alone = latent.lasting[0] if len(latent.lasting) == 1 and not latent.daily else None
    if isinstance(alone, Field) and alone.is_local and min(problem.data.network.readings.shape) > 1:
        positions = problem.data.network.xyz
        if alone.unit != "km":
            positions = alone.geometry.plain(problem.data.stations).numpy()
        shared = float(
            alone.correlation(typical, problem.data.observations.tensor([spacing(positions)]))
        )
        if shared < INDEPENDENT_CORRELATION:
            found.notes.append(
                "The lasting field's range is so short that the station effects are in effect "
                f"independent: a station and its nearest neighbour typically correlate at "
                f"{shared:.2f}. For maps, fit model=spacetime."
            )
    if (censored := problem.data.network.censored) is not None:
        how = (
            "count as lying anywhere below it"
            if problem.parts.noise.censored
            else "count as their floor in this model; model=spacetime treats them as censored"
        )
        found.notes.append(f"Readings below a limit, {censored.count().sum():,} in all, {how}.")
    if problem.parts.noise.heavy_tailed and problem.working:
        found += _discounted(problem, problem.working.factor)
        if held := int((least_weights(problem) == EPISODE_WEIGHT).sum()):
            found.notes.append(
                f"The fit is held to {counted(held, 'reading')} in and around episodes that "
                "neighbours share. That widens its variances beyond those of plain Student noise."
            )
    if "population_intercept" in typical:
        found.notes.append(
            "beta[intercept] is the level of these very stations, so its sd leaves out their "
            "effects' share. population_intercept is the usual one, for stations like them."
        )
    return found


def _discounted(problem: Problem, weights: Tensor) -> Findings:
    """List the readings that Student noise all but ignores, the least weighted first."""
    network = problem.data.network
    time, station = ((weights < DISCOUNTED) * problem.data.measured).nonzero().T.cpu().numpy()
    columns = {
        "station": network.stations.index[station],
        "date": network.days[time],
        "observed": network.readings.to_numpy()[time, station],
        "weight": weights.cpu().numpy()[time, station],
    }
    table = pd.DataFrame(columns).sort_values("weight", ignore_index=True)
    found = Findings(metrics={"readings_discounted": len(table)})
    if len(table):
        found.tables["discounted"] = table
        names = (
            f"{row.observed:g} at {row.station} on {network.clock.text(row.date)}"
            for row in table.itertuples()
        )
        found.notes.append(
            f"Student noise gives under a tenth of the usual weight to "
            f"{counted(len(table), 'reading')}: {some(names, 3)}. discounted.csv lists them."
        )
    return found


def _standing_in(problem: Problem, fields: list[SpatialField], typical: Draws) -> list[str]:
    total = sum(float(field.variance_at(typical, problem.data.stations)) for field in fields)
    if (ratio := total / np.nanvar(problem.data.observations.response)) < MOST_OF_THE_VARIANCE:
        return []
    return [
        f"The field's variance is {ratio:,.0f} times that of the readings: it stands in for "
        "lasting differences between stations, and predictions away from them will be wild. "
        "Add model.station_effects=true, or fit model=spacetime."
    ]


def _without_structure(problem: Problem, fields: list[SpatialField], typical: Draws) -> list[str]:
    apart = problem.data.observations.tensor([spacing(problem.data.network.xyz)])
    daily = sum(
        float(component.variance_at(typical, problem.data.stations))
        for component in problem.parts.latent.daily
    )
    total = daily + float(problem.parts.noise.value(typical).mean())
    shared = sum(
        float(f.correlation(typical, apart) * f.variance_at(typical, problem.data.stations))
        for f in fields
    )
    shared += sum(
        float(component.variance_at(typical, problem.data.stations))
        for component in problem.parts.latent.daily
        if isinstance(component.plain, CommonSeries)
    )
    if (shared := shared / total) >= NEGLIGIBLE_CORRELATION:
        return []
    lagged = float(typical.get("pacf", torch.zeros(1))[0]) * daily / total
    return [
        f"The field finds next to nothing: neighbouring stations correlate at {shared:.2f}, "
        f"and successive days at {lagged:.2f}. Its range means little, and maps will show only the "
        "covariates. Check the readings' dates and the stations' coordinates."
    ]
