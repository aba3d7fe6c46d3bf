"""Parts that learn. The witness is one dense Gaussian, written from the manual's equations."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from gpytorch.kernels import RBFKernel
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist
from torch.testing import assert_close

import pmtorch
from pmtorch import InputError, parts
from pmtorch.core.network import Sites
from pmtorch.inference.target import Target
from pmtorch.models.sums.bound import Sum
from pmtorch.parts.base import Context
from tests import small, witnesses
from tests.doubts import Doubt, allowing, expecting
from tests.parts import own

CPU = torch.device("cpu")
STATIONS, DAYS = 6, 7
VALUES = {
    "noise_variance": [0.05, 0.15],
    "temperature_smooth_variance": 0.04,
    "operator_variance": 0.06,
    "operator_wind_variance": 0.03,
    "ctm_variance": 0.05,
    "ctm_lengthscale": 30.0,
    "altitude_variance": 0.07,
    "altitude_lengthscale": 0.8,
    "road_m_variance": 0.02,
    "road_m_lengthscale": 50.0,
    "valley_sd": 0.2,
    "field_variance": 0.2,
    "field_lengthscale": 60.0,
    "pacf": [0.6],
    "decay": 120.0,
    "height": 0.5,
}


def every_part(solver):
    daily = [] if solver == "gram" else [parts.Field(ar=1)]
    mean = [] if solver == "neighbours" else [parts.Mean(own.roadside)]
    return pmtorch.Model(
        parts.Intercept(["normal", 3, 1]),
        parts.Covariates("temperature", ["normal", 0, 0.5]),
        parts.Smooth("temperature", segments=4),
        parts.GroupEffect("operator"),
        parts.GroupEffect("operator", times="wind"),
        parts.Field(ar=None, times="ctm"),
        parts.Field(ar=None, times="road_m"),
        parts.Field(RBFKernel(), ar=None, inputs=["altitude"]),
        own.Valley(),
        *daily,
        *mean,
        noise=parts.Gaussian(by="method"),
        solver="neighbours" if solver == "neighbours" else "exact",
        neighbours=200,
    )


class Case:
    """Of four new places, one is in a known group, two share a new one, and one has none."""

    def __init__(self, solver):
        data = own.described(small.network(STATIONS, DAYS, holdout=4))
        self.data = data = small.with_readings(data, witnesses.with_gaps(data.readings.to_numpy()))
        held = data.holdout
        new = held.stations.assign(
            operator=["B", "Z", "Z", np.nan], method=["optical", "beta", "other", np.nan]
        )
        weather = {k: pd.concat([v, held.weather[k]], axis=1) for k, v in data.weather.items()}
        self.sites = Sites(pd.concat([data.stations, new]), data.days, weather)
        self.model = Sum.of(data, every_part(solver), CPU)
        self.values = {name: self.model.tensor(VALUES[name]) for name in self.model.parts.priors}
        logs = np.log(data.readings.reindex(columns=self.sites.table.index))
        self.logs = self.model.tensor(logs).flatten()

    def standardised(self, name):
        """[days × places], by the stations' mean and sd."""
        is_daily = name in self.sites.weather
        table = self.sites.weather[name] if is_daily else self.sites.table[[name]].T
        fitted = table.to_numpy()[:, :STATIONS]
        scaled = (table.to_numpy() - fitted.mean()) / fitted.std(ddof=1)
        return torch.tensor(np.broadcast_to(scaled, (DAYS, scaled.shape[1])).ravel())

    def spline_covariance(self):
        """That of a P-spline with a second-order random walk, less its line, of variance 1."""
        x, seen = self.standardised("temperature").numpy(), self.logs.isfinite().numpy()
        low, high = x[seen].min(), x[seen].max()
        x = x.clip(low, high)
        knots = low + (high - low) * np.arange(-3, 8) / 4
        basis = BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
        line = np.column_stack([np.ones_like(x), x])
        basis -= line @ np.linalg.pinv(line[seen]) @ basis[seen]
        differences = np.diff(np.eye(7), 2, axis=0)
        covariance = basis @ np.linalg.pinv(differences.T @ differences) @ basis.T
        return torch.tensor(covariance / covariance.diagonal()[seen].mean())

    def dense(self, values):
        """The logs' mean, their level's covariance and their noise, day by day."""
        table = self.sites.table

        def lasting(matrix, times=None):
            whole = torch.as_tensor(matrix).double().repeat(DAYS, DAYS)
            return (
                whole * self.standardised(times).outer(self.standardised(times)) if times else whole
            )

        km = self.data.plane.to_km(self.sites.coordinates)
        distance = torch.tensor(cdist(km, km))
        operator = table["operator"].fillna("its own").to_numpy(object)
        same = operator[:, None] == operator
        height = self.standardised("altitude")[: len(table)]
        metres = torch.tensor(table["altitude"].to_numpy())
        level = 1 + lasting(np.full(same.shape, 0.25), "temperature")
        level = level + values["temperature_smooth_variance"] * self.spline_covariance()
        level = level + values["operator_variance"] * lasting(same)
        level = level + values["operator_wind_variance"] * lasting(same, "wind")
        for name in ("ctm", "road_m"):
            field = (-distance / values[f"{name}_lengthscale"]).exp()
            level = level + values[f"{name}_variance"] * lasting(field, name)
        apart = (height[:, None] - height) / values["altitude_lengthscale"]
        level = level + values["altitude_variance"] * lasting((-apart.square() / 2).exp())
        level = level + values["valley_sd"] ** 2 * lasting(
            (-(metres[:, None] - metres).abs() / 80).exp()
        )
        if "pacf" in values:
            in_time = witnesses.toeplitz(witnesses.autocorrelations(values["pacf"], DAYS))
            in_space = values["field_variance"] * (-distance / values["field_lengthscale"]).exp()
            level = level + torch.kron(in_time, in_space)
        mean = torch.full((len(table),), 3.0).double()
        if "decay" in values:
            road = torch.tensor(table["road_m"].to_numpy())
            mean = mean + values["height"] * (-road / values["decay"]).exp()
        beta, optical = values["noise_variance"]
        kinds = {"beta": beta, "optical": optical}
        noise = torch.stack([kinds.get(x, (2 * beta + optical) / 3) for x in table["method"]])
        return mean.repeat(DAYS), level, noise.repeat(DAYS)


