"""This checkout beside an earlier commit, on the benchmarks' work: release.py [COMMIT] [JOB...]

Two processes take turns on one core, and use only the public interface.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from omegaconf import OmegaConf
from scipy.optimize import linear_sum_assignment

ROOT = Path(__file__).resolve().parents[2]
MODE = {"name": "laplace", "method": "mode", "draws": 100}
SWEEPS = {"name": "gibbs", "warmup": 100, "draws": 300, "max_thin": 1}
MESH = {"name": "spde", "covariates": "altitude", "mesh": {"inner_edge": 25}}
# What `spacetime` was before it had these settings, so that both commits do the same work.
PLAIN = {
    "transform": "log",
    "noise": "gaussian",
    "short_field": False,
    "height": False,
    "town_field": False,
    "regional_variance": False,
    "covariates": "altitude + traffic + industrial + rural + saturday + sunday",
}
FITS = {
    "m3 by nuts": ("emilia", "m3", {"name": "nuts", "warmup": 75, "draws": 125}),
    "m3 by laplace": ("emilia", "m3", "laplace"),
    "spde on piemonte": (
        "piemonte",
        {"name": "spde", "station_effects": False, "mesh": {"inner_edge": 50}},
        MODE,
    ),
    "spde on 1,000 stations": ({"name": "demo", "stations": 1000, "days": 30}, MESH, MODE),
    "spacetime on emilia": ("emilia", "spacetime", MODE),
    "spacetime on po_valley": ({"name": "po_valley", "end": "2018-02-28"}, "spacetime", MODE),
    "dp_multivariate": ("emilia", "dp_multivariate", SWEEPS),
    "kriging": ({"name": "italy", "start": "2015-03-20", "end": "2015-03-20"}, "kriging", "mle"),
}
# These run only when they are named, as the first release lacks their settings.
LATER_FITS = {
    "m3 by svi": ("emilia", "m3", "svi"),
    "neighbours": ("emilia", {"name": "spacetime", "solver": "neighbours"}, MODE),
    "student": (
        {"name": "emilia", "end": "2018-03-31"},
        {"name": "spacetime", "noise": "student"},
        MODE,
    ),
}
# Whole processes with their defaults: imports and report included.
COMMANDS = {"train m3": "model=m3 data=emilia", "train dp": "model=dp_multivariate data=po_valley"}
JOBS = (*FITS, "a kriged map", "a space-time map", "train m3")  # "train dp" takes an hour
REPEATS = 3


def plain_spacetime() -> dict[str, object]:
    """Return the plain form, in those settings that the served commit has."""
    path = Path(os.environ["PYTHONPATH"], "conf/model/spacetime.yaml")
    known = OmegaConf.load(path)["model"]
    return {"name": "spacetime"} | {key: PLAIN[key] for key in PLAIN if key in known}


def serve() -> None:
    """Answer each job named on the input with its CPU seconds."""
    import pmtorch

    warnings.simplefilter("ignore")
    results = {}
    for job in map(str.strip, sys.stdin):
        is_fit = job in FITS | LATER_FITS
        if is_fit:
            data, model, engine = (FITS | LATER_FITS)[job]
            if model == "spacetime":
                model = plain_spacetime()
            elif job == "neighbours":
                model = plain_spacetime() | model
            network = pmtorch.load_data(**({"name": data} if isinstance(data, str) else data))
        started = time.process_time()
        if is_fit:
            results[job] = pmtorch.fit(network, model, engine, device="cpu")
        elif job == "an assessment":
            results["spacetime on emilia"].assess(cell_km=4, folds=0)
        else:
            fit = results["kriging" if "kriged" in job else "spacetime on emilia"]
            fit.predict(cell_km=1 if "kriged" in job else 0.5)
        print(json.dumps(time.process_time() - started), flush=True)


class Outcome(NamedTuple):
    seconds: float
    least_ess: float
    groups: np.ndarray  # of the stations; empty if the model has none


def command(checkout: str | Path, job: str, seed: int) -> Outcome:
    with TemporaryDirectory() as folder:
        words = [Path(checkout, "train.py"), *COMMANDS[job].split(), f"seed={seed}", "out=run"]
        path = os.environ | {"PYTHONPATH": str(checkout)}
        process = subprocess.Popen(
            [sys.executable, *words], cwd=folder, env=path, stdout=sys.stderr
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{job} failed in {checkout}.")
        table = Path(folder, "run/clusters.csv")
        groups = pd.read_csv(table)["cluster"].to_numpy() if table.exists() else np.empty(0)
        ess = pd.read_csv(Path(folder, "run/summary.csv"))["ess"].min()
        print(job, checkout, seed, usage.ru_utime + usage.ru_stime, ess, file=sys.stderr)
        return Outcome(usage.ru_utime + usage.ru_stime, ess, groups)


def alike(first: np.ndarray, second: np.ndarray) -> int:
    """The stations that two partitions group alike, at the best pairing of their groups."""
    counts = pd.crosstab(first, second).to_numpy()
    return int(counts[linear_sum_assignment(counts, maximize=True)].sum())


def command_rows(earlier: str, job: str) -> Iterator[list[str]]:
    turns = [[command(x, job, seed) for x in (earlier, ROOT)] for seed in range(REPEATS)]
    (before, now), ess = np.median([[x[:2] for x in turn] for turn in turns], 0).T
    yield [f"`train.py {COMMANDS[job]}`", f"{before:.1f}", f"{now:.1f}", f"{now / before:.2f}"]
    yield ["its least effective size", *(f"{x:,.0f}" for x in ess), f"{ess[1] / ess[0]:.2f}"]
    if len(first := turns[0][0].groups):
        counts = [[str(alike(first, x.groups)) for x in own] for own in zip(*turns, strict=True)]
        yield ["its stations grouped as in the first run", *map(", ".join, counts), ""]


def main(commit: str = "d681cd4", *jobs: str) -> None:
    from common import one_core, section

    one_core()
    with TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            subprocess.Popen(
                [sys.executable, __file__, "serve"],
                env=os.environ | {"PYTHONPATH": str(path)},
                **pipes,
            )
            for path in (earlier, ROOT)
        ]

        def seconds(worker: subprocess.Popen, job: str) -> float:
            print(job, file=worker.stdin, flush=True)
            return json.loads(worker.stdout.readline())

        rows = []
        for job in jobs or JOBS:
            if job in COMMANDS:
                rows += command_rows(earlier, job)
                continue
            turns = [[seconds(worker, job) for worker in workers] for _ in range(REPEATS)]
            before, now = map(min, zip(*turns, strict=True))
            rows.append([job, f"{before:.2f}", f"{now:.2f}", f"{now / before:.2f}"])
        for worker in workers:
            worker.communicate()
    method = (
        f"CPU seconds on one core, taken in turns: the best of {REPEATS} calls, or the median of "
        f"{REPEATS} whole commands."
    )
    section("Beside an earlier commit", method, ["Job", commit, "Now", "Ratio"], rows)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["serve"] else main(*sys.argv[1:])
