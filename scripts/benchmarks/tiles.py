"""A month of daily maps in tiles, by one process and by two workers."""

import argparse
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from common import command, require, section

SECONDS_BETWEEN_LOOKS = 0.5
# The maps are kept in single precision.
MOST_DIFFERENCE = 1e-4


class Usage(NamedTuple):
    """Of each process, the command's own first: its seconds on a core, and its peak in GB."""

    seconds: float
    cpu_seconds: list[float]
    peaks: list[float]


def peak_of(process: psutil.Process) -> float:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e9


def watched(settings: list[str], threads: int) -> Usage:
    """Run `pmtorch predict`, and watch its workers."""
    environment = {f"{name}_NUM_THREADS": str(threads) for name in ("OMP", "OPENBLAS", "MKL")}
    words = [sys.executable, "-m", "pmtorch", "predict", *settings]
    started = time.perf_counter()
    main = psutil.Popen(words, env=os.environ | environment, stdout=subprocess.DEVNULL)
    seen = {}
    while main.poll() is None:
        with suppress(psutil.Error, OSError, StopIteration):  # one has just ended
            workers = [x for x in main.children() if "distributed.cli.dask_worker" in x.cmdline()]
            for process in [main, *workers]:
                seen[process.pid] = sum(process.cpu_times()[:2]), peak_of(process)
        time.sleep(SECONDS_BETWEEN_LOOKS)
    if main.returncode:
        sys.exit(f"pmtorch predict {' '.join(settings)} failed.")
    return Usage(time.perf_counter() - started, *map(list, zip(*seen.values(), strict=True)))


def largest_difference(first: xr.Dataset, second: xr.Dataset) -> float:
    largest = 0.0
    for name in first:
        for day in range(first.sizes["date"]):
            one, other = (maps[name][day].to_numpy() for maps in (first, second))
            require((np.isnan(one) == np.isnan(other)).all(), f"the blank cells of {name}")
            largest = max(largest, float(np.nan_to_num(np.abs(one - other)).max()))
    return largest


def main(options: argparse.Namespace, folder: Path) -> None:
    run = options.run or folder / "run"
    if not options.run:
        command("train model=spacetime data=usa out=run", folder)
    days = pd.date_range(options.start, periods=options.days)
    asked = [f"run={run}", f"cell_km={options.cell_km}", f"device={options.device}"]
    asked += [f"start={days[0]:%F}", f"end={days[-1]:%F}"]
    jobs = {f"One process, {n} thread{'s' * (n > 1)}": (1, n) for n in options.threads}
    jobs[f"{options.workers} workers, 1 thread each"] = options.workers, 1
    rows = []
    for number, (label, (workers, threads)) in enumerate(jobs.items()):
        out = folder / f"map_{number}"
        usage = watched([*asked, f"workers={workers}", f"out={out}"], threads)
        maps = xr.open_zarr(out / "maps.zarr", chunks=None)
        if not rows:
            first_maps = maps
            first_seconds = usage.seconds
        difference = largest_difference(first_maps, maps) if rows else 0
        require(difference < MOST_DIFFERENCE, f"{label}, by {difference:.1e}")
        times = [f"{usage.seconds:,.0f}", f"{first_seconds / usage.seconds:.2f}"]
        on_cores = " + ".join(f"{seconds:,.0f}" for seconds in usage.cpu_seconds)
        peaks = " + ".join(f"{gb:.2f}" for gb in usage.peaks)
        rows.append([label, *times, on_cores, peaks, f"{difference:.1g}"])
        print(*rows[-1], file=sys.stderr)
    cells = int(first_maps["mean"][0].count())
    section(
        "Maps in tiles",
        f"Whole commands, report included: {options.days} daily maps of {cells:,} cells of "
        f"{options.cell_km:g} km, of {first_maps.attrs['title']}. In a sum, the command's own "
        "process comes first, and then each worker.",
        ["Made by", "Seconds", "Speed-up", "CPU seconds", "Peak GB", "Largest difference"],
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--run", type=Path, help="a fit's folder; by default spacetime on usa")
    parser.add_argument("--cell-km", type=float, default=2)
    parser.add_argument("--start", default="2014-01-01")
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--threads", type=int, nargs="*", default=[1], help="of the one process")
    parser.add_argument("--device", default="cpu")
    with TemporaryDirectory() as name:
        main(parser.parse_args(), Path(name))
