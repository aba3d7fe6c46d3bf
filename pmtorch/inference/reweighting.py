"""For readings that have working weights: those and the mode, in turns until they agree."""

from typing import cast

import torch

from pmtorch.core.progress import track
from pmtorch.inference.mode import Frame, climb, find_mode
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.posterior import Check
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel
from pmtorch.models.protocols import Reweightable

MOST_ROUNDS = 30
FIRST_PASSES, PASSES = 8, 3
# Rounds end when the mode moves less than this many posterior sds.
SETTLED = 0.25
# Each round covers a steady share of the way that is left, so its step is scaled, up to this.
LONGEST_STRIDE = 4.0


def settle(model: BoundModel, monitor: Monitor) -> tuple[BoundModel, Check]:
    def at(target: Target, point: torch.Tensor, passes: int = PASSES) -> Target:
        values = target.constrain(point)
        return Target(cast(Reweightable, target.model).reweighted(values, passes))

    target = Target(model)
    target = at(target, target.start, FIRST_PASSES)
    mode = find_mode(target, monitor)
    point, axes, last, stride = mode.point, mode.axes, None, 1.0
    for _ in track(range(MOST_ROUNDS), "Weighting the readings"):
        target = at(target, point)
        step = torch.linalg.solve(
            axes, climb(target, Frame(point, axes), Monitor(), SETTLED**2 / 20) - point
        )
        if last is not None:  # a secant step along the last direction
            fall = float((last - step) @ last / (last @ last))
            stride = min(max(stride / max(fall, 1e-3), 1 / LONGEST_STRIDE), LONGEST_STRIDE)
        if (moved := float(step.norm())) < SETTLED:
            break
        point, last = point + stride * axes @ step, step
    finding = f"the last round moved the mode by {moved:.2f} sd"
    remedy = "Look for faulty stations with pmtorch screen, or simplify the model."
    return target.model, Check("Weights settled", moved < 2 * SETTLED, finding, remedy)
