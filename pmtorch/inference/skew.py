"""How far a posterior leans to either side of its mode, along each principal axis."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from pmtorch.inference import importance
from pmtorch.inference.mode import Frame
from pmtorch.inference.target import Target

# Where NUTS matches the density: well into the tails, as those set its pace.
PROBE_SD = 4.0
MOST_STRETCH = 3.0
# The median lies this many leans from the mode, as it does in the log of a gamma variable.
MEDIAN_SHIFT = 0.5


def side_sds(target: Target, frame: Frame, peak: float, reach: float) -> Tensor:
    """[below or above, axes]: the sd of a normal that falls as far below the `peak` as the log
    density does, `reach` axes from the centre."""
    steps = reach * torch.eye(target.size, dtype=torch.float64)
    probes = frame.points(torch.cat([-steps, steps]))
    fall = peak - importance.log_density(target, probes, "Probing the axes")
    return (reach / (2 * fall.clamp(min=1e-6)).sqrt()).reshape(2, -1)


class Skewed(NamedTuple):
    """A frame whose coordinates are width·z + lean·√(1 + z²), for a z that is nearer to normal.
    Far below and above the mode, their slopes are the two sides' sds."""

    frame: Frame
    width: Tensor
    lean: Tensor

    @classmethod
    def plain(cls, frame: Frame) -> Self:
        return cls(frame, torch.ones_like(frame.centre), torch.zeros_like(frame.centre))

    @classmethod
    def fitted(cls, target: Target, frame: Frame) -> Self:
        if frame.axes is None:
            return cls.plain(frame)
        sides = side_sds(target, frame, float(target.log_density(frame.centre[None])), PROBE_SD)
        below, above = sides.clamp(1 / MOST_STRETCH, MOST_STRETCH)
        return cls(frame, (above + below) / 2, (above - below) / 2)

    def points(self, standard: Tensor) -> Tensor:
        bend = (1 + standard.square()).sqrt() - (1 - MEDIAN_SHIFT)
        return self.frame.points(self.width * standard + self.lean * bend)

    def log_jacobian(self, standard: Tensor) -> Tensor:
        return (self.width + self.lean * standard / (1 + standard.square()).sqrt()).log().sum(-1)

    def pulled_back(
        self, standard: Tensor, values: Tensor, gradients: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The log density of `standard` and its gradient, from those of its points."""
        root = (1 + standard.square()).sqrt()
        slope = self.width + self.lean * standard / root
        gradients = self.frame.slopes(gradients) * slope + self.lean / (slope * root**3)
        return values + self.log_jacobian(standard), gradients
