"""Importance sampling from Student t proposals around the mode, with Pareto-smoothed weights."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.distributions import Chi2

from pmtorch.core.progress import track
from pmtorch.inference.mode import Mode
from pmtorch.inference.pareto import RELIABLE_K, effective_size, smooth
from pmtorch.inference.target import Target

# Shares of the proposals: a pilot, the sample, and another if that was a poor one.
ROUNDS = (0.25, 1, 1)
GOOD_EFFICIENCY = 0.2
TAIL_DEGREES = 5
FEWEST_EFFECTIVE = 100
# A sample that still fails gets further proposals, each round at its few heaviest draws.
FURTHER_ROUNDS, HEAVIEST, DRAWS_AT_EACH = 12, 4, 125
# Inside what a healthy fit needs, so that sampling does not stop on the edge of it.
ENOUGH_K, ENOUGH_EFFECTIVE = 0.6, 200
# The rounds of a pooled sample, after its start. The first ones see too little of the tails to
# tell that they miss them, so their Pareto k must not end it.
FEWEST_POOLED_ROUNDS = 3
MOST_POOLED_ROUNDS = 8
# This share of a round is drawn around the heaviest draws, which lie in the tails that are missed.
SHARE_AT_HEAVIEST = 0.3


class Batch(NamedTuple):
    """Draws from one proposal, and the target's log density at them."""

    centre: Tensor
    axes: Tensor
    points: Tensor
    log_density: Tensor

    def log_proposal(self, points: Tensor) -> Tensor:
        """Up to a constant that all batches share, and weighted by the batch's size."""
        standard = torch.linalg.solve(self.axes, (points - self.centre).T)
        tail = (standard.square().sum(0) / TAIL_DEGREES).log1p()
        size = points.new_tensor(len(self.points)).log() - self.axes.slogdet()[1]
        return size - (TAIL_DEGREES + len(self.centre)) / 2 * tail


class Weighted(NamedTuple):
    points: Tensor
    log_weights: Tensor
    pareto_k: float
    effective: float

    @classmethod
    def of(cls, batches: list[Batch]) -> "Weighted":
        """As draws from the mixture of all the proposals."""
        points = torch.cat([batch.points for batch in batches])
        proposal = torch.stack([batch.log_proposal(points) for batch in batches]).logsumexp(0)
        log_density = torch.cat([batch.log_density for batch in batches])
        return cls.from_ratios(points, log_density - proposal)

    @classmethod
    def from_ratios(cls, points: Tensor, log_ratios: Tensor) -> "Weighted":
        """Weigh points by the log of the target's density over their proposal's."""
        log_weights, k = smooth(log_ratios)
        return cls(points, log_weights, float(k), effective_size(log_weights))

    def heaviest(self) -> Tensor:
        """Return the few points of the greatest weight, where the proposals fall most short."""
        return self.points[self.log_weights.topk(HEAVIEST).indices]

    def resampled(self, count: int) -> Tensor:
        """Return `count` points of equal weight, by systematic resampling, in a random order."""
        levels = (torch.arange(count) + torch.rand((), dtype=torch.float64)) / count
        picks = torch.searchsorted(self.log_weights.exp().cumsum(0), levels)
        picks = picks.clamp(max=len(self.points) - 1)
        return self.points[picks[torch.randperm(count)]]


def log_density(target: Target, points: Tensor, task: str) -> Tensor:
    # Small results kept between large temporaries would fragment the heap, by gigabytes.
    found = points.new_empty(len(points))
    for first in track(range(0, len(points), target.batch), task):
        rows = slice(first, first + target.batch)
        found[rows] = target.log_density(points[rows])
    return found


def _drawn(target: Target, centre: Tensor, axes: Tensor, count: int) -> Batch:
    normal = torch.randn(count, target.size, dtype=torch.float64)
    spread = Chi2(normal.new_tensor(TAIL_DEGREES)).sample((count, 1)) / TAIL_DEGREES
    points = centre + normal / spread.sqrt() @ axes.T
    return Batch(centre, axes, points, log_density(target, points, "Weighting draws"))


def _matched(sample: Weighted, centre: Tensor, axes: Tensor) -> tuple[Tensor, Tensor]:
    """A proposal moved to the posterior's mean and covariance, as far as the sample tells them."""
    weights, trust = sample.log_weights.exp(), sample.effective / (sample.effective + 5 * len(axes))
    mean = weights @ sample.points
    seen = (sample.points - mean).T * weights @ (sample.points - mean)
    return centre.lerp(mean, trust), torch.linalg.cholesky(
        trust * seen + (1 - trust) * axes @ axes.T
    )


def sample(target: Target, mode: Mode, proposals: int, persist: bool) -> Weighted:
    """With `persist`, a failed sample grows by incremental mixtures (Raftery and Bao 2010)."""
    centre, axes, batches = mode.point, mode.axes, []
    for share in ROUNDS:
        batches.append(_drawn(target, centre, axes, int(share * proposals)))
        found = Weighted.of(batches[-1:])
        if share == 1 and found.effective >= GOOD_EFFICIENCY * proposals:
            break
        centre, axes = _matched(found, centre, axes)
    if not persist or (found.pareto_k < RELIABLE_K and found.effective >= FEWEST_EFFECTIVE):
        return found
    for _ in range(FURTHER_ROUNDS):
        found = Weighted.of(batches)
        if found.pareto_k < ENOUGH_K and found.effective >= ENOUGH_EFFECTIVE:
            break
        centre, axes = _matched(found, centre, axes)
        batches += [_drawn(target, point, axes / 2, DRAWS_AT_EACH) for point in found.heaviest()]
    return Weighted.of(batches)


def pooled(
    target: Target, starts: Sequence[tuple[Tensor, Tensor]], each_round: int, enough: float
) -> Weighted:
    """Sample from several starts, then in rounds at the moments of all that has been drawn so far.

    Each start is a centre and its axes. The rounds end once the draws are worth `enough`
    independent ones.
    """
    batches = [_drawn(target, *start, each_round // len(starts)) for start in starts]
    centre, axes = starts[0]
    found = Weighted.of(batches)
    for done in range(1, MOST_POOLED_ROUNDS + 1):
        if not found.log_weights.isfinite().any():
            break
        centre, axes = _matched(found, centre, axes)
        at_each = max(1, int(SHARE_AT_HEAVIEST * each_round / HEAVIEST))
        batches.append(_drawn(target, centre, axes, each_round - HEAVIEST * at_each))
        batches += [_drawn(target, point, axes, at_each) for point in found.heaviest()]
        found = Weighted.of(batches)
        if done >= FEWEST_POOLED_ROUNDS and found.pareto_k < ENOUGH_K and found.effective >= enough:
            break
    return found
