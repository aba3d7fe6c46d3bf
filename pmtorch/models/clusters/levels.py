"""The stations' levels, with what they share integrated out.

A station's level is its own c plus u, the sum of w and of the lasting covariates' effects. While u
stays put, a station can hardly join a group of another c, and a group of mountain stations can
hardly form or dissolve: the altitude's coefficient has long since adapted to it.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from pmtorch.solvers.linalg import cholesky, diagonal, solve_lower


class Shared(NamedTuple):
    """The readings of c + u and their noise [chains, stations], and u's covariance."""

    value: Tensor
    noise: Tensor
    covariance: Tensor


class LevelFilter(NamedTuple):
    """The posterior of u at k stations and of the groups' mean c, as those stations change groups.
    It is a Kalman filter that can also take a reading out."""

    table: Tensor  # their covariance, with their mean as a last column
    value: Tensor  # the readings [chains, k]
    variance: Tensor  # of each about u and a group's mean, [chains, k, groups]

    @classmethod
    def of(
        cls, shared: Shared, members: Tensor, variance: Tensor, spread: float, picked: Tensor
    ) -> Self:
        """At the `picked` stations [chains, k]. `variance` [chains, groups] is that of c."""
        count, rows = picked.shape[1], picked[..., None]
        means = members * (spread * variance)[:, None]
        whole = shared.covariance.baddbmm(means, members.mT)
        diagonal(whole).add_(shared.noise + (members * variance[:, None]).sum(-1))
        with_all = shared.covariance.take_along_dim(rows, 1)
        columns = torch.cat([with_all.mT, means, -shared.value[..., None]], -1)
        white = solve_lower(cholesky(whole), columns)
        table = -(white[..., :-1].mT @ white)
        table[:, :count, :count] += with_all.take_along_dim(rows.mT, 2)
        diagonal(table)[:, count:] += spread * variance
        value, noise = shared.value.gather(1, picked), shared.noise.gather(1, picked)
        return cls(table, value, noise[..., None] + variance[:, None])

    def updated(self, membership: Tensor, sign: int) -> Self:
        """With one reading taken in, or for sign −1 out. `membership` [chains, k, groups] marks
        its station and group."""
        station = membership.sum(2)
        loading = torch.cat([station, membership.sum(1)], 1)
        row = (loading[:, None] @ self.table)[:, 0]
        row[:, -1] -= (station * self.value).sum(1)
        own = (membership * self.variance).sum((1, 2))
        gain = row[:, :-1] / (row[:, :-1] * loading).sum(1).add(own, alpha=sign)[:, None]
        return self._replace(table=self.table.addcmul(gain[..., None], row[:, None], value=-1))

    def predictions(self, members: Tensor) -> tuple[Tensor, Tensor]:
        """Each reading's error and variance in each group [chains, k, groups], given all others."""
        own, means = self.table.tensor_split([count := members.shape[1]], 1)
        rows = own.baddbmm(members, means)
        cross = rows[..., count:-1] + diagonal(rows)[..., None]
        gain = cross / ((self.variance - cross) * members).sum(-1, keepdim=True)
        error = (own[..., -1] - self.value)[..., None] + means[:, None, :, -1]
        variance = self.variance + diagonal(own)[..., None] + diagonal(means[..., count:])[:, None]
        return (
            error.addcmul(gain, (rows[..., -1] - self.value)[..., None]),
            variance.add(own[..., count:-1], alpha=2).addcmul(gain, cross),
        )
