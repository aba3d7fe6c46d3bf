"""Kriging one day in Italy onto 501 × 501 points, beside gstat, PyKrige and GSTools."""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from common import peak_gb, peer, require, section, timed

import pmtorch

DAY = "2015-03-20"
AGREEMENT = 1e-6
PEERS = {
    "gstat": ["kriging.R"],
    "PyKrige": ["kriging_python.py", "pykrige"],
    "GSTools": ["kriging_python.py", "gstools"],
}


def fitted() -> pmtorch.Result:
    """On plain km, so that every program is given the same numbers."""
    italy = pmtorch.load_data("italy", start=DAY, end=DAY)
    stations = pd.DataFrame(italy.km, italy.stations.index, ["x", "y"])
    network = replace(italy, stations=stations, crs="km", border=None, later=None)
    return pmtorch.fit(network, {"name": "kriging", "transform": "none"}, device="cpu")


def lattice(result: pmtorch.Result, side: int) -> pd.DataFrame:
    # Set in a little: exactly on a station, the peers return its reading.
    x, y = np.linspace(result.network.km.min(0) + 1, result.network.km.max(0) - 1, side).T
    return pd.DataFrame({"x": np.tile(x, side), "y": np.repeat(y, side)})


def million() -> tuple[float, float]:
    """Seconds and peak memory, for a process that does nothing else."""
    result = fitted()
    points = lattice(result, 1000)
    return timed(lambda: result.predict(points))[0], peak_gb()


def main() -> None:
    result = fitted()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        million_seconds, million_gb = pool.submit(million).result()
    points = lattice(result, 501)
    started = time.process_time()
    seconds, table = timed(lambda: result.predict(points))
    cpu = time.process_time() - started
    ours = np.concatenate([table["mean"], table["sd"] ** 2])
    parameters = result.summary.loc[["noise_variance", "field_variance", "phi"], "mean"]
    rows = [["pmtorch", f"{seconds:.1f}", "1", f"{cpu:.1f}", ""]]
    with TemporaryDirectory() as name:
        folder, network = Path(name), result.network
        stations = network.stations.assign(value=network.readings.iloc[0])
        stations.to_csv(folder / "stations.csv", index=False)
        points.to_csv(folder / "points.csv", index=False)
        for label, command in PEERS.items():
            theirs = peer(*command, folder, *parameters)
            gap = np.abs(np.fromfile(folder / "answer.bin") - ours).max()
            require(gap < AGREEMENT, f"{label}'s means or variances, by {gap:.1g}")
            times = (
                f"{x:.1f}" for x in (theirs["seconds"], theirs["seconds"] / seconds, theirs["cpu"])
            )
            rows.append([f"{label} {theirs['version']}", *times, f"{gap:.0e}"])
    section(
        "Kriging",
        f"Ordinary kriging of {len(stations)} stations (`italy`, {DAY}) onto {len(points):,} "
        "points, with variances, at the same exponential covariance. Each program runs once. "
        "pmtorch's time is that of `Result.predict`, which also checks the points and works out "
        "quantiles and exceedance. The difference is the largest in any mean or "
        f"variance. A million points take {million_seconds:.1f} s, and the whole process peaks "
        f"at {million_gb:.2f} GB.",
        ["Program", "Seconds", "Times pmtorch's", "CPU seconds", "Difference"],
        rows,
    )


if __name__ == "__main__":
    main()
