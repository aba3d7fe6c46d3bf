"""Solving with the covariance of all readings, by conjugate gradients.

The neighbours give a sparse U with U'U close to its inverse, so a few steps suffice.
"""

import copy
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from pmtorch.core.batches import Room, batches
from pmtorch.core.errors import InputError
from pmtorch.solvers.neighbours.fields import Field
from pmtorch.solvers.neighbours.patches import Patch
from pmtorch.solvers.neighbours.patterns import Patterns
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.neighbours.unknowns import unknowns_of
from pmtorch.solvers.neighbours.whitening import Whitened, whitened
from pmtorch.solvers.problem import LinearGaussian

MOST_STEPS = 500
PROBES = 24
COPIES_IN_SORTING = 5
# The variance that the other readings leave of a level is at least this share of the usual noise.
LEAST_SHARE = 0.01


class _Rows(NamedTuple):
    """A sparse matrix, by its entries row by row."""

    starts: Tensor  # of each row among the entries, and then their end
    columns: Tensor
    values: Tensor

    @classmethod
    def of(cls, lengths: Tensor, columns: Tensor, values: Tensor) -> Self:
        return cls(pad(lengths.cumsum(0, dtype=columns.dtype), (1, 0)), columns, values)

    def times(self, dense: Tensor) -> Tensor:
        if dense.dtype == torch.float32:  # twice as fast in single precision, and slower in double
            return embedding_bag(
                self.columns,
                dense.contiguous(),
                self.starts,
                mode="sum",
                per_sample_weights=self.values,
                include_last_offset=True,
            )
        shape = len(self.starts) - 1, len(dense)
        with warnings.catch_warnings(action="ignore"):  # that the format is in beta
            matrix = torch.sparse_csr_tensor(
                *self, shape, device=dense.device, check_invariants=False
            )
        return matrix @ dense


def _with_transpose(columns: Tensor, weights: Tensor, width: int) -> tuple[_Rows, _Rows]:
    """Return the matrix whose rows have these `weights` in these `columns`, and its transpose.

    The first overwrites them, so that it takes no more memory.
    """
    ordered, order = columns.sort(1)
    values = weights.gather(1, order)
    present = values != 0
    rows = torch.arange(len(columns), dtype=columns.dtype, device=columns.device)
    rows = rows[:, None].expand_as(columns).masked_select(present)
    columns = columns.view(-1)[: len(rows)].copy_(ordered.masked_select(present))
    weights = weights.view(-1)[: len(rows)].copy_(values.masked_select(present))
    order = columns.argsort(stable=True)
    return (
        _Rows.of(present.sum(1), columns, weights),
        _Rows.of(columns.bincount(minlength=width), rows[order], weights[order]),
    )


class Precision:
    """U'U, for values [cells, columns]. It takes over the arrays of `found`.

    U is held in bands of rows, since a transpose takes several copies to sort.
    """

    def __init__(self, found: Whitened, cells: int) -> None:
        count, width = found.cells.shape
        spans = batches(count, COPIES_IN_SORTING * width, found.cells.device, Room.TABLE)
        self.bands = [_with_transpose(found.cells[x], found.weights[x], cells) for x in spans]
        self.diagonal = found.weights.new_zeros(cells)
        for rows, _ in self.bands:
            self.diagonal.index_add_(0, rows.columns, rows.values.square())

    def to(self, dtype: torch.dtype) -> Self:
        def cast(matrix: _Rows) -> _Rows:
            return matrix._replace(values=matrix.values.to(dtype))

        other = copy.copy(self)
        other.bands = [(cast(rows), cast(columns)) for rows, columns in self.bands]
        other.diagonal = self.diagonal.to(dtype)
        return other

    def times(self, values: Tensor) -> Tensor:
        return reduce(Tensor.add_, (back.times(rows.times(values)) for rows, back in self.bands))


class Solution(NamedTuple):
    """What the readings' columns y say: α = Σ⁻¹y, θ = P⁻¹C'α, and each field's covariance times α.

    θ is carried beside α, since a weak prior would cost it its digits.
    """

    weights: Tensor  # [cells, columns]
    unknowns: Tensor  # [q, columns]
    daily: list[Tensor]  # [days, stations, columns]


class _Progress(NamedTuple):
    """A solution so far, and what it leaves of the readings. The next step overwrites them."""

    solution: Solution
    left: Tensor
    misfit: Tensor  # of each column: about left' Σ⁻¹ left
    unknowns_left: Tensor  # about what θ still lacks


