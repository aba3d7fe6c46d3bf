"""A Hamiltonian move on the weights, means and variances of two groups.

Where two groups overlap, their members pin down their parameters and the parameters their members,
so that Gibbs draws only creep. Here it is left open which of the two each member is in.
"""

import torch
from torch import Tensor

from pmtorch.models.clusters.mixture import MixturePrior
from pmtorch.models.clusters.moves import accepts, gumbel

LEAPS = 8
# A leap is drawn from this range, in sds of a parameter given the members.
LEAP_SIZES = (0.3, 0.8)


class _Pair:
    """Its parameters are [1 + 2p, chains, 2]: log weights, means and log variances."""

    def __init__(self, prior: MixturePrior, union: Tensor, value: Tensor, noise: Tensor) -> None:
        """`union` is [chains, stations], and the readings are [p, chains, stations]."""
        self.prior, self.union, self.count = prior, union[:, None], union.sum(-1, keepdim=True)
        self.value, self.noise, self.sizes = (
            value[:, :, None],
            noise[:, :, None],
            [1, *[len(value)] * 2],
        )

    def mass(self) -> Tensor:
        """About the precision of each parameter, if each group had half of the members."""
        prior, count = self.prior, self.count
        centre = (self.union * self.value).sum(-1) / count.clamp(min=1)
        squares = (self.union * (self.value - centre[..., None]).square()).sum(-1)
        spread = (squares + 2 * prior.variance_scale) / (count + 2 * prior.variance_shape)
        of_variance = (prior.variance_shape + count / 6).expand_as(spread)
        return torch.cat([1 + count[None] / 2, (1 + count / 2) / spread, of_variance])

    def at(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The log density, without the prior of the weights, and a slope to steer by."""
        prior, (odds, mean, log_variance) = self.prior, parameters.split(self.sizes)
        variance, log_share = log_variance.exp(), odds[0].log_softmax(-1)
        total, error = self.noise + variance[..., None], self.value - mean[..., None]
        pull = error / total
        each = log_share[..., None].sub(total.log().addcmul(pull, error).sum(0), alpha=0.5)
        belongs = each.softmax(1) * self.union
        shrinkage = mean / (prior.mean_spread * variance)
        penalty = prior.variance_scale / variance + mean * shrinkage / 2
        shape = prior.variance_shape + 0.5
        widening = ((pull * pull - total.reciprocal()) * belongs).sum(-1) * variance / 2
        slopes = [
            (belongs.sum(-1) + 2 - (self.count + 4) * log_share.exp())[None],
            (pull * belongs).sum(-1) - shrinkage,
            widening + penalty - shape,
        ]
        height = (each.logsumexp(1) * self.union[:, 0]).sum(-1)
        return height - (penalty + shape * log_variance).sum((0, 2)), torch.cat(slopes)


def _log_chance(prior: MixturePrior, log_weights: Tensor, pair: Tensor) -> Tensor:
    """Of the weights under stick-breaking, on the logit of the pair's shares, and of picking it."""
    own, weights = log_weights.gather(1, pair), log_weights.exp()
    tails = weights.flip(-1).cumsum(-1)[:, 1:].log().sum(-1)
    others = (weights[:, None].scatter(2, pair[:, :1, None], 0)).sum((1, 2))
    return (prior.concentration - 1) * log_weights[:, -1] - tails + 2 * own.sum(-1) - others.log()


def slide(
    prior: MixturePrior, members: Tensor, parameters: Tensor, value: Tensor, noise: Tensor
) -> Tensor:
    """Move two groups, picked by weight, among the `parameters` [1 + 2p, chains, groups] of all.
    The members are to be drawn afresh after it."""
    pair = (parameters[0] + gumbel(parameters[0])).topk(2).indices
    density = _Pair(prior, members.take_along_dim(pair[:, None], 2).sum(-1), value, noise)
    places = pair.expand(len(parameters), -1, -1)
    position = first = parameters.gather(2, places)
    shortest, longest = LEAP_SIZES
    size = shortest + (longest - shortest) * torch.rand_like(first[0, :, :1])
    leap, push = size * density.mass().rsqrt(), torch.randn_like(first)

    before, slope = density.at(position)
    momentum = push.addcmul(leap, slope, value=0.5)
    for number in range(LEAPS, 0, -1):
        position = position.addcmul(leap, momentum)
        after, slope = density.at(position)
        momentum = momentum.addcmul(leap, slope, value=1 if number > 1 else 0.5)

    odds = position[0].log_softmax(-1) + first[0].logsumexp(-1, keepdim=True)
    moved = parameters.scatter(2, places, torch.cat([odds[None], position[1:]]))
    gain = after - before + (push.square() - momentum.square()).sum((0, 2)) / 2
    gain = gain + _log_chance(prior, moved[0], pair) - _log_chance(prior, parameters[0], pair)
    return moved.where(accepts(gain)[:, None], parameters)
