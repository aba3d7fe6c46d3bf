"""The same work on the processor and on another device: how far they differ, and their times."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from pmtorch.core.config import Config, compose
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.core.settings import Settings
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.io.catalog import load_data
from pmtorch.models.base import ReadingModel
from pmtorch.models.families import build_model
from pmtorch.tasks.fitting import infer
from pmtorch.tasks.runs.device import choose_device, device_name
from pmtorch.tasks.runs.setting import seeded
from pmtorch.tasks.simulation import simulate

SOLVERS = {
    "gram": ["model=m3"],
    "dense": ["model=kriging"],
    "banded": ["model=spacetime", "model.solver=exact"],
    "neighbours": ["model=spacetime", "model.solver=neighbours"],
}
# A fit by any other solver is a search that only repeats its gradient.
FITTED_SOLVER = "neighbours"
COLUMNS = ["solver", "job", "cpu_seconds", "device_seconds", "speed_up", "difference", "agrees"]
HELD_OUT = 50
DRAWS = 400
# Relative to the largest value. A search may stop a step sooner or later.
TOLERANCES = {"density": 1e-6, "gradient": 1e-6, "prediction": 1e-3, "fit": 0.02}
# In posterior sds, since a GPU has random numbers of its own.
MONTE_CARLO_TOLERANCE = 0.75


class Engine(NamedTuple):
    """A short run of an engine, on the model that it is used for."""

    solver: str
    settings: str
    # What makes the run shorter still, so that it only loads the engine's kernels.
    warm_up: str = ""


ENGINES = {
    "laplace": Engine("gram", "model=m3", "inference.draws=100"),
    "nuts": Engine(
        "gram",
        "model=m3 inference.warmup=50 inference.draws=100",
        "inference.warmup=5 inference.draws=5 inference.max_tree_depth=2",
    ),
    "svi": Engine(
        "gram",
        "model=m3 inference.max_epochs=3 inference.draws=1000",
        "inference.max_epochs=1 inference.steps_per_epoch=2 inference.draws=100",
    ),
    "mle": Engine("dense", "model=kriging"),
    "gibbs": Engine(
        "clusters",
        "model=dp_multivariate inference.warmup=100 inference.draws=200 inference.max_thin=1",
        "inference.warmup=5 inference.draws=5",
    ),
    "gauss_newton": Engine(
        "sources",
        "model=sources model.n_sources=2 model.frequencies=5 model.search.starts=1",
        "model.search.max_steps=10 inference.draws=100",
    ),
}
# Two runs of an engine are compared by it. Every model has it, whatever the order of its groups.
COMPARED = "noise_variance"
# Sources take far more work for each station and day than one pollutant does.
SPECIATED_SIZE = {"stations": 6, "days": 30}


class Options(Settings):
    device: Literal["cpu", "cuda"]
    stations: int = Field(ge=3)
    days: int = Field(ge=2)
    seed: int = Field(ge=0, lt=2**32)


class Answer(NamedTuple):
    """What a job found. If that rests on random numbers, `sd` is its posterior's."""

    value: Tensor
    sd: Tensor | None = None


class Job(NamedTuple):
    solver: str
    name: str
    run: Callable[[], Answer]
    warm_up: Callable[[], object]


def _fitted_levels(network: Network, config: Config, device: torch.device) -> Answer:
    model, posterior = infer(build_model(network, config["model"], device), config, Monitor())
    assert isinstance(model, ReadingModel)
    with torch.no_grad():
        conditional = model.conditional(posterior.support.points()[0])
        return Answer(conditional.moments((network.holdout or network).sites, True)[0])


def _solver_jobs(network: Network, solver: str, device: torch.device) -> Iterator[Job]:
    config = compose("train", SOLVERS[solver])
    model = build_model(network, config["model"], device)
    assert isinstance(model, ReadingModel)
    target = Target(model)
    start = target.start[None]
    sites = model.narrowed(network.holdout or network).sites

    def density() -> Answer:
        return Answer(target.log_density(start))

    def gradient() -> Answer:
        return Answer(target.with_gradient(start)[1])

    @torch.no_grad()
    def prediction() -> Answer:
        conditional = model.given(model.network).conditional(target.constrain(target.start))
        return Answer(torch.stack(conditional.moments(sites, noise=True)))

    @torch.no_grad()
    def draws() -> Answer:
        conditional = model.given(model.network).conditional(target.constrain(target.start))
        drawn = conditional.draws(sites, DRAWS)
        return Answer(drawn.mean(0), drawn.std(0))

    for run in (density, gradient, prediction, draws):
        yield Job(solver, run.__name__, run, run)
    if solver == FITTED_SOLVER:
        few = network.select(network.stations.index[:3])
        fit = partial(_fitted_levels, config=config, device=device)
        yield Job(solver, "fit", partial(fit, network), partial(fit, few))


