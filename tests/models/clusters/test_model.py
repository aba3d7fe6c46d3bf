from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from torch._subclasses import FakeTensorMode

import pmtorch
from pmtorch.models.base import prior_draw
from pmtorch.models.clusters import model as clusters
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, Doubt, allowing, expecting
from tests.models.clusters.witness import CASES, WIDE, Dense, five_stations, model_of

MONTHLY = WIDE | {"monthly_noise": True}
SHORT = {"name": "gibbs", "warmup": 60, "draws": 40}


def plain(values):
    return {name: value.numpy() for name, value in values.items()}


@pytest.mark.parametrize("options", [*CASES.values(), MONTHLY], ids=[*CASES, "monthly"])
def test_the_pyro_density_is_that_of_dense_algebra(options):
    model = model_of(five_stations(), options)
    for _ in range(3):
        values = prior_draw(model)
        ours = pyro.poutine.trace(pyro.condition(model.model, values)).get_trace().log_prob_sum()
        theirs = Dense(model.network, model.options).log_density(plain(values))
        assert float(ours) == pytest.approx(theirs, abs=1e-4)


def test_predictions_are_those_of_dense_algebra():
    """The last station has no readings, so its θ comes from the mixture."""
    network = five_stations()
    network = replace(network, readings=network.readings.assign(E=np.nan))
    model = model_of(network, MONTHLY)
    values, dense = prior_draw(model), Dense(network, model.options)
    fresh = model.mixture(values).sample((400_000,))[:, 0].numpy()
    given = plain(values)
    given["theta"] = np.vstack([given["theta"][:4], fresh.mean(0)])
    mean, noise = dense.given(given)
    seen, covariance = dense.seen, dense.level_covariance(given, slice(None))
    gain = covariance[:, seen] @ np.linalg.inv(covariance[seen][:, seen] + np.diag(noise[seen]))
    mean = dense.centre + dense.scale * (mean + gain @ (dense.y - mean[seen]))
    doubt = (dense.own @ np.cov(fresh.T) * dense.own).sum(1) * (dense.station == 4)
    variance = dense.scale**2 * (np.diag(covariance - gain @ covariance[seen]) + noise + doubt)

    conditional, known = model.conditional(values), dense.station < 4
    ours = [x.flatten().numpy() for x in conditional.moments(network.sites, noise=True)]
    for mine, theirs in zip(ours, (mean, variance), strict=True):
        assert mine[known] == pytest.approx(theirs[known], abs=1e-6)
        assert mine[~known] == pytest.approx(theirs[~known], rel=0.01)
    draws = conditional.draws(network.sites, 4000).flatten(1).numpy()
    assert (np.abs(draws.mean(0) - mean) < 5 * np.sqrt(variance / 4000)).all()
    assert draws.var(0) == pytest.approx(variance, rel=0.15)


def test_what_nuts_sums_out_is_drawn_back_from_its_conditional():
    model, count = model_of(five_stations(), MONTHLY), 20_000
    values, dense = prior_draw(model), Dense(model.network, model.options)
    values["group_mean"] /= 10
    repeated = {name: x.expand(1, count, *x.shape) for name, x in values.items()}
    draws = {name: x[0] for name, x in model.complete(repeated, None).items()}
    day, station = torch.tensor(model.shared.problem.data.observations.weight).nonzero().T
    level = model.level(draws, day, station).numpy()
    mean, noise = (x[dense.seen] for x in dense.given(plain(values)))
    covariance = dense.level_covariance(plain(values), dense.seen)
    gain = covariance @ np.linalg.inv(covariance + np.diag(noise))
    assert level.mean(0) == pytest.approx(mean + gain @ (dense.y - mean), abs=0.01)
    assert level.var(0) == pytest.approx(np.diag(covariance - gain @ covariance), rel=0.05)
    chances = model.mixture(values).log_joint(values["theta"]).softmax(-1).numpy()
    assert np.eye(4)[draws["allocation"]].mean(0) == pytest.approx(chances, abs=0.015)


def separated(groups):
    """Fifteen stations, whose winter peaks differ by group."""
    layout, rng = pmtorch.load_data("demo", stations=15, holdout=2), np.random.default_rng(groups)
    truth = np.arange(15) % groups
    winter = np.cos(2 * np.pi * np.arange(365) / 365)[:, None]
    logs = 3 + winter * (0.7 - 0.35 * truth) + rng.normal(0, 0.1, 15)
    logs += 0.5 * rng.standard_normal(logs.shape)
    return replace(layout, readings=layout.readings * 0 + np.exp(logs)), truth


@pytest.mark.parametrize("groups", [1, 3, 5])
@allowing(*SHORT_CHAINS)
def test_separated_groups_are_recovered(groups):
    network, truth = separated(groups)
    result = pmtorch.fit(network, "dp_multivariate", SHORT)
    assert list(result.tables["clusters"]["cluster"]) == list(truth + 1)
    assert result.metrics["n_clusters"] == groups


