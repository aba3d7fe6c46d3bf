"""Readings chosen one at a time, by what each does to the weighted variance of some targets.

A reading c lowers the variance of a target t by P(t, c)² / P(c, c), where P is the covariance given
the other readings. Each choice is then a change of rank one.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from pmtorch.core.batches import Room, batch_size

# A candidate that keeps less than this share of its variance is known already.
LEAST_SHARE = 1e-9


class Choices(NamedTuple):
    """`gains` are of each choice in its turn, and `first_gains` of every option before any."""

    chosen: list[int]
    gains: Tensor
    first_gains: Tensor
    change: Tensor  # of each target's variance, by all the choices


def _weighted_squares(matrix: Tensor, weights: Tensor) -> Tensor:
    step = batch_size(matrix.shape[1], matrix.device, Room.CACHE)
    blocks = zip(weights.split(step), matrix.split(step), strict=True)
    return torch.stack([own @ rows.square() for own, rows in blocks]).sum(0)


def _in_turn(
    cross: Tensor,
    own: Tensor,
    column: Callable[[int], Tensor],
    weights: Tensor,
    count: int,
    sign: int,
) -> Choices:
    """Steps of a pivoted Cholesky factorisation, of the greatest gain times `sign`."""
    least, own, open_ = LEAST_SHARE * own.max(), own.clone(), torch.ones_like(own, dtype=torch.bool)
    chosen, history, roots = list[int](), list[Tensor](), own.new_zeros(0, len(own))
    change = torch.zeros_like(weights)
    for _ in range(count):
        history.append(_weighted_squares(cross, weights) / own.clamp(min=least))
        best = int((sign * history[-1]).where(open_, -torch.inf).argmax())
        sd = own[best].clamp(min=least).sqrt()
        root, effect = (column(best) - roots[:, best] @ roots) / sd, cross[:, best] / sd
        cross.addr_(effect, root, alpha=-1)
        own, roots = own - root.square(), torch.cat([roots, root[None]])
        change -= sign * effect.square()
        open_[best] = False
        chosen.append(best)
    gains = torch.stack([each[best] for each, best in zip(history, chosen, strict=True)])
    return Choices(chosen, gains, history[0], change)


def most_useful(
    cross: Tensor, own: Tensor, column: Callable[[int], Tensor], weights: Tensor, count: int
) -> Choices:
    """Of some candidate readings, those to add. All is given the present readings.

    cross: [targets, candidates] covariances, which are overwritten.
    own: the candidates' variances, noise included.
    column: one candidate's covariances with all of them.
    """
    return _in_turn(cross, own, column, weights, count, 1)


def least_missed(kriging: Tensor, precision: Tensor, weights: Tensor, count: int) -> Choices:
    """Of the present readings, those to drop. Dropping is to a precision what adding is to a
    covariance, with the kriging weights [targets, readings] in the place of `cross`."""
    return _in_turn(
        kriging.clone(), precision.diagonal(), precision.__getitem__, weights, count, -1
    )
