"""The readings' log densities given draws of β and w, as Frigeri (2022) scores them."""

import math
from collections.abc import Callable, Iterator

from torch import Tensor
from torch.special import log_ndtr

from pmtorch.core.batches import Room, batch_size
from pmtorch.models.base import Draws
from pmtorch.models.sums.problem import Problem


def level(problem: Problem, draws: Draws, day: Tensor, station: Tensor) -> Tensor:
    """Return the mean of the response [draws, cells], given completed draws."""
    mean = draws["beta"] @ problem.data.matrix[day, station].T
    return mean.add_(draws["w"][:, station]) if "w" in draws else mean


def log_likelihoods(
    problem: Problem, draws: Draws, level_at: Callable[[Draws, Tensor, Tensor], Tensor]
) -> Iterator[Tensor]:
    """Yield blocks [draws, n] of the logs' densities, day by day."""
    data = problem.data
    tensor = data.observations.tensor
    noise = problem.parts.noise.variances(draws)
    group = tensor(data.observations.group).long()
    response = tensor(data.observations.response) + data.matrix @ data.beta_mean
    censored = tensor(data.censored) > 0
    normaliser = (2 * math.pi * problem.parts.transform.unit**2 * noise).log()
    step = batch_size(len(noise), noise.device, Room.CACHE)
    for cells in response.isfinite().nonzero().split(step):
        day, station = cells.T
        error = level_at(draws, day, station).sub_(response[day, station])
        low = censored[day, station].nonzero()[:, 0]
        chances = log_ndtr(-error[:, low] / noise[:, group[day[low]]].sqrt())
        densities = error.square_().div_(noise[:, group[day]])
        densities.add_(normaliser[:, group[day]]).div_(-2)
        yield densities.index_copy_(1, low, chances)
