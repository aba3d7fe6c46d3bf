from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from torch._subclasses.fake_tensor import FakeTensorMode

import pmtorch
from pmtorch.cli.main import main
from pmtorch.core.network import NO_DATE
from pmtorch.io.download import Source, github, read_r_object
from pmtorch.solvers.dense import DenseSolver
from pmtorch.solvers.problem import Observations, Targets
from pmtorch.spatial.kernels import Shape, distances
from tests import small
from tests.doubts import Doubt, allowing, expecting

ESTIMATES = ["noise_variance", "field_variance", "phi"]
POINTS = pd.DataFrame({"x": [20.0, 110.0], "y": [33.0, 70.0]})
GEOR = Source(
    "geor",
    github("cran/geoR", "f19753f9ee9d0be5eb66a248329cb1f014d4a145", "data"),
    {"s100.rda": "463e63150b5f6b0013fa1b875b809d5bb090f487204dc6d7619145fc4489b9c7"},
)


def table(places, values, crs="km"):
    stations = pd.DataFrame(places, columns=["x", "y"])
    return pmtorch.Network(stations, pd.DataFrame([values], [NO_DATE]), crs=crs)


def waves():
    i = np.arange(1, 41)
    x, y = 100 * (i * 0.618034 % 1), 80 * (i * 0.754878 % 1)
    return np.column_stack([x, y]), np.sin(x / 15) + np.cos(y / 20) + 0.3 * np.sin(7 * i)


def field(count=70):
    """Nugget 0.25, field variance 1 and φ 12."""
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 100, (count, 2))
    covariance = np.exp(-cdist(places, places) / 12) + 0.25 * np.eye(count)
    return places, 3 + np.linalg.cholesky(covariance) @ rng.normal(size=count)


def krige(network, inference="mle", **options):
    return pmtorch.fit(network, {"name": "kriging", "transform": "none", **options}, inference)


def estimates(result, names=ESTIMATES):
    return result.summary.loc[names, "mean"].tolist()


def held(noise, phi):
    return {"noise_variance": noise, "field_variance": 0.8, "phi": phi}


@pytest.mark.parametrize(
    ("method", "expected"),
    [("ml", [0.7766, 0, 0.7517, 0.1827]), ("reml", [0.7478, 0, 0.8473, 0.2102])],
)
def test_s100_from_a_csv_has_geors_estimates(real_data, tmp_path, method, expected):
    s100 = read_r_object(GEOR.fetch() / "s100.rda")
    rows = pd.DataFrame(np.array(s100["coords"]), columns=["x", "y"]).assign(value=s100["data"])
    rows.to_csv(tmp_path / "s100.csv", index=False)
    network = pmtorch.load_data("files", readings=tmp_path / "s100.csv", crs="km")
    result = krige(network, {"name": "mle", "method": method})
    assert estimates(result, ["beta[intercept]", *ESTIMATES]) == pytest.approx(expected, abs=1e-4)
    if method == "ml":
        assert result.metrics["log_likelihood"] == pytest.approx(-83.57, abs=0.005)


# Two means and two variances, from gstat 2.1's krige on `waves` at POINTS.
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"fixed": held(0.1, 25)}, [0.812434536, -0.365929277, 0.267108915, 0.650925600]),
        ({"fixed": held(0, 25)}, [0.827711919, -0.345768722, 0.137688208, 0.519875089]),
        (
            {"fixed": held(0.1, 60), "kernel": "spherical", "mean": 0.5},
            [0.835329867, -0.010209209, 0.215560855, 0.540761704],
        ),
        (
            {"fixed": held(0.1, 25), "kernel": "gaussian", "trend": 1},
            [0.835400457, -0.722227997, 0.125725514, 0.570561367],
        ),
        (
            {"fixed": held(0.1, 15), "smoothness": 1.5, "trend": 2},
            [0.823229265, -0.099921591, 0.140805972, 0.858167837],
        ),
        (
            {"fixed": held(0.1, 15), "smoothness": 0.8},
            [0.827053224, -0.314072550, 0.222328564, 0.667591387],
        ),
    ],
)
def test_means_and_variances_equal_gstats(options, expected):
    rows = krige(table(*waves()), **options).predict(POINTS)
    assert [*rows["mean"], *rows["sd"] ** 2] == pytest.approx(expected, abs=1e-8)


