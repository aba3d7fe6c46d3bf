"""The clustering models on emilia: the Gibbs sampler beside NUTS on the same Pyro model."""

import time
import warnings

import numpy as np
from common import require, section

import pmtorch

# Short, since NUTS takes minutes over it.
NUTS = {"name": "nuts", "chains": 4, "warmup": 150, "draws": 200}
MOST_SDS_APART = 0.5


def fitted(network: pmtorch.Network, model: str, engine: dict) -> tuple[pmtorch.Result, float]:
    """With the CPU seconds of its inference, taken as that stage's share of the whole fit's."""
    wall, cpu = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = pmtorch.fit(network, model, engine, device="cpu")
    load = (time.process_time() - cpu) / (time.perf_counter() - wall)
    return result, load * result.metrics["inference_seconds"]


def main() -> None:
    network, rows = pmtorch.load_data("emilia"), []
    for model in ("dp_univariate", "dp_multivariate"):
        fits = [fitted(network, model, engine) for engine in ({"name": "gibbs"}, NUTS)]
        gibbs, nuts = (result.summary for result, _ in fits)
        apart = ((gibbs["mean"] - nuts["mean"]).abs() / gibbs["sd"]).sort_values()
        require(apart.iloc[-1] < MOST_SDS_APART, f"{apart.index[-1]}, by {apart.iloc[-1]:.2f} sd")
        for result, seconds in fits:
            ess, health = result.summary["ess"], "yes" if result.metrics["healthy"] else "no"
            rates = [f"{x / seconds:.3g}" for x in (ess.min(), np.nanmedian(ess))]
            engine = result.metrics["inference"]
            rows.append([model, engine, f"{seconds:.0f}", *rates, f"`{ess.idxmin()}`", health])
    section(
        "Clustering",
        "Bulk effective draws for each CPU second on `emilia`, warm-up included, over the "
        "quantities that label switching leaves alone. Gibbs runs with its defaults. NUTS sums the "
        f"allocations out, and runs {NUTS['chains']} chains of {NUTS['warmup']} + {NUTS['draws']} "
        f"steps from one Gibbs draw. Every posterior mean agrees within {MOST_SDS_APART} sd.",
        ["Model", "Engine", "CPU seconds", "Slowest", "Median", "Slowest quantity", "Healthy"],
        rows,
    )


if __name__ == "__main__":
    main()
