"""The No-U-Turn sampler, started at the mode and whitened by the Hessian there."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pyro
import torch
from pydantic import Field, PositiveInt
from pyro.infer import NUTS
from torch import Tensor

from pmtorch.core.progress import track
from pmtorch.inference.chains import FIRST_STEP, Density, History, advance
from pmtorch.inference.metric import learnt_frame
from pmtorch.inference.mode import MOST_WHITENED, starting_frame
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.inference.replay import with_replay
from pmtorch.inference.skew import Skewed
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel

TRACE_EVERY = 25
# The test of normality: its points, and the most mean square by which the gradient may miss along
# any direction. That is reached by an sd of 1.4, or of 0.82.
PROBES, MOST_MISFIT = 64, 0.25
# This share of the warm-up of a user's model, if it has so many steps, goes to learning axes.
PILOT_SHARE = 0.7
FEWEST_FOR_A_PILOT = 100
# The defaults for a user's Pyro model, whose joint mode may say little of its posterior.
FOR_OWN_MODELS = {"warmup": 400, "draws": 1000, "max_tree_depth": 10, "adapt_mass": True}


class Options(EngineOptions):
    chains: PositiveInt
    warmup: PositiveInt
    draws: int = Field(ge=4)
    target_accept: float = Field(gt=0, lt=1)
    max_tree_depth: PositiveInt
    adapt_mass: bool
    sampler: Literal["batched", "pyro"] = "batched"
    replay: bool = True


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    target = Target(model)
    whitened = starting_frame(target, monitor)
    frame = Skewed.plain(whitened) if options.sampler == "pyro" else Skewed.fitted(target, whitened)
    starts, histories = _starts(target, frame, options), [History() for _ in range(options.chains)]
    if _lacks_scales(target, frame):
        options = options.model_copy(update={"adapt_mass": True})
    if _learns_axes(target, options):
        frame, starts, options = _after_a_pilot(target, frame, starts, options)
    if options.sampler == "pyro":
        work = _by_pyro(target, frame, starts, histories, options)
    else:
        density = _density(target, frame, options)
        normal = not options.adapt_mass and _is_normal(density, starts)
        work = advance(density, starts, histories, options, normal)

    for step in track(range(options.warmup + options.draws), "Sampling"):
        _reach(step, histories, work)
        if step % TRACE_EVERY == 0 and monitor.folder:
            point = frame.points(torch.from_numpy(histories[0].points[step]))
            monitor.parameters(target.constrain(point), step)
            monitor.scalars(_state(histories, step, options.warmup), step)

    points, heights, diverging = (
        torch.from_numpy(np.array([getattr(each, name)[options.warmup :] for each in histories]))
        for name in ("points", "log_densities", "diverged")
    )
    draws, divergences = target.constrain(frame.points(points)), int(diverging.sum())
    check = Check(
        "Divergences",
        divergences == 0,
        f"{divergences:,} in {diverging.numel():,} draws",
        f"Take smaller steps: inference.target_accept={1 - (1 - options.target_accept) / 4:.3g}",
    )
    stats = {"diverging": diverging, "lp": heights - frame.log_jacobian(points)}
    metrics: dict[str, float | str] = {"divergences": divergences}
    return Posterior(draws, thinned(draws), [check], markov=True, stats=stats, metrics=metrics)


def _learns_axes(target: Target, options: Options) -> bool:
    is_affordable = target.size <= MOST_WHITENED and options.warmup >= FEWEST_FOR_A_PILOT
    is_wanted = target.model.traits.written_by_user and options.adapt_mass
    return is_wanted and is_affordable and options.sampler == "batched"


def _after_a_pilot(
    target: Target, frame: Skewed, starts: Tensor, options: Options
) -> tuple[Skewed, Tensor, Options]:
    """Spend most of the warm-up on learning axes from all the chains. Return how to go on."""
    steps = int(PILOT_SHARE * options.warmup)
    pilot = options.model_copy(update={"warmup": steps, "draws": 0})
    histories = [History() for _ in starts]
    work = advance(_density(target, frame, options), starts, histories, pilot)
    for step in track(range(steps), "Learning the scales"):
        _reach(step, histories, work)
    standard = torch.from_numpy(np.array([each.points[steps // 3 :] for each in histories]))
    points = frame.points(standard)
    learnt = learnt_frame(points.flatten(0, 1), target.with_gradient(points.flatten(0, 1))[1])
    rest = options.model_copy(update={"warmup": options.warmup - steps})
    if learnt is None:
        return frame, standard[:, -1], rest
    starts = torch.linalg.solve(learnt.axes, (points[:, -1] - learnt.centre).T).T
    return Skewed.plain(learnt), starts.contiguous(), rest.model_copy(update={"adapt_mass": False})


def _reach(step: int, histories: Sequence[History], work: Iterator[None]) -> None:
    """Work until every chain has taken this step."""
    for history in histories:
        while len(history.points) <= step:
            next(work)


def _lacks_scales(target: Target, frame: Skewed) -> bool:
    return frame.frame.axes is None and target.model.traits.start != "whitened"


def _starts(target: Target, frame: Skewed, options: Options) -> Tensor:
    starts = torch.randn(options.chains, target.size, dtype=torch.float64)
    starts *= 0.05 if _lacks_scales(target, frame) else 1.0
    # Halfway back to the centre, for as long as a start has no density.
    for _ in range(30):
        lost = target.log_density(frame.points(starts)).isinf()
        if not lost.any():
            break
        starts[lost] /= 2
    return starts


def _density(target: Target, frame: Skewed, options: Options) -> Density:
    """Return the log density and its gradient, as a function of the frame's coordinates."""

    def whitened(standard: Tensor) -> tuple[Tensor, Tensor]:
        return frame.pulled_back(standard, *target.with_gradient(frame.points(standard)))

    return with_replay(whitened, options.replay)


