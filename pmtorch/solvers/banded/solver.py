"""The solver for sums with a daily field. Its cost is linear in the days."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.batches import BYTES_PER_NUMBER, batch_size, is_accelerator
from pmtorch.core.memory import require_memory
from pmtorch.solvers.banded.elimination import Parameters, log_marginal
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.banded.rolling import Later, rolling_forecasts
from pmtorch.solvers.banded.smoother import Smoother
from pmtorch.solvers.banded.smoothing import Smoothing
from pmtorch.solvers.banded.tridiagonal import can_reduce_at_once, stretch_length
from pmtorch.solvers.base import Posterior, Solver, WorkingValues
from pmtorch.solvers.linalg import cholesky, diagonal, identity, solve_lower
from pmtorch.solvers.matrices import Matrices
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets

# Small products take as long as this much more arithmetic, for each number.
FLOPS_PER_NUMBER = 300
PROGRAM_BYTES = 6e8
WORKING_COPIES = 24
# Copies of the design, and the support points' tables, for each station and day.
COPIES_OF_DESIGN = 5
TABLE_NUMBERS = 250
REMEDY = (
    "Set model.solver=neighbours. Or narrow data.start and data.end, lower model.ar, or go through "
    "a mesh with fewer vertices than stations: model=spde with a longer model.mesh.inner_edge."
)


def banded_flops(days: int, order: int, anchors: int, columns: int) -> float:
    """Of one density. `columns` counts the coefficients, the lasting effects and the response."""
    size = order * anchors
    arithmetic = size**3 + 2 * size**2 * columns + size * columns**2
    return -(-days // order) * (arithmetic + FLOPS_PER_NUMBER * size * (size + columns))


def fills_accelerator(
    days: int, order: int, anchors: int, columns: int, device: torch.device
) -> bool:
    """Return whether `device` is an accelerator that can take all the days of a density at once."""
    numbers = days * anchors * (order * anchors + columns)
    return is_accelerator(device) and can_reduce_at_once(numbers, device)


class BandedSolver(Solver):
    """`interpolation` [stations, m] carries the field from its anchors, if not the stations."""

    def __init__(
        self, observed: Observations, order: int, lasting: bool, interpolation: Tensor | None
    ) -> None:
        self.observed = observed
        self.interpolation = interpolation
        self._estimate_cost(observed, order, lasting)
        self.readings = Readings(observed, order, lasting)
        self.prior_sd = observed.tensor(observed.prior_sd)
        self.group = observed.tensor(observed.group).long()

    def on(self, observed: Observations) -> Self:
        lasting = bool(self.readings.effects)
        return type(self)(observed, self.readings.order, lasting, self.interpolation)

    def _estimate_cost(self, observed: Observations, order: int, lasting: bool) -> None:
        """A fit that the memory cannot hold is refused."""
        days, stations, terms = observed.design.shape
        anchors = stations if self.interpolation is None else self.interpolation.shape[1]
        blocks, size, columns = -(-days // order), order * anchors, terms + 1 + stations * lasting
        per_block = size * (size + columns)
        self.flops = banded_flops(days, order, anchors, columns)

        stretch = stretch_length(blocks, per_block, observed.device)
        working = WORKING_COPIES * (size**2 + columns**2 + stations * anchors)
        self.bytes_per_density = 8 * ((stretch + blocks // stretch) * per_block + working)
        numbers = self.bytes_per_density / BYTES_PER_NUMBER
        self.posteriors_at_once = batch_size(numbers, observed.device)
        tables = 8 * days * stations * (COPIES_OF_DESIGN * terms + TABLE_NUMBERS)
        task = f"A fit of {stations:,} stations over {days:,} days"
        needed = PROGRAM_BYTES + self.bytes_per_density + tables
        require_memory(needed, observed.device, task, REMEDY)

    def _parameters(self, given: LinearGaussian, matrices: Matrices) -> Parameters:
        """A single value becomes a batch of one."""
        assert matrices.daily is not None
        if given.coefficient_root is None:
            precision = self.prior_sd.pow(-2).diag()
            log_determinant = -2 * self.prior_sd.log().sum()
        else:
            precision, log_determinant = _inverted(given.coefficient_root)
        if matrices.lasting is not None:
            of_effects, their_determinant = _inverted(cholesky(matrices.lasting))
            precision = _block_diagonal(of_effects, precision)
            log_determinant = log_determinant + their_determinant
        factor = cholesky(matrices.daily)
        if self.interpolation is not None:
            factor = self.interpolation @ factor
        noise = matrices.noise.unflatten(-1, (-1, self.observed.groups))[..., self.group]
        with_ranks: list[tuple[Any, int]] = [
            (factor, 2),
            (given.daily[0].pacf, 1),
            (given.scale, 1),
            (noise, 2),
            (precision, 2),
            (log_determinant, 0),
        ]
        if matrices.shift is not None:
            with_ranks.append((matrices.shift, 2))
        batch = matrices.noise.shape[:-1].numel()
        return Parameters(*(x.expand(batch, *x.shape[x.ndim - rank :]) for x, rank in with_ranks))

    def log_marginal(self, given: LinearGaussian) -> Tensor:
        matrices = Matrices.of(given, self.observed)
        value = log_marginal(self.readings, self._parameters(given, matrices))
        return matrices.adjusted(value.view(matrices.noise.shape[:-1]))

    def posterior(self, given: LinearGaussian) -> Posterior:
        return self.posteriors([given])[0]

    def posteriors(self, givens: Sequence[LinearGaussian]) -> list[Posterior]:
        matrices = [Matrices.of(given, self.observed) for given in givens]
        each = map(self._parameters, givens, matrices)
        fields = (values for values in zip(*each, strict=True) if values[0] is not None)
        smoothing = Smoothing(self.readings, Parameters(*map(torch.cat, fields)))
        return [Smoother(smoothing, number, own) for number, own in enumerate(matrices)]

    def rolling(
        self,
        fitted: Callable[[], Posterior],
        longer: Self,
        stations: Targets,
        working: WorkingValues | None,
        horizon: int,
    ) -> tuple[Tensor, Tensor]:
        """The coefficients and the lasting effects go on learning from the later days."""
        whole = longer.observed
        days = slice(len(self.group), None)
        matrices = Matrices.of(stations.given, whole)
        weight = whole.tensor(whole.weight[days])
        noise = matrices.noise[whole.noise_index()[days]] / weight.where(weight > 0, 1)
        later = Later(stations.design[days], whole.tensor(whole.response[days]), noise, working)
        parameters = longer._parameters(stations.given, matrices)
        return rolling_forecasts(self.readings, parameters, later, horizon)


def _inverted(root: Tensor) -> tuple[Tensor, Tensor]:
    """Return the precision of a covariance with this lower factor, and its log determinant."""
    whitening = solve_lower(root, identity(root.shape[-1], root))
    return whitening.mT @ whitening, -2 * diagonal(root).log().sum(-1)


def _block_diagonal(first: Tensor, second: Tensor) -> Tensor:
    n, k = first.shape[-1], second.shape[-1]
    return pad(first, (0, k, 0, k)) + pad(second, (n, 0, n, 0))
