"""Frigeri (2022): the seasonal models and the clustering of Emilia-Romagna's stations in 2018.

python experiments/frigeri2022.py                 seasonal, then clusters
python experiments/frigeri2022.py seasonal        m1, m2 and m3, beside the published figures
python experiments/frigeri2022.py clusters        both clustering models, on three seeds
python experiments/frigeri2022.py priors          their priors beside least squares, as a page
python experiments/frigeri2022.py recovery        simulated networks with 1, 3 and 5 groups
python experiments/frigeri2022.py po_valley       both clustering models on 142 stations
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pmtorch
from pmtorch.report.page import Picture, Section, write_page
from pmtorch.report.style import GREY, RED, panels

# WAIC and LOO, from the thesis's Table 3.1.
PUBLISHED = {"m1": (42129.5, 42129.5), "m2": (41063.6, 41063.8), "m3": (38284.5, 38284.8)}
# The thesis only draws m3's posterior. These means and sds are an independent implementation's.
INDEPENDENT = {
    "beta[altitude]": (-0.314, 0.039),
    "beta[traffic]": (0.131, 0.081),
    "beta[industrial]": (0.264, 0.108),
    "beta[b1_rural]": (0.067, 0.016),
    "beta[b1_other]": (0.558, 0.009),
    "noise_variance[2]": (1.572, 0.063),
    "noise_variance[7]": (0.189, 0.007),
    "alpha": (0.219, 0.026),
    "rho": (0.0037, 0.0015),
}
PUBLISHED_GROUPS = {"dp_univariate": 4, "dp_multivariate": 2}
APENNINES = ["CASTELLUCCIO", "FEBBIO", "CORTE BRUGNATELLA", "SAVIGNANO DI RIGO", "SAN LEO"]
# Of the simulated log readings.
GROUP_GAP, WITHIN_GROUP_SD, STATION_SD, NOISE_SD = 0.35, 0.02, 0.15, 0.45


def fit(network: pmtorch.Network, model: str, seed: int) -> tuple[pmtorch.Result, dict[str, Any]]:
    """The result, and a row that describes the fit."""
    started = time.process_time()
    result = pmtorch.fit(network, model, seed=seed)
    row = {"model": model, "seed": seed, "CPU s": round(time.process_time() - started)}
    row["healthy"] = result.metrics["healthy"]
    if "clusters" in result.tables:
        row |= {
            "sweeps": result.metrics["sweeps"],
            "least ESS": round(result.summary["ess"].min()),
            "R-hat": round(result.summary["r_hat"].max(), 3),
            "gap": round(result.metrics["similarity_gap"], 4),
            "sizes": " ".join(map(str, groups_of(result).value_counts())),
        }
    return result, row


def groups_of(result: pmtorch.Result) -> pd.Series:
    return result.tables["clusters"].set_index("station")["cluster"]


def show(title: str, rows: Any) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False)}", flush=True)


def seasonal(seeds: list[int]) -> None:
    network, rows = pmtorch.load_data("emilia"), []
    for model, (waic, loo) in PUBLISHED.items():
        result, row = fit(network, model, seeds[0])
        ours = {key: round(result.metrics[key], 1) for key in ("waic", "looic")}
        rows.append(row | ours | {"thesis's WAIC": waic, "thesis's LOO": loo})
    show("WAIC and LOO on emilia", rows)
    table = result.summary.loc[list(INDEPENDENT), ["mean", "sd"]].round(4)
    table[["independent mean", "its sd"]] = list(INDEPENDENT.values())
    show("m3's posterior", table.reset_index())


def clusters(seeds: list[int]) -> None:
    network = pmtorch.load_data("emilia")
    for model, published in PUBLISHED_GROUPS.items():
        rows, small = [], []
        for seed in seeds:
            result, row = fit(network, model, seed)
            table = result.tables["clusters"]
            main = table["station"][table["cluster"] == 1]
            pairs = result.tables["similarity"].set_index(["station", "other"])["probability"]
            row["Apennines with main"] = round(pairs.unstack().loc[APENNINES, main].max().max(), 4)
            rows.append(row | {key: round(result.metrics[key], 1) for key in ("waic", "looic")})
            for group, members in table[table["cluster"] > 1].groupby("cluster"):
                sure, names = round(members["certainty"].mean(), 2), ", ".join(members["station"])
                small.append({"seed": seed, "group": group, "certainty": sure, "stations": names})
        show(f"{model} on emilia, where the thesis finds {published} groups", rows)
        show("The groups beside the main one", small)


def least_squares(network: pmtorch.Network) -> Iterator[Section]:
    logs = np.log(network.readings)
    logs = (logs - logs.stack().mean()) / logs.stack().std()
    t = 2 * np.pi * np.arange(len(logs)) / 365
    basis = {"a1": np.sin(t), "b1": np.cos(t), "a2": np.sin(4 * t), "b2": np.cos(4 * t), "c": t**0}
    design, means, variances = np.column_stack(list(basis.values())), [], []
    for _, y in logs.items():
        seen = design[y.notna()]
        mean, left = np.linalg.lstsq(seen, y.dropna())[:2]
        means.append(mean)
        variances.append(left / (len(seen) - len(basis)) * np.linalg.inv(seen.T @ seen).diagonal())
    # With s² ~ InvGamma(4.5, 0.015) and a mean of variance 150 s², the mean is a Student t.
    laws = stats.t(9, scale=np.sqrt(150 * 0.015 / 4.5)), stats.invgamma(4.5, scale=0.015)
    figure, charts = panels(len(basis), 3, 8, 10, sharex="col")
    for row, (name, wave) in enumerate(basis.items()):
        charts[3 * row].plot(wave)
        charts[3 * row].set_title(f"{name}: its wave, by day")
        columns = zip(("estimate", "variance"), (means, variances), laws, strict=True)
        for axes, (title, values, law) in zip(charts[3 * row + 1 :], columns, strict=False):
            axes.hist(np.array(values)[:, row], 12, density=True, color=GREY)
            axes.plot(grid := np.linspace(*law.interval(0.98), 200), law.pdf(grid), color=RED)
            axes.set_title(f"its {title}")
            axes.locator_params("x", nbins=4)
    caption = "Least squares at each station, and in red the priors of a group's mean and variance."
    yield Section("Priors", [Picture("priors", figure, caption)])


def priors(seeds: list[int]) -> None:
    network, folder = pmtorch.load_data("emilia"), Path("runs/frigeri2022")
    folder.mkdir(parents=True, exist_ok=True)
    write_page(folder, "Frigeri (2022): the groups' priors", network, least_squares(network))
    print(f"Report: {folder / 'report.html'}")


def simulated(groups: int, seed: int) -> tuple[pmtorch.Network, np.ndarray]:
    """The demo network's 50 stations, with winter peaks that differ by group, and the truth."""
    layout, rng = pmtorch.load_data("demo", seed=seed), np.random.default_rng([groups, seed])
    count = len(layout.stations)
    truth = rng.permutation(np.arange(count) % groups)
    peak = 0.6 - GROUP_GAP * truth + rng.normal(0, WITHIN_GROUP_SD, count)
    winter = np.cos(2 * np.pi * np.arange(len(layout.days)) / 365)[:, None]
    logs = 3 + winter * peak + rng.normal(0, STATION_SD, count)
    logs += rng.normal(0, NOISE_SD, logs.shape)
    readings = layout.readings.mask(layout.readings.notna(), np.exp(logs))
    return replace(layout, readings=readings, holdout=None), truth


def recovery(seeds: list[int]) -> None:
    for groups in (1, 3, 5):
        rows = []
        for seed in seeds:
            network, truth = simulated(groups, seed)
            for model in PUBLISHED_GROUPS:
                result, row = fit(network, model, seed)
                found = groups_of(result).to_numpy()
                wrong = (found == found[:, None]) != (truth == truth[:, None])
                chance = float((result.posterior["n_groups"] == groups).mean())
                rows.append(row | {"wrong pairs": wrong.sum() // 2, "P(true number)": chance})
        show(f"Simulated: {groups} true", rows)


def po_valley(seeds: list[int]) -> None:
    network = pmtorch.load_data("po_valley")
    for model in PUBLISHED_GROUPS:
        show(str(network), [fit(network, model, seed)[1] for seed in seeds])


if __name__ == "__main__":
    studies = {s.__name__: s for s in (seasonal, clusters, priors, recovery, po_valley)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", nargs="?", choices=list(studies))
    parser.add_argument("--seeds", type=int, nargs="+", help="0, or for clusters 0 1 2")
    given = parser.parse_args()
    for name in [given.study] if given.study else ["seasonal", "clusters"]:
        studies[name](given.seeds or ([0, 1, 2] if name == "clusters" else [0]))
