"""Effective draws a second of m3 on emilia, beside Stan, NumPyro and nutpie."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from common import model_of, one_core, peer, require, section

import pmtorch

PEERS = {
    "pystan": "Stan, through PyStan",
    "numpyro": "NumPyro",
    "nutpie": "PyMC with nutpie",
    "numpyro-collapsed": "NumPyro, on the collapsed model, version",
}
NAMES = ("beta", "w", "noise_variance", "alpha", "rho")
MOST_SDS_APART = 0.35


def flat(draws: Mapping[str, Any]) -> np.ndarray:
    """[parameters, chains, draws]."""
    return np.dstack([np.asarray(draws[name]) for name in NAMES]).transpose(2, 0, 1)


def write_inputs(path: Path) -> None:
    model = model_of("model=m3", "data=emilia")
    observed, sites = model.state.observed, model.network.sites
    day, station = observed.weight.nonzero()
    readings = observed.design[day, station], observed.response[day, station]
    np.savez(path, *readings, station, observed.group[day], sites.coordinates)


def main() -> None:
    network, runs = pmtorch.load_data("emilia"), {}
    pmtorch.fit(network, "m3", {"name": "laplace", "draws": 1000}, device="cpu")  # the imports
    for engine in ("laplace", "nuts"):
        result = pmtorch.fit(network, "m3", engine, device="cpu")
        seconds, ess = result.metrics["inference_seconds"], result.summary["ess"].min()
        runs[f"pmtorch, `{engine}`"] = seconds, ess, flat(result.posterior)
    reference = flat(result.posterior)
    with TemporaryDirectory() as name:
        write_inputs(Path(name, "m3.npz"))
        for program, label in PEERS.items():
            theirs = peer("m3_python.py", program, name)
            draws = flat(np.load(Path(name, "draws.npz")))
            ess = array_stats.ess(draws, chain_axis=1, draw_axis=2).min()
            runs[f"{label} {theirs['version']}"] = theirs["seconds"], ess, draws
    rates = pd.Series({label: ess / seconds for label, (seconds, ess, _) in runs.items()})
    rows = []
    for label, (seconds, ess, draws) in runs.items():
        apart = (abs(draws.mean((1, 2)) - reference.mean((1, 2))) / reference.std((1, 2))).max()
        require(apart < MOST_SDS_APART, f"a mean of {label}, by {apart:.2f} sd")
        rate, stan = rates[label], rates.filter(like="Stan").item()
        figures = f"{seconds:.1f}", f"{ess:,.0f}", f"{rate:,.1f}", f"{rate / stan:,.1f}"
        rows.append([label, *figures, f"{apart:.2f}"])
    section(
        "m3",
        "Bulk effective draws of the worst of all 76 parameters on `emilia`, on one core, with "
        "warm-up and without compilation. For `laplace` it is the effective size of the importance "
        "weights. Every program has its default settings; each peer runs 2 chains of 1,000 draws "
        "in turn. The first three peers sample the model as its equations are written. The last "
        "column is the largest distance of a posterior mean from that of `nuts`.",
        ["Program", "Seconds", "Effective draws", "A second", "Times Stan", "Distance, sd"],
        rows,
    )


if __name__ == "__main__":
    one_core()
    main()
