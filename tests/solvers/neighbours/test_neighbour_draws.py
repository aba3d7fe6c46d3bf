"""The parts of the neighbour solver's joint draws, each against dense algebra."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from pmtorch.core.batches import Room
from pmtorch.inference.target import Target
from pmtorch.solvers.neighbours import fields, patterns, posterior
from pmtorch.solvers.neighbours.series import SeriesCovariance
from pmtorch.solvers.problem import Process
from tests import small, witnesses
from tests.devices import Tally
from tests.solvers.neighbours.test_neighbours import dense, not_separable


@pytest.fixture(autouse=True)
def no_gradients():
    with torch.no_grad():
        yield


@pytest.mark.parametrize("days", [1, 2, 16, 17, 365])
@pytest.mark.parametrize("pacf", [[0.0], [0.9999], [0.99, -0.9], [0.5, 0.2, -0.3, 0.1] * 3])
def test_products_in_time_against_the_whole_matrix(days, pacf):
    pacf = torch.tensor(pacf).double()
    scale = torch.rand(days).double() + 0.5
    values = torch.randn(days, 3, 2).double()
    whole = witnesses.toeplitz(witnesses.autocorrelations(pacf, days)) * scale.outer(scale)
    found = SeriesCovariance(Process(None, pacf), scale, torch.float64).times(values)
    assert_close(found, torch.tensordot(whole, values, 1), rtol=1e-7, atol=1e-8)


def smoother_of(data, device="cpu", given=(), **options):
    model = small.model("spacetime", data, device, solver="neighbours", **options)
    target = Target(model)
    values = target.constrain(target.start) | {k: model.tensor(x) for k, x in dict(given).items()}
    return model.conditional(values)


@pytest.mark.parametrize("days", [2, 7, 8])
def test_patterns_smooth_as_their_own_dense_model(days):
    model, _, values = not_separable(days=days)
    smoother = model.conditional(values).posterior
    seen = smoother.readings.seen
    found = patterns.Patterns(smoother.daily, torch.full_like(seen, 0.03, dtype=float), seen)
    scale = smoother.given.scale
    lags = (torch.arange(days)[:, None] - torch.arange(days)).abs()
    priors = []
    for field, columns in zip(smoother.daily, found.by_field, strict=True):
        assert_close(columns @ columns.T, field.space.covariance)
        in_time = field.process.pacf[0] ** lags * scale.outer(scale)
        priors.append(torch.kron(in_time, field.space.covariance))
    readings = torch.randn(*seen.shape, 2).double()
    read = seen.flatten()
    whole = sum(priors)[read][:, read] + (1 / found.weights.flatten()[read]).diag()
    weights = torch.linalg.solve(whole, readings.flatten(0, 1)[read])
    expected = [(prior[:, read] @ weights).view_as(readings) for prior in priors]
    assert_close(found.smoothed(readings), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("every", [1, 3])
@pytest.mark.parametrize("given", [{}, {"pacf": [0.98], "noise_variance": 0.002}])
def test_a_draw_gains_little_variance_even_in_its_means(given, every, monkeypatch):
    """The draws' solve is held against the dense one of the same simulated readings."""
    monkeypatch.setattr(patterns, "MOST_PATTERNS", 8)
    data = small.network(30, 60)
    readings = data.readings.to_numpy().copy()
    readings[np.arange(60) % every > 0] = np.nan
    smoother = smoother_of(small.with_readings(data, readings), given=given, neighbours=6).posterior
    system, seen = smoother.system, smoother.readings.seen
    scale = smoother.given.scale
    columns = system.level(torch.eye(system.unknowns.size).double())
    root = torch.block_diag(smoother.lasting.space.factor, smoother.readings.prior_sd.diag())
    prior = columns @ root @ (columns @ root).T
    for field in smoother.daily:
        in_time = witnesses.toeplitz(witnesses.autocorrelations(field.process.pacf, 60))
        prior += torch.kron(in_time * scale.outer(scale), field.space.covariance)
    read = seen.flatten()
    whole = prior[read][:, read] + system.noise[read, 0].diag()
    simulated = torch.zeros(len(read), 40).double()
    simulated[read] = torch.linalg.cholesky(whole) @ torch.randn(len(whole), 40).double()
    gain = torch.linalg.solve(whole, prior[read]).T
    covariance = prior - gain @ prior[read]

    broad = patterns.Patterns(smoother.daily, system.by_day(system.noise[:, 0]), seen)
    found = system.to(torch.float32).explained(
        smoother.daily, broad, simulated.float(), posterior.DRAW_TOLERANCE
    )
    errors = system.level(*found) - gain @ simulated[read]
    cells = system.by_day(torch.eye(len(read)).double())
    for means in (cells.flatten(0, 1), cells.mean(0), cells.mean(1), cells.mean((0, 1))[None]):
        variance = (means @ covariance * means).sum(1).mean()
        assert (means @ errors).square().mean() < 0.03 * variance


def test_a_users_draws_are_independent_and_have_the_dense_covariance():
    model, sites, values = not_separable(neighbours=3)
    level, noise, response, centre = dense(model, sites, values)
    shift, covariance = witnesses.conditioned(level, noise, response)
    draws = model.conditional(values).joint_draws(sites, 6000, noise=False).flatten(1)
    sd = covariance.diag().sqrt()
    scores = (draws - centre - shift) / sd
    assert (scores.T @ scores / 6000 - covariance / sd.outer(sd)).abs().max() < 0.07
    directions = torch.nn.functional.normalize(scores[:500], dim=1)
    assert (directions @ directions.T).min() > -0.95


def test_pairs_leave_a_totals_quantiles_as_precise_as_independent_draws():
    """The total is a mean in µg/m³ over all stations and days, in 150 sets of 400 draws."""
    model, _, values = not_separable()
    smoother = model.conditional(values).posterior
    stations = model.problem.at_stations(values)
    paired = smoother.draws(stations, 60_000).exp().mean((1, 2))
    independent = paired[::2].double()
    independent = independent[torch.randint(len(independent), (60_000,))]
    levels = torch.tensor([0.025, 0.5, 0.975]).double()
    ours, plain = (x.double().view(-1, 400).quantile(levels, 1) for x in (paired, independent))
    assert ((ours.mean(1) - plain.mean(1)).abs() < 0.5 * plain.std(1)).all()
    assert (ours.std(1) < 1.2 * plain.std(1)).all()


def test_a_precision_in_bands_is_the_same(monkeypatch):
    data = small.network()
    whole = smoother_of(data).posterior.system.precision
    monkeypatch.setattr(Room, "numbers", lambda *_: 3000)
    banded = smoother_of(data).posterior.system.precision
    values = torch.randn(len(whole.diagonal), 3).double()
    assert len(banded.bands) > len(whole.bands)
    assert_close((banded.times(values), banded.diagonal), (whole.times(values), whole.diagonal))
    single = banded.to(torch.float32).times(values.float())
    assert_close(single.double(), whole.times(values), rtol=1e-4, atol=1e-3)


def test_a_large_field_stays_on_an_accelerator(accelerator, monkeypatch):
    monkeypatch.setattr(fields, "MOST_DENSE", 0)
    monkeypatch.setattr(fields, "SPATIAL_NEIGHBOURS", 3)
    data = small.network(12)
    host, device = (smoother_of(data, x).posterior.daily[0] for x in ("cpu", accelerator))
    values = torch.randn(20, 12, 2).double()
    there = values.to(accelerator)
    with Tally() as tally:
        found = [device.times(there), device.space.coloured(there)]
    assert not tally.waits
    assert_close([x.cpu() for x in found], [host.times(values), host.space.coloured(values)])
