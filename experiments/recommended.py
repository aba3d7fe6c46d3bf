"""How well model=spacetime, with its defaults, predicts what it was not given."""

from dataclasses import replace

import numpy as np
import pandas as pd

import pmtorch

SCORES = ["rmse", "crps", "log_rmse", "coverage"]
HIDDEN_SHARE = 0.2


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(4).to_string()}\n", flush=True)


def piemonte() -> None:
    scores = pmtorch.fit("piemonte", "spacetime").validate("holdout").scores
    table = scores.query("season == 'all'").set_index("method")[SCORES]
    show("Piemonte's validation stations; the best published log RMSE is 0.3476", table)


def emilia(result: pmtorch.Result) -> None:
    rivals = {
        "m3": {"name": "m3"},
        "spde": {"name": "spde"},
        "spde with station effects": {"name": "spde", "station_effects": True},
    }
    tables = [result.validate("stations").scores]
    for label, model in rivals.items():
        rival = pmtorch.fit(result.network, model, "laplace").validate("stations").scores
        tables.append(rival.replace({"method": {model["name"]: label}}))
    scores = pd.concat(tables)
    table = scores.drop_duplicates(["method", "season"]).set_index(["season", "method"])[SCORES]
    show("Emilia, stations left out in 10 folds", table.loc[["all", "Dec–Feb", "Jun–Aug"]])


def lombardia() -> None:
    for weather in (False, True):
        result = pmtorch.fit("lombardia", {"name": "spacetime", "weather": weather})
        scores = result.validate("forecast", until="2019-12-31").scores
        table = scores.pivot(index="horizon", columns="method", values="log_rmse")
        for plain in ("persistence", "seasonal mean"):
            table[f"ratio to {plain}"] = table["spacetime"] / table[plain]
        table["coverage"] = scores.query("method == 'spacetime'")["coverage"].to_numpy()
        kind = "reanalysis weather, a perfect forecast" if weather else "no weather"
        show(f"Lombardia, fitted on 2018 and rolled through 2019, with {kind}: log RMSE", table)


def exceedance_days(network: pmtorch.Network, seed: int) -> None:
    """The record's count leaves out its own gaps, which the intervals count. That can only tell
    against them."""
    rng, (days, stations) = np.random.default_rng(seed), network.readings.shape
    weeks = np.argsort(rng.random((days // 7 + 1, stations)), 0) < HIDDEN_SHARE * days / 7
    hidden = network.readings.mask(weeks.repeat(7, 0)[:days])
    result = pmtorch.fit(replace(network, readings=hidden), "spacetime")
    table = result.assess(map=False).stations.set_index("station")
    truth = (network.readings > 50).sum()
    held = truth.between(table["days_over_50_q5"], table["days_over_50_q95"])
    print(
        f"Emilia, with {1 - hidden.count().sum() / network.n_observations:.1%} of its readings "
        f"hidden in weeks: the 90% intervals hold the days above 50 at {held.sum()} of "
        f"{len(held)} stations ({held.mean():.0%})."
    )


if __name__ == "__main__":
    piemonte()
    lombardia()
    network = pmtorch.load_data("emilia")
    emilia(pmtorch.fit(network, "spacetime"))
    for seed in range(3):
        exceedance_days(network, seed)
