"""What an engine returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor

from pmtorch.core.settings import Settings
from pmtorch.models.base import Draws, QuadraturePoints

SUPPORT_POINTS = 32


class EngineOptions(Settings):
    """`name` is the engine's module in `pmtorch.inference`."""

    name: str

    @property
    def may_fall_back(self) -> bool:
        """Say whether a better engine may take over if this one fails its checks."""
        return False


class Check(NamedTuple):
    """One test of a fit's health: Check("Divergences", False, "12 of 4,000", "Set ...")."""

    name: str
    passed: bool
    finding: str
    remedy: str


@dataclass
class Posterior:
    draws: Draws  # of equal weight, [chain, draw, ...]
    support: QuadraturePoints
    checks: list[Check]
    # Markov chains get R-hat and ESS checked for them, on the model's completed draws.
    markov: bool = False
    # For other draws, how many independent ones they are worth.
    effective_draws: float = float("nan")
    stats: dict[str, Tensor] = field(default_factory=dict)  # ArviZ's sample_stats, [chain, draw]
    metrics: dict[str, float | str] = field(default_factory=dict)
    # For a point estimate, [3, ...]: its standard error and the ends of its 95% interval.
    errors: Draws = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # saved as <name>.csv
    notes: list[str] = field(default_factory=list)


def thinned(draws: Draws, points: int = SUPPORT_POINTS) -> QuadraturePoints:
    """Evenly spaced draws, as a support."""
    flat = {name: values.flatten(0, 1) for name, values in draws.items()}
    first = next(iter(flat.values()))
    count = min(points, len(first))
    picks = torch.arange(count, device=first.device) * len(first) // count
    weights = torch.full((count,), 1 / count, dtype=torch.float64, device=first.device)
    return QuadraturePoints({name: values[picks] for name, values in flat.items()}, weights)
