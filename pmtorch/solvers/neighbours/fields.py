"""A process at all stations and days at once: products with its covariance, draws and kriging."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from torch import Tensor

from pmtorch.core.batches import Room, is_accelerator
from pmtorch.solvers.autoregression import Autoregression
from pmtorch.solvers.linalg import Loadings, cholesky, diagonal, solve_lower, standard_normal
from pmtorch.solvers.neighbours.layout import compact_groups, max_min_order, nearest
from pmtorch.solvers.neighbours.patches import ABSENT
from pmtorch.solvers.neighbours.series import SeriesCovariance
from pmtorch.solvers.problem import Process, Space

# The covariance among the places of these numbers. The stations come first.
Among = Callable[[np.ndarray], Tensor]
# Up to this many stations, their covariance is held whole.
MOST_DENSE = 1500
SPATIAL_NEIGHBOURS = 30
# So many products with the covariance turn random columns to its leading patterns.
POWER_STEPS = 3


def is_large(stations: int) -> bool:
    return stations > MOST_DENSE


class DenseSpace:
    """A covariance among the stations, held whole. Values are [days, stations, columns]."""

    def __init__(self, among: Among, xyz: np.ndarray) -> None:
        self.covariance = among(np.arange(len(xyz)))
        self.is_diagonal = bool(self.covariance.count_nonzero() <= len(xyz))

    @cached_property
    def factor(self) -> Tensor:
        return cholesky(self.covariance)

    def _product(self, matrix: Tensor, values: Tensor) -> Tensor:
        if self.is_diagonal:
            return diagonal(matrix)[:, None].to(values) * values
        return _by_station(matrix.to(values).matmul, values)

    def times(self, values: Tensor) -> Tensor:
        return self._product(self.covariance, values)

    def coloured(self, normal: Tensor) -> Tensor:
        return self._product(self.factor, normal)

    def kriging(self, space: Space, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        """Weights on the values at the stations."""
        cross, variance = space.with_anchors(slice(None))
        targets = torch.as_tensor(numbers - len(self.covariance), device=cross.device)
        cross = cross[targets]
        if not cross.any():  # what stations have to themselves reaches no other place
            return Loadings(cross, variance[targets])
        white, remainder = Loadings.kriged(self.factor, cross, variance[targets])
        weights = torch.linalg.solve_triangular(self.factor, white, upper=False, left=False)
        return Loadings(weights, remainder)


def _by_station(operation: Callable[[Tensor], Tensor], values: Tensor) -> Tensor:
    """Apply an operation on [stations, columns] to all days of [days, stations, columns]."""
    result = operation(values.transpose(0, 1).flatten(1))
    return result.unflatten(1, (len(values), -1)).transpose(0, 1)


class SparseSpace:
    """The same with each station given its nearest earlier ones.

    Its sparse solves are SciPy's. An accelerator with the room multiplies by their inverse instead.
    """

    def __init__(self, among: Among, xyz: np.ndarray) -> None:
        self.xyz, (self.order, before) = xyz, max_min_order(xyz, SPATIAL_NEIGHBOURS)
        weights, remainder = _kriged(among, np.arange(len(xyz)), xyz, before)
        rows = sparse.eye_array(len(xyz)) - _spread(weights, before, len(xyz))
        self.lower = sparse.csr_array(rows)[self.order][:, self.order].tocsc()
        self.lower.eliminate_zeros()
        self.sd = remainder.sqrt().cpu().numpy()[self.order, None]
        self.device = remainder.device

    def precision(self) -> sparse.csr_array:
        whitening, back = sparse.csr_array(self.lower.multiply(1 / self.sd)), np.argsort(self.order)
        return (whitening.T @ whitening)[back][:, back]

    @cached_property
    def _root(self) -> Tensor | None:
        """The dense R with the covariance RR', or None if SciPy is to solve."""
        size = len(self.order)
        room = Room.TABLE.numbers(self.device)
        if not is_accelerator(self.device) or size**2 > room:
            return None
        entries = self.lower.tocoo()
        rows, columns, values, sds = (
            torch.as_tensor(x, device=self.device)
            for x in (entries.row, entries.col, entries.data, self.sd[:, 0])
        )
        lower = values.new_zeros(size, size).index_put_((rows, columns), values)
        return solve_lower(lower, sds.diag())[np.argsort(self.order)]

    def _root_times(self, values: Tensor) -> Tensor:
        if self._root is not None:
            return self._root.to(values) @ values
        scaled = self.sd * values.cpu().numpy()
        result = np.empty_like(scaled)
        result[self.order] = spsolve_triangular(self.lower, scaled, unit_diagonal=True)
        return torch.from_numpy(result).to(values)

    def _transposed_root_times(self, values: Tensor) -> Tensor:
        if self._root is not None:
            return self._root.T.to(values) @ values
        ordered = values.cpu().numpy()[self.order]
        solved = spsolve_triangular(self.lower.T, ordered, lower=False, unit_diagonal=True)
        return torch.from_numpy(self.sd * solved).to(values)

    def times(self, values: Tensor) -> Tensor:
        return _by_station(lambda x: self._root_times(self._transposed_root_times(x)), values)

    def coloured(self, normal: Tensor) -> Tensor:
        return _by_station(self._root_times, normal)

    def kriging(self, space: Space, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        near = nearest(self.xyz, xyz, SPATIAL_NEIGHBOURS)
        weights, remainder = _kriged(space.among, numbers, xyz, near)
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
        self.process = process
        self.stations = len(xyz)
        self.scale = scale[:, None, None]
        self.space = (SparseSpace if is_large(len(xyz)) else DenseSpace)(process.space.among, xyz)
        self._in_time: dict[torch.dtype, SeriesCovariance] = {}

    def times(self, values: Tensor) -> Tensor:
        """The covariance of a daily process times them, in their own precision."""
        dtype = values.dtype
        if dtype not in self._in_time:
            self._in_time[dtype] = SeriesCovariance(self.process, self.scale.flatten(), dtype)
        return self.space.times(self._in_time[dtype].times(values))

    def patterns(self, most: int) -> Tensor:
        """Return columns P [stations, most or fewer], such that PP' is about the leading part of
        the covariance in space. They are the same at every call."""
        start = np.random.default_rng(0).normal(size=(self.stations, min(most, self.stations)))
        basis = self.scale.new_tensor(start)
        for _ in range(POWER_STEPS):
            basis = torch.linalg.qr(self.space.times(basis[None])[0]).Q
        variances, turn = torch.linalg.eigh(basis.T @ self.space.times(basis[None])[0])
        return basis @ turn * variances.clamp(min=0).sqrt()

    def series(self, days: slice, places: int, count: int, dtype: torch.dtype) -> Tensor:
        """Draws with a unit covariance in space."""
        scale = self.scale[days].to(dtype)
        if self.process.pacf is None:
            return standard_normal((1, places, count), scale)
        normal = Autoregression(self.process.pacf).draw(len(scale), places * count, dtype)
        return normal.view(len(scale), places, count).mul_(scale)

    def draw(self, count: int, dtype: torch.dtype) -> Tensor:
        return self.space.coloured(self.series(slice(None), self.stations, count, dtype))

    def loadings(self, space: Space, numbers: np.ndarray, xyz: np.ndarray) -> Loadings:
        """Of places on the values at the stations."""
        weights = self.scale.new_zeros(len(numbers), self.stations)
        remainder, new = self.scale.new_zeros(len(numbers)), numbers >= self.stations
        weights[np.flatnonzero(~new), numbers[~new]] = 1
        if new.any():
            rows = np.flatnonzero(new)
            weights[rows], remainder[rows] = self.space.kriging(space, numbers[new], xyz[new])
        return Loadings(weights, remainder)
