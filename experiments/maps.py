"""How true the maps are between the stations. Name some of STUDIES, or none for all."""

import json
import resource
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import shapely
from rich.progress import track
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pmtorch

EMILIA = {"name": "emilia", "correct_coordinates": True}
# Without the parts that the data choose, so that only the layers differ between two fits.
PLAIN = {"name": "spacetime", "transform": "log", "noise": "gaussian"}
PLAIN |= {"short_field": False, "height": False}
SEEDS = range(3)
# Errors of the mean hardly depend on the spread of the hyperparameters; intervals do.
AT_THE_MODE = {"name": "laplace", "method": "mode"}
WITH_SPREAD = {"name": "laplace", "method": "design", "draws": 400}
# Meridians that cut Emilia-Romagna into four zones.
CUTS = (9, 10.2, 11, 11.8, 13)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}\n{table.round(3).to_string()}\n", flush=True)


def chemistry() -> None:
    network = pmtorch.load_data("atlanta")

    def rmse(names: list[str]) -> float:
        data = replace(network, weather={name: network.weather[name] for name in names}, layers={})
        result = pmtorch.fit(data, PLAIN, AT_THE_MODE)
        return np.mean([result.validate(seed=seed).scores["rmse"][0] for seed in SEEDS])

    for label, names in {"no weather": [], "temperature and wind": ["temperature", "wind"]}.items():
        table = pd.DataFrame({"without": rmse(names), "with CMAQ": rmse(["ctm", *names])}, [label])
        table["lower by, %"] = 100 * (1 - table["with CMAQ"] / table["without"])
        show("Atlanta, stations left out in ten folds: RMSE", table)


def write_zones(folder: Path) -> Path:
    border = pmtorch.load_data(**EMILIA).border
    features = [
        {
            "type": "Feature",
            "properties": {"name": f"from {west}° E"},
            "geometry": border.intersection(shapely.box(west, 40, east, 50)).__geo_interface__,
        }
        for west, east in pairwise(CUTS)
    ]
    path = folder / "zones.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def residents() -> None:
    """Under a limit that every cell breaks."""
    with TemporaryDirectory() as folder:
        network = pmtorch.load_data(**EMILIA, end="2018-01-20", zones=write_zones(Path(folder)))
    result, rows = pmtorch.fit(network, PLAIN, AT_THE_MODE), {}
    limits = {"pm10": {"any": {"label": "Any", "daily": None, "days": None, "yearly": 1e-3}}}
    for size in (0.7, 1, 2, 3, 5, 7, 10, 20, 40):
        zones = result.assess(cell_km=size, draws=20, limits=limits).zones
        zones = zones.query("zone != 'all' and standard == 'any' and quantity == 'residents'")
        rows[size] = zones[["total", "mean", "left_out"]].sum()
    shares = 100 * pd.DataFrame(rows).T / network.layers["population"].values.sum()
    show("The zones' residents, as % of the layer's, by cell_km", shares)


def simulated_case(seed: int) -> tuple[pmtorch.Network, np.ndarray]:
    """25 stations for 30 days, and the readings [days, cells] of 20 × 20 cells of 5 km."""
    rng = np.random.default_rng(seed)
    cells = 5 * (np.indices((20, 20)).reshape(2, -1).T + 0.5)
    km = np.vstack([rng.uniform(0, 100, (25, 2)), cells])
    distance = cdist(km, km)

    def field(sd: float, range_km: float, count: int) -> np.ndarray:
        factor = np.linalg.cholesky(np.exp(-2 * distance / range_km))
        return sd * rng.standard_normal((count, len(km))) @ factor.T

    daily = lfilter([0.8], [1, -0.6], field(0.4, 150, 60), axis=0)[30:]
    lasting = field(0.2, 60, 1) + 0.05 * rng.standard_normal(len(km))
    readings = np.exp(3.2 + lasting + daily + 0.1 * rng.standard_normal(daily.shape))
    table = pd.DataFrame(readings[:, :25], pd.date_range("2023-01-01", periods=30))
    stations, border = pd.DataFrame(km[:25], columns=["x", "y"]), shapely.box(0, 0, 100, 100)
    zones = {"corner": shapely.box(0, 0, 50, 50)}
    return pmtorch.Network(stations, table, crs="km", border=border, zones=zones), readings[:, 25:]


def coverage() -> None:
    """Each case is fitted anew, and its limits are set by its stations alone."""
    model = PLAIN | {"harmonics": [], "seasonal_variance": False, "covariates": ""}
    corner, rows = (np.indices((20, 20)) < 10).all(0).ravel(), []
    for seed in track(range(100), description="Cases"):
        network, truth = simulated_case(seed)
        level, high = (
            network.readings.mean().median(),
            round(network.readings.stack().quantile(0.8)),
        )
        own = {
            "mean": {"label": "Mean", "daily": None, "days": None, "yearly": level},
            "days": {"label": "Days", "daily": high, "days": 6, "yearly": None},
        }
        zones = (
            pmtorch.fit(network, model, WITH_SPREAD).assess(cell_km=5, limits={"pm10": own}).zones
        )
        broken = {"mean": truth.mean(0) > level, "days": (truth > high).sum(0) > 6}
        for _, row in zones[zones["standard"].isin(own)].iterrows():
            area = 25 * (broken[row["standard"]] & (corner | (row["zone"] == "all"))).sum()
            held = row["q2.5"] - 1e-6 <= area <= row["q97.5"] + 1e-6
            rows.append({"zone": row["zone"], "limit": row["standard"], "held": held})
    table = pd.DataFrame(rows).pivot_table("held", "zone", "limit", "sum")
    show("Of 100 simulated cases, those whose 95% interval holds the true area", table)


def cost() -> None:
    def seconds(*words: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "pmtorch", *words], check=True, capture_output=True)
        return time.perf_counter() - started

    with TemporaryDirectory() as folder:
        data = ["data=emilia", "data.correct_coordinates=true"]
        zones = f"data.zones={write_zones(Path(folder))}"
        row = {"train, s": seconds("train", "model=spacetime", *data, zones, f"out={folder}/fit")}
        metrics = json.loads(Path(folder, "fit", "metrics.json").read_text())
        row["of which inference"] = metrics["inference_seconds"]
        row["assess, s"] = seconds("assess", f"run={folder}/fit", "cell_km=1", f"out={folder}/map")
    row["most memory, GB"] = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    show("Emilia at 1 km with zones, as commands", pd.Series(row).to_frame("").T)


STUDIES = {study.__name__: study for study in (chemistry, residents, coverage, cost)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
