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
    """Compute a sample variogram of a network's readings, or of their residuals from a trend.

    The semivariance is half the mean squared difference between the two values of a pair.

    Args:
        network: The stations and their readings.
        kind: Which pairs are compared. `"space"` pairs two stations on the same day, and pools the
            days. `"time"` pairs a station with itself on a later day. `"spacetime"` does both, at
            every lag. `"cloud"` is like `"space"`, with a row for each two stations and no bins.
        date: The one day to use, such as `"2023-01-30"`. By default all days are used.
        average: With `"month"` or `"period"`, each station's readings are first averaged over each
            month, or over the whole period.
        transform: With `"log"`, the values are the natural logs of the readings or of their
            averages. With `"none"`, they stay in µg/m³.
        trend: The degree, from 0 to 2, of a polynomial in the coordinates that is first removed by
            least squares.
        covariates: A formula, or a list of its terms, that is removed in the same least-squares
            fit.
        bins: The number of equal bins of distance.
        cutoff_km: The longest distance, in km. The default is a third of the diagonal of the box
            around the stations, or the whole diagonal for a cloud.
        directions: Directions in degrees clockwise from north, each of which gets a variogram of
            its own. Only `kind="space"` takes them.
        tolerance: The angle in degrees by which a pair may differ from a direction, on either side.
            The default is 90 divided by the number of directions.
        lags: The longest lag in time. It counts days, or hours for hourly readings, or months for
            monthly averages.

    Returns:
        A table with the columns `semivariance` and `pairs`, the number of pairs. Its rows are
            labelled by `distance_km`, the mean distance of a bin's pairs, by `lag`, or by both.
            Directions add the column `direction`. A cloud names its stations in `first` and
            `second`.

    Raises:
        InputError: If an argument is not valid, or there are too few places or times for `kind`.

    Example:
        ```python
        table = pmtorch.variogram(network, covariates="altitude", bins=10)
        ```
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
    """Fit a variogram model to a sample variogram in space.

    The fit is by least squares, with the weights that gstat uses by default: a bin's number of
    pairs over its squared distance. It needs no starting values.

    Args:
        table: A table from `variogram`, for one lag and one direction. It needs the columns
            `distance_km`, `semivariance` and `pairs`, and at least three bins.
        kernel: The correlation function: `"matern"`, `"exponential"`, `"gaussian"` or
            `"spherical"`.
        smoothness: The Matérn's smoothness, from 0.1 to 20, which is held fixed. The default gives
            the exponential. The other kernels take none.

    Returns:
        The fitted model, with its nugget, partial sill and range. Call it with distances in km to
            get semivariances.

    Raises:
        InputError: If the table or the kernel's settings are not as described above.

    Example:
        ```python
        model = pmtorch.fit_variogram(pmtorch.variogram(network), "spherical")
        print(model.range_km, model([10, 50]))
        ```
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
