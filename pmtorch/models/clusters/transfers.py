"""Moves of one station at a time, with means and sticks integrated out. They open and close groups.

A Gibbs scan would leave nearly every station where it is. Here the chances of all transfers are
worked out at once, and one is proposed in proportion to its chance (Zanella 2020), over the size of
the smaller group that it concerns. That weight is the same in both directions, so Metropolis needs
only the ratio of the totals.
"""

import torch
from torch import Tensor

from pmtorch.models.clusters.allocation import Allocator, Groups, Readings
from pmtorch.models.clusters.levels import LevelFilter, Shared
from pmtorch.models.clusters.moves import accepts, gumbel

# The stations considered in one sweep, and the power of its distance that is each one's chance.
CANDIDATES, FAVOUR = 40, 3.0


def _candidates(value: Tensor) -> Tensor:
    """Random stations [chains, k], mostly of those that lie far out, as groups begin and end with
    them. The choice must not depend on the groups, nor on what is integrated out."""
    gaps = (value - value.median(1, keepdim=True).values).abs()
    distance = (gaps / gaps.median(1, keepdim=True).values.clamp(min=1e-9)).square().mean(-1)
    odds = FAVOUR * distance.log1p()
    return (odds + gumbel(odds)).topk(min(CANDIDATES, odds.shape[1])).indices


def _shares(value: Tensor, variance: Tensor) -> Tensor:
    """What a reading adds to its group's size, precisions and informations, from [p, ...]."""
    ones = variance.new_ones(1, *variance.shape[1:])
    return torch.cat([ones, variance.reciprocal(), value / variance])


class _Chances:
    """Of the `picked` stations' transfers, while the others stay."""

    def __init__(
        self, allocator: Allocator, groups: Groups, readings: Readings, picked: Tensor
    ) -> None:
        value, noise, variance = (x.permute(2, 0, 1) for x in (*readings, groups.variance))
        others = groups.members.scatter(1, picked[..., None].expand(-1, -1, variance.shape[-1]), 0)
        own = noise + (groups.members @ groups.variance).permute(2, 0, 1)
        self.sums = (_shares(value, own).transpose(0, 1) @ others).transpose(0, 1).contiguous()
        self.sums[1 : 1 + len(value)] += (allocator.prior.mean_spread * variance).reciprocal()
        self.value, noise = (x.take_along_dim(picked[None], 2)[..., None] for x in (value, noise))
        self.variance = (noise + variance[:, :, None]).contiguous()
        self.allocator, self.shares = allocator, _shares(self.value, self.variance)

    def __call__(self, members: Tensor, levels: LevelFilter | None) -> Tensor:
        """Their running total [chains, k × groups], weighted."""
        own = self.shares * members
        without = (self.sums + own.sum(2))[:, :, None] - own
        sizes, (precision, information) = without[0], without[1:].tensor_split(2)
        uncertainty = precision.reciprocal()
        error = self.value.addcmul(information, uncertainty, value=-1)
        variance = self.variance + uncertainty
        squares, volume = (error * error / variance).sum(0), variance.prod(0)
        if levels:
            error, variance = levels.predictions(members)
            squares, volume = squares + error * error / variance, volume * variance
        odds = self.allocator.log_joining(sizes).sub(squares + volume.log(), alpha=0.5)
        # The floor is against subnormal numbers, which are slow.
        chances = odds.log_softmax(-1).clamp(min=-200).exp()
        left = (sizes * members).sum(-1, keepdim=True)
        # Staying is no move, and nor is a lone station's change of label.
        weights = (1 - members) * (sizes + left).sign() / (1 + sizes.minimum(left))
        return (chances * weights).flatten(1).cumsum(1)


def transfer(
    allocator: Allocator, groups: Groups, readings: Readings, shared: Shared | None, count: int
) -> Groups:
    """`count` Metropolis steps. With `shared`, the last coefficient is c, and is read from it."""
    if shared:
        readings = Readings(*(x[..., :-1] for x in readings))
        picked = _candidates(torch.cat([readings.value, shared.value[..., None]], -1))
        spread, variance = allocator.prior.mean_spread, groups.variance
        levels = LevelFilter.of(shared, groups.members, variance[..., -1], spread, picked)
        chances = _Chances(allocator, Groups(groups.members, variance[..., :-1]), readings, picked)
    else:
        picked, levels = _candidates(readings.value), None
        chances = _Chances(allocator, groups, readings, picked)

    members = groups.members.take_along_dim(picked[..., None], 1)
    totals = chances(members, levels)
    for _ in range(count):
        index = torch.searchsorted(totals, totals[:, -1:] * torch.rand_like(totals[:, -1:]))
        index = index.clamp(max=totals.shape[1] - 1)
        joins = torch.zeros_like(totals).scatter(1, index, 1).view_as(members)
        leaves = members * joins.sum(-1, keepdim=True)
        proposed, after = (
            members + joins - leaves,
            levels and levels.updated(leaves, -1).updated(joins, 1),
        )
        new_totals = chances(proposed, after)
        taken = accepts((totals[:, -1] / new_totals[:, -1]).log())[:, None, None]
        members, totals = proposed.where(taken, members), new_totals.where(taken[:, 0], totals)
        if levels and after:
            levels = levels._replace(table=after.table.where(taken, levels.table))
    places = picked[..., None].expand_as(members)
    return Groups(groups.members.scatter(1, places, members), groups.variance)