@pytest.fixture(scope="module", params=["gram", "banded", "neighbours"])
def case(request):
    return Case(request.param)


def test_density_and_gradient(case, monkeypatch):
    monkeypatch.setattr("pmtorch.solvers.neighbours.anchor.MOST_EXACT", 100)
    free = {name: value.clone().requires_grad_() for name, value in case.values.items()}
    mean, level, noise = case.dense(free)
    expected = witnesses.log_density(level + noise.diag(), case.logs - mean)
    found = case.model.problem.log_likelihood(free)
    assert_close(found, expected, rtol=1e-6, atol=1e-5)
    slopes = (torch.autograd.grad(each, list(free.values())) for each in (found, expected))
    assert_close(*slopes, rtol=1e-4, atol=1e-5)


def test_a_batch_is_its_members(case):
    target = Target(case.model)
    points = target.start + 0.2 * torch.randn(3, target.size).double()
    each = [target.with_gradient(point[None]) for point in points]
    assert_close(target.with_gradient(points), tuple(map(torch.cat, zip(*each, strict=True))))


def test_moments_at_stations_and_new_places(case, monkeypatch):
    monkeypatch.setattr("pmtorch.solvers.neighbours.conjugate.PROBES", 100)
    mean, level, noise = case.dense(case.values)
    shift, covariance = witnesses.conditioned(level, noise, case.logs - mean)
    found = [x.flatten() for x in case.model.conditional(case.values).moments(case.sites, True)]
    assert_close(found, [mean + shift, covariance.diag() + noise], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("with_noise", [False, True])
def test_draws_are_joint_over_places_and_days(case, with_noise):
    mean, level, noise = case.dense(case.values)
    shift, covariance = witnesses.conditioned(level, noise, case.logs - mean)
    covariance = covariance + with_noise * noise.diag()
    draws = case.model.conditional(case.values).joint_draws(case.sites, 20_000, with_noise)
    sd = covariance.diag().sqrt()
    errors = (draws.flatten(1) - mean - shift) / sd
    assert errors.mean(0).abs().max() < 0.04
    assert (errors.T.cov() - covariance / sd.outer(sd)).abs().max() < 0.045


def test_a_maps_draws_have_each_places_variance(case):
    conditional = case.model.conditional(case.values)
    mean, variance = conditional.moments(case.sites, True)
    draws = conditional.draws(case.sites, 20_000)
    assert ((draws.mean(0) - mean) / variance.sqrt()).abs().max() < 0.04
    assert_close(draws.var(0), variance, rtol=0.06, atol=0)


@pytest.mark.parametrize("solver", ["gram", "banded"])
def test_each_reading_left_out(solver):
    case = Case(solver)
    mean, level, noise = case.dense(case.values)
    found = [x[-1, 0] for x in case.model.conditional(case.values).leave_one_out()]
    at = len(mean) - len(case.sites.table)
    others = (case.logs - mean).index_fill(0, torch.tensor(at), torch.nan)
    shift, covariance = witnesses.conditioned(level, noise, others)
    assert_close(found, [mean[at] + shift[at], covariance[at, at] + noise[at]], rtol=1e-5, atol=0)


def test_rolling_forecasts():
    case = Case("banded")
    mean, level, noise = case.dense(case.values)
    earlier = case.model.given(case.data.between(None, case.data.days[4]))
    found = [x[0, -1] for x in earlier.rolling(case.values, case.data, 1)]
    places = len(case.sites.table)
    known = (case.logs - mean).where(torch.arange(len(mean)) < len(mean) - places, torch.nan)
    shift, covariance = witnesses.conditioned(level, noise, known)
    expected = [x[-places:][:STATIONS] for x in (mean + shift, covariance.diag() + noise)]
    assert_close(found, expected, rtol=1e-5, atol=1e-6)


def test_a_mean_that_branches_on_its_values_is_taken_one_value_at_a_time():
    def kinked(altitude):
        slope = pyro.sample("slope", dist.Normal(0.0, 1.0))
        return (slope if slope > 0 else 2 * slope) * altitude / 100

    target = Target(Sum.of(small.network(), pmtorch.Model(parts.Mean(kinked)), CPU))
    points = target.start + torch.tensor([[0, -1.0], [0, 1.0]]).double()
    assert_close(
        target.log_density(points), torch.cat([target.log_density(x[None]) for x in points])
    )


@pytest.mark.parametrize("more", [[], [parts.StationEffect()], [parts.Field()]])
@allowing(Doubt.WEAK_FIELD)
def test_the_coefficients_are_those_beside_the_mean(more):
    def line(wind):
        return pyro.sample("slope", dist.Normal(0.0, 1.0)) * wind

    data = small.network(8, 30)
    wind = data.weather["wind"]
    data = replace(
        data, readings=np.exp(4 - 0.4 * wind + np.random.default_rng(0).normal(0, 0.05, wind.shape))
    )
    slope, intercept = np.polyfit(wind.stack(), np.log(data.readings.stack()), 1)
    summary = pmtorch.fit(data, pmtorch.Model(parts.Mean(line), *more)).summary
    assert summary["mean"][["slope", "beta[intercept]"]].tolist() == pytest.approx(
        [slope, intercept], abs=0.01
    )


@expecting(Doubt.SECOND_MODE)
def test_a_mean_with_two_modes_is_not_healthy():
    def squared(wind):
        return -pyro.sample("root", dist.Normal(0.0, 1.0)).square() * wind

    data = small.network(8, 30)
    data = replace(data, readings=data.readings * np.exp(-data.weather["wind"]))
    result = pmtorch.fit(data, pmtorch.Model(parts.Mean(squared)), small.QUICK)
    assert [check["name"] for check in result.metrics["checks"] if not check["passed"]] == [
        "One mode"
    ]


def test_a_run_refuses_a_function_that_was_edited(tmp_path):
    def model(metres):
        def falling(altitude):
            return pyro.sample("height", dist.Normal(1.0, 0.1)) * torch.exp(-altitude / metres)

        return pmtorch.Model(parts.Mean(falling))

    folder = pmtorch.fit(small.network(), model(100), small.QUICK).save(tmp_path / "run")
    assert (folder / "figures" / "mean_1.png").is_file()
    pmtorch.load(folder, model=model(100))
    with pytest.raises(InputError, match="does not give the values in fitted"):
        pmtorch.load(folder, model=model(120))


def test_groups_come_from_a_file_of_stations():
    data = own.described(small.network())
    readings = data.readings.stack().dropna().rename("pm10").reset_index()
    stations = data.stations.reset_index()
    read = pmtorch.load_data("files", readings=readings, stations=stations)
    assert read.stations[["operator", "method"]].equals(data.stations[["operator", "method"]])
    coded = pmtorch.load_data("files", readings=readings, stations=stations.assign(method=range(6)))
    assert "method" not in coded.stations
    assert any("method" in change.what for change in coded.changes)


def small_network():
    return torch.nn.Sequential(torch.nn.Linear(2, 6), torch.nn.Tanh(), torch.nn.Linear(6, 1))


def test_a_linear_module_is_a_regression_with_standard_normal_coefficients():
    data = small.network()
    module = parts.Mean(torch.nn.Linear(2, 1, bias=False), ["wind", "altitude"])
    regression = parts.Covariates("wind + altitude", ["normal", 0, 1])
    points = data.holdout.stations.reset_index(drop=True)
    first, second = (
        np.log(
            pmtorch.fit(data, pmtorch.Model(part), small.QUICK).draws(
                points, 20_000, weather="stations"
            )
        )
        for part in (module, regression)
    )
    assert (np.abs(first.mean(0) - second.mean(0)) / second.std(0)).max() < 0.05
    np.testing.assert_allclose(first.std(0), second.std(0), rtol=0.03)


@pytest.mark.slow
def test_a_module_learns_an_interaction_and_is_saved(tmp_path):
    data = small.network(8, 60)
    wind, warmth = (
        (x - x.stack().mean()) / x.stack().std()
        for x in map(data.weather.get, ("wind", "temperature"))
    )
    truth = 3 + 0.3 * np.tanh(wind) * np.tanh(warmth)
    data = replace(
        data, readings=np.exp(truth + np.random.default_rng(0).normal(0, 0.05, truth.shape))
    )
    module = small_network()
    before = module[0].weight.clone()
    model = pmtorch.Model(parts.Mean(module, variables=["wind", "temperature"]))
    result = pmtorch.fit(data, model, small.QUICK)
    assert result.summary["q50"]["noise_variance"] ** 0.5 == pytest.approx(0.05, rel=0.15)
    assert torch.equal(module[0].weight, before)
    assert "linearised around them" in " ".join(result.metrics["notes"])
    fresh = pmtorch.Model(parts.Mean(small_network(), variables=["wind", "temperature"]))
    again = pmtorch.load(result.save(tmp_path / "run"), model=fresh)
    pd.testing.assert_frame_equal(small.predicted(again), small.predicted(result), rtol=1e-9)


@pytest.mark.parametrize("solver", [pytest.param("banded", marks=pytest.mark.slow), "neighbours"])
@expecting(Doubt.PART_OF_A_YEAR)
def test_every_task_takes_them(solver, tmp_path):
    data = own.described(small.network(10, 24))
    model = every_part(solver)
    model.neighbours = 10
    result = pmtorch.fit(data, model, small.QUICK)
    assert {"operator_effect[A]", "noise_variance[optical]"} <= set(result.summary.index)
    again = pmtorch.load(result.save(tmp_path / "run"), model=model)
    pd.testing.assert_frame_equal(small.predicted(again), small.predicted(result), rtol=1e-6)
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert all(title in page for title in ("Smooths", "Effects that vary", "Priors"))
    for scheme in ({"folds": 2}, {"folds": 2, "as_map": True}, {"scheme": "holdout"}):
        assert result.validate(**scheme).scores["crps"].notna().all()
    assert (
        result.validate("forecast", until=data.days[18].date(), horizon=2)
        .scores["crps"]
        .gt(0)
        .all()
    )
    cells = result.assess(draws=200, cell_km=50, folds=0).cells
    mapped = result.predict(cell_km=50, start=data.days[0].date(), end=data.days[-1].date())
    assert cells["annual_mean"].median() == pytest.approx(
        float(mapped["mean"].mean("date").median()), rel=0.15
    )
    assert len(result.site(add=2, cell_km=50).sites) == 2


def test_a_point_in_no_stations_group_is_named_and_less_sure():
    data = own.described(small.network(12, 20))
    result = pmtorch.fit(
        data, pmtorch.Model(parts.GroupEffect("operator", variance=0.25)), small.QUICK
    )
    points = data.holdout.stations.reset_index(drop=True).assign(operator=["A", "a"])
    rows = result.predict(points, horizon=1)
    assert "operator of 1 point is that of no station (a)" in rows.attrs["notes"]
    assert rows["log_sd"][1] ** 2 - rows["log_sd"][0] ** 2 == pytest.approx(
        0.25 + 0.25 / 4, abs=0.01
    )


class Sampling(parts.Term):
    names = ("noisy",)

    def columns(self, sites):
        return np.full((1, 1, 1), float(pyro.sample("size", dist.Normal(1.0, 1.0))))


class Indefinite(parts.Component):
    def covariance(self, first, second):
        return torch.tensor(cdist(first.km, second.km)) + 1


class ByRow(parts.Component):
    def covariance(self, first, second):
        return torch.eye(len(first.km), len(second.km))


def for_each_station(altitude):
    return pyro.sample("own", dist.Normal(0.0, 1.0).expand([6]).to_event(1)) * altitude


def nested(altitude):
    sd = pyro.sample("sd", dist.HalfNormal(1.0))
    return pyro.sample("slope", dist.Normal(0.0, sd)) * altitude


def with_a_param(altitude):
    return pyro.param("slope", torch.zeros(())) * altitude


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([Sampling()], r'pyro.sample\("size"\).*parts.Mean'),
        ([Indefinite()], "no covariance at the stations"),
        ([ByRow()], "may depend only on those two"),
        (
            [parts.Mean(lambda altitude: altitude - altitude.mean())],
            "only on its own place and day",
        ),
        ([parts.Mean(lambda wind: wind.roll(1, 0))], "only on its own place and day"),
        ([parts.Mean(for_each_station)], "only on its own place and day"),
        ([parts.Component()], "has no covariance"),
        ([parts.Mean(nested)], "prior of slope depends on another"),
        ([parts.Mean(with_a_param)], "slope from pyro.param"),
        ([parts.Mean(lambda altitude: altitude.flatten())], r"returns the shape \(6,\)"),
        ([parts.Mean(lambda altitud: altitud)], r"Mean\(<lambda>\) names altitud.*altitude"),
        ([parts.Mean(lambda operator: operator)], "one numeric covariate.*GroupEffect"),
        ([parts.Mean(small_network())], "needs to know what a module reads"),
        ([parts.Mean(small_network(), ["wind"])], r"should take a tensor \[n, 1\]"),
        ([parts.Smooth("traffic")], "only 2 different values"),
        ([parts.GroupEffect("owner")], "no column of the stations"),
        ([parts.Field(times="wind")], "daily field times wind"),
        ([parts.Field(ar=None, inputs=["wind"])], "inputs must last"),
        ([parts.Gaussian(by="week")], "unless it is month or season, names week"),
        (
            [parts.Mean(own.roadside), parts.Field(), parts.StationEffect(ar=2)],
            "differ in time.*takes no Mean",
        ),
    ],
)
def test_what_cannot_be_learnt_is_refused_with_the_reason(given, message):
    with pytest.raises(InputError, match=message):
        pmtorch.fit(own.described(small.network()), pmtorch.Model(*given), small.QUICK)


