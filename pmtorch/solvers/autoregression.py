"""A stationary AR(p) series of unit variance, given by its partial autocorrelations.

Days go in blocks of p. Then `start` x₀ and `before` x_{k−1} + `now` x_k are standard normal, and
the precision is block-tridiagonal.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import diagonal, identity, solve_lower, standard_normal


class Autoregression:
    def __init__(self, pacf: Tensor) -> None:
        """pacf [..., p], by the Durbin-Levinson recursion."""
        self.order = p = pacf.shape[-1]
        one = torch.ones_like(pacf[..., :1])
        weights, variance, rows = pacf[..., :0], one, [one]
        for partial in pacf.split(1, -1):
            weights = torch.cat([partial, weights - partial * weights.flip(-1)], -1)
            variance = variance * (1 - partial.square())
            rows.append(torch.cat([-weights, one], -1) * variance.rsqrt())
        # The weights of the p days before, oldest first, and what they leave unexplained.
        self.weights, self.innovation_variance = weights, variance[..., 0]
        self.start = torch.stack([pad(rows[i], (0, p - 1 - i)) for i in range(p)], -2)
        steady = torch.stack([pad(rows[p], (i, p - 1 - i)) for i in range(p)], -2)
        self.before, self.now = steady.split(p, -1)

    def precision(self, blocks: int) -> tuple[Tensor, Tensor]:
        """The diagonal blocks [blocks, ..., p, p], and the block that lies below each."""
        first, later, onward = (root.mT @ root for root in (self.start, self.now, self.before))
        below = self.now.mT @ self.before
        if blocks == 1:
            return first[None], below
        middle = (later + onward).expand(blocks - 2, *later.shape)
        return torch.cat([(first + onward)[None], middle, later[None]]), below

    def log_determinant(self, blocks: int) -> Tensor:
        """Of the precision."""
        steady = (blocks - 1) * self.order * self.innovation_variance.log()
        return 2 * diagonal(self.start).log().sum(-1) - steady

    def correlations(self, lags: int) -> Tensor:
        """[..., lags], from lag 0."""
        first = torch.linalg.inv_ex(self.start.mT @ self.start).inverse[..., :1, :]
        # Rows of p successive correlations; `leap` takes each as many lags on as there are rows.
        shift = identity(self.order, first)[1:].expand(*first.shape[:-2], -1, -1)
        rows, leap = first, torch.cat([shift, self.weights[..., None, :]], -2).mT
        while rows.shape[-2] < lags:
            rows, leap = torch.cat([rows, rows @ leap], -2), leap @ leap
        return rows[..., :lags, 0]

    def draw(self, days: int, count: int, dtype: torch.dtype | None = None) -> Tensor:
        """Independent series [days, count], for one set of parameters."""
        unit = identity(self.order, self.now)
        first = solve_lower(self.start, unit).to(dtype)
        later = solve_lower(self.now, unit).to(dtype)
        step = -solve_lower(self.now, self.before).to(dtype)
        shocks = standard_normal((-(-days // self.order), self.order, count), step)
        series = later * shocks if self.order == 1 else later @ shocks
        series[0] = first @ shocks[0]
        for block in range(1, len(series)):
            series[block].addmm_(step, series[block - 1])
        return series.flatten(0, 1)[:days]
