"""The mode and its Hessian, corrected as far as the size of the problem affords.

importance: draws from a Student t around the mode, with Pareto-smoothed weights.
design: each principal axis is stretched on either side to fit the true density.
mode: the Gaussian as it is; predictions use the mode alone.
"""

import math
from pathlib import Path
from typing import Literal

import torch
from pydantic import Field

from pmtorch.core.errors import InputError
from pmtorch.inference import importance
from pmtorch.inference.mode import Frame, Mode, find_mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.pareto import RELIABLE_K
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.inference.skew import MOST_STRETCH, side_sds
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel, QuadraturePoints

# Arithmetic that method=auto spends after the mode. Not seconds, so that a seed fixes the result.
IMPORTANCE_FLOPS = 1e11
DESIGN_FLOPS = 1e12
FEWEST_PROPOSALS = 1000
# Up to this much in a density, a design that fails its check gives way to importance sampling.
FALLBACK_FLOPS = 2e9
PROBE_SD = 2.0
USE_NUTS = "The posterior is far from Gaussian. Use inference=nuts."


class Options(EngineOptions):
    method: Literal["auto", "importance", "design", "mode"]
    draws: int = Field(ge=100)
    fallback: bool
    resume: Path | None

    @property
    def may_fall_back(self) -> bool:
        """A fit whose method was named, or whose draws are too few to pass, stays as asked."""
        return self.fallback and self.method == "auto" and self.draws >= FEWEST_PROPOSALS


def run(model: BoundModel, options: Options, monitor: Monitor) -> Posterior:
    if options.resume is not None:
        raise InputError(
            "inference.resume continues the minibatches of model.solver=neighbours, and this fit "
            "has none. Leave it out."
        )
    target = Target(model)
    return around(target, find_mode(target, monitor), options, monitor)


def around(target: Target, mode: Mode, options: Options, monitor: Monitor) -> Posterior:
    model, method, proposals = target.model, options.method, options.draws
    if method == "auto":
        affordable = int(IMPORTANCE_FLOPS / model.traits.flops)
        proposals = min(proposals, affordable)
        design_is_affordable = 2 * target.size * model.traits.flops <= DESIGN_FLOPS
        cheaper: Literal["design", "mode"] = "design" if design_is_affordable else "mode"
        method = "importance" if affordable >= FEWEST_PROPOSALS else cheaper
        if model.traits.written_by_user:  # only weights can show that its mode is typical
            method, proposals = "importance", max(proposals, min(options.draws, FEWEST_PROPOSALS))
    if method != "importance":
        posterior = _gaussian(target, mode, options.draws, stretch=method == "design")
        failed = not all(check.passed for check in posterior.checks)
        if failed and options.may_fall_back and model.traits.flops <= FALLBACK_FLOPS:
            method, proposals = "importance", FEWEST_PROPOSALS
    if method == "importance":
        found = importance.sample(target, mode, proposals, options.may_fall_back)
        posterior = _importance(target, found, options.draws, monitor)
    for step in range(0, options.draws, max(1, options.draws // 50)):
        monitor.parameters({name: x[0, step] for name, x in posterior.draws.items()}, step)
    posterior.checks[:0] = mode.checks
    posterior.metrics["laplace_method"] = method
    return posterior


def _importance(
    target: Target, found: importance.Weighted, draws: int, monitor: Monitor
) -> Posterior:
    k = found.pareto_k
    size = found.effective
    proposals = len(found.points)
    monitor.scalars({"laplace/pareto_k": k, "laplace/effective_draws": size}, 0)
    values = target.constrain(found.resampled(draws)[None])
    checks = [
        Check("Pareto k", k < RELIABLE_K, f"{k:.2f}; at most {RELIABLE_K} is sound", USE_NUTS),
        Check(
            "ESS",
            size >= importance.FEWEST_EFFECTIVE,
            f"{size:,.0f} of {proposals:,} weighted",
            USE_NUTS,
        ),
    ]
    return Posterior(values, thinned(values), checks, effective_draws=size, metrics={"pareto_k": k})


def _gaussian(target: Target, mode: Mode, draws: int, stretch: bool) -> Posterior:
    sides = torch.ones(2, target.size, dtype=torch.float64)
    design = torch.zeros(1, target.size, dtype=torch.float64)
    checks = []
    if stretch:
        sides = side_sds(target, Frame(mode.point, mode.axes), mode.log_density, PROBE_SD)
        widest = float(sides.max())
        finding = f"axes stretched by {float(sides.min()):.2f} to {widest:.2f}"
        checks.append(Check("Near Gaussian", widest < MOST_STRETCH, finding, USE_NUTS))
        sides = sides.clamp(0.1, MOST_STRETCH)
        # Cosines make an orthogonal design: mean zero and unit covariance, in the fewest points.
        steps = torch.arange(target.size + 1, dtype=torch.float64)
        design = math.sqrt(2) * (math.pi * (steps[:, None] + 0.5) * steps[1:] / len(steps)).cos()

    size = torch.randn(1, draws, target.size, dtype=torch.float64).abs()
    upward = torch.rand_like(size) < sides[1] / sides.sum(0)
    standard = size * torch.where(upward, sides[1], -sides[0])
    gap = sides[1] - sides[0]
    mean, sd = math.sqrt(2 / math.pi) * gap, ((1 - 2 / math.pi) * gap**2 + sides.prod(0)).sqrt()
    points = mode.point + (mean + sd * design) @ mode.axes.T
    weights = torch.full_like(points[:, 0], 1 / len(points)).to(target.model.device)
    values = target.constrain(mode.point + standard @ mode.axes.T)
    return Posterior(values, QuadraturePoints(target.constrain(points), weights), checks)
