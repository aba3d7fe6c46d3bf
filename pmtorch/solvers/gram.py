"""The solver for sums in which nothing latent varies in time: y = Xβ + w_station + noise.

It keeps one Gram matrix for each group of days, so no cost here grows with the days.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from pmtorch.solvers.base import Covariances, Factors, Observations, Posterior, Solver, Targets
from pmtorch.solvers.linalg import (
    Quadratic,
    cholesky,
    diagonal,
    identity,
    solve_lower,
    with_response_moved,
)
from pmtorch.solvers.stationwise import Levels


class GramSolver(Solver):
    """Below, v = (β / its prior sd, −1)."""

    def __init__(self, observed: Observations) -> None:
        stations, self.terms = observed.design.shape[1:]
        columns = np.dstack([observed.prior_sd * observed.design, np.nan_to_num(observed.response)])
        weighted = columns * observed.weight[..., None]
        members = np.arange(observed.groups)[:, None] == observed.group

        def by_group(daily: np.ndarray) -> Tensor:
            return observed.tensor(members @ daily.reshape(len(daily), -1))

        self.prior_sd, self.log_weight = observed.tensor(observed.prior_sd), observed.log_weight
        self.counts = by_group((observed.weight > 0).sum(1))[:, 0]
        # Each station's weight and its sums of [X, y], and the Gram matrix of [X, y].
        self.sums = [by_group(x) for x in (observed.weight, weighted, weighted.mT @ columns)]
        self.fixed: GramSolver | None = None  # of readings with a precision of their own
        if observed.precision is not None:
            own = {"weight": observed.precision, "group": 0 * observed.group, "groups": 1}
            self.fixed = GramSolver(observed._replace(precision=None, **own))  # type: ignore[arg-type]
        self.observed, self.weighted, size = observed, weighted, self.terms + stations
        self.flops, self.bytes_per_density = 5.0 * size**3, 100.0 * size**2

    def totals(self, noise: Tensor, shift: Tensor | None = None) -> list[Tensor]:
        parts = self._totals(noise, shift)
        if not self.fixed:
            return list(parts)
        return list(map(torch.add, parts, self.fixed.totals(noise.new_ones(1), shift)))

    def _totals(self, noise: Tensor, shift: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """`sums` over all days, with each reading over its noise variance."""
        precision, size = noise.reciprocal(), self.terms + 1
        weight, sums, whole = (precision @ part for part in self.sums)
        sums, whole = sums.unflatten(-1, (-1, size)), whole.unflatten(-1, (size, size))
        if shift is None:
            return weight, sums, whole
        tensor = self.observed.tensor
        scaled = precision[..., self.observed.group.tolist(), None] * shift
        moved, row = (
            scaled * tensor(self.observed.weight),
            scaled.flatten(-2) @ tensor(self.weighted).flatten(0, 1),
        )
        sums = sums + pad(moved.sum(-2)[..., None], (self.terms, 0))
        return weight, sums, with_response_moved(whole, row, (moved * shift).sum((-2, -1)))

    def _levels(self, given: Covariances) -> tuple[Levels, Tensor]:
        """With w's covariance, which is 0 × 0 if there is no w."""
        covariance = given.noise.new_zeros(0, 0) if given.lasting is None else given.lasting
        with torch.set_grad_enabled(_by_autograd(given)):
            (weight, sums, whole), stations = (
                self.totals(given.noise, given.shift),
                covariance.shape[-1],
            )
            root = weight[..., :stations].clamp(min=1e-200).sqrt()
            rows = sums[..., :stations, :] / root[..., None]
            return Levels(root, rows, (whole - rows.mT @ rows)[..., None, :, :]), covariance

    def log_marginal(self, given: Covariances) -> Tensor:
        """Its gradient is in closed form, cheaper than a pass back through the factorisations."""
        noise, (levels, covariance) = given.noise, self._levels(given)
        with torch.set_grad_enabled(_by_autograd(given)):
            factor = levels.factor(covariance)
            common = levels.common(factor)
            value = common.log_integral - diagonal(factor).log().sum(-1)
            value -= ((2 * math.pi * noise).log() @ self.counts - self.log_weight) / 2
        if not torch.is_grad_enabled() or _by_autograd(given):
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

    def draw(self, given: Covariances) -> tuple[Tensor, Tensor]:
        levels, covariance = self._levels(given)
        factor = levels.factor(covariance)
        beta = levels.common(factor).draw(1)
        residuals = levels.residuals(pad(beta, (0, 1), value=-1))
        effects = levels.draw(factor, cholesky(covariance), residuals)
        return self.prior_sd * beta[..., 0, :], effects

    def posterior(self, given: Covariances) -> "Regression":
        return Regression(self, given)


def _by_autograd(given: Covariances) -> bool:
    """The closed form of the gradient is for a response that stays put."""
    return given.shift is not None and torch.is_grad_enabled()


class Regression(Posterior):
    """The posterior of (u, β / its prior sd), where w = Fu and FF' is w's covariance."""

    has_factors = True

    def __init__(self, solver: GramSolver, given: Covariances) -> None:
        self.prior_sd, (weight, sums, whole) = solver.prior_sd, solver.totals(given.noise)
        self.root = sums[:, :0] if given.lasting is None else cholesky(given.lasting)
        side = self.root.T @ sums
        top = torch.cat([self.root.T * weight @ self.root, side], 1)
        matrix = torch.cat([top, torch.cat([side.T, whole], 1)])
        diagonal(matrix)[:-1] += 1
        self.unknowns = Quadratic(cholesky(matrix))
        self._drawn = matrix[:0]

    def _loadings(self, places: Targets) -> tuple[Tensor, Tensor, Tensor]:
        """On u and on β / its prior sd, and the variance of w that u leaves."""
        design = self.prior_sd * places.design
        if not self.root.shape[1]:
            return design[0, :, :0], design, design.new_zeros(design.shape[1])
        weights, remainder = places.loadings(places.lasting, self.root, self.root)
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
        return Factors(self.prior_sd * beta, white @ weights.T, remainder)

    def draws(self, places: Targets, count: int) -> Tensor:
        beta, lasting, remainder, *_ = self.factors(places, count)
        lasting = lasting + remainder.sqrt() * torch.randn_like(lasting)
        return (places.design @ beta.T).permute(2, 0, 1) + lasting[:, None]
