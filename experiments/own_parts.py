"""The parts that learn, against simulated truth and full posteriors. Name some of STUDIES."""

import sys
import warnings
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import torch
from gpytorch.kernels import RBFKernel
from pyro import poutine

import pmtorch
from pmtorch import parts

SIMULATIONS = 50
LAPLACE = {"name": "laplace", "draws": 1000}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(3).to_string()}\n", flush=True)


def layout(seed: int, stations: int = 24, days: int = 40) -> pmtorch.Network:
    """Return simulated stations, each with a road, an operator, a method and a chemistry model."""
    network = pmtorch.load_data("demo", stations=stations, days=days, holdout=0, seed=seed)
    random = np.random.default_rng(seed)
    table = network.stations.assign(
        road_m=random.lognormal(4.7, 1.2, stations).round(),
        operator=np.resize(list("ABCDEFGH"), stations),
        method=np.resize(["beta", "beta", "optical"], stations),
    )
    ctm = 0 * network.weather["wind"] + random.lognormal(3, 0.4, network.readings.shape)
    return replace(network, stations=table, weather={**network.weather, "ctm": ctm})


def roadside(road_m: torch.Tensor) -> torch.Tensor:
    decay = pyro.sample("decay", dist.LogNormal(5.0, 1.0))
    return pyro.sample("height", dist.Normal(0.0, 0.5)) * torch.exp(-road_m / decay)


class Valley(parts.Component):
    variables = ("altitude",)
    priors: ClassVar = {"valley_sd": dist.LogNormal(-1.5, 0.5)}

    def covariance(self, first, second, valley_sd):
        up, across = (torch.tensor(x.table["altitude"].to_numpy()) for x in (first, second))
        return valley_sd**2 * torch.exp(-(up[:, None] - across).abs() / 80)


class Poisson(parts.Likelihood):
    def log_density(self, readings, mean):
        return readings * mean.log() - mean - (readings + 1).lgamma()

    def draw(self, mean):
        return torch.poisson(mean)


def with_effects(*own: object, solver: str = "auto") -> pmtorch.Model:
    return pmtorch.Model(*own, parts.StationEffect(), solver=solver)


# Each model, and the starts of the names of the parameters that its new parts bring.
MODELS = {
    "Mean": (with_effects(parts.Mean(roadside)), ("decay", "height")),
    "Smooth": (with_effects(parts.Smooth("temperature")), ("temperature_",)),
    "GroupEffect": (with_effects(parts.GroupEffect("operator")), ("operator_",)),
    "GroupEffect(times=)": (with_effects(parts.GroupEffect("operator", "wind")), ("operator_",)),
    "Field(times=)": (with_effects(parts.Field(ar=None, times="ctm")), ("ctm_",)),
    "Field(inputs=)": (
        with_effects(parts.Field(RBFKernel(), ar=None, inputs=["altitude"])),
        ("altitude_",),
    ),
    "Gaussian(by=)": (with_effects(parts.Gaussian(by="method")), ("noise_",)),
    "Component": (with_effects(Valley()), ("valley_",)),
    "Gamma": (with_effects(parts.Gamma()), ("dispersion", "w[")),
    "Poisson": (with_effects(Poisson()), ("station_variance", "w[")),
    "by neighbours": (
        with_effects(
            parts.Field(),
            parts.Smooth("temperature"),
            parts.GroupEffect("operator", "wind"),
            parts.Gaussian(by="method"),
            solver="neighbours",
        ),
        ("temperature_", "operator_", "noise_"),
    ),
}


def coverage() -> None:
    """Fit each model, with its default priors, to its own simulations."""
    for label, (model, own) in MODELS.items():
        held = []
        healthy = 0
        for seed in range(SIMULATIONS):
            network, truth = pmtorch.simulate(model, layout(seed), seed=seed)
            result = pmtorch.fit(network, model, LAPLACE, seed=seed)
            healthy += result.metrics["healthy"]
            rows = result.summary.join(truth.set_index("parameter"), how="inner")
            rows = rows[rows.index.str.startswith(own)]
            held.append(rows["value"].between(rows["q2.5"], rows["q97.5"]))
        shares = pd.concat(held).groupby(lambda name: name.partition("[")[0]).mean()
        show(f"{label}: {healthy} of {SIMULATIONS} healthy", shares.to_frame("held by 95%"))


def module() -> None:
    """Fit a network to an interaction of wind and temperature, and score hidden readings."""
    rows = []
    for seed in range(SIMULATIONS):
        whole = layout(seed, stations=12, days=80)
        wind, warmth = (
            (table - table.stack().mean()) / table.stack().std()
            for table in (whole.weather["wind"], whole.weather["temperature"])
        )
        random = np.random.default_rng(seed)
        level = 3 + 0.3 * np.tanh(wind) * np.tanh(warmth) + random.normal(0, 0.2, len(wind.T))
        readings = np.exp(level + random.normal(0, 0.2, level.shape))
        hidden = random.random(level.shape) < 0.2
        torch.manual_seed(seed)
        layers = torch.nn.Linear(2, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1)
        model = with_effects(parts.Mean(torch.nn.Sequential(*layers), ["wind", "temperature"]))
        result = pmtorch.fit(replace(whole, readings=readings.mask(hidden)), model, LAPLACE)
        fitted = result.tables["fitted"][hidden.T.ravel()]
        low, high = np.quantile(result.draws(whole.stations.reset_index()), [0.025, 0.975], 0)
        truth = np.exp(level.to_numpy().T.ravel())
        unseen = readings.to_numpy().T[hidden.T]
        rows.append(
            {
                "hidden readings": ((fitted["q2.5"] < unseen) & (unseen < fitted["q97.5"])).mean(),
                "levels": ((low < truth) & (truth < high)).mean(),
            }
        )
    show("Mean(module)", pd.DataFrame(rows).mean().to_frame("held by 95%"))


