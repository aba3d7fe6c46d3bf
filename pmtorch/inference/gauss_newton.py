"""Draws from a model's own Gaussian approximation.

For models with too many latent values for a dense Hessian. Such a model finds, by Gauss-Newton
steps on its own structure, coordinates in which its posterior is about standard normal, and samples
one vector in them, named `white`.
"""

import torch
from pydantic import Field

from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check, EngineOptions, Posterior, thinned
from pmtorch.models.protocols import Approximable


class Options(EngineOptions):
    draws: int = Field(ge=100)


def run(model: Approximable, options: Options, monitor: Monitor) -> Posterior:
    found = model.approximate(monitor.scalars)
    shape = (1, options.draws, found.size)
    draws = {"white": torch.randn(shape, dtype=torch.float64, device=model.device)}
    remedy = "Raise model.search.max_steps, or simplify the model."
    check = Check("Evidence settled", found.settled, f"{found.steps:,} steps", remedy)
    return Posterior(draws, thinned(draws, 1), [check])
