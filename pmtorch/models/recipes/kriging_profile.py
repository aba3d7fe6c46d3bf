"""Kriging's profile likelihood, as `inference=mle` asks for it."""

import math
from itertools import product

import numpy as np
import torch
from torch import Tensor

from pmtorch.models.base import Draws
from pmtorch.models.recipes.kriging_remarks import Sample
from pmtorch.solvers.dense import Gls
from pmtorch.solvers.linalg import cholesky, identity, solve_lower
from pmtorch.spatial import variogram_fit
from pmtorch.spatial.kernels import practical_range

# Ranges are shares of the network's extent; ratios are of the nugget to the field's variance.
RANGE_LIMITS = (1e-4, 30)
LARGEST_RATIO = 1e4
RANGES_TRIED = (0.03, 0.1, 0.3, 1)
# The spherical likelihood has a peak between almost any two distances.
SPHERICAL_RANGES_TRIED = np.geomspace(0.03, 1.5, 24)
RATIOS_TRIED = (0.05, 1)
# The search is in log(1 + ratio / knee): a log scale above the knee, which still reaches zero.
KNEE = 1e-3
DIFFERENCE_STEP = 1e-5
SCORE_OF_95 = 1.959964


class Profile:
    """A function of the range and the nugget's ratio. β and the common scale have closed forms.

    `compared` says that the smoothness is itself being chosen.
    """

    def __init__(self, sample: Sample, fixed: Draws, restricted: bool, compared: bool) -> None:
        self.sample, self.shape, self.fixed = sample, sample.shape, fixed
        self.restricted, self.compared = restricted, compared
        self.n_parameters = sample.design.shape[1] + 3 - len(fixed)
        self.phi_unit = sample.extent_km / self.shape.phis_in_range
        self.held = {name: float(value) for name, value in fixed.items()}
        # Given a nugget, the ratio sets the field's variance, and needs a log scale throughout.
        self.knee = sample.solver.jitter if self.held.get("noise_variance") else KNEE
        self.bounds = self._points(*self._limits()).T
        self.starts = self._starts()

    def _points(self, ranges: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        return np.column_stack([np.log(ranges), np.log1p(ratios / self.knee)])

    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        noise, field = self.held.get("noise_variance"), self.held.get("field_variance")
        ranges = [self.held["phi"] / self.phi_unit] * 2 if "phi" in self.held else RANGE_LIMITS
        if noise is None:
            ratios = [0.0, LARGEST_RATIO]
        elif field or not noise:
            ratios = [noise / (field or 1)] * 2
        else:
            least = noise / (LARGEST_RATIO * float(self.sample.response.square().mean()))
            ratios = [min(least, KNEE), LARGEST_RATIO]
        return np.array(ranges), np.array(ratios)

    def _starts(self) -> np.ndarray:
        """The sample variogram's fit, then a coarse grid."""
        ranges = SPHERICAL_RANGES_TRIED if self.shape.name == "spherical" else RANGES_TRIED
        guesses = list(product(ranges, RATIOS_TRIED))
        if variogram_fit.can_fit(self.sample.variogram):
            guess = variogram_fit.fit(self.sample.variogram, self.shape)
            ratio = guess.noise_variance / (guess.field_variance or guess.noise_variance)
            guesses.insert(0, (guess.phi / self.phi_unit, max(ratio, KNEE)))
        points = self._points(*np.array(guesses).T).clip(*self.bounds.T)
        return np.array(list(dict.fromkeys(map(tuple, points))))

    def _at(self, point: Tensor) -> tuple[Gls, Draws]:
        """The fit to a covariance whose field has unit variance, and the parameters."""
        log_range, log_ratio = point.to(self.sample.km.device)
        phi, ratio = self.phi_unit * log_range.exp(), self.knee * log_ratio.expm1()
        unit = {"phi": phi, "noise_variance": ratio, "field_variance": torch.ones_like(phi)}
        gls = self.sample.gls(unit)
        if "field_variance" in self.fixed:
            field = self.fixed["field_variance"]
        elif self.held.get("noise_variance"):
            field = self.fixed["noise_variance"] / ratio
        else:
            field = gls.best_scale(self.restricted)
        values = {"noise_variance": ratio * field, "field_variance": field, "phi": phi}
        return gls, values | self.fixed

    def __call__(self, point: Tensor) -> Tensor:
        gls, values = self._at(point)
        height = gls.log_likelihood(values["field_variance"], self.restricted)
        if not self.restricted:
            return height
        # Harville's form, as in geoR, which no rescaling of a covariate changes.
        return height + (self.sample.design.T @ self.sample.design).logdet() / 2

    @torch.no_grad()
    def estimates(self, point: Tensor) -> Draws:
        gls, values = self._at(point)
        values |= self._ranges(values["phi"])
        if self.compared:
            values = {"smoothness": values["phi"].new_tensor(self.shape.smoothness), **values}
        if not self.sample.design.shape[1]:
            return values
        return {"beta": self.sample.problem.data.beta_mean + gls.coefficients.mean, **values}

    @torch.no_grad()
    def errors(self, point: Tensor) -> Draws:
        """From Fisher's information. None for what is held fixed, or for a nugget of zero."""
        values = self.estimates(point)
        kriger = self.sample.kriger(values)
        errors = {name: x.new_full((3, *x.shape), torch.nan) for name, x in values.items()}
        if "beta" in values:
            errors["beta"] = _interval(values["beta"], kriger.beta_root.norm(dim=1))
        free = [n for n in ("noise_variance", "field_variance", "phi") if n not in self.fixed]
        if free := [name for name in free if values[name] > 0]:
            slopes = [self._slope(values, name) for name in free]
            factor = cholesky(kriger.information(slopes, self.restricted))
            log_sds = solve_lower(factor, identity(len(free), factor)).norm(dim=0)
            for name, log_sd in zip(free, log_sds, strict=True):
                errors[name] = _positive_interval(values[name], log_sd, name == "noise_variance")
        errors |= self._ranges(errors["phi"])
        return {name: x.where(x.isfinite(), torch.nan) for name, x in errors.items()}

    def _ranges(self, phi: Tensor) -> Draws:
        return {
            "range_km": self.shape.phis_in_range * phi,
            "practical_range_km": practical_range(self.shape) * phi,
        }

    def _slope(self, values: Draws, name: str) -> Tensor:
        """Of the covariance, by the log of one parameter."""
        above, below = (
            self.sample.covariance(values | {name: values[name] * math.exp(step)})
            for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
        )
        return (above - below) / (2 * DIFFERENCE_STEP)


def _interval(estimate: Tensor, sd: Tensor) -> Tensor:
    return torch.stack([sd, estimate - SCORE_OF_95 * sd, estimate + SCORE_OF_95 * sd])


def _positive_interval(estimate: Tensor, log_sd: Tensor, may_be_zero: bool) -> Tensor:
    if may_be_zero:
        return _interval(estimate, estimate * log_sd).clamp(min=0)
    ends = _interval(estimate.log(), log_sd)[1:].exp()
    return torch.cat([(estimate * log_sd)[None], ends])
