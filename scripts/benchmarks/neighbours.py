"""The neighbour solver beside the exact one and beside GPBoost, and how its cost grows.

Name `emilia`, `italy`, `usa` or `growth` for one alone. Each timed fit has a process and a thread.
"""

import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from common import apart, peak_gb, peer, require, section
from scipy.signal import lfilter

import pmtorch
from pmtorch.core.network import Network
from pmtorch.tasks.scoring.scores import gaussian_prediction, score_table

SIZES = [(1000, 365), (3000, 365), (10_000, 365), (1000, 3650)]
WAVES = 1000


def split(name: str) -> Network:
    """With every tenth station left out."""
    network = pmtorch.load_data(name)
    names = network.stations.index
    return replace(network.select(names.drop(names[::10])), holdout=network.select(names[::10]))


def fitted(network: Network, **options: Any) -> tuple[Any, float]:
    """And the CPU seconds of the whole call, without imports."""
    from pmtorch.api.fits import fit
    from pmtorch.inference import minibatch  # noqa: F401

    started = time.process_time()
    return fit(network, {"name": "spacetime", **options}), time.process_time() - started


def scored(name: str, solver: str) -> dict[str, Any]:
    result, seconds = fitted(split(name), solver=solver)
    scores = result.validate(scheme="holdout").scores.iloc[0]
    found = {"seconds": seconds, "healthy": result.metrics["healthy"], "gb": peak_gb()}
    return found | scores[["rmse", "crps", "coverage"]].to_dict()


def gpboost(name: str) -> dict[str, Any]:
    network = split(name)
    assert network.holdout is not None

    def rows(part: Network) -> tuple[np.ndarray, pd.DataFrame]:
        day, station = np.nonzero(part.readings.notna().to_numpy())
        km, observed = network.plane.to_km(part.sites.coordinates), part.readings.to_numpy()
        table = {"station": part.stations.index[station], "date": part.days[day]}
        table["observed"] = observed[day, station]
        return np.column_stack([day, km[station]]), pd.DataFrame(table)

    (known, readings), (wanted, held) = rows(network), rows(network.holdout)
    with TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, known=known, wanted=wanted, logs=np.log(readings["observed"]))
        about, found = peer("vecchia.py", given, answer), dict(np.load(answer))
    centre, sd = found["mean"], np.sqrt(found["variance"])
    table = gaussian_prediction(held, centre, sd, True, None)
    scores = score_table({"gpboost": table}, None, network.pollutant, None).iloc[0]
    return about | scores[["rmse", "crps", "coverage"]].to_dict()


def compared(title: str, method: str, runs: dict[str, dict[str, Any]]) -> None:
    ours = list(runs.values())[-1]
    require(ours["healthy"], "the fit by neighbours failed a check")
    rows = [
        [
            label,
            f"{run['seconds']:,.0f}",
            f"{run['seconds'] / ours['seconds']:.1f}",
            f"{run['rmse']:.3f}",
            f"{run['crps']:.3f}",
            f"{run['coverage']:.1%}",
        ]
        for label, run in runs.items()
    ]
    header = ["Program", "CPU seconds", "Times ours", "RMSE", "CRPS", "95% coverage"]
    section(title, method, header, rows)


def emilia() -> None:
    network = pmtorch.load_data("emilia")
    exact, ours = (fitted(network, solver=x)[0].summary for x in ("exact", "neighbours"))
    distances = ((ours["q50"] - exact["q50"]) / exact["sd"]).abs()
    sampled = [name for name in exact.index if not name.startswith(("beta[", "w["))]
    groups = {"Hyperparameters": sampled, "Coefficients and stations": exact.index.drop(sampled)}
    rows = [
        [
            label,
            len(names),
            f"{distances[names].max():.2f}",
            f"`{distances[names].idxmax()}`",
            f"{(ours['sd'] / exact['sd'])[names].median():.2f}",
        ]
        for label, names in groups.items()
    ]
    method = "Posterior medians of `spacetime` on `emilia`, in the exact solver's posterior sds."
    header = ["Parameters", "Number", "Furthest apart", "Which", "Median ratio of sds"]
    section("Parameters by neighbours", method, header, rows)


