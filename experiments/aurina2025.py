"""Source apportionment: the simulation of Aurina et al. (2025), and what it leaves undone.

python experiments/aurina2025.py recovery     their two real-valued sources, seen through 6 species
python experiments/aurina2025.py figures      one such fit beside its truth, in runs/aurina2025
python experiments/aurina2025.py number       how often the number of positive sources is right
python experiments/aurina2025.py csn          the sources around New York
python experiments/aurina2025.py held_out     cells of csn left out, beside weighted factorisations
python experiments/aurina2025.py baltimore --esat PYTHON      beside EPA's ESAT, in its own venv
"""

import argparse
import subprocess
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from scipy.optimize import linear_sum_assignment

import pmtorch
from pmtorch.core.config import compose, merged
from pmtorch.core.network import Network
from pmtorch.io.download import Source, github
from pmtorch.models.families import build_model
from pmtorch.models.sources import simulation
from pmtorch.models.sources.starts import factorise
from pmtorch.report.page import Picture, Section, write_page
from pmtorch.report.style import BLUE, GREY, RED, date_axis, elements_of, interval_rows, panels

CALIFORNIA = Source(
    "california_sites",
    github("GioAurina/Bayesian_Stat", "3edc81488f73ff3cbe6c3f352a7b9f332d2bd620", "").rstrip("/"),
    {"FinalStations.csv": "e644db40087ddd3d557720cc30209d7b8ae87aae734041b57098b7a43b9c5602"},
)
BALTIMORE = Source(
    "epa_pmf",
    github("quanted/esat", "82d25373bf90473b2d4bee10a48aad66bf443a13", "data"),
    {
        "Dataset-Baltimore_con.txt": "cb182b5078ec8553eb7fe11bd69392ea650c14971e21980767735c1d3cb25f3e",  # noqa: E501
        "Dataset-Baltimore_unc.txt": "39978da917bee1065ee9e5a0dbf6416ba1fb368d504665b06a074eaf20e7ae33",  # noqa: E501
    },
)
AS_PUBLISHED = {"positive": False, "local": False, "delays": "by_source", "n_sources": 2}
AS_PUBLISHED |= {"proportional_noise": False, "robust": False}
MARKERS = {"sulfate": "sulfate", "nitrate": "nitrate", "soil": "silicon", "nickel": "nickel"}
HELD_OUT = 0.1
PEER_STARTS, PEER_SWEEPS, ESAT_STARTS = 5, 400, 20
# The method was developed on lower seeds.
SEEDS = range(300, 310)


def california(options: dict, seed: int) -> tuple[Network, dict[str, np.ndarray]]:
    """Simulated readings at the report's 32 sites on 180 days, and the truth."""
    sites = pd.read_csv(CALIFORNIA.fetch() / "FinalStations.csv")
    stations = pd.DataFrame({"lon": sites["Longitude"], "lat": sites["Latitude"]}).assign(
        altitude=sites["Elevation"], area=sites["LandSetting"].str.split().str[0].str.lower()
    )
    days = pd.date_range("2024-01-01", periods=180)
    layout = Network(stations, pd.DataFrame(1.0, days, stations.index), simulated=True)
    config = merged(compose("train", ["model=sources"]), {"model": options})
    model = build_model(layout, config["model"], torch.device("cpu"))
    rng = np.random.default_rng(seed)
    return simulation.simulate(layout, model.options, model.design.numpy(), model.terms, rng)


def fit(network: Network, seed: int, **options) -> tuple[pmtorch.Result, float]:
    """With its CPU seconds."""
    started = time.process_time()
    result = pmtorch.fit(network, {"name": "sources", **options}, seed=seed)
    return result, time.process_time() - started


def cosines(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a @ b.T / np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1))


