"""Small networks and models."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import pandas as pd
import torch

import pmtorch
from pmtorch.core.config import compose, merged
from pmtorch.models.base import QuadraturePoints
from pmtorch.models.families import build_model
from pmtorch.solvers.problem import LinearGaussian, Process

QUICK = {"name": "laplace", "method": "mode", "draws": 100}
MODELS = {
    "dp_univariate": {"max_groups": 3},
    "dp_multivariate": {"max_groups": 3},
    "sources": {"n_sources": 2, "frequencies": 3, "search": {"starts": 1, "max_steps": 10}},
}
ENGINES = {
    "nuts": {"chains": 2, "warmup": 5, "draws": 5, "max_tree_depth": 3},
    "svi": {"particles": 2, "steps_per_epoch": 5, "max_epochs": 1, "draws": 100},
    "laplace": {"draws": 100},
    "gibbs": {"warmup": 10, "draws": 10, "max_thin": 1},
    "gauss_newton": {"draws": 100},
    "mle": {},
}


def network(stations=6, days=20, **options):
    return pmtorch.load_data("demo", stations=stations, days=days, **{"holdout": 2} | options)


def model(name, data, device="cpu", **options):
    config = merged(compose("train", [f"model={name}"]), {"model": options})
    return build_model(data, config["model"], torch.device(device))


def support_at(values):
    return QuadraturePoints({name: x[None] for name, x in values.items()}, torch.ones(1).double())


def lasting_only(noise, covariance, targets):
    """A solver's input with this covariance among the stations, some of which are the targets."""
    space = SimpleNamespace(
        among_anchors=lambda: covariance,
        with_anchors=lambda _: (covariance[targets], covariance.diagonal()[targets]),
    )
    return LinearGaussian(noise, noise.new_ones(1), lasting=Process(space, None))


def with_readings(data, values):
    return replace(data, readings=pd.DataFrame(values, data.days, data.stations.index))


@cache
def data_for(name):
    if name == "sources":
        return pmtorch.simulate("sources", stations=4, days=12)[0]
    return network(15, 3) if name == "kriging" else network()


def fitted(name, engine, device="cpu"):
    model, inference = {"name": name, **MODELS.get(name, {})}, {"name": engine, **ENGINES[engine]}
    return pmtorch.fit(data_for(name), model, inference, device=device)


def predicted(result):
    """Beside the first two stations."""
    stations = result.network.stations[:2].reset_index(drop=True)
    points = stations.assign(**{stations.columns[0]: stations.iloc[:, 0] + 0.03})
    return result.predict(points, weather="stations")
