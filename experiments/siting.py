"""Do the stations that `site` picks predict the others better than random ones?

For each of five sets of 20 stations in the Po valley, the model is fitted to those 20
alone. `site` is given the places, altitudes and classes of the other 122, and picks 10. The
picked stations' readings then join the 20, with no refit, and the remaining 112 are predicted.
So they are for 50 random picks of 10. The score is the RMSE of annual means, which is what `site`
aims at; that of days is given too. `site` aims in turn at those places, at the residents and at
the land.

    python experiments/siting.py [YEAR]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import torch

import pmtorch
from pmtorch.models.base import ReadingModel
from pmtorch.tasks.runs.run import Run

STARTS, START, ADDED, RANDOM_PICKS = 5, 20, 10, 50
# A station's annual mean is scored if it has so many readings.
FEWEST_READINGS = 270


@torch.no_grad()
def errors(run: Run, network: pmtorch.Network, known: list[str]) -> tuple[float, float]:
    """The RMSE of annual means and of days, at the stations that are not `known`."""
    assert isinstance(run.model, ReadingModel)
    model, others = run.model.given(network.select(known)), network.stations.index.drop(known)
    held, point = network.select(others), run.support.averaged().points()[0]
    mean, variance = model.conditional(point).moments(held.sites, noise=True)
    scores, weights = np.polynomial.hermite_e.hermegauss(7)
    levels = (model.transform.inverse(mean + score * variance.sqrt()) for score in scores)
    expected = sum(w * x.numpy() for w, x in zip(weights / weights.sum(), levels, strict=True))
    misses = expected - held.readings
    annual = misses.mean()[misses.count() >= FEWEST_READINGS]
    return float((annual**2).mean() ** 0.5), float((misses**2).mean(axis=None) ** 0.5)


def trial(network: pmtorch.Network, seed: int) -> pd.DataFrame:
    random, names = np.random.default_rng(seed), network.stations.index
    start = list(random.choice(names, START, replace=False))
    result = pmtorch.fit(network.select(start), "spacetime", {"name": "laplace", "method": "mode"})
    rest = network.stations.drop(start)[["lon", "lat", "altitude", "area", "type"]]
    picks = [list(random.choice(rest.index, ADDED, replace=False)) for _ in range(RANDOM_PICKS)]
    theirs, rows = np.array([errors(result._run, network, start + pick) for pick in picks]), []
    for weight in ("candidates", "residents", "area"):
        picked = result.site(add=ADDED, candidates=rest.reset_index(), weight=weight).sites
        ours = errors(result._run, network, start + list(picked["station"]))
        rows.append({"weight": weight, "start": seed})
        for name, own, others in zip(("annual", "daily"), ours, theirs.T, strict=True):
            rows[-1] |= {f"{name} RMSE": own, f"{name}, random": np.median(others)}
            rows[-1][f"{name}, share beaten"] = np.mean(own < others)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    year = int(sys.argv[1]) if sys.argv[1:] else 2018
    valley = pmtorch.load_data("po_valley", start=year, end=year)
    table = pd.concat(trial(valley, seed) for seed in range(STARTS))
    table = table.set_index(["weight", "start"]).sort_index()
    print(table.round(3).to_string(), table.groupby("weight").mean().round(3).to_string(), sep="\n")
