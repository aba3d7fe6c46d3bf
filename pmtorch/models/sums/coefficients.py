"""The coefficients β and the lasting effects w, drawn once the rest has been sampled."""

import torch
from torch import Tensor

from pmtorch.core.batches import BYTES_PER_NUMBER, batch_size
from pmtorch.core.progress import track
from pmtorch.models.base import Draws, QuadraturePoints
from pmtorch.models.sums.conditional import conditioned_on_each
from pmtorch.models.sums.problem import Problem
from pmtorch.parts.means import MEAN_BYTES


def completed(problem: Problem, draws: Draws, support: QuadraturePoints) -> Draws:
    """Return the draws [chain, draw, ...] with `beta`, `w` and what the fields derive."""
    latent = problem.parts.latent
    shape = next(iter(draws.values())).shape[:2]
    flat = {name: values.flatten(0, 1) for name, values in draws.items()}
    if latent.daily or not problem.solver.draws_each:
        beta, effects = _at_nearest(problem, flat, support)
    else:
        beta, effects = _at_each(problem, flat)
    coefficients = problem.parts.design.named(problem.data.beta_mean + beta)
    whole = {"beta": coefficients.pop("beta"), **flat, **latent.derived(flat), **coefficients}
    if effects.shape[1]:
        whole = centred(problem, whole | {"w": effects})
    return {name: values.unflatten(0, shape) for name, values in whole.items()}


def centred(problem: Problem, values: Draws) -> Draws:
    """Move the level that all the stations' effects share into the intercept.

    The intercept is then that of these very stations, and is known closely. That of the population
    which they are drawn from, as other programs report it, is kept beside it.
    """
    names = problem.parts.design.fixed_names
    if "intercept" not in names or "w" not in values:
        return values
    shared = values["w"].mean(-1, keepdim=True)
    is_intercept = shared.new_tensor([name == "intercept" for name in names])
    beta = values["beta"]
    intercepts = {"beta": beta + shared * is_intercept, "population_intercept": beta @ is_intercept}
    rest = {name: value for name, value in values.items() if name not in intercepts}
    return intercepts | rest | {"w": values["w"] - shared}


def _at_each(problem: Problem, flat: Draws) -> tuple[Tensor, ...]:
    """Draw them from their exact posterior at each draw."""
    moving = len(problem.parts.means) * problem.data.censored.size
    each = problem.solver.bytes_per_density + MEAN_BYTES * moving
    step = batch_size(each / BYTES_PER_NUMBER, problem.solver.observed.device)
    blocks = list(zip(*(values.split(step) for values in flat.values()), strict=True))
    drawn = [
        problem.solver.draw(problem.with_means(dict(zip(flat, block, strict=True))))
        for block in track(blocks, "Drawing the coefficients")
    ]
    return tuple(map(torch.cat, zip(*drawn, strict=True)))


def _at_nearest(problem: Problem, flat: Draws, support: QuadraturePoints) -> tuple[Tensor, Tensor]:
    """Draw them from their exact posterior at the support point nearest to each draw."""
    draws, points = (
        torch.cat([values[name].reshape(len(values[name]), -1) for name in flat], 1)
        for values in (flat, support.values)
    )
    spread = draws.std(0).clamp(min=1e-12)
    nearest = torch.cdist(draws / spread, points / spread).argmin(1)
    counts = nearest.bincount(minlength=len(points)).tolist()
    each = zip(
        track(counts, "Smoothing"), conditioned_on_each(problem, support.points()), strict=True
    )
    drawn = [conditioned.summary.unknowns.draw(count) for count, conditioned in each]
    unknowns = torch.cat(drawn)[nearest.argsort(stable=True).argsort()]
    effects = unknowns.shape[1] - len(problem.parts.design.names)
    return unknowns[:, effects:], unknowns[:, :effects]