class System:
    """The readings' covariance Σ = Σ₀ + C P⁻¹ C', where C holds the columns of θ, P is its prior
    precision, and Σ₀ adds up the fields and the noise."""

    def __init__(self, readings: Readings, given: LinearGaussian, patches: Iterable[Patch]) -> None:
        self.readings = readings
        self.given = given
        self.noise = readings.noise(given, readings.cells())[:, None] * readings.seen.view(-1, 1)
        found = whitened(readings, given, patches, keep=True)
        self.unknowns = unknowns_of(readings, given, found.gram)
        self.precision = Precision(found, len(self.noise))
        self.probes = self.unknowns.probes(PROBES)

    def to(self, dtype: torch.dtype) -> Self:
        """Return it for values of this precision. θ stays in double precision."""
        other = copy.copy(self)
        other.readings = copy.copy(self.readings)
        other.readings.design = self.readings.design.to(dtype)
        other.noise = self.noise.to(dtype)
        other.precision = self.precision.to(dtype)
        return other

    def by_day(self, values: Tensor) -> Tensor:
        return values.unflatten(0, self.readings.seen.shape)

    def level(self, unknowns: Tensor, daily: Iterable[Tensor] = ()) -> Tensor:
        """Return the level [cells, columns] of θ and of some fields."""
        level = self.readings.level(unknowns.to(self.noise))
        for field in daily:
            self.by_day(level).add_(field)
        return level

    def roughly(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The solution with (U'U)⁻¹ for Σ₀, by Woodbury's identity."""
        pull = self.readings.totals(self.precision.times(values))
        unknowns = self.unknowns.solve(pull.to(self.probes))
        return self.precision.times(self.level(-unknowns).add_(values)), unknowns

    def _steps(self, fields: Sequence[Field], values: Tensor) -> Iterator[_Progress]:
        """Yield the progress before each step, for as long as there is hope."""
        step, turn = self.roughly(values)
        daily = [self.by_day(torch.zeros_like(step)) for _ in fields]
        solution = Solution(torch.zeros_like(step), torch.zeros_like(turn), daily)
        left = values.clone()
        misfit = (left * step).sum(0)
        rough_turn = turn
        for _ in range(MOST_STEPS):
            yield _Progress(solution, left, misfit, rough_turn)
            images = [field.times(self.by_day(step)) for field in fields]
            moved = self.level(turn, images).addcmul_(self.noise, step)
            length = (misfit / (step * moved).sum(0)).where(misfit > 0, 0)
            solution.weights.addcmul_(step, length)
            solution.unknowns.addcmul_(turn, length)
            for total in daily:
                total.addcmul_(images.pop(0), length)
            rough, rough_turn = self.roughly(left.addcmul_(moved, -length))
            last = misfit
            misfit = (left * rough).sum(0)
            kept = (misfit / last).where(last > 0, 0)
            step = rough.addcmul_(step, kept)
            turn = rough_turn.addcmul(turn, kept)
        raise InputError(
            "The neighbours describe this field too poorly to predict with. Raise "
            "model.neighbours, take a rougher kernel, or set model.solver=exact."
        )

    def _is_within(self, squares: Tensor, tolerance: float) -> bool:
        """Say whether each column's sum of `squares` is within `tolerance` for each reading."""
        return not (squares > tolerance**2 * self.readings.count).any()

    def _own_squares(self, left: Tensor) -> Tensor:
        """Sum the squares in units of each reading's own error. The misfit hardly counts an error
        that all readings share, and this does."""
        return self.precision.diagonal @ left.square()

    def solve(self, fields: Sequence[Field], values: Tensor, tolerance: float) -> Solution:
        """It is exact for readings that are off by `tolerance` of their own errors."""
        return next(
            now.solution
            for now in self._steps(fields, values)
            if self._is_within(now.misfit.maximum(self._own_squares(now.left)), tolerance)
        )

    def explained(
        self, fields: Sequence[Field], patterns: Patterns, values: Tensor, tolerance: float
    ) -> tuple[Tensor, list[Tensor]]:
        """Return θ and the fields as `solve` does, in far fewer steps, but not α."""
        for now in self._steps(fields, values):
            if not self._is_within(now.misfit, tolerance):
                continue
            left = now.left - self.level(now.unknowns_left)
            shares = patterns.smoothed(self.by_day(left))
            for share in shares:
                self.by_day(left).sub_(share)
            if self._is_within(self._own_squares(left), tolerance):
                break
        daily = [own.add_(share) for own, share in zip(now.solution.daily, shares, strict=True)]
        return now.solution.unknowns + now.unknowns_left, daily

    def at_readings(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The level's mean and variance [days, stations] where there is a reading, given α."""
        readings, noise, own = self.readings, self.noise[:, 0], self.precision.diagonal.clone()
        for span in batches(self.probes.shape[1], len(own), own.device):
            own -= self.precision.times(readings.level(self.probes[:, span])).square_().sum(1)
        usual = self.given.noise[readings.noise_index].expand_as(readings.seen).flatten()
        variance = (noise * (1 - noise * own)).maximum(LEAST_SHARE * usual.minimum(noise))
        return self.by_day(readings.response - noise * weights[:, 0]), self.by_day(variance)