def _is_normal(density: Density, starts: Tensor) -> bool:
    """Whether the gradient is about −z, at standard normal z in batches like `starts`."""
    batches = [torch.randn_like(starts) for _ in range(0, PROBES, len(starts))]
    misfit = torch.cat([points + density(points)[1] for points in batches])
    return bool(torch.linalg.matrix_norm(misfit, 2) ** 2 < MOST_MISFIT * len(misfit))


def _by_pyro(
    target: Target, frame: Skewed, starts: Tensor, histories: list[History], options: Options
) -> Iterator[None]:
    """Pyro's own sampler, on plain autograd: one step of one chain at a time."""

    def potential(position: dict[str, Tensor]) -> Tensor:
        return -target.on_device(frame.points(position["point"])[None])[0].cpu()

    def chain(start: Tensor, history: History) -> Iterator[None]:
        kernel = NUTS(
            potential_fn=potential,
            step_size=FIRST_STEP,
            adapt_mass_matrix=options.adapt_mass,
            target_accept_prob=options.target_accept,
            max_tree_depth=options.max_tree_depth,
        )
        position = kernel.initial_params = {"point": start}
        for step in range(-options.warmup, options.draws):
            with pyro.validation_enabled(False):
                if not history.points:
                    kernel.setup(options.warmup)
                position = kernel.sample(position)
            point = position["point"].detach()
            height = float(target.log_density(frame.points(point)[None]))
            diverged = step >= 0 and step in kernel.diagnostics()["divergences"]
            history.add(point.numpy(), height, kernel.step_size, diverged)
            yield

    return (None for _ in zip(*map(chain, starts, histories), strict=True))


def _state(histories: Sequence[History], step: int, warmup: int) -> dict[str, float]:
    state = {"nuts/divergences": float(sum(sum(x.diverged[warmup : step + 1]) for x in histories))}
    for number, history in enumerate(histories, 1):
        state[f"log_density/chain{number}"] = history.log_densities[step]
        state[f"step_size/chain{number}"] = history.step_sizes[step]
    return state
