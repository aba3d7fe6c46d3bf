"""Pyro's NUTS, started at the mode and whitened by the Hessian there.

The chains are coroutines. Each runs until it wants a gradient, and one batched call answers all.
"""

from collections.abc import Iterator
from itertools import count

import pyro
import torch
from greenlet import getcurrent, greenlet
from pydantic import Field, PositiveInt
from pyro.infer import NUTS
from torch import Tensor

from pmtorch.core.progress import track
from pmtorch.inference.mode import Frame, starting_frame
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel

TRACE_EVERY = 10


class Options(EngineOptions):
    chains: PositiveInt
    warmup: PositiveInt
    draws: int = Field(ge=4)
    target_accept: float = Field(gt=0, lt=1)
    max_tree_depth: PositiveInt
    adapt_mass: bool


class _Chain:
    def __init__(self, start: Tensor, options: Options, adapt_mass: bool) -> None:
        self.options, self.start = options, start
        self.kernel = NUTS(
            potential_fn=self.potential,
            step_size=0.5,
            adapt_mass_matrix=adapt_mass,
            target_accept_prob=options.target_accept,
            max_tree_depth=options.max_tree_depth,
        )
        self.points: list[Tensor] = []
        self.heights: list[float] = []
        self.divergent: list[int] = []
        self.visited: dict[bytes, float] = {}  # the log density along this step's trajectory
        self.coroutine = greenlet(self.sample)

    def potential(self, position: dict[str, Tensor]) -> Tensor:
        """Linear around the point, with the true value and gradient: all that Pyro reads."""
        point = position["point"]
        value, gradient = self.scheduler.switch(point.detach())
        self.visited[point.detach().numpy().tobytes()] = float(value)
        potential = point @ -gradient
        potential.detach().copy_(-value)
        return potential

    def sample(self, scheduler: greenlet) -> None:
        self.scheduler = scheduler
        position = self.kernel.initial_params = {"point": self.start}
        self.kernel.setup(self.options.warmup)
        for step in range(self.options.warmup + self.options.draws):
            position = self.kernel.sample(position)
            self.points.append(position["point"].detach())
            self.heights.append(self.visited[self.points[-1].numpy().tobytes()])
            self.visited = {self.points[-1].numpy().tobytes(): self.heights[-1]}
            if step >= self.options.warmup:
                self.divergent = self.kernel.diagnostics()["divergences"]


def _advance(chains: list[_Chain], target: Target, frame: Frame) -> Iterator[int]:
    """Run the chains, yielding each step as the slowest finishes it."""
    asked = {chain: chain.coroutine.switch(getcurrent()) for chain in chains}
    for step in count():
        while asked and min(len(chain.points) for chain in chains) <= step:
            points = frame.points(torch.stack(list(asked.values())))
            values, gradients = target.with_gradient(points)
            answers = zip(list(asked), values, frame.slopes(gradients), strict=True)
            asked = {chain: chain.coroutine.switch(value, slope) for chain, value, slope in answers}
            asked = {chain: point for chain, point in asked.items() if point is not None}
        if step == len(chains[0].points):
            return
        yield step


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    target = Target(model)
    frame = starting_frame(target, monitor)
    starts = torch.randn(options.chains, target.size, dtype=torch.float64)
    starts *= 0.05 if model.traits.start == "point" else 1.0
    # Halfway back to the centre, for as long as a start has no density.
    for _ in range(30):
        lost = target.log_density(frame.points(starts)).isinf()
        if not lost.any():
            break
        starts[lost] /= 2
    adapt_mass = options.adapt_mass or model.traits.start == "point"
    chains = [_Chain(start, options, adapt_mass) for start in starts]

    with pyro.validation_enabled(False):
        steps = _advance(chains, target, frame)
        for step in track(steps, "Sampling", options.warmup + options.draws):
            if step % TRACE_EVERY == 0:
                monitor.parameters(target.constrain(frame.points(chains[0].points[step])), step)
                monitor.scalars(_state(chains, step), step)

    points = torch.stack([torch.stack(chain.points[options.warmup :]) for chain in chains])
    draws = target.constrain(frame.points(points))
    diverging = torch.zeros(points.shape[:2], dtype=torch.bool)
    for row, chain in zip(diverging, chains, strict=True):
        row[chain.divergent] = True
    heights = torch.tensor([c.heights[options.warmup :] for c in chains], dtype=torch.float64)
    divergences = int(diverging.sum())
    check = Check(
        "Divergences",
        divergences == 0,
        f"{divergences:,} in {diverging.numel():,} draws",
        f"Take smaller steps: inference.target_accept={1 - (1 - options.target_accept) / 4:.3g}",
    )
    stats = {"diverging": diverging, "lp": heights}
    metrics: dict[str, float | str] = {"divergences": divergences}
    return Posterior(draws, thinned(draws), [check], markov=True, stats=stats, metrics=metrics)


def _state(chains: list[_Chain], step: int) -> dict[str, float]:
    state = {"nuts/divergences": float(sum(len(chain.divergent) for chain in chains))}
    for number, chain in enumerate(chains, 1):
        state[f"log_density/chain{number}"] = chain.heights[step]
        state[f"step_size/chain{number}"] = chain.kernel.step_size
    return state
