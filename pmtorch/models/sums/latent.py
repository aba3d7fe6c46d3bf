"""A sum's latent components: those that last, and the daily ones with their processes in time."""

import copy
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

from pmtorch.core.errors import InputError
from pmtorch.core.network import Network
from pmtorch.parts.base import Context, Draws, Value
from pmtorch.parts.components import AR, Component, SpatialField
from pmtorch.parts.mesh import MeshField
from pmtorch.parts.seasons import SeasonalScale
from pmtorch.parts.varying import Varying, as_summed
from pmtorch.solvers.sparse.meshes import Meshes
from pmtorch.spatial.mesh import Mesh


class DailyProcess(NamedTuple):
    """The daily components that share one process in time."""

    components: list[Component]
    order: int
    pacf: Value  # [..., max(order, 1)]


class Latent:
    def __init__(self, components: Sequence[Component], context: Context) -> None:
        earlier: Counter[str] = Counter()
        summed = []
        for component in components:
            kind = component.own_name or component.role
            rank = earlier[kind]
            component.name = component.name or f"{kind}{rank + 1 if rank else ''}"
            component.learn(context, rank)
            earlier[kind] += 1
            summed.append(as_summed(component, context))
        # Those that the solvers take as columns of the design.
        self.varying = [part for part in summed if isinstance(part, Varying)]
        components = [part for part in summed if isinstance(part, Component)]
        self.lasting = [component for component in components if component.ar is None]
        self.daily = [component for component in components if component.ar is not None]
        plain = [component.plain for component in components]
        self.fields = [part for part in plain if isinstance(part, SpatialField) and part.is_local]
        self._deriving = [*plain, *(term.part for term in self.varying)]
        self.processes, self.scale = _entered(self.daily, context)
        self.variables = [name for component in components for name in component.variables]

    @property
    def flops(self) -> float:
        """The arithmetic of the components' dense covariances, beyond that of kernels."""
        return sum(component.flops for component in (*self.lasting, *self.daily))

    @cached_property
    def meshes(self) -> Meshes:
        """Those of the lasting fields, which serve the sparse solver on any stations."""
        return Meshes([part.matrices for part in self.lasting if isinstance(part, MeshField)])

    @property
    def own_meshes(self) -> dict[str, Mesh]:
        """The meshes that the user gave, by the prefix of their tables."""
        on_meshes = (part for part in self._deriving if isinstance(part, MeshField))
        return {part.prefix: part.triangulation for part in on_meshes if part.is_own}

    def around(self, network: Network) -> Self:
        """Return them with the lasting fields' meshes cut down to a part of the stations."""
        smaller = copy.copy(self)
        smaller.lasting = [
            part.around(network) if isinstance(part, MeshField) else part for part in self.lasting
        ]
        del smaller.meshes
        return smaller

    def derived(self, values: Draws) -> Draws:
        return {name: x for part in self._deriving for name, x in part.derived(values).items()}


def _entered(
    daily: list[Component], context: Context
) -> tuple[list[DailyProcess], SeasonalScale | None]:
    """The processes, and the seasonal scale that they share."""
    own = [c.ar if isinstance(c.ar, AR) else AR(c.ar or 0) for c in daily]
    kinds, processes = [ar for n, ar in enumerate(own) if ar not in own[:n]], []
    for ar in kinds:
        members = [component for component, its in zip(daily, own, strict=True) if its == ar]
        prefix = ar.name or (members[0].name if "pacf" in context.priors else None)
        pacf = ar.enter(context, f"{prefix}_pacf" if prefix else "pacf")
        processes.append(DailyProcess(members, ar.order, pacf))
    if any(list(ar.season or ()) != list(kinds[0].season or ()) for ar in kinds):
        raise InputError(
            "No solver takes this sum. Its daily components share one seasonal scale, so give "
            "each AR the same season=."
        )
    season = kinds[0].season if kinds else None
    return processes, None if season is None else SeasonalScale(context, "field", season)
