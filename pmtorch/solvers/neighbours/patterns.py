"""The broadest patterns of the daily fields, and their smoother.

Conjugate gradients leave each pattern off by a like share of its prior sd. The readings know a
broad pattern hundreds of times better than its prior does, so most of their steps would go to a
few patterns. Smoothing what is left of the readings by those alone spares these steps.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from pmtorch.core.batches import Room, batches
from pmtorch.solvers.linalg import cholesky, diagonal
from pmtorch.solvers.neighbours.fields import Field

MOST_PATTERNS = 96
# The smoother keeps so many matrices of patterns × patterns for each day.
MATRICES_PER_DAY = 3
# A longer memory would cost the smoother its digits.
LONGEST_MEMORY = 0.9999


class Patterns:
    """A model of the readings in which the leading patterns of all `fields` follow AR(1) series.

    `noise` [days, stations] is the readings' variance where they are `seen`.
    """

    def __init__(self, fields: Sequence[Field], noise: Tensor, seen: Tensor) -> None:
        days, stations = seen.shape
        room = Room.TABLE.numbers(noise.device) // (MATRICES_PER_DAY * days)
        most = min(MOST_PATTERNS, max(1, math.isqrt(room)))
        columns = torch.cat([field.patterns(most) for field in fields], 1)
        variances, leading = columns.square().sum(0).topk(min(most, columns.shape[1]))
        owners = leading // min(most, stations)
        self.columns = columns[:, leading]
        self.by_field = [self.columns * (owners == number) for number in range(len(fields))]
        self.scale = fields[0].scale
        # No pattern that is left out has more variance than the last one, so they count as noise.
        unexplained = noise[..., None] + self.scale.square() * variances[-1]
        self.weights = unexplained.reciprocal().where(seen[..., None], 0)

        memories = torch.stack([field.process.correlations(2)[1] for field in fields])[owners]
        memories = memories.clamp(-LONGEST_MEMORY, LONGEST_MEMORY)
        innovations = 1 - memories.square()
        precisions = self.weights * self.scale.square()
        spans = batches(days, self.columns.numel(), noise.device)
        blocks = torch.cat([self.columns.T @ (precisions[span] * self.columns) for span in spans])
        diagonal(blocks).add_(1)
        diagonal(blocks[1:]).add_(memories.square() / innovations)
        diagonal(blocks[:-1]).add_(memories.square() / innovations)
        below = (-memories / innovations).diag().expand(days - 1, -1, -1)
        self.precision = _Tridiagonal(blocks, below)

    def smoothed(self, values: Tensor) -> list[Tensor]:
        """Return each field's share of `values`. All are [days, stations, columns]."""
        pull = self.columns.T.to(values) @ (values * (self.weights * self.scale).to(values))
        amounts = (self.scale * self.precision.solve(pull.to(self.scale))).to(values)
        return [columns.to(values) @ amounts for columns in self.by_field]


class _Tridiagonal:
    """A block-tridiagonal precision, factorised once by cyclic reduction to solve many times."""

    def __init__(self, blocks: Tensor, below: Tensor) -> None:
        self.even = torch.cholesky_inverse(cholesky(blocks[::2]))
        self.odd: _Tridiagonal | None = None
        if len(blocks) == 1:
            return
        back = below[::2]
        forth = below[1::2]
        # The weights of the even block before each odd one, and of the one after it.
        self.before = back @ self.even[: len(back)]
        self.after = forth.mT @ self.even[1:]
        left = blocks[1::2] - self.before @ back.mT
        left[: len(forth)] -= self.after @ forth
        self.odd = _Tridiagonal(left, -self.before[1:] @ forth[: len(back) - 1])

    def solve(self, pull: Tensor) -> Tensor:
        even = self.even @ pull[::2]
        if self.odd is None:
            return even
        left = pull[1::2] - self.before @ pull[:-1:2]
        left[: len(self.after)] -= self.after @ pull[2::2]
        odd = self.odd.solve(left)
        even[: len(odd)] -= self.before.mT @ odd
        even[1:] -= self.after.mT @ odd[: len(self.after)]
        solution = torch.empty_like(pull)
        solution[::2] = even
        solution[1::2] = odd
        return solution