def test_the_neighbour_solver_says_why_it_takes_no_mean():
    model = pmtorch.Model(parts.Mean(own.roadside), parts.Field(), solver="neighbours")
    with pytest.raises(InputError, match=r"takes no Mean.*model\.solver=exact"):
        pmtorch.fit(own.described(small.network()), model)


class Shifted(parts.Log):
    """The log of the reading plus a learnt amount."""

    amount = 1.0

    def forward(self, readings):
        return (readings + self.amount).log()

    def inverse(self, values):
        return values.exp() - self.amount

    moments = parts.Transform.moments

    def enter(self, context):
        context.sampled("amount", dist.LogNormal(*context.tensor([3.0, 0.1])))

    def moved(self, values, readings):
        logs = (readings + values["amount"][..., None, None]).log()
        return logs - self.forward(readings), -logs

    def held_at(self, values):
        held = copy.copy(self)
        held.amount = float(values["amount"])
        return held


def test_a_learnt_transform_predicts_at_what_it_learnt_whatever_that_is_called():
    result = pmtorch.fit(small.network(), pmtorch.Model(Shifted()), small.QUICK)
    amount = result.summary["q50"]["amount"]
    assert amount > 10
    row = result.predict(horizon=1).iloc[0]
    low, middle, high = np.log(row[["q2.5", "q50", "q97.5"]].to_numpy(float) + amount)
    assert high - middle == pytest.approx(middle - low, rel=0.03)


def test_monthly_noise_expands_no_other_prior():
    network = small.network()
    context = Context(network, CPU, parts.Log(), 1.0, {})
    context.sampled("earlier", dist.Normal(0.0, 1.0))
    parts.Gaussian(by="month").learn(context)
    shapes = {name: prior.event_shape for name, prior in context.priors.items()}
    assert shapes == {"earlier": (), "noise_variance": (12,)}


def test_the_usual_intercept_has_the_station_effects_share_of_the_uncertainty():
    effects = parts.StationEffect(variance=0.09)
    result = pmtorch.fit(small.network(16, 200), pmtorch.Model(effects), {"draws": 2000})
    sd = result.summary["sd"]
    assert sd["population_intercept"] == pytest.approx(0.3 / 4, rel=0.08)
    assert sd["beta[intercept]"] < 0.02
    assert "population_intercept is the usual one" in " ".join(result.metrics["notes"])
