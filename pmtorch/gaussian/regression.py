"""y = Xβ + w_station + noise, with β and w integrated out."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.gaussian.dense import Quadratic, cholesky, identity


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

    def posterior(self, noise: Tensor, station_factor: Tensor) -> Quadratic:
        """Of (β / sd, u), given noise [..., groups] and F [..., stations, m]."""
        size, k = self.grams.shape[-1], self.terms
        matrix = (noise.reciprocal() @ self.grams.flatten(1)).unflatten(-1, (size, size))
        for _ in ("columns", "rows"):
            left, middle, right = matrix.split([k, size - k - 1, 1], -1)
            matrix = torch.cat([left, middle @ station_factor, right], -1).mT
        prior = pad(identity(matrix.shape[-1] - 1, matrix), (0, 1, 0, 1))
        return Quadratic(cholesky(matrix + prior))

    def log_marginal(self, noise: Tensor, station_factor: Tensor) -> Tensor:
        normaliser = (2 * math.pi * noise).log() @ self.counts / 2
        return self.posterior(noise, station_factor).log_integral - normaliser

    def draw(self, noise: Tensor, station_factor: Tensor) -> tuple[Tensor, Tensor]:
        """One exact draw of β and w for each set of hyperparameters."""
        both = self.posterior(noise, station_factor).draw(1)[..., 0, :]
        effects = station_factor @ both[..., self.terms :, None]
        return self.prior_sd * both[..., : self.terms], effects[..., 0]
