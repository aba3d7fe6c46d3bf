"""How far a likelihood's readings scatter around their mean, from its draws or its density."""

from collections.abc import Callable

import torch
from torch import Tensor

READINGS = 20_000
# So rare a reading is held at that quantile, as a heavy tail would else decide the variance.
RAREST = 0.0005
# The logs of readings over their mean at which a density is summed: close near 0, and out to ±12.
FINEST_STEP = 3e-3
SPAN = 9.0
NODES = 2001


def from_draws(draw: Callable[[Tensor], Tensor], means: Tensor) -> Tensor:
    """Return readings [n, means], which are the same at every call."""
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(0)
        return draw(means.expand(READINGS, -1)).to(means)


def from_density(
    log_density: Callable[[Tensor, Tensor], Tensor], means: Tensor, whole_numbers: bool
) -> Tensor:
    """Return readings [n, means] at evenly spaced quantiles of a density."""
    logs = FINEST_STEP * torch.linspace(-SPAN, SPAN, NODES + 1, dtype=means.dtype).sinh()
    edges = means[:, None] * logs.exp()
    readings = (edges[:, 1:] * edges[:, :-1]).sqrt()
    if whole_numbers:
        readings = readings.floor()
    log_masses = log_density(readings, means[:, None]) + edges.diff().log()
    below = log_masses.nan_to_num(-torch.inf).softmax(1).cumsum(1)
    levels = (torch.arange(READINGS, dtype=means.dtype) + 0.5) / READINGS
    nodes = torch.searchsorted(below, levels.repeat(len(means), 1)).clamp(max=NODES - 1)
    return readings.gather(1, nodes).T


def relative_variance(readings: Tensor) -> Tensor:
    """Return each column's variance over its squared mean."""
    highest = readings.kthvalue(int((1 - RAREST) * len(readings)), 0).values
    held = readings.minimum(highest)
    return (held.var(0) / held.mean(0).square()).nan_to_num(0.0)


def interpolated(x: Tensor, grid: Tensor, table: Tensor) -> Tensor:
    """Return a table on an even grid at `x`, by straight lines that go on beyond its ends."""
    position = (x - grid[0]) / (grid[1] - grid[0])
    below = position.nan_to_num(0.0).floor().clamp(0, len(grid) - 2).long()
    return table[below].lerp(table[below + 1], position - below)