def _engine_job(network: Network, name: str, device: torch.device) -> Job:
    engine = ENGINES[name]
    settings = [f"inference={name}", *engine.settings.split()]
    config = compose("train", settings)
    brief = compose("train", [*settings, *engine.warm_up.split()])

    def run(config: Config) -> Answer:
        model, posterior = infer(build_model(network, config["model"], device), config, Monitor())
        with torch.no_grad():
            draws = model.complete(posterior.draws, posterior.support)
        drawn = draws[COMPARED].flatten(0, 1)
        return Answer(drawn.mean(0), drawn.std(0) if len(drawn) > 1 else None)

    return Job(engine.solver, name, partial(run, config), partial(run, brief))


def _jobs(network: Network, speciated: Network, device: torch.device) -> Iterator[Job]:
    for solver in SOLVERS:
        yield from _solver_jobs(network, solver, device)
    for name, engine in ENGINES.items():
        yield _engine_job(speciated if engine.solver == "sources" else network, name, device)


def _timed(job: Job, seed: int) -> tuple[Answer, float]:
    """Return the job's answer, on the host, and the seconds of a run after the first."""
    with seeded(seed):
        job.warm_up()
        _wait_for_the_card()
    with seeded(seed):
        started = time.perf_counter()
        value, sd = job.run()
        answer = Answer(value.cpu(), None if sd is None else sd.cpu())
        return answer, time.perf_counter() - started


def _wait_for_the_card() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()


def _agreement(job: str, expected: Answer, found: Answer) -> dict[str, Any]:
    gap = (found.value - expected.value).abs()
    if expected.sd is None:
        difference = float(gap.max() / expected.value.abs().max())
        tolerance = TOLERANCES.get(job, TOLERANCES["fit"])
    else:
        assert found.sd is not None
        gap = gap.maximum((found.sd - expected.sd).abs())
        difference = float((gap / expected.sd).where(gap != 0, 0).max())
        tolerance = MONTE_CARLO_TOLERANCE
    return {"difference": difference, "agrees": difference <= tolerance, "tolerance": tolerance}


def _compared(on_host: Job, on_device: Job, seed: int) -> dict[str, Any]:
    """Return a job's row. A failure on the device is a finding, so the other jobs still run."""
    expected, cpu_seconds = _timed(on_host, seed)
    row = {"solver": on_host.solver, "job": on_host.name, "cpu_seconds": cpu_seconds}
    try:
        found, seconds = _timed(on_device, seed)
    except RuntimeError as error:
        return row | {"agrees": False, "error": str(error).partition("\n")[0]}
    row |= {"device_seconds": seconds, "speed_up": cpu_seconds / seconds}
    return row | _agreement(on_host.name, expected, found)


def simulated_network(options: Options) -> Network:
    size = {"stations": options.stations, "days": options.days, "holdout": HELD_OUT}
    return load_data(compose("train", ["data=demo"])["data"] | size)


def compare_devices(network: Network, options: Options) -> pd.DataFrame:
    """Return a row for each job. The last columns describe the machine and the network."""
    device = choose_device(options.device)
    settings = {"seed": options.seed, "device": "cpu", **SPECIATED_SIZE}
    speciated = simulate(compose("simulate", ["model=sources"]) | settings)[0]
    with seeded(options.seed):
        on_host = list(_jobs(network, speciated, choose_device("cpu")))
        on_device = list(_jobs(network, speciated, device))
    pairs = list(zip(on_host, on_device, strict=True))
    rows = [_compared(*pair, options.seed) for pair in track(pairs, "Comparing the devices")]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "tolerance", "error"])
    machine = {"cpu_threads": torch.get_num_threads(), "torch": torch.__version__}
    size = {"stations": options.stations, "days": options.days}
    return table.assign(device=device_name(device), **machine, **size)
