from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from pmtorch.core.config import compose, merged
from pmtorch.core.network import Network
from pmtorch.models.families import build_model
from pmtorch.models.sources import simulation


@pytest.fixture(scope="session")
def build():
    """A model on a network, with some options changed."""
    config = compose("train", ["model=sources"])
    return lambda network, **options: build_model(
        network, merged(config, {"model": options})["model"], torch.device("cpu")
    )


@pytest.fixture(scope="session")
def simulate(build):
    """A small speciated network, and its truth."""

    def simulated(stations=6, days=40, every=1, seed=0, **options):
        rng = np.random.default_rng(seed)
        table = pd.DataFrame(rng.uniform(0, 400, (stations, 2)), columns=["x", "y"])
        table = table.assign(altitude=rng.uniform(0, 500, stations)).rename("S{}".format)
        dates = pd.date_range("2024-01-01", periods=days, freq=f"{every}D")
        layout = Network(table, pd.DataFrame(1.0, dates, table.index), crs="km")
        model = build(layout, **options)
        return simulation.simulate(layout, model.options, model.design.numpy(), model.terms, rng)

    return simulated


@pytest.fixture(scope="session")
def awkward(simulate):
    """Tiny, with samples every third day, gaps, zeros, limits and uncertainties."""
    network, _ = simulate(stations=3, days=7, every=3)
    value = network.species["value"]
    value = value.where(np.random.default_rng(0).random(value.shape) > 0.1)
    limit = value.quantile(0.15, ["date", "station"]).drop_vars("quantile")
    species = value.to_dataset().assign(
        uncertainty=0.05 * abs(value), detection_limit=limit + 0 * value
    )
    return replace(network, species=species)
