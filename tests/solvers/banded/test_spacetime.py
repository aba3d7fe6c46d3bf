"""The witness is the dense covariance of all days and stations."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pmtorch.core.batches import Room
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.banded import symmetric, tridiagonal
from pmtorch.solvers.banded.elimination import Parameters, log_marginal
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.problem import Observations
from tests import witnesses


@pytest.fixture(params=["cyclic", "sweep", "checkpoints"])
def solver(request, monkeypatch):
    monkeypatch.setattr(tridiagonal, "CYCLIC_WORK", 1e9 * (request.param == "cyclic"))
    if request.param == "checkpoints":
        monkeypatch.setattr(Room, "numbers", lambda room, _: 900 if room is Room.CACHE else 1)


def problem(days, stations, size, order, effects):
    rng = np.random.default_rng(days)
    design = rng.normal(size=(days, stations, 2))
    response = witnesses.with_gaps(rng.normal(size=(days, stations)))
    weight = np.isfinite(response) * np.where(rng.random(response.shape) < 0.3, 0.4, 1)
    observed = Observations(design, response, weight, None, None, None, torch.device("cpu"))
    readings = Readings(observed, order, effects)

    def uniform(low, high, *shape):
        return torch.tensor(rng.uniform(low, high, (2, *shape)), requires_grad=True)

    leaves = [
        uniform(-1, 1, stations, size),
        uniform(-0.6, 0.9, order),
        uniform(0.5, 1.5, days),
        uniform(0.2, 1.2, days),
        uniform(0.5, 1.5, readings.unknowns),
    ]
    indicators = np.tile(np.eye(stations)[:, : readings.effects], (days, 1, 1))
    columns = torch.tensor(np.dstack([indicators, design])).flatten(0, 1)
    return readings, leaves, columns, torch.tensor(response).flatten()


def ours(readings, leaves):
    *field, noise, precision = leaves
    prior = precision.diag_embed(), precision.log().sum(1)
    return log_marginal(readings, Parameters(*field, noise[:, None], *prior))


@pytest.mark.parametrize(
    ("days", "stations", "size", "order", "effects"),
    [
        (2, 3, 3, 1, True),
        (2, 4, 4, 3, False),
        (7, 4, 4, 1, True),
        (16, 4, 4, 1, False),
        (12, 6, 3, 2, True),
        (13, 4, 4, 3, False),
        (5, 150, 150, 1, True),
    ],
)
def test_likelihood_and_gradient(solver, days, stations, size, order, effects):
    readings, leaves, columns, response = problem(days, stations, size, order, effects)
    dense = []
    for factor, pacf, scale, noise, precision in zip(*leaves, strict=True):
        in_time = (
            witnesses.toeplitz(witnesses.autocorrelations(pacf, days)) * scale * scale[:, None]
        )
        covariance = torch.kron(in_time, factor @ factor.T) + columns / precision @ columns.T
        noise = noise.repeat_interleave(stations) / readings.weight[
            readings.lead :
        ].flatten().clamp(min=0.1)
        dense.append(witnesses.log_density(covariance + noise.diag(), response))
    expected, found = torch.stack(dense), ours(readings, leaves)
    assert_close(found, expected, rtol=1e-10, atol=1e-10)
    slopes = (torch.autograd.grad(value.sum(), leaves) for value in (found, expected))
    assert_close(*slopes, rtol=1e-8, atol=1e-8)


def test_a_failed_draw_spoils_no_other(solver):
    readings, leaves, _, _ = problem(9, 4, 4, 2, True)
    sound = ours(readings, leaves)
    with torch.no_grad():
        leaves[3][0] *= -1e-3
    found = ours(readings, leaves)
    assert found[0].isnan()
    assert_close(found[1], sound[1])


@pytest.mark.parametrize("size", [5, 97, 260])
def test_inverse_by_halves(size):
    root = torch.randn(2, size, size, dtype=torch.float64)
    matrix = root @ root.mT + torch.eye(size)
    assert_close(symmetric.inverse(matrix), (matrix.inverse(), matrix.logdet()))


def test_autoregression_has_the_stationary_correlations():
    pacf = torch.tensor([0.8, -0.4, 0.3], dtype=torch.float64)
    expected, series = witnesses.autocorrelations(pacf, 8), Autoregression(pacf)
    assert_close(series.correlations(8), expected)
    assert_close(series.draw(8, 100_000).cov(), witnesses.toeplitz(expected), rtol=0, atol=0.02)
