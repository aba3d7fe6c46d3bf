"""Fits that would once have been wild or lost."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import pmtorch
from pmtorch import parts
from pmtorch.inference import fallback, importance
from pmtorch.inference.mode import find_mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.solvers.matrices import Matrices
from tests import small, witnesses
from tests.doubts import SHORT_CHAINS, Doubt, allowing, expecting
from tests.inference.test_engines import Toy


@pytest.mark.parametrize("noise", [1e-4, 1e-8, 1e-14])
def test_the_density_holds_as_the_noise_vanishes(noise):
    model = small.model("spacetime", small.network(8, 30), transform="log")
    values = model.initial_values() | {"noise_variance": model.tensor(noise)}
    observed = model.problem.data.observations
    given = Matrices.of(model.problem.at(values), observed)
    design = torch.tensor(observed.design).flatten(0, 1)
    covariance = torch.kron(
        witnesses.toeplitz(witnesses.autocorrelations(values["pacf"], 30)), given.daily
    )
    covariance += (
        given.lasting.repeat(30, 30) + design * model.tensor(observed.prior_sd) ** 2 @ design.T
    )
    expected = witnesses.log_density(
        covariance + noise * torch.eye(240), model.tensor(observed.response).flatten()
    )
    assert model.problem.log_likelihood(values).item() == pytest.approx(expected.item(), abs=0.05)


def test_optional_parts_stay_only_where_the_readings_favour_them():
    layout, settings = small.network(26, 60), {"weather": False, "seasonal_variance": False}
    for factor, variance in ((1e-3, 1e-9), (400, 0.1)):
        model = small.model("spacetime", layout, **settings)
        truth = {
            "height_factor": factor,
            "short_variance": variance,
            "short_range_km": 30,
            "range_km": 600,
        }
        data = model.simulate({name: model.tensor(x) for name, x in truth.items()})[0]
        chosen = pmtorch.fit(data, {"name": "spacetime", **settings}, small.QUICK).config["model"]
        assert [chosen["height"], chosen["short_field"]] == [factor > 1] * 2


def test_station_effects_are_contrasts():
    posterior = pmtorch.fit(small.network(10, 60), "spacetime", small.QUICK).posterior
    np.testing.assert_allclose(posterior["w"].mean("station"), 0, atol=1e-12)
    assert posterior["w"].std(["chain", "draw"]).min() > 0


@expecting(Doubt.NO_SKILL)
def test_a_fit_far_worse_than_inverse_distance_is_not_healthy():
    data = small.network(12, 30)
    noise = np.random.default_rng(0).normal(size=(12, 8))
    data = replace(
        data, stations=data.stations.assign(**dict(zip("abcdefgh", noise.T, strict=True)))
    )
    wild = parts.Covariates("a + b + c + d + e + f + g + h", ["normal", 3, 1e-3])
    metrics = pmtorch.fit(
        data, pmtorch.Model(wild, parts.StationEffect(), parts.Field()), small.QUICK
    ).metrics
    assert "Skill" in [check["name"] for check in metrics["checks"] if not check["passed"]]
    assert pmtorch.fit(data, "spacetime", small.QUICK).metrics["error_over_inverse_distance"] < 2


def test_a_poor_proposal_is_mended_by_further_ones():
    target = Target(Toy())
    mode = find_mode(target, Monitor())
    poor = replace(mode, point=mode.point + 9 * mode.axes.sum(1), axes=mode.axes / 2)
    assert importance.sample(target, poor, 1000, persist=False).effective < 100
    found = importance.sample(target, poor, 1000, persist=True)
    rate = found.log_weights.exp() @ target.constrain(found.points)["rate"]
    assert rate.item() == pytest.approx(12 / 5, abs=0.15)


@allowing(*SHORT_CHAINS)
@expecting(Doubt.LOW_ESS)
def test_a_failed_laplace_fit_goes_on_to_nuts(monkeypatch):
    monkeypatch.setattr(importance, "FEWEST_EFFECTIVE", 1e9)
    monkeypatch.setattr(fallback, "CAREFUL", small.ENGINES["nuts"])
    for asked in (True, False):
        metrics = pmtorch.fit(small.network(), "m1", {"name": "laplace", "fallback": asked}).metrics
        assert metrics["inference"] == ("nuts" if asked else "laplace")
        assert any("by nuts instead" in note for note in metrics["notes"]) == asked


@pytest.mark.slow
def test_a_third_of_emilia_in_winter_ends_finite(real_data):
    emilia = pmtorch.load_data("emilia", end="2018-02-28")
    result = pmtorch.fit(emilia.select(emilia.stations.index[::3]), "spacetime")
    assert result.metrics["healthy"]
    assert np.isfinite(result.summary[["mean", "sd"]]).all(axis=None)


@allowing(Doubt.READING_DISCOUNTED, Doubt.NARROW_INTERVALS)
def test_spde_is_tame_between_emilias_stations(real_data):
    result = pmtorch.fit({"name": "emilia", "end": "2018-03-31"}, "spde", small.QUICK)
    ours, plain = result.validate().scores.query("season == 'all'")["crps"]
    assert ours < plain
