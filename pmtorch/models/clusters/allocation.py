"""Moves on the stations' groups and the groups' variances.

They see one independent, noisy reading of each station's coefficients, with the coefficients
themselves integrated out. Their cost is mostly Python's overhead, so they are sparing of calls.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.distributions import Gamma

from pmtorch.models.clusters.mixture import MixturePrior
from pmtorch.models.clusters.moves import accepts, choose, one_hot
from pmtorch.solvers.linalg import identity

# Of a random walk in one dimension, in sds of its target.
BEST_STEP = 2.4


class Readings(NamedTuple):
    """value ~ N(θ, noise), both [chains, stations, p]."""

    value: Tensor
    noise: Tensor

    def draw(self, mean: Tensor, variance: Tensor) -> Tensor:
        """θ, under independent normal priors."""
        share = variance / (variance + self.noise)
        return mean.lerp(self.value, share).addcmul(
            torch.randn_like(mean), (share * self.noise).sqrt()
        )


class Groups(NamedTuple):
    members: Tensor  # one-hot, [chains, stations, groups]
    variance: Tensor  # [chains, groups, p]

    @property
    def sizes(self) -> Tensor:
        return self.members.sum(-2)


class Allocator:
    def __init__(self, prior: MixturePrior, like: Tensor) -> None:
        self.prior, eye = prior, identity(prior.groups, like)
        # A stick is Beta(a, b), with [a, b, a + b] = offset + sizes @ tallies. The logs of
        # these, times `signs`, are the log probabilities that one more station joins each group.
        taken, passed = eye[:, :-1], torch.ones_like(eye).tril(-1)[:, :-1]
        ones, more = like.new_ones(prior.groups - 1), prior.concentration
        self.offset = torch.cat([ones, more * ones, (1 + more) * ones])
        self.tallies = torch.cat([taken, passed, taken + passed], 1)
        self.signs = torch.cat([taken, passed, -taken - passed], 1).T

    def log_joining(self, sizes: Tensor) -> Tensor:
        """The log chance that one more station joins each group, with the sticks integrated out."""
        return (sizes @ self.tallies + self.offset).log() @ self.signs

    def at_once(self, groups: Groups, readings: Readings) -> tuple[Groups, Tensor]:
        """Blocked Gibbs: variances, means and sticks, and then every station's group. Returns the
        means too. It carries many stations between groups that exist, but seldom opens one."""
        value, noise = (part.permute(2, 0, 1).contiguous() for part in readings)
        members, variance = groups.members, groups.variance.permute(2, 0, 1).contiguous()
        sizes = members.sum(1)
        variance, mean = self._parameters(members, sizes, variance, value, noise)
        weights = self._log_weights(sizes)
        total = noise[..., None] + variance[:, :, None]
        cost = (value[..., None] - mean[:, :, None]).square_().div_(total).sum(0)
        cost += total.prod(0).log_()
        odds = weights[:, None].sub(cost, alpha=0.5)
        # Against subnormal numbers, which are slow; e⁻²⁰⁰ is never drawn.
        cumulative = odds.sub_(odds.amax(-1, keepdim=True)).clamp_(min=-200).exp_().cumsum_(-1)
        top = cumulative[..., -1:]
        members = one_hot((cumulative < top * torch.rand_like(top)).sum(-1), self.prior.groups, top)
        return Groups(members, variance.permute(1, 2, 0).contiguous()), mean.permute(1, 2, 0)

    def means(self, groups: Groups, readings: Readings) -> Tensor:
        """One draw [chains, groups, p]."""
        members, variance = groups
        weight = (readings.noise + members @ variance).reciprocal()
        precision = members.mT @ weight + (self.prior.mean_spread * variance).reciprocal()
        centre = members.mT @ (weight * readings.value) / precision
        return centre.addcdiv(torch.randn_like(centre), precision.sqrt())

    def _parameters(
        self, members: Tensor, sizes: Tensor, variance: Tensor, value: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A Metropolis step on the log variances with the means integrated out, then the means.

        Both are [p, chains, groups], and the readings are [p, chains, stations].
        """
        shape, scale = self.prior.variance_shape, self.prior.variance_scale
        step = torch.randn_like(variance).mul_(BEST_STEP * (shape + sizes / 4).rsqrt())
        both = torch.cat([variance, variance * step.exp_()]).transpose(0, 1)
        value, noise = (torch.cat([part.transpose(0, 1)] * 2, 1) for part in (value, noise))
        total = noise.baddbmm_(both, members.mT)
        weighted = value / total
        terms = torch.cat([total.reciprocal(), weighted, total.log().addcmul_(weighted, value)], 1)
        precision, information, deviance = (terms @ members).chunk(3, 1)
        precision = precision + (self.prior.mean_spread * both).reciprocal()
        centre = information / precision
        cost = deviance.addcmul(information, centre, value=-1).add_(precision.log())
        cost.add_(both.log(), alpha=2 * shape + 1).add_(both.reciprocal(), alpha=2 * scale)
        before, after = cost.chunk(2, 1)
        old, new = torch.stack([both, centre, precision]).chunk(2, 2)
        kept = new.where(accepts((before - after) / 2), old)
        variance, centre, precision = kept.transpose(1, 2).contiguous()
        return variance, centre.addcdiv(torch.randn_like(centre), precision.sqrt())

    def _log_weights(self, sizes: Tensor) -> Tensor:
        """One draw, with each stick a ratio of gammas."""
        sticks = self.prior.groups - 1
        shapes = self.offset.addmm(sizes, self.tallies)[:, : 2 * sticks]
        gammas = Gamma(shapes, torch.ones_like(shapes), validate_args=False).sample()
        return torch.cat([gammas, torch.add(*gammas.chunk(2, 1))], 1).log_() @ self.signs

    def relabel(self, groups: Groups) -> Groups:
        """An exact move on the order of the groups, which stick-breaking does not treat alike.

        Give each group an exponential arrival time, at the rate of its weight. The prior on the
        order is that of the arrivals, times the last group's weight to the power of the
        concentration. So draw the last arrival's time, then its group, then the earlier times.
        """
        weights = self._log_weights(groups.sizes).exp().clamp(min=1e-300)
        onwards = weights.flip(-1).cumsum(-1)
        end = (-torch.rand_like(weights).log() / onwards).sum(-1, keepdim=True)
        arrived = -(-weights * end).expm1()
        odds = (self.prior.concentration + 1) * weights.log() - weights * end - arrived.log()
        times = -(-arrived * torch.rand_like(arrived)).log1p() / weights
        order = times.scatter(-1, choose(odds)[..., None], torch.inf).argsort(-1)
        members = groups.members.take_along_dim(order[:, None], -1)
        return Groups(members, groups.variance.take_along_dim(order[..., None], -2))
