"""Some readings with their neighbours: their log density given θ, and its gradient."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.neighbours.patches import (
    ABSENT,
    Patch,
    Sets,
    at,
    factorised,
    whitening_rows,
)
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.neighbours.whitening import with_slope
from pmtorch.solvers.problem import Adjustment, LinearGaussian


class _Cells(NamedTuple):
    """What the hyperparameters make of the cells that a sample uses."""

    residual: Tensor
    scale: Tensor
    noise: Tensor
    extra: Tensor  # added to a reading's log density


class Chosen(NamedTuple):
    """Some of a patch's readings."""

    patch: Patch
    members: Tensor  # their days and rows [n, 2]
    counts: Tensor  # how many readings each stands for


class Sample:
    """`levels` [cells, columns] holds the level at θ's posterior mean, and then at the probes of
    its covariance."""

    def __init__(self, readings: Readings, chosen: Sequence[Chosen], levels: Tensor) -> None:
        self.readings, self.chosen = readings, chosen
        self.counts = torch.cat([some.counts for some in chosen])
        sets = [patch.sets(x[:, 0], x[:, 1], readings.neighbours) for patch, x, _ in chosen]
        used = torch.zeros_like(readings.seen).flatten()
        for each in sets:
            used[each.cells] = True
        self.cells, position = used.nonzero()[:, 0], used.cumsum(0, dtype=torch.int32) - 1
        self.sets = [each._replace(cells=at(position, each.cells)) for each in sets]
        self.levels = levels[self.cells]

    def _at(self, given: LinearGaussian) -> _Cells:
        readings, cells = self.readings, self.cells
        residual = readings.response[cells] - self.levels[:, 0]
        shift, extra = given.adjustment(cells) if given.adjustment else Adjustment()
        if shift is not None:
            residual = residual + shift
        if extra is None:
            extra = torch.zeros_like(residual)
        scale = given.scale[cells // readings.stations]
        return _Cells(residual, scale, readings.noise(given, cells), extra)

    @cached_property
    def _together(self) -> tuple[Sets, Tensor, Tensor]:
        """All the sets, with each pair's place in a matrix of the stations, and its lag."""
        stations, width = self.readings.stations, max(sets.cells.shape[1] for sets in self.sets)
        padded = ([pad(x, (width - x.shape[1], 0)) for x in sets] for sets in self.sets)
        sets = Sets(*map(torch.cat, zip(*padded, strict=True)))
        station = (at(self.cells, sets.cells) % stations).int()
        pairs = (station * stations)[:, :, None] + station[:, None]
        return sets, pairs, (sets.lags[:, :, None] - sets.lags[:, None]).abs()

    @torch.no_grad()
    def innovations(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        """Each reading's standardised error z, and the a of its log density −z²/2 − a, both
        times the root of its count. They are for a small sample, which repays no patch's table."""
        cells, (sets, pairs, lags) = self._at(given), self._together
        daily, longest = cells.noise.new_zeros(pairs.shape), int(sets.lags.max()) + 1
        for process in given.daily:
            in_space = process.space.among_anchors().flatten()
            daily.addcmul_(at(in_space, pairs), at(process.correlations(longest), lags))
        residual, scale, noise = (at(x, sets.cells) for x in cells[:3])
        weights = whitening_rows(factorised(daily, scale, noise.where(sets.present, ABSENT)))
        log_sds = -weights[:, -1].log() - cells.extra[sets.cells[:, -1]]
        return (weights * residual).sum(1) * self.counts.sqrt(), log_sds * self.counts.sqrt()

    def log_likelihood(self, given: LinearGaussian) -> Tensor:
        """Averaged over θ's posterior, so that by Fisher's identity its gradient is that of the
        marginal likelihood."""
        cells = self._at(given)
        slopes = _Cells(*map(torch.zeros_like, cells))
        columns = torch.cat([cells.residual.detach()[:, None], self.levels[:, 1:]], 1)
        value, linear = -self.counts.sum() * math.log(2 * math.pi) / 2, []
        given = self.readings.held(given) if len(self.chosen) > 1 else given
        for (patch, _, counts), sets in zip(self.chosen, self.sets, strict=True):
            table = patch.table(given)
            step = patch.sets_at_once(sets.cells.shape[1])
            own = torch.zeros_like(table)
            for some, *piece in zip(*(x.split(step) for x in (counts, *sets)), strict=True):
                value += _accumulate(table, Sets(*piece), some, cells, columns, own, slopes)
            linear.append((table * own).sum())
        linear += [x @ slope for x, slope in zip(cells, slopes, strict=True)]
        return with_slope(value, torch.stack(linear).sum())


@torch.no_grad()
def _accumulate(
    table: Tensor,
    sets: Sets,
    counts: Tensor,
    cells: _Cells,
    columns: Tensor,
    own: Tensor,
    slopes: _Cells,
) -> Tensor:
    """The sets' log density. Its slopes are added to `own`, for the table, and to `slopes`.

    With u the whitening row and z = u'r, the slope in a set's covariance K is uh', where
    h = z K⁻¹r − (z² + 1) u/2. So nothing is differentiated through a factorisation.
    """
    scale, noise = at(cells.scale, sets.cells), at(cells.noise, sets.cells)
    daily = at(table.flatten(), entries := sets.entries(table))
    factor = factorised(daily, scale, noise.where(sets.present, ABSENT))
    u, residuals = whitening_rows(factor), at(columns, sets.cells)
    z = u[:, None] @ residuals
    square = z.square().sum(2)
    half = torch.linalg.solve_triangular(factor, residuals @ z.mT, upper=False)
    h = torch.linalg.solve_triangular(factor.mT, half, upper=True)[..., 0] - (square + 1) * u / 2
    densities = u[:, -1].log() - square[:, 0] / 2 + cells.extra[sets.cells[:, -1]]
    u *= counts[:, None]

    both, index = torch.stack([u, h], 1), sets.cells.flatten()
    scaled = both * scale[:, None]
    slopes.scale.index_add_(0, index, ((scaled @ daily) * both.flip(1)).sum(1).flatten())
    slopes.noise.index_add_(0, index, (u * h).flatten())
    slopes.residual.index_add_(0, index, (-z[:, :, 0] * u).flatten())
    slopes.extra.index_add_(0, sets.cells[:, -1], counts)
    outer = scaled[:, 0, :, None] * scaled[:, 1, None]
    own.view(-1).index_add_(0, entries.flatten(), outer.flatten())
    return densities @ counts
