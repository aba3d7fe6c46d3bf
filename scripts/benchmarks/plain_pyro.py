"""A Poisson mixed model in plain Pyro, by pmtorch's NUTS beside Pyro's own."""

import warnings
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from arviz_stats.base import array_stats
from common import one_core, require, section, timed
from pyro.infer import MCMC, NUTS

import pmtorch
from pmtorch.parts.user_code import in_double

STATIONS = 20
DAYS = 60
PEER_WARMUP = 400
PEER_DRAWS = 1500
MOST_SDS_APART = 0.25


def counts() -> pmtorch.Network:
    network = pmtorch.load_data("demo", stations=STATIONS, days=DAYS, holdout=0)
    random = np.random.default_rng(0)
    level = 1 + random.normal(0, 0.4, STATIONS) - 0.2 * (network.weather["wind"] - 2)
    drawn = 0 * network.readings + random.poisson(np.exp(level))
    return replace(network, readings=drawn)


def mixed_model(centred: bool):
    def model(network: pmtorch.Network) -> None:
        readings = torch.tensor(network.readings.to_numpy())
        wind = torch.tensor(network.weather["wind"].to_numpy())
        intercept = pyro.sample("intercept", dist.Normal(0.0, 2.0))
        slope = pyro.sample("slope", dist.Normal(0.0, 1.0))
        sd = pyro.sample("sd", dist.HalfNormal(1.0))
        with pyro.plate("stations", STATIONS):
            if centred:
                effect = pyro.sample("effect", dist.Normal(0.0, sd))
            else:
                effect = sd * pyro.sample("effect", dist.Normal(0.0, 1.0))
            with pyro.plate("days", DAYS), pyro.poutine.mask(mask=readings.isfinite()):
                rate = torch.exp(intercept + effect + slope * (wind - 2))
                pyro.sample("counts", dist.Poisson(rate), obs=readings.nan_to_num(0.0))

    return model


def by_pyro(model, network: pmtorch.Network) -> dict[str, np.ndarray]:
    with in_double(torch.device("cpu")), pyro.validation_enabled(False):
        kernel = NUTS(lambda: model(network))
        sampler = MCMC(kernel, PEER_DRAWS, PEER_WARMUP, disable_progbar=True)
        sampler.run()
    return {name: x.numpy() for name, x in sampler.get_samples(group_by_chain=True).items()}


def by_scalar(draws: dict[str, np.ndarray], names: list[str]) -> np.ndarray:
    """Return them as [scalars, chain, draw]."""
    columns = [draws[name].reshape(*draws[name].shape[:2], -1) for name in names]
    return np.moveaxis(np.concatenate(columns, -1), -1, 0)


def main() -> None:
    network = counts()
    with warnings.catch_warnings(action="ignore"):  # this fit only makes the imports
        pmtorch.fit(network, mixed_model(True), {"warmup": 5, "draws": 5})
    rows = []
    for label, centred in (("Centred", True), ("Non-centred", False)):
        model = mixed_model(centred)
        torch.manual_seed(0)
        seconds, result = timed(lambda model=model: pmtorch.fit(network, model, device="cpu"))
        peer_seconds, drawn = timed(lambda model=model: by_pyro(model, network))
        require(result.metrics["healthy"], f"{label}: {result.metrics['checks']}")
        ours = by_scalar({name: x.to_numpy() for name, x in result.posterior.items()}, list(drawn))
        theirs = by_scalar(drawn, list(drawn))
        apart = np.abs(ours.mean((1, 2)) - theirs.mean((1, 2))) / ours.std((1, 2))
        require(apart.max() < MOST_SDS_APART, f"{label}: {apart.max():.2f} sd apart")
        rate, peer_rate = (
            array_stats.ess(draws, method="bulk").min() / time
            for draws, time in ((ours, seconds), (theirs, peer_seconds))
        )
        ratio = rate / peer_rate
        rows.append(
            [label, f"{rate:.1f}", f"{peer_rate:.1f}", f"{ratio:.0f}", f"{apart.max():.2f}"]
        )
    section(
        "Plain Pyro",
        f"Bulk effective draws a second of the worst parameter, on one core and with warm-up, for "
        f"counts at {STATIONS} stations on {DAYS} days with a Poisson mixed model. Pyro "
        f"{pyro.__version__} runs one chain of {PEER_DRAWS:,} draws, with its diagonal mass "
        "and no validation. The distance is the largest between the two posterior means.",
        ["Effects", "pmtorch", "Pyro's NUTS", "Ratio", "Distance, sd"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    main()
