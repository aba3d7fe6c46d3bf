"""Fisher scoring of an `Anchored` likelihood: that of the readings given the coefficients and
lasting effects, which can be sampled, plus a cheap one of those effects."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.inference.mode import Frame, climb, curvature, principal_axes
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.models.protocols import AnchoredLikelihood
from pmtorch.solvers.neighbours.sample import Sample

DIFFERENCE_STEP = 1e-5
# In an unconstrained parameter: the longest step, and a move that outdates the curvature.
LONGEST_STEP, FAR = 1.0, 0.5
# A step that loses more log density than this is taken back.
SLACK = 1.0
# A shorter step stays on its ridge.
STRAIGHT = 0.1
MOST_CORRECTIONS, MOST_DAMPINGS = 3, 30
ROUGH_GAIN = 0.2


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
        if step.abs().max() < STRAIGHT:
            return step
        wanted, bent = self.at(point) + step @ self.slopes, step
        for _ in range(MOST_CORRECTIONS):
            pull = self.slopes @ (wanted - self.at(point + bent))
            bent = bent + (correction := covariance @ pull)
            if correction @ pull < 1:
                break
        return bent if (bent - step).abs().max() < step.abs().max() else step / 2


class Scoring:
    def __init__(self, prior: Target) -> None:
        self.prior = prior
        self.centre: Tensor | None = None  # where the curvature was measured

    def take(self, anchored: AnchoredLikelihood, sample: Sample, some: Sample) -> None:
        """The likelihood to climb from now on. The smaller sample `some` shows its curvature."""
        self.anchored, self.sample, self.some = anchored, sample, some
        self.last: _Visit | None = None
        self.secants: list[tuple[Tensor, Tensor]] = []

    def _of_effects(self, point: Tensor) -> Tensor:
        return self.anchored.of_effects(self.prior.constrain(point)).cpu() + 0 * point.sum()

    def _exact(self, point: Tensor) -> Tensor:
        return self._of_effects(point) + self.prior.on_device(point[None])[0].cpu()

    def _measure(self, centre: Tensor, used: Tensor) -> None:
        # The innovations are kept here, and follow the likelihood that is taken next. A strong
        # reference back would leave every likelihood's tensors to the garbage collector.
        scoring = weakref.proxy(self)

        def innovations(sample: Sample | None, used: Tensor) -> _Innovations:
            def at(point: Tensor) -> Tensor:
                return scoring.anchored.innovations(scoring.prior.constrain(point), sample).cpu()

            return _Innovations(at, centre, used)

        self.centre, self.readings = centre, innovations(self.some, used)
        effects = innovations(None, _with_gradient(self._of_effects, centre)[1] != 0)
        self.rest = effects.information + curvature(self.prior, centre)[2]
        self.axes = principal_axes((self.readings.information + self.rest).nan_to_num())[1]

    def axes_at_mode(self, point: Tensor) -> Tensor:
        """Return the posterior's principal axes.

        Fisher's information of a log variance vanishes as the variance does. The true curvature
        there is the slope with which the likelihood holds it down, and so that of its prior.
        """
        slope = _with_gradient(lambda x: self.prior.on_device(x[None])[0], point)[1]
        information = self.readings.information + self.rest + slope.clamp(0, 1).diag()
        return principal_axes(information.nan_to_num())[1]

    def _bend(self) -> Tensor:
        """Fisher's information, raised along the steps on which the slope fell faster."""
        bend = self.readings.information
        for step, fall in self.secants:
            excess = step @ (fall - (expected := bend @ step))
            if excess > 0:
                way = expected + self.rest @ step
                bend = bend + excess * way.outer(way) / (way @ step).square()
        return bend

    def step(self, point: Tensor) -> tuple[Tensor, float]:
        """The next point, and how many posterior sds away that is."""
        value, slope = _with_gradient(
            lambda x: self.anchored.of_readings(self.prior.constrain(x), self.sample), point
        )
        exact, pull = _with_gradient(self._exact, point)
        here = _Visit(point, float(value + exact), slope, slope + pull)
        sound = bool((slope.sum() + here.height).isfinite())
        if not (last := self.last) and not sound:
            raise InputError(
                "The model's density is not finite where the minibatches led. Check model.priors, "
                "and that the readings are in µg/m³."
            )
        if last and sound:
            self.secants = [*self.secants[-2:], (point - last.point, last.slope - slope)]
        if last and not (sound and here.height > last.height - SLACK):
            self.reach = float((point - last.point).abs().max()) / 2
        else:
            self.last, self.reach = here, LONGEST_STEP
        assert self.last is not None
        return self._from(self.last)

    def _from(self, visit: "_Visit") -> tuple[Tensor, float]:
        point, _, slope, whole = visit
        used = slope != 0
        if self.centre is None or ((point - self.centre) * used).abs().max() > FAR:
            self._measure(point, used)
        bend, damping = self._bend(), used.double()
        for _ in range(MOST_DAMPINGS):  # until no parameter goes beyond reach
            axes = principal_axes(bend + self.rest + damping.diag())[1]
            damping = damping * ((step := axes @ axes.T @ whole).abs() / self.reach).clamp(1, 2)
        bend = bend + damping.diag()

        def density(x: Tensor) -> Tensor:
            return self._exact(x) + (x - point) @ (slope - bend @ (x - point) / 2)

        if (step * ~used).abs().max() > FAR:  # the effects' likelihood is no quadratic so far out
            local: Any = _Local(density, len(point))
            step = climb(local, Frame(point, axes), Monitor(), ROUGH_GAIN) - point
        # Many parameters may each move little, and together far.
        jointly = float(torch.linalg.solve(self.axes, step).norm()) / len(step) ** 0.5
        moved = max(float((step / self.axes.norm(dim=1)).abs().max()), jointly)
        return point + self.readings.straightened(point, step, axes @ axes.T), moved


class _Visit(NamedTuple):
    point: Tensor
    height: float
    slope: Tensor  # of the readings' part alone
    whole_slope: Tensor


class _Local:
    """A density, as `climb` takes it."""

    def __init__(self, density: Callable[[Tensor], Tensor], size: int) -> None:
        self.density, self.size = density, size

    def with_gradient(self, points: Tensor) -> tuple[Tensor, Tensor]:
        value, gradient = _with_gradient(self.density, points[0])
        return value.where(value.isfinite(), -torch.inf)[None], gradient.nan_to_num(0.0)[None]
