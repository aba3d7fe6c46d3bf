"""Variograms of a network's readings, or of a trend's residuals."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, PositiveInt

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.core.settings import Day, Settings
from pmtorch.models.recipes.snapshot import on_day
from pmtorch.parts import Covariates, Trend
from pmtorch.parts.covariates import Written
from pmtorch.parts.design import Design
from pmtorch.parts.transforms import TRANSFORMS
from pmtorch.spatial import variogram as sample
from pmtorch.spatial import variogram_fit
from pmtorch.spatial.kernels import Shape, ShapeName, Smoothness
from pmtorch.spatial.variogram_fit import VariogramModel

Kind = Literal["space", "time", "spacetime", "cloud"]
MOST_CLOUD_ROWS = 10_000_000


class _Request(Settings):
    kind: Kind
    date: Day | None
    average: Literal["month", "period"] | None
    transform: Literal["log", "none"]
    trend: Literal[0, 1, 2]
    covariates: Written
    bins: int = Field(ge=1, le=10_000)
    cutoff_km: PositiveFloat | None
    directions: Annotated[list[float], Field(min_length=1)] | None
    tolerance: Annotated[float, Field(gt=0, le=90)] | None
    lags: PositiveInt


class _Form(Settings):
    kernel: ShapeName
    smoothness: Smoothness


def variogram(
    network: Network,
    kind: Kind = "space",
    *,
    date: Any = None,
    average: Literal["month", "period"] | None = None,
    transform: Literal["log", "none"] = "log",
    trend: int = 0,
    covariates: str | list[str] = "",
    bins: int = 15,
    cutoff_km: float | None = None,
    directions: list[float] | None = None,
    tolerance: float | None = None,
    lags: int = 14,
) -> pd.DataFrame:
    """A sample variogram, with `semivariance` and `pairs` by `distance_km`, `lag` or both.

    kind: space pairs stations on the same day, pooled over the days; time pairs a station with
        itself; spacetime does both; cloud has a row for each two stations.
    date: one day only. average: each station's monthly means, or its mean over the period.
    trend, covariates: of the residuals of one least-squares fit, written as for model=kriging.
    bins, cutoff_km: equal bins, by default up to a third of the stations' bounding diagonal.
    directions, tolerance: degrees clockwise from north; by default they share the half circle.
    lags: the longest, in days, or in months of monthly means.
    """
    given = locals()
    request = _Request.parse({name: given[name] for name in _Request.model_fields})
    if request.directions and kind != "space":
        raise InputError('Only kind="space" has directions. Leave one of them out.')
    if request.date:
        network = on_day(network, request.date, "date")
    network = network.select(network.stations.index[network.readings.notna().any().to_numpy()])
    values = _residuals(network, request)
    if kind in ("time", "spacetime") and len(values) < 2:
        raise InputError(f'kind="{kind}" needs two times or more, and has one. Use kind="space".')
    if kind == "time":
        return sample.in_time(values, request.lags)
    if not sample.extent(network.xyz):
        raise InputError("A variogram in space needs readings at two places or more.")
    if kind == "cloud":
        return _cloud(network, values, request.cutoff_km or sample.extent(network.xyz))
    binning = sample.Bins(request.cutoff_km or sample.usual_cutoff(network.xyz), request.bins)
    if kind == "spacetime":
        return sample.in_space_time(network.xyz, values, binning, request.lags)
    if request.directions:
        tolerance = request.tolerance or 90 / len(request.directions)
        return sample.by_direction(network.xyz, values, binning, request.directions, tolerance)
    return sample.in_space(network.xyz, values, binning)


def _residuals(network: Network, request: _Request) -> np.ndarray:
    """[times, stations]."""
    months = network.days.year * 12 + network.days.month
    groups = months if request.average == "month" else np.zeros(len(months))

    def averaged(daily: np.ndarray) -> np.ndarray:
        """Over the days that have a reading."""
        table = pd.DataFrame(daily).where(network.readings.notna().to_numpy())
        return table.groupby(np.asarray(groups)).mean().to_numpy() if request.average else daily

    means = pd.DataFrame(averaged(network.readings.to_numpy()), columns=network.stations.index)
    values = TRANSFORMS[request.transform]().unscaled(means)
    if not (request.trend or request.covariates):
        return values
    trend = Design([Trend(request.trend), Covariates(request.covariates)], network)
    columns = np.moveaxis(trend.at_stations(network), -1, 0)
    design, seen = np.stack([averaged(column) for column in columns], -1), np.isfinite(values)
    return values - design @ trend.least_squares(design[seen], values[seen])


def _cloud(network: Network, values: np.ndarray, cutoff_km: float) -> pd.DataFrame:
    everywhere = np.zeros_like(values[:1])
    rows = sample.in_space(network.xyz, everywhere, sample.Bins(cutoff_km, 1))["pairs"].sum()
    if rows > MOST_CLOUD_ROWS:
        raise InputError(f"The cloud would have {rows:,} rows. Set a shorter cutoff_km.")
    table = sample.cloud(network.xyz, values, cutoff_km)
    names = network.stations.index
    return table.assign(first=names[table["first"]], second=names[table["second"]])


def fit_variogram(
    table: pd.DataFrame, kernel: ShapeName = "matern", smoothness: float = 0.5
) -> VariogramModel:
    """A matern, exponential, gaussian or spherical model for a table from `variogram`, by least
    squares with weights of pairs / distance².

    It has `noise_variance` (the nugget), `field_variance` (the partial sill), `phi`, `range_km`,
    `misfit` and `warnings`. Called with distances in km, it gives semivariances.
    """
    form = _Form.parse({"kernel": kernel, "smoothness": smoothness})
    if kernel != "matern" and smoothness != 0.5:
        raise InputError('Only kernel="matern" has a smoothness. Leave one of them out.')
    needed = ["distance_km", "semivariance", "pairs"]
    numbers = table.reindex(columns=needed).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(
            f"A variogram in space is needed: numbers of zero or more in {', '.join(needed)}. "
            "Make one with pmtorch.variogram(network)."
        )
    for column in ("lag", "direction"):
        if column in table and table[column].nunique() > 1:
            raise InputError(f'Fit one {column} at a time, as table[table["{column}"] == 0].')
    return variogram_fit.fit(table, Shape(form.kernel, form.smoothness))
