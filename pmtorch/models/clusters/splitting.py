"""A Metropolis move that splits a group in two, or merges two.

Single stations cannot do it: the states between one wide group and two narrow ones are far less
likely than either. Means and sticks are integrated out, and the variances are proposed afresh.
Below, `sides` [chains, 2, stations] marks the members of the two groups concerned.
"""

import math

import torch
from torch import Tensor
from torch.distributions import InverseGamma
from torch.nn.functional import logsigmoid

from pmtorch.models.clusters.allocation import Groups, Readings
from pmtorch.models.clusters.mixture import MixturePrior
from pmtorch.models.clusters.moves import accepts, choose, one_hot

REFINEMENTS = 2


def split_or_merge(prior: MixturePrior, groups: Groups, readings: Readings) -> Groups:
    """Pick a group and another label. If that is unused, split into it; else merge it in."""
    sizes, value = groups.sizes, readings.value
    first = one_hot(choose(sizes.sign().log()), prior.groups, value)
    second = one_hot(choose(_partners(sizes, first).log()), prior.groups, value)
    pair = torch.stack([first, second], 1)
    old = pair @ groups.members.mT
    union, splitting = old.sum(1), (sizes * second).sum(-1) == 0

    odds = _odds_of_first_side(prior, union, readings)
    goes_first = torch.rand_like(odds) < odds.sigmoid()
    goes_first ^= torch.rand_like(odds[:, :1]) < 0.5
    goes_first |= ~splitting[:, None]
    new = union[:, None] * torch.stack([goes_first, ~goes_first], 1)
    split = new.where(splitting[:, None, None], old)
    log_probabilities = logsigmoid(torch.stack([odds, -odds], 1))
    either_way = ((split * x).sum((1, 2)) for x in (log_probabilities, log_probabilities.flip(1)))
    log_proposal = torch.logaddexp(*either_way) - math.log(2)

    # The old state, and then the new, along a new first dimension.
    sides = torch.stack([old, new])
    law = InverseGamma(*_variance_guess(prior, sides, readings), validate_args=False)
    variance = torch.stack([pair @ groups.variance, law.sample()[1]])
    both = torch.stack([sizes, sizes + ((new - old).sum(-1, keepdim=True) * pair).sum(1)])
    picked = (_partners(both, first) * second).sum(-1) / (both > 0).sum(-1)
    log_p = (_log_evidence(prior, sides, variance, readings) - law.log_prob(variance)).sum((2, 3))
    before, after = log_p + prior.log_labelling(both) + picked.log()
    taken = accepts(after - before + log_proposal.where(~splitting, -log_proposal))
    taken = (taken & (split.sum(-1) > 0).all(-1))[:, None, None]
    replaced = taken & (first + second > 0)[..., None]
    return Groups(
        groups.members + taken * ((new - old).mT @ pair),
        (pair.mT @ variance[1]).where(replaced, groups.variance),
    )


def _partners(sizes: Tensor, first: Tensor) -> Tensor:
    """The chance of each second label: half for those in use, half for the earliest unused."""
    used = (sizes > 0) * (1 - first)
    unused = (sizes == 0) * torch.ones_like(sizes)
    weights = used / used.sum(-1, keepdim=True).clamp(min=1) + unused * 0.5 ** unused.cumsum(-1)
    return weights / weights.sum(-1, keepdim=True)


def _variance_guess(
    prior: MixturePrior, sides: Tensor, readings: Readings
) -> tuple[Tensor, Tensor]:
    """The shape and scale of an inverse gamma close to each side's posterior.

    Noisy readings count for less: a share s²/(s² + noise), squared, as in Fisher's score.
    """
    count = sides.sum(-1, keepdim=True)
    terms = torch.cat([readings.value, readings.value.square(), readings.noise], -1)
    mean, square, noise = (sides @ terms / count.clamp(min=1)).chunk(3, -1)
    freedom = (count - 1).clamp(min=0) / 2
    excess = (count * (square - mean.square()) / 2 - freedom * noise).clamp(min=0)
    shape = prior.variance_shape + count.clamp(max=1) / 2
    scale = prior.variance_scale + mean.square() / (2 * prior.mean_spread)
    rough = (scale + excess) / (shape + freedom)
    efficiency = (rough / (rough + noise)).square()
    return shape + efficiency * freedom, scale + efficiency * excess


def _odds_of_first_side(prior: MixturePrior, union: Tensor, readings: Readings) -> Tensor:
    """Log odds [chains, stations], by a few steps of EM from two members far apart.

    They depend on the union alone, so a merge can work out the chance of the split it undoes.
    """
    value, noise = readings
    usual = prior.variance_scale / prior.variance_shape

    def cost_from_one(log_weights: Tensor) -> Tensor:
        seed = value.take_along_dim(choose(log_weights)[:, None, None], 1)
        return ((value - seed).square() / (noise + usual)).sum(-1) / 2

    near = cost_from_one(union.log())
    odds = cost_from_one((union * (near + 1e-9)).log()) - near
    for _ in range(REFINEMENTS):
        sides = union[:, None] * torch.stack([odds, -odds], 1).sigmoid()
        count = sides.sum(-1, keepdim=True) + 1e-9
        shape, scale = _variance_guess(prior, sides, readings)
        total = noise[:, None] + (scale / shape)[:, :, None]
        squares = (value[:, None] - (sides @ value / count)[:, :, None]).square()
        log_p = count.log() - ((squares / total).sum(-1) + total.prod(-1).log()) / 2
        odds = log_p[:, 0] - log_p[:, 1]
    return odds


def _log_evidence(
    prior: MixturePrior, sides: Tensor, variance: Tensor, readings: Readings
) -> Tensor:
    """Of each side's variances and readings, by coefficient, up to a constant."""
    value, total = readings.value[:, None], readings.noise[:, None] + variance[..., None, :]
    terms = torch.cat([total.reciprocal(), value / total, total.log() + value.square() / total], -1)
    precision, score, deviance = (sides[..., None, :] @ terms)[..., 0, :].chunk(3, -1)
    growth = 1 + prior.mean_spread * variance * precision
    deviance = deviance + growth.log() - prior.mean_spread * variance * score.square() / growth
    return (
        -deviance / 2
        - (prior.variance_shape + 1) * variance.log()
        - prior.variance_scale / variance
    )
