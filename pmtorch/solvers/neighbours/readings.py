"""The readings as cells of a table of days and stations, and their passage through neighbours."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pmtorch.solvers.neighbours.fields import is_large
from pmtorch.solvers.neighbours.layout import Candidates, Layout
from pmtorch.solvers.neighbours.patches import (
    ABSENT,
    Patch,
    Sets,
    at,
    factorised,
    patches_of,
    whitening_rows,
)
from pmtorch.solvers.neighbours.tables import HeldSpace
from pmtorch.solvers.problem import LinearGaussian, Observations, Process


class Conditioned(NamedTuple):
    """A batch of place-days: `weights` turn each set into its last member's standardised error."""

    days: Tensor
    rows: Tensor  # among all the places
    sets: Sets
    weights: Tensor


class Readings:
    """Cells count day by day. The unknowns θ are the lasting `effects`, if any, and then β."""

    def __init__(
        self, observed: Observations, xyz: np.ndarray, neighbours: int, reach: int, lasting: bool
    ) -> None:
        tensor, self.xyz, self.neighbours = observed.tensor, xyz, neighbours
        self.days, self.stations = observed.response.shape
        self.reach = min(reach, self.days - 1)
        self.weight = tensor(observed.weight).flatten()
        self.precision = None if observed.precision is None else tensor(observed.precision).ravel()
        own = 0 if self.precision is None else self.precision
        self.seen = (self.weight + own > 0).view(self.days, -1)
        self.count = int(self.seen.sum())
        self.response = tensor(observed.response).where(self.seen, 0).flatten()
        self.design = torch.as_tensor(observed.design, device=observed.device).flatten(0, 1)
        self.noise_index = observed.noise_index()
        self.prior_sd = tensor(observed.prior_sd)
        self.learnt = list(observed.learnt)
        self.effects = self.stations * lasting
        read = self.seen[self.seen.any(1)][:, self.seen.any(0)]
        self.fill = self.count / max(read.numel(), 1)

    @property
    def layout(self) -> Layout:
        return Layout(self.xyz, self.reach, self.neighbours, self.fill)

    def with_neighbours(self, neighbours: int) -> Self:
        other = copy.copy(self)
        other.neighbours = neighbours
        return other

    def earlier(self, given: LinearGaussian) -> Iterator[Patch]:
        """The patches in which each reading's neighbours come before it."""
        return self.ranked(self.held(given), self.layout.earlier(), self.seen)

    def held(self, given: LinearGaussian) -> LinearGaussian:
        """For a pass through all patches, which overlap."""
        if is_large(self.stations):
            return given
        return given._replace(daily=[Process(HeldSpace(x.space), x.pacf) for x in given.daily])

    def cells(self) -> Tensor:
        return torch.arange(len(self.weight), device=self.weight.device)

    def noise(self, given: LinearGaussian, cells: Tensor) -> Tensor:
        """The variance of each."""
        variances = given.noise[self.noise_index]
        precision = self.weight[cells] / variances[cells // self.stations, cells % len(variances.T)]
        precision = precision if self.precision is None else precision + self.precision[cells]
        return precision.clamp(min=1 / ABSENT).reciprocal()

    def of_effects(self, given: LinearGaussian) -> Tensor | None:
        """The covariance of the effects in θ."""
        return given.lasting.space.among_anchors() if given.lasting else None

    def prior_root(self, given: LinearGaussian) -> Tensor:
        """Return the lower factor of the covariance of β's prior."""
        return self.prior_sd.diag() if given.coefficient_root is None else given.coefficient_root

    def of_learnt(self, given: LinearGaussian) -> Tensor | None:
        """Return the covariance of the effects, and then of the coefficients that learn theirs."""
        effects = self.of_effects(given)
        if not self.learnt:
            return effects
        rows = self.prior_root(given)[self.learnt]
        coefficients = rows @ rows.T
        return coefficients if effects is None else torch.block_diag(effects, coefficients)

    def level(self, unknowns: Tensor) -> Tensor:
        """Of θ [q, columns], [cells, columns]."""
        level = (self.design @ unknowns[self.effects :]).unflatten(0, (self.days, -1))
        return (level.add_(unknowns[: self.effects]) if self.effects else level).flatten(0, 1)

    def totals(self, values: Tensor) -> Tensor:
        """The transpose of `level`."""
        by_station = values.unflatten(0, (self.days, -1)).sum(0)[: self.effects]
        return torch.cat([by_station, self.design.T @ values])

    @torch.no_grad()
    def ranked(
        self,
        given: LinearGaussian,
        candidates: Candidates,
        wanted: Tensor,
        xyz: np.ndarray | None = None,
        numbers: np.ndarray | None = None,
    ) -> Iterator[Patch]:
        """Patches of the stations, or of other places, for what is `wanted` [days, places]."""
        xyz = self.xyz if xyz is None else xyz
        numbers = np.arange(len(xyz)) if numbers is None else numbers
        noise = (given.noise[self.noise_index] / given.scale[:, None].square()).median()
        for patch in patches_of(xyz, numbers, candidates, self.seen):
            if (own := wanted[:, patch.rows]).any():
                patch.rank(patch.table(given), noise, own, self.neighbours)
                yield patch

    @torch.no_grad()
    def conditioned(
        self, given: LinearGaussian, patch: Patch, noise: Tensor, own: Tensor | None
    ) -> Iterator[Conditioned]:
        """`noise` is that of every cell. `own` stands in for that of the last member of a set."""
        table, rows = patch.table(given), patch.own.new_tensor(patch.rows)
        for days, local, sets in patch.each(self.neighbours):
            variances = at(noise, sets.cells).where(sets.present, ABSENT)
            if own is not None:
                variances[:, -1] = own
            scale = at(given.scale, days[:, None] - sets.lags)
            factor = factorised(at(table.flatten(), sets.entries(table)), scale, variances)
            yield Conditioned(days, rows[local].long(), sets, whitening_rows(factor))
