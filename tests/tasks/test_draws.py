"""Joint draws at a user's points. The witnesses are `predict`, and dense kriging."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import pmtorch
from pmtorch import InputError, parts
from tests import small, witnesses
from tests.doubts import TINY_CLUSTERING, Doubt, allowing

DRAWS = 4000


def beside(network, shifts):
    first = network.stations[:1].reset_index(drop=True)
    return pd.concat([first.assign(lon=first["lon"] + x) for x in shifts], ignore_index=True)


def with_a_second_pollutant():
    data = replace(small.network(), weather={}, holdout=None)
    scatter = np.random.default_rng(0).lognormal(0, 0.1, data.readings.shape)
    return replace(data, others={"PM2.5": 0.6 * data.readings * scatter})


FITS = {
    "m3": lambda: small.fitted("m3", "laplace"),
    "spde": lambda: pmtorch.fit(small.network(), "spde", small.QUICK),
    "kriging": lambda: small.fitted("kriging", "mle"),
    "groups": lambda: small.fitted("dp_univariate", "gibbs"),
    "two pollutants": lambda: pmtorch.fit(with_a_second_pollutant(), "spacetime", small.QUICK),
}


@pytest.mark.parametrize("name", FITS)
@allowing(*TINY_CLUSTERING, Doubt.WEAK_VARIOGRAM)
def test_each_column_is_a_row_of_predict(name):
    result = FITS[name]()
    points = beside(result.network, [0.03, 0.3])
    rows = result.predict(points, weather="stations")
    logs = np.log(result.draws(points, DRAWS, noise=True, weather="stations"))
    assert logs.shape == (DRAWS, len(rows))
    assert (np.abs(logs.mean(0) - rows["log_mean"]) / rows["log_sd"]).max() < 0.08
    np.testing.assert_allclose(logs.std(0), rows["log_sd"], rtol=0.06)


@allowing(Doubt.WEAK_FIELD)
def test_a_days_mean_of_an_hourly_run():
    data = replace(small.network(5, 4, step="hour"), weather={})
    result = pmtorch.fit(data, "spacetime", small.QUICK)
    points = beside(data, [0.05, 0.2]).assign(date=["2023-01-03", "2023-01-02"])
    rows = result.predict(points, draws=DRAWS)
    draws = result.draws(points, DRAWS, noise=True)
    assert (np.abs(draws.mean(0) - rows["mean"]) / rows["sd"]).max() < 0.1
    np.testing.assert_allclose(draws.std(0), rows["sd"], rtol=0.1)


def test_a_contrast_of_two_places_has_the_sd_of_universal_kriging():
    data = small.network(12, 1)
    field = parts.Field(ar=None, variance=0.3, lengthscale=50.0)
    result = pmtorch.fit(data, pmtorch.Model(parts.Intercept("flat"), field), small.QUICK)
    points = beside(data, [0.3, 0.33])
    draws = np.log(result.draws(points, 20_000))
    km = torch.tensor(np.vstack([data.km, data.plane.to_km(points[["lon", "lat"]].to_numpy())]))
    level = 0.3 * (-torch.cdist(km, km) / 50).exp() + 1e6
    noise = result._run.support.values["noise_variance"].expand(len(km))
    logs = torch.tensor(np.append(np.log(data.readings.iloc[0]), [np.nan, np.nan]))
    covariance = witnesses.conditioned(level, noise, logs)[1][-2:, -2:].numpy()
    assert (draws[:, 0] - draws[:, 1]).var() == pytest.approx(
        covariance.trace() - 2 * covariance[0, 1], rel=0.04
    )
    np.testing.assert_allclose(draws.var(0), covariance.diagonal(), rtol=0.04)


def test_the_seed_fixes_the_draws_and_another_changes_them():
    model = {"name": "spacetime", "solver": "neighbours", "weather": False}
    result = pmtorch.fit(small.network(), model, small.QUICK)
    at_station = result.network.stations[:1].reset_index()
    first, again, other = (result.draws(at_station, 50, seed=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert np.abs(np.sort(first, 0) / np.sort(other, 0) - 1).max() > 0.01
    here, there = (result.draws(beside(result.network, [x]), 400, horizon=1) for x in (0.5, 0.6))
    assert abs(np.corrcoef(here[:, 0], there[:, 0])[0, 1]) < 0.2
    with pytest.raises(InputError, match="draws=0 is not valid"):
        result.draws(at_station, 0)


@allowing(*TINY_CLUSTERING)
def test_siting_refuses_a_clustering_run():
    with pytest.raises(InputError, match="Siting needs a model of the readings' level"):
        small.fitted("dp_univariate", "gibbs").site(cell_km=40)