PRIORS = {
    "field_variance": dist.LogNormal(-2.0, 0.7),
    "station_variance": dist.LogNormal(-3.0, 0.7),
    "spread": dist.LogNormal(-3.0, 0.7),
}
LENGTH_KM = 80.0


def written_out(likelihood: str):
    """Return the model with every latent value sampled, as its equations are written."""

    def model(network: pmtorch.Network) -> None:
        readings = torch.tensor(network.readings.to_numpy())
        days, stations = readings.shape
        field, effects, spread = (pyro.sample(name, prior) for name, prior in PRIORS.items())
        km = torch.tensor(network.km)
        root = torch.linalg.cholesky(torch.exp(-torch.cdist(km, km) / LENGTH_KM))
        white = pyro.sample("white", dist.Normal(0.0, 1.0).expand([days + 1, stations]).to_event(2))
        level = pyro.sample("intercept", dist.Normal(3.0, 1.0)) + effects.sqrt() * white[0]
        level = pyro.deterministic("level", level + field.sqrt() * white[1:] @ root.T)
        with poutine.mask(mask=readings.isfinite()):
            seen = readings.nan_to_num(1.0)
            if likelihood == "gamma":
                pyro.sample("y", dist.Gamma(1 / spread, 1 / (spread * level.exp())), obs=seen)
            else:
                pyro.sample("y", dist.StudentT(4.0, level, spread.sqrt()), obs=seen.log())

    return model


def with_a_field(noise: parts.Gaussian | parts.Gamma) -> pmtorch.Model:
    return pmtorch.Model(
        parts.Intercept(["normal", 3, 1]),
        parts.Field(ar=0, variance=PRIORS["field_variance"], lengthscale=LENGTH_KM),
        parts.StationEffect(variance=PRIORS["station_variance"]),
        noise,
    )


def distances(ours: pmtorch.Result, full: pmtorch.Result) -> pd.DataFrame:
    names = {
        "dispersion": "spread",
        "noise_variance": "spread",
        "population_intercept": "intercept",
    }
    theirs = full.summary.loc[[*PRIORS, "intercept"]]
    own = ours.summary.rename(names).loc[theirs.index]
    apart = (own["mean"] - theirs["mean"]) / theirs["sd"]
    table = pd.DataFrame({"sds apart": apart.abs(), "sd ratio": own["sd"] / theirs["sd"]})
    levels = np.log(ours.draws(ours.network.stations.reset_index(), 8000))
    exact = full.posterior["level"].to_numpy().swapaxes(2, 3).reshape(-1, levels.shape[1])
    apart = (levels.mean(0) - exact.mean(0)) / exact.std(0)
    table.loc["levels"] = np.sqrt(np.mean(apart**2)), np.median(levels.std(0) / exact.std(0))
    return table


def full_posterior() -> None:
    """Hold working values against NUTS on all the latent values, at 8 stations on 20 days."""
    noises = {
        "gamma": {"Gamma": parts.Gamma(PRIORS["spread"])},
        "student": {
            "Student(episodes=False)": parts.Student(variance=PRIORS["spread"], episodes=False),
            "Student": parts.Student(variance=PRIORS["spread"]),
        },
    }
    for likelihood, ways in noises.items():
        models = {label: with_a_field(noise) for label, noise in ways.items()}
        for seed in range(3):
            truth = next(iter(models.values()))
            network = pmtorch.simulate(truth, layout(0, 8, 20), prior=True, seed=seed)[0]
            nuts = {"draws": 1500, "target_accept": 0.9}
            full = pmtorch.fit(network, written_out(likelihood), nuts)
            least = full.summary["ess"].min()
            for label, model in models.items():
                table = distances(pmtorch.fit(network, model), full)
                show(f"{label}, seed {seed}; the least ESS of NUTS is {least:.0f}", table)


def weather() -> None:
    """Give `spacetime` a smooth of each weather variable, and score it on fitting data first."""
    checks = {"piemonte": {"scheme": "holdout"}, "lombardia": {"scheme": "forecast"}}
    checks["lombardia"]["until"] = "2019-12-31"
    for name, check in checks.items():
        network = pmtorch.load_data(name)
        fits = {"lines": pmtorch.fit(network, "spacetime")}
        terms = fits["lines"].config["model"]["covariates"].split(" + ")
        smooths = [x for x in terms if "lag(" not in x and any(w in x for w in network.weather)]
        fits["smooths"] = pmtorch.fit(network, {"name": "spacetime", "smooths": smooths})
        show(f"{name}, with smooths of {', '.join(smooths)}", pmtorch.compare(fits))
        for label, result in fits.items():
            left_out = result.validate("stations").scores.iloc[:1]
            scores = result.validate(**check).scores.query("method == 'spacetime'")
            scores = scores.query("season == 'all'") if "season" in scores else scores
            shown = pd.concat([left_out, scores]).filter(
                ["horizon", "log_rmse", "crps", "coverage"]
            )
            print(f"{label}: fitting stations left out, then {check['scheme']}")
            print(shown.round(4).to_string(index=False), flush=True)


STUDIES = {study.__name__: study for study in (coverage, module, full_posterior, weather)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
