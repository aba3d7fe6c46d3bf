"""What a named model knows beyond its sum of parts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

from pmtorch.models.base import Draws

Bound = TypeVar("Bound")


@dataclass(frozen=True)
class Recipe(Generic[Bound]):
    """A user's own sum has the defaults."""

    # What each `auto` came to, and what the user should hear of that.
    resolved: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    # By each part that the data must show to be worth having: how to bind the model without it.
    simpler: Mapping[str, Callable[[], Bound]] = field(default_factory=dict)
    # From a first fit's typical values, the model to fit in its place, if there is one.
    revised: Callable[[Draws], Bound | None] | None = None
    # Searches and simulations start from informative priors. Weak ones are too vague for that.
    informative_priors: bool = False
    # Whether WAIC and LOO are given the station effects, which are else integrated out.
    scored_given_effects: bool = False

    def with_regional(self, is_kept: bool) -> Self:
        """Return it with the setting of a regional variance resolved, if it has one."""
        if "regional_variance" not in self.resolved:
            return self
        return replace(self, resolved={**self.resolved, "regional_variance": is_kept})
