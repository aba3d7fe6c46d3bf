"""Keeping a model's optional parts only where the fitting data favour them."""

from collections.abc import Sequence
from typing import Any, Protocol, Self

from pmtorch.inference.mode import Frame, climb
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.models.base import Draws

# What each parameter of a part must add to the log density at the mode, its own prior included.
PRICE = 1.0
# A part whose removal costs this much, before the rest has adapted, stays without another search.
CLEAR_LOSS = 100.0
ROUGH_GAIN = 0.01


class Simplifiable(Protocol):
    optional: Sequence[str]

    def without(self, part: str) -> Self: ...

    def starting_at(self, values: Draws) -> Self: ...


def _peak(target: Target) -> tuple[Draws, float]:
    point = climb(target, Frame(target.start, None), Monitor(), ROUGH_GAIN)
    return target.constrain(point), float(target.log_density(point[None]))


def favoured(model: Any) -> Any:
    """The model without the parts that do not pay, starting at its mode."""
    target = Target(model)
    values, height = _peak(target)
    for part in model.optional:
        simpler = Target(model.without(part).starting_at(values))
        if height - float(simpler.log_density(simpler.start[None])) < CLEAR_LOSS:
            theirs, their_height = _peak(simpler)
            if height - their_height < PRICE * (target.size - simpler.size):
                model, target, values, height = simpler.model, simpler, theirs, their_height
    return model.starting_at(values)