@expecting(Doubt.UNSUPPORTED_POINTS)
def test_a_prediction_does_not_depend_on_the_block_that_it_falls_in():
    result = krige(table(*waves()), fixed=held(0.1, 25), trend=1)
    many = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (2600, 2)), columns=["x", "y"])
    together, apart = result.predict(many)[::433], result.predict(many[::433])
    np.testing.assert_allclose(together[["mean", "sd"]], apart[["mean", "sd"]], rtol=1e-10)


def test_leave_one_out_equals_gstats():
    result = krige(table(*waves()), fixed=held(0.1, 25), trend=1)
    rows = result.validate("loo").predictions.head(2)
    expected = [-1.48375721182, 0.44481600267, 0.39402886686, 0.39264010094]
    assert [*rows["mean"], *rows["sd"] ** 2] == pytest.approx(expected, abs=1e-8)


@allowing(Doubt.NO_SILL)
def test_a_fitted_trend_taken_as_known_keeps_the_means_and_narrows_the_errors():
    universal, simple = (
        krige(table(*waves()), trend=1, mean=mean).predict(POINTS) for mean in (None, "fitted")
    )
    np.testing.assert_allclose(simple["mean"], universal["mean"])
    assert (simple["sd"] < universal["sd"]).all()


@pytest.mark.parametrize(
    "fixed", [{}, {"noise_variance": 0.4}, {"noise_variance": 0}, {"field_variance": 2}, {"phi": 5}]
)
@allowing(Doubt.WEAK_VARIOGRAM)
def test_the_maximum_equals_a_plain_search_on_scipys_density(fixed):
    places, values = field(40)

    def parameters(free):
        return dict(zip(ESTIMATES, np.exp(free[1:]), strict=True)) | fixed

    def descent(free):
        noise, sill, phi = parameters(free).values()
        covariance = sill * np.exp(-cdist(places, places) / phi) + noise * np.eye(len(places))
        return -multivariate_normal.logpdf(values - free[0], cov=covariance)

    searches = [minimize(descent, [3, -1, 0, log_phi]) for log_phi in (2, 3.5)]
    plain = min(searches, key=lambda search: search.fun)
    result = krige(table(places, values), fixed=fixed)
    assert result.metrics["log_likelihood"] == pytest.approx(-plain.fun, abs=1e-4)
    assert estimates(result) == pytest.approx([*parameters(plain.x).values()], abs=1e-3, rel=1e-3)


@expecting(Doubt.WEAK_VARIOGRAM)
def test_standard_errors_are_those_of_a_normal_sample_when_only_the_scale_is_free():
    summary = krige(table(*field()), fixed={"noise_variance": 0, "phi": 1e-6}).summary
    variance = field()[1].var()
    assert summary.loc["field_variance", "sd"] == pytest.approx(variance * np.sqrt(2 / 70))
    assert summary.loc["beta[intercept]", "sd"] == pytest.approx(np.sqrt(variance / 70))
    assert np.isnan(summary.loc["phi", "sd"])


def test_metres_and_a_far_origin_give_the_same_fit_as_km():
    places, values = field()
    in_km = krige(table(places, values), trend=2)
    in_m = krige(table(1000 * places + [5e5, 5e6], values, "m"), trend=2)
    pd.testing.assert_frame_equal(in_m.summary, in_km.summary, rtol=1e-5)


@expecting(Doubt.OTHER_UNIT)
def test_the_unit_and_level_of_the_readings_only_scale_the_fit():
    places, values = field()
    plain, scaled = (krige(table(places, y)) for y in (values, 1e9 + 1000 * values))
    assert estimates(scaled) == pytest.approx(np.array(estimates(plain)) * [1e6, 1e6, 1], rel=1e-5)


@allowing(Doubt.NO_SILL)
def test_a_list_of_smoothnesses_keeps_the_one_of_least_aic(tmp_path):
    network, choices = table(*waves()), [0.5, 2.5, 1]
    alone = [krige(network, smoothness=smoothness) for smoothness in choices]
    aics = [result.metrics["aic"] for result in alone]
    result = pmtorch.load(krige(network, smoothness=choices).save(tmp_path / "run"))
    assert result.tables["candidates"]["aic"].tolist() == pytest.approx(aics)
    pd.testing.assert_frame_equal(result.predict(POINTS), alone[np.argmin(aics)].predict(POINTS))


