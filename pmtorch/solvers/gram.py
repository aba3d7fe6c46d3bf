"""The solver for sums in which nothing latent varies in time: y = Xβ + w_station + noise.

It keeps one Gram matrix for each group of days, so no cost here grows with the days.
"""

import math
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.base import Factors, Posterior, Solver
from pmtorch.solvers.linalg import (
    Quadratic,
    cholesky,
    diagonal,
    identity,
    solve_lower,
    with_response_moved,
)
from pmtorch.solvers.matrices import Matrices
from pmtorch.solvers.problem import LinearGaussian, Observations, Targets
from pmtorch.solvers.stationwise import Levels


class GramSolver(Solver):
    """Below, v = (β whitened by its prior, −1)."""

    def __init__(self, observed: Observations) -> None:
        stations, self.terms = observed.design.shape[1:]
        columns = np.dstack([observed.prior_sd * observed.design, np.nan_to_num(observed.response)])
        members = np.arange(observed.groups)[:, None] == observed.group

        def by_group(strata: list[np.ndarray]) -> Tensor:
            sums = [members @ daily.reshape(len(daily), -1) for daily in strata]
            return observed.tensor(np.concatenate(sums))

        weights = observed.weights_by_stratum()
        weighted = [columns * weight[..., None] for weight in weights]
        grams = [each.mT @ columns for each in weighted]
        self.prior_sd = observed.tensor(observed.prior_sd)
        self.log_weight = observed.log_weight
        self.noise_index = observed.noise_index()
        self.counts = by_group([(weight > 0).sum(1) for weight in weights])[:, 0]
        # Each station's weight and its sums of [X, y], and the Gram matrix of [X, y].
        self.sums = [by_group(weights), by_group(weighted), by_group(grams)]
        self.fixed: GramSolver | None = None  # of readings with a precision of their own
        if observed.precision is not None:
            own = observed._replace(weight=observed.precision, precision=None, strata=None)
            self.fixed = GramSolver(own._replace(group=0 * observed.group, groups=1))
        self.observed = observed
        self.weighted = sum(weighted[1:], weighted[0])
        size = self.terms + stations
        self.flops = 5.0 * size**3
        self.bytes_per_density = 100.0 * size**2

    def on(self, observed: Observations) -> Self:
        return type(self)(observed)

    def prior_root(self, given: LinearGaussian) -> Tensor:
        """Return the lower factor of the covariance of β's prior."""
        return self.prior_sd.diag() if given.coefficient_root is None else given.coefficient_root

    def totals(self, given: LinearGaussian, matrices: Matrices) -> tuple[Tensor, Tensor, Tensor]:
        """Return `sums` over all readings, each by its precision, as they multiply v."""
        weight, sums, whole = self._weighted_sums(matrices.noise, matrices.shift)
        if self.fixed:
            own = self.fixed._weighted_sums(matrices.noise.new_ones(1), matrices.shift)
            weight, sums, whole = map(torch.add, (weight, sums, whole), own)
        if given.coefficient_root is None:
            return weight, sums, whole
        relative = pad(given.coefficient_root / self.prior_sd[:, None], (0, 1, 0, 1))
        relative = relative + pad(relative.new_ones(1, 1), (self.terms, 0, self.terms, 0))
        return weight, sums @ relative, relative.mT @ whole @ relative

    def _weighted_sums(self, noise: Tensor, shift: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        precision, size = noise.reciprocal(), self.terms + 1
        weight, sums, whole = (precision @ part for part in self.sums)
        sums, whole = sums.unflatten(-1, (-1, size)), whole.unflatten(-1, (size, size))
        if shift is None:
            return weight, sums, whole
        scaled = precision[..., self.noise_index] * shift
        moved = scaled * self.observed.tensor(self.observed.weight)
        row = scaled.flatten(-2) @ self.observed.tensor(self.weighted).flatten(0, 1)
        sums = sums + pad(moved.sum(-2)[..., None], (self.terms, 0))
        return weight, sums, with_response_moved(whole, row, (moved * shift).sum((-2, -1)))

    def log_normaliser(self, noise: Tensor) -> Tensor:
        """Return the readings' log density where every residual is zero."""
        return (self.log_weight - (2 * math.pi * noise).log() @ self.counts) / 2

    def _levels(self, given: LinearGaussian, matrices: Matrices) -> tuple[Levels, Tensor]:
        """Return them with w's covariance, which is 0 × 0 if there is no w."""
        covariance = given.noise.new_zeros(0, 0) if matrices.lasting is None else matrices.lasting
        stations = covariance.shape[-1]
        weight, sums, whole = self.totals(given, matrices)
        root = weight[..., :stations].clamp(min=1e-200).sqrt()
        rows = sums[..., :stations, :] / root[..., None]
        return Levels(root, rows, (whole - rows.mT @ rows)[..., None, :, :]), covariance

    def log_marginal(self, given: LinearGaussian) -> Tensor:
        """Where the response and β's prior stay put, its gradient is in closed form.

        That is cheaper than a pass back through the factorisations.
        """
        matrices = Matrices.of(given, self.observed)
        noise = matrices.noise
        moves = matrices.shift is not None or given.coefficient_root is not None
        with torch.set_grad_enabled(moves and torch.is_grad_enabled()):
            levels, covariance = self._levels(given, matrices)
            factor = levels.factor(covariance)
            common = levels.common(factor)
            value = common.log_integral - diagonal(factor).log().sum(-1)
            value += self.log_normaliser(noise)
        value = matrices.adjusted(value)
        if moves or not torch.is_grad_enabled():
            return value
        with torch.no_grad():
            squares, slope = self._expectations(levels, factor, common)
            by_noise = (squares / noise - self.counts) / noise
        linear = (noise * by_noise).sum(-1) + (covariance * slope).sum((-2, -1))
        return value.add(linear - linear.detach(), alpha=0.5)

    def _expectations(
        self, levels: Levels, factor: Tensor, common: Quadratic
    ) -> tuple[Tensor, Tensor]:
        """Each group's expected sum of squared residuals, and twice the slope in w's covariance."""
        # Its columns' outer products add up to E(vv').
        root = solve_lower(common.factor, identity(self.terms + 1, factor)).mT
        root[..., -1] *= common.factor[..., -1:, -1]
        # The inverse is symmetric, and its transpose is the one that lies in rows.
        weight, inverse = levels.weight[..., None], torch.cholesky_inverse(factor).mT
        rows = levels.rows @ root
        score = inverse @ rows
        slope = (score @ score.mT - inverse) * (weight * weight.mT)
        # With M = I + DKD for the weights D, KDM⁻¹ = D⁻¹(I − M⁻¹): no product with K is needed.
        effects = (score - rows) / weight
        variances = (1 - diagonal(inverse)) / levels.weight.square()
        moments = (
            variances + effects.square().sum(-1),
            (2 * effects @ root.mT).flatten(-2),
            (root @ root.mT).flatten(-2),
        )
        own, shared, rest = (
            x @ part[:, : x.shape[-1]].T for x, part in zip(moments, self.sums, strict=True)
        )
        return own + shared + rest, slope

    def draw(self, given: LinearGaussian) -> tuple[Tensor, Tensor]:
        levels, covariance = self._levels(given, Matrices.of(given, self.observed))
        factor = levels.factor(covariance)
        white = levels.common(factor).draw(1)
        residuals = levels.residuals(pad(white, (0, 1), value=-1))
        effects = levels.draw(factor, cholesky(covariance), residuals)
        return (white @ self.prior_root(given).mT)[..., 0, :], effects

    def posterior(self, given: LinearGaussian) -> "Regression":
        return Regression(self, given)


class Regression(Posterior):
    """The posterior of u and of β whitened by its prior, where w = Fu and FF' is w's covariance."""

    unknowns: Quadratic

    def __init__(self, solver: GramSolver, given: LinearGaussian) -> None:
        matrices = Matrices.of(given, solver.observed)
        self.noise = matrices.noise
        self.prior_root = solver.prior_root(given)
        weight, sums, whole = solver.totals(given, matrices)
        self.root = sums[:, :0] if matrices.lasting is None else cholesky(matrices.lasting)
        side = self.root.T @ sums
        top = torch.cat([self.root.T * weight @ self.root, side], 1)
        matrix = torch.cat([top, torch.cat([side.T, whole], 1)])
        diagonal(matrix)[:-1] += 1
        self.unknowns = Quadratic(cholesky(matrix))
        self._drawn = matrix[:0]

    def _loadings(self, places: Targets) -> tuple[Tensor, Tensor, Tensor]:
        """On u and on the whitened β, and the variance of w that u leaves."""
        design = places.design @ self.prior_root
        if not self.root.shape[1]:
            return design[0, :, :0], design, design.new_zeros(design.shape[1])
        weights, remainder = places.loadings(places.given.lasting, self.root, self.root)
        return weights, design, remainder

    def moments(self, places: Targets, keep: bool = True) -> tuple[Tensor, Tensor]:
        weights, design, remainder = self._loadings(places)
        n, mean, root = weights.shape[1], self.unknowns.mean, self.unknowns.root
        lasting = weights @ root[:n]
        variance = ((design @ (root[n:] @ root[n:].T) + 2 * lasting @ root[n:].T) * design).sum(-1)
        variance += lasting.square().sum(-1) + remainder
        return design @ mean[n:] + weights @ mean[:n], variance

    def factors(self, places: Targets, count: int) -> Factors:
        if len(self._drawn) != count:
            self._drawn = self.unknowns.draw(count)
        weights, _, remainder = self._loadings(places)
        white, beta = self._drawn.tensor_split([weights.shape[1]], 1)
        return Factors(beta @ self.prior_root.T, white @ weights.T, remainder)
