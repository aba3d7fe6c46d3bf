"""The clustering model on five stations, written out in full with dense NumPy algebra."""

from itertools import product

import numpy as np
import pandas as pd
import torch
from scipy import special, stats
from scipy.spatial.distance import cdist

from pmtorch.core.config import compose, merged
from pmtorch.core.network import Network
from pmtorch.models.families import build_model

THESIS = {"monthly_noise": False, "covariates": "altitude"}
# Groups wide enough for the data to speak of their variances, and a cut-off that binds.
WIDE = THESIS | {
    "harmonics": [1],
    "clustered": "all",
    "max_groups": 4,
    "concentration": 1.3,
    "mean_spread": 6,
    "priors": {"beta": ["normal", 0.2, 0.7], "group_variance": ["inverse_gamma", 4, 0.3]},
}
CASES = {
    "univariate": THESIS,
    "multivariate": THESIS | {"clustered": "all"},
    "wide": WIDE,
    "no effects": WIDE | {"clustered": ["b1", "c"], "station_effects": False},
}


def five_stations():
    rng = np.random.default_rng(1)
    stations = pd.DataFrame(
        {
            "lon": [10.0, 10.1, 10.3, 10.35, 10.7],
            "lat": [44.0, 44.1, 44.0, 44.2, 44.1],
            "altitude": [20, 400, 90, 700, 50],
        },
        index=list("ABCDE"),
    )
    days = pd.date_range("2018-01-05", periods=7, freq="53D")
    winter = np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)[:, None]
    logs = 3 + winter * [0.6, 0.5, 0.1, -0.3, -0.4] + 0.3 * rng.standard_normal((7, 5))
    logs[[1, 4, 5], [0, 0, 3]] = np.nan
    return Network(stations, pd.DataFrame(np.exp(logs), days, stations.index))


def model_of(network, options, device="cpu"):
    config = merged(compose("train", ["model=dp_univariate"]), {"model": options})
    return build_model(network, config["model"], torch.device(device))


def pattern(labels):
    """One number for each partition, whatever its labels [..., stations]."""
    i, j = np.triu_indices(labels.shape[-1], 1)
    return (labels[..., i] == labels[..., j]) @ 2 ** np.arange(len(i))


def partitions_of(count):
    found = [[0]]
    for _ in range(count - 1):
        found = [[*labels, new] for labels in found for new in range(max(labels) + 2)]
    return np.array(found)


