"""The same work on the processor and on another device: how far they differ, and their times."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal, NamedTuple

import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from pmtorch.core.config import Config, compose
from pmtorch.core.memory import HOST
from pmtorch.core.network import Network
from pmtorch.core.progress import track
from pmtorch.core.settings import Settings
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Posterior
from pmtorch.inference.target import Target
from pmtorch.io.catalog import load_data
from pmtorch.models.base import BoundModel, ReadingModel
from pmtorch.models.families import build_model
from pmtorch.models.sums.model import Model
from pmtorch.parts import MeshField, StationEffect
from pmtorch.tasks.fitting import infer
from pmtorch.tasks.runs.device import choose_device, device_name
from pmtorch.tasks.runs.setting import seeded
from pmtorch.tasks.simulation import simulate

log = logging.getLogger(__name__)

SOLVERS: dict[str, str | Model] = {
    "gram": "model=m3",
    "dense": "model=kriging",
    "banded": "model=spacetime model.solver=exact",
    "neighbours": "model=spacetime model.solver=neighbours",
    "mesh": "model=spde",
    "sparse": Model(MeshField(ar=None), StationEffect(), solver="sparse"),
}
ON_MESHES = ("mesh", "sparse")
# A fit by any other solver is a search that only repeats its gradient.
FITTED_SOLVER = "neighbours"
COLUMNS = ["solver", "job", "cpu_seconds", "device_seconds", "speed_up", "difference", "agrees"]
HELD_OUT = 50
DRAWS = 400
# A short job is timed several times, as one pause of the machine would multiply its time.
MOST_TIMINGS = 3
SECONDS_ENOUGH = 0.2
# Relative to the largest value. A search may stop a step sooner or later.
TOLERANCES = {"density": 1e-6, "gradient": 1e-6, "prediction": 1e-3, "fit": 0.02, "mle": 0.02}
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


def _model(network: Network, solver: str, device: torch.device) -> BoundModel:
    if isinstance(described := SOLVERS[solver], Model):
        return build_model(network, {}, device, described)
    return build_model(network, compose("train", described.split())["model"], device)


@torch.no_grad()
def _levels(model: BoundModel, posterior: Posterior) -> Answer:
    """Return the level at the stations, at the posterior's first support point."""
    assert isinstance(model, ReadingModel)
    conditional = model.conditional(posterior.support.points()[0])
    return Answer(conditional.moments(model.network.sites, noise=False)[0])


@torch.no_grad()
def _log_noise(model: BoundModel, posterior: Posterior) -> Answer:
    """Return the log of the noise's variance. Every model has it, in any order of its groups."""
    draws = model.complete(posterior.draws, posterior.support)
    logs = draws["noise_variance"].flatten(0, 1).log()
    return Answer(logs.mean(0), logs.std(0))


def _fitted_levels(network: Network, solver: str, device: torch.device) -> Answer:
    config = compose("train", ["inference=laplace"])
    return _levels(*infer(_model(network, solver, device), config, Monitor()))


def _solver_jobs(network: Network, solver: str, device: torch.device) -> Iterator[Job]:
    model = _model(network, solver, device)
    assert isinstance(model, ReadingModel)
    target = Target(model)
    # A start may rest on draws from the priors, so both devices take the processor's.
    with seeded(0):
        start = Target(_model(network, solver, HOST)).start
    sites = model.narrowed(network.holdout or network).sites

    def density() -> Answer:
        return Answer(target.log_density(start[None]))

    def gradient() -> Answer:
        return Answer(target.with_gradient(start[None])[1])

    @torch.no_grad()
    def prediction() -> Answer:
        conditional = model.given(model.network).conditional(target.constrain(start))
        return Answer(torch.stack(conditional.moments(sites, noise=True)))

    @torch.no_grad()
    def draws() -> Answer:
        conditional = model.given(model.network).conditional(target.constrain(start))
        drawn = conditional.draws(sites, DRAWS)
        return Answer(drawn.mean(0), drawn.std(0))

    for run in (density, gradient, prediction, draws):
        yield Job(solver, run.__name__, run, run)
    if solver == FITTED_SOLVER:
        few = network.select(network.stations.index[:3])
        fit = partial(_fitted_levels, solver=solver, device=device)
        yield Job(solver, "fit", partial(fit, network), partial(fit, few))


def _engine_job(network: Network, name: str, device: torch.device) -> Job:
    engine = ENGINES[name]
    settings = [f"inference={name}", *engine.settings.split()]
    config = compose("train", settings)
    brief = compose("train", [*settings, *engine.warm_up.split()])

    answer = _levels if name == "mle" else _log_noise

    def run(config: Config) -> Answer:
        return answer(*infer(build_model(network, config["model"], device), config, Monitor()))

    return Job(engine.solver, name, partial(run, config), partial(run, brief))


def _solvers() -> list[str]:
    """Return those that can run here. The check needs no more packages than a plain fit does."""
    return [name for name in SOLVERS if name not in ON_MESHES or find_spec("pythoncdt")]


def _jobs(network: Network, speciated: Network, device: torch.device) -> Iterator[Job]:
    for solver in _solvers():
        yield from _solver_jobs(network, solver, device)
    for name, engine in ENGINES.items():
        yield _engine_job(speciated if engine.solver == "sources" else network, name, device)


def _timed(job: Job, seed: int) -> tuple[Answer, float]:
    """Return the job's answer, on the host, and its least time in seconds once it is warm."""
    with seeded(seed):
        job.warm_up()
        _wait_for_the_card()
    times: list[float] = []
    while len(times) < MOST_TIMINGS and sum(times) < SECONDS_ENOUGH:
        with seeded(seed):
            started = time.perf_counter()
            value, sd = job.run()
            answer = Answer(value.cpu(), None if sd is None else sd.cpu())
            times.append(time.perf_counter() - started)
    return answer, min(times)


def _wait_for_the_card() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()


def _agreement(job: str, expected: Answer, found: Answer) -> dict[str, Any]:
    gap = (found.value - expected.value).abs()
    if expected.sd is None:
        difference = float(gap.max() / expected.value.abs().max())
        tolerance = TOLERANCES[job]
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
    if len(_solvers()) < len(SOLVERS):
        log.warning("The solvers on meshes are not checked. For those: pip install pythoncdt")
    settings = {"seed": options.seed, "device": "cpu", **SPECIATED_SIZE}
    speciated = simulate(compose("simulate", ["model=sources"]) | settings)[0]
    with seeded(options.seed):
        on_host = list(_jobs(network, speciated, HOST))
        on_device = list(_jobs(network, speciated, device))
    pairs = list(zip(on_host, on_device, strict=True))
    rows = [_compared(*pair, options.seed) for pair in track(pairs, "Comparing the devices")]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "tolerance", "error"])
    machine = {"cpu_threads": torch.get_num_threads(), "torch": torch.__version__}
    size = {"stations": options.stations, "days": options.days}
    return table.assign(device=device_name(device), **machine, **size)