def test_a_nugget_of_zero_passes_through_the_readings():
    places, values = field()
    result = krige(table(places, values), fixed={"noise_variance": 0})
    np.testing.assert_allclose(result.tables["fitted"]["mean"], values, atol=1e-7)
    assert result.tables["fitted"]["sd"].max() < 1e-4


def with_twins(shift):
    places, values = field()
    return table(np.vstack([places, places[:3]]), np.r_[values, values[:3] + shift])


def test_stations_on_one_spot_inform_the_nugget():
    result = krige(with_twins(0.7))
    assert result.metrics["healthy"]
    assert not result.metrics["warnings"]
    assert estimates(result)[0] == pytest.approx(0.25, abs=0.15)
    with pytest.raises(pmtorch.InputError, match="0 with 70"):
        krige(with_twins(0.7), fixed={"noise_variance": 0})


@pytest.mark.parametrize(
    ("network", "options", "words"),
    [
        (with_twins(0), {}, "listed twice"),
        (table(field()[0], field()[1] + field()[0][:, 0] / 4), {}, "no sill"),
        (table(field()[0], np.random.default_rng(0).normal(size=70)), {}, "independent noise"),
        (table(field()[0], np.sin(field()[0][:, 0] / 30)), {"kernel": "gaussian"}, "singular"),
    ],
)
@allowing(Doubt.TWIN_STATIONS, Doubt.NO_SILL, Doubt.WEAK_VARIOGRAM, Doubt.NEARLY_SINGULAR)
def test_a_doubtful_fit_warns_and_still_predicts(network, options, words):
    result = krige(network, **options)
    assert words in " ".join(result.metrics["warnings"])
    assert np.isfinite(result.predict(POINTS)[["mean", "sd"]]).all(axis=None)


@pytest.fixture(scope="module")
def demo():
    return pmtorch.load_data("demo", days=20)


@allowing(Doubt.NO_SILL)
def test_a_mean_leaves_out_thin_stations_and_is_validated_on_means(demo):
    readings = demo.readings.copy()
    readings.iloc[3:, 0] = np.nan
    result = krige(replace(demo, readings=readings), transform="log", covariates="wind")
    fitted = result.tables["fitted"].set_index("station")["observed"]
    assert readings.columns[0] not in fitted
    assert readings.columns[0] in " ".join(result.metrics["notes"])
    np.testing.assert_allclose(fitted, readings.mean()[fitted.index])
    checked = result.validate("holdout").predictions.set_index("station")["observed"]
    np.testing.assert_allclose(checked, demo.holdout.readings.mean()[checked.index])


@allowing(Doubt.WEAK_VARIOGRAM)
def test_folds_of_one_station_equal_the_closed_form(demo):
    result = krige(demo, transform="log", date="2023-01-10", covariates="altitude + wind")
    closed, folds = (
        result.validate(*scheme, **options).predictions.sort_values("station")[["mean", "sd"]]
        for scheme, options in ((["loo"], {}), (["stations"], {"folds": 100}))
    )
    np.testing.assert_allclose(folds, closed, rtol=1e-8)
    with pytest.raises(pmtorch.InputError, match="one day"):
        result.predict(horizon=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"date": "2022-01-01"}, "no readings on model.date=2022-01-01"),
        ({"trend": 3}, "model.trend=3"),
        ({"smoothness": 0}, "model.smoothness=0"),
        ({"kernel": "spherical", "smoothness": 1}, "only model.kernel=matern"),
        ({"mean": 3, "trend": 1}, "known mean"),
        ({"covariates": "lag(wind)"}, "lag"),
        ({"covariates": "altitude + I(2 * altitude)"}, "cannot be told"),
    ],
)
def test_bad_settings_are_explained(demo, options, message):
    with pytest.raises(pmtorch.InputError, match=message):
        krige(demo, **options)


