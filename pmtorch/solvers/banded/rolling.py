"""Carrying the space-time posterior forward day by day, for forecasts from every origin.

The state is z on the last p days, then θ: a Kalman filter that starts where the solver ends.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded.elimination import Elimination, Parameters
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.base import WorkingValues
from pmtorch.solvers.linalg import cholesky, diagonal, identity, solve_lower


class Later(NamedTuple):
    """The readings to forecast, [days, stations, ...]."""

    design: Tensor
    response: Tensor
    noise: Tensor  # its variance
    working: WorkingValues | None  # None for Gaussian readings; it counts the days from their end


def _last_state(readings: Readings, given: Parameters) -> tuple[Tensor, Tensor]:
    done = Elimination(readings, given)
    mean, covariance = done.moments_of_v()
    moments = next(done.smoothed(covariance))
    cross = moments.with_unknowns[-1, 0, :, :-1]
    top = torch.cat([moments.square[-1, 0], cross], 1)
    bottom = torch.cat([cross.T, covariance[0, :-1, :-1]], 1)
    return torch.cat([-moments.solution[-1, 0] @ mean[0], mean[0, :-1]]), torch.cat([top, bottom])


def _stepped(rows: Tensor, weights: Tensor, size: int) -> Tensor:
    """The transition, applied to [origins, state, n]."""
    held = len(weights) * size
    today = weights @ rows[:, :held].unflatten(1, (-1, size)).flatten(2)
    return torch.cat([rows[:, size:held], today.unflatten(1, (size, -1)), rows[:, held:]], 1)


def rolling_forecasts(
    readings: Readings, given: Parameters, later: Later, horizon: int
) -> tuple[Tensor, Tensor]:
    """Mean and variance [horizon, later days, stations] of each later level, given all that came
    1, 2, ... days before. `given` is a batch of one, and runs on through their days."""
    design, response = later.design, later.response
    stations, size = given.factor.shape[1:]
    days = len(response)
    earlier = given._replace(scale=given.scale[:, :-days], noise=given.noise[..., :-days])
    mean, covariance = (x.expand(horizon, -1, -1) for x in _last_state(readings, earlier))
    series, unit = Autoregression(given.pacf[0]), identity(stations, design)
    today = slice((readings.order - 1) * size, readings.order * size)
    older, results = design.new_zeros(stations, today.start), []
    for day in range(-days, 0):
        mean = _stepped(mean, series.weights, size)
        covariance = _stepped(_stepped(covariance, series.weights, size).mT, series.weights, size)
        diagonal(covariance)[:, today] += series.innovation_variance
        field = given.scale[0, day] * given.factor[0]
        noise = later.noise[day]
        rows = torch.cat([older, field, unit[:, : readings.effects], design[day]], 1)
        expected, cross = (rows @ mean)[..., 0], rows @ covariance
        variance, reading = (cross * rows).sum(-1), response[day]
        results.append(torch.stack([expected, variance]))
        if later.working:
            offset, factor = later.working(day, expected[0], variance[0])
            reading, noise = reading + offset, noise / factor.nan_to_num(1.0)

        seen = response[day].isfinite()[:, None]
        factor = cholesky((seen * cross[0]) @ (seen * rows).T + noise * unit)
        gain = solve_lower(factor, seen * cross[0])
        innovation = solve_lower(factor, (reading - expected[0]).nan_to_num()[:, None])
        mean = torch.cat([(mean[0] + gain.T @ innovation)[None], mean[:-1]])
        covariance = torch.cat([(covariance[0] - gain.T @ gain)[None], covariance[:-1]])
    forecast_mean, forecast_variance = torch.stack(results, 2)
    return forecast_mean, forecast_variance