class Dense:
    """A row for every station and day; `seen` marks the readings."""

    def __init__(self, network, options):
        self.options = options
        logs = np.log(network.readings.to_numpy())
        self.centre, self.scale = np.nanmean(logs), np.nanstd(logs, ddof=1)
        day, self.station = np.indices(logs.shape).reshape(2, -1)
        self.seen = np.isfinite(logs.ravel())
        self.y = ((logs.ravel() - self.centre) / self.scale)[self.seen]
        self.month = network.days.month.to_numpy()[day] - 1
        angle = 2 * np.pi * (network.days.day_of_year.to_numpy()[day] - 1) / 365
        columns = {}
        for number, cycles in enumerate(options.harmonics, 1):
            columns[f"a{number}"] = np.sin(cycles * angle)
            columns[f"b{number}"] = np.cos(cycles * angle)
        columns = pd.DataFrame(columns | {"c": 1.0})
        own = list(columns) if options.clustered == "all" else options.clustered
        altitude = stats.zscore(network.stations["altitude"].to_numpy(), ddof=1)
        self.own = columns[own].to_numpy()
        self.shared = np.column_stack([columns.drop(columns=own), altitude[self.station]])
        self.distance = cdist(*[network.stations[["lon", "lat"]]] * 2)
        priors = options.priors
        self.beta_mean, self.beta_sd = priors.beta.parameters
        shape, scale = priors.group_variance.parameters
        self.variance_prior = stats.invgamma(shape, scale=scale)
        self.priors = {"noise_variance": stats.invgamma(3, scale=2)}
        if options.station_effects:
            self.priors["alpha"] = stats.truncnorm(-3, np.inf, 0.3, 0.1)
            self.priors["rho"] = stats.beta(3, 10)

    def level_covariance(self, values, rows):
        """Of x'β + w, given one value of α and ρ or a batch of them."""
        covariance = self.beta_sd**2 * self.shared[rows] @ self.shared[rows].T
        if not self.options.station_effects:
            return covariance
        alpha, rho = (np.asarray(values[name])[..., None, None] for name in ("alpha", "rho"))
        distance = self.distance[np.ix_(self.station[rows], self.station[rows])]
        return covariance + alpha**2 * np.exp(-(distance**2) / (2 * rho**2))

    def given(self, values):
        """The mean and the noise variance of each row, given θ."""
        mean = self.beta_mean * self.shared.sum(1) + (self.own * values["theta"][self.station]).sum(
            1
        )
        return mean, np.broadcast_to(values["noise_variance"], 12)[self.month]

    def log_density(self, values):
        """Of the readings and all that the Pyro model samples."""
        options, (mean, noise) = self.options, self.given(values)
        covariance = self.level_covariance(values, self.seen) + np.diag(noise[self.seen])
        sticks, means, sd = values["sticks"], values["group_mean"], values["group_variance"] ** 0.5
        weights = np.append(sticks, 1) * np.append(1, np.cumprod(1 - sticks))
        heights = stats.norm(means, sd).logpdf(values["theta"][:, None]).sum(-1)
        return (
            stats.multivariate_normal(mean[self.seen], covariance).logpdf(self.y)
            + special.logsumexp(heights, 1, weights).sum()
            + stats.beta(1, options.concentration).logpdf(sticks).sum()
            + stats.norm(0, options.mean_spread**0.5 * sd).logpdf(means).sum()
            + self.variance_prior.logpdf(sd**2).sum()
            + sum(prior.logpdf(values[name]).sum() for name, prior in self.priors.items())
        )

    def partition_prior(self):
        """By `pattern`: the sticks' moments, summed over every labelling of the five stations."""
        groups, concentration = self.options.max_groups, self.options.concentration
        total = np.zeros(2**10)
        for labels in partitions_of(5):
            used = labels.max() + 1
            for first in range(groups):
                rest = list(product(range(groups), repeat=used - 1))
                names = np.column_stack([np.full(len(rest), first), np.array(rest, int)])
                names = names[(np.diff(np.sort(names)) > 0).all(1)]
                sizes = np.zeros((len(names), groups), int)
                np.put_along_axis(sizes, names, np.bincount(labels), 1)
                later = 5 - sizes.cumsum(1)
                moments = concentration * special.beta(
                    1 + np.arange(6)[:, None], concentration + np.arange(6)
                )
                total[pattern(labels)] += moments[sizes, later][:, :-1].prod(1).sum()
        return total

    def enumerated(self, points=2**11):
        """The posterior of each of the 52 partitions, by `pattern`, and the scales' means.

        The Gaussian part is integrated in closed form, and the variances on Sobol' points.
        """
        p, prior = self.own.shape[1], self.partition_prior()
        cube = stats.qmc.Sobol(3 + 5 * p, seed=0).random(points)
        scales = {k: law.ppf(cube[:, i]) for i, (k, law) in enumerate(self.priors.items())}
        variances = self.variance_prior.ppf(cube[:, 3:]).reshape(points, 5, p)
        own, station = self.own[self.seen], self.station[self.seen]
        error = torch.tensor(self.y - self.beta_mean * self.shared[self.seen].sum(1))
        noise = scales["noise_variance"][:, None, None] * np.eye(len(error))
        base, mass = self.level_covariance(scales, self.seen) + noise, np.zeros((2**10, points))
        for labels in partitions_of(5):
            group = labels[station]
            links = self.options.mean_spread * (group[:, None] == group)
            links += station[:, None] == station
            covariance = torch.tensor(base + links * (variances[:, group] * own @ own.T))
            normal = torch.distributions.MultivariateNormal(
                0 * error, covariance, None, None, False
            )
            mass[pattern(labels)] = prior[pattern(labels)] * normal.log_prob(error).exp().numpy()
        mass /= mass.sum()
        return mass.sum(1), {name: mass.sum(0) @ values for name, values in scales.items()}
