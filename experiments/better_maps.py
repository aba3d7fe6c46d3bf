"""model=spacetime beside its plain form: a log, one daily field, and no height.

Studies: emilia, po_valley and italy (stations left out); censored; spikes; pieces.
"""

import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import pmtorch

PLAIN = {
    "name": "spacetime",
    "transform": "log",
    "noise": "gaussian",
    "short_field": False,
    "height": False,
}
SCORES = ["rmse", "crps", "coverage_50", "coverage"]
NAMED = ("emilia", "po_valley", "italy", "piemonte", "lombardia")


def show(title: str, rows: dict) -> None:
    print(f"{title}\n{pd.DataFrame(rows).T.to_string()}\n", flush=True)


def load(name: str) -> pmtorch.Network:
    return pmtorch.load_data(name, **({"correct_coordinates": True} if name == "emilia" else {}))


def left_out(name: str) -> None:
    network, rows = load(name), {}
    for label, model in {"default": {"name": "spacetime"}, "plain": PLAIN}.items():
        started = time.process_time()
        result = pmtorch.fit(network, model | {"solver": "exact"})
        about = {
            "CPU s": round(time.process_time() - started),
            "healthy": result.metrics["healthy"],
        }
        about |= {
            "power": result.summary["mean"].get("power"),
            "noise": result.config["model"]["noise"],
        }
        rows[label] = about | result.validate("stations").scores.iloc[0][SCORES].to_dict()
        show(f"{name}, ten folds of stations", rows)


def censored(seeds: int = 5) -> None:
    """The lowest 30% of simulated readings are known only to lie below one limit."""
    model, rows = {"name": "spacetime", "weather": False}, {}
    for seed in range(seeds):
        whole, truth = pmtorch.simulate(model, stations=20, days=365, seed=seed)
        readings, truth = whole.readings, truth.set_index("parameter")["value"]
        limit = float(np.nanquantile(readings, 0.3))
        low = readings < limit
        network = replace(
            whole, readings=readings.mask(low, 1.0), censored=(low * limit).where(low)
        )
        result = pmtorch.fit(network, model)
        filled = (
            result.tables["fitted"].dropna(subset="observed").groupby("station")["filled"].mean()
        )
        summary = result.summary.loc[truth.index]
        missed = truth.index[~truth.between(summary["q2.5"], summary["q97.5"])]
        rows[seed] = {
            "healthy": result.metrics["healthy"],
            "inside": f"{len(truth) - len(missed)} of {len(truth)}",
            "bias": (filled - readings.mean()).mean(),
            "bias of half the limit": (
                readings.mask(low, limit / 2).mean() - readings.mean()
            ).mean(),
            "outside": " ".join(missed),
        }
        print(seed, rows[seed], flush=True)
    show("Censored: parameters within their 95% intervals, and the bias of stations' means", rows)


def spikes() -> None:
    """1% of Emilia's readings times ten. Only the clean readings are scored."""
    clean, rows = load("emilia"), {}
    wrong = np.random.default_rng(0).random(clean.readings.shape) < 0.01
    dirty = replace(clean, readings=clean.readings * np.where(wrong, 10, 1))
    sound = pd.DataFrame(~wrong, clean.days, clean.stations.index).unstack()
    for label, network, noise in (
        ("clean", clean, "gaussian"),
        ("student", dirty, "auto"),
        ("gaussian", dirty, "gaussian"),
    ):
        started = time.process_time()
        result = pmtorch.fit(network, {"name": "spacetime", "noise": noise}, {"method": "mode"})
        about = {
            "CPU s": round(time.process_time() - started),
            "healthy": result.metrics["healthy"],
        }
        table = result.validate("stations").predictions.set_index(["station", "date"])
        rows[label] = about | {
            "noise": result.config["model"]["noise"],
            "crps": table["crps"][sound[table.index]].mean(),
        }
        show("Emilia, ten folds of stations", rows)


def pieces(first: int = 0, stop: int = 30) -> None:
    """Of the named networks: 6 to 20 stations and 30 to 365 days, at random."""
    networks, rows = [load(name) for name in NAMED], {}
    for seed in range(first, stop):
        rng, whole = np.random.default_rng(seed), networks[seed % len(NAMED)]
        days = min(int(rng.integers(30, 366)), len(whole.days))
        start = int(rng.integers(len(whole.days) - days + 1))
        period = whole.between(whole.days[start], whole.days[start + days - 1])
        heard = period.stations.index[period.readings.count() > 0]
        piece = period.select(rng.choice(heard, rng.integers(6, 21), replace=False))
        started = time.process_time()
        result = pmtorch.fit(piece, "spacetime")
        metrics = result.metrics
        rows[seed] = {
            "piece": f"{whole.name}, {len(piece.stations)} × {days}",
            "engine": metrics.get("laplace_method", metrics["inference"]),
            "CPU s": round(time.process_time() - started),
            "finite": bool(np.isfinite(result.summary[["mean", "sd"]]).all(axis=None)),
            "healthy": metrics["healthy"],
            "failed": [check["finding"] for check in metrics["checks"] if not check["passed"]],
        }
        print(seed, rows[seed], flush=True)
    show("Random pieces", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study, *numbers = sys.argv[1:] or ["emilia"]
    others = {"censored": censored, "spikes": spikes, "pieces": pieces}
    others[study](*map(int, numbers)) if study in others else left_out(study)
