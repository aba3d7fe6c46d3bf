"""Solving with the covariance of all readings, by conjugate gradients.

The neighbours give a sparse U with U'U close to its inverse, so a few steps suffice.
"""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property

import torch
from scipy import sparse
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.solvers.neighbours.fields import Field
from pmtorch.solvers.neighbours.patches import Patch
from pmtorch.solvers.neighbours.readings import Readings
from pmtorch.solvers.neighbours.unknowns import unknowns_of
from pmtorch.solvers.neighbours.whitening import Whitened, whitened
from pmtorch.solvers.problem import LinearGaussian

MOST_STEPS = 500
PROBES = 24
NUMBERS_AT_ONCE = 2_000_000
# The variance that the other readings leave of a level is at least this share of the usual noise.
LEAST_SHARE = 0.01


def _on_device(matrix: sparse.csr_array, device: torch.device) -> Tensor:
    starts, columns, values = map(torch.from_numpy, (matrix.indptr, matrix.indices, matrix.data))
    with warnings.catch_warnings(action="ignore"):  # that the format is in beta
        return torch.sparse_csr_tensor(
            starts, columns, values, matrix.shape, device=device, check_invariants=False
        )


class Precision:
    """U'U, for values [cells, columns]. It takes over the arrays of `found`."""

    def __init__(self, found: Whitened, cells: int) -> None:
        count, width = found.cells.shape
        starts = torch.arange(count + 1, dtype=torch.int32, device=found.cells.device) * width
        arrays = (x.flatten().cpu().numpy() for x in (found.weights, found.cells, starts))
        rows = sparse.csr_array(tuple(arrays), (count, cells))
        rows.eliminate_zeros()
        rows.sort_indices()
        device = found.weights.device
        self.rows, self.columns = _on_device(rows, device), _on_device(rows.T.tocsr(), device)

    def times(self, values: Tensor) -> Tensor:
        return self.columns @ (self.rows @ values)

    @cached_property
    def diagonal(self) -> Tensor:
        total = self.rows.values().new_zeros(self.rows.shape[1])
        pieces = (x.split(1_000_000) for x in (self.rows.col_indices(), self.rows.values()))
        for cells, weights in zip(*pieces, strict=True):
            total.index_add_(0, cells, weights.square())
        return total


class System:
    """The readings' covariance Σ = Σ₀ + C P⁻¹ C', where C holds the columns of θ, P is its prior
    precision, and Σ₀ adds up the fields and the noise."""

    def __init__(self, readings: Readings, given: LinearGaussian, patches: Iterable[Patch]) -> None:
        self.readings, self.given = readings, given
        self.noise = readings.noise(given, readings.cells())[:, None] * readings.seen.view(-1, 1)
        found = whitened(readings, given, patches, keep=True)
        self.unknowns = unknowns_of(readings, given, found.gram)
        self.precision = Precision(found, len(self.noise))
        self.probes = self.unknowns.probes(PROBES)

    def by_day(self, values: Tensor) -> Tensor:
        return values.unflatten(0, self.readings.seen.shape)

    def _times(self, fields: Sequence[Field], weights: Tensor, unknowns: Tensor) -> Tensor:
        total = self.readings.level(unknowns).addcmul_(self.noise, weights)
        for field in fields:
            self.by_day(total).add_(field.times(self.by_day(weights)))
        return total

    def roughly(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The solution with (U'U)⁻¹ for Σ₀, by Woodbury's identity."""
        pull = self.readings.totals(self.precision.times(values))
        unknowns = self.unknowns.solve(pull)
        return self.precision.times(values - self.readings.level(unknowns)), unknowns

    def solve(
        self, fields: Sequence[Field], values: Tensor, tolerance: float
    ) -> tuple[Tensor, Tensor]:
        """α = Σ⁻¹ `values`, and θ = P⁻¹C'α, carried beside it since a weak prior would cost it
        its digits. They are exact for readings that are off by `tolerance` of their own errors."""
        step, turn = self.roughly(values)
        weights, unknowns, left = torch.zeros_like(step), torch.zeros_like(turn), values.clone()
        misfit = (left * step).sum(0)
        own, enough = self.precision.diagonal, tolerance**2 * self.readings.count
        for _ in range(MOST_STEPS):
            # Not by `misfit` alone, which hardly counts an error that all readings share.
            if not (misfit.maximum(own @ left.square()) > enough).any():
                return weights, unknowns
            moved = self._times(fields, step, turn)
            length = (misfit / (step * moved).sum(0)).where(misfit > 0, 0)
            weights.addcmul_(step, length)
            unknowns.addcmul_(turn, length)
            rough, rough_turn = self.roughly(left.addcmul_(moved, -length))
            last, misfit = misfit, (left * rough).sum(0)
            kept = (misfit / last).where(last > 0, 0)
            step, turn = rough.addcmul_(step, kept), rough_turn.addcmul_(turn, kept)
        raise InputError(
            "The neighbours describe this field too poorly to predict with. Raise "
            "model.neighbours, take a rougher kernel, or set model.solver=exact."
        )

    def at_readings(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The level's mean and variance [days, stations] where there is a reading, given α."""
        readings, noise, own = self.readings, self.noise[:, 0], self.precision.diagonal.clone()
        for some in self.probes.split(max(1, NUMBERS_AT_ONCE // len(own)), 1):
            own -= self.precision.times(readings.level(some)).square_().sum(1)
        usual = self.given.noise[readings.noise_index].expand_as(readings.seen).flatten()
        variance = (noise * (1 - noise * own)).maximum(LEAST_SHARE * usual.minimum(noise))
        return self.by_day(readings.response - noise * weights[:, 0]), self.by_day(variance)
