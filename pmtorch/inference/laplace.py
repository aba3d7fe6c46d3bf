"""The mode and its Hessian, corrected as far as the size of the problem affords.

importance: draws from a Student t around the mode, with Pareto-smoothed weights.
design: each principal axis is stretched on either side to fit the true density.
mode: the Gaussian as it is; predictions use the mode alone.
"""

import math
from typing import Literal

import torch
from pydantic import Field
from scipy.linalg import hadamard
from torch import Tensor
from torch.distributions import Chi2

from pmtorch.core.progress import track
from pmtorch.inference.mode import Mode, find_mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.pareto import RELIABLE_K, effective_size, smooth
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel, Support

# Arithmetic that method=auto spends after the mode. Not seconds, so that a seed fixes the result.
IMPORTANCE_FLOPS = 1e11
DESIGN_FLOPS = 1e12
FEWEST_PROPOSALS = 1000
# Shares of the proposals: a pilot, the sample, and another if that was a poor one.
ROUNDS = (0.25, 1, 1)
GOOD_EFFICIENCY = 0.2
TAIL_DEGREES = 5
FEWEST_EFFECTIVE = 100
PROBE_SD = 2.0
MOST_STRETCH = 3.0
USE_NUTS = "The posterior is far from Gaussian. Use inference=nuts."


class Options(EngineOptions):
    method: Literal["auto", "importance", "design", "mode"]
    draws: int = Field(ge=100)


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    target = Target(model)
    mode = find_mode(target, monitor)
    method, proposals = options.method, options.draws
    if method == "auto":
        affordable = int(IMPORTANCE_FLOPS / model.traits.flops)
        proposals = min(proposals, affordable)
        design_is_affordable = 2 * target.size * model.traits.flops <= DESIGN_FLOPS
        cheaper: Literal["design", "mode"] = "design" if design_is_affordable else "mode"
        method = "importance" if affordable >= FEWEST_PROPOSALS else cheaper
    if method == "importance":
        posterior = _importance(target, mode, proposals, options.draws, monitor)
    else:
        posterior = _gaussian(target, mode, options.draws, stretch=method == "design")
    for step in range(0, options.draws, max(1, options.draws // 50)):
        monitor.parameters({name: x[0, step] for name, x in posterior.draws.items()}, step)
    posterior.checks[:0] = mode.checks
    posterior.metrics["laplace_method"] = method
    return posterior


def _log_density(target: Target, points: Tensor, task: str) -> Tensor:
    return torch.cat([target.log_density(x) for x in track(points.split(target.batch), task)])


def _weighted(target: Target, centre: Tensor, axes: Tensor, count: int) -> tuple[Tensor, ...]:
    """Draws from a Student t, their smoothed log weights, and the Pareto k."""
    normal = torch.randn(count, target.size, dtype=torch.float64)
    spread = Chi2(normal.new_tensor(TAIL_DEGREES)).sample((count, 1)) / TAIL_DEGREES
    standard = normal / spread.sqrt()
    proposal = -(TAIL_DEGREES + target.size) / 2 * (standard.square().sum(1) / TAIL_DEGREES).log1p()
    points = centre + standard @ axes.T
    return points, *smooth(_log_density(target, points, "Weighting draws") - proposal)


def _importance(
    target: Target, mode: Mode, proposals: int, draws: int, monitor: Monitor
) -> Posterior:
    centre, axes = mode.point, mode.axes
    for share in ROUNDS:
        points, log_weights, shape = _weighted(target, centre, axes, int(share * proposals))
        size, k = effective_size(log_weights), float(shape)
        if share == 1 and size >= GOOD_EFFICIENCY * proposals:
            break
        # Move the proposal to the posterior's mean and covariance, as far as these draws tell them.
        weights, trust = log_weights.exp(), size / (size + 5 * target.size)
        mean = weights @ points
        seen = (points - mean).T * weights @ (points - mean)
        centre = centre.lerp(mean, trust)
        axes = torch.linalg.cholesky(trust * seen + (1 - trust) * axes @ axes.T)

    monitor.scalars({"laplace/pareto_k": k, "laplace/effective_draws": size}, 0)
    levels = (torch.arange(draws) + torch.rand((), dtype=torch.float64)) / draws
    picks = torch.searchsorted(log_weights.exp().cumsum(0), levels).clamp(max=proposals - 1)
    values = target.constrain(points[picks[torch.randperm(draws)]][None])
    checks = [
        Check("Pareto k", k < RELIABLE_K, f"{k:.2f}; at most {RELIABLE_K} is sound", USE_NUTS),
        Check("ESS", size >= FEWEST_EFFECTIVE, f"{size:,.0f} of {proposals:,} weighted", USE_NUTS),
    ]
    return Posterior(values, thinned(values), checks, effective_draws=size, metrics={"pareto_k": k})


def _gaussian(target: Target, mode: Mode, draws: int, stretch: bool) -> Posterior:
    sides = torch.ones(2, target.size, dtype=torch.float64)
    design = torch.zeros(1, target.size, dtype=torch.float64)
    checks = []
    if stretch:
        probes = mode.point + PROBE_SD * torch.cat([-mode.axes.T, mode.axes.T])
        fall = mode.log_density - _log_density(target, probes, "Probing the axes")
        sides = (PROBE_SD / (2 * fall.clamp(min=1e-6)).sqrt()).reshape(2, -1)
        widest = float(sides.max())
        finding = f"axes stretched by {float(sides.min()):.2f} to {widest:.2f}"
        checks.append(Check("Near Gaussian", widest < MOST_STRETCH, finding, USE_NUTS))
        sides = sides.clamp(0.1, MOST_STRETCH)
        # An orthogonal two-level design: mean zero and unit covariance, in the fewest points.
        order = 2 ** math.ceil(math.log2(target.size + 1))
        design = torch.from_numpy(hadamard(order, float)[:, 1 : target.size + 1])

    size = torch.randn(1, draws, target.size, dtype=torch.float64).abs()
    upward = torch.rand_like(size) < sides[1] / sides.sum(0)
    standard = size * torch.where(upward, sides[1], -sides[0])
    gap = sides[1] - sides[0]
    mean, sd = math.sqrt(2 / math.pi) * gap, ((1 - 2 / math.pi) * gap**2 + sides.prod(0)).sqrt()
    points = mode.point + (mean + sd * design) @ mode.axes.T
    weights = torch.full_like(points[:, 0], 1 / len(points)).to(target.model.device)
    values = target.constrain(mode.point + standard @ mode.axes.T)
    return Posterior(values, Support(target.constrain(points), weights), checks)
