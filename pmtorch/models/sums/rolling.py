"""Forecasts from every origin, as `ReadingModel.rolling` gives them."""

from dataclasses import replace
from functools import partial

from torch import Tensor

from pmtorch.core.network import Network
from pmtorch.core.weather import with_weather_filled
from pmtorch.models.base import Draws, ReadingModel
from pmtorch.models.sums.problem import Problem
from pmtorch.models.sums.working import least_weights
from pmtorch.parts.noise import Cavity
from pmtorch.solvers.base import WorkingValues


def without_memory(
    model: ReadingModel, values: Draws, whole: Network, horizon: int
) -> tuple[Tensor, Tensor]:
    """Forecast with a model that has no daily component, and so no use for later readings."""
    blind = replace(whole, readings=model.network.readings.reindex(whole.days))
    sites = with_weather_filled(whole, model.needs.weather)[0]
    later = replace(sites, days=whole.days[len(model.network.days) :])
    mean, variance = model.given(blind).conditional(values).moments(later, noise=True)
    return mean.expand(horizon, -1, -1), variance.expand(horizon, -1, -1)


def with_memory(
    fitted: Problem, values: Draws, whole: Network, horizon: int
) -> tuple[Tensor, Tensor]:
    """Forecast with a sum that has daily components."""
    fitted = fitted.less_means(values)
    longer = Problem.of(fitted.parts, whole).less_means(values)
    later = slice(len(fitted.data.matrix), None)
    working = None if longer.is_gaussian else _working_values(fitted, longer, values)
    mean, variance = fitted.solver.rolling(
        partial(fitted.posterior, values),
        longer.solver,
        longer.at_stations(values),
        working,
        horizon,
    )
    noise = fitted.parts.noise
    mean = mean + longer.known_level(values)[later]
    usual = noise.variance_at(values, whole.sites)[later]
    moments = noise.of_new_readings(values, mean, variance, usual)
    return fitted.parts.transform.restore_moments(*moments)


def _working_values(fitted: Problem, longer: Problem, values: Draws) -> WorkingValues:
    """They follow from the days before each reading alone, so that no forecast sees ahead."""
    noise = longer.parts.noise
    observations = longer.data.observations
    response = observations.tensor(observations.response)
    censored = observations.tensor(longer.data.censored) > 0
    scale = noise.variance_at(values, longer.data.network.sites) / noise.inflation
    about = scale, censored, longer.data.readings, longer.data.by_sensor
    least = least_weights(longer, fitted)

    def working(days: int | slice, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        cavity = Cavity(response[days], mean, variance, *(table[days] for table in about))
        offset, factor = noise.working(cavity, values)
        return offset, factor.maximum(least[days])

    return working
