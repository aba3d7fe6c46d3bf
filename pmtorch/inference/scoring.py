"""Fisher scoring of an `Anchored` likelihood: that of the readings given the coefficients and
lasting effects, which can be sampled, plus a cheap one of those effects."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from pmtorch.inference.mode import Frame, climb, curvature, principal_axes
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target

DIFFERENCE_STEP = 1e-5
LONGEST_STEP = 1.0  # in an unconstrained parameter
MOST_CORRECTIONS = 3
ROUGH_GAIN = 0.05


def _with_gradient(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        value = function(point := point.detach().requires_grad_())
        return value.detach().cpu(), torch.autograd.grad(value, point)[0]


class _Innovations:
    """The z and a of log densities −z²/2 − a, and their slopes J. Fisher's information is JJ'."""

    @torch.no_grad()
    def __init__(self, prior: Target, anchored: Any, sample: Any, centre: Tensor) -> None:
        self.at = lambda point: anchored.innovations(prior.constrain(point), sample).cpu()
        shifts, here = DIFFERENCE_STEP * torch.eye(prior.size, dtype=centre.dtype), self.at(centre)
        self.slopes = torch.stack([self.at(centre + x) - here for x in shifts]) / DIFFERENCE_STEP
        self.information = self.slopes @ self.slopes.T

    @torch.no_grad()
    def straightened(self, point: Tensor, step: Tensor, covariance: Tensor) -> Tensor:
        """The step that changes them as `step` would if they were linear. Ranges trade against
        variances along curved ridges, which a straight step would fall off."""
        wanted, bent = self.at(point) + step @ self.slopes, step
        for _ in range(MOST_CORRECTIONS):
            pull = self.slopes @ (wanted - self.at(point + bent))
            bent = bent + (correction := covariance @ pull)
            if correction @ pull < 1:
                break
        return bent if (bent - step).abs().max() < step.abs().max() else step / 2


class Scoring:
    """The curvature at `centre`, as a sample of readings shows it, and steps from near there."""

    def __init__(self, prior: Target, anchored: Any, sample: Any, centre: Tensor) -> None:
        self.prior, self.centre = prior, centre
        self.readings = _Innovations(prior, anchored, sample, centre)
        effects = _Innovations(prior, anchored, None, centre).information
        hessian = self.readings.information + effects + curvature(prior, centre)[2]
        self.axes = principal_axes(hessian.nan_to_num())[1]

    def step(self, anchored: Any, sample: Any, point: Tensor) -> tuple[Tensor, float]:
        """The step, and how many posterior sds it wanted to move a parameter at the most."""
        prior, information = self.prior, self.readings.information
        slope = _with_gradient(lambda x: anchored.of_readings(prior.constrain(x), sample), point)[1]
        if not (slope + information.diag()).isfinite().all():
            return torch.zeros_like(point), torch.inf
        used = information.diag() > 0
        bend = information + (used / LONGEST_STEP**2).diag()

        def density(x: Tensor) -> Tensor:
            exact = anchored.of_effects(prior.constrain(x)) + prior.on_device(x[None])[0]
            return exact.cpu() + (x - point) @ (slope - bend @ (x - point) / 2)

        local: Any = _Local(density, prior.size)
        step = climb(local, Frame(point, self.axes), Monitor(), ROUGH_GAIN) - point
        moved = float((step / self.axes.norm(dim=1)).abs().max())
        step /= max(1, float((step * used).abs().max()) / LONGEST_STEP)
        return self.readings.straightened(point, step, self.axes @ self.axes.T), moved


class _Local:
    """A density, as `climb` takes it."""

    def __init__(self, density: Callable[[Tensor], Tensor], size: int) -> None:
        self.density, self.size = density, size

    def with_gradient(self, points: Tensor) -> tuple[Tensor, Tensor]:
        value, gradient = _with_gradient(self.density, points[0])
        return value.where(value.isfinite(), -torch.inf)[None], gradient.nan_to_num(0.0)[None]
