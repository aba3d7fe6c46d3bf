"""Calibration by simulation (Talts et al. 2018).

Parameters are drawn from the prior, and readings from those parameters. If the posterior is right,
the true value is as likely to have any rank among its draws. The witnesses are simulations in
NumPy, written from the models' equations.

A prior that depends on the readings would break the method. So no transform is scaled or learnt
anew from the simulated readings, and no part of a model is left for them to choose.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logit

import pmtorch
from pmtorch.core.config import compose, merged
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import thinned
from pmtorch.tasks.fitting import infer
from tests import small, witnesses
from tests.doubts import Doubt, allowing

pytestmark = pytest.mark.slow

FITS = 120
DRAWS = 99
# A calibrated quantity fails each of the two checks with this chance.
FALSE_ALARM = 0.001
# Draws that are this many times too wide, or too narrow, must fail in every quantity.
WRONG_SPREAD = 2


def stretched(values, factor):
    """Return the values [fits, truth and draws] with each fit's draws further from their median."""
    truth, draws = np.split(values, [1], axis=1)
    middle = np.median(draws, axis=1, keepdims=True)
    return np.hstack([truth, middle + factor * (draws - middle)])


def _statistics(ranks):
    """Return how far ranks [..., fits] are from uniform, and how far out in the tails they lie."""
    shares = (ranks + 0.5) / (DRAWS + 1)
    even = (np.arange(ranks.shape[-1]) + 0.5) / ranks.shape[-1]
    distance = np.abs(np.sort(shares) - even).max(-1)
    return distance, np.mean(stats.norm.ppf(shares) ** 2, -1)


@cache
def _statistics_if_calibrated(fits):
    return _statistics(np.random.default_rng(0).integers(DRAWS + 1, size=(50_000, fits)))


def faults(values):
    """Return what is wrong with one quantity's values [fits, truth and draws].

    The limits are quantiles of the same statistics for ranks that are uniform by construction.
    """
    distance, spread = _statistics((values[:, 1:] < values[:, :1]).sum(1))
    distances, spreads = _statistics_if_calibrated(len(values))
    found = []
    if distance > np.quantile(distances, 1 - FALSE_ALARM):
        found.append(f"the ranks are {distance:.2f} from uniform")
    if spread > np.quantile(spreads, 1 - FALSE_ALARM / 2):
        found.append(f"too narrow: the truth's mean squared score is {spread:.2f}")
    if spread < np.quantile(spreads, FALSE_ALARM / 2):
        found.append(f"too wide: the truth's mean squared score is {spread:.2f}")
    return found


# spacetime, on a plane. The last station is held out.
KM = np.random.default_rng(0).uniform(0, 100, (8, 2))
DAYS = pd.date_range("2023-03-01", periods=10)
SHORT_RANGE_KM = 10
SPACETIME = {
    "name": "spacetime",
    "transform": "log",
    "centre": 0,
    "scale": 1,
    "noise": "gaussian",
    "covariates": "altitude + wind",
    "regional_weather": False,
    "short_field": False,
    "regional_variance": False,
    "priors": {
        "intercept": ["normal", 3, 0.5],
        "range_km": ["pc_range", SHORT_RANGE_KM, 0.05],
        "lasting_range_km": ["pc_range", SHORT_RANGE_KM, 0.05],
    },
}


def hyperparameters_from_prior(random):
    """The priors are those of conf/model/spacetime.yaml."""

    def variance(large_sd):
        return random.exponential(large_sd / -np.log(0.01)) ** 2

    def range_km():
        return -np.log(0.05) * SHORT_RANGE_KM / random.exponential()

    return {
        "noise_variance": variance(1),
        "field_variance": variance(3),
        "local_variance": variance(1),
        "station_variance": variance(1),
        "lasting_variance": variance(1),
        "range_km": range_km(),
        "lasting_range_km": range_km(),
        "pacf": np.tanh(random.normal(0, 2.58) / 2),
    }


def covariance(values):
    """Return that of the log readings around their mean, flattened day by day."""
    distance = cdist(KM, KM)
    own = np.eye(len(KM))
    daily = values["field_variance"] * np.exp(-2 * distance / values["range_km"])
    daily += values["local_variance"] * own
    lasting = values["lasting_variance"] * np.exp(-2 * distance / values["lasting_range_km"])
    lasting += values["station_variance"] * own
    lags = np.abs(np.subtract.outer(range(len(DAYS)), range(len(DAYS))))
    level = np.kron(values["pacf"] ** lags, daily) + np.kron(np.ones_like(lags), lasting)
    return level + values["noise_variance"] * np.eye(len(level))


