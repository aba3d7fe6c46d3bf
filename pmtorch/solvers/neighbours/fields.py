"""A process at all stations and days at once: products with its covariance, draws and kriging."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from scipy.fft import next_fast_len
from scipy.sparse.linalg import spsolve_triangular
from torch import Tensor

from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import Loadings, cholesky, diagonal, standard_normal
from pmtorch.solvers.neighbours.layout import compact_groups, max_min_order, nearest
from pmtorch.solvers.neighbours.patches import ABSENT
from pmtorch.solvers.problem import Process

# The covariance among the places of these numbers. The stations come first.
Among = Callable[[np.ndarray], Tensor]
# Up to this many stations, their covariance is held whole.
MOST_DENSE = 1500
SPATIAL_NEIGHBOURS = 30
PLACES_AT_ONCE = 256


def is_large(stations: int) -> bool:
    return stations > MOST_DENSE


class DenseSpace:
    """A covariance among the stations, held whole. Values are [..., stations, columns]."""

    def __init__(self, among: Among, xyz: np.ndarray) -> None:
        self.stations, self.covariance = len(xyz), among(np.arange(len(xyz)))

    @cached_property
    def factor(self) -> Tensor:
        return cholesky(self.covariance)

    def times(self, values: Tensor) -> Tensor:
        return self.covariance @ values

    def coloured(self, normal: Tensor) -> Tensor:
        return self.factor @ normal

    def kriging(self, among: Among, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        """Weights on the values at the stations."""
        size, step, parts = self.stations, max(PLACES_AT_ONCE, self.stations), []
        for first in range(0, len(numbers), step):
            whole = among(np.concatenate([np.arange(size), numbers[first : first + step]]))
            parts.append(Loadings.kriged(self.factor, whole[size:, :size], diagonal(whole)[size:]))
        white, remainder = map(torch.cat, zip(*parts, strict=True))
        weights = torch.linalg.solve_triangular(self.factor, white, upper=False, left=False)
        return Loadings(weights, remainder)


class SparseSpace:
    """The same with each station given its nearest earlier ones, whose solves are SciPy's."""

    def __init__(self, among: Among, xyz: np.ndarray) -> None:
        self.xyz, (self.order, before) = xyz, max_min_order(xyz, SPATIAL_NEIGHBOURS)
        weights, remainder = _kriged(among, np.arange(len(xyz)), xyz, before)
        rows = sparse.eye_array(len(xyz)) - _spread(weights, before, len(xyz))
        self.lower = sparse.csr_array(rows)[self.order][:, self.order].tocsc()
        self.lower.eliminate_zeros()
        self.sd = remainder.sqrt().cpu().numpy()[self.order, None]

    def precision(self) -> sparse.csr_array:
        whitening, back = sparse.csr_array(self.lower.multiply(1 / self.sd)), np.argsort(self.order)
        return (whitening.T @ whitening)[back][:, back]

    def _solved(self, values: np.ndarray, like: Tensor) -> Tensor:
        result = np.empty_like(values)
        result[self.order] = spsolve_triangular(self.lower, self.sd * values, unit_diagonal=True)
        return torch.from_numpy(result).to(like)

    def times(self, values: Tensor) -> Tensor:
        ordered = values.cpu().numpy()[self.order]
        half = spsolve_triangular(self.lower.T, ordered, lower=False, unit_diagonal=True)
        return self._solved(self.sd * half, values)

    def coloured(self, normal: Tensor) -> Tensor:
        return self._solved(normal.cpu().numpy(), normal)

    def kriging(self, among: Among, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        near = nearest(self.xyz, xyz, SPATIAL_NEIGHBOURS)
        weights, remainder = _kriged(among, numbers, xyz, near)
        blank = weights.new_zeros(len(near), len(self.xyz))
        return Loadings(
            blank.scatter_(1, torch.as_tensor(near).to(blank.device), weights), remainder
        )


def _kriged(among: Among, numbers: np.ndarray, xyz: np.ndarray, near: np.ndarray) -> Loadings:
    """Weights on the stations `near` each place, of which −1 is none."""
    groups, found = compact_groups(xyz), []
    for rows in groups:
        members = np.column_stack([near[rows], numbers[rows]])
        places, local = np.unique(members.clip(min=0), return_inverse=True)
        table = among(places)
        index = torch.as_tensor(local.reshape(members.shape), device=table.device)
        covariance = table[index[:, :, None], index[:, None]]
        diagonal(covariance).add_(table.new_tensor((members < 0) * ABSENT))
        factor = cholesky(covariance[:, :-1, :-1])
        white, left = Loadings.kriged(factor, covariance[:, -1:, :-1], covariance[:, -1:, -1])
        weights = torch.linalg.solve_triangular(factor, white, upper=False, left=False)
        found.append((weights[:, 0], left[:, 0]))
    back = np.argsort(np.concatenate(groups))
    return Loadings(*(torch.cat(part)[back] for part in zip(*found, strict=True)))


def _spread(weights: Tensor, near: np.ndarray, size: int) -> sparse.coo_array:
    rows, columns = np.nonzero(near >= 0)
    entries = weights.cpu().numpy()[rows, columns], (rows, near[rows, columns])
    return sparse.coo_array(entries, (len(near), size))


class Field:
    """`scale` [days] times a process. Values are [days, stations, columns]."""

    def __init__(self, process: Process, xyz: np.ndarray, scale: Tensor) -> None:
        self.process, self.stations, self.scale = process, len(xyz), scale[:, None, None]
        self.space = (SparseSpace if is_large(len(xyz)) else DenseSpace)(process.space.among, xyz)

    def _in_space(self, operation: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
        by_station = operation(values.transpose(0, 1).flatten(1))
        return by_station.unflatten(1, (len(values), -1)).transpose(0, 1)

    @cached_property
    def _spectrum(self) -> tuple[int, Tensor]:
        """Of the correlation in time, wrapped round a circle on which the ends do not meet."""
        days = len(self.scale)
        length, lags = next_fast_len(2 * days, True), self.process.correlations(days)
        circle = torch.cat([lags, lags.new_zeros(length - 2 * days + 1), lags[1:].flip(0)])
        return length, torch.fft.rfft(circle).real

    def times(self, values: Tensor) -> Tensor:
        """The covariance of a daily process times them."""
        length, spectrum = self._spectrum
        waves = torch.fft.rfft((self.scale * values).permute(1, 2, 0), length).mul_(spectrum)
        in_time = torch.fft.irfft(waves, length)[..., : len(values)].permute(2, 0, 1)
        return self.scale * self._in_space(self.space.times, in_time)

    def series(self, days: slice, places: int, count: int) -> Tensor:
        """Draws with a unit covariance in space."""
        if self.process.pacf is None:
            return standard_normal((1, places, count), self.scale)
        scale = self.scale[days]
        normal = Autoregression(self.process.pacf).draw(len(scale), places * count)
        return scale * normal.view(len(scale), places, count)

    def draw(self, count: int) -> Tensor:
        return self._in_space(self.space.coloured, self.series(slice(None), self.stations, count))

    def loadings(self, among: Among, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        """Of places on the values at the stations."""
        weights = self.scale.new_zeros(len(numbers), self.stations)
        remainder, new = self.scale.new_zeros(len(numbers)), numbers >= self.stations
        weights[np.flatnonzero(~new), numbers[~new]] = 1
        if new.any():
            rows = np.flatnonzero(new)
            weights[rows], remainder[rows] = self.space.kriging(among, numbers[new], xyz[new])
        return Loadings(weights, remainder)
