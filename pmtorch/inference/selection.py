"""Keeping a model's optional parts only where the fitting data favour them."""

from typing import cast

from pmtorch.inference.mode import Frame, climb
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.target import Target
from pmtorch.models.base import BoundModel, Draws
from pmtorch.models.protocols import Simplifiable

# What each parameter of a part must add to the log density at the mode, its own prior included.
PRICE = 1.0
# A part whose removal costs this much, before the rest has adapted, stays without another search.
CLEAR_LOSS = 100.0
ROUGH_GAIN = 0.01


def _peak(target: Target) -> tuple[Draws, float]:
    point = climb(target, Frame(target.start, None), Monitor(), ROUGH_GAIN)
    return target.constrain(point), float(target.log_density(point[None]))


def favoured(model: Simplifiable) -> BoundModel:
    """Return the model without the parts that do not pay, starting at its mode."""
    target = Target(cast(BoundModel, model))
    values, height = _peak(target)
    for part in model.optional():
        without = model.without(part).starting_at(values)
        simpler = Target(cast(BoundModel, without))
        if height - float(simpler.log_density(simpler.start[None])) >= CLEAR_LOSS:
            continue
        their_values, their_height = _peak(simpler)
        if height - their_height < PRICE * (target.size - simpler.size):
            model = without
            target = simpler
            values = their_values
            height = their_height
    return cast(BoundModel, model.starting_at(values))