def standardised(values):
    """Return covariates [..., stations] on the scale of the fitted stations."""
    return (values - values[..., :-1].mean()) / values[..., :-1].std(ddof=1)


# The prior holds fields that are next to nothing, and noise that looks like a faulty station.
@allowing(Doubt.WEAK_FIELD, Doubt.FAULTY_READINGS, Doubt.UNSUPPORTED_POINTS)
def spacetime_fit(seed):
    """Return each quantity's true value, followed by its posterior draws."""
    random = np.random.default_rng(seed)
    shape = len(DAYS), len(KM)
    altitude = random.uniform(0, 500, len(KM))
    wind = random.uniform(1, 5, shape)
    truth = hyperparameters_from_prior(random)
    truth["intercept"] = random.normal(3, 0.5)
    truth["altitude"], truth["wind"] = random.normal(0, 0.5, 2)

    def mean(values):
        slopes = values["altitude"] * standardised(altitude) + values["wind"] * standardised(wind)
        return (values["intercept"] + slopes).ravel()

    logs = mean(truth) + np.linalg.cholesky(covariance(truth)) @ random.normal(size=wind.size)
    logs = logs.reshape(shape)
    seen = np.column_stack([witnesses.with_gaps(logs[:, :-1]), np.full(len(DAYS), np.nan)])

    stations = pd.DataFrame({"x": KM[:, 0], "y": KM[:, 1], "altitude": altitude})
    readings = pd.DataFrame(np.exp(seen[:, :-1]), DAYS)
    network = pmtorch.Network(stations[:-1], readings, {"wind": pd.DataFrame(wind, DAYS)}, "km")
    result = pmtorch.fit(network, SPACETIME, seed=seed)
    posterior = result.posterior.stack(sample=["chain", "draw"])
    posterior = posterior.isel(sample=random.choice(posterior.sizes["sample"], DRAWS, False))
    draws = {name: posterior[name].to_numpy().ravel() for name in truth if name in posterior}
    draws["intercept"] = posterior["population_intercept"]
    for name in ("altitude", "wind"):
        draws[name] = posterior["beta"].loc[name]
    both = pd.DataFrame({name: np.append(truth[name], draws[name]) for name in truth})

    def log_likelihood(values):
        residuals = torch.tensor(seen.ravel() - mean(values))
        return float(witnesses.log_density(torch.tensor(covariance(values)), residuals))

    both["log likelihood"] = both.apply(log_likelihood, axis=1)
    points = pd.DataFrame({**stations.iloc[-1], "date": DAYS, "wind": wind[:, -1]})
    predicted = np.vstack([logs[:, -1], np.log(result.draws(points, DRAWS, noise=True, seed=seed))])
    both["held-out reading"] = predicted[:, 0]
    both["held-out mean"] = predicted.mean(1)
    both["held-out change"] = predicted[:, -1] - predicted[:, -2]
    positive = both.filter(regex="_variance|_km")
    return both.assign(**np.log(positive), pacf=np.arctanh(both["pacf"]))


# m3, in January and February.
STATIONS = pd.DataFrame(
    {
        "lon": [10.0, 10.0, 10.3, 10.5, 10.1],
        "lat": [44.0, 44.0, 44.2, 43.9, 44.4],
        "altitude": [10.0, 15, 400, 90, 700],
        "area": ["urban", "urban", "rural", "suburban", "rural"],
        "type": ["traffic", "background", "background", "industrial", "background"],
    }
)
SAMPLED = pd.date_range("2019-01-01", periods=20, freq="3D")


def m3_columns():
    """Return what each coefficient multiplies, [days, stations]."""
    angle = 2 * np.pi * (SAMPLED.day_of_year.to_numpy() - 1) / 365
    waves = {"a1": np.sin(angle), "b1": np.cos(angle), "c": np.ones(len(SAMPLED))}
    waves |= {"a2": np.sin(4 * angle), "b2": np.cos(4 * angle)}
    is_rural = STATIONS["area"] == "rural"
    columns = {f"{name}_rural": np.outer(wave, is_rural) for name, wave in waves.items()}
    columns |= {f"{name}_other": np.outer(wave, ~is_rural) for name, wave in waves.items()}
    lasting = {kind: STATIONS["type"] == kind for kind in ("traffic", "industrial")}
    lasting["altitude"] = stats.zscore(STATIONS["altitude"], ddof=1)
    return columns | {name: np.outer(waves["c"], values) for name, values in lasting.items()}