def italy() -> None:
    runs = {f"`{solver}`": apart(scored, "italy", solver) for solver in ("exact", "neighbours")}
    method = (
        "`spacetime` as it comes on `italy`, scored in µg/m³ at every tenth station, which is left "
        "out. Times are of the whole `pmtorch.fit`, with its gaps filled and its checks."
    )
    compared("Neighbours beside the exact solver", method, runs)


def usa() -> None:
    theirs = apart(gpboost, "usa")
    runs = {f"GPBoost {theirs['version']}": theirs, "pmtorch": apart(scored, "usa", "auto")}
    method = (
        "The same on `usa`. GPBoost fits its exponential space-time covariance and a level to the "
        "log readings, by Vecchia's approximation with its default neighbours and search."
    )
    compared("Neighbours beside GPBoost", method, runs)


def simulated(stations: int, days: int) -> Network:
    """Exponential fields as sums of random waves, at one station in 400 km², with 5% gaps."""
    random = np.random.default_rng(0)
    km = random.uniform(0, 20 * stations**0.5, (stations, 2))

    def field(lengthscale: float, steps: int) -> np.ndarray:
        rates = random.normal(size=(2, WAVES)) / np.abs(random.normal(size=WAVES)) / lengthscale
        waves = np.cos(km @ rates + random.uniform(0, 2 * np.pi, WAVES)) * (2 / WAVES) ** 0.5
        return random.normal(size=(steps, WAVES)) @ waves.T

    def series(shocks: np.ndarray, memory: float) -> np.ndarray:
        return lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks, axis=0)

    dates, shape = pd.date_range("2015-01-01", periods=days), (days, stations)
    logs = 3 + 0.3 * np.cos(2 * np.pi * np.arange(days) / 365)[:, None] + 0.2 * field(100, 1)
    logs += series(0.4 * field(200, days) + 0.15 * field(30, days), 0.7)
    logs += 0.1 * (series(random.normal(size=shape), 0.5) + random.normal(size=shape))
    readings = np.exp(logs + 0.1 * random.normal(size=stations))
    table = pd.DataFrame(km, columns=["x", "y"])
    readings = pd.DataFrame(np.where(random.random(shape) < 0.05, np.nan, readings), dates)
    return Network(table, readings, crs="km", simulated=True)


def fitted_and_mapped(stations: int, days: int) -> dict[str, Any]:
    network = simulated(stations, days)
    result, seconds = fitted(network)
    started, cell_km = time.process_time(), 20 * stations**0.5 / 100
    result.predict(date="2015-01-30", cell_km=cell_km)
    about = {"readings": network.n_observations, "healthy": result.metrics["healthy"]}
    return about | {"fit": seconds, "map": time.process_time() - started, "gb": peak_gb()}


def growth() -> None:
    runs = [apart(fitted_and_mapped, *size) for size in SIZES]
    require(all(run["healthy"] for run in runs), "a fit failed a check")
    first = runs[0]["fit"] + runs[0]["map"]
    rows = [
        [
            f"{stations:,} × {days:,}",
            f"{run['readings']:,}",
            f"{run['fit']:,.0f}",
            f"{run['map']:,.0f}",
            f"{(run['fit'] + run['map']) / first:.1f}",
            f"{run['gb']:.2f}",
        ]
        for (stations, days), run in zip(SIZES, runs, strict=True)
    ]
    section(
        "Growth with neighbours",
        "CPU seconds of `spacetime` as it comes on simulated readings, and of a map of one day in "
        "about 10,000 cells.",
        ["Stations × days", "Readings", "Fit", "Map", "Times the first", "Peak GB"],
        rows,
    )


if __name__ == "__main__":
    os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")})
    studies = {study.__name__: study for study in (emilia, italy, usa, growth)}
    for each in sys.argv[1:] or studies:
        studies[each]()
