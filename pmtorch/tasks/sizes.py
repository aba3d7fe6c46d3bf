"""The bounds on draws, chains and the other counts that a command takes.

Memory is reckoned at the least that the work can take, so that nothing which fits is refused.
"""

import math
from collections.abc import Mapping
from typing import Any

import torch

from pmtorch.core.errors import InputError
from pmtorch.core.memory import HOST, require_memory
from pmtorch.models.base import BoundModel

# Bytes for each draw of a posterior, and for each of its numbers, with the copies made of them.
BYTES_PER_DRAW = 100
BYTES_PER_NUMBER = 16
# The least bytes that a count n takes whatever the data are, as (factor, power of n).
LEAST_BYTES = {
    "inference.particles": (1000, 1),
    "inference.guide.layers": (10_000, 1),
    "inference.guide.rank": (8, 2),
    "model.cycles": (32, 2),
    "model.max_groups": (10_000, 1),
    "model.n_sources": (8, 2),
    "model.neighbours": (100, 1),
}
# Counts that take time and no memory. At a millisecond each, the most is over a day.
REPEATS = ("inference.warmup", "inference.steps_per_epoch", "model.search.starts")
MOST_REPEATS = 100_000_000


def require_sizes(command: str, config: Mapping[str, Any]) -> None:
    """Refuse the counts that are too large for any data, before the data are read."""
    for key in REPEATS:
        if (count := _count(config, key)) > MOST_REPEATS:
            raise InputError(f"{key}={count:,} would take weeks. Give {MOST_REPEATS:,} at most.")
    for key, (factor, power) in LEAST_BYTES.items():
        count = _count(config, key)
        require_memory(factor * count**power, HOST, f"{key}={count:,}", "Lower it.")
    if command == "train":
        _require_posterior(config, numbers=1)
    if command == "assess":
        require_assessment(_count(config, "draws"), steps=0, places=1)


def require_fit(config: Mapping[str, Any], model: BoundModel) -> None:
    """Refuse a fit whose draws cannot be held, now that its coefficients and stations are known."""
    numbers = sum(len(labels) for axes in model.axes().values() for labels in axes.values())
    _require_posterior(config, numbers)


def _require_posterior(config: Mapping[str, Any], numbers: int) -> None:
    """Refuse a fit whose draws, of so many `numbers` each, cannot be held."""
    draws = _count(config, "inference.draws")
    chains = _count(config, "inference.chains")
    task = f"inference.draws={draws:,}"
    if chains:
        task += f" with inference.chains={chains:,}"
    if (config.get("inference") or {}).get("name") == "nuts":  # it keeps its warm-up
        warmup = _count(config, "inference.warmup")
        task += f" and inference.warmup={warmup:,}"
    else:
        warmup = 0
    each = (draws + warmup) * BYTES_PER_DRAW + draws * numbers * BYTES_PER_NUMBER
    require_memory(max(chains, 1) * each, HOST, task, "Ask for fewer.")


def require_assessment(draws: int, steps: int, places: int, device: torch.device = HOST) -> None:
    """Refuse more draws than fit, of a map's series of `steps` and of the `places`' figures."""
    needed = draws * (BYTES_PER_DRAW + 8 * steps + 2 * BYTES_PER_NUMBER * places)
    require_memory(needed, device, f"draws={draws:,}", "Ask for fewer; 400 are ample.")


def require_daily_means(draws: int, days: int) -> None:
    """Refuse more draws than fit, of the means of so many `days` at one place."""
    require_assessment(draws, steps=0, places=days)


def require_pointwise(draws: int, readings: int) -> None:
    """Refuse more draws than fit, of each reading's log likelihood and prediction."""
    task = f"Keeping {draws:,} draws of {readings:,} readings"
    require_memory(2 * draws * readings * BYTES_PER_NUMBER, HOST, task, "Lower arviz_draws.")


def _count(config: Mapping[str, Any], key: str) -> int:
    """Read a count. It is 0 where it is absent or no count, which its own options then say."""
    value: Any = config
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    try:
        number = float(value)
    except (TypeError, ValueError):
        return 0
    except OverflowError:
        number = math.inf
    # Beyond this nothing fits anyway, and a product would overflow.
    return int(min(number, 1e18)) if number > 0 else 0
