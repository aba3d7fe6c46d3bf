"""y = Xβ + w_station + noise, with β and w integrated out."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.linalg import Quadratic, cholesky, diagonal, identity, solve_lower
from pmtorch.solvers.stationwise import Levels


def gram(design: Tensor, response: Tensor, weight: Tensor) -> Tensor:
    """Z'WZ for Z = [X, station indicators, y].

    design [days, stations, k]; response and weight [days, stations], weight zero in a gap.
    """
    columns = torch.cat([design, response.nan_to_num()[..., None]], -1)
    weighted = columns * weight[..., None]
    dense = weighted.flatten(0, 1).T @ columns.flatten(0, 1)
    by_station = weighted.sum(0)
    rows = torch.cat([dense[:, :-1], by_station.T, dense[:, -1:]], 1)
    middle = torch.cat([by_station[:, :-1], weight.sum(0).diag(), by_station[:, -1:]], 1)
    return torch.cat([rows[:-1], middle, rows[-1:]])


class GroupedRegression:
    """β ~ N(0, sd²), w = Fu with u standard normal, and a noise variance for each group of days.

    One Gram matrix a group is all that is kept, so no cost here grows with the days.
    """

    def __init__(
        self, design: Tensor, response: Tensor, group: np.ndarray, groups: int, prior_sd: float
    ) -> None:
        self.terms = design.shape[-1]
        self.prior_sd = prior_sd
        seen = response.isfinite().to(design.dtype)
        members = [torch.from_numpy(np.flatnonzero(group == number)) for number in range(groups)]
        members = [days.to(design.device) for days in members]
        self.grams = torch.stack(
            [gram(prior_sd * design[days], response[days], seen[days]) for days in members]
        )
        self.counts = torch.stack([seen[days].sum() for days in members])
        k, dense = self.terms, [*range(self.terms), -1]
        # Each station's readings and its sums of [X, y], and the Gram matrix of [X, y].
        self._parts = (
            diagonal(self.grams)[:, k:-1].contiguous(),
            self.grams[:, k:-1][..., dense].flatten(1),
            self.grams[:, dense][..., dense].flatten(1),
        )

    def posterior(self, noise: Tensor, station_factor: Tensor) -> Quadratic:
        """Of (β / sd, u), given noise [..., groups] and F [..., stations, m]."""
        matrix = torch.tensordot(noise.reciprocal(), self.grams, 1)
        for _ in ("columns", "rows"):
            left, middle, right = matrix.tensor_split([self.terms, -1], -1)
            matrix = torch.cat([left, middle @ station_factor, right], -1).mT
        diagonal(matrix)[..., :-1] += 1
        return Quadratic(cholesky(matrix))

    def _levels(self, noise: Tensor, stations: int) -> Levels:
        """With no `stations`, there is no w."""
        precision, size = noise.reciprocal(), self.terms + 1
        counts, sums, whole = (precision @ part for part in self._parts)
        weight = counts[..., :stations].clamp(min=1e-200).sqrt()
        rows = sums.unflatten(-1, (-1, size))[..., :stations, :] / weight[..., None]
        within = whole.unflatten(-1, (size, size)) - rows.mT @ rows
        return Levels(weight, rows, within[..., None, :, :])

    def log_marginal(self, noise: Tensor, covariance: Tensor) -> Tensor:
        """Given w's covariance FF', which is 0 × 0 if there is no w. The gradient is in closed
        form, which is cheaper than a pass back through the factorisations."""
        with torch.no_grad():
            levels = self._levels(noise, covariance.shape[-1])
            factor = levels.factor(covariance)
            common = levels.common(factor)
            value = common.log_integral - diagonal(factor).log().sum(-1)
            value -= (2 * math.pi * noise).log() @ self.counts / 2
        if not torch.is_grad_enabled():
            return value
        with torch.no_grad():
            squares, slope = self._expectations(levels, factor, common, covariance)
            by_noise = (squares / noise - self.counts) / noise
        linear = (noise * by_noise).sum(-1) + (covariance * slope).sum((-2, -1))
        return value.add(linear - linear.detach(), alpha=0.5)

    def _expectations(
        self, levels: Levels, factor: Tensor, common: Quadratic, covariance: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Each group's expected sum of squared residuals, and twice the slope in w's covariance."""
        # Its columns' outer products add up to E(vv'), for v = (β / sd, −1).
        root = solve_lower(common.factor, identity(self.terms + 1, factor)).mT
        root[..., -1] *= common.factor[..., -1:, -1]
        whitening = solve_lower(factor, levels.weight.diag_embed())
        pull = whitening.mT @ (solve_lower(factor, levels.rows) @ root)
        slope = pull @ pull.mT - whitening.mT @ whitening
        effects = diagonal(covariance) + (covariance @ slope * covariance).sum(-1)
        moments = (
            effects,
            (-2 * covariance @ pull @ root.mT).flatten(-2),
            (root @ root.mT).flatten(-2),
        )
        own, shared, rest = (
            x @ part[:, : x.shape[-1]].T for x, part in zip(moments, self._parts, strict=True)
        )
        return own + shared + rest, slope

    def draw(self, noise: Tensor, covariance: Tensor) -> tuple[Tensor, Tensor]:
        """One exact draw of β and w for each set of hyperparameters."""
        levels = self._levels(noise, covariance.shape[-1])
        factor = levels.factor(covariance)
        beta = levels.common(factor).draw(1)
        residuals = levels.residuals(pad(beta, (0, 1), value=-1))
        return self.prior_sd * beta[..., 0, :], levels.draw(factor, cholesky(covariance), residuals)
