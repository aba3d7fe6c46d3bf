"""The solver for one day: y ~ N(Xβ, V), with a dense V and a flat prior on β."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.solvers.base import Factors, Posterior, Solver
from pmtorch.solvers.linalg import (
    Loadings,
    Quadratic,
    cholesky,
    diagonal,
    solve_lower,
    standard_normal,
)
from pmtorch.solvers.matrices import Matrices
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets

# A reading is all that is known of some coefficient when this little of its precision is left.
LEAST_PRECISION_LEFT = 1e-9
PLACES_IN_CACHE = 256


class _Whitened(torch.autograd.Function):
    """log |V| and Z'V⁻¹Z. Their gradient takes one inverse, where autograd takes five solves."""

    @staticmethod
    def forward(ctx: Any, covariance: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
        factor = cholesky(covariance)
        white = solve_lower(factor, columns)
        ctx.save_for_backward(factor, white)
        return 2 * diagonal(factor).log().sum(-1), white.mT @ white

    @staticmethod
    def backward(ctx: Any, of_determinant: Tensor, of_gram: Tensor) -> tuple[Tensor, None]:
        factor, white = ctx.saved_tensors
        solved = torch.linalg.solve_triangular(factor.mT, white, upper=True)
        precision = torch.cholesky_inverse(factor)
        return of_determinant[..., None, None] * precision - solved @ of_gram @ solved.mT, None


class Gls(NamedTuple):
    """Generalised least squares. A `scale` multiplies the V that it was given."""

    size: int
    log_determinant: Tensor
    coefficients: Quadratic

    @classmethod
    def of(cls, covariance: Tensor, design: Tensor, response: Tensor) -> Self:
        columns = torch.cat([design, response[:, None]], 1)
        log_determinant, gram = _Whitened.apply(covariance, columns)
        return cls(len(response), log_determinant, Quadratic(cholesky(gram)))

    def _freedom(self, restricted: bool) -> int:
        return self.size - restricted * (self.coefficients.factor.shape[-1] - 1)

    def best_scale(self, restricted: bool) -> Tensor:
        return self.coefficients.factor[..., -1, -1].square() / self._freedom(restricted)

    def log_likelihood(self, scale: Tensor, restricted: bool) -> Tensor:
        """With β at its best, or integrated out if `restricted`."""
        each = (2 * math.pi * scale).log() + self.best_scale(restricted) / scale
        spent = restricted * diagonal(self.coefficients.factor)[..., :-1].log().sum(-1)
        return -(self._freedom(restricted) * each + self.log_determinant) / 2 - spent


class DenseSolver(Solver):
    # Less than other solvers add: nothing else stands between a nugget of zero and interpolation.
    jitter = 1e-10

    def __init__(self, observed: Observations, known_trend: bool = False) -> None:
        """With `known_trend`, predictions take the estimate of β as exact, as in simple kriging."""
        self.observed = observed
        self.known_trend = known_trend
        seen, tensor = np.flatnonzero(observed.weight[0]), observed.tensor
        if observed.precision is not None:
            raise InputError('No solver takes censored readings with prior="flat". Leave it out.')
        self.stations = observed.weight.shape[1]
        self.seen = slice(None) if len(seen) == self.stations else seen.tolist()
        self.design, self.response = (tensor(x[0, seen]) for x in observed[:2])
        self.noise_index = observed.noise_index()[0].expand(self.stations)[self.seen]
        self.unit_noise = tensor(1 / observed.weight[0, seen]).diag()
        self.flops, self.bytes_per_density = float(len(seen)) ** 3, 60.0 * len(seen) ** 2

    def on(self, observed: Observations) -> Self:
        return type(self)(observed, self.known_trend)

    def covariance(self, given: LinearGaussian) -> Tensor:
        matrices = Matrices.of(given, self.observed)
        noise = matrices.noise[..., self.noise_index, None]
        if matrices.lasting is None:
            return noise * self.unit_noise
        return matrices.lasting[..., self.seen, :][..., self.seen].addcmul(noise, self.unit_noise)

    def gls(self, given: LinearGaussian) -> Gls:
        return Gls.of(self.covariance(given), self.design, self.response)

    def log_marginal(self, given: LinearGaussian) -> Tensor:
        if given.adjustment:
            raise InputError(
                'No solver takes a learned transform, mean or likelihood with prior="flat". '
                "Leave one of them out."
            )
        gls = self.gls(given)
        return gls.log_likelihood(torch.ones_like(gls.log_determinant), restricted=True)

    def posterior(self, given: LinearGaussian) -> "Kriger":
        return Kriger(self, given)

    def draw(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        beta = self.gls(given).coefficients.draw(1)[..., 0, :]
        return beta, beta[..., :0]

    def leave_one_out(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        """This holds even with no nugget. β is estimated without the reading too."""
        whole, left = self.posterior(given).precisions()
        informed = diagonal(left) > LEAST_PRECISION_LEFT * diagonal(whole)
        variance = diagonal(left).where(informed, torch.nan).reciprocal()
        both = variance.new_full((2, self.stations), torch.nan)
        both[:, self.seen] = torch.stack(
            [self.response - left @ self.response * variance, variance]
        )
        return both[:1], both[1:]


class Kriger(Posterior):
    """Universal kriging: the best linear predictor from one day's readings, and its error."""

    def __init__(self, solver: DenseSolver, given: LinearGaussian) -> None:
        self.solver = solver
        self.noise = given.noise
        self.lasting = given.lasting
        self._drawn: tuple[Tensor, Tensor, Tensor] | None = None
        self.factor = cholesky(solver.covariance(given))
        white = solve_lower(self.factor, torch.cat([solver.design, solver.response[:, None]], 1))
        self.unknowns = Quadratic(cholesky(white.T @ white))
        self.beta, self.beta_root = self.unknowns.mean, self.unknowns.root
        # The whitened design, and then the whitened residuals.
        self.white = torch.cat(
            [white[:, :-1], (white[:, -1] - white[:, :-1] @ self.beta)[:, None]], 1
        )

    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        design, blocks = places.design[0], []
        for first in range(0, len(design), PLACES_IN_CACHE):
            cross, variance = self._with_stations(places, slice(first, first + PLACES_IN_CACHE))
            weights, remainder = Loadings.kriged(self.factor, cross[:, self.solver.seen], variance)
            blocks.append((weights @ self.white, remainder))
        kriged, variance = map(torch.cat, zip(*blocks, strict=True))
        if not self.solver.known_trend:
            variance += ((design - kriged[:, :-1]) @ self.beta_root).square().sum(1)
        return (design @ self.beta + kriged[:, -1])[None], variance[None]

    def _with_stations(self, places: Targets, rows: slice) -> tuple[Tensor, Tensor]:
        if lasting := places.given.lasting:
            return lasting.space.with_anchors(rows)
        cross = self.factor.new_zeros(len(places.stations[rows]), self.solver.stations)
        return cross, cross[:, 0]

    def _draws(self, count: int) -> tuple[Tensor, Tensor, Tensor]:
        """Return β, the normals that give the field at the stations, and their factor.

        By Matheron's rule, a draw from the prior is corrected by its own simulated readings.
        """
        solver = self.solver
        beta = self.beta.expand(count, -1) if solver.known_trend else self.unknowns.draw(count)
        root = self.factor.new_zeros(solver.stations, 0)
        if self.lasting:
            root = cholesky(self.lasting.space.among_anchors())
        prior = standard_normal((count, root.shape[1]), root)
        misfit = solver.response - beta @ solver.design.T - prior @ root[solver.seen].T
        noise = self.noise[solver.noise_index] * diagonal(solver.unit_noise)
        misfit -= noise.sqrt() * torch.randn_like(misfit)
        return beta, prior + torch.cholesky_solve(misfit.T, self.factor).T @ root[solver.seen], root

    def factors(self, places: Targets, count: int) -> Factors:
        if self._drawn is None or len(self._drawn[0]) != count:
            self._drawn = self._draws(count)
        beta, white, root = self._drawn
        if not self.lasting:
            nothing = beta.new_zeros(count, len(places.stations))
            return Factors(beta, nothing, nothing[0])
        weights, remainder = places.loadings(places.given.lasting, root, root)
        return Factors(beta, white @ weights.T, remainder)

    def precisions(self) -> tuple[Tensor, Tensor]:
        """V⁻¹, and what is left of it once β is estimated."""
        whole = torch.cholesky_inverse(self.factor)
        spent = whole @ self.solver.design @ self.beta_root
        return whole, whole - spent @ spent.T

    def information(self, slopes: list[Tensor], restricted: bool) -> Tensor:
        """Fisher's, about parameters by which V has the derivatives `slopes`."""
        precision = self.precisions()[restricted]
        products = [precision @ slope for slope in slopes]
        return torch.stack([torch.stack([(a * b.T).sum() / 2 for a in products]) for b in products])
