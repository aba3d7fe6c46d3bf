"""y = Xβ + w_station + noise, with β and w integrated out."""

import math

import numpy as np
import torch
from torch import Tensor

from pmtorch.gaussian.dense import Quadratic, cholesky, diagonal, identity, solve_lower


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

    def _weighted(self, noise: Tensor) -> Tensor:
        return (noise.reciprocal() @ self.grams.flatten(1)).unflatten(-1, self.grams.shape[1:])

    def posterior(self, noise: Tensor, station_factor: Tensor) -> Quadratic:
        """Of (β / sd, u), given noise [..., groups] and F [..., stations, m]."""
        return self._posterior(self._weighted(noise), station_factor)

    def _posterior(self, matrix: Tensor, station_factor: Tensor) -> Quadratic:
        for _ in ("columns", "rows"):
            left, middle, right = matrix.tensor_split([self.terms, -1], -1)
            matrix = torch.cat([left, middle @ station_factor, right], -1).mT
        diagonal(matrix)[..., :-1] += 1
        return Quadratic(cholesky(matrix))

    def log_marginal(self, noise: Tensor, station_covariance: Tensor | None) -> Tensor:
        """Given w's covariance FF', if there is a w. The gradient is in closed form, which costs
        half of a pass back through the two factorisations."""
        weighted, k = self._weighted(noise), self.terms
        with torch.no_grad():
            factor = weighted[..., k:-1, :0]
            if station_covariance is not None:
                factor = cholesky(station_covariance)
            posterior = self._posterior(weighted, factor)
        value = posterior.log_integral - (2 * math.pi * noise).log() @ self.counts / 2
        if not torch.is_grad_enabled():
            return value
        with torch.no_grad():
            # Its columns' outer products add up to E(vv'), for v = (β / sd, w, −1).
            root = solve_lower(posterior.factor, identity(posterior.factor.shape[-1], factor)).mT
            root[..., -1] *= posterior.factor[..., -1:, -1]
            root = torch.cat([root[..., :k, :], factor @ root[..., k:-1, :], root[..., -1:, :]], -2)
            square, pull = root @ root.mT, weighted[..., k:-1, :] @ root
            slope = pull @ pull.mT - weighted[..., k:-1, k:-1]
        linear = -(weighted * square).sum((-2, -1))
        if station_covariance is not None:
            linear = linear + (station_covariance * slope).sum((-2, -1))
        return value + (linear - linear.detach()) / 2

    def draw(self, noise: Tensor, station_factor: Tensor) -> tuple[Tensor, Tensor]:
        """One exact draw of β and w for each set of hyperparameters."""
        both = self.posterior(noise, station_factor).draw(1)[..., 0, :]
        effects = station_factor @ both[..., self.terms :, None]
        return self.prior_sd * both[..., : self.terms], effects[..., 0]
