"""The solver for sums with a daily field. Its cost is linear in the days."""

from typing import Any

from torch import Tensor
from torch.nn.functional import pad

from pmtorch.core.memory import require_memory
from pmtorch.solvers.banded.elimination import Parameters, log_marginal
from pmtorch.solvers.banded.readings import Readings
from pmtorch.solvers.banded.smoother import Smoother
from pmtorch.solvers.banded.tridiagonal import stretch_length
from pmtorch.solvers.base import Covariances, Observations, Solver
from pmtorch.solvers.linalg import cholesky, diagonal, identity, solve_lower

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


class BandedSolver(Solver):
    """`interpolation` [stations, m] carries the field from its anchors, if not the stations."""

    def __init__(
        self, observed: Observations, order: int, lasting: bool, interpolation: Tensor | None
    ) -> None:
        self.interpolation = interpolation
        self._estimate_cost(observed, order, lasting)
        self.readings = Readings(observed, order, lasting)
        self.prior_sd = observed.tensor(observed.prior_sd)
        self.group = observed.tensor(observed.group).long()

    def _estimate_cost(self, observed: Observations, order: int, lasting: bool) -> None:
        """A fit that the memory cannot hold is refused."""
        days, stations, terms = observed.design.shape
        anchors = stations if self.interpolation is None else self.interpolation.shape[1]
        blocks, size, columns = -(-days // order), order * anchors, terms + 1 + stations * lasting
        per_block = size * (size + columns)
        self.flops = banded_flops(days, order, anchors, columns)

        stretch = stretch_length(blocks, per_block)
        working = WORKING_COPIES * (size**2 + columns**2 + stations * anchors)
        self.bytes_per_density = 8 * ((stretch + blocks // stretch) * per_block + working)
        tables = 8 * days * stations * (COPIES_OF_DESIGN * terms + TABLE_NUMBERS)
        task = f"A fit of {stations:,} stations over {days:,} days"
        needed = PROGRAM_BYTES + self.bytes_per_density + tables
        require_memory(needed, observed.device, task, REMEDY)

    def parameters(self, given: Covariances) -> Parameters:
        """A single value becomes a batch of one."""
        assert given.daily is not None
        precision, log_determinant = self.prior_sd.pow(-2).diag(), -2 * self.prior_sd.log().sum()
        if given.lasting is not None:
            root = cholesky(given.lasting)
            whitening = solve_lower(root, identity(root.shape[-1], root))
            precision = _block_diagonal(whitening.mT @ whitening, precision)
            log_determinant = log_determinant - 2 * diagonal(root).log().sum(-1)
        factor = cholesky(given.daily)
        factor = factor if self.interpolation is None else self.interpolation @ factor
        noise = given.noise[..., self.group]
        parts: tuple[Any, ...] = (
            factor,
            given.pacf,
            given.scale,
            noise,
            precision,
            log_determinant,
            given.shift,
        )
        batch, ranks = given.noise.shape[:-1].numel(), (2, 1, 1, 1, 2, 0, 2)
        pairs = [
            (x, x.shape[x.ndim - n :]) for x, n in zip(parts, ranks, strict=True) if x is not None
        ]
        return Parameters(*(x.expand(batch, *shape) for x, shape in pairs))

    def log_marginal(self, given: Covariances) -> Tensor:
        return log_marginal(self.readings, self.parameters(given)).view(given.noise.shape[:-1])

    def posterior(self, given: Covariances) -> Smoother:
        return Smoother(self.readings, self.parameters(given), given)


def _block_diagonal(first: Tensor, second: Tensor) -> Tensor:
    n, k = first.shape[-1], second.shape[-1]
    return pad(first, (0, k, 0, k)) + pad(second, (n, 0, n, 0))
