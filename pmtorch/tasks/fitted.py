"""A fit's tables of its own readings: with their gaps filled, and each left out in turn."""

import pandas as pd

from pmtorch.core.weather import with_weather_filled
from pmtorch.inference.diagnostics import QUANTILES
from pmtorch.inference.posterior import thinned
from pmtorch.models.base import Draws, QuadraturePoints, ReadingModel
from pmtorch.models.protocols import ScoredFromDraws
from pmtorch.tasks.predictive import (
    left_out,
    left_out_densities,
    on_model_scale,
    predictive,
    station_days,
    undated,
)
from pmtorch.tasks.scoring import criteria

CRITERIA_DRAWS = 1000
# The quantiles over which a censored reading is averaged.
LEVELS = 16


def reading_tables(
    model: ReadingModel, draws: Draws, support: QuadraturePoints
) -> dict[str, pd.DataFrame]:
    network = model.network
    sites = with_weather_filled(network, model.needs.weather)[0]
    rows = station_days(network.readings)
    predicted = predictive(model, support, sites, noise=True)[["mean", "sd", *QUANTILES]]
    fitted = pd.concat(
        [rows.assign(filled=rows["observed"].fillna(predicted["mean"])), predicted], axis=1
    )
    levels = model.tensor(range(LEVELS))[:, None, None].add(0.5) / LEVELS
    typical = None if model.traits.gaussian else model.conditional(support.averaged().points()[0])
    if typical and (low := typical.below_limits(levels)) is not None:
        expected = pd.Series(model.transform.inverse(low).mean(0).T.flatten().cpu().numpy())
        fitted = fitted.assign(filled=expected.fillna(fitted["filled"]), censored=expected.notna())
    tables = {"fitted": undated(fitted, network)}
    if (pointwise := _pointwise(model, draws, support, rows)) is not None:
        if "censored" in fitted:
            pointwise = pointwise.merge(fitted[["station", "date", "censored"]])
        tables["pointwise"] = undated(criteria.on_common_scale(pointwise, model.transform), network)
    return tables


def what_is_scored(model: ReadingModel, tables: dict[str, pd.DataFrame]) -> str:
    """Runs can be compared when they score the same thing."""
    if model.transform.differenced:
        return "day-to-day changes"
    return "censored readings" if "censored" in tables["fitted"] else "readings"


def _pointwise(
    model: ReadingModel, draws: Draws, support: QuadraturePoints, rows: pd.DataFrame
) -> pd.DataFrame | None:
    """Each reading's log density when left out: from draws if the model offers them, or exact."""
    some = thinned(draws, CRITERIA_DRAWS).values
    if isinstance(model, ScoredFromDraws) and (blocks := model.log_likelihoods(some)):
        by_day = rows.dropna(subset="observed").sort_values("date", kind="stable")
        return by_day.assign(**criteria.from_draws(blocks)).sort_index(ignore_index=True)
    if (exact := left_out(model, support)) is None:
        return None
    rows, mixture = exact
    observed = on_model_scale(model, rows["observed"])
    loo, weights = mixture.log_density(observed), mixture.weights
    if not model.traits.gaussian:
        ratios = support.weights.log()[:, None] - left_out_densities(model, support)
        loo, weights = -ratios.logsumexp(0), ratios.softmax(0)
    influential = weights.amax(0) > support.weights.max() + criteria.MOST_WEIGHT_GAINED
    columns = {"loo": loo, "pit": mixture.cdf(observed), "influential": influential}
    return rows.assign(**{name: column.cpu().numpy() for name, column in columns.items()})