@pytest.mark.parametrize(
    "engine",
    [
        {"name": "nuts", "chains": 2, "warmup": 15, "draws": 15, "max_tree_depth": 3},
        {"name": "svi", "max_epochs": 1, "steps_per_epoch": 20, "draws": 100},
    ],
    ids=["nuts", "svi"],
)
@allowing(*SHORT_CHAINS, *SHORT_TRAINING)
@expecting(Doubt.ONE_PARTITION)
def test_gradient_engines_give_groups_too(engine, monkeypatch):
    monkeypatch.setattr(clusters, "STARTING_SWEEPS", 40)
    network, truth = separated(2)
    result = pmtorch.fit(network, {"name": "dp_univariate", "max_groups": 4}, engine)
    together = result.tables["similarity"]["probability"].to_numpy().reshape(15, 15)
    alike = truth == truth[:, None]
    assert together[~alike].max() < 0.05 < 0.5 < together[alike].mean()
    assert "inference=gibbs" in " ".join(result.metrics["warnings"])


@allowing(*SHORT_CHAINS)
def test_a_saved_run_reports_predicts_and_validates(tmp_path):
    """With every coefficient clustered and no covariates, β is empty."""
    network, _ = separated(2)
    names = {"SIM001": "=1+1", "SIM002": "station", "SIM003": "<b>$x$</b>"}
    stations = network.stations.rename(index=names)[["lon", "lat"]]
    network = pmtorch.Network(stations, network.readings.rename(columns=names))
    result = pmtorch.fit(network, {"name": "dp_multivariate", "loss": "vi"}, SHORT)
    loaded = pmtorch.load(result.save(tmp_path / "run"))
    pd.testing.assert_frame_equal(loaded.tables["clusters"], result.tables["clusters"])
    assert loaded.tables["group_counts"]["probability"].sum() == pytest.approx(1)
    assert "<b>$x$" not in (tmp_path / "run/report.html").read_text()
    for figure in ("cluster_map", "cluster_curves", "cluster_coefficients", "similarity"):
        assert (tmp_path / f"run/figures/{figure}.png").is_file()

    near, away = (
        loaded.predict(stations[:1].reset_index(drop=True) + shift, date="2023-01-01")
        for shift in (0, 0.5)
    )
    assert near["log_mean"].item() == pytest.approx(3.7, abs=0.25)
    assert away["log_sd"].item() > near["log_sd"].item()
    rows = loaded.validate(folds=2).predictions
    assert 0.92 < rows["observed"].between(rows["q2.5"], rows["q97.5"]).mean() < 0.99


@allowing(*SHORT_CHAINS, Doubt.UNLIKE_PARTITIONS)
@expecting(Doubt.ALL_GROUPS_USED, Doubt.FEW_MONTHS)
def test_what_weakens_the_groups_is_said():
    network, _ = separated(5)
    network = replace(network, readings=network.readings[:150].assign(SIM004=np.nan))
    metrics = pmtorch.fit(network, {"name": "dp_univariate", "max_groups": 2}, SHORT).metrics
    said = " ".join(metrics["warnings"] + metrics["notes"])
    for words in ("raise model.max_groups", "5 of the 12 months", "lack of readings: SIM004"):
        assert words in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clustered": []}, "model.clustered is empty"),
        ({"clustered": ["b3"]}, "names b3, which the curve lacks"),
        ({"max_groups": 1}, "max_groups"),
        ({"priors": {"group_variance": ["gamma", 1, 1]}}, "inverse_gamma"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(pmtorch.InputError, match=message):
        model_of(five_stations(), options)


def test_one_station_is_refused():
    with pytest.raises(pmtorch.InputError, match="none to group"):
        model_of(five_stations().select(["A"]), {})


def test_a_sweep_and_the_density_keep_to_the_device(monkeypatch):
    """A fake tensor has no values, so reading one on the host fails too."""
    on_host = model_of(five_stations(), MONTHLY)
    options, grams = on_host.options, on_host.grams
    for draw in ("_sample_dirichlet", "_standard_gamma"):  # which have no fake kernel
        monkeypatch.setattr(torch, draw, torch.empty_like)
    monkeypatch.setattr(clusters, "station_grams", lambda *_: grams.to("meta"))
    with pyro.validation_enabled(False):
        model = clusters.Clusters.of(five_stations(), options, torch.device("meta"))
    with FakeTensorMode(allow_non_fake_inputs=True), pyro.validation_enabled(False):
        sampler = model.sampler()
        state = sampler.start(2)
        for sweep in sampler.sweeps:
            state, draw = sweep(state)
        density = pyro.poutine.trace(model.model).get_trace().log_prob_sum()
    assert {x.device.type for x in (*draw.values(), density)} == {"meta"}


@allowing(*SHORT_CHAINS)
def test_emilia_has_the_apennines_apart(real_data):
    table = pmtorch.fit("emilia", "dp_multivariate", SHORT).tables["clusters"]
    assert set(table["station"][table["cluster"] > 1]) == {
        "CASTELLUCCIO",
        "FEBBIO",
        "CORTE BRUGNATELLA",
        "SAVIGNANO DI RIGO",
        "SAN LEO",
    }