def m3_network(logs):
    return pmtorch.Network(STATIONS, pd.DataFrame(np.exp(logs), SAMPLED))


@cache
def m3_at_unit_scale():
    """Return the model, bound to logs whose mean is 0 and whose sd is 1. It keeps that scale."""
    logs = witnesses.with_gaps(np.random.default_rng(0).normal(size=(len(SAMPLED), len(STATIONS))))
    return small.model("m3", m3_network(stats.zscore(logs, None, ddof=1, nan_policy="omit")))


@cache
def train_config(**inference):
    return merged(compose("train", [f"inference={inference['name']}"]), {"inference": inference})


def m3_fit(seed, **inference):
    """Return each quantity's true value, followed by its posterior draws."""
    random = np.random.default_rng(seed)
    terms = m3_at_unit_scale().axes()["beta"]["term"]
    design = np.stack([m3_columns()[term] for term in terms], -1)
    truth = {
        "beta": random.normal(size=len(terms)),
        "noise_variance": 2 / random.gamma(3, size=12),
        "alpha": stats.truncnorm.rvs(-3, np.inf, 0.3, 0.1, random_state=random),
        "rho": random.beta(3, 10),
    }
    distance = cdist(STATIONS[["lon", "lat"]], STATIONS[["lon", "lat"]])
    shared = truth["alpha"] ** 2 * np.exp(-((distance / truth["rho"]) ** 2) / 2)
    truth["w"] = random.multivariate_normal(np.zeros(len(STATIONS)), shared)

    def readings_given(values):
        sd = np.sqrt(values["noise_variance"][SAMPLED.month - 1, None])
        return design @ values["beta"] + values["w"], sd

    logs = witnesses.with_gaps(random.normal(*readings_given(truth)))
    model = m3_at_unit_scale().given(m3_network(logs))
    torch.manual_seed(seed)
    posterior = infer(model, train_config(**inference), Monitor())[1]
    kept = {name: x[None] for name, x in thinned(posterior.draws, DRAWS).values.items()}
    completed = {name: x[0].numpy() for name, x in model.complete(kept, None).items()}
    draws = [{name: completed[name][number] for name in truth} for number in range(DRAWS)]

    def quantities(values):
        beta = dict(zip(terms, values["beta"], strict=True))
        return {
            "log likelihood": np.nansum(stats.norm.logpdf(logs, *readings_given(values))),
            "alpha": np.log(values["alpha"]),
            "rho": logit(values["rho"]),
            "w": values["w"][2],
            "January's variance": np.log(values["noise_variance"][0]),
            "February's variance": np.log(values["noise_variance"][1]),
            **{term: beta[term] for term in ("c_rural", "b1_other", "altitude")},
        }

    return pd.DataFrame(map(quantities, [truth, *draws]))


CASES = {
    "spacetime": spacetime_fit,
    "m3 by laplace": partial(m3_fit, name="laplace", method="importance", draws=1000),
    # Ranks are uniform only among independent draws, so every third of the 4 × 75 is kept.
    "m3 by nuts": partial(m3_fit, name="nuts", warmup=40, draws=75),
}


@cache
def quantities_of(case):
    """Return each quantity's values [fits, truth and draws], on a scale without bounds."""
    fits = [CASES[case](seed) for seed in range(FITS)]
    return {name: np.stack([fit[name] for fit in fits]) for name in fits[0]}


@pytest.mark.parametrize("case", CASES)
def test_the_truth_has_uniform_ranks_among_the_draws(case):
    """The field's variance has the next test to itself."""
    found = {name: faults(x) for name, x in quantities_of(case).items() if name != "field_variance"}
    assert {name: fault for name, fault in found.items() if fault} == {}


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="laplace misses the posterior's arm where the field vanishes: see docs/spacetime.md",
)
def test_the_fields_true_variance_has_uniform_ranks_among_the_draws():
    assert faults(quantities_of("spacetime")["field_variance"]) == []


@pytest.mark.parametrize("factor", [WRONG_SPREAD, 1 / WRONG_SPREAD])
@pytest.mark.parametrize("case", CASES)
def test_draws_of_a_wrong_spread_would_be_noticed(case, factor):
    assert [
        name for name, x in quantities_of(case).items() if not faults(stretched(x, factor))
    ] == []
