"""A sum's latent components: those that last, and the daily ones with their process in time."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor

from pmtorch.parts.base import Context, Draws
from pmtorch.parts.components import AR, Component, Locations, SpatialField


class Latent:
    def __init__(
        self, components: Sequence[Component], process: AR | None, context: Context
    ) -> None:
        earlier: Counter[str] = Counter()
        for component in components:
            rank = earlier[component.role]
            component.name = component.name or f"{component.role}{rank + 1 if rank else ''}"
            component.learn(context, rank)
            earlier[component.role] += 1
        self.lasting = [component for component in components if component.ar is None]
        self.daily = [component for component in components if component.ar is not None]
        self.fields = [component for component in components if isinstance(component, SpatialField)]
        self.order = process.order if process else 0
        self.scale = process.enter(context) if process else None
        self.variables = [name for component in components for name in component.variables]
        self.flops = sum(component.flops for component in components)

    def derived(self, values: Draws) -> Draws:
        return {name: x for field in self.fields for name, x in field.derived(values).items()}


def among(components: Sequence[Component], values: Draws, places: Locations) -> Tensor:
    """The covariance of their sum."""
    return reduce(torch.add, (component.among(values, places) for component in components))


def between(
    components: Sequence[Component],
    values: Draws,
    places: Locations,
    anchors: Locations,
    rows: slice,
) -> tuple[Tensor, Tensor]:
    """Of their sum: some places' covariances with the anchors, and their own variances."""
    cross, own = zip(*(c.between(values, places, rows, anchors) for c in components), strict=True)
    return reduce(torch.add, cross), reduce(torch.add, own)
