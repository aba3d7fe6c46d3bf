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
MOST_CORRECTIONS, MOST_DAMPINGS = 3, 30
ROUGH_GAIN = 0.1


def _with_gradient(function: Callable[[Tensor], Tensor], point: Tensor) -> tuple[Tensor, Tensor]:
    with torch.enable_grad():
        value = function(point := point.detach().requires_grad_())
        return value.detach().cpu(), torch.autograd.grad(value, point)[0]


class _Innovations:
    """The z and a of log densities −z²/2 − a, and their slopes J. Fisher's information is JJ'."""

    @torch.no_grad()
    def __init__(self, at: Callable[[Tensor], Tensor], centre: Tensor, used: Tensor) -> None:
        """They depend only on the parameters that are `used`."""
        self.at, here = at, at(centre)
        self.slopes = here.new_zeros(len(centre), len(here))
        for number in used.nonzero()[:, 0]:
            shift = DIFFERENCE_STEP * (torch.arange(len(centre)) == number).to(centre)
            self.slopes[number] = (at(centre + shift) - here) / DIFFERENCE_STEP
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

        def innovations(sample: Any, used: Tensor) -> _Innovations:
            return _Innovations(
                lambda x: anchored.innovations(prior.constrain(x), sample).cpu(), centre, used
            )

        self.used = self._slope(anchored, sample, centre) != 0
        self.readings, of_effects = innovations(sample, self.used), self._of_effects(anchored)
        effects = innovations(None, _with_gradient(of_effects, centre)[1] != 0).information
        hessian = self.readings.information + effects + curvature(prior, centre)[2]
        self.axes = principal_axes(hessian.nan_to_num())[1]

    def _of_effects(self, anchored: Any) -> Callable[[Tensor], Tensor]:
        return lambda x: anchored.of_effects(self.prior.constrain(x)).cpu() + 0 * x.sum()

    def _slope(self, anchored: Any, sample: Any, point: Tensor) -> Tensor:
        prior = self.prior
        return _with_gradient(lambda x: anchored.of_readings(prior.constrain(x), sample), point)[1]

    def _damping(self, slope: Tensor) -> Tensor:
        """For each parameter, enough to keep it within the longest step."""
        precision, damping = torch.linalg.inv(self.axes @ self.axes.T), self.used.double()
        for _ in range(MOST_DAMPINGS):
            excess = torch.linalg.solve(precision + damping.diag(), slope).abs() / LONGEST_STEP
            damping = damping * excess.clamp(1, 2)
        return damping

    def step(self, anchored: Any, sample: Any, point: Tensor) -> tuple[Tensor, float]:
        """The step, and how many posterior sds it moves a parameter at the most."""
        prior, slope = self.prior, self._slope(anchored, sample, point)
        if not (slope + self.readings.information.diag()).isfinite().all():
            return torch.zeros_like(point), torch.inf
        damping, of_effects = self._damping(slope), self._of_effects(anchored)
        bend = self.readings.information + damping.diag()

        def density(x: Tensor) -> Tensor:
            exact = of_effects(x) + prior.on_device(x[None])[0].cpu()
            return exact + (x - point) @ (slope - bend @ (x - point) / 2)

        axes = principal_axes(torch.linalg.inv(self.axes @ self.axes.T) + damping.diag())[1]
        local: Any = _Local(density, prior.size)
        step = climb(local, Frame(point, axes), Monitor(), ROUGH_GAIN) - point
        moved = float((step / self.axes.norm(dim=1)).abs().max())
        return self.readings.straightened(point, step, axes @ axes.T), moved


class _Local:
    """A density, as `climb` takes it."""

    def __init__(self, density: Callable[[Tensor], Tensor], size: int) -> None:
        self.density, self.size = density, size

    def with_gradient(self, points: Tensor) -> tuple[Tensor, Tensor]:
        value, gradient = _with_gradient(self.density, points[0])
        return value.where(value.isfinite(), -torch.inf)[None], gradient.nan_to_num(0.0)[None]
