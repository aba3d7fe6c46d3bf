"""Effective draws a second of m3 on emilia, beside Stan, NumPyro and nutpie: m3.py [PEER...]"""

import sys
import time
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import torch
from arviz_stats.base import array_stats
from common import model_of, one_core, peer, require, section

import pmtorch
from pmtorch.core.config import compose
from pmtorch.inference.monitor import Monitor
from pmtorch.models.families import build_model
from pmtorch.tasks.fitting import infer

PEERS = {
    "pystan": "Stan, through PyStan",
    "numpyro": "NumPyro",
    "nutpie": "PyMC with nutpie",
    "numpyro-collapsed": "NumPyro, on the collapsed model, version",
}
# The others run once.
REPEATED, REPEATS = ("laplace", "nuts", "numpyro-collapsed", "pystan"), 3
NAMES = ("beta", "w", "noise_variance", "alpha", "rho")
MOST_SDS_APART = 0.35


def flat(draws: Mapping[str, Any]) -> np.ndarray:
    """[parameters, chains, draws]."""
    return np.dstack([np.asarray(draws[name]) for name in NAMES]).transpose(2, 0, 1)


def write_inputs(path: Path) -> None:
    model = model_of("model=m3", "data=emilia")
    observed, sites = model.problem.data.observations, model.network.sites
    day, station = observed.weight.nonzero()
    readings = observed.design[day, station], observed.response[day, station]
    np.savez(path, *readings, station, observed.group[day], sites.coordinates)


def least_ess(draws: np.ndarray) -> float:
    return float(array_stats.ess(draws, chain_axis=1, draw_axis=2).min())


def by_pmtorch(network: pmtorch.Network, engine: str, seed: int) -> dict[str, Any]:
    """From the readings to draws of every parameter, the search for the mode included."""
    config = compose("train", ["model=m3", f"inference={engine}"])
    torch.manual_seed(seed)
    started = time.process_time()
    model = build_model(network, config["model"], torch.device("cpu"))
    model, posterior = infer(model, config, Monitor())
    with torch.no_grad():
        draws = flat(model.complete(posterior.draws, posterior.support))
    seconds = time.process_time() - started
    ess = least_ess(draws) if posterior.markov else posterior.effective_draws
    return {"label": f"pmtorch, `{engine}`", "seconds": seconds, "ess": ess, "draws": draws}


def by_peer(folder: str, program: str, seed: int) -> dict[str, Any]:
    theirs = peer("m3_python.py", program, folder, seed)
    draws, label = flat(np.load(Path(folder, "draws.npz"))), f"{PEERS[program]} {theirs['version']}"
    return {"label": label, "seconds": theirs["seconds"], "ess": least_ess(draws), "draws": draws}


def main(*peers: str) -> None:
    network, runs = pmtorch.load_data("emilia"), []
    by_pmtorch(network, "laplace", 0)  # the imports
    with TemporaryDirectory() as folder:
        write_inputs(Path(folder, "m3.npz"))
        for seed in range(1, REPEATS + 1):
            for name in ("laplace", "nuts", *(peers or PEERS)):
                if seed == 1 or name in REPEATED:
                    ours = name not in PEERS
                    run = by_pmtorch(network, name, seed) if ours else by_peer(folder, name, seed)
                    runs.append(run | {"name": name, "rate": run["ess"] / run["seconds"]})
                    print(f"{name}: {run['ess']:.0f} in {run['seconds']:.1f} s", file=sys.stderr)
    medians = {
        name: each.sort_values("rate").iloc[len(each) // 2]
        for name, each in pd.DataFrame(runs).groupby("name", sort=False)
    }
    rows, reference = [], medians["nuts"]
    for run in medians.values():
        gaps = run.draws.mean((1, 2)) - reference.draws.mean((1, 2))
        apart = abs(gaps / reference.draws.std((1, 2))).max()
        require(apart < MOST_SDS_APART, f"a mean of {run.label}, by {apart:.2f} sd")
        figures = f"{run.seconds:.1f}", f"{run.ess:,.0f}", f"{run.rate:,.1f}"
        rows.append([run.label, *figures, f"{reference.rate / run.rate:,.2f}", f"{apart:.2f}"])
    section(
        "m3",
        "Bulk effective draws of the worst of all 76 parameters on `emilia`, in CPU time on one "
        "core, with warm-up and without compilation. For `laplace` it is the effective size of the "
        "importance weights. Every program has its default settings. A peer runs 2 chains of 1,000 "
        "draws in turn, and Stan one. pmtorch, Stan and the collapsed NumPyro take turns, and "
        f"each row is their median run of {REPEATS}. Other peers run once. All but that NumPyro "
        "sample the model as its equations are written. "
        "The last column is the largest distance of a posterior mean from "
        "that of `nuts`.",
        ["Program", "CPU s", "Effective draws", "A second", "`nuts` over it", "Distance, sd"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    main(*sys.argv[1:])
