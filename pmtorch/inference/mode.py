"""The mode of a target, and its curvature there."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from pmtorch.core.errors import InputError
from pmtorch.core.progress import track
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check
from pmtorch.inference.target import Target
from pmtorch.models.protocols import Piloted

MOST_STEPS = 1000
# A search ends when a step gains less log density than this.
LEAST_GAIN = 1e-4
# The most log density that a Newton step may still promise at a mode.
MOST_LEFT = 0.05
DIFFERENCE_STEP = 1e-5
FLATTEST = 1e-2
# Of a user's model with more values than this, no Hessian is sought.
MOST_WHITENED = 1000


class Frame(NamedTuple):
    """Coordinates in which the posterior is roughly standard normal, as far as is known."""

    centre: Tensor
    axes: Tensor | None  # None stands for the identity, which may be too large to hold

    def points(self, standard: Tensor) -> Tensor:
        return self.centre + (standard if self.axes is None else standard @ self.axes.T)

    def slopes(self, gradients: Tensor) -> Tensor:
        return gradients if self.axes is None else gradients @ self.axes

    @property
    def sds(self) -> Tensor:
        return torch.ones_like(self.centre) if self.axes is None else self.axes.norm(dim=1)


@dataclass(frozen=True)
class Mode:
    point: Tensor
    log_density: float
    axes: Tensor  # the columns are the principal axes, each one sd long
    checks: list[Check]


def climb(target: Target, frame: Frame, monitor: Monitor, least_gain: float = LEAST_GAIN) -> Tensor:
    """L-BFGS from the frame's centre."""
    steps = track(count(), "Finding the mode")
    heights: list[float] = []
    lowest = np.inf

    def descent(shift: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest
        value, gradient = target.with_gradient(frame.points(torch.from_numpy(shift))[None])
        if not value.isfinite() and lowest == np.inf:
            raise InputError(
                "The model's density is not finite at its starting values. "
                "Check model.priors, and that the readings are in µg/m³."
            )
        lowest = min(lowest, float(value)) if value.isfinite() else lowest
        # A finite wall, so that the line search backs away from a failure.
        height = float(value) if value.isfinite() else lowest - abs(lowest) - 1
        return -height, -frame.slopes(gradient[0]).numpy()

    def watch(intermediate_result: dict) -> None:
        step = next(steps)
        heights.append(-intermediate_result["fun"])
        monitor.scalars({"mode/log_density": heights[-1]}, step)
        if len(heights) > 2 and heights[-1] - heights[-3] < 2 * least_gain:
            raise StopIteration

    options = {"maxiter": MOST_STEPS, "maxcor": 30, "ftol": 0, "gtol": 1e-6}
    origin = np.zeros(target.size)
    found = minimize(descent, origin, jac=True, method="L-BFGS-B", callback=watch, options=options)
    steps.close()  # type: ignore[attr-defined]
    return frame.points(torch.from_numpy(found.x))


def curvature(target: Target, point: Tensor) -> tuple[float, Tensor, Tensor]:
    """The log density, its gradient, and minus its Hessian, by differences of exact gradients."""
    shifts = DIFFERENCE_STEP * torch.eye(target.size, dtype=point.dtype)
    points = torch.cat([point[None], point + shifts]).split(target.batch)
    parts = [target.with_gradient(part) for part in track(points, "Measuring the curvature")]
    gradients = torch.cat([gradient for _, gradient in parts])
    hessian = (gradients[0] - gradients[1:]) / DIFFERENCE_STEP
    return float(parts[0][0][0]), gradients[0], (hessian + hessian.T) / 2


def principal_axes(hessian: Tensor) -> tuple[Tensor, Tensor]:
    """Its eigenvalues, and its eigenvectors as columns one sd long."""
    strengths, directions = torch.linalg.eigh(hessian)
    return strengths, directions * strengths.abs().clamp(min=FLATTEST).rsqrt()


def find_mode(target: Target, monitor: Monitor, start: Tensor | None = None) -> Mode:
    point = target.start if start is None else start
    axes = None
    if start is None and isinstance(target.model, Piloted) and (pilot := target.model.pilot()):
        rough = find_mode(Target(pilot), Monitor())
        point, axes = rough.point, rough.axes
    for _ in ("search", "search again in the metric found, if the first stopped short"):
        point = climb(target, Frame(point, axes), monitor)
        height, gradient, hessian = curvature(target, point)
        strengths, axes = principal_axes(hessian)
        left = float((gradient @ axes).square().sum() / 2)
        if left < MOST_LEFT:
            break
    assert axes is not None
    remedy = "The data may not identify every parameter. Simplify the model, or use inference=nuts."
    weakest = float(strengths[0])
    checks = [
        Check("Mode", left < MOST_LEFT, f"{left:.1g} of log density left to gain", remedy),
        Check("Positive definite Hessian", weakest > 0, f"least eigenvalue {weakest:.3g}", remedy),
    ]
    return Mode(point, height, axes, checks)


def starting_frame(target: Target, monitor: Monitor) -> Frame:
    """Return where nuts and svi start. It has no axes unless a Hessian gave them."""
    start = target.model.traits.start
    at_point = Frame(target.start, None)
    if start in ("point", "whitened") or (start == "mode_if_sound" and target.size > MOST_WHITENED):
        return at_point
    mode = find_mode(target, monitor)
    # A hierarchical model's density may rise without end as a variance falls to zero.
    if start == "mode_if_sound" and not all(check.passed for check in mode.checks):
        return at_point
    return Frame(mode.point, mode.axes)
