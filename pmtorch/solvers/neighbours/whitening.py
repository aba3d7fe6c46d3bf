"""One pass through all readings, which leaves a regression with independent errors."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, solve_lower
from pmtorch.solvers.neighbours.patches import Patch, at, by_place
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.problem import LinearGaussian

# Relative to the best-known effect, the precision of that of a station with no readings.
LEAST_PRECISION = 1e-9


class Gram(NamedTuple):
    """Of the whitened columns of the lasting effects, and of those that all stations share: β's
    and the response."""

    blocks: list[tuple[np.ndarray, Tensor]]  # some stations, and what a patch adds among them
    across: Tensor  # [effects, shared]
    shared: Tensor

    def whole(self) -> Tensor:
        among = self.shared.new_zeros(len(self.across), len(self.across))
        for stations, block in self.blocks:
            among[stations[:, None], stations] += block
        sides = torch.cat([among, self.across], 1), torch.cat([self.across.T, self.shared], 1)
        return torch.cat(sides)

    def among_effects(self) -> sparse.coo_array:
        parts = []
        for stations, block in self.blocks:
            rows, columns = (dense := block.cpu().numpy()).nonzero()
            parts.append((dense[rows, columns], stations[rows], stations[columns]))
        values, *where = map(np.concatenate, zip(*parts, strict=True))
        return sparse.coo_array((values, tuple(where)), (len(self.across),) * 2)


class Whitened(NamedTuple):
    gram: Gram
    log_density: Tensor  # of whitened readings of zero
    # Of each reading: the cells of its set and their weights, [readings, m + 1], if they are kept.
    cells: Tensor
    weights: Tensor


@torch.no_grad()
def whitened(
    readings: Readings, given: LinearGaussian, patches: Iterable[Patch], keep: bool = False
) -> Whitened:
    noise, response = readings.noise(given, readings.cells()), readings.response
    total = response.new_tensor(-readings.count * math.log(2 * math.pi) / 2)
    if given.adjustment:
        shift, extra = given.adjustment(None)
        if shift is not None:
            response = response + shift
        if extra is not None:
            total += extra.where(readings.seen.flatten(), 0).sum()
    effects, size, done = readings.effects, len(readings.prior_sd) + 1, 0
    gram = Gram([], noise.new_zeros(effects, size), noise.new_zeros(size, size))
    cells, weights = noise.new_empty(0), noise.new_empty(0)
    given = readings.held(given)
    for patch in patches:
        among = noise.new_zeros(len(patch.places), len(patch.places))
        across = noise.new_zeros(len(among), size)
        for _, _, sets, rows in readings.conditioned(given, patch, noise, None):
            design = (rows[:, None] @ at(readings.design, sets.cells))[:, 0]
            columns = torch.cat([design, (rows * at(response, sets.cells)).sum(1, True)], 1)
            gram.shared.addmm_(columns.T, columns)
            total += rows[:, -1].log().sum()
            if effects:
                pairs = (sets.places * len(among))[:, :, None] + sets.places[:, None]
                products = rows[:, :, None] * rows[:, None]
                among.view(-1).index_add_(0, pairs.flatten(), products.flatten())
                across.addmm_(by_place(rows, sets.places, len(among)).T, columns)
            if keep and not done:
                shape = readings.count, rows.shape[1]
                cells, weights = sets.cells.new_empty(shape), noise.new_empty(shape)
            if keep:
                span = slice(done, done := done + len(rows))
                cells[span], weights[span] = sets.cells, rows * sets.present
        if effects:
            gram.blocks.append((patch.places, among))
            gram.across[patch.columns] += across
    return Whitened(gram, total, cells, weights)


class Effects(NamedTuple):
    """What the readings say of the lasting effects, and of the coefficients that learn a prior.

    With the rest of β integrated out, that is an estimate and the covariance of its error. The
    likelihood of their own covariance K is N(estimate; 0, K + error).
    """

    estimate: Tensor
    error: Tensor

    @classmethod
    def of(cls, gram: Tensor, readings: Readings) -> "Effects":
        free = [*range(readings.effects), *(readings.effects + k for k in readings.learnt)]
        precision = pad(readings.prior_sd.pow(-2), (readings.effects, 1))
        precision[free] = LEAST_PRECISION * diagonal(gram)[free].max()
        found = Quadratic(cholesky(gram + precision.diag()))
        covariance = torch.cholesky_inverse(found.factor[:-1, :-1])
        return cls(found.mean[free], covariance[free][:, free])

    @torch.no_grad()
    def innovations(self, covariance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each estimate's standardised error given those before it, its log sd, and the factor."""
        factor = cholesky(covariance + self.error)
        return solve_lower(factor, self.estimate[:, None])[:, 0], diagonal(factor).log(), factor

    def log_likelihood(self, covariance: Tensor) -> Tensor:
        errors, log_sds, factor = self.innovations(covariance)
        pull = torch.cholesky_solve(self.estimate[:, None], factor)
        slope = torch.cholesky_inverse(factor.nan_to_num(1.0)).addmm_(pull, pull.T, beta=-1) / 2
        return with_slope(-(errors.square() / 2 + log_sds).sum(), (slope * covariance).sum())


def with_slope(value: Tensor, linear: Tensor) -> Tensor:
    """`value`, with the gradient of `linear`."""
    return value.detach() + (linear - linear.detach())
