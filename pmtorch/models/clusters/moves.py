"""Small Markov moves. Each works on a whole batch, and never reads a value on the host."""

from collections.abc import Callable

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

LATTICE_POINTS = 10


def gumbel(like: Tensor) -> Tensor:
    return torch.rand_like(like).log_().neg_().log_().neg_()


def choose(log_weights: Tensor, dim: int = -1) -> Tensor:
    """An index in proportion to the weights. NaN has no weight."""
    return (log_weights + gumbel(log_weights)).nan_to_num_(-torch.inf).argmax(dim)


def accepts(log_ratio: Tensor) -> Tensor:
    return torch.rand_like(log_ratio).log() < log_ratio


def log_prior(prior: TorchDistribution, value: Tensor) -> Tensor:
    """−∞ outside the support, where a flat beta would still give a number."""
    assert prior.support is not None
    return prior.log_prob(value).where(prior.support.check(value), -torch.inf)


def one_hot(index: Tensor, size: int, like: Tensor) -> Tensor:
    return like.new_zeros(*index.shape, size).scatter(-1, index[..., None], 1)


def positive_step(
    log_density: Callable[[Tensor], Tensor], current: Tensor, spacing: Tensor | float
) -> Tensor:
    """Move each positive element on its own, under a density that takes [points, ...].

    A Gibbs draw among points evenly spaced in the log, the current one at a random place among
    them. It needs no conjugate prior. The spacing, best about one sd of the log, must not depend
    on `current`; it is jittered so that no chain keeps to one lattice.
    """
    steps = torch.arange(LATTICE_POINTS, device=current.device).view(-1, *[1] * current.ndim)
    steps = steps - (LATTICE_POINTS * torch.rand_like(current)).floor()
    shifts = steps * spacing * (0.7 + 0.6 * torch.rand_like(current))
    points = current * shifts.exp()
    return points.gather(0, choose(log_density(points) + shifts, 0)[None])[0]