def test_readings_that_cannot_be_kriged_are_explained():
    places, values = waves()
    for network, options, message in [
        (table(places, values), {"transform": "log"}, "model.transform=none"),
        (table(places, 0 * values + 7), {}, "do not vary"),
        (table(places[:3], values[:3]), {}, "4 different places"),
        (table(places * [1, 0], values), {"trend": 1}, "north"),
        (table(places, values), {"smoothness": [1, 2], "inference": "nuts"}, "inference=mle"),
        (table(places, values), {"fixed": held(0, 1), "inference": "nuts"}, "nothing to sample"),
    ]:
        with pytest.raises(pmtorch.InputError, match=message):
            krige(network, **options)


def test_the_posterior_of_the_range_equals_quadrature():
    places, values = field(40)
    fixed = {"noise_variance": 0.25, "field_variance": 1}
    result = krige(
        table(places, values), "laplace", fixed=fixed, priors={"range_km": ["gamma", 4, 0.1]}
    )
    ranges, heights = np.linspace(1, 200, 200), []
    for length in ranges:
        # A constant of large variance stands for the flat prior on the mean.
        covariance = 20.0 ** -(cdist(places, places) / length) + 0.25 * np.eye(40) + 1e5
        heights.append(multivariate_normal.logpdf(values, cov=covariance))
    weights = np.exp(heights) * ranges**3 * np.exp(-0.1 * ranges)
    assert estimates(result, ["range_km"])[0] == pytest.approx(
        np.average(ranges, None, weights), 0.02
    )


def test_the_algebra_stays_on_its_device():
    ones, device = np.ones((1, 5)), torch.device("meta")
    observed = Observations(np.ones((1, 5, 2)), ones, ones, np.zeros(1, int), 1, None, device)
    solver = DenseSolver(observed)
    with FakeTensorMode(allow_non_fake_inputs=True):
        phi = torch.ones(1, device=device, dtype=torch.float64, requires_grad=True)
        covariance = Shape("matern", 0.8)(distances(*[solver.design] * 2), phi[0])
        given = small.lasting_only(phi, covariance, slice(None))
        results = [*torch.autograd.grad(solver.log_marginal(given), phi)]
        places = Targets(None, solver.design[None], None, None, given)
        results += [*solver.posterior(given).moments(places), *solver.leave_one_out(given)]
    assert {result.device.type for result in results} == {"meta"}


def test_meuse_is_mapped_on_its_own_grid_by_the_commands(real_data, tmp_path):
    run, maps = tmp_path / "run", tmp_path / "maps"
    model = ["model=kriging", "model.covariates=sqrt(dist)"]
    assert main(["train", *model, "data=meuse", f"out={run}"]) == 0
    assert main(["predict", f"run={run}", "grid=default", f"out={maps}"]) == 0
    assert (run / "figures" / "variogram.png").exists()
    cells = pd.read_csv(maps / "predictions.csv")
    assert len(cells) == 3103
    assert cells["mean"].between(50, 3000).all()


def test_the_trend_is_the_one_with_the_highest_adjusted_r2(tmp_path):
    places, values = field(60)
    rng, (x, y) = np.random.default_rng(2), places.T
    covariates = {"wet": rng.normal(size=60), "idle": rng.normal(size=60)}
    values = values + 0.002 * (x - 50) ** 2 + covariates["wet"]
    network = table(places, values)
    network = replace(network, stations=network.stations.assign(**covariates, twin=2 * x))
    result = krige(network, trend="auto", covariates="wet + idle + twin")
    found, powers = result.tables["trend_candidates"], [x**0, x, y, x * x, x * y, y * y]

    def adjusted(row):
        own = [network.stations[name] for name in row["covariates"].split(" + ") if name]
        design = np.column_stack([*powers[: (1, 3, 6)[row["trend"]]], *own])
        return 1 - np.linalg.lstsq(design, values)[1][0] / (60 - design.shape[1]) / values.var(
            ddof=1
        )

    assert len(found) == 8 + 4 + 4, "twin repeats a coordinate, so it goes only with order 0"
    np.testing.assert_allclose(found["adjusted_r2"], found.apply(adjusted, axis=1), atol=1e-9)
    best = found.loc[found["adjusted_r2"].idxmax(), ["trend", "covariates"]].to_dict()
    assert best["trend"] == 2
    assert "wet" in best["covariates"]
    assert estimates(result) == estimates(krige(network, **best))
    assert pmtorch.load(result.save(tmp_path / "run")).config["model"].items() >= best.items()
