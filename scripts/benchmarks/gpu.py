"""A GPU beside the processor, for docs/gpu.md: gpu.py [gradients] [JOB...]

The GPU takes the jobs in turn. Meanwhile the processor takes them in processes of four threads, as
many at once as leave four cores to the GPU's own process.
"""

import os
import runpy
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import torch
from common import model_of, require, section, timed

import pmtorch
from pmtorch.inference.target import Target
from pmtorch.tasks.runs.device import choose_device, device_name

THREADS = 4
HEATON = Path(__file__).resolve().parents[2] / "experiments" / "heaton.py"
# Between the two devices' mean predictions, which rest on different random numbers.
MOST_DIFFERENCE = 0.01
# A task takes a fit, and gives its mean prediction.
Task = Callable[[pmtorch.Result], float]


class Job(NamedTuple):
    label: str
    data: dict
    model: str | dict | None
    tasks: tuple[tuple[str, Task], ...] = ()


def assessment(cell_km: float) -> tuple[str, Task]:
    def task(result: pmtorch.Result) -> float:
        return float(result.assess(cell_km=cell_km, folds=0).cells["annual_mean"].mean())

    return f"its assessment at {cell_km} km", task


def map_of_a_day(cell_km: float) -> tuple[str, Task]:
    def task(result: pmtorch.Result) -> float:
        day = result.network.days[19].date()
        return float(result.predict(date=day, cell_km=cell_km)["mean"].mean())

    return f"its map of a day at {cell_km} km", task


def jobs() -> dict[str, Job]:
    """Return them with the processor's longest first, so that none is left to run alone."""
    emilia = {"name": "emilia", "correct_coordinates": True}
    exact = {"name": "spacetime", "solver": "exact"}
    return {
        "italy": Job("`spacetime` on `italy`, exact", {"name": "italy"}, exact),
        "usa": Job(
            "`spacetime` on `usa`, by neighbours",
            {"name": "usa"},
            "spacetime",
            (map_of_a_day(10), assessment(25)),
        ),
        "heaton": Job("Two mesh fields on `heaton`", {"name": "heaton"}, None),
        "emilia": Job("`spacetime` on `emilia`", emilia, "spacetime", (assessment(1),)),
        "spde": Job("`spde` on `piemonte`", {"name": "piemonte"}, "spde"),
        "m3": Job("`m3` on `emilia`, by `nuts`", emilia, "m3"),
    }


def ratio(slow: float, fast: float) -> str:
    """Return it to two digits, with no exponent."""
    return f"{float(f'{slow / fast:.2g}'):g}"


def warm_up(device: str) -> None:
    """Load the libraries and the kernels, so that no job is charged for them."""
    warnings.simplefilter("ignore")
    torch.set_num_threads(THREADS)
    network = pmtorch.load_data("demo", stations=6, days=12)
    for solver in ("exact", "neighbours"):
        model = {"name": "spacetime", "solver": solver}
        pmtorch.fit(network, model, {"method": "mode"}, device=device).assess(cell_km=50, folds=0)


def measured(name: str, device: str) -> list[tuple[str, float, float]]:
    """Return the label, the seconds and the mean prediction of a fit and of each of its tasks."""
    job = jobs()[name]
    network = pmtorch.load_data(**job.data)
    model = job.model or runpy.run_path(str(HEATON))["model_for"](network)
    seconds, result = timed(lambda: pmtorch.fit(network, model, device=device))
    rows = [(job.label, seconds, float(result.tables["fitted"]["q50"].mean()))]
    rows += [(label, *timed(lambda task=task: task(result))) for label, task in job.tasks]
    print(device, rows, file=sys.stderr, flush=True)
    return rows


def whole_jobs(names: list[str]) -> None:
    spawn = get_context("spawn")
    at_once = max(1, len(os.sched_getaffinity(0)) // THREADS - 1)
    with (
        ProcessPoolExecutor(at_once, spawn, warm_up, ("cpu",)) as processor,
        ProcessPoolExecutor(1, spawn, warm_up, ("cuda",)) as card,
    ):
        pairs = [
            (processor.submit(measured, name, "cpu"), card.submit(measured, name, "cuda"))
            for name in names
        ]
    rows = []
    for on_processor, on_card in pairs:
        for (label, slow, expected), (_, fast, found) in zip(
            on_processor.result(), on_card.result(), strict=True
        ):
            require(abs(found / expected - 1) <= MOST_DIFFERENCE, label)
            rows.append([label, f"{slow:.1f}", f"{fast:.1f}", ratio(slow, fast)])
    method = (
        f"Seconds by the clock, on {THREADS} threads and on {device_name(choose_device('cuda'))}."
    )
    section("Whole jobs", method, ["Job", "Processor, s", "GPU, s", "Speed-up"], rows)


def gradients() -> None:
    torch.set_num_threads(THREADS)
    cases = [("exact", stations) for stations in (12, 25, 50, 100, 200, 400)]
    cases += [("neighbours", stations) for stations in (200, 1000)]
    rows = []
    for solver, stations in cases:
        settings = "model=spacetime", f"model.solver={solver}", f"data.stations={stations}"
        seconds = []
        for device in ("cpu", "cuda"):
            target = Target(model_of(*settings, device=choose_device(device)))
            seconds.append(timed(lambda t=target: t.with_gradient(t.start[None]), 3)[0])
        milliseconds = (f"{1000 * each:,.0f}" for each in seconds)
        rows.append([f"`{solver}`", f"{stations:,}", *milliseconds, ratio(*seconds)])
    method = (
        "One density of `spacetime` with its gradient, on 365 simulated days. The best of three."
    )
    header = ["Solver", "Stations", "Processor, ms", "GPU, ms", "Speed-up"]
    section("One gradient", method, header, rows)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["gradients", *jobs()]
    if "gradients" in wanted:
        gradients()
    if names := [name for name in wanted if name != "gradients"]:
        whole_jobs(names)
