"""Draws of whole maps, against the dense Gaussian posterior."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.linalg import toeplitz
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch.core.batches import Room
from pmtorch.core.network import Sites
from pmtorch.inference.target import Target
from pmtorch.models.base import QuadraturePoints
from pmtorch.models.joint import JointDraws
from pmtorch.tasks.assessment import reordered
from tests import small

DAYS, STATIONS, DRAWS = 8, 4, 20_000
VALUES = {"noise_variance": 0.04, "field_variance": 0.2, "range_km": 60, "local_variance": 0.02}
VALUES |= {
    "station_variance": 0.01,
    "lasting_variance": 0.05,
    "lasting_range_km": 90,
    "pacf": [0.6],
}


def dense_posterior(km, logs):
    """Of the readings at the places after the stations, day by day."""
    distance, own = cdist(km, km), np.eye(len(km))
    daily = 0.2 * np.exp(-2 * distance / 60) + 0.02 * own
    lasting = 0.05 * np.exp(-2 * distance / 90) + 0.01 * own + 31.6**2
    whole = np.kron(toeplitz(0.6 ** np.arange(DAYS)), daily) + np.kron(
        np.ones((DAYS, DAYS)), lasting
    )
    whole += 0.04 * np.eye(len(whole))
    seen = np.tile(np.arange(len(km)) < STATIONS, DAYS)
    gain = np.linalg.solve(whole[seen][:, seen], whole[seen][:, ~seen]).T
    return gain @ logs.ravel(), whole[~seen][:, ~seen] - gain @ whole[seen][:, ~seen]


@pytest.mark.parametrize("solver", ["exact", "neighbours"])
@pytest.mark.parametrize("periods", [[DAYS], [3, 5]])
def test_maps_have_the_exact_margins_and_their_means_the_exact_covariance(
    periods, solver, monkeypatch
):
    monkeypatch.setattr("pmtorch.models.joint.FEWEST_PLACES", 3)
    rng, days = np.random.default_rng(0), pd.date_range("2023", periods=DAYS)
    km, logs = rng.uniform(0, 100, (STATIONS + 12, 2)), rng.normal(3, 0.5, (DAYS, STATIONS))
    table = pd.DataFrame(km, columns=["x", "y"])
    network = pmtorch.Network(table[:STATIONS], pd.DataFrame(np.exp(logs), days), crs="km")
    plain = {"harmonics": [], "seasonal_variance": False, "covariates": "", "transform": "log"}
    model = small.model("spacetime", network, solver=solver, **plain)
    support = QuadraturePoints({k: model.tensor([v]) for k, v in VALUES.items()}, model.tensor([1]))
    sites = Sites(table[STATIONS:], days)
    sampler = JointDraws(model, support, DRAWS, periods, sites)
    pieces = [
        sampler.at(sites.part(x), lambda y: y.log().permute(1, 2, 0))
        for x in (slice(5), slice(5, 12))
    ]
    drawn, joint = (torch.cat(x, 1).double().numpy() for x in zip(*pieces, strict=True))

    mean, covariance = dense_posterior(km, logs)
    drawn = drawn.transpose(0, 2, 1).reshape(DRAWS, -1)
    np.testing.assert_allclose(drawn.mean(0), mean, atol=0.02)
    np.testing.assert_allclose(drawn.var(0), covariance.diagonal(), rtol=0.05)
    averaging = np.kron(np.repeat(np.eye(len(periods)) / periods, periods, 1), np.eye(12))
    joint = joint.transpose(0, 2, 1).reshape(DRAWS, -1)
    np.testing.assert_allclose(joint.mean(0), averaging @ mean, atol=0.02)
    # No total spans two periods, so only the covariances within each are exact.
    within = np.kron(np.eye(len(periods)), np.ones((12, 12))) > 0
    expected = averaging @ covariance @ averaging.T
    np.testing.assert_allclose(np.cov(joint.T)[within], expected[within], atol=0.007)


def test_far_stations_change_no_figure_of_a_map_and_an_odd_draw_is_kept(monkeypatch):
    data = small.network(80, 10)
    model = small.model("spacetime", data, solver="neighbours")
    target = Target(model)
    support = small.support_at(target.constrain(target.start))
    corner = data.stations.iloc[[0] * 5].reset_index(drop=True)
    sites = replace(data.sites.part([0] * 5), table=corner.assign(lon=corner["lon"] + 0.05))
    with torch.no_grad():
        sampler = JointDraws(model, support, 201, [10], sites.part(slice(1)))
        near = sampler.at(sites, lambda y: y.log().permute(1, 2, 0))[0]
        monkeypatch.setattr("pmtorch.models.joint.FAR_SHARE", 0)
        every = sampler.at(sites, lambda y: y.log().permute(1, 2, 0))[0]
    assert len(near) == 201
    assert 0 < ((near - every).std(0) / every.std(0)).max() < 0.02
    assert ((near - every).mean(0) / every.std(0)).abs().max() < 0.001


def test_a_block_of_draws_is_no_larger_than_the_cache_holds():
    data = small.network(6, 100)
    model = small.model("spacetime", data, solver="neighbours")
    target = Target(model)
    support = small.support_at(target.constrain(target.start))
    sites = data.sites.part([0] * 200)
    sizes = []

    def mean(block):
        sizes.append(block.numel())
        return block.mean(0)

    with torch.no_grad():
        JointDraws(model, support, 200, [100], sites.part(slice(1))).at(sites, mean)
    assert sum(sizes) == 100 * 200 * 200
    # Two singles take the room of a number.
    assert max(sizes) <= 2 * Room.CACHE.numbers(model.device)


def test_reordering_keeps_each_cells_draws_whole():
    figures, means = torch.randn(50, 3, 2, 4), torch.randn(50, 3, 2)
    found = reordered(figures, means)
    assert torch.equal(found[..., 0].argsort(0), means.argsort(0))
    assert torch.equal(found.sum(-1).sort(0).values, figures.sum(-1).sort(0).values)