def paired(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For each row of `a`, its row of `b`."""
    return linear_sum_assignment(cosines(a, b), maximize=True)[1]


def correlations(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([np.corrcoef(x.ravel(), y.ravel())[0, 1] for x, y in zip(a, b, strict=True)])


def against_truth(result: pmtorch.Result, truth: dict[str, np.ndarray]) -> dict[str, float]:
    draws = {name: x.to_numpy()[0] for name, x in result.posterior.items()}
    profile = draws["profile"].mean(0)
    order = paired(truth["profile"], profile)
    table, shape = result.tables["contributions"], truth["contribution"].shape
    mean, low, high = (
        np.moveaxis(table[column].to_numpy().reshape(*shape[1:], -1), -1, 0)[order]
        for column in ("mean", "q2.5", "q97.5")
    )
    delays = draws["delay"][:, order] if draws["delay"].ndim > 2 else draws["delay"][:, None]
    delay = delays.mean(0)
    # What the correlation would be if the truth were a draw from the posterior.
    foreseen = np.mean([correlations(delay, one) for one in delays], 0)

    def covered(name: str) -> float:
        bounds = np.quantile(draws[name][:, order], [0.025, 0.975], axis=0)
        return np.mean((bounds[0] <= truth[name]) & (truth[name] <= bounds[1]))

    return {
        "profile cosine": cosines(truth["profile"], profile[order]).diagonal().min(),
        "source r": correlations(mean, truth["contribution"]).min(),
        "delay r": correlations(delay, np.atleast_2d(truth["delay"])).min(),
        "delay r foreseen": foreseen.min(),
        "profiles covered": covered("profile"),
        "beta covered": covered("beta"),
        "contributions covered": np.mean(
            (low <= truth["contribution"]) & (truth["contribution"] <= high)
        ),
    }


def show(table: pd.DataFrame, title: str) -> None:
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)


def recovery(arguments: argparse.Namespace) -> None:
    rows = {}
    for seed in arguments.seeds or SEEDS:
        network, truth = california(AS_PUBLISHED, seed)
        result, seconds = fit(network, seed, **AS_PUBLISHED)
        rows[seed] = against_truth(result, truth) | {
            "healthy": result.metrics["healthy"],
            "CPU s": seconds,
        }
    table = pd.DataFrame(rows).T.astype(float).rename_axis("seed")
    show(table, "The report's simulation; of two sources, the worse")
    show(table.agg(["min", "mean", "max"]), "Over the seeds")


def beside_truth(result: pmtorch.Result, truth: dict[str, np.ndarray]) -> Iterator[Section]:
    days, stations = result.network.days, result.network.stations.index

    def band(axes: Axes, rows: pd.DataFrame, true: np.ndarray, title: str) -> None:
        axes.fill_between(days, rows["q2.5"], rows["q97.5"], color=BLUE, alpha=0.4, lw=0)
        axes.plot(days, true, color=RED, lw=0.7)
        axes.set_title(title)
        date_axis(axes)

    figure, charts = panels(5, 2, 9, 10, sharex=True)
    for k, column in enumerate((charts[::2], charts[1::2])):
        column[0].plot(days, truth["contribution"][k].T, color=GREY, lw=0.3)
        column[0].set_title(f"Source {k + 1}: the true contribution at each site")
        rows = result.tables["series"].query(f"source == {k + 1}")
        band(column[1], rows, truth["series"][k], "Its common series")
        own = result.tables["contributions"].query(f"source == {k + 1}")
        for site, axes in enumerate(column[2:]):
            rows = own[own["station"] == stations[site]]
            band(axes, rows, truth["contribution"][k, site], f"At site {site + 1}")
    yield Section(
        "Series",
        [Picture("series", figure, "The truth in red; 95% bands, as thin as it is, in blue.")],
    )

    figure, charts = panels(1, 3, 9, 10)
    for axes, name in zip(charts, ("amplitude", "delay", "beta"), strict=True):
        interval_rows(axes, rows := elements_of(result.summary, name))
        axes.plot(truth[name].ravel(), range(len(rows)), "x", color=RED, zorder=4)
        axes.set_title(name)
        axes.tick_params(axis="y", labelsize=7)
    caption = "The truth in red, and 95% intervals, by source and then by site or term."
    yield Section("Parameters", [Picture("parameters", figure, caption)])


def figures(arguments: argparse.Namespace) -> None:
    seed, folder = (arguments.seeds or SEEDS)[0], Path("runs/aurina2025")
    network, truth = california(AS_PUBLISHED, seed)
    result = fit(network, seed, **AS_PUBLISHED)[0]
    result.save(folder / "fit", overwrite=True)
    write_page(folder, "Aurina et al. (2025)", network, beside_truth(result, truth))
    print(f"Report: {folder / 'report.html'}")


def number(arguments: argparse.Namespace) -> None:
    rows = []
    for seed in arguments.seeds or SEEDS:
        for true in (2, 3, 4):
            network, truth = california({"n_sources": true}, seed)
            result, seconds = fit(network, seed, max_sources=8)
            found = result.metrics["n_sources"]
            scores = against_truth(result, truth) if found == true else {}
            rows.append({"true": true, "right": found == true, **scores, "CPU s": seconds})
            print(f"seed {seed}: {true} sources, {found} found, {seconds:.0f} CPU s", flush=True)
    show(pd.DataFrame(rows).groupby("true").mean(), "Positive sources, with a bound of 8: means")


def csn(arguments: argparse.Namespace) -> None:
    network = pmtorch.load_data("csn")
    for seed in arguments.seeds or SEEDS[:3]:
        result, seconds = fit(network, seed)
        sources = result.tables["sources"].set_index("source")
        evidence = result.metrics["log_evidence"]
        show(sources, f"Seed {seed}: log evidence {evidence:,.1f}, {seconds:.0f} CPU s")
        first = set(sources["leading_species"].str.split(", ").str[0])
        print({name: marker in first for name, marker in MARKERS.items()})


def factorised(values: np.ndarray, weights: np.ndarray, sources: int) -> np.ndarray:
    """The levels of the best of several weighted non-negative factorisations."""
    data, w = torch.tensor(np.nan_to_num(values)), torch.tensor(weights)
    product = "ik,tk,ck->itc" if values.ndim == 3 else "nk,ck->nc"
    starts = (factorise(data, w, sources, sweeps=PEER_SWEEPS) for _ in range(PEER_STARTS))
    levels = [torch.einsum(product, *factors) for factors in starts]
    return min(levels, key=lambda level: (w * (data - level) ** 2).sum()).numpy()


def held_out(arguments: argparse.Namespace) -> None:
    network, sources, rows = pmtorch.load_data("csn"), arguments.sources or 8, {}
    whole = network.species["value"].dropna("date", how="all").transpose("station", ...)
    for seed in arguments.seeds or SEEDS[:3]:
        torch.manual_seed(seed)
        hidden = (
            np.random.default_rng(seed).random(whole.shape) < HELD_OUT
        ) & whole.notnull().to_numpy()
        seen = whole.where(~hidden)
        part = replace(network, species=seen.to_dataset(name="value"))
        size, sd = (
            x.to_numpy() for x in (seen.mean(["date", "station"]), seen.std(["date", "station"]))
        )
        truth, values = whole.to_numpy() / size, seen.to_numpy() / size
        # Two usual choices of uncertainty: as PMF's grows with the value, or one for each species.
        spreads = {"PMF-like": np.hypot(0.3, 0.2 * truth), "species sd": sd / size + 0 * truth}
        levels = {}
        for name, spread in spreads.items():
            weights = np.where(np.isfinite(values), spread**-2, 0)
            flat = (x.reshape(-1, len(size)) for x in (values, weights))
            levels[f"sample × species, {name}"] = factorised(*flat, sources).reshape(values.shape)
            levels[f"site × day × species, {name}"] = factorised(values, weights, sources)
        for name, local in {"sources": True, "sources, local=false": False}.items():
            fitted = fit(part, seed, n_sources=sources, local=local)[0].tables["fitted_species"]
            levels[name] = fitted["mean"].to_numpy().reshape(values.shape) / size
        for name, level in levels.items():
            errors = {k: ((level - truth) / spread)[hidden] for k, spread in spreads.items()}
            rows[seed, name] = {f"RMSE / {k}": np.sqrt(np.mean(e**2)) for k, e in errors.items()}
            rows[seed, name]["MAE / species sd"] = np.abs(errors["species sd"]).mean()
        show(pd.DataFrame(rows).T.loc[seed], f"Seed {seed}: {hidden.sum():,} cells held out")
    show(pd.DataFrame(rows).T.groupby(level=1).mean(), f"Means, with {sources} sources")


def esat(python: str, network: Network, sources: int) -> dict[str, np.ndarray]:
    """Its starts, the best first."""
    table = network.species.isel(station=0).dropna("date", how="all")
    with TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.npz")
        np.savez(given, **{name: table[name].to_numpy() for name in ("value", "uncertainty")})
        script = Path(__file__).parent / "peers" / "esat_factors.py"
        command = [python, script, given, found, str(sources), str(ESAT_STARTS)]
        subprocess.run(command, check=True, cwd=folder)
        return dict(np.load(found))


def baltimore(arguments: argparse.Namespace) -> None:
    if not arguments.esat:
        raise SystemExit("Name the Python of a venv that has esat: --esat PYTHON")
    readings, uncertainties = (BALTIMORE.fetch() / name for name in BALTIMORE.sha256)
    network = pmtorch.load_data("files", readings=readings, uncertainties=uncertainties)
    # OM is 1.4 × organic carbon, not a second measurement.
    network = replace(network, species=network.species.drop_sel(species="OM"))
    sources = arguments.sources or 6
    peer = esat(arguments.esat, network, sources)
    result, seconds = fit(network, (arguments.seeds or SEEDS)[0], n_sources=sources)
    profiles, names = result.tables["profiles"], network.species["species"].to_numpy()
    mass, explained = (profiles[c].to_numpy().reshape(sources, -1) for c in ("mean", "explained"))
    series = result.tables["contributions"]["mean"].to_numpy().reshape(-1, sources).T

    amounts = peer["contributions"].sum(1)[..., None] * peer["profiles"]
    theirs, *others = amounts / amounts.sum(1, keepdims=True)
    order = paired(explained, theirs)
    table = result.tables["sources"].set_index("source")[["leading_species", "share"]]
    table["ESAT's"] = [", ".join(names[np.argsort(-row)[:3]]) for row in theirs[order]]
    table["its share"] = amounts[0][order].sum(1) / amounts[0].sum()
    table["cosine, mass"] = cosines(mass, amounts[0][order]).diagonal()
    table["cosine, explained"] = cosines(explained, theirs[order]).diagonal()
    table["series r"] = correlations(series, peer["contributions"][0].T[order])
    show(table, f"Baltimore, {sources} sources, {seconds:.0f} CPU s")
    itself = [cosines(theirs, other[paired(theirs, other)]).diagonal().min() for other in others]
    print(f"ESAT's Q: {peer['q'].round()}; its other starts' worst cosines: {np.round(itself, 2)}")


if __name__ == "__main__":
    studies = {s.__name__: s for s in (recovery, figures, number, csn, held_out, baltimore)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", nargs="?", choices=list(studies), default="recovery")
    parser.add_argument("--seeds", type=int, nargs="+")
    parser.add_argument("--sources", type=int, help="for held_out and baltimore")
    parser.add_argument("--esat", help="the Python of a venv that has esat")
    given = parser.parse_args()
    studies[given.study](given)
