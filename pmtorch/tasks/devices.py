"""The same work on the processor and on another device: how far they differ, and their times."""

import time
from collections.abc import Callable, Iterator
from typing import Literal, cast

import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from pmtorch.core.config import compose
from pmtorch.core.memory import within_memory
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.core.settings import Settings
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.io.catalog import load_data
from pmtorch.models.base import ReadingModel
from pmtorch.models.families import build_model
from pmtorch.tasks.fitting import infer
from pmtorch.tasks.runs.setting import choose_device, seeded

SOLVERS = {
    "gram": ["model=m3", "inference=laplace"],
    "banded": ["model=spacetime", "model.solver=exact"],
    "neighbours": ["model=spacetime", "model.solver=neighbours"],
}
# Relative to the largest value. A search may stop a step sooner or later.
TOLERANCES = {"density": 1e-6, "gradient": 1e-6, "prediction": 1e-3, "fit": 0.02}
HELD_OUT = 50


class Options(Settings):
    device: Literal["cpu", "cuda"]
    stations: int = Field(ge=3)
    days: int = Field(ge=2)
    seed: int = Field(ge=0, lt=2**32)


def _jobs(
    network: Network, solver: str, device: torch.device
) -> Iterator[tuple[str, Callable[[], Tensor]]]:
    config = compose("train", SOLVERS[solver])
    model = build_model(network, config["model"], device)
    assert isinstance(model, ReadingModel)
    target, sites = Target(model), (network.holdout or network).sites
    start = target.start[None]

    @torch.no_grad()
    def prediction() -> Tensor:
        conditional = model.given(network).conditional(target.constrain(target.start))
        return torch.stack(conditional.moments(sites, noise=True))

    def fit() -> Tensor:
        fitted, posterior = infer(model, config, Monitor())
        with torch.no_grad():
            conditional = cast(ReadingModel, fitted).conditional(posterior.support.points()[0])
            return conditional.moments(sites, True)[0]

    target.with_gradient(start)  # a GPU's first call loads its libraries
    yield "density", lambda: target.log_density(start)
    yield "gradient", lambda: target.with_gradient(start)[1]
    yield "prediction", prediction
    if solver == "neighbours":
        yield "fit", fit


def _timed(network: Network, solver: str, device: torch.device, seed: int) -> dict[str, tuple]:
    found = {}
    with seeded(seed):
        for name, job in _jobs(network, solver, device):
            started = time.perf_counter()
            result = job().cpu()  # which waits for the device
            found[name] = result, time.perf_counter() - started
    return found


@within_memory()
def compare_devices(options: Options) -> pd.DataFrame:
    devices, rows = (torch.device("cpu"), choose_device(options.device)), []
    size = {"stations": options.stations, "days": options.days, "holdout": HELD_OUT}
    network = load_data(compose("train", ["data=demo"])["data"] | size)
    for solver in track(SOLVERS, "Comparing the devices"):
        host, other = (_timed(network, solver, device, options.seed) for device in devices)
        for job, (expected, seconds) in host.items():
            result, its_seconds = other[job]
            difference = float((result - expected).abs().max() / expected.abs().max())
            times = [seconds, its_seconds, seconds / its_seconds]
            rows.append([solver, job, *times, difference, difference <= TOLERANCES[job]])
    times_of = ["cpu_seconds", "device_seconds", "speed_up"]
    return pd.DataFrame(rows, columns=["solver", "job", *times_of, "difference", "agrees"])
