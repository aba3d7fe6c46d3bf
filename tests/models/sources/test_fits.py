"""Whole fits, against simulated truth."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.errors import InputError
from pmtorch.inference.target import Target
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, allowing

QUICK = {"name": "sources", "n_sources": 2, "frequencies": 12, "search": {"starts": 1}}
FEW_DRAWS = {"name": "gauss_newton", "draws": 200}


def fit(network, inference=FEW_DRAWS, **options):
    return pmtorch.fit(network, QUICK | options, inference)


def mean(result, name):
    return result.posterior[name].mean(["chain", "draw"]).to_numpy()


def covered(table, truth):
    return ((table["q2.5"] <= truth.ravel()) & (truth.ravel() <= table["q97.5"])).mean()


def by_row(truth):
    """The true contributions, in the order of contributions.csv."""
    return np.moveaxis(truth["contribution"], 0, -1)


@pytest.fixture(scope="module")
def known(simulate):
    return simulate(stations=8, days=50)


@pytest.fixture(scope="module")
def result(known):
    return fit(known[0], n_sources=None, max_sources=8)


def test_the_number_of_sources_is_found(result):
    assert result.metrics["healthy"]
    assert result.metrics["n_sources"] == 2
    assert result.tables["evidence"]["chosen"].to_list() == [False, True, False]


def test_positive_sources_are_recovered_within_their_intervals(known, result):
    truth, contributions = known[1], result.tables["contributions"]
    np.testing.assert_allclose(mean(result, "profile"), truth["profile"], atol=0.02)
    np.testing.assert_allclose(mean(result, "amplitude"), truth["amplitude"], rtol=0.2)
    assert np.corrcoef(mean(result, "delay"), truth["delay"])[0, 1] > 0.9
    assert covered(result.tables["profiles"], truth["profile"]) > 0.8
    assert 0.88 < covered(contributions, by_row(truth)) < 0.99
    assert contributions["q2.5"].min() > 0


def test_the_common_series_is_recovered_on_the_scale_of_the_amplitudes(simulate):
    """With delays, the series is that of the average station, whose own delay cannot be known."""
    network, truth = simulate(stations=8, days=50, delays="none")
    series, truth = fit(network, delays="none").tables["series"], truth["series"].T
    np.testing.assert_allclose(series.groupby("source")["mean"].mean(), 1)
    assert np.abs(series["mean"] / truth.ravel() - 1).mean() < 0.1
    assert covered(series, truth) > 0.88


def test_without_local_terms_a_source_of_episodes_stays_near_its_readings(simulate):
    """Between its episodes the source vanishes, and the data do not say how far its log falls."""
    network, truth = simulate(stations=4, days=40, local=False, delays="none")
    g = by_row(truth).copy()
    g[..., 1] *= 5 * np.isin(np.arange(40), [7, 25, 26])
    rng = np.random.default_rng(0)
    level = (g @ truth["profile"]).swapaxes(0, 1)
    value = network.species["value"].copy(data=level * rng.lognormal(0, 0.05, level.shape))
    hidden = rng.random(level.shape) < 0.1
    seen = replace(network, species=value.where(~hidden).to_dataset(name="value"))
    fitted = fit(seen, local=False, delays="none", frequencies=24).tables["fitted_species"]
    found = fitted["mean"].to_numpy().reshape(4, 40, -1).swapaxes(0, 1)
    assert np.abs(found / level - 1)[hidden].mean() < 0.1


def test_no_draw_strays_far_from_the_exact_posterior(result):
    target = Target(result._run.model)
    white = torch.randn(150, target.size).double()
    log_weights = target.log_density(white) + white.square().sum(1) / 2
    # A series gone wild in one draw costs thousands.
    assert log_weights.median() - log_weights.min() < 200


def test_the_tables_add_up(result):
    tables = result.tables
    assert list(tables["profiles"])[:5] == ["source", "species", "mean", "q2.5", "q97.5"]
    np.testing.assert_allclose(tables["profiles"].groupby("source")["mean"].sum(), 1)
    np.testing.assert_allclose(tables["profiles"].groupby("species")["explained"].sum(), 1)
    np.testing.assert_allclose(tables["shares"].groupby("station")["mean"].sum(), 1)
    by_source, by_species = (
        tables[name].groupby(["station", "date"])["mean"].sum()
        for name in ("contributions", "fitted_species")
    )
    np.testing.assert_allclose(by_source, by_species)


def test_real_valued_sources_are_recovered(simulate):
    options = {"positive": False, "local": False, "delays": "by_source"}
    options |= {"proportional_noise": False, "robust": False}
    network, truth = simulate(stations=8, days=60, **options)
    found = fit(network, **options)
    np.testing.assert_allclose(mean(found, "profile"), truth["profile"], atol=0.03)
    series = found.tables["contributions"]["mean"]
    assert series.min() < 0
    assert np.corrcoef(series, by_row(truth).ravel())[0, 1] > 0.99
    np.testing.assert_allclose(found.tables["series"]["mean"], truth["series"].T.ravel(), atol=0.2)


def test_a_species_unit_changes_nothing_else(simulate):
    network = simulate(stations=3, days=15)[0]
    factor = np.array([1, 1, 1, 1, 1, 1e-3])
    first, second = (
        fit(n).tables["fitted_species"]["mean"].to_numpy().reshape(-1, 6)
        for n in (network, replace(network, species=network.species * factor))
    )
    np.testing.assert_allclose(first * factor, second, rtol=1e-4)


def test_zeros_gaps_and_a_wild_value_do_not_bend_the_profiles(simulate):
    network, truth = simulate(stations=6, days=50, every=3)
    value = network.species["value"].copy()
    value[0, 0, 0] *= 100
    value = value.where(~(value < value.quantile(0.25, ["date", "station"])), 0)
    value = value.where(np.random.default_rng(0).random(value.shape) > 0.1)
    found = fit(replace(network, species=value.to_dataset(name="value")), frequencies=25)
    assert found.metrics["n_censored"] == (value == 0).sum()
    np.testing.assert_allclose(mean(found, "profile"), truth["profile"], atol=0.03)


def test_a_single_station_fits_but_predicts_nowhere_else(simulate, tmp_path):
    network, truth = simulate(stations=1, days=150)
    found = fit(network, frequencies=25)
    assert np.corrcoef(found.tables["contributions"]["mean"], by_row(truth).ravel())[0, 1] > 0.9
    assert "delay" not in found.posterior
    assert (found.save(tmp_path / "run") / "figures" / "contributions.png").exists()
    with pytest.raises(InputError, match="One station says nothing"):
        found.predict(pd.DataFrame({"x": [1.0], "y": [2.0]}))


def test_amplitudes_are_predicted_from_a_moved_run(result, tmp_path):
    folder = shutil.move(result.save(tmp_path / "run"), tmp_path / "moved")
    figures = {path.stem for path in (folder / "figures").glob("*.png")}
    assert figures == {
        "profiles",
        "contributions",
        "series",
        "amplitudes",
        "coefficients",
        "delays",
        "evidence",
    }
    station = result.network.stations.iloc[[2]]
    points = pd.concat([station, station, station.assign(x=-300.0)], ignore_index=True)
    table = pmtorch.load(folder).predict(points)
    assert table["x"].to_list() == points["x"].repeat(2).to_list()
    here, again, far = (table.iloc[n : n + 2].reset_index() for n in (0, 2, 4))
    np.testing.assert_allclose(here["mean"], mean(result, "amplitude")[:, 2], rtol=0.01)
    np.testing.assert_allclose(again["mean"], here["mean"])
    assert (far["sd"] / far["mean"] > 5 * here["sd"] / here["mean"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "inference",
    [
        {"name": "nuts", "chains": 2, "warmup": 15, "draws": 20, "max_tree_depth": 3},
        {"name": "svi", "particles": 1, "steps_per_epoch": 50, "max_epochs": 2, "draws": 100},
    ],
    ids=lambda inference: inference["name"],
)
@allowing(*SHORT_CHAINS, *SHORT_TRAINING)
def test_the_general_engines_recover_the_profiles(known, inference):
    network, truth = known
    found = fit(network, inference)
    np.testing.assert_allclose(mean(found, "profile"), truth["profile"], atol=0.04)
    assert (found.posterior["profile"].std(["chain", "draw"]) > 0).all()


def test_simulated_files_are_fitted_from_the_command_line(tmp_path):
    made, run = tmp_path / "made", tmp_path / "run"
    assert main(["simulate", "model=sources", "stations=8", "days=90", f"out={made}"]) == 0
    wide = pd.read_csv(made / "readings.csv").pivot(index=["station", "date"], columns="species")
    wide["value"].to_csv(made / "wide.csv")
    files = [f"data.readings={made / 'wide.csv'}", f"data.stations={made / 'stations.csv'}"]
    quick = ["model.n_sources=2", "model.frequencies=16", "model.search.starts=1"]
    assert main(["train", "model=sources", "data=files", *files, *quick, f"out={run}"]) == 0
    truth = pd.read_csv(made / "truth.csv", index_col="parameter")["value"].filter(like="profile")
    np.testing.assert_allclose(pd.read_csv(run / "profiles.csv")["mean"], truth, atol=0.04)


def test_uncertainties_in_another_unit_are_warned_of(simulate):
    network = simulate(stations=3, days=15)[0]
    uncertainty = network.species["value"] * [0.1, 0.1, 0.1, 0.1, 0.1, 100]
    with pytest.warns(UserWarning, match="uncertainties of species_6 are over"):
        fit(replace(network, species=network.species.assign(uncertainty=uncertainty)))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda species: None, {}, "needs speciated readings"),
        (lambda species: species.isel(date=[0]), {}, "10 samples at least"),
        (lambda species: species * [1, 1, 0, 1, 1, 1], {}, r'model.exclude=\["species_3"\]'),
        (lambda species: species, {"exclude": ["species1"]}, "species_1"),
        (lambda species: species, {"n_sources": 7}, "6 species cannot tell 7"),
    ],
)
def test_what_cannot_be_fitted_is_refused(known, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(replace(known[0], species=change(known[0].species)), **options)
